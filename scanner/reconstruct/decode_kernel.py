"""The kernel that turns rows of frames into one projector coordinate.

axis_decoder.py lays out its tables, and tests/support/twin.py is the arithmetic of the `standard` preset in
plain NumPy.
"""

import numpy as np

from scanner.arrays import Array
from scanner.compiled import kernel
from scanner.reconstruct.stages.fringes import (
    add_fringes,
    judge_fringes,
    judge_reflection,
    phase_turns_while_fetching,
    remove_ripple,
)
from scanner.reconstruct.stages.gray import read_gray, take_edges
from scanner.reconstruct.stages.rows import AMPLITUDE, GROUP, MEAN, PEAK, ROWS_A_FIT, SHARED_ROWS, TURNS, eight_rows
from scanner.reconstruct.stages.unwrapping import (
    any_weak,
    finish,
    fuse,
    judge_leaving_cell,
    pool_weak,
    scale_into,
    start_unwrapping,
    unwrap,
)

f32 = np.float32
BEAT, GRAY, EDGES = range(3)


@kernel
def decode_rows(
    frames: Array,
    top: int,
    noise_image: Array,
    edge_images: Array,
    fits: Array,
    weights: Array,
    ripples: Array,
    levels: Array,
    beats: Array,
    settings: Array,
    scratch: Array,
    maps: Array,
    count: int,
    status_rows: Array,
) -> None:
    """Decode `count` rows, from `top` on, into maps (position, sigma, mean, amplitude) and `status_rows`.

    `noise_image` holds each pixel's variance, or is empty to use the model in `settings`. `edge_images` holds
    gray_edges' result for each EDGES level.
    """
    peak, width = scratch[PEAK], frames.shape[2]
    for out in range(count):
        row, status = top + out, status_rows[out]
        position, sigma, mean, amplitude = maps[0, out], maps[1, out], maps[2, out], maps[3, out]
        for i in range(len(status)):
            status[i] = 0
        for image in range(len(edge_images)):
            take_edges(edge_images[image], row, mean, amplitude, status)

        for index in range(len(fits)):
            fit, own = fits[index], SHARED_ROWS + ROWS_A_FIT * index
            cos, sin, turns, variance = scratch[own], scratch[own + 1], scratch[own + 2], scratch[own + 3]
            own_mean = scratch[MEAN] if index else mean
            own_amplitude = scratch[AMPLITUDE] if index else amplitude
            for group in range((fit.steps + GROUP - 1) // GROUP):
                rows = eight_rows(frames, row, fit.first + GROUP * group, fit.first + fit.steps - 1, np.int64(0), width)
                add_fringes(rows, weights[index, group], group == 0, own_mean, cos, sin, peak)
            noise = noise_image[row] if len(noise_image) else peak[:0]
            phase_turns_while_fetching(cos, sin, turns, frames[fit.first + fit.steps :], row)
            judge_fringes(own_mean, cos, sin, peak, noise, fit.noise_gain, settings, own_amplitude, variance, status)
            if fit.has_ripple:
                remove_ripple(ripples[index], own_mean, own_amplitude, turns, variance)
        if settings[0].black_frame >= 0:
            judge_reflection(frames[settings[0].black_frame, row], mean, amplitude, status)

        variance = scratch[SHARED_ROWS + 3]
        for index in range(len(levels)):
            level, turns = levels[index], scratch[TURNS]
            if level.kind == GRAY:
                read_gray(frames, row, levels[index:], mean, amplitude, scratch, status)
            elif level.kind == EDGES:
                scale_into(edge_images[level.source, 0, row], f32(1) / level.period, True, turns)
                if index == len(levels) - 1:
                    variance = edge_images[level.source, 1, row]
            elif level.source >= 0:
                turns = scratch[SHARED_ROWS + ROWS_A_FIT * level.source + 2]
            else:
                for part in range(len(fits)):
                    scale_into(scratch[SHARED_ROWS + ROWS_A_FIT * part + 2], beats[index, part], part == 0, turns)
            if index:
                coarse_variance = scratch[SHARED_ROWS + ROWS_A_FIT * level.noisiest_fit + 3]
                if level.safe_variance and any_weak(coarse_variance, status, level.safe_variance):
                    pool_weak(turns, coarse_variance, levels[index:], scratch, position, status)
                if levels[index - 1].kind == EDGES and level.kind == BEAT:
                    judge_leaving_cell(turns, level.period, levels[index - 1 :], position, status)
                unwrap(turns, level.period, level.limit_turns, position, status)
            else:
                start_unwrapping(turns, level.period, (settings[0].extent - f32(1)) * f32(0.5), position)
        for index in range(1, settings[0].fused_count):
            own = SHARED_ROWS + ROWS_A_FIT * index
            fuse(scratch[own + 2], scratch[own + 3], fits[index].period, position, variance, status)
        finish(variance, settings, position, sigma, status)
