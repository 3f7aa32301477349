"""Decides which points are an artefact's inliers, without hiding its errors.

Keeping only the points near the fitted shape would make any scanner look good. So a dent or a ripple stays
in, however far outside the noise, and a point is left out only if it is on a surface that leads away from
the artefact (a bar, a stand, a wall), or strays alone.
"""

import numpy as np

from scanner.arrays import Array
from scanner.geometry.sampling import components, search_tree
from scanner.metrology.shapes import Cone, Plane, Sphere

_NEIGHBOURS = 8  # the ring about a pixel
_OFF_SIGMAS, _STRAY_SIGMAS = 3.0, 6.0  # noise takes few points beyond the first, and none beyond the second
_FORM_TIMES_NOISE, _FORM_STEP = 2, 0.2  # a scatter so far over the noise is form, which steps by this share at most


def members(
    xyz: Array, shape: Sphere | Plane | Cone, sigma_mm: float, band_mm: float, past_ends: Array | None = None
) -> tuple[Array, Array]:
    """Indices of the artefact's points, and of the strays within `band_mm` of it.

    A surface that reaches further than `band_mm` from the shape is another object. So is one that reaches a point
    marked in `past_ends`, as the next step of a shaft does.
    """
    distance_mm = shape.distance(xyz)
    near = np.flatnonzero(np.abs(distance_mm) < 3 * band_mm)
    xyz, distance_mm = xyz[near], distance_mm[near]
    size_mm = np.abs(distance_mm)
    away = (size_mm > band_mm) | (False if past_ends is None else past_ends[near])
    off = np.flatnonzero(size_mm > _OFF_SIGMAS * sigma_mm)
    if len(near) <= 3 * _NEIGHBOURS:
        return near, off[:0]
    tree = search_tree(xyz)
    around = tree.query(xyz[off], _NEIGHBOURS + 1)[1][:, 1:]
    alike = distance_mm[around] * np.sign(distance_mm[off, np.newaxis]) > _OFF_SIGMAS * sigma_mm
    on_surface = np.zeros(len(xyz), dtype=bool)
    on_surface[off] = alike.sum(axis=1) >= _NEIGHBOURS // 2

    row, column = np.nonzero(alike & on_surface[off, np.newaxis] & on_surface[around])
    label = components(len(xyz), off[row], around[row, column])
    leads_away = np.bincount(label, away)[label] > 0
    foreign = on_surface & leads_away
    # Where another surface meets the artefact, its last points are within the noise of both.
    foot = xyz[foreign & (size_mm < band_mm)]
    if len(foot):
        foreign[tree.query(foot, 3 * _NEIGHBOURS)[1]] = True
        foreign = np.bincount(label, foreign)[label] > 0  # and it may carry on through

    lone = np.bincount(label)[label] < _NEIGHBOURS
    stray = (lone & (size_mm > _STRAY_SIGMAS * sigma_mm)) | _out_of_line(xyz, shape, sigma_mm)
    inside = ~foreign & ~away
    return near[inside & ~stray], near[inside & stray]


def _out_of_line(xyz: Array, shape: Sphere | Plane | Cone, sigma_mm: float) -> Array:
    """Strays on an artefact whose form error is so much above the noise that they hide within it."""
    distance_mm = shape.distance(xyz)
    tree = search_tree(xyz - distance_mm[:, np.newaxis] * shape.normals(xyz))
    some = slice(None, None, 1 + tree.n // 2000)
    steps_mm = distance_mm[some] - distance_mm[tree.query(tree.data[some], [2])[1][:, 0]]
    noise_mm = np.quantile(np.abs(steps_mm), 0.9) / (1.645 * np.sqrt(2))  # a median is zero for rounded points
    if sigma_mm < _FORM_TIMES_NOISE * noise_mm:
        return np.zeros(tree.n, dtype=bool)
    around_mm = np.sort(distance_mm[tree.query(tree.data, _NEIGHBOURS + 1)[1][:, 1:]], axis=1)
    slack_mm = _STRAY_SIGMAS * noise_mm + _FORM_STEP * sigma_mm
    return np.asarray((distance_mm < around_mm[:, 1] - slack_mm) | (distance_mm > around_mm[:, -2] + slack_mm))
