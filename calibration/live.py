"""Captures of the board from a connected scanner."""

from calibration.boards.board import Board
from calibration.boards.virtual import board_scene, virtual_poses
from scanner.acquisition.exposure import choose_exposures
from scanner.acquisition.station import Station
from scanner.capture import Capture
from scanner.progress import Progress, silent


def capture_board(station: Station, progress: Progress = silent) -> Capture:
    """Both axes, at the set-up's exposures or at one chosen for this pose."""
    sequence = station.sequence("calibration")
    if station.setup.exposure.automatic:
        sequence = sequence.with_exposures(choose_exposures(station, sequence, most=1, progress=progress))
    return station.capture(sequence, progress=progress)


def hold_virtual_board(station: Station, board: Board, index: int) -> None:
    """On the virtual rig, put the board in that one of its poses."""
    assert station.virtual_rig
    pose = virtual_poses(station.virtual_rig.rig, board, index + 1)[index]
    station.virtual_rig.scene = board_scene(board, pose)
