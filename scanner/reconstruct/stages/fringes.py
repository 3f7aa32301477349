"""From a phase block's rows to its wrapped phase, amplitude and variance."""

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Status
from scanner.compiled import stage
from scanner.reconstruct.memory import prefetch
from scanner.reconstruct.stages.rows import GROUP, VECTOR_BYTES, between

f32, i32, u8 = np.float32, np.int32, np.uint8
RIPPLE_ENTRIES = 1024
_SHADOWED, _SATURATED = u8(Status.SHADOWED), u8(Status.SATURATED)
_REFLECTION = u8(Status.REFLECTION)
_LEAST_DIRECT_SHARE = f32(0.08)
# arctan(t) / (2 pi) on [0, 1] as an odd polynomial, to 3e-7 of a turn.
_ARCTAN = tuple(
    f32(c / (2 * np.pi)) for c in (0.99997722, -0.33262276, 0.19353993, -0.11642531, 0.05264602, -0.01171859)
)


@stage
def add_fringes(
    rows: tuple[Array, ...], weights: Array, fresh: bool, mean: Array, cos: Array, sin: Array, peak: Array
) -> None:
    a, c, s = weights[0], weights[1], weights[2]
    to_mean = (a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7])
    to_cos = (c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7])
    to_sin = (s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7])
    zero = f32(0)
    for i in range(len(mean)):
        sum_mean, sum_cos, sum_sin, highest = (zero, zero, zero, zero) if fresh else (mean[i], cos[i], sin[i], peak[i])
        for k in range(GROUP):
            value = f32(rows[k][i])
            sum_mean += to_mean[k] * value
            sum_cos += to_cos[k] * value
            sum_sin += to_sin[k] * value
            highest = value if value > highest else highest
        mean[i], cos[i], sin[i], peak[i] = sum_mean, sum_cos, sum_sin, highest


@stage
def _phase_turns(cos: Array, sin: Array, turns: Array) -> None:
    for i in range(len(turns)):
        x, y = abs(cos[i]), abs(sin[i])
        t = (y if y < x else x) / ((x if y < x else y) + f32(1e-20))
        t2 = t * t
        angle = t * (
            _ARCTAN[0] + t2 * (_ARCTAN[1] + t2 * (_ARCTAN[2] + t2 * (_ARCTAN[3] + t2 * (_ARCTAN[4] + t2 * _ARCTAN[5]))))
        )
        angle = angle if y < x else f32(0.25) - angle
        angle = f32(0.5) - angle if cos[i] < 0 else angle
        turns[i] = -angle if sin[i] < 0 else angle


@stage
def phase_turns_while_fetching(cos: Array, sin: Array, turns: Array, following: Array, row: int) -> None:
    """The arctangent touches no memory, so the following frames' rows are loaded meanwhile, one at a time."""
    piece = -(-len(turns) // (GROUP * VECTOR_BYTES)) * VECTOR_BYTES
    for k in range(GROUP):
        if k < len(following):
            prefetch(following[k, row])
        a, b = k * piece, (k + 1) * piece
        _phase_turns(cos[a:b], sin[a:b], turns[a:b])


@stage
def judge_fringes(
    mean: Array,
    cos: Array,
    sin: Array,
    peak: Array,
    noise: Array,
    gain_px2: np.float32,
    settings: Array,
    amplitude: Array,
    variance_px2: Array,
    status: Array,
) -> None:
    """An empty `noise` stands for the model in `settings`. A negative one was saturated at every exposure."""
    dark, gain, least = settings[0].dark_variance, settings[0].noise_gain, settings[0].least_variance
    modelled = len(noise) == 0
    clip_level, clip_gap, crest_limit = settings[0].clip_level, settings[0].clip_gap, settings[0].crest_limit
    min_snr2 = settings[0].min_snr * settings[0].min_snr
    for i in range(len(status)):
        power = cos[i] * cos[i] + sin[i] * sin[i]
        height, own_noise = np.sqrt(power), dark + gain * mean[i]
        own_noise = (own_noise if own_noise > least else least) if modelled else noise[i]
        # Any higher power of two counts too, in case the sample that set the level held no bright pixel.
        top = i32(i32(peak[i]) + clip_gap)
        clipped = (peak[i] >= clip_level) & (i32(top & i32(top - 1)) == 0) & (mean[i] + height > crest_limit)
        verdict = status[i] if power >= min_snr2 * own_noise else _SHADOWED
        status[i] = _SATURATED if clipped | (own_noise < 0) else verdict
        amplitude[i] = height
        variance_px2[i] = gain_px2 * own_noise / power


@stage
def remove_ripple(table: Array, mean: Array, amplitude: Array, turns: Array, variance_px2: Array) -> None:
    """`table` holds, for each slice of a turn, the correction at its start, its slope, and the contrast under
    which it fades."""
    for i in range(len(turns)):
        position = (turns[i] + f32(0.5)) * f32(RIPPLE_ENTRIES)
        entry = np.uint32(between(position, f32(RIPPLE_ENTRIES - 1)))
        slope, usual = table[entry, 1], table[entry, 2] * mean[i]
        strength = amplitude[i] / usual if amplitude[i] < usual else f32(1)
        turns[i] += strength * (table[entry, 0] + slope * (position - f32(entry)) * f32(1 / RIPPLE_ENTRIES))
        variance_px2[i] *= (f32(1) + strength * slope) * (f32(1) + strength * slope)


@stage
def judge_reflection(black: Array, mean: Array, amplitude: Array, status: Array) -> None:
    """Fine fringes keep only direct light in their amplitude, and all the projector's light in their mean."""
    for i in range(len(status)):
        swamped = amplitude[i] < _LEAST_DIRECT_SHARE * (mean[i] - f32(black[i]))
        status[i] = _REFLECTION if swamped & (status[i] == 0) else status[i]
