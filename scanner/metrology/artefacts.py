"""Measures a sphere, a plane or a ball bar, with figures modelled on VDI/VDE 2634 part 2."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from scanner.arrays import Array
from scanner.cloud import PointSet
from scanner.errors import InputError, ScannerError
from scanner.geometry.sampling import distinct, length, one_blas_thread, rms, robust_sigma
from scanner.metrology.fitting import least_squares
from scanner.metrology.membership import members
from scanner.metrology.search import FEWEST_POINTS, FINEST_MM, Found, Search
from scanner.metrology.shapes import Cone, Plane, Sphere, principal_axes
from scanner.progress import Progress, silent

Shape = TypeVar("Shape", Sphere, Plane, Cone)

DROPPED_SHARE = 0.003  # the worst points, which the guideline lets one drop
SAME_SIZE = 0.05  # relative difference of diameters: far over a scanner's error, and under the step between balls
_BAND, _BAND_SIGMAS = 0.003, 12  # of a plane's diagonal, or of its noise: beyond that lies another object
_NEAR_SPHERE, _NEAREST_POINTS = 0.5, 20_000  # of the radius, for a place picked by eye; and how many are searched first
_END_SIGMAS = 3  # noise takes a dent at the end of a round face no further past its inliers
_ROUNDED_TIMES = 10  # a scatter so far over a median of zero shows rounded coordinates


@dataclass(frozen=True, eq=False)
class Fit:
    centre: Array
    index: Array  # of the points that were fitted
    residual_mm: Array  # of each of those
    dropped: int  # the worst 0.3 %
    strays: int  # lone points beside the artefact, set aside before that
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def centre_mm(self) -> Array:
        return self.centre

    @property
    def points(self) -> int:
        return len(self.index)

    @property
    def rms_mm(self) -> float:
        return rms(self.residual_mm)

    def summary(self) -> dict[str, Any]:
        counts = {"points": len(self.index), "dropped": self.dropped, "strays": self.strays}
        return {"rms_mm": self.rms_mm, "centre_mm": self.centre.tolist(), **counts}

    def _where(self) -> str:
        place = ", ".join(f"{value:z.2f}" for value in self.centre)
        return f"RMS {self.rms_mm:.4f} mm, {len(self.index):,} points, centre ({place})"


@dataclass(frozen=True, eq=False)
class SphereFit(Fit):
    diameter_mm: float
    diameter_sigma_mm: float  # from the residuals alone

    @property
    def form_mm(self) -> float:
        return float(np.ptp(self.residual_mm))

    def summary(self) -> dict[str, Any]:
        return {"diameter_mm": self.diameter_mm, "form_mm": self.form_mm, **super().summary()}

    def describe(self) -> str:
        return f"Sphere: diameter {self.diameter_mm:.4f} mm, form {self.form_mm:.4f} mm, {self._where()}"


@dataclass(frozen=True, eq=False)
class PlaneFit(Fit):
    normal: Array

    @property
    def flatness_mm(self) -> float:
        return float(np.ptp(self.residual_mm))

    def summary(self) -> dict[str, Any]:
        return {"flatness_mm": self.flatness_mm, "normal": self.normal.tolist(), **super().summary()}

    def describe(self) -> str:
        return f"Plane: flatness {self.flatness_mm:.4f} mm, {self._where()}"


@dataclass(frozen=True, eq=False)
class BallBar:
    spheres: tuple[SphereFit, SphereFit]
    warnings: tuple[str, ...] = ()

    @property
    def spacing_mm(self) -> float:
        return float(length(self.spheres[0].centre - self.spheres[1].centre))

    def summary(self) -> dict[str, Any]:
        return {"spacing_mm": self.spacing_mm, "spheres": [sphere.summary() for sphere in self.spheres]}

    def describe(self) -> str:
        lines = [f"Ball bar: spacing {self.spacing_mm:.4f} mm", *(s.describe() for s in self.spheres)]
        return "\n".join(lines)


@one_blas_thread()
def measure_sphere(
    points: PointSet,
    near: ArrayLike | None = None,
    diameter_mm: float | None = None,
    keep_strays: bool = False,
    progress: Progress = silent,
) -> SphereFit:
    """The sphere with the most points, or the one that `near` is on or in.

    `diameter_mm` only narrows the search: the radius is free in the fit.
    """
    xyz, index = measured_points(points)
    if near is None:
        found = _spheres(xyz, diameter_mm, progress)
    else:
        place = np.asarray(near, dtype=np.float64)
        found = _spheres_about(xyz, place, diameter_mm, progress)
    if not found:
        raise ScannerError(
            f"No sphere{_of_size(diameter_mm)} was found{_about(near)}. "
            "It must show a cap at least 40 degrees across: check the exposure and that it is in view."
        )
    return _fit_sphere(xyz, index, found[0], keep_strays, progress)


@one_blas_thread()
def measure_ball_bar(
    points: PointSet, diameter_mm: float | None = None, keep_strays: bool = False, progress: Progress = silent
) -> BallBar:
    """The two spheres of one size with the most points; failing that, any two. Both radii are free."""
    xyz, index = measured_points(points)
    found = _spheres(xyz, diameter_mm, progress)
    if len(found) < 2:
        raise ScannerError(
            f"A ball bar has two spheres, but {'only one' if found else 'none'}{_of_size(diameter_mm)} "
            "was found. Check that both are in view and well exposed."
        )

    def merit(pair: tuple[Found[Sphere], Found[Sphere]]) -> tuple[bool, int]:
        a, b = pair
        return abs(a.shape.radius_mm / b.shape.radius_mm - 1) < SAME_SIZE, min(len(a.xyz), len(b.xyz))

    pair = sorted(max(combinations(found, 2), key=merit), key=lambda sphere: tuple(sphere.shape.centre))
    first, second = (_fit_sphere(xyz, index, sphere, keep_strays, progress) for sphere in pair)
    return BallBar((first, second))


@one_blas_thread()
def measure_plane(
    points: PointSet, near: ArrayLike | None = None, keep_strays: bool = False, progress: Progress = silent
) -> PlaneFit:
    """The plane with the most points, or the one that `near` is on."""
    xyz, index = measured_points(points)
    found = Search(xyz, progress).planes(None if near is None else np.asarray(near, dtype=np.float64))
    if not found:
        raise ScannerError(f"No plane was found{_about(near)}. Check that a flat face is in view.")
    best = found[0]
    progress("Fitting the plane", 0, 0)
    diagonal_mm = np.sqrt(12) * float(length(principal_axes(best.xyz)[2]))
    plane, fit = _fit(
        xyz, index, best.shape, best.sigma_mm, max(_BAND * diagonal_mm, _BAND_SIGMAS * best.sigma_mm), keep_strays
    )
    return PlaneFit(**vars(fit), normal=plane.normal)


def measured_points(points: PointSet) -> tuple[Array, Array]:
    """The distinct points that were not filled in, and their indices."""
    index = np.arange(len(points)) if points.filled is None else np.flatnonzero(~points.filled)
    index = index[distinct(points.xyz[index])]
    if len(index) < FEWEST_POINTS:
        raise InputError(f"The cloud has {len(index)} measured points; a fit needs at least {FEWEST_POINTS}.")
    return points.xyz[index].astype(np.float64), index


def _spheres(xyz: Array, diameter_mm: float | None, progress: Progress) -> list[Found[Sphere]]:
    found = Search(xyz, progress).spheres()
    if diameter_mm is None:
        return found
    return [one for one in found if abs(2 * one.shape.radius_mm - diameter_mm) < SAME_SIZE * diameter_mm]


def _spheres_about(xyz: Array, place: Array, diameter_mm: float | None, progress: Progress) -> list[Found[Sphere]]:
    """Searches the nearest points first, which finds a sphere too small to stand out in the whole cloud."""
    distance_mm = length(xyz - place)
    nearest = (
        xyz[np.argpartition(distance_mm, _NEAREST_POINTS)[:_NEAREST_POINTS]] if xyz[_NEAREST_POINTS:].size else xyz
    )
    for some in (xyz,) if nearest is xyz else (nearest, xyz):
        found = _spheres(some, diameter_mm, progress)
        found = [one for one in found if one.shape.distance(place) < _NEAR_SPHERE * one.shape.radius_mm]
        if found:
            return sorted(found, key=lambda one: float(one.shape.distance(place)))
    return []


def _fit_sphere(xyz: Array, index: Array, found: Found[Sphere], keep_strays: bool, progress: Progress) -> SphereFit:
    progress("Fitting the sphere", 0, 0)
    sphere, fit = _fit(xyz, index, found.shape, found.sigma_mm, found.shape.shell_mm(found.sigma_mm), keep_strays)
    # On a small cap, a larger sphere further back fits nearly as well.
    jacobian = sphere.jacobian(xyz[np.searchsorted(index, fit.index)])
    radius_sigma_mm = fit.rms_mm * float(np.sqrt(np.linalg.pinv(jacobian.T @ jacobian)[3, 3]))
    return SphereFit(**vars(fit), diameter_mm=2 * sphere.radius_mm, diameter_sigma_mm=2 * radius_sigma_mm)


def fit_round_face(xyz: Array, index: Array, cone: Cone, inliers: Array) -> Fit:
    """A cone's or a cylinder's points, by the sphere's rule. It has no ends of its own, so its `inliers` give them."""
    cone = least_squares(cone.centred_on(inliers.mean(axis=0)), inliers)
    sigma_mm = max(robust_sigma(cone.distance(inliers)), FINEST_MM)
    height_mm, spanned_mm = xyz @ cone.axis, inliers @ cone.axis
    slack_mm = _END_SIGMAS * sigma_mm
    past_ends = (height_mm < spanned_mm.min() - slack_mm) | (height_mm > spanned_mm.max() + slack_mm)
    band_mm = Sphere(cone.centre, abs(cone.radius_mm)).shell_mm(sigma_mm)
    return _fit(xyz, index, cone, sigma_mm, band_mm, False, past_ends)[1]


def _refitted(shape: Shape, xyz: Array) -> Shape:
    return least_squares(shape, xyz) if isinstance(shape, Cone) else shape.refitted(xyz)


def _fit(
    xyz: Array,
    index: Array,
    shape: Shape,
    sigma_mm: float,
    band_mm: float,
    keep_strays: bool,
    past_ends: Array | None = None,
) -> tuple[Shape, Fit]:
    near_mm = np.abs(shape.distance(xyz))
    coarse_mm = float(np.quantile(near_mm[near_mm < band_mm], 0.98))
    if sigma_mm <= FINEST_MM < coarse_mm / _ROUNDED_TIMES:
        # Most points lie on it exactly only because they were rounded. The rest are its error.
        sigma_mm = coarse_mm
    least_sigma_mm = sigma_mm / 2
    for _ in range(2):  # the search saw a sample, and perhaps only part of the artefact
        own, strays = members(xyz, shape, sigma_mm, band_mm, past_ends)
        if len(own) < FEWEST_POINTS // 2:
            raise ScannerError("The artefact cannot be told from what touches it. Scan it standing free.")
        shape = _refitted(shape, xyz[own])
        sigma_mm = max(robust_sigma(shape.distance(xyz[own])), least_sigma_mm)
    if keep_strays:
        own, strays = np.union1d(own, strays), strays[:0]
    dropped = int(DROPPED_SHARE * len(own))
    own = own[np.sort(np.argsort(np.abs(shape.distance(xyz[own])))[: len(own) - dropped])]
    shape = _refitted(shape, xyz[own])
    return shape, Fit(shape.centre, index[own], shape.distance(xyz[own]), dropped, len(strays))


def _of_size(diameter_mm: float | None) -> str:
    return "" if diameter_mm is None else f" of about {diameter_mm:g} mm"


def _about(near: ArrayLike | None) -> str:
    return "" if near is None else f" at ({', '.join(f'{value:g}' for value in np.asarray(near))})"
