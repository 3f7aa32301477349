"""The kernels that hold one camera's points against the surface that another camera measured.

Depths are kept inverted, which makes them linear over a plane's image. Gaps and sigmas are shares of the depth.
"""

from typing import NamedTuple

import numpy as np

from scanner.cloud import Status
from scanner.reconstruct.cameras.looking_up import Bordered, Eye, Sample, applied
from scanner.reconstruct.triangulation.rays import RAY_X, RAY_Y, Rays
from scanner.simd import (
    Image,
    Span,
    Value,
    Variable,
    clip,
    columns,
    lanes_of,
    minimum,
    next_iteration,
    sqrt,
    when,
    where,
)

NO_POINT, UNSEEN, CONFIRMED, CONTRADICTED = range(4)  # what the other camera says of a pixel's point
SLOPE_REACH_PX = 2
_AGREEING_SIGMAS, _CONTRADICTING_SIGMAS = 3.0, 4.0  # between them a point stays, unconfirmed
_WIDEST_AGREEMENT = 8e-4  # views that are further apart confirm nothing, however noisy they are
_BEND_SHARE = 0.25  # of the spread of the four pixels interpolated, for creases and tight curves
_DEPTH_EDGE_PX = 8.0  # four pixels that spread further in depth than so many of their widths straddle an edge
_LEAST_LEVER, _MOST_LEVER = 0.2, 5.0  # beyond these one camera grazes the surface


class Surface(NamedTuple):
    """What one camera measured."""

    eye: Eye
    inverse_depth: Bordered
    sigma_mm: Image  # flattened


class Baseline(NamedTuple):
    other_from_own: tuple[tuple[float, ...], ...]  # 3 x 4
    own_from_other: tuple[tuple[float, ...], ...]
    slack: float  # how far the two calibrations disagree


class Landing(NamedTuple):
    """Where one camera's points lie for the other."""

    column: Image
    row: Image
    inverse_depth: Image


class Found(NamedTuple):
    """What the other camera measured there."""

    surface: tuple[Image, Image, Image]  # a `Sample` of its inverse depth
    sigma_mm: Image


def carried(pose: tuple[tuple[float, ...], ...], ray_x: Value, ray_y: Value, inverse_depth: Value) -> list[Value]:
    """A point's ray and inverse depth in another frame."""
    x, y, z = (applied(line, ray_x, ray_y) + line[3] * inverse_depth for line in pose)
    per_depth = 1 / z
    return [x * per_depth, y * per_depth, inverse_depth * per_depth]


def invert_depth(row: Value, xyz: Image, inverse_depth: Image) -> None:
    for x in columns(inverse_depth.width, lanes_of(np.float32)):
        points = xyz[row][Span(3 * x.start, 3 * x.lanes)]
        inverse_depth[row][x] = 1 / points.shuffled(range(2, points.lanes, 3))


def land(row: Value, own: Surface, rays: Rays, pose: tuple[tuple[float, ...], ...], other: Eye, out: Landing) -> None:
    """Projecting, looking up and judging are kernels of their own: as one chain they leave the processor waiting."""
    inverse = own.inverse_depth.inner
    for x in columns(inverse.width, lanes_of(np.float32), interleave=2):
        inverse[row + SLOPE_REACH_PX + 1].prefetch(x)
        own.sigma_mm.prefetch(x + (row + 1) * own.eye.width)
        *ray, out.inverse_depth[row][x] = carried(pose, rays.at(row, RAY_X, x), rays.at(row, RAY_Y, x), inverse[row][x])
        out.column[row][x], out.row[row][x] = other.pixel(*ray)


def look_up(row: Value, there: Landing, other: Surface, out: Found) -> None:
    for x in columns(there.row.width, lanes_of(np.float32)):
        pixel = there.column[row][x], there.row[row][x]
        nearest = other.eye.nearest(*pixel)
        other.sigma_mm.prefetch(nearest + 2 * other.eye.width)
        out.sigma_mm[row][x] = other.sigma_mm[nearest]
        for image, part in zip(out.surface, other.inverse_depth.between(*pixel), strict=True):
            image[row][x] = part


def cross_check(
    row: Value,
    own: Surface,
    rays: Rays,
    other: Surface,
    there: Landing,
    found: Found,
    baseline: Baseline,
    verdicts: Image,
    fused: tuple[Image, Image],
) -> None:
    """`fused` gets the depth and sigma of both views together, each weighted by its noise."""
    inverse, pose, centre = (
        own.inverse_depth.inner,
        baseline.other_from_own,
        [line[3] for line in baseline.own_from_other],
    )
    for x in columns(verdicts.width, lanes_of(np.float32), interleave=2):
        w = inverse[row][x]
        with when(~w.is_number.any()):
            verdicts[row][x] = NO_POINT
            for image in fused:
                image[row][x] = np.nan
            next_iteration()
        ray_x, ray_y = rays.at(row, RAY_X, x), rays.at(row, RAY_Y, x)
        seen, there_w = Sample(*(image[row][x] for image in found.surface)), there.inverse_depth[row][x]
        per_seen = 1 / seen.value
        behind = there_w * per_seen - 1  # how far the other's surface lies behind the point, along its own ray

        # The surface's plane turns that into a gap along this camera's ray.
        reach = SLOPE_REACH_PX
        slope_x = (inverse[row][x + reach] - inverse[row][x - reach]) * (own.eye.fx / (2 * reach))
        slope_y = (inverse[row + reach][x] - inverse[row - reach][x]) * (own.eye.fy / (2 * reach))
        lever = (
            1 - w * centre[2] - slope_x * (centre[0] - ray_x * centre[2]) - slope_y * (centre[1] - ray_y * centre[2])
        )
        facing = (lever > _LEAST_LEVER) & (lever < _MOST_LEVER)
        lever = where(lever.is_number, clip(lever, _LEAST_LEVER, _MOST_LEVER), 1)
        own_sigma, other_sigma = own.sigma_mm[x + row * own.eye.width] * w, found.sigma_mm[row][x] * seen.value * lever
        own_variance = own_sigma * own_sigma
        variance = own_variance + other_sigma * other_sigma * seen.variance_gain
        gap, spread = behind * lever, seen.spread * per_seen
        deviation, bend = sqrt(variance), _BEND_SHARE * spread
        allowed = _CONTRADICTING_SIGMAS * deviation + baseline.slack
        smooth = spread * lever < _DEPTH_EDGE_PX / other.eye.fx + 2 * allowed
        agrees = smooth & (abs(gap) < minimum(_AGREEING_SIGMAS * deviation + bend, _WIDEST_AGREEMENT) + baseline.slack)
        depth, share = 1 / w, where(facing & smooth & (abs(gap) < allowed), own_variance / variance, 0)
        verdicts[row][x] = CONFIRMED
        fused[0][row][x] = where(share > 0, depth + depth * gap * share, depth)
        fused[1][row][x] = own_sigma * depth * sqrt(1 - share)
        with when(agrees.all()):
            next_iteration()

        # A point in front of the other's surface would have hidden it. One behind may be hidden itself, unless this
        # camera sees straight through what would hide it.
        apart = smooth & (abs(gap) > allowed + bend)
        contradicted = Variable(apart & (gap > 0))
        with when((apart & (gap < 0)).any()):
            there_x, there_y, _ = carried(pose, ray_x, ray_y, w)
            hiding_x, hiding_y, hiding_w = carried(baseline.own_from_other, there_x, there_y, seen.value)
            beyond = own.inverse_depth.between(*own.eye.pixel(hiding_x, hiding_y))
            seen_through = hiding_w - beyond.value - _BEND_SHARE * beyond.spread > allowed * hiding_w
            contradicted.value = contradicted.value | apart & seen_through
        verdict = where(agrees, CONFIRMED, where(contradicted.value, CONTRADICTED, UNSEEN))
        verdicts[row][x] = where(w.is_number, verdict, NO_POINT).to(np.uint8)
        for image in fused:
            image[row][x] = where(contradicted.value, np.nan, image[row][x])


def count_views(row: Value, verdicts: Image, earlier: tuple[Image, Image | None], status: Image, views: Image) -> None:
    """`earlier` is the status and the views before this camera was heard."""
    for x in columns(views.width, lanes_of(np.uint8)):
        verdict = verdicts[row][x]
        before = 1 if earlier[1] is None else earlier[1][row][x]
        gone = (verdict == NO_POINT) | (verdict == CONTRADICTED)
        views[row][x] = where(gone, 0, (verdict == CONFIRMED).to(np.uint8) + before)
        status[row][x] = where(verdict == CONTRADICTED, Status.INCONSISTENT, earlier[0][row][x])


def write_points(
    row: Value, rays: Rays, measured: tuple[Image, Image], xyz: Image, sigma_mm: Image, streaming: bool
) -> None:
    """From depth and sigma."""
    for x in columns(sigma_mm.width, lanes_of(np.float32)):
        depth = measured[0][row][x]
        xyz[row].store(x, rays.at(row, RAY_X, x) * depth, rays.at(row, RAY_Y, x) * depth, depth, streaming=streaming)
        sigma_mm[row].store(x, measured[1][row][x], streaming=streaming)
