"""Finds cylinders and cones among clutter by region growing, and the rims of round holes and slots in flat faces."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from scanner.arrays import Array
from scanner.errors import InputError
from scanner.geometry.sampling import (
    components,
    dot,
    length,
    local_planes,
    noise_mm,
    rms,
    robust_sigma,
    sample,
    search_tree,
    unit,
)
from scanner.metrology.fitting import fit_shape, least_squares
from scanner.metrology.search import FEWEST_POINTS, FINEST_MM, Search
from scanner.metrology.shapes import AnyShape, Cone, Cylinder, across
from scanner.progress import Progress

_SEARCHED, _GROWN, _SEEDS, _TRIALS = 60_000, 1000, 400, 40  # more would only slow it; the final fit uses all points
_PATCHES = (40, 160, 640)  # points, so that neither the size nor the noise need be known
_BAND_SIGMAS, _ALIKE_COS = 4.0, 0.94  # an inlier is this near, and faces within 20 degrees of the same way
_LEAST_ARC_DEG, _LEAST_TAPER_DEG, _MOST_TAPER_DEG = 40, 0.5, 80  # beyond these it is a plane, or a cylinder
_MOST_MISFIT, _MOST_FORM = 2.0, 0.002  # times the noise, and of the radius: a band of a ball or a knot departs by more
_EVEN_BEND = 0.25  # normals that spread in a second direction by more than this share are a ball's
_GAP_SPACINGS, _RIM_SPACINGS = 4.0, 0.7  # an empty circle so wide is a hole; and the RMS that sampling gives its rim
_FACES = 4  # the largest planes are searched for holes
_MOST_WALLS, _WALL_SHARE = 3, 0.25  # a plane with less of the points leaves the others seeds enough


def without_walls(xyz: Array, progress: Progress) -> Iterator[Array]:
    """The indices of all points, then of those left as each large plane goes: a wall can take nearly every seed."""
    yield (left := np.arange(len(xyz)))
    for _ in range(_MOST_WALLS):
        if not (planes := Search(xyz[left], progress).planes()):
            return
        off = np.abs(planes[0].shape.distance(xyz[left])) > _BAND_SIGMAS * planes[0].sigma_mm
        if off.mean() > 1 - _WALL_SHARE or off.sum() < FEWEST_POINTS:
            return
        yield (left := left[off])


def find_cones(xyz: Array, tapers: bool, near: Array | None, progress: Progress) -> list[tuple[AnyShape, Array]]:
    """Each cone or cylinder that was found, and the indices of its inliers, which leave out any dent."""
    some = sample(xyz if near is None else xyz[np.argsort(length(xyz - near))[:_SEARCHED]], _SEARCHED)
    tree = search_tree(some)
    normal, noise = local_planes(tree, some, 20).normal, max(noise_mm(some), FINEST_MM)
    seeds = np.arange(min(_SEEDS, len(some))) if near is None else tree.query(near, FEWEST_POINTS)[1][::3]
    patches, merits = [], []
    for count in _PATCHES:
        index = tree.query(some[seeds], min(count, len(some)))[1]
        spread = np.linalg.eigvalsh(normal[index].swapaxes(1, 2) @ normal[index] / index.shape[1])
        smooth = np.abs(dot(normal[index], normal[index[:, :1]])).min(axis=1) > 0.5
        patches += list(index)
        merits += list(smooth * spread[:, 1] / (np.abs(spread[:, 0]) + 1e-5))
    found: list[tuple[Cone, float]] = []
    taken, trials = np.zeros(len(some), dtype=bool), 0
    for best in np.argsort(merits)[::-1]:
        patch = patches[best]
        if trials == _TRIALS or merits[best] < 1 / _EVEN_BEND:
            break
        if taken[patch[0]]:
            continue
        progress("Looking for round faces", trials := trials + 1, _TRIALS)
        taken[patch[: _PATCHES[1]]] = True
        if grown := _grown(some, normal, patch, tapers, noise):
            taken[grown[2]] = True
            found.append(grown[:2])
    return [(cone, _inliers(xyz, cone, sigma_mm)) for cone, sigma_mm in found]


def _start(xyz: Array, normal: Array, tapers: bool) -> Cone:
    """All normals make one angle with the axis, and their lines meet it."""
    normal = normal * np.sign(normal @ normal[0])[:, np.newaxis]
    spread = normal - tapers * normal.mean(axis=0)
    axis, middle = np.linalg.eigh(spread.T @ spread)[1][:, 0], xyz.mean(axis=0)
    tangent, sideways = unit(np.cross(normal, axis)), across(axis)
    centre = middle + np.linalg.lstsq(tangent @ sideways.T, dot(tangent, xyz - middle), rcond=None)[0] @ sideways
    outward = np.sign(dot(normal, xyz - centre).mean())
    cone = Cone(centre, axis, 0, -np.arcsin(outward * (normal @ axis).mean())) if tapers else Cylinder(centre, axis, 0)
    return type(cone)(centre, axis, float(cone.distance(xyz).mean()), cone.half_angle_rad)


def _grown(xyz: Array, normal: Array, own: Array, tapers: bool, noise: float) -> tuple[Cone, float, Array] | None:
    from_seed_mm = length(xyz - xyz[own[0]])
    reach_mm, cone, count = from_seed_mm[own].max(), _start(xyz[own], normal[own], tapers), 0
    for _ in range(16):
        cone = least_squares(cone.centred_on(xyz[own].mean(axis=0)), xyz[own[:_GROWN]], 6, noise)
        sigma_mm = max(robust_sigma(cone.distance(xyz[own])), noise)
        if sigma_mm > max(_MOST_MISFIT * noise, _MOST_FORM * min(abs(cone.radius_mm), reach_mm)):
            return None
        if abs(len(own) - count) <= len(own) // 200:
            break
        count, reach_mm = len(own), 1.6 * reach_mm
        own = np.flatnonzero(from_seed_mm < reach_mm)
        own = own[np.abs(cone.distance(xyz[own])) < _BAND_SIGMAS * sigma_mm]
        own = own[np.abs(dot(cone.normals(xyz[own]), normal[own])) > _ALIKE_COS]
        if len(own) < FEWEST_POINTS:
            return None
    outward = unit(cone.normals(xyz[own]) @ across(cone.axis).T)
    half_arc_rad = np.radians(_LEAST_ARC_DEG) / 2
    if length(outward.mean(axis=0)) > np.sin(half_arc_rad) / half_arc_rad:
        return None
    if tapers and not _LEAST_TAPER_DEG < abs(np.degrees(cone.half_angle_rad)) < _MOST_TAPER_DEG:
        return None
    # Where it only touches a ball or a ring, its points bend along the axis too.
    height = (xyz[own] - cone.centre) @ cone.axis
    lean = (normal[own] * np.sign(dot(normal[own], cone.normals(xyz[own])))[:, np.newaxis]) @ cone.axis
    if abs(np.polyfit(height, lean, 1)[0] * cone.radius_mm) > _EVEN_BEND:
        return None
    return cone, sigma_mm, own


def _inliers(xyz: Array, cone: Cone, sigma_mm: float) -> Array:
    """The points within its noise, less those of the faces that cut through its surface."""
    distance_mm = np.abs(cone.distance(xyz))
    own = np.flatnonzero(distance_mm < _BAND_SIGMAS * sigma_mm)
    around = xyz[distance_mm < max(10 * sigma_mm, abs(cone.radius_mm) / 4)]
    some = sample(around, _SEARCHED)
    tree = search_tree(some)
    alike = np.abs(dot(local_planes(tree, some, 20).normal, cone.normals(some))) > _ALIKE_COS
    return np.asarray(own[alike[tree.query(xyz[own])[1]]])


def find_rims(xyz: Array, kind: str, near: Array | None, progress: Progress) -> list[tuple[AnyShape, Array]]:
    """Each hole in a flat face whose outline is a "circle" or a "slot", and the indices of the points that edge it."""
    from scipy.spatial import Delaunay

    found: list[tuple[AnyShape, Array]] = []
    search = Search(xyz, progress)
    for face in search.planes()[:_FACES] + ([] if near is None else search.planes(near)[:1]):
        progress("Looking for holes", 0, 0)
        own = np.flatnonzero(np.abs(face.shape.distance(xyz)) < _BAND_SIGMAS * face.sigma_mm)
        mesh = Delaunay((xyz[own] - face.shape.centre) @ across(face.shape.normal).T)
        corners = mesh.points[mesh.simplices]
        edges = corners - np.roll(corners, 1, axis=1)
        twice_area = np.abs(edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0])
        spacing_mm = float(np.sqrt(np.median(twice_area)))
        empty = length(edges).prod(axis=1) > _GAP_SPACINGS * spacing_mm * twice_area
        first, side = np.nonzero(empty[:, np.newaxis] & empty[mesh.neighbors] & (mesh.neighbors >= 0))
        gap = components(len(empty), first, mesh.neighbors[first, side])
        open_gaps = gap[empty & (mesh.neighbors < 0).any(axis=1)]
        for label in np.setdiff1d(np.flatnonzero(np.bincount(gap) >= FEWEST_POINTS // 2), open_gaps):
            rim = own[np.unique(mesh.simplices[gap == label])]
            with suppress(InputError):
                shape = fit_shape(kind, xyz[rim])
                is_long = kind == "circle" or getattr(shape, "reach_mm", 0) > spacing_mm
                if is_long and rms(shape.distance(xyz[rim])) < _RIM_SPACINGS * spacing_mm:
                    found.append((shape, rim))
    return found
