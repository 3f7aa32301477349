"""Fuses the passes of an HDR capture into one."""

import numpy as np

from scanner.arrays import Array
from scanner.compiled import kernel, stage
from scanner.patterns.sequence import SHOWN_KINDS, Sequence, frames_of
from scanner.reconstruct.survey import Survey

f32 = np.float32


def fuse_exposures(frames: Array, top: int, sequence: Sequence, survey: Survey, fused: Array, noise: Array) -> None:
    """Fill `fused` (patterns, rows, W) and its variance `noise` (rows, W) from the rows at `top`.

    Each pixel is the inverse-variance mean of its unsaturated exposures, scaled to the longest. Where all are
    saturated it is the shortest, and its variance is negative.
    """
    indices = np.array(frames_of(sequence, "phase") or frames_of(sequence, *SHOWN_KINDS))
    relative = np.array(sequence.exposures_ms, dtype=np.float32) / f32(max(sequence.exposures_ms))
    model, clipping = survey.noise, survey.clipping
    values = np.array([model.dark_variance, model.gain, model.least_variance, clipping.level], dtype=np.float32)
    scratch = np.empty((len(relative) + 3, frames.shape[2]), dtype=np.float32)
    _fuse_rows(frames, top, indices, relative, int(relative.argmin()), values, scratch, fused, noise)


@stage
def _weigh(mean: Array, peak: Array, exposure: np.float32, values: Array, weight: Array, total: Array) -> None:
    dark, gain, least, clip_level = values[0], values[1], values[2], values[3]
    for i in range(len(weight)):
        weight[i] = exposure / max(dark + gain * mean[i], least) if peak[i] < clip_level else f32(0)
        total[i] += weight[i] * exposure


@kernel
def _fuse_rows(
    frames: Array,
    top: int,
    judged: Array,
    exposures: Array,
    shortest: int,
    values: Array,
    scratch: Array,
    fused: Array,
    noise: Array,
) -> None:
    patterns, width = len(fused), frames.shape[2]
    mean, peak, total = scratch[-1], scratch[-2], scratch[-3]
    for out in range(len(noise)):
        for i in range(width):
            total[i] = 0
        for exposure in range(len(exposures)):
            for i in range(width):
                mean[i] = peak[i] = 0
            for pattern in judged:
                source = frames[exposure * patterns + pattern, top + out]
                for i in range(width):
                    mean[i] += f32(source[i]) * f32(1 / len(judged))
                    peak[i] = max(peak[i], f32(source[i]))
            _weigh(mean, peak, exposures[exposure], values, scratch[exposure], total)
        variance = noise[out]
        for i in range(width):
            variance[i] = f32(1) / total[i] if total[i] > 0 else f32(-1)
        for exposure in range(len(exposures)):
            weight = scratch[exposure]
            fallback = f32(1) / exposures[exposure] if exposure == shortest else f32(0)
            for i in range(width):
                weight[i] = weight[i] * variance[i] if variance[i] > 0 else fallback
            for pattern in range(patterns):
                source, target = frames[exposure * patterns + pattern, top + out], fused[pattern, out]
                for i in range(width):
                    target[i] = (target[i] if exposure else f32(0)) + weight[i] * f32(source[i])
