"""A finished calibration, and what can be said of it."""

from dataclasses import dataclass, replace

import numpy as np

from calibration.adjustment.solver import Fit
from calibration.verdict.coverage import Coverage
from calibration.verdict.measurement import Measurement, disagreement_um, measure_board, rms
from calibration.verdict.uncertainty import Uncertainty
from scanner.geometry.rig import FIRST_CAMERA, Rig

_GOOD_EXPECTED, _GOOD_HELD_OUT = 1e-4, 3e-4  # of the distance: about a scan's own noise, and a pose's
_SIGMAS_95 = 2.0  # "within" reads as a bound, and one standard deviation is passed a third of the time


@dataclass(frozen=True)
class PoseResult:
    name: str
    corner_count: int
    sample_count: int
    camera_px: float  # RMS reprojection errors
    projector_px: float
    held_out: Measurement  # this pose, scanned with the rig that the others give
    camera: str = FIRST_CAMERA  # the figures above are of the first that saw the pose
    others: tuple["PoseResult", ...] = ()  # those of the rest
    disagreement_um: float | None = None  # between them, likewise held out


@dataclass(frozen=True, eq=False)
class Calibration:
    """A calibrated `rig` and how good it is: its `grade`, its `verdict` in words, and a `hint` of the next most useful
    pose. `left_out` gives the cause for each pose that was not used, by its name."""

    rig: Rig
    poses: tuple[PoseResult, ...]
    left_out: dict[str, str]  # the cause, by the pose's name
    warnings: tuple[str, ...]
    coverage: Coverage
    uncertainty: Uncertainty
    fit: Fit

    @property
    def hint(self) -> str:
        """The next most useful pose."""
        return self.coverage.hint

    @property
    def views(self) -> list[PoseResult]:
        """Of each pose by each camera that saw it."""
        return [view for pose in self.poses for view in (pose, *pose.others)]

    @property
    def disagreement_um(self) -> float | None:
        """The RMS over the held-out poses that several cameras saw."""
        gaps_um = [pose.disagreement_um for pose in self.poses if pose.disagreement_um is not None]
        return float(np.sqrt(np.nanmean(np.square(gaps_um)))) if gaps_um else None

    def held_out(self, figure: str) -> float:
        """The RMS over the poses of one of `Measurement`'s figures."""
        return float(np.sqrt(np.nanmean([getattr(pose.held_out, figure) ** 2 for pose in self.views])))

    @property
    def grade(self) -> str:
        """Either "good" or "fair". Anything worse is refused."""
        distance_mm = np.mean(self.uncertainty.depth_range_mm)
        good = self.uncertainty.expected_mm < _GOOD_EXPECTED * distance_mm
        return "good" if good and self.held_out("error_mm") < _GOOD_HELD_OUT * distance_mm else "fair"

    @property
    def verdict(self) -> str:
        uncertainty = self.uncertainty
        near_mm, far_mm = uncertainty.depth_range_mm
        gap_um = self.disagreement_um
        agreement = "" if gap_um is None else f", and the cameras agree on it to {figure(gap_um)} µm"
        return (
            f"{self.grade.capitalize()} calibration from {len(self.poses)} poses. Expect it to add about "
            f"{figure(uncertainty.expected_mm)} mm RMS to the shape of scans where the boards were: "
            f"{100 * self.coverage.image_fraction:.0f} % of the lit picture, {figure(near_mm, 3)} to "
            f"{figure(far_mm, 3)} mm away. With 95 % confidence, their scale is within "
            f"{figure(_SIGMAS_95 * uncertainty.scale_percent)} % of the board's and their place in the camera's "
            f"frame within {figure(_SIGMAS_95 * uncertainty.position_mm)} mm. "
            f"A pose held out of the fit is measured to {figure(self.held_out('error_mm'))} mm{agreement}."
        )


def figure(value: float, digits: int = 2) -> str:
    """So many significant digits, with no exponent."""
    return str(np.format_float_positional(value, digits, fractional=False, trim="-"))


def pose_results(fit: Fit) -> tuple[PoseResult, ...]:
    equations, results = fit.equations, []
    for index, (seen, step) in enumerate(zip(fit.observations, equations.held_out_steps, strict=True)):
        rig, shape = fit.model.shared_stepped(equations.spread(step))
        lead, *others = (
            PoseResult(
                seen.name,
                len(corners),
                len(samples),
                rms(corners),
                rms(samples),
                measure_board(rig, view, shape),
                view.camera,
            )
            for view, corners, samples in fit.view_errors_px(index)
        )
        results.append(replace(lead, others=tuple(others), disagreement_um=disagreement_um(rig, seen, shape)))
    return tuple(results)
