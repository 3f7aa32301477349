"""Finds a point in another camera's image, and reads that image between its pixels."""

from typing import NamedTuple

import numpy as np

from scanner.arrays import Array
from scanner.geometry.lens import Lens
from scanner.reconstruct.buffers import BORDER_PX, Buffers
from scanner.reconstruct.triangulation.rays import Distortion
from scanner.simd import Image, Value, clip, maximum, minimum, where

_UNBOUNDED = 1e30


class Bordered(NamedTuple):
    """A float image that may be read a little beyond its edges."""

    inner: Image  # (H, W)
    flat: Image  # all of it
    pitch: int
    height: int

    @staticmethod
    def new(shape: tuple[int, ...], buffers: Buffers) -> "Bordered":
        inner, whole = buffers.bordered(shape)
        return Bordered(inner, whole.reshape(-1), whole.shape[1], shape[0])

    def nearest(self, column: Value, row: Value) -> Value:
        column, row = clip(column, -2, self.inner.width + 1), clip(row, -2, self.height + 1)
        left, top = ((own + (BORDER_PX + 0.5)).to(np.int32) for own in (column, row))
        self.flat.prefetch(top * self.pitch + left + 2 * self.pitch)
        return self.flat[top * self.pitch + left]  # type: ignore[no-any-return]

    def between(self, column: Value, row: Value) -> "Sample":
        column = clip(column, -2, self.inner.width + 1) + BORDER_PX
        row = clip(row, -2, self.height + 1) + BORDER_PX
        left, top = column.to(np.int32), row.to(np.int32)
        right_share, down_share, first = column - left.to(np.float32), row - top.to(np.float32), top * self.pitch + left
        self.flat.prefetch(first + 3 * self.pitch)
        (a, b), (c, d) = self.flat.pairs(first), self.flat.pairs(first, self.pitch)
        upper, lower = a + right_share * (b - a), c + right_share * (d - c)
        gains = (1 - 2 * (share - share * share) for share in (right_share, down_share))
        return Sample(
            upper + down_share * (lower - upper), maximum(a, b, c, d) - minimum(a, b, c, d), next(gains) * next(gains)
        )


class Sample(NamedTuple):
    """A bilinear interpolation. It is NaN if any of its four pixels is."""

    value: Value
    spread: Value  # of the four
    variance_gain: Value  # its variance over one pixel's


class Eye(NamedTuple):
    """A camera's lens and size, as the kernels read them."""

    fx: float
    fy: float
    cx: float
    cy: float
    distortion: Distortion
    fold_radius2: float
    width: int
    height: int

    @staticmethod
    def of(lens: Lens, shape: tuple[int, ...]) -> "Eye":
        k1, k2, p1, p2, k3 = map(float, lens.distortion)
        fx, fy, cx, cy = map(float, (lens.fx, lens.fy, lens.cx, lens.cy))
        return Eye(
            fx, fy, cx, cy, Distortion(k1, k2, k3, p1, p2), min(lens.fold_radius**2, _UNBOUNDED), shape[1], shape[0]
        )

    def pixel(self, x: Value, y: Value) -> tuple[Value, Value]:
        """The column and row of a point at unit depth."""
        lens, r2 = self.distortion, x * x + y * y
        scale = where(r2 < self.fold_radius2, 1 + 2 * lens.p1 * y + 2 * lens.p2 * x + r2 * lens.radial(r2), np.nan)
        return self.fx * (x * scale + lens.p2 * r2) + self.cx, self.fy * (y * scale + lens.p1 * r2) + self.cy

    def sees(self, column: Value, row: Value) -> Value:
        return (column > -0.5) & (column + 0.5 < self.width) & (row > -0.5) & (row + 0.5 < self.height)

    def nearest(self, column: Value, row: Value) -> Value:
        """The index of the nearest pixel in a flattened image."""
        column, row = clip(column + 0.5, 0, self.width - 1), clip(row + 0.5, 0, self.height - 1)
        return row.to(np.int32) * self.width + column.to(np.int32)


def as_rows(matrix: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, np.asarray(matrix, dtype=float).tolist()))


def applied(row: tuple[float, ...], x: Value, y: Value) -> Value:
    """One row of a matrix times (x, y, 1)."""
    return row[0] * x + (row[1] * y + row[2])


def interpolated(image: Array, pixels: Array) -> Array:
    """`Bordered.between` in NumPy, for a few pixels (n, 2). Beyond the image it is NaN."""
    inside = np.asarray(((pixels >= 0) & (pixels < np.subtract(image.shape[::-1], 1))).all(axis=-1))
    (left, top), (across, down) = (part.T for part in np.divmod(np.where(inside[:, np.newaxis], pixels, 0), 1))
    left, top = left.astype(np.int64), top.astype(np.int64)
    upper, lower = (image[row, left] * (1 - across) + image[row, left + 1] * across for row in (top, top + 1))
    return np.where(inside, upper * (1 - down) + lower * down, np.nan)
