"""The compiled stages that turn rows of frames into one projector coordinate.

Each stage is a branch-free loop along a row, so that the compiler vectorises it, and hands on through a few
scratch rows that stay in the processor's cache. They share this file because numba notices a change only in the
file of the function that it cached. axis_decoder.py lays out their tables, and tests/support/twin.py is the
arithmetic of the `standard` preset in plain NumPy.
"""

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Status
from scanner.compiled import kernel
from scanner.reconstruct.memory import prefetch

f32, i32, u8 = np.float32, np.int32, np.uint8

GROUP = 8  # frames read in one sweep
_VECTOR_BYTES = 64
RIPPLE_ENTRIES = 1024
POOL_REACH = 4
POOL_WORTH = 0.7  # of a pooled pixel, since neighbours share some of their noise
_POOL_STEP_TURNS, _POOL_APART_TURNS = f32(0.4), f32(1.3)
BEAT, GRAY, EDGES = range(3)
# Scratch rows. Each fit has four more: its cos, sin, turns and variance.
_MEAN, _AMPLITUDE, _PEAK, _UPPER, _TURNS, _DOUBT, _WEIGHT_A, _WEIGHT_B, _CODE, SHARED_ROWS = range(10)
ROWS_A_FIT = 4
_LOWER = _PEAK  # free once the fringes are judged

_SHADOWED, _SATURATED = u8(Status.SHADOWED), u8(Status.SATURATED)
_INCONSISTENT, _OUT_OF_RANGE = u8(Status.INCONSISTENT), u8(Status.OUT_OF_RANGE)
_REFLECTION = u8(Status.REFLECTION)
_WEAK_SHARE = f32(0.3)  # a Gray bit under this share of the fringe amplitude is in doubt
_LEAST_DIRECT_SHARE = f32(0.08)
_NAN = f32(np.nan)
# arctan(t) / (2 pi) on [0, 1] as an odd polynomial, to 3e-7 of a turn.
_ARCTAN = tuple(
    f32(c / (2 * np.pi)) for c in (0.99997722, -0.33262276, 0.19353993, -0.11642531, 0.05264602, -0.01171859)
)


@kernel
def _eight_rows(frames: Array, row: int, first: int, last: int, start: int, stop: int) -> tuple[Array, ...]:
    """Part of one row of eight frames in turn; those beyond `last` repeat it."""
    return (
        frames[first, row, start:stop],
        frames[min(first + 1, last), row, start:stop],
        frames[min(first + 2, last), row, start:stop],
        frames[min(first + 3, last), row, start:stop],
        frames[min(first + 4, last), row, start:stop],
        frames[min(first + 5, last), row, start:stop],
        frames[min(first + 6, last), row, start:stop],
        frames[min(first + 7, last), row, start:stop],
    )


@kernel
def _add_fringes(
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


@kernel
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


@kernel
def _phase_turns_while_fetching(cos: Array, sin: Array, turns: Array, following: Array, row: int) -> None:
    """The arctangent touches no memory, so the following frames' rows are loaded meanwhile, one at a time."""
    piece = -(-len(turns) // (GROUP * _VECTOR_BYTES)) * _VECTOR_BYTES
    for k in range(GROUP):
        if k < len(following):
            prefetch(following[k, row])
        a, b = k * piece, (k + 1) * piece
        _phase_turns(cos[a:b], sin[a:b], turns[a:b])


@kernel
def _judge_fringes(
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


@kernel
def _remove_ripple(table: Array, mean: Array, amplitude: Array, turns: Array, variance_px2: Array) -> None:
    """`table` holds, for each slice of a turn, the correction at its start, its slope, and the contrast under
    which it fades."""
    for i in range(len(turns)):
        position = (turns[i] + f32(0.5)) * f32(RIPPLE_ENTRIES)
        entry = np.uint32(_between(position, f32(RIPPLE_ENTRIES - 1)))
        slope, usual = table[entry, 1], table[entry, 2] * mean[i]
        strength = amplitude[i] / usual if amplitude[i] < usual else f32(1)
        turns[i] += strength * (table[entry, 0] + slope * (position - f32(entry)) * f32(1 / RIPPLE_ENTRIES))
        variance_px2[i] *= (f32(1) + strength * slope) * (f32(1) + strength * slope)


@kernel
def _judge_reflection(black: Array, mean: Array, amplitude: Array, status: Array) -> None:
    """Fine fringes keep only direct light in their amplitude, and all the projector's light in their mean."""
    for i in range(len(status)):
        swamped = amplitude[i] < _LEAST_DIRECT_SHARE * (mean[i] - f32(black[i]))
        status[i] = _REFLECTION if swamped & (status[i] == 0) else status[i]


@kernel
def _widen_range(rows: tuple[Array, ...], fresh: bool, lowest: Array, highest: Array) -> None:
    for i in range(len(lowest)):
        low, high = (rows[0][i], rows[0][i]) if fresh else (lowest[i], highest[i])
        for k in range(GROUP):
            low, high = min(low, rows[k][i]), max(high, rows[k][i])
        lowest[i], highest[i] = low, high


@kernel
def _set_thresholds(
    mean: Array, amplitude: Array, slack: np.float32, doubt: Array, lower: Array, middle: Array, upper: Array
) -> None:
    """Turns the Gray frames' range, in `lower` and `upper`, into the band where a bit is in doubt.

    Wide stripes that swing further than the fringes do carry reflected light, which can flip a small bit.
    """
    widest, weak_share = f32(2) * slack, _WEAK_SHARE / slack
    for i in range(len(doubt)):
        low, high, own = f32(lower[i]), f32(upper[i]), mean[i]
        reflected = (high - own if high - own > own - low else own - low) - widest * amplitude[i]
        least = weak_share * amplitude[i]
        margin = doubt[i] = reflected if reflected > least else least
        lower[i] = _between(own - margin, high)
        middle[i] = _between(own, high)
        upper[i] = _between(own + margin, high)


@kernel
def _between(value: np.float32, high: np.float32) -> np.float32:
    value = value if value > 0 else f32(0)
    return value if value < high else high


@kernel
def _compare_bits(
    rows: tuple[Array, ...], count: int, lower: Array, middle: Array, upper: Array, binary: Array, weak: Array
) -> None:
    """In the frames' own type, so that a vector holds four times as many pixels as it would in floats.

    A lit Gray bit flips its own binary bit and all below it.
    """
    ones = (1 << count) - 1
    flips = (
        u8(ones),
        u8(ones >> 1),
        u8(ones >> 2),
        u8(ones >> 3),
        u8(ones >> 4),
        u8(ones >> 5),
        u8(ones >> 6),
        u8(ones >> 7),
    )
    for i in range(len(binary)):
        own_binary = own_weak = u8(0)
        for k in range(GROUP):
            value, bit = rows[k][i], u8(flips[k] ^ u8(flips[k] >> 1))
            own_binary = u8(own_binary ^ flips[k]) if value > middle[i] else own_binary
            own_weak = u8(own_weak | bit) if (value > lower[i]) & (value <= upper[i]) else own_weak
        binary[i], weak[i] = own_binary, own_weak


@kernel
def _add_bits(binary: Array, weak: Array, count: int, fresh: bool, code: Array) -> None:
    """The cell's number gathers in the low half of `code`, and which bits are in doubt in the high half."""
    place = i32(1 << count)
    for i in range(len(code)):
        new = i32(i32(binary[i]) | i32(i32(weak[i]) << 16))
        code[i] = new if fresh else i32(i32(code[i] * place) | i32(new ^ (i32(place - 1) if code[i] & 1 else i32(0))))


@kernel
def _add_paired_bit(
    a: Array, b: Array, shift: int, weight_a: Array, weight_b: Array, mean: Array, doubt: Array, code: Array
) -> None:
    flip, weak = i32((2 << shift) - 1), i32(0x10000 << shift)
    for i in range(len(code)):
        swing = weight_a[i] * (f32(a[i]) - mean[i]) + weight_b[i] * (f32(b[i]) - mean[i])
        code[i] ^= (flip if swing > 0 else i32(0)) | (weak if abs(swing) < doubt[i] else i32(0))


@kernel
def _unit_phasor(cos: Array, sin: Array, unit_cos: Array, unit_sin: Array) -> None:
    for i in range(len(cos)):
        scale = f32(1) / np.sqrt(cos[i] * cos[i] + sin[i] * sin[i])
        unit_cos[i], unit_sin[i] = cos[i] * scale, sin[i] * scale


@kernel
def _gray_turns(code: Array, level: Array, amplitude: Array, doubt: Array, turns: Array, status: Array) -> None:
    """A bit may be in doubt only if it changes at one of the two edges of the pixel's own cell."""
    last, wrap_bit = i32((1 << level[0].bits) - 1), level[0].wrap_bit
    cell_turns, origin = f32(1) / f32(last + 1), level[0].origin_turns
    for i in range(len(code)):
        cell = i32(code[i] & 0xFFFF)
        edges = i32(i32(cell & i32(-cell)) | i32(i32(cell + 1) & i32(~cell)))
        edges = i32(edges | wrap_bit) if (cell == 0) | (cell == last) else edges
        unclear = i32(i32(code[i] >> 16) & i32(~edges) & 0xFFFF) != 0
        cause = _REFLECTION if doubt[i] > f32(0.5) * amplitude[i] else _INCONSISTENT
        status[i] = cause if unclear & (status[i] == 0) else status[i]
        turns[i] = f32(cell) * cell_turns + origin


@kernel
def _read_gray(
    frames: Array, row: int, level: Array, mean: Array, amplitude: Array, scratch: Array, status: Array
) -> None:
    first, bits, frames_per_bit = level[0].source, level[0].bits, level[0].frames_per_bit
    last = first + bits * frames_per_bit - 1
    doubt, code = scratch[_DOUBT], scratch[_CODE].view(np.int32)
    width = len(code)
    lower, upper = scratch[_LOWER].view(frames.dtype)[:width], scratch[_UPPER].view(frames.dtype)[:width]
    middle = scratch[_TURNS].view(frames.dtype)[:width]
    # Whole vectors, then the last one again, overlapping: pixel by pixel, a row's end would cost as much as the rest.
    spans = ((0, width - width % _VECTOR_BYTES), (max(0, width - _VECTOR_BYTES), width))
    for group in range(first, last + 1, GROUP):
        for a, b in spans:
            _widen_range(_eight_rows(frames, row, group, last, a, b), group == first, lower[a:b], upper[a:b])
    _set_thresholds(mean, amplitude, level[0].slack, doubt, lower, middle, upper)
    if frames_per_bit == 1:
        binary, weak = scratch[_WEIGHT_A].view(np.uint8)[:width], scratch[_WEIGHT_B].view(np.uint8)[:width]
        for group in range(first, last + 1, GROUP):
            count = min(GROUP, last + 1 - group)
            for a, b in spans:
                rows = _eight_rows(frames, row, group, last, a, b)
                _compare_bits(rows, count, lower[a:b], middle[a:b], upper[a:b], binary[a:b], weak[a:b])
            _add_bits(binary, weak, count, group == first, code)
    else:
        weight_a, weight_b = scratch[_WEIGHT_A], scratch[_WEIGHT_B]
        for i in range(len(code)):
            weight_a[i], weight_b[i], code[i] = 0.5, -0.5, 0
        if level[0].carrier >= 0:
            own = SHARED_ROWS + ROWS_A_FIT * level[0].carrier
            _unit_phasor(scratch[own], scratch[own + 1], weight_a, weight_b)
        for bit in range(bits):
            shown, partner = frames[first + 2 * bit, row], frames[first + 2 * bit + 1, row]
            _add_paired_bit(shown, partner, bits - 1 - bit, weight_a, weight_b, mean, doubt, code)
    _gray_turns(code, level, amplitude, doubt, scratch[_TURNS], status)


@kernel
def _scale_into(source: Array, factor: np.float32, fresh: bool, target: Array) -> None:
    if fresh:
        for i in range(len(target)):
            target[i] = factor * source[i]
    else:
        for i in range(len(target)):
            target[i] += factor * source[i]


@kernel
def _start_unwrapping(turns: Array, period: np.float32, centre: np.float32, position: Array) -> None:
    for i in range(len(position)):
        position[i] = period * (turns[i] + np.rint(centre / period - turns[i]))


@kernel
def _unwrap(turns: Array, period: np.float32, limit: np.float32, position: Array, status: Array) -> None:
    frequency = f32(1) / period
    for i in range(len(position)):
        gap = position[i] * frequency - turns[i]
        order = np.rint(gap)
        status[i] = _INCONSISTENT if (abs(gap - order) > limit) & (status[i] == 0) else status[i]
        position[i] = period * (turns[i] + order)


@kernel
def _any_weak(variance: Array, status: Array, safe_variance: np.float32) -> bool:
    found = False
    for i in range(len(status)):
        found |= (variance[i] > safe_variance) & (status[i] == 0)
    return found


@kernel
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


@kernel
def _pool_weak(turns: Array, variance: Array, level: Array, scratch: Array, position: Array, status: Array) -> None:
    """Where a pixel is too noisy to count the next level's periods alone, its neighbours along the row help.

    Only the count is shared: the coordinate that comes of it is the pixel's own.
    """
    period, safe_variance, width = level[0].period, level[0].safe_variance, len(position)
    pull, count = scratch[_WEIGHT_A], scratch[_WEIGHT_B]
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


@kernel
def _fuse(turns: Array, variance: Array, period: np.float32, position: Array, fused: Array, status: Array) -> None:
    """Average in one more period, by inverse variance."""
    frequency = f32(1) / period
    for i in range(len(position)):
        gap = turns[i] - position[i] * frequency
        gap -= np.rint(gap)
        share = fused[i] / (fused[i] + variance[i])
        status[i] = _INCONSISTENT if (abs(gap) > f32(0.25)) & (status[i] == 0) else status[i]
        position[i] += share * gap * period
        fused[i] = share * variance[i]


@kernel
def _finish(variance: Array, settings: Array, position: Array, sigma: Array, status: Array) -> None:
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


@kernel
def _take_edges(edges: Array, row: int, mean: Array, amplitude: Array, status: Array) -> None:
    for i in range(len(status)):
        mean[i], amplitude[i] = edges[2, row, i], edges[3, row, i]
        status[i] = status[i] if status[i] else u8(edges[4, row, i])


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
    peak, width = scratch[_PEAK], frames.shape[2]
    for out in range(count):
        row, status = top + out, status_rows[out]
        position, sigma, mean, amplitude = maps[0, out], maps[1, out], maps[2, out], maps[3, out]
        for i in range(len(status)):
            status[i] = 0
        for image in range(len(edge_images)):
            _take_edges(edge_images[image], row, mean, amplitude, status)

        for index in range(len(fits)):
            fit, own = fits[index], SHARED_ROWS + ROWS_A_FIT * index
            cos, sin, turns, variance = scratch[own], scratch[own + 1], scratch[own + 2], scratch[own + 3]
            own_mean = scratch[_MEAN] if index else mean
            own_amplitude = scratch[_AMPLITUDE] if index else amplitude
            for group in range((fit.steps + GROUP - 1) // GROUP):
                rows = _eight_rows(frames, row, fit.first + GROUP * group, fit.first + fit.steps - 1, 0, width)
                _add_fringes(rows, weights[index, group], group == 0, own_mean, cos, sin, peak)
            noise = noise_image[row] if len(noise_image) else peak[:0]
            _phase_turns_while_fetching(cos, sin, turns, frames[fit.first + fit.steps :], row)
            _judge_fringes(own_mean, cos, sin, peak, noise, fit.noise_gain, settings, own_amplitude, variance, status)
            if fit.has_ripple:
                _remove_ripple(ripples[index], own_mean, own_amplitude, turns, variance)
        if settings[0].black_frame >= 0:
            _judge_reflection(frames[settings[0].black_frame, row], mean, amplitude, status)

        variance = scratch[SHARED_ROWS + 3]
        for index in range(len(levels)):
            level, turns = levels[index], scratch[_TURNS]
            if level.kind == GRAY:
                _read_gray(frames, row, levels[index:], mean, amplitude, scratch, status)
            elif level.kind == EDGES:
                _scale_into(edge_images[level.source, 0, row], f32(1) / level.period, True, turns)
                if index == len(levels) - 1:
                    variance = edge_images[level.source, 1, row]
            elif level.source >= 0:
                turns = scratch[SHARED_ROWS + ROWS_A_FIT * level.source + 2]
            else:
                for part in range(len(fits)):
                    _scale_into(scratch[SHARED_ROWS + ROWS_A_FIT * part + 2], beats[index, part], part == 0, turns)
            if index:
                coarse_variance = scratch[SHARED_ROWS + ROWS_A_FIT * level.noisiest_fit + 3]
                if level.safe_variance and _any_weak(coarse_variance, status, level.safe_variance):
                    _pool_weak(turns, coarse_variance, levels[index:], scratch, position, status)
                _unwrap(turns, level.period, level.limit_turns, position, status)
            else:
                _start_unwrapping(turns, level.period, (settings[0].extent - f32(1)) * f32(0.5), position)
        for index in range(1, settings[0].fused_count):
            own = SHARED_ROWS + ROWS_A_FIT * index
            _fuse(scratch[own + 2], scratch[own + 3], fits[index].period, position, variance, status)
        _finish(variance, settings, position, sigma, status)
