"""The points of a further camera that the first does not have: hidden from it, outside its picture, or dazzling it."""

import numpy as np

from scanner.cloud import Status
from scanner.reconstruct.cameras.cross_check import CONTRADICTED, Baseline, Landing, Surface
from scanner.simd import Fixed, Image, Span, Value, Variable, columns, count, lanes_of, next_iteration, when, where
from scanner.simd.flow import MOST_LANES, set_bits

HAD, UNSEEN, DAZZLING = range(3)
_HIDDEN_PX, _HIDDEN_SIGMAS = 3.0, 6.0  # how far behind the first camera's surface a point must lie to be another


def mark_unseen(
    row: Value,
    other: Surface,
    there: Landing,
    first: Surface,
    judged: tuple[Image, Image],
    baseline: Baseline,
    marks: Image,
) -> None:
    """`judged` is the first camera's status and its verdicts from the cross-check, flattened."""
    eye = first.eye
    for x in columns(marks.width, lanes_of(np.float32), interleave=2):
        w = other.inverse_depth.inner[row][x]
        pixel, there_w = (there.column[row][x], there.row[row][x]), there.inverse_depth[row][x]
        inside = eye.sees(*pixel)
        marks[row][x] = w.is_number.to(np.uint8)
        with when(~inside.any()):
            next_iteration()
        allowed = _HIDDEN_PX / eye.fx + baseline.slack + _HIDDEN_SIGMAS * other.sigma_mm[x + row * other.eye.width] * w
        unseen = w.is_number & ~(first.inverse_depth.nearest(*pixel) <= there_w + allowed * there_w)
        marks[row][x] = unseen.to(np.uint8)
        with when((unseen & inside).any()):
            status, verdict = (image[eye.nearest(*pixel)] for image in judged)
            mark = where(verdict == CONTRADICTED, HAD, where(status == Status.SATURATED, DAZZLING, UNSEEN))
            marks[row][x] = where(unseen & inside, mark, unseen.to(np.int32)).to(np.uint8)


def pack_unseen(
    row: Value,
    marks: Image,
    own_from_other: tuple[tuple[float, ...], ...],
    starts: Image,
    channels: Fixed[int],
    sources: tuple[Image, ...],
    out: tuple[Image, ...],
) -> None:
    """From images of xyz, sigma and colour, each (H, W * channels), to flat lists, from the row's place in `starts` on.

    `marks` is padded to whole words.
    """
    place = Variable(starts[row])

    def append(column: Value, lanes: int) -> None:
        xyz = sources[0][row]
        if lanes == 1:
            x, y, z = (xyz[3 * column + axis] for axis in range(3))
        else:
            x, y, z = (xyz[Span(3 * column, 3 * lanes)].shuffled(range(axis, 3 * lanes, 3)) for axis in range(3))
        out[0].store(Span(place.value, lanes), *(a * x + b * y + c * z + d for a, b, c, d in own_from_other))
        for source, packed, width in zip(sources[1:], out[1:], (1, channels.value), strict=True):
            packed[Span(width * place.value, width * lanes)] = source[row][Span(width * column, width * lanes)]
        for source, width in zip(sources, (3, 1, channels.value), strict=True):
            source[row + 1].prefetch(width * column)
        place.value = place.value + lanes

    for first in count(0, marks.width, MOST_LANES):
        word, lanes = (marks[row][Span(first, MOST_LANES)] == UNSEEN).packed(), lanes_of(np.float32)
        with when(~word == 0):  # most lie in wide regions
            for column in count(first, first + MOST_LANES, lanes):
                append(column, lanes)
        for bit in set_bits(where(~word == 0, 0, word)):
            append(first + bit, 1)
