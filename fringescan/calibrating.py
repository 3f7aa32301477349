"""Find a rig from poses of a board."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from calibration import solving
from calibration.boards.board import Board
from calibration.sources import Poses, observe_folders
from calibration.verdict import result
from fringescan.common import Where, extended
from fringescan.scans import Scan
from scanner.capture import Capture
from scanner.files.atomic import all_or_none, keep_dated_copy
from scanner.files.rigs import save_opencv_rig, save_rig
from scanner.progress import Progress, silent

AnyPoses = Poses | Where | Iterable[Scan | Capture | Where]


class Calibration(result.Calibration):
    def save(self, path: Where, report: Where | None = None, opencv: Where | None = None) -> Path | None:
        """Write the rig and its HTML `report`, by default beside it. `opencv` also gets the rig, for FileStorage.

        A calibration is long work, so one that is replaced is kept under its date: that path is returned.
        """
        from calibration.verdict.report import save_calibration_report

        with all_or_none():
            earlier = keep_dated_copy(Path(path))
            save_rig(path, self.rig)
            if opencv:
                save_opencv_rig(Path(opencv), self.rig)
            save_calibration_report(Path(report or Path(path).with_suffix(".html")), self)
        return earlier


def observe(poses: AnyPoses, board: Board | str, sequence: Where | None = None, progress: Progress = silent) -> Poses:
    """Find the board in each pose. Only one pose's frames are in memory at a time."""
    if isinstance(poses, Poses):
        return poses
    board = Board.parse(str(board))
    found, folders = Poses(board), []
    for number, pose in enumerate([poses] if isinstance(poses, Where) else poses, start=1):
        if isinstance(pose, Where):
            folders.append(pose)
        else:
            scan = pose if isinstance(pose, Scan) else Scan(pose)
            found.simulated |= scan.simulated
            found.add(f"pose_{number:02}", scan.capture, progress, scan.cautions)
            found.require_the_right_board()
    return observe_folders(folders, board, sequence, progress, found)


def calibrate(
    poses: AnyPoses,
    board: Board | str,
    sequence: Where | None = None,
    *,
    print_errors: bool = True,
    progress: Progress = silent,
) -> Calibration:
    """Find the rig by bundle adjustment, from four or more captures of a board that code both axes. The result has
    `rig`, `grade`, `verdict`, `hint`, `poses`, `left_out`, `warnings` and `save(path)`.

    `poses` are folders, a folder of folders, or captures; `board` is such as "chess:13x9:10": inner corners and the
    square in mm. `print_errors` finds each corner's own misprint. `ScannerError` if the poses give no rig that can be
    trusted.
    """
    seen = observe(poses, board, sequence, progress)
    found = solving.calibrate(seen.observations, seen.left_out, print_errors=print_errors, progress=progress)
    rig = replace(found.rig, calibration={**found.rig.calibration, "simulated": True}) if seen.simulated else found.rig
    return extended(Calibration, found, rig=rig)
