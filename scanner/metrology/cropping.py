"""The filters that need no pixel grid, for a bare list of points."""

import numpy as np

from scanner.cloud import PointSet
from scanner.reconstruct.options import Filters


def within_limits(points: PointSet, filters: Filters) -> PointSet:
    """The points inside the box and the depth range, and no less certain than asked where sigma is known."""
    kept = np.ones(len(points), bool)
    if filters.box_mm:
        kept &= ((points.xyz >= filters.box_mm[::2]) & (points.xyz <= filters.box_mm[1::2])).all(axis=1)
    if filters.depth_range_mm:
        near_mm, far_mm = filters.depth_range_mm
        kept &= (points.xyz[:, 2] >= near_mm) & (points.xyz[:, 2] <= far_mm)
    if filters.max_sigma_mm and points.sigma is not None:
        kept &= ~(points.sigma > filters.max_sigma_mm)
    return points if kept.all() else points.select(kept)
