"""Measures any of the shapes by any of the fits, on all of a cloud's points or on those found among clutter."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scanner.arrays import Array
from scanner.cloud import PointSet
from scanner.errors import ScannerError
from scanner.geometry.sampling import length, one_blas_thread, rms
from scanner.metrology.artefacts import SAME_SIZE, Fit, fit_round_face, measure_plane, measure_sphere, measured_points
from scanner.metrology.fitting import extreme_fit, fit_shape
from scanner.metrology.round_search import find_cones, find_rims, without_walls
from scanner.metrology.shapes import AnyShape, Circle, Cone, Cylinder, Plane, Sphere
from scanner.progress import Progress

_NEAR = 0.5  # of the radius, for a place picked by eye
_RIM_ADVICE = "A rim's points lie just outside the hole, so least squares makes it up to a point's spacing too large."


@dataclass(frozen=True, eq=False)
class ShapeFit(Fit):
    """Each of `figures` is an attribute too."""

    kind: str
    fit: str
    figures: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("figures", ()):
            return self.figures[name]
        raise AttributeError(name)

    def summary(self) -> dict[str, Any]:
        plain = {key: np.asarray(value).tolist() for key, value in self.figures.items()}
        return {**plain, "fit": self.fit, **super().summary()}

    def describe(self) -> str:
        words = []
        for key, value in self.figures.items():
            name, _, unit = key.rpartition("_")
            if not np.ndim(value):
                words.append(f"{name.replace('_', ' ')} {value:.4f} {unit}")
            elif not name:
                words.append(f"{key} ({', '.join(f'{part:z.5f}' for part in value)})")
        return f"{self.kind.capitalize()}, {self.fit}: {', '.join(words)}, {self._where()}"


@one_blas_thread()
def measure_shape(
    kind: str,
    points: PointSet,
    all_points: bool,
    method: str,
    near: ArrayLike | None,
    diameter_mm: float | None,
    progress: Progress,
) -> ShapeFit:
    dropped = strays = 0
    if all_points:
        index = np.arange(len(points)) if points.filled is None else np.flatnonzero(~points.filled)
    elif kind in ("plane", "sphere"):
        artefact = (
            measure_plane(points, near, progress=progress)
            if kind == "plane"
            else measure_sphere(points, near, diameter_mm, progress=progress)
        )
        index, dropped, strays = artefact.index, artefact.dropped, artefact.strays
    else:
        xyz, index = measured_points(points)
        found, own = _found(kind, xyz, None if near is None else np.asarray(near, float), diameter_mm, progress)
        if isinstance(found, Cone):
            face = fit_round_face(xyz, index, found, xyz[own])
            index, dropped, strays = face.index, face.dropped, face.strays
        else:
            index = index[own]
    progress(f"Fitting the {kind}", 0, 0)
    xyz = points.xyz[index].astype(np.float64)
    shape = fit_shape(kind, xyz)
    warnings = _doubts(kind, shape, xyz)
    if method != "least-squares":
        shape = extreme_fit(shape, xyz, method)
    elif kind in ("circle", "slot") and not all_points:
        warnings += (f"{_RIM_ADVICE} The inscribed fit comes nearer.",)
    residual_mm = shape.distance(xyz)
    figures = _figures(shape) | {"flatness_mm" if kind == "plane" else "form_mm": float(np.ptp(residual_mm))}
    return ShapeFit(shape.centre, index, residual_mm, dropped, strays, kind, method, figures, warnings=warnings)


def _found(
    kind: str, xyz: Array, near: Array | None, diameter_mm: float | None, progress: Progress
) -> tuple[AnyShape, Array]:
    is_rim = kind in ("circle", "slot")
    for left in without_walls(xyz, progress) if near is None and not is_rim else [np.arange(len(xyz))]:
        if found := _candidates(kind, xyz[left], near, diameter_mm, progress):
            shape, own = max(found, key=lambda one: len(one[1]))
            return shape, left[own]
    needs = "be a hole in a flat face, seen all round" if is_rim else "show an arc of at least 40 degrees"
    advice = "Give a point on it, or if" if near is None else "If"
    raise ScannerError(
        f"No such {kind} was found. It must {needs}. {advice} the cloud holds nothing else, fit all points."
    )


def _candidates(
    kind: str, xyz: Array, near: Array | None, diameter_mm: float | None, progress: Progress
) -> list[tuple[AnyShape, Array]]:
    """Each that is of that size and in that place, with the indices of its inliers."""
    is_rim = kind in ("circle", "slot")
    found: list[tuple[Any, Array]] = []
    found += find_rims(xyz, kind, near, progress) if is_rim else find_cones(xyz, kind == "cone", near, progress)
    if diameter_mm:
        found = [one for one in found if abs(2 * one[0].radius_mm / diameter_mm - 1) < SAME_SIZE]
    if near is not None:
        found = [one for one in found if one[0].distance(near[np.newaxis])[0] < _NEAR * abs(one[0].radius_mm)]
        found = sorted(found, key=lambda one: length(xyz[one[1]] - near).min())[:1]
    return found


def _figures(shape: AnyShape) -> dict[str, Any]:
    if isinstance(shape, Plane):
        return {"point_mm": shape.centre, "normal": shape.normal}
    size = {"diameter_mm": 2 * shape.radius_mm}
    if isinstance(shape, Sphere):
        return size
    if isinstance(shape, Cone):
        taper = {"apex_angle_deg": 2 * float(np.degrees(shape.half_angle_rad)), "distance_mm": shape.radius_mm}
        return (size if isinstance(shape, Cylinder) else taper) | {"point_mm": shape.centre, "axis": shape.axis}
    if isinstance(shape, Circle):
        return size | {"normal": shape.normal}
    sizes = {"width_mm": 2 * shape.radius_mm, "length_mm": 2 * (shape.radius_mm + shape.reach_mm)}
    return sizes | {"direction": shape.direction, "normal": shape.normal}


def _doubts(kind: str, shape: AnyShape, xyz: Array) -> tuple[str, ...]:
    """On a short arc, a larger shape further back fits nearly as well."""
    if kind in ("plane", "cone"):
        return ()
    jacobian, scatter_mm = shape.jacobian(xyz), rms(shape.distance(xyz))
    sigma_mm = 2 * scatter_mm * float(np.sqrt(np.linalg.pinv(jacobian.T @ jacobian)[-1, -1]))
    if sigma_mm <= max(2 * scatter_mm, 0.001):
        return ()
    return (f"So little of the {kind} was measured that noise alone may put its size {2 * sigma_mm:.3f} mm out.",)
