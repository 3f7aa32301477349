"""Small patches spread over the frames, from which the capture's own thresholds are worked out."""

from functools import lru_cache

import numpy as np

from scanner.arrays import Array
from scanner.compiled import kernel

_PLASTIC_NUMBER = 1.324717957244746  # its powers spread points evenly over a square, in no grid


def sample_patches(frames: Array, count: int, rows: int, columns: int, stride: int = 1) -> Array:
    """(frames, rows, count, columns) float32. Patches shrink to fit a tiny image."""
    height, width = frames.shape[1:]
    rows, columns = min(rows, -(-height // stride)), min(columns, -(-width // stride))
    corners = _corners(count, height - (rows - 1) * stride, width - (columns - 1) * stride)
    patches = np.empty((len(frames), rows, count, columns), dtype=np.float32)
    _gather(frames, corners, stride, patches)
    return patches


@lru_cache(maxsize=16)
def _corners(count: int, height: int, width: int) -> Array:
    spread = (0.5 + np.arange(count)[:, np.newaxis] / [_PLASTIC_NUMBER, _PLASTIC_NUMBER**2]) % 1
    corners = (spread * [height, width]).astype(np.int64)
    return np.asarray(corners[np.argsort(corners[:, 0], kind="stable")])


@kernel
def _gather(frames: Array, corners: Array, stride: int, patches: Array) -> None:
    for frame in range(patches.shape[0]):
        for row in range(patches.shape[1]):
            for patch in range(patches.shape[2]):
                source = frames[frame, corners[patch, 0] + row * stride][corners[patch, 1] :]
                target = patches[frame, row, patch]
                for column in range(len(target)):
                    target[column] = source[np.uint64(column * stride)]
