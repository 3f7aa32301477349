"""The filters that are off by default: limits, smoothing and hole filling. They change a new cloud in place."""

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Cloud, Status
from scanner.compiled import compiled
from scanner.progress import Progress
from scanner.reconstruct.bands import for_bands
from scanner.reconstruct.options import Filters
from scanner.reconstruct.triangulation import RayTable

_STEEPEST_SLOPE = 3.0  # depth over sideways distance; a steeper step is an edge, and is never crossed
_FILLED = int(Status.FILLED)


def drop(cloud: Cloud, which: Array, cause: Status) -> None:
    """Take away the points that the mask `which` (H, W) marks."""
    which = which & cloud.valid
    cloud.xyz[which], cloud.sigma[which], cloud.status[which] = np.nan, np.nan, cause


def finish(cloud: Cloud, filters: Filters, rays: RayTable, focal_px: float, progress: Progress) -> None:
    if filters.max_sigma_mm:
        drop(cloud, cloud.sigma > filters.max_sigma_mm, Status.UNCERTAIN)
    if filters.smooth_px:
        _smooth(cloud, filters.smooth_px, focal_px, progress)
    if filters.fill_holes_px:
        _fill_holes(cloud.xyz, cloud.sigma, cloud.status, rays.rows, rays.step, filters.fill_holes_px, focal_px)
        if filters.max_sigma_mm:  # a filled point is held to the limit too
            drop(cloud, cloud.sigma > filters.max_sigma_mm, Status.UNCERTAIN)
    limits = [(2, *filters.depth_range_mm)] if filters.depth_range_mm else []
    if filters.box_mm:
        limits += [(axis, filters.box_mm[2 * axis], filters.box_mm[2 * axis + 1]) for axis in range(3)]
    for axis, low, high in limits:
        drop(cloud, (cloud.xyz[..., axis] < low) | (cloud.xyz[..., axis] > high), Status.CROPPED)


def _smooth(cloud: Cloud, smooth_px: float, focal_px: float, progress: Progress) -> None:
    """Down the columns and then along the rows. `sigma` stays that of the measurement, and so an upper bound."""
    weights = np.exp(-0.5 * (np.arange(int(np.ceil(2.5 * smooth_px)) + 1) / smooth_px) ** 2)
    for step in ((1, 0), (0, 1)):
        inverse = 1 / cloud.xyz[..., 2]

        def smooth_band(top: int, bottom: int, inverse: Array = inverse, step: tuple[int, int] = step) -> None:
            _smooth_rows(inverse, cloud.sigma, weights, *step, focal_px, top, bottom, cloud.xyz)

        for_bands(len(inverse), smooth_band, "Smoothing", progress)


@compiled
def _smooth_rows(
    inverse: Array,
    sigma: Array,
    weights: Array,
    down: int,
    right: int,
    focal_px: float,
    top: int,
    bottom: int,
    xyz: Array,
) -> None:
    """Averages inverse depth over opposite pairs, which leaves any plane exactly where it is. A pair whose
    mean is further off than noise explains lies across an edge or a crease, and ends the sum."""
    height, width = inverse.shape
    for row in range(top, bottom):
        for column in range(width):
            own = np.float64(inverse[row, column])
            if not own > 0:
                continue
            tolerance = min(4 * sigma[row, column] * own, _STEEPEST_SLOPE / focal_px) * own
            shift, total = 0.0, weights[0]
            for k in range(1, len(weights)):
                rows, columns = k * down, k * right
                if not (rows <= row < height - rows and columns <= column < width - columns):
                    break
                a, b = (
                    inverse[row - rows, column - columns] - own,
                    inverse[row + rows, column + columns] - own,
                )
                if not (abs(a + b) < 2 * tolerance and abs(a) < tolerance + 3 * _STEEPEST_SLOPE * k * own / focal_px):
                    break
                shift, total = shift + weights[k] * (a + b), total + 2 * weights[k]
            for axis in range(3):
                xyz[row, column, axis] *= own / (own + shift / total)


@compiled
def _bridge(
    xyz: Array, status: Array, row: int, column: int, down: int, right: int, widest: int, focal_px: float
) -> tuple[float, int]:
    """Inverse depth between the measured pixels on both sides, and the gap's width; 0 if it is no hole."""
    height, width = status.shape
    before = after = 0
    for k in range(1, widest + 1):
        rows, columns = k * down, k * right
        if not before and row >= rows and column >= columns and status[row - rows, column - columns] == 0:
            before = k
        if not after and row + rows < height and column + columns < width and status[row + rows, column + columns] == 0:
            after = k
    span = before + after
    if not before or not after or span - 1 > widest:
        return 0.0, 0
    a, b = (
        xyz[row - before * down, column - before * right, 2],
        xyz[row + after * down, column + after * right, 2],
    )
    if abs(a - b) > _STEEPEST_SLOPE * span * a / focal_px:
        return 0.0, 0
    return (after / a + before / b) / span, span


@compiled
def _fill_holes(
    xyz: Array, sigma: Array, status: Array, rays: Array, ray_step: int, widest: int, focal_px: float
) -> None:
    """A pixel is filled where the surface closes round it both ways. Its sigma is a quarter of the gap."""
    for row in range(status.shape[0]):
        coarse, share = row // ray_step, row % ray_step / ray_step
        for column in range(status.shape[1]):
            if status[row, column] == 0:
                continue
            along, span_along = _bridge(xyz, status, row, column, 0, 1, widest, focal_px)
            if not span_along:
                continue
            across, span_across = _bridge(xyz, status, row, column, 1, 0, widest, focal_px)
            if not span_across or np.isnan(rays[coarse, 0, column] + rays[coarse + 1, 0, column]):
                continue
            depth = (span_along + span_across) / (along * span_across + across * span_along)
            for axis in range(2):
                above, below = rays[coarse, axis, column], rays[coarse + 1, axis, column]
                xyz[row, column, axis] = depth * (above + share * (below - above))
            xyz[row, column, 2] = depth
            sigma[row, column] = 0.25 * min(span_along, span_across) * depth / focal_px
            status[row, column] = _FILLED
