"""One capture of the board before a calibrated rig: a check, a refit, or just the board's pose."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from calibration.adjustment.bundle_adjustment import fit_one_pose
from calibration.adjustment.model import devices
from calibration.adjustment.shape import BoardShape
from calibration.adjustment.solver import Fit
from calibration.boards.board import Board
from calibration.observing.observation import Observation, observe
from calibration.observing.samples import FEWEST_SAMPLES, Samples
from calibration.record import now, plain, recorded_quality, recorded_shape
from calibration.threads import one_thread
from calibration.verdict.measurement import Measurement, disagreement_um, measure_board, scan_board
from calibration.verdict.result import figure
from scanner.capture import Capture
from scanner.errors import InputError, ScannerError
from scanner.geometry.rig import FIRST_CAMERA, Rig, camera_title
from scanner.geometry.transform import Transform
from scanner.patterns.sequence import AXES
from scanner.progress import Progress, silent

# Tolerances where none is given. A rig is never held to less than three times its calibration's own errors.
_TRUENESS_PERCENT, _FLATNESS_OF_DISTANCE, _EPIPOLAR_PX = 0.1, 3e-4, 0.5
_DISAGREEMENT_OF_DISTANCE = 1.5e-4  # as in a scan's own warning of drift
_TIMES_HELD_OUT = 3.0
_UNKNOWN_BOW = 3e-3  # of its diagonal, allowed to a board whose shape was not recorded
_REFIT_TIMES_USUAL, _REFIT_LEAST_PX, _REFIT_UNKNOWN_PX = 4, 0.1, 1.0  # a larger reprojection error is a changed lens


@dataclass(frozen=True)
class Check(Measurement):
    """A board as a rig measures it, and the tolerances: whether the rig has `passed`, and the `verdict` in words."""

    trueness_tolerance_percent: float
    flatness_tolerance_mm: float
    epipolar_tolerance_px: float
    board_shape_known: bool  # if not, the flatness includes the board's own bow
    # With several cameras:
    cameras: Mapping[str, "Check"] = field(default_factory=dict)  # the same figures by each further one
    disagreement_um: float | None = None  # how far apart they put the board
    disagreement_tolerance_um: float | None = None
    has_projector: bool = True  # if not, the board was scanned by two cameras alone

    @property
    def passed(self) -> bool:
        return (
            abs(self.trueness_percent) <= self.trueness_tolerance_percent
            and self.flatness_mm <= self.flatness_tolerance_mm
            and not self.epipolar_px > self.epipolar_tolerance_px
            and (self.disagreement_um or 0) <= (self.disagreement_tolerance_um or 0)
            and all(own.passed for own in self.cameras.values())
        )

    @property
    def verdict(self) -> str:
        if np.isnan([own.trueness_percent for own in (self, *self.cameras.values())]).any():
            return "The rig does not hold: it puts the board behind the camera. Use this scanner's own rig."
        parts = [self._figures, *(f"by {camera_title(name)}, {own._figures}" for name, own in self.cameras.items())]
        if self.disagreement_um is not None and self.disagreement_tolerance_um:
            gap, allowed = figure(self.disagreement_um), figure(self.disagreement_tolerance_um)
            parts.append(f"the cameras disagree by {gap} µm (tolerance {allowed})")
        if self.passed:
            return f"The rig holds: {'; '.join(parts)}."
        advice = "Refit it if it was knocked, or else calibrate again." if self.has_projector else "Calibrate again."
        return f"The rig does not hold: {'; '.join(parts)}. {advice}"

    @property
    def _figures(self) -> str:
        figures = [
            f"trueness {self.trueness_percent:+z.3f} % (tolerance {figure(self.trueness_tolerance_percent)})",
            f"flatness {figure(self.flatness_mm)} mm (tolerance {figure(self.flatness_tolerance_mm)}"
            + (")" if self.board_shape_known else ", with the board's own bow)"),
        ]
        if not np.isnan(self.epipolar_px):
            allowed = figure(self.epipolar_tolerance_px)
            pair = "camera and projector" if self.has_projector else "the cameras"
            figures.append(f"misalignment of {pair} {self.epipolar_px:.2f} px (tolerance {allowed})")
        return ", ".join(figures)


def check_rig(
    rig: Rig, seen: Observation, trueness_percent: float | None = None, flatness_mm: float | None = None
) -> Check:
    """The `Check` of a rig on one `Observation`: the board's size and flatness against these tolerances."""
    for tolerance in (trueness_percent, flatness_mm):
        if tolerance is not None and not 0 < tolerance < np.inf:
            raise InputError(f"A tolerance of {tolerance:g} cannot be met. Give a number above zero.")
    has_projector = rig.has_projector
    _require_first_camera(seen)
    rig, seen = _own(rig, seen)
    seen, shape, measured = _as_recorded(rig, seen)

    def usual(least: float, key: str) -> float:
        return max(least, _TIMES_HELD_OUT * (recorded_quality(rig, f"held_out_{key}") or 0))

    known = bool(shape.values.any())
    flat_enough_mm = _FLATNESS_OF_DISTANCE * measured.distance_mm
    if recorded_shape(rig, seen.board) is None:
        flat_enough_mm += _UNKNOWN_BOW * seen.board.diagonal_mm

    def judged(measured: Measurement) -> Check:
        return Check(
            **vars(measured),
            trueness_tolerance_percent=trueness_percent or usual(_TRUENESS_PERCENT, "trueness_percent"),
            flatness_tolerance_mm=flatness_mm or usual(flat_enough_mm, "flatness_mm"),
            epipolar_tolerance_px=usual(_EPIPOLAR_PX, "epipolar_px"),
            board_shape_known=known,
            has_projector=has_projector,
        )

    if not seen.others:
        return judged(measured)
    return replace(
        judged(measured),
        cameras={view.camera: judged(measure_board(rig, view, shape)) for view in seen.others},
        disagreement_um=disagreement_um(rig, seen, shape),
        disagreement_tolerance_um=usual(1e3 * _DISAGREEMENT_OF_DISTANCE * measured.distance_mm, "disagreement_um"),
    )


def unchecked_cameras(rig: Rig, seen: Observation) -> list[str]:
    """A warning for each camera of the rig that a check of this pose says nothing of."""
    found = {view.camera for view in seen.views}
    return [
        f"The camera {name!r} is not checked: {seen.unseen.get(name, 'the capture has no frames of it.')}"
        for name in rig.for_cameras(_further_cameras(seen)).cameras
        if name not in found
    ]


def refit_rig(rig: Rig, seen: Observation) -> Rig:
    """A new rig with the same lenses, and relative poses from one `Observation`, as is needed after a knock."""
    rig = rig.for_cameras(_further_cameras(seen))
    if not rig.has_projector:
        raise InputError("A refit needs a calibrated projector, and this rig has none. Calibrate again.")
    _require_first_camera(seen)
    if unchecked := unchecked_cameras(rig, seen):
        raise InputError(f"A refit needs the board in every camera's picture. {unchecked[0]}")
    rig, seen = _own(rig, seen)
    if not seen.coded.all():
        raise InputError(f"A refit needs both axes, but {seen.name} codes one. Use the calibration preset.")
    fit = _best_fit(rig, seen, free_relative_pose=True)
    for device, misses in fit.reprojection_errors_px(0).items():
        miss_px = float(np.median(np.linalg.norm(misses, axis=1)))
        usual_px = recorded_quality(rig, "projector_rms_px" if devices(rig)[device].camera is None else "camera_rms_px")
        if not miss_px <= (
            _REFIT_UNKNOWN_PX if usual_px is None else max(_REFIT_LEAST_PX, _REFIT_TIMES_USUAL * usual_px)
        ):
            raise ScannerError(
                f"A new relative pose is not enough: the {device} still misses by {miss_px:.2f} px. "
                "A lens was zoomed or refocused, or this is another board. Calibrate again."
            )
    found = fit.model.rig
    refit = {"date": now(), "pose": seen.name, **_change(rig.projector_from_camera, found.projector_from_camera)}
    if rig.cameras:
        refit["cameras"] = {name: _change(rig.from_first(name), found.from_first(name)) for name in rig.cameras}
    return replace(found, calibration={**rig.calibration, "refit": plain(refit)})


def _change(before: Transform, after: Transform) -> dict[str, Any]:
    """Of a device, from its two poses `device_from_camera`."""
    return {
        "turn_deg": np.degrees(np.linalg.norm((before @ after.inverse()).rotation_vector_rad)),
        "shift_mm": np.linalg.norm(after.inverse().translation - before.inverse().translation),
    }


def board_pose(
    capture: Capture, rig: Rig, board: Board, near: Transform | None = None, progress: Progress = silent
) -> Transform:
    """camera_from_board, from the corners and the fringes together. Raises `UnusablePose` with the cause.

    A symmetric board fits in more than one way: the one nearest to `near` is chosen, or else upright.
    """
    rig, seen = _own(rig, observe(capture, board, "the capture", progress))
    fit = _best_fit(rig, seen, free_relative_pose=False)
    choices = [fit.model.poses[0].turned(turns).camera_from_board for turns in board.symmetries]
    wanted = (near or Transform()).rotation
    return max(choices, key=lambda choice: float((choice.rotation * wanted).sum()))


def scanned_board_poses(capture: Capture, rig: Rig, board: Board) -> list[Transform]:
    """camera_from_board for each way in which the board may lie, from its corners as a scan measures them.

    It therefore agrees with the rig's clouds, even if the board was printed a little too large.
    """
    rig, seen = _own(rig, observe(capture, board, "the capture"))
    seen, shape, _ = _as_recorded(rig, seen)
    if not (scanned := scan_board(rig, seen, shape)):
        raise InputError("The rig puts the board behind the camera. Use this scanner's own rig.")
    corners, drawn = rig.from_first(seen.camera).inverse().apply(scanned[0]), shape.corners_mm(seen.corners.numbers)
    rotation = Rotation.align_vectors(corners - corners.mean(axis=0), drawn - drawn.mean(axis=0))[0].as_matrix()
    pose = Transform(rotation, corners.mean(axis=0) - rotation @ drawn.mean(axis=0))
    return [pose @ Transform.from_vectors((0, 0, turns * np.pi / 2)) for turns in board.symmetries]


def _further_cameras(seen: Observation) -> list[str]:
    return [name for name in (*(view.camera for view in seen.views), *seen.unseen) if name != FIRST_CAMERA]


def _require_first_camera(seen: Observation) -> None:
    if seen.camera != FIRST_CAMERA:
        raise InputError(f"The first camera finds no board in {seen.name}: {seen.unseen[FIRST_CAMERA]}")


def _own(rig: Rig, seen: Observation) -> tuple[Rig, Observation]:
    """A rig with a projector, and the views that its own cameras took."""
    rig = rig.for_cameras(_further_cameras(seen))
    views = [view for view in seen.views if view.camera in (FIRST_CAMERA, *rig.cameras)]
    if not views:
        _require_first_camera(seen)
    for view in views:
        if view.camera == FIRST_CAMERA:
            rig.require_sizes(seen.name, view.camera_size, view.projector_size)
        else:
            rig.require_camera_size(view.camera, seen.name, view.camera_size)
    if not rig.has_projector:
        return _camera_as_projector(rig, seen, views)
    if not seen.coded[AXES.index(rig.depth_axis)]:
        raise InputError(
            f"This rig takes depth from the projector's {rig.depth_axis} axis, which {seen.name} does not code. "
            "Use the calibration preset."
        )
    return rig, replace(views[0], others=tuple(views[1:]))


def _camera_as_projector(rig: Rig, seen: Observation, views: list[Observation]) -> tuple[Rig, Observation]:
    """Two cameras triangulate the corners as a camera and a projector do the patches."""
    _require_first_camera(seen)
    if len(views) < 2:
        raise InputError(
            f"This rig has no calibrated projector, so it needs both cameras. {unchecked_cameras(rig, seen)[0]}"
        )
    (first, second, *_), device = views, rig.cameras[views[1].camera]
    numbers, own, others = np.intersect1d(first.corners.numbers, second.corners.numbers, return_indices=True)
    if len(numbers) < FEWEST_SAMPLES:
        raise InputError(f"The cameras share only {len(numbers)} corners in {seen.name}. Show both more of the board.")
    sigma_px = np.repeat(np.hypot(first.corners.sigma_px[own], second.corners.sigma_px[others])[:, np.newaxis], 2, 1)
    samples = Samples(numbers, first.pixels[own], second.pixels[others], sigma_px)
    return Rig(rig.camera, device.lens, device.from_camera), replace(first, samples=samples)


def _readings(rig: Rig, seen: Observation) -> list[tuple[Observation, BoardShape]]:
    """The board may be the calibration's own, any way round, or a flat one of the same pattern."""
    shape = recorded_shape(rig, seen.board)
    own = [(seen.turned(turns), shape) for turns in seen.board.symmetries] if shape else []
    return [*own, (seen, BoardShape.flat(seen.board))]


def _as_recorded(rig: Rig, seen: Observation) -> tuple[Observation, BoardShape, Measurement]:
    measured = [(*reading, measure_board(rig, *reading)) for reading in _readings(rig, seen)]
    return min(measured, key=lambda reading: reading[2].flatness_mm)


def _best_fit(rig: Rig, seen: Observation, free_relative_pose: bool) -> Fit:
    def misfit(fit: Fit) -> float:
        return float(np.prod([np.abs(misses).mean() for misses in fit.reprojection_errors_px(0).values()]))

    with one_thread():
        fit = min((fit_one_pose(rig, *reading, free_relative_pose) for reading in _readings(rig, seen)), key=misfit)
    if not np.isfinite(misfit(fit)):
        raise ScannerError(f"The rig cannot place the board in {seen.name}. Use this scanner's own rig.")
    return fit
