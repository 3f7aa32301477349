"""All that is kept of one pose."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from calibration.boards.board import Board
from calibration.errors import MovedBoard, OtherBoard, UnusablePose
from calibration.observing.detection import locate
from calibration.observing.motion import MOST_MOTION_PX, motion_px, plain_pictures
from calibration.observing.pictures import values_at
from calibration.observing.refinement import Corners, refine
from calibration.observing.samples import Samples, sample_projector
from calibration.threads import one_thread
from scanner.arrays import Array
from scanner.capture import Capture
from scanner.geometry.rig import FIRST_CAMERA, camera_title
from scanner.patterns.sequence import frames_of
from scanner.progress import Progress, silent

if TYPE_CHECKING:
    from scanner.reconstruct.decoder import Decoded

_FEWEST_LINES, _LEAST_CLEAR = 3, 0.4  # of corners each way, to show a bow; and of those found, or the find is in doubt
_SMEARING_PX = 2.0  # less motion leaves the mean picture sharp enough for the finer check of motion.py
_CLEARER_IN_WHITE = 2.0  # black on white has the same contrast in both pictures
_CONTRAST_SAMPLES = 500  # enough to tell it to a few percent


@dataclass(frozen=True, eq=False)
class Observation:
    """All that calibration keeps of one pose, so that its frames may go: its corners' `pixels` (N, 2), and samples
    of the projector.

    It is the view of the first camera that found the board. `others` are the rest's.
    """

    name: str
    board: Board
    camera_size: tuple[int, int]  # width and height
    projector_size: tuple[int, int]
    corners: Corners
    samples: Samples
    warnings: tuple[str, ...] = ()  # about the capture
    camera: str = FIRST_CAMERA
    others: tuple["Observation", ...] = ()
    unseen: Mapping[str, str] = field(default_factory=dict)  # the cause, by the name of each camera that found none

    @property
    def views(self) -> list["Observation"]:
        """One for each camera that found the board."""
        return [replace(self, others=()), *self.others] if self.others else [self]

    @property
    def summary(self) -> str:
        if not (self.others or self.unseen):
            return f"{len(self.pixels)} corners."
        found = " and ".join(f"{len(view.pixels)} corners in {camera_title(view.camera)}" for view in self.views)
        return " ".join([f"{found}.", *(f"In {camera_title(name)}, {cause}" for name, cause in self.unseen.items())])

    @property
    def pixels(self) -> Array:
        """(N, 2) the corners in the camera."""
        return self.corners.pixels

    @property
    def places_mm(self) -> Array:
        """(N, 2) the same corners on the board."""
        return np.asarray(self.board.corners_mm[self.corners.numbers])

    @property
    def coded(self) -> Array:
        """(2,) bool: whether the projector's columns and its rows were coded."""
        return np.asarray(np.isfinite(self.samples.projector[0]))

    def turned(self, quarter_turns: int) -> "Observation":
        """The same pose, had the board been turned by one of its symmetries."""
        corners, patches = self.board.renumbered(quarter_turns), self.board.renumbered_patches(quarter_turns)
        assert corners is not None and patches is not None
        return replace(
            self,
            corners=replace(self.corners, numbers=corners[self.corners.numbers]),
            samples=replace(self.samples, numbers=patches[self.samples.numbers]),
            others=tuple(other.turned(quarter_turns) for other in self.others),
        )


def views_by_camera(observations: Iterable[Observation]) -> dict[str, list[Observation]]:
    """The first camera comes first. One that never found the board has an empty list."""
    views: dict[str, list[Observation]] = {FIRST_CAMERA: []}
    for seen in observations:
        for view in seen.views:
            views.setdefault(view.camera, []).append(view)
        for camera in seen.unseen:
            views.setdefault(camera, [])
    return views


def observe(capture: Capture, board: Board, name: str = "pose", progress: Progress = silent) -> Observation:
    """The `Observation` of a `Board` in a capture. Raises `UnusablePose` with the cause.

    Of several cameras, one that finds the board is enough.
    """
    if not capture.cameras:
        return _view(capture, board, name, progress)
    views: list[Observation] = []
    errors: dict[str, UnusablePose] = {}
    for camera, own in {FIRST_CAMERA: capture, **capture.cameras}.items():
        try:
            views.append(replace(_view(own, board, name, progress), camera=camera))
        except MovedBoard:
            raise
        except UnusablePose as error:
            errors[camera] = error.with_traceback(None)
    if not views:
        raise errors[FIRST_CAMERA]
    warnings = [f"In {camera_title(view.camera)}: {warning}" for view in views for warning in view.warnings]
    others = tuple(_numbered_like(views[0], view) for view in views[1:])
    unseen = {camera: str(error) for camera, error in errors.items()}
    return replace(views[0], warnings=tuple(warnings), others=others, unseen=unseen)


def _numbered_like(lead: Observation, view: Observation) -> Observation:
    """A symmetric board is numbered as it lies in each picture. But a patch has the same light in all of them."""

    def gap_px(turned: Observation) -> float:
        _, own, others = np.intersect1d(lead.samples.numbers, turned.samples.numbers, return_indices=True)
        gaps_px = np.abs(lead.samples.projector[own] - turned.samples.projector[others])
        return float(np.nanmean(gaps_px)) if np.isfinite(gaps_px).any() else np.inf

    return min((view.turned(turns) for turns in view.board.symmetries), key=gap_px)


def _view(capture: Capture, board: Board, name: str, progress: Progress) -> Observation:
    from scanner.reconstruct.decoder import Decoder

    decoded = Decoder(capture.sequence)(capture.frames, progress=progress)
    with one_thread():
        return _measured(capture, decoded, board, name, progress)


def _measured(capture: Capture, decoded: "Decoded", board: Board, name: str, progress: Progress) -> Observation:
    pictures = plain_pictures(capture)
    corners = _corners(decoded.brightness, _white_picture(capture), pictures, board, progress)
    progress("Measuring the board", 0, 0)
    _refuse_motion(pictures, board, corners)
    try:
        samples = sample_projector(decoded.projector, decoded.modulation, board, corners)
    except UnusablePose as error:
        raise UnusablePose(" ".join([str(error), *_clues(decoded, corners)])) from None
    height, width = decoded.brightness.shape
    projector_size = (capture.sequence.width, capture.sequence.height)
    return Observation(name, board, (width, height), projector_size, corners, samples, tuple(decoded.warnings))


def _corners(
    brightness: Array, white: Array | None, pictures: list[Array], board: Board, progress: Progress
) -> Corners:
    """From the mean picture, which has the least noise. A red and blue board is printed to vanish under the
    patterns' light, and shows in the white frame alone."""
    try:
        corners = _found_in(brightness, board, True, progress)
    except UnusablePose as error:
        if at_the_start := _found_at_both_ends(pictures, board, progress):
            return at_the_start
        if white is None:
            raise
        try:
            return _found_in(white, board, True, progress)
        except UnusablePose as in_white:
            raise (error if isinstance(error, OtherBoard) else in_white) from None
    if white is not None and _contrast(white, corners) > _CLEARER_IN_WHITE * _contrast(brightness, corners):
        with suppress(UnusablePose):
            return _found_in(white, board, True, progress)
    return corners


def _found_at_both_ends(pictures: list[Array], board: Board, progress: Progress) -> Corners | None:
    """A board that moved far is a smear in the mean picture, yet sharp at either end of the capture."""
    if len(pictures) < 2:
        return None
    try:
        early, late = (_found_in(picture, board, False, progress) for picture in pictures)
    except UnusablePose:
        return None
    gaps_px = np.linalg.norm(early.pixels[:, np.newaxis] - late.pixels, axis=2)
    moved_px = float(gaps_px.min(axis=1).max())
    if moved_px > _SMEARING_PX:
        raise _moved(moved_px) from None
    return early


def _white_picture(capture: Capture) -> Array | None:
    """The mean of the white frames at all exposures."""
    whites = frames_of(capture.sequence, "white")
    passes = capture.frames.reshape(capture.sequence.exposure_count, -1, *capture.frames.shape[1:])
    return passes[:, whites].mean(axis=(0, 1), dtype=np.float32) if whites else None


def _contrast(picture: Array, corners: Corners) -> float:
    """The picture's deviation over its mean, at places spread between the corners."""
    random = np.random.default_rng(0)
    one, other = random.choice(corners.pixels, (2, _CONTRAST_SAMPLES))
    values = values_at(picture, one + random.random((_CONTRAST_SAMPLES, 1)) * (other - one))
    return float(np.nanstd(values) / np.nanmean(values))


def _found_in(picture: Array, board: Board, thorough: bool, progress: Progress) -> Corners:
    numbers, pixels = locate(picture, board, thorough, progress)
    corners = refine(picture, board, numbers, pixels)
    lines = min(len(np.unique(values)) for values in board.corners_mm[corners.numbers].T)
    if len(corners.numbers) < max(_FEWEST_LINES**2, _LEAST_CLEAR * len(numbers)) or lines < _FEWEST_LINES:
        raise UnusablePose(
            f"only {len(corners.numbers)} corners of the board are clear. "
            "Show more of it, keep it still, and turn it so that it does not glare."
        )
    return corners


def _moved(moved_px: float) -> UnusablePose:
    return MovedBoard(
        f"the board moved by {moved_px:.1f} px during the capture. Put it on a stand and take the pose again."
    )


def _refuse_motion(pictures: list[Array], board: Board, corners: Corners) -> None:
    moved_px = motion_px(pictures, board, corners)
    if moved_px > MOST_MOTION_PX:
        raise _moved(moved_px)


def _clues(decoded: "Decoded", corners: Corners) -> list[str]:
    """What the decoder says of the board's pixels."""
    from scanner.cloud import Status

    (left, top), (right, bottom) = (np.maximum(end(corners.pixels, 0), 0).astype(int) for end in (np.min, np.max))
    counts = np.bincount(decoded.status[top : bottom + 1, left : right + 1].ravel())
    commonest = Status(int(counts.argmax()))
    cause = [f"Most of its pixels: {commonest.meaning}."] if commonest > Status.FILLED else []
    return [*cause, *decoded.warnings]
