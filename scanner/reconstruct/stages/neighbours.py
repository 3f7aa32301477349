"""Judges each pixel by those beside it."""

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Status
from scanner.compiled import stage

f32, u8 = np.float32, np.uint8
REACH = 2  # rows and columns of neighbours that a pixel is judged by
VALID, JOINS_LEFT, JOINS_UP = 1, 2, 4  # the bits of the links image
_FLYING = u8(Status.FLYING)
_STEEPEST = f32(4.0)  # neighbours are on one surface up to this many times the usual step
_SHARPEST = f32(0.5)  # and in line with each other up to this change of it
_OUTSHONE = f32(1.4)  # a neighbour's amplitude over the pixel's own


@stage
def _in_line(step: np.float32, next_step: np.float32, bend: np.float32, jump: np.float32) -> bool:
    return bool((abs(step - next_step) < bend) & (abs(step) < jump))


@stage
def _both_over(a: np.float32, b: np.float32, level: np.float32) -> bool:
    return bool((a if a < b else b) > level)


@stage
def _supported(
    steps: tuple[np.float32, ...], dim_before: bool, dim_after: bool, bend: np.float32, jump: np.float32
) -> bool:
    """Whether a pixel is one of three in line, given the four steps between it and two neighbours each side.

    Where a surface ends, a pixel much dimmer than both its inner neighbours is mostly off that surface. One alone
    may differ by its texture or its colour filter.
    """
    before = _in_line(steps[1], steps[0], bend, jump)
    after = _in_line(steps[2], steps[3], bend, jump)
    between = _in_line(steps[1], steps[2], bend, jump)
    return bool((before | between | after) & (after | (not dim_before)) & (before | (not dim_after)))


@stage
def judge_neighbours(
    maps: Array, row: int, padded: Array, bright: Array, pixel_px: np.float32, drop: bool, status: Array, links: Array
) -> None:
    """A pixel stays if it is supported both along its row and down its column."""
    up_2, up_1, down_1, down_2 = maps[0, row - 2], maps[0, row - 1], maps[0, row + 1], maps[0, row + 2]
    sigma = maps[1, row]
    above_2, above_1, below_1, below_2 = maps[3, row - 2], maps[3, row - 1], maps[3, row + 1], maps[3, row + 2]
    keep_all = not drop
    for i in range(len(status)):
        x, outshone = padded[i + 2], _OUTSHONE * bright[i + 2]
        along = (padded[i + 1] - padded[i], x - padded[i + 1], padded[i + 3] - x, padded[i + 4] - padded[i + 3])
        down = (up_1[i] - up_2[i], x - up_1[i], down_1[i] - x, down_2[i] - down_1[i])
        bend = _SHARPEST * pixel_px + f32(8) * sigma[i]
        jump = _STEEPEST * pixel_px + f32(6) * sigma[i]
        left, up = abs(along[1]) < jump, abs(down[1]) < jump
        dim_left, dim_right = (
            _both_over(bright[i], bright[i + 1], outshone),
            _both_over(bright[i + 3], bright[i + 4], outshone),
        )
        dim_up, dim_down = _both_over(above_2[i], above_1[i], outshone), _both_over(below_1[i], below_2[i], outshone)
        stays = _supported(along, dim_left, dim_right, bend, jump) & _supported(down, dim_up, dim_down, bend, jump)
        status[i] = status[i] if stays | keep_all | (status[i] != 0) else _FLYING
        links[i] = (u8(JOINS_LEFT) if left else u8(0)) | (u8(JOINS_UP) if up else u8(0))


@stage
def _gentler(a: np.float32, b: np.float32) -> np.float32:
    """The smaller of two steps, which is the surface's own slope where the other crosses an edge or a hole."""
    return a if (abs(a) < abs(b)) | (b != b) else b


@stage
def add_edge_bias(
    positions: Array, means: Array, row: int, padded: Array, sigma: Array, blur_px2: np.float32, sigma_s: Array
) -> None:
    """Widens sigma by the bias that blur.py describes."""
    x_up, x_down = positions[row - 1], positions[row + 1]
    mean_up, mean, mean_down = means[row - 1], means[row], means[row + 1]
    for before in range(len(mean) - 2):
        i = before + 1
        x = padded[i + 2]
        along = (mean[i + 1] - mean[before]) * _gentler(x - padded[i + 1], padded[i + 3] - x)
        across = (mean_down[i] - mean_up[i]) * _gentler(x - x_up[i], x_down[i] - x)
        sigmas = (along + across) * (blur_px2 * f32(0.5)) / (mean[i] * sigma[i])
        widening = f32(1) + sigmas * sigmas
        sigma_s[i] *= np.sqrt(widening if widening > 1 else f32(1))


@stage
def mark_valid(status: Array, links: Array) -> None:
    for i in range(len(links)):
        links[i] = u8(0) if status[i] else u8(links[i] | u8(VALID))
