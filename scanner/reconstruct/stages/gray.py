"""From a Gray block's rows to the centre of each pixel's cell."""

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Status
from scanner.compiled import stage
from scanner.reconstruct.stages.rows import (
    CODE,
    DOUBT,
    GROUP,
    LOWER,
    ROWS_A_FIT,
    SHARED_ROWS,
    TURNS,
    UPPER,
    VECTOR_BYTES,
    WEIGHT_A,
    WEIGHT_B,
    between,
    eight_rows,
)

f32, i32, u8 = np.float32, np.int32, np.uint8
_INCONSISTENT = u8(Status.INCONSISTENT)
_REFLECTION = u8(Status.REFLECTION)
_WEAK_SHARE = f32(0.3)  # a Gray bit under this share of the fringe amplitude is in doubt


@stage
def _widen_range(rows: tuple[Array, ...], fresh: bool, lowest: Array, highest: Array) -> None:
    for i in range(len(lowest)):
        low, high = (rows[0][i], rows[0][i]) if fresh else (lowest[i], highest[i])
        for k in range(GROUP):
            low, high = min(low, rows[k][i]), max(high, rows[k][i])
        lowest[i], highest[i] = low, high


@stage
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
        lower[i] = between(own - margin, high)
        middle[i] = between(own, high)
        upper[i] = between(own + margin, high)


@stage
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


@stage
def _add_bits(binary: Array, weak: Array, count: int, fresh: bool, code: Array) -> None:
    """The cell's number gathers in the low half of `code`, and which bits are in doubt in the high half."""
    place = i32(1 << count)
    for i in range(len(code)):
        new = i32(i32(binary[i]) | i32(i32(weak[i]) << 16))
        code[i] = new if fresh else i32(i32(code[i] * place) | i32(new ^ (i32(place - 1) if code[i] & 1 else i32(0))))


@stage
def _add_paired_bit(
    a: Array, b: Array, shift: int, weight_a: Array, weight_b: Array, mean: Array, doubt: Array, code: Array
) -> None:
    flip, weak = i32((2 << shift) - 1), i32(0x10000 << shift)
    for i in range(len(code)):
        swing = weight_a[i] * (f32(a[i]) - mean[i]) + weight_b[i] * (f32(b[i]) - mean[i])
        code[i] ^= (flip if swing > 0 else i32(0)) | (weak if abs(swing) < doubt[i] else i32(0))


@stage
def _unit_phasor(cos: Array, sin: Array, unit_cos: Array, unit_sin: Array) -> None:
    for i in range(len(cos)):
        scale = f32(1) / np.sqrt(cos[i] * cos[i] + sin[i] * sin[i])
        unit_cos[i], unit_sin[i] = cos[i] * scale, sin[i] * scale


@stage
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


@stage
def read_gray(
    frames: Array, row: int, level: Array, mean: Array, amplitude: Array, scratch: Array, status: Array
) -> None:
    first, bits, frames_per_bit = level[0].source, level[0].bits, level[0].frames_per_bit
    last = first + bits * frames_per_bit - 1
    doubt, code = scratch[DOUBT], scratch[CODE].view(np.int32)
    width = len(code)
    lower, upper = scratch[LOWER].view(frames.dtype)[:width], scratch[UPPER].view(frames.dtype)[:width]
    middle = scratch[TURNS].view(frames.dtype)[:width]
    # Whole vectors, then the last one again, overlapping: pixel by pixel, a row's end would cost as much as the rest.
    spans = ((0, width - width % VECTOR_BYTES), (max(0, width - VECTOR_BYTES), width))
    for group in range(first, last + 1, GROUP):
        for a, b in spans:
            _widen_range(eight_rows(frames, row, group, last, a, b), group == first, lower[a:b], upper[a:b])
    _set_thresholds(mean, amplitude, level[0].slack, doubt, lower, middle, upper)
    if frames_per_bit == 1:
        binary, weak = scratch[WEIGHT_A].view(np.uint8)[:width], scratch[WEIGHT_B].view(np.uint8)[:width]
        for group in range(first, last + 1, GROUP):
            count = min(GROUP, last + 1 - group)
            for a, b in spans:
                rows = eight_rows(frames, row, group, last, a, b)
                _compare_bits(rows, count, lower[a:b], middle[a:b], upper[a:b], binary[a:b], weak[a:b])
            _add_bits(binary, weak, count, group == first, code)
    else:
        weight_a, weight_b = scratch[WEIGHT_A], scratch[WEIGHT_B]
        for i in range(len(code)):
            weight_a[i], weight_b[i], code[i] = 0.5, -0.5, 0
        if level[0].carrier >= 0:
            own = SHARED_ROWS + ROWS_A_FIT * level[0].carrier
            _unit_phasor(scratch[own], scratch[own + 1], weight_a, weight_b)
        for bit in range(bits):
            shown, partner = frames[first + 2 * bit, row], frames[first + 2 * bit + 1, row]
            _add_paired_bit(shown, partner, bits - 1 - bit, weight_a, weight_b, mean, doubt, code)
    _gray_turns(code, level, amplitude, doubt, scratch[TURNS], status)


@stage
def take_edges(edges: Array, row: int, mean: Array, amplitude: Array, status: Array) -> None:
    for i in range(len(status)):
        mean[i], amplitude[i] = edges[2, row, i], edges[3, row, i]
        status[i] = status[i] if status[i] else u8(edges[4, row, i])
