"""Measure a reference artefact, or run an acceptance test on several."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fringescan.clouds import AnyCloud, load_points, naming_doubts
from fringescan.common import Where, extended, require_positive
from scanner.errors import InputError, suggest
from scanner.files.atomic import all_or_none
from scanner.files.results import save_result
from scanner.metrology import acceptance, artefacts, features
from scanner.metrology.artefacts import BallBar, PlaneFit, SphereFit
from scanner.metrology.fitting import KINDS, check_method
from scanner.progress import Progress, silent

_ARTEFACTS = (*KINDS, "ballbar")
_FEW_STRAYS = 3  # any small cloud may have these, whatever its 0.3 % come to
_NEGLIGIBLE_MM = 0.001  # no scanner of this kind resolves less


def measure(
    artefact: str,
    cloud: AnyCloud,
    *,
    near: ArrayLike | None = None,
    diameter_mm: float | None = None,
    unit: str | None = None,
    all_points: bool = False,
    fit: str = "least-squares",
    progress: Progress = silent,
) -> Any:
    """Find a "sphere", "plane", "ballbar", "cylinder", "cone", "circle" or "slot" in a cluttered cloud, and fit it.

    `near` (3,) is a point on it; the default is the one with most points. `diameter_mm` looks only for sizes within
    5 % of that. A `SphereFit` has `diameter_mm` and `form_mm`, a `PlaneFit` `flatness_mm` and `normal`, and both
    `centre_mm`, `rms_mm` and `points`. A `BallBar` has `spacing_mm` and `spheres`. `ScannerError` if none is found.
    `unit` is the cloud's, as for `load_points`; `near` and all results are in mm. The other shapes' attributes are
    named as the keys of their `summary()`. `all_points` fits every point, with no search. `fit` is "least-squares",
    "minimum-zone", "inscribed" or "circumscribed".
    """
    if artefact not in _ARTEFACTS:
        raise InputError(f"There is no artefact {artefact!r}. {suggest(artefact, _ARTEFACTS)}")
    require_positive("diameter_mm", diameter_mm)
    if near is not None and artefact == "ballbar":
        raise InputError("A point near it picks a sphere or a plane. To pick a ball bar, give its diameter.")
    if near is not None and not (np.shape(near) == (3,) and np.isfinite(near).all()):
        raise InputError(f"near is {near!r}. Give a point's x, y and z.")
    if diameter_mm and artefact in ("plane", "cone"):
        raise InputError(f"A {artefact} has no diameter. To pick one, give a point near it.")
    if artefact == "ballbar" and (all_points or fit != "least-squares"):
        raise InputError("A ball bar is searched for, and fitted by least squares. For another fit, measure a sphere.")
    if all_points and (near is not None or diameter_mm):
        raise InputError("A fit to all points searches for nothing. Leave out the point near it and the diameter.")
    check_method(artefact, fit)
    points = load_points(cloud, unit=unit, progress=progress)
    result: SphereFit | PlaneFit | BallBar
    with naming_doubts(points.unit_doubt):
        if all_points or fit != "least-squares" or artefact not in ("sphere", "plane", "ballbar"):
            found = features.measure_shape(artefact, points, all_points, fit, near, diameter_mm, progress)
            return replace(found, warnings=(*points.warnings, *found.warnings))
        if artefact == "sphere":
            result = artefacts.measure_sphere(points, near, diameter_mm, progress=progress)
        elif artefact == "plane":
            result = artefacts.measure_plane(points, near, progress=progress)
        else:
            result = artefacts.measure_ball_bar(points, diameter_mm, progress=progress)
    warnings = list(points.warnings)
    if isinstance(result, BallBar):
        small_mm, large_mm = sorted(sphere.diameter_mm for sphere in result.spheres)
        if small_mm < (1 - artefacts.SAME_SIZE) * large_mm:
            warnings.append(
                f"The spheres differ in size, {small_mm:.2f} and {large_mm:.2f} mm, so they may not be of one bar. "
                "Check that both of its balls are in view, and give their diameter."
            )
    for one in result.spheres if isinstance(result, BallBar) else (result,):
        if one.strays > max(one.dropped, _FEW_STRAYS):
            warnings.append(
                f"{one.strays:,} stray points beside the artefact were set aside. An acceptance test would count them."
            )
        if isinstance(one, SphereFit) and one.diameter_sigma_mm > max(one.rms_mm, _NEGLIGIBLE_MM):
            warnings.append(
                f"So little of the sphere was measured that noise alone may put its diameter "
                f"{2 * one.diameter_sigma_mm:.3f} mm out. Scan a wider cap, or from closer."
            )
    return replace(result, warnings=tuple(warnings))


class Acceptance(acceptance.Acceptance):
    def save(self, report: Where) -> None:
        """Write the HTML report, and its figures beside it as .json."""
        from scanner.metrology.acceptance_report import save_acceptance_report

        with all_or_none():
            save_result(Path(report).with_suffix(".json"), self.summary())
            save_acceptance_report(Path(report), self)


def verify(limits: Where, *, progress: Progress = silent) -> Acceptance:
    """An acceptance test modelled on VDI/VDE 2634 part 2, of the scans and limits that a TOML file names.

    The result has `passed`, `verdict`, `readings` in mm, `notes` on where it falls short of a full test, and `save`.
    """
    found = acceptance.verify(Path(limits), progress, lambda path, unit: load_points(path, unit=unit))
    return extended(Acceptance, found)
