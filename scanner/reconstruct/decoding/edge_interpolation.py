"""Places each pixel within its Gray cell, on the line through the two nearest stripe edges.

The search for those edges runs along a line of pixels and cannot be split. So the lanes of a vector follow eight
lines side by side, which for rows means turning each square of pixels on the way in and out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scanner.reconstruct.decoding.stripe_cells import NO_CELL, NUMBER_BITS, SHARE_BITS, WHOLE_NOISE_SHARE, WHOLE_SHARE
from scanner.simd import Image, Span, Value, Variable, clip, constant, count, maximum, minimum, rint, when, where
from scanner.simd.memory import transposed

LINES = 8
SCRATCH_PLANES = 7
_THRESHOLD_ERROR = 0.03  # of the amplitude, without inverses
_NOISE_GAINS = {True: 0.25, False: 0.6}  # of an edge's place, with and without inverses
_SHARPNESS_ERROR_PX = 0.055  # the sharper an edge, the less its two pixels say of where between them it lies
_CURVE_ERROR, _BEYOND_ERROR = 0.01, 0.2  # of a cell, for the surface's curve between the edges and beyond them
_RECROSSING_PX = 2.5  # noise can cross one edge twice within this
_INSIDE_PX = 0.002  # so that a position in float32 still tells its cell
_AHEAD = 24  # rows; down a column the processor does not foresee the next


class Code(NamedTuple):
    cell_px: float
    offset_px: float
    inverse: bool

    def edge_px(self, cell: Value) -> Value:
        """Where a cell begins: half a pixel before the centre of its first pixel."""
        return rint(cell.to(np.float32) * self.cell_px + (0.499 - self.offset_px)) - 0.5


class _Edge(NamedTuple):
    """The last edge passed. The end of an unbroken stretch of pixels counts as one whose position is NaN."""

    at: Value  # along the line, in camera pixels
    position_px: Value
    variance: Value  # of `at`
    span: Value  # from the edge before
    rise_px: Value


class _Bounds(NamedTuple):
    """Of a pixel's cell."""

    low_px: Value
    high_px: Value

    @staticmethod
    def of(code: Code, cell: Value) -> "_Bounds":
        first, width = _first_and_width(cell)
        return _Bounds(code.edge_px(first), code.edge_px(first + width))

    @property
    def variance(self) -> Value:
        return (self.high_px - self.low_px) * (self.high_px - self.low_px) * (1 / 12)


class _Sweep:
    def __init__(self, at: Value) -> None:
        self._state = [Variable(at), *(Variable(constant(np.nan, np.float32, LINES)) for _ in _Edge._fields[1:])]

    @property
    def edge(self) -> _Edge:
        return _Edge(*(part.value for part in self._state))

    def passes(self, which: Value, at: Value, position_px: Value, variance: Value) -> None:
        last = self.edge
        new = _Edge(at, position_px, variance, at - last.at, position_px - last.position_px)
        for part, value, before in zip(self._state, new, last, strict=True):
            part.value = where(which, value, before)


def interpolate_edges(
    strip: Value, code: Code, by_rows: bool, length: int, cells: Image, shares: Image, scratch: Image
) -> None:
    """Replaces the `cells` and `shares` of one strip of lines by the bits of their positions and variances, as floats.

    Both sides of those images are multiples of LINES. `scratch` is (length, SCRATCH_PLANES, LINES) float32.
    """
    lines = Span(0, LINES)

    def squares() -> Iterator[list[tuple[Value, Value, Span]]]:
        """For each vector of a square: its place along the lines, and its row and columns in the image."""
        for start in count(0, length, LINES):
            across = strip * LINES
            top, left = (across, start) if by_rows else (start, across)
            yield [(start + k, top + k, Span(left, LINES)) for k in range(LINES)]

    turned = transposed if by_rows else list
    for square in squares():
        for plane, image in enumerate((cells, shares)):
            vectors = turned([image[row][x].view(np.float32) for _, row, x in square])
            for (place, row, x), vector in zip(square, vectors, strict=True):
                scratch[place][plane][lines] = vector
                if not by_rows:
                    image[row + _AHEAD].prefetch(x)

    forward = _Sweep(constant(-0.5, np.float32, LINES))
    before = [Variable(constant(NO_CELL, np.int32, LINES)) for _ in range(2)]
    for place in count(0, length):
        own = [scratch[place][plane][lines].view(np.int32) for plane in range(2)]
        forward.passes(*_crossing(place.to(np.float32), code, before[0].value, before[1].value, *own))
        for plane, part in enumerate(forward.edge, start=2):
            scratch[place][plane][lines] = part
        before[0].value, before[1].value = own

    backward = _Sweep((length - constant(0.5, np.float32)).spread(LINES))
    for place in count(length - 1, -1, -1):
        behind = _Edge(*(scratch[place][plane][lines] for plane in range(2, SCRATCH_PLANES)))
        cell, here = scratch[place][0][lines].view(np.int32), place.to(np.float32)
        if by_rows:  # the next strip loads meanwhile
            for image in (cells, shares):
                image[(strip + 1) * LINES + place % LINES].prefetch(place)
        ahead, bounds = backward.edge, _Bounds.of(code, cell)
        rise_px = ahead.position_px - behind.position_px
        usual = ((abs(rise_px) > 0) | (cell == NO_CELL)).all()  # each lies between two different edges
        with when(usual):
            edges = behind._replace(variance=(behind.variance + ahead.variance) * 0.5, span=ahead.at - behind.at)
            placed = _on_line(here, bounds, edges._replace(rise_px=rise_px), _CURVE_ERROR)
            scratch[place][0][lines], scratch[place][1][lines] = placed
        with when(~usual):
            scratch[place][0][lines], scratch[place][1][lines] = _placed(here, bounds, behind, ahead)
        backward.passes(behind.at > here - 1, *behind[:3])

    for square in squares():
        for plane, image in enumerate((cells, shares)):
            vectors = turned([scratch[place][plane][lines] for place, _, _ in square])
            for (_, row, x), vector in zip(square, vectors, strict=True):
                image[row][x] = vector.view(np.int32)


def _first_and_width(cell: Value) -> tuple[Value, Value]:
    return cell & 2**NUMBER_BITS - 1, (cell >> NUMBER_BITS) + 1


def _crossing(
    here: Value, code: Code, cell_before: Value, shares_before: Value, cell: Value, shares: Value
) -> tuple[Value, Value, Value, Value]:
    """Whether an edge or a break lies between a pixel and the one before; and where, at which position, how surely."""
    (first_before, width_before), (first, width) = _first_and_width(cell_before), _first_and_width(cell)
    width = maximum(width, width_before)
    first_before, first = first_before & -width, first & -width
    joined = ((cell | cell_before) >= 0) & (abs(first - first_before) <= width)
    rising = first > first_before
    swing_before = (where(rising, shares_before >> SHARE_BITS, shares_before) & WHOLE_SHARE).to(np.float32)
    swing = (where(rising, shares, shares >> SHARE_BITS) & WHOLE_SHARE).to(np.float32)
    per_step, step = 1 / (swing_before + swing), (swing_before + swing) * (1 / WHOLE_SHARE)
    noise = (shares >> 2 * SHARE_BITS).to(np.float32) * (1 / WHOLE_NOISE_SHARE)
    scatter = _NOISE_GAINS[code.inverse] * noise * noise + (0 if code.inverse else _THRESHOLD_ERROR**2)
    sharpness = _SHARPNESS_ERROR_PX * step * step
    variance = scatter * per_step * per_step * WHOLE_SHARE**2 + sharpness * sharpness
    # Kept off the pixel before, so that the way back can tell by `at` which pixel an edge belongs to.
    at = here - where(joined, minimum(swing * per_step, 0.99), 0.5)
    return (
        ~joined | (first != first_before),
        at,
        where(joined, code.edge_px(maximum(first, first_before)), np.nan),
        variance,
    )


def _on_line(here: Value, cell: _Bounds, edge: _Edge, curve_error: Value | float) -> tuple[Value, Value]:
    """Position and variance, by an edge and the slope beside it."""
    slope, curve_px = edge.rise_px / edge.span, edge.rise_px * curve_error
    position_px = clip(edge.position_px + (here - edge.at) * slope, cell.low_px + _INSIDE_PX, cell.high_px - _INSIDE_PX)
    return position_px, minimum(slope * slope * edge.variance + curve_px * curve_px, cell.variance)


def _placed(here: Value, cell: _Bounds, behind: _Edge, ahead: _Edge) -> tuple[Value, Value]:
    """Position and variance in every case. With no edge near, a pixel lies at its cell's centre."""
    centre = (cell.low_px + cell.high_px) * 0.5
    from_behind, gap, rise_px = (
        behind.position_px.is_number,
        ahead.at - behind.at,
        ahead.position_px - behind.position_px,
    )
    near = _Edge(*(where(from_behind, a, b) for a, b in zip(behind, ahead, strict=True)))
    between, distance = rise_px.is_number, here - near.at
    rise_px, span = where(between, rise_px, near.rise_px), where(between, gap, near.span)
    variance, share = where(between, (behind.variance + ahead.variance) * 0.5, near.variance), distance / span
    line = near._replace(variance=variance, span=span, rise_px=rise_px)
    line_px, line_variance = _on_line(here, cell, line, _CURVE_ERROR + where(between, 0, _BEYOND_ERROR * share))
    on_line = (abs(rise_px) > 0) & (share <= 1)

    # With one edge only, the pixels on each side of it span at most a cell, and half of one is the best guess.
    lone, recrossed = near.position_px.is_number & ~rise_px.is_number, between & (gap < _RECROSSING_PX)
    reached = where(recrossed, 0, minimum((abs(distance) + 0.5) / gap, 1))
    guess_px = where(lone | recrossed, near.position_px + reached * (centre - near.position_px), centre)
    guess_variance = cell.variance * where(recrossed, 0.25, where(lone, reached * reached, 1))
    return where(on_line, line_px, guess_px), where(on_line, line_variance, guess_variance)
