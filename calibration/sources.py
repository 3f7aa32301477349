"""Poses gathered one at a time, so that only one pose's frames are in memory."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from calibration.boards.board import MOST_A_SIDE, Board
from calibration.errors import OtherBoard, UnusablePose
from calibration.observing.observation import Observation, observe
from scanner.capture import Capture
from scanner.errors import InputError
from scanner.files.captures import find_capture, holds_frames
from scanner.files.names import natural_key
from scanner.progress import Progress, silent


@dataclass
class Poses:
    """The poses gathered so far."""

    board: Board
    observations: list[Observation] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # the cause, by name
    simulated: bool = False
    _other_boards: list[OtherBoard] = field(default_factory=list)

    def add(self, name: str, capture: Capture, progress: Progress = silent, guesses: tuple[str, ...] = ()) -> None:
        """What had to be guessed about a stored capture joins its warnings, and so reaches the verdict."""
        try:
            seen = observe(capture, self.board, name, progress)
            self.observations.append(replace(seen, warnings=(*guesses, *seen.warnings)))
        except UnusablePose as error:
            self.left_out[name] = str(error)
            if isinstance(error, OtherBoard):
                # A new error, because this one's traceback holds the frames.
                self._other_boards.append(OtherBoard(str(error), error.corners))

    def require_the_right_board(self) -> None:
        """One pose with another count of corners is partly hidden; most of them mean a wrong description."""
        if not self._other_boards:
            return
        corners, count = Counter(other.corners for other in self._other_boards).most_common(1)[0]
        if count <= max(1, len(self.observations)):
            return
        advice = next(f"In {count} poses, {other}" for other in self._other_boards if other.corners == corners)
        if corners and max(corners) <= MOST_A_SIDE:
            seen = Board(self.board.kind, *corners, self.board.pitch_mm)
            advice = f"{count} poses show {seen.columns} x {seen.rows} inner corners. Give the board as {seen}."
        raise InputError(f"The board size {self.board} is wrong. {advice}")


def observe_folders(
    folders: Iterable[Path | str],
    board: Board,
    sequence: Path | str | None = None,
    progress: Progress = silent,
    earlier: Poses | None = None,
) -> Poses:
    """Each folder is a capture, or holds captures. All are counted and measured before any is read."""
    paths = [path for folder in folders for path in _pose_folders(Path(folder), sequence)]
    stored = [find_capture(path, sequence) for path in paths]
    for capture in stored:
        if len(capture.description.sequence.axes) < 2:
            raise InputError(
                f"{capture.folder} does not code both of the projector's axes, which calibration needs. "
                "Capture with the calibration preset."
            )
    poses = earlier or Poses(board)
    for done, (name, capture) in enumerate(zip(_names([own.folder for own in stored]), stored, strict=True)):

        def report(stage: str, *_: int, done: int = done) -> None:
            progress("Reading poses", done, len(stored))

        poses.add(name, capture.read(report), report, capture.assumptions)
    poses.require_the_right_board()
    return poses


def _pose_folders(folder: Path, sequence: Path | str | None) -> list[Path]:
    if folder.is_dir() and not holds_frames(folder, sequence):
        inside = [path for path in folder.iterdir() if path.is_dir() and not path.name.startswith(".")]
        return sorted((path for path in inside if holds_frames(path, sequence)), key=natural_key) or [folder]
    return [folder]


def _names(folders: Sequence[Path]) -> Iterator[str]:
    """A folder's own name where that tells it from the others."""
    counts = Counter(folder.absolute().name for folder in folders)
    for folder in folders:
        yield folder.absolute().name if counts[folder.absolute().name] == 1 else str(folder)
