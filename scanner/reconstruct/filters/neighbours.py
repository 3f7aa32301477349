"""Judges each pixel by those beside it: flying pixels, links between neighbours, and the bias at albedo edges."""

from typing import NamedTuple

import numpy as np

from scanner.reconstruct.decoding.coordinate import Coordinate
from scanner.reconstruct.decoding.reading import Reading
from scanner.reconstruct.filters.blur import camera_blur_px2
from scanner.simd import (
    Image,
    Span,
    Value,
    columns,
    lanes_of,
    maximum,
    next_iteration,
    sqrt,
    total,
    when,
    where,
)

REACH = 2  # rows and columns of neighbours that a pixel is judged by
FLYING, APART_LEFT, APART_UP = 1, 2, 4  # the bits of the flags
# Neighbours are on one surface up to this many times the usual step, and sigmas.
_STEEPEST_STEPS, _STEEPEST_SIGMAS = 4.0, 6.0
# They are in line with each other up to this change of it.
_SHARPEST_STEPS, _SHARPEST_SIGMAS = 0.5, 8.0
_OUTSHONE = 1.4  # a neighbour's amplitude over the pixel's own
_OUTSHONE_SIGMAS = 3.0  # and on top of that for noise: the amplitude's relative error is the phase's in radians


class Scales(NamedTuple):
    step_px: float  # how far the position moves from one pixel to the next, on a surface that faces the rig
    rad_per_px: float  # of the finest fringes; 0 for stripes
    blur_px2: float | None  # the camera's, if sigma is to be widened at albedo edges


def scales_of(reading: Reading, axis_index: int, step_px: float, flag_albedo_edges: bool) -> Scales:
    finest = reading.plans[axis_index].chain[-1]
    blur_px2 = camera_blur_px2(reading, axis_index, step_px) if flag_albedo_edges else None
    return Scales(step_px, 0.0 if finest.gray else 2 * np.pi / finest.period_px, blur_px2)


class Judged(NamedTuple):
    flags: Image
    widening: Image  # the factor on sigma; NaN for a flying pixel


class _Line(NamedTuple):
    """Five pixels along a row or down a column, with the one that is judged in the middle."""

    row: Value
    x: Span
    down: int
    right: int

    def of(self, image: Image, place: int) -> Value:
        if place * self.down == 1:  # Gray code's mean and amplitude are whole images, and this row is new to the cache
            return image.fetching(self.row + 1, self.x)  # type: ignore[no-any-return]
        return image[self.row + place * self.down][self.x + place * self.right]  # type: ignore[no-any-return]

    def step(self, image: Image, to_place: int) -> Value:
        return self.of(image, to_place) - self.of(image, to_place - 1)


def judge_neighbours(row: Value, seen: Coordinate, scales: Scales, remove_flying: bool, out: Judged) -> None:
    step_px, blur_px2 = scales.step_px, scales.blur_px2
    for x in columns(out.flags.width, lanes_of(np.float32)):
        missing = ~seen.position_px[row][x].is_number
        out.flags[row][x] = 0
        with when(missing.all()):
            next_iteration()
        along, across, sigma_px = _Line(row, x, 0, 1), _Line(row, x, 1, 0), seen.sigma_px[row][x]
        left, right, up, down = (line.step(seen.position_px, place) for line in (along, across) for place in (0, 1))
        bend_px = _SHARPEST_STEPS * step_px + _SHARPEST_SIGMAS * sigma_px
        jump_px = _STEEPEST_STEPS * step_px + _STEEPEST_SIGMAS * sigma_px
        outshone = (_OUTSHONE + _OUTSHONE_SIGMAS * scales.rad_per_px * sigma_px) * seen.amplitude[row][x]
        out.widening[row][x] = _widening(seen, (along, across), (left + right, up + down), blur_px2)

        # Most pixels lie midway between neighbours that are no brighter, and need no closer look.
        straight = abs(left - right) < bend_px, abs(up - down) < bend_px
        brightest = maximum(*(line.of(seen.amplitude, side) for line in (along, across) for side in (-1, 1)))
        with when(
            (straight[0] & straight[1] & (maximum(abs(left), abs(up)) < jump_px) & (brightest <= outshone)).all()
        ):
            next_iteration()
        rises = (
            where(straight[0], left + right, 2 * _gentler(left, right)),
            where(straight[1], up + down, 2 * _gentler(up, down)),
        )
        widening = _widening(seen, (along, across), rises, blur_px2)
        flags = where(abs(left) < jump_px, 0, APART_LEFT) | where(abs(up) < jump_px, 0, APART_UP)
        if remove_flying:
            stays = _supported(along, seen, bend_px, jump_px, outshone) & _supported(
                across, seen, bend_px, jump_px, outshone
            )
            flags, widening = flags | where(stays, 0, FLYING), where(stays, widening, np.nan)
        out.flags[row][x], out.widening[row][x] = flags.to(np.uint8), widening


def _gentler(before: Value, after: Value) -> Value:
    """The surface's own slope, where the other step crosses an edge or a hole."""
    return where((abs(before) < abs(after)) | ~after.is_number, before, after)


def _widening(
    seen: Coordinate, lines: tuple[_Line, _Line], rises_px: tuple[Value, Value], blur_px2: float | None
) -> Value | float:
    """The factor on sigma for the bias that blur.py describes. `rises_px` are over two pixels."""
    if blur_px2 is None:
        return 1.0
    lean = total(
        (line.of(seen.mean, 1) - line.of(seen.mean, -1)) * rise for line, rise in zip(lines, rises_px, strict=True)
    )
    bias_sigmas = lean * (blur_px2 / 4) / (lines[0].of(seen.mean, 0) * lines[0].of(seen.sigma_px, 0))
    return sqrt(maximum(1 + bias_sigmas * bias_sigmas, 1))


def _supported(line: _Line, seen: Coordinate, bend_px: Value, jump_px: Value, outshone: Value) -> Value:
    """Whether the middle pixel is one of three in line.

    Where a surface ends, a pixel much dimmer than both its inner neighbours is mostly off that surface. One alone
    may differ by its texture or its colour filter.
    """
    far_before, before, after, far_after = (line.step(seen.position_px, place) for place in (-1, 0, 1, 2))

    def in_line(step: Value, next_step: Value) -> Value:
        return (abs(step - next_step) < bend_px) & (abs(step) < jump_px)

    def dimmer_than(side: int) -> Value:
        return (line.of(seen.amplitude, side) > outshone) & (line.of(seen.amplitude, 2 * side) > outshone)

    ends, begins = in_line(before, far_before), in_line(after, far_after)
    return (ends | in_line(before, after) | begins) & (begins | ~dimmer_than(-1)) & (ends | ~dimmer_than(1))
