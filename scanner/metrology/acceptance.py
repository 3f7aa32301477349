"""An acceptance test modelled on VDI/VDE 2634 part 2: probing form and size, sphere spacing and flatness."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from scanner.arrays import Array
from scanner.cloud import PointSet
from scanner.errors import Cancelled, InputError, ScannerError
from scanner.files.clouds import load_points
from scanner.metrology.artefacts import Fit, measure_ball_bar, measure_plane, measure_sphere
from scanner.metrology.limits import Artefact, BallBarLimits, PlaneLimits, SphereLimits, find_scans, load_limits
from scanner.progress import Progress, silent
from scanner.units import size_doubt

_FULL_TEST = {"sphere": 10, "ball bar": 7, "plane": 6}  # poses
_DRAWN_POINTS = 20_000


@dataclass(frozen=True)
class Reading:
    quantity: str
    scan: str
    value_mm: float | None  # None if the artefact was not found
    limit_mm: float
    points: int = 0
    dropped: int = 0
    problem: str | None = None

    @property
    def passed(self) -> bool:
        return self.value_mm is not None and abs(self.value_mm) <= self.limit_mm


@dataclass(frozen=True, eq=False)
class ResidualMap:
    xyz: Array
    residual_mm: Array


@dataclass(frozen=True, eq=False)
class Acceptance:
    readings: list[Reading]
    notes: list[str]  # where this falls short of a full test
    maps: dict[Reading, ResidualMap]  # for form and flatness

    @property
    def passed(self) -> bool:
        return all(reading.passed for reading in self.readings)

    @property
    def worst(self) -> dict[str, Reading]:
        """The reading that decides each quantity."""
        ordered = sorted(self.readings, key=lambda r: float("inf") if r.value_mm is None else abs(r.value_mm))
        worst = {reading.quantity: reading for reading in ordered}
        return {reading.quantity: worst[reading.quantity] for reading in self.readings}

    @property
    def verdict(self) -> str:
        failed = [quantity for quantity, reading in self.worst.items() if not reading.passed]
        if failed:
            return f"Failed: {', '.join(failed)}."
        return f"Passed: {', '.join(self.worst)} within the limits in every scan."

    def summary(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "method": "modelled on VDI/VDE 2634 part 2",
            "notes": self.notes,
            "readings": [{**asdict(reading), "passed": reading.passed} for reading in self.readings],
        }


def verify(
    limits_path: Path, progress: Progress = silent, load: Callable[[Path, str | None], PointSet] = load_points
) -> Acceptance:
    """Measure every scan that the limits file names. Strays count here: only 0.3 % of points are dropped."""
    limits, folder = load_limits(limits_path), limits_path.parent
    artefacts = {"sphere": limits.sphere, "ball bar": limits.ballbar, "plane": limits.plane}
    scans = {kind: find_scans(artefact, folder) for kind, artefact in artefacts.items() if artefact}
    notes = [
        f"A full test has {wanted} poses of the {kind} across the volume; this has {len(scans.get(kind, []))}."
        for kind, wanted in _FULL_TEST.items()
        if len(scans.get(kind, [])) < wanted
    ]
    result = Acceptance([], notes, {})
    work = [(artefact, path) for kind, artefact in artefacts.items() if artefact for path in scans[kind]]
    for done, (artefact, path) in enumerate(work):

        def report(stage: str, _done: int, _total: int, done: int = done) -> None:
            progress("Measuring artefacts", done, len(work))

        name = str(path.relative_to(folder) if path.is_relative_to(folder) else path)
        points = load(path, artefact.scan_unit)
        if not artefact.scan_unit and (doubt := size_doubt(points.xyz, name, 'scan_unit = "{}"')):
            raise InputError(doubt)  # in metres, any plane is flat enough
        _add_readings(result, artefact, name, points, report)
    return result


def _add_readings(result: Acceptance, limits: Artefact, scan: str, points: PointSet, progress: Progress) -> None:
    try:
        values_mm, fits = _measure(limits, points, progress)
    except Cancelled:
        raise
    except ScannerError as error:
        missing = (Reading(quantity, scan, None, most, problem=str(error)) for quantity, most in _allowed(limits))
        result.readings.extend(missing)
        return
    counts = sum(len(fit.index) + fit.dropped for fit in fits), sum(fit.dropped for fit in fits)
    readings = [
        Reading(quantity, scan, value_mm, limit_mm, *counts)
        for (quantity, limit_mm), value_mm in zip(_allowed(limits), values_mm, strict=True)
    ]
    result.readings.extend(readings)
    if len(fits) == 1:
        some = slice(None, None, 1 + len(fits[0].index) // _DRAWN_POINTS)
        result.maps[readings[0]] = ResidualMap(points.xyz[fits[0].index[some]], fits[0].residual_mm[some].copy())


def _allowed(limits: Artefact) -> list[tuple[str, float]]:
    if isinstance(limits, SphereLimits):
        return [("probing form", limits.max_form_mm), ("probing size", limits.max_size_error_mm)]
    if isinstance(limits, BallBarLimits):
        return [("sphere spacing", limits.max_spacing_error_mm)]
    assert isinstance(limits, PlaneLimits)
    return [("flatness", limits.max_flatness_mm)]


def _measure(limits: Artefact, points: PointSet, progress: Progress) -> tuple[list[float], list[Fit]]:
    if isinstance(limits, SphereLimits):
        sphere = measure_sphere(points, diameter_mm=limits.diameter_mm, keep_strays=True, progress=progress)
        return [sphere.form_mm, sphere.diameter_mm - limits.diameter_mm], [sphere]
    if isinstance(limits, BallBarLimits):
        bar = measure_ball_bar(points, limits.diameter_mm, keep_strays=True, progress=progress)
        return [bar.spacing_mm - limits.spacing_mm], list(bar.spheres)
    assert isinstance(limits, PlaneLimits)
    plane = measure_plane(points, limits.near, keep_strays=True, progress=progress)
    return [plane.flatness_mm], [plane]
