"""The kernel that turns rows of projector coordinates into the cloud's images."""

import numpy as np

from scanner.arrays import Array
from scanner.compiled import kernel, stage
from scanner.reconstruct.memory import finish_streaming, prefetch, stream
from scanner.reconstruct.stages.neighbours import add_edge_bias, judge_neighbours, mark_valid
from scanner.reconstruct.stages.rays import (
    BRIGHT,
    PADDED,
    SIGMA,
    SIGMA_S,
    solve_both_axes,
    solve_one_axis,
    trace_lines,
    write_points,
)

f32, i32 = np.float32, np.int32
_NAN = f32(np.nan)


@stage
def _copy_verdicts(first: Array, last: Array, mean: Array, gain: np.float32, status: Array, texture: Array) -> None:
    for i in range(len(status)):
        status[i] = first[i] if first[i] else last[i]
    for i in range(len(texture)):
        texture[i] = min(max(i32(mean[i] * gain + f32(0.5)), i32(0)), i32(255))


@stage
def _stream_third(row_xyz: Array, xyz: Array, row: int, rows_done: int, third: np.int64) -> None:
    """The row before goes to memory in pieces between this one's stages, so that each drains as the next runs."""
    if rows_done:
        width = xyz.shape[1] // 3
        stream(row_xyz[third * width :], xyz[row - 1, third * width : (third + 1) * width])


@kernel
def make_points(
    maps: Array,
    verdicts: Array,
    lead: int,
    above: int,
    count: int,
    top: int,
    rays: Array,
    ray_step: int,
    geometry: Array,
    remove_flying: bool,
    blur_px2: np.float32,
    texture_gain: np.float32,
    scratch: Array,
    row_xyz: Array,
    xyz: Array,
    sigma: Array,
    texture: Array,
    status: Array,
    links: Array,
    misses: Array,
) -> None:
    """Write `count` rows of the whole images from `top` on. `xyz` is (H, 3 W).

    `maps` and `verdicts` come from the decoder, with `above` rows before the first one wanted. Rows of NaN stand
    for those beyond the image: at the end of `maps`, where a negative index finds them too. If `links`
    is empty, no pixel is compared with its neighbours.
    """
    positions, sigmas, means = maps[lead, 0], maps[lead, 1], maps[lead, 2]
    width = status.shape[1]
    padded, row_sigma = scratch[PADDED], scratch[SIGMA][:width]
    bright = scratch[BRIGHT]
    bright[0] = bright[1] = bright[width + 2] = bright[width + 3] = _NAN
    padded[0] = padded[1] = padded[width + 2] = padded[width + 3] = _NAN
    for out in range(count):
        row, at = top + out, above + out
        position, own_sigma, own_status = positions[at], sigmas[at], status[row]
        _copy_verdicts(verdicts[0, at], verdicts[-1, at], means[at], texture_gain, own_status, texture[row])
        _stream_third(row_xyz, xyz, row, out, np.int64(0))
        following = min(row + 1, len(status) - 1)
        prefetch(status[following])
        if len(links):
            amplitude = maps[lead, 3, at]
            for i in range(width):
                padded[i + 2], bright[i + 2] = position[i], amplitude[i]
            judge_neighbours(
                maps[lead], at, padded, bright, geometry[0].pixel_px, remove_flying, own_status, links[row]
            )
            prefetch(links[following])
        coarse = row // ray_step
        trace_lines(rays[coarse], rays[coarse + 1], f32(row % ray_step / ray_step), position, geometry, scratch)
        _stream_third(row_xyz, xyz, row, out, np.int64(1))
        prefetch(texture[following])
        if len(maps) == 1:
            solve_one_axis(position, own_sigma, geometry, scratch)
        else:
            other = maps[1 - lead]
            solve_both_axes(position, own_sigma, other[0, at], other[1, at], geometry, scratch, misses[row])
        _stream_third(row_xyz, xyz, row, out, np.int64(2))
        if blur_px2 > 0:
            add_edge_bias(positions, means, at, padded, own_sigma, blur_px2, scratch[SIGMA_S])
        write_points(geometry[0].translation[2], scratch, row_xyz, row_sigma, own_status)
        if len(links):
            mark_valid(own_status, links[row])
        stream(row_sigma, sigma[row])
    stream(row_xyz, xyz[top + count - 1])
    finish_streaming()
