"""From a chain of levels, each of which repeats, to one coordinate."""

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Status
from scanner.compiled import stage
from scanner.reconstruct.stages.rows import WEIGHT_A, WEIGHT_B

f32, u8 = np.float32, np.uint8
_LEAVING_TURNS = f32(0.2)
POOL_REACH = 4
POOL_WORTH = 0.7  # of a pooled pixel, since neighbours share some of their noise
# A neighbour is on another surface if its fine phase, or its coarse count, differs by more.
_POOL_STEP_TURNS, _POOL_APART_TURNS = f32(0.4), f32(1.3)
_SHADOWED = u8(Status.SHADOWED)
_INCONSISTENT, _OUT_OF_RANGE = u8(Status.INCONSISTENT), u8(Status.OUT_OF_RANGE)
_NAN = f32(np.nan)


@stage
def scale_into(source: Array, factor: np.float32, fresh: bool, target: Array) -> None:
    if fresh:
        for i in range(len(target)):
            target[i] = factor * source[i]
    else:
        for i in range(len(target)):
            target[i] += factor * source[i]


@stage
def start_unwrapping(turns: Array, period: np.float32, centre: np.float32, position: Array) -> None:
    for i in range(len(position)):
        position[i] = period * (turns[i] + np.rint(centre / period - turns[i]))


@stage
def unwrap(turns: Array, period: np.float32, limit: np.float32, position: Array, status: Array) -> None:
    frequency = f32(1) / period
    for i in range(len(position)):
        gap = position[i] * frequency - turns[i]
        order = np.rint(gap)
        status[i] = _INCONSISTENT if (abs(gap - order) > limit) & (status[i] == 0) else status[i]
        position[i] = period * (turns[i] + order)


@stage
def judge_leaving_cell(turns: Array, period: np.float32, coarse: Array, position: Array, status: Array) -> None:
    """A position from the edges of the `coarse` Gray level may count a period just outside the pixel's own cell.

    Further outside, the edge was more likely a silhouette than a stripe's.
    """
    cells_a_px, origin = f32(1 << coarse[0].bits) / coarse[0].period, coarse[0].origin_turns * coarse[0].period
    for i in range(len(position)):
        counted = period * (turns[i] + np.rint(position[i] / period - turns[i]))
        leaves = np.rint((counted - origin) * cells_a_px) != np.rint((position[i] - origin) * cells_a_px)
        far = abs(counted - position[i]) > _LEAVING_TURNS * period
        status[i] = _INCONSISTENT if leaves & far & (status[i] == 0) else status[i]


@stage
def any_weak(variance: Array, status: Array, safe_variance: np.float32) -> bool:
    found = False
    for i in range(len(status)):
        found |= (variance[i] > safe_variance) & (status[i] == 0)
    return found


@stage
def _add_neighbours(
    own: tuple[Array, ...], beside: tuple[Array, ...], frequency: np.float32, pull: Array, count: Array
) -> None:
    """Each tuple is the coarse position, the fine turns, the variance and the status."""
    for i in range(len(pull)):
        step = beside[1][i] - own[1][i]
        step -= np.rint(step)
        apart = (beside[0][i] - own[0][i]) * frequency - step
        weight = own[2][i] / beside[2][i] if own[2][i] < beside[2][i] else f32(1)
        same_surface = (beside[3][i] == 0) & (abs(step) < _POOL_STEP_TURNS) & (abs(apart) < _POOL_APART_TURNS)
        pull[i] += weight * apart if same_surface else f32(0)
        count[i] += weight if same_surface else f32(0)


@stage
def pool_weak(turns: Array, variance: Array, level: Array, scratch: Array, position: Array, status: Array) -> None:
    """Where a pixel is too noisy to count the next level's periods alone, its neighbours along the row help.

    Only the count is shared: the coordinate that comes of it is the pixel's own.
    """
    period, safe_variance, width = level[0].period, level[0].safe_variance, len(position)
    pull, count = scratch[WEIGHT_A], scratch[WEIGHT_B]
    for i in range(width):
        pull[i], count[i] = 0, 1
    for offset in range(-POOL_REACH, POOL_REACH + 1):
        a, b = max(0, -offset), width - max(0, offset)
        if offset and a < b:
            c, d = a + offset, b + offset
            own = (position[a:b], turns[a:b], variance[a:b], status[a:b])
            beside = (position[c:d], turns[c:d], variance[c:d], status[c:d])
            _add_neighbours(own, beside, f32(1) / period, pull[a:b], count[a:b])
    for i in range(width):
        weak = (variance[i] > safe_variance) & (status[i] == 0)
        position[i] += period * pull[i] / count[i] if weak else f32(0)
        status[i] = _SHADOWED if weak & (variance[i] > safe_variance * count[i] * f32(POOL_WORTH)) else status[i]


@stage
def fuse(turns: Array, variance: Array, period: np.float32, position: Array, fused: Array, status: Array) -> None:
    """Average in one more period, by inverse variance."""
    frequency = f32(1) / period
    for i in range(len(position)):
        gap = turns[i] - position[i] * frequency
        gap -= np.rint(gap)
        share = fused[i] / (fused[i] + variance[i])
        status[i] = _INCONSISTENT if (abs(gap) > f32(0.25)) & (status[i] == 0) else status[i]
        position[i] += share * gap * period
        fused[i] = share * variance[i]


@stage
def finish(variance: Array, settings: Array, position: Array, sigma: Array, status: Array) -> None:
    centre, half = (settings[0].extent - f32(1)) * f32(0.5), settings[0].extent * f32(0.5)
    reach, repeat = half + settings[0].range_margin, settings[0].repeat
    frequency = f32(1) / repeat if repeat else f32(0)
    low, high = centre - half, centre + half
    for i in range(len(position)):
        x = position[i] - repeat * np.rint((position[i] - centre) * frequency)
        verdict = status[i] if (status[i] != 0) | (abs(x - centre) <= reach) else _OUT_OF_RANGE
        x = low if x < low else x
        position[i] = _NAN if verdict else (high if x > high else x)
        sigma[i] = np.sqrt(variance[i])
        status[i] = verdict
