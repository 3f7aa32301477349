"""Captures of the board before a calibrated rig: whether the rig still holds, and where a turntable's axis is."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from calibration import field
from calibration.boards.board import Board
from calibration.errors import UnusablePose
from calibration.observing.observation import Observation, observe
from fringescan.common import Where, extended, name_of
from fringescan.scans import Scan, load_frames
from scanner.assembly import turntable
from scanner.assembly.stored import save_turntable
from scanner.capture import Capture
from scanner.errors import InputError
from scanner.files.captures import capture_folder
from scanner.files.names import named_file, visible_files
from scanner.files.rigs import RIG_NAME, load_rig
from scanner.geometry.rig import Rig
from scanner.geometry.transform import Transform
from scanner.progress import Progress, silent


@dataclass(frozen=True, kw_only=True)
class Check(field.Check):
    rig: Rig
    seen: Observation
    warnings: tuple[str, ...]

    def refit(self) -> Rig:
        """A new rig with the same lenses and the devices' present poses, as is needed after a knock."""
        return field.refit_rig(self.rig, self.seen)


@dataclass(frozen=True, eq=False, kw_only=True)
class AxisFit(turntable.AxisFit):
    warnings: tuple[str, ...]

    def save(self, path: Where) -> None:
        """Write the file that `merge` takes as its `turntable`."""
        save_turntable(Path(path), self)


def rig_for(capture: Scan | Capture | Where, rig: Rig | Where | None) -> Rig:
    rig = rig or (own_rig_path(capture) if isinstance(capture, Where) else getattr(capture, "rig", None))
    if not rig:
        raise InputError("These frames bring no calibration with them. Give it as rig=.")
    return rig if isinstance(rig, Rig) else load_rig(rig)


def own_rig_path(capture: Where) -> Path:
    """The rig that lies with a capture's frames."""
    visible_files(folder := capture_folder(capture))  # names a missing folder before a missing rig
    if not (path := named_file(folder, RIG_NAME)).is_file():
        raise InputError(f"{folder} holds no {RIG_NAME}. Give the calibration with --rig FILE.")
    return path


def rigs_board(given: Board | str | None, rig: Rig, usual: Board | None = None) -> Board:
    """The board that is given, or else the one that the rig records, or else the usual one."""
    if not (described := given or rig.calibration.get("board") or usual):
        raise InputError("The rig does not record its board. Say which it is, as in --board chess:13x9:10.")
    return Board.parse(str(described))


def check(
    capture: Scan | Capture | Where,
    rig: Rig | Where | None = None,
    board: Board | str | None = None,
    sequence: Where | None = None,
    *,
    trueness_percent: float | None = None,
    flatness_mm: float | None = None,
    progress: Progress = silent,
) -> Check:
    """Whether a rig still holds, from one fresh capture of the board: by default the folder's rig, and its own board.
    The result has `passed`, `verdict`, `trueness_percent`, `flatness_mm`, `epipolar_px`, `warnings` and `refit()`.

    The tolerances are on the board's size and flatness. `InputError` if the board cannot be found.
    """
    rig = rig_for(capture, rig)
    board = rigs_board(board, rig)
    name = capture_folder(capture).absolute().name if isinstance(capture, Where) else "the capture"
    capture, guesses = load_frames(capture, sequence, rig, progress)
    try:
        seen = observe(capture, board, name, progress)
    except UnusablePose as error:
        raise InputError(f"Cannot check with {name}: {error}") from None
    found = field.check_rig(rig, seen, trueness_percent, flatness_mm)
    return extended(
        Check, found, rig=rig, seen=seen, warnings=(*guesses, *seen.warnings, *field.unchecked_cameras(rig, seen))
    )


def find_turntable(
    poses: Sequence[Scan | Capture | Where],
    rig: Rig | Where | None = None,
    board: Board | str | None = None,
    sequence: Where | None = None,
    *,
    progress: Progress = silent,
) -> AxisFit:
    """A turntable's axis, from three or more captures of the board on it, in the order turned.
    The result has `turntable.point` and `.direction` (3,) in the camera's frame, `angles_deg`, `residual_mm`, `save`.
    """
    rig = rig_for(poses[0], rig)
    board = rigs_board(board, rig)
    found: list[Transform] = []
    warnings: tuple[str, ...] = ()
    for done, pose in enumerate(poses):
        progress("Finding the board", done, len(poses))
        capture, guesses = load_frames(pose, sequence, rig, silent)
        warnings += guesses
        try:
            found.append(field.board_pose(capture, rig, board, found[-1] if found else None))
        except UnusablePose as error:
            raise InputError(f"Cannot use {name_of(pose, f'pose {done + 1}')}: {error}") from None
    return extended(AxisFit, turntable.fit_turntable(found, board.diagonal_mm / 8**0.5), warnings=warnings)
