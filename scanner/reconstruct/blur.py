"""Estimates the camera's blur from the bias that it leaves where the surface's brightness changes.

Blur of variance v mixes neighbours by their brightness, and so moves x by v grad(ln brightness) . grad(x).
"""

import numpy as np

from scanner.arrays import Array
from scanner.compiled import kernel
from scanner.reconstruct.reading import MEAN, POSITION, SIGMA, Reading

_STRIPS, _STRIP_ROWS = 2, 9
_REACH = 3  # pixels to either side, beyond most of the blur
_USUAL_PX2, _MOST_PX2 = 0.3, 2.0
_USUAL_WEIGHT = 3000.0  # as much evidence as a few clear edges give


def camera_blur_px2(reading: Reading, axis_index: int, pixel_px: float) -> float:
    """From a few strips of the image. Where they show no edge, it is that of a usual lens."""
    height = reading.frames.shape[1]
    sums = np.array([_USUAL_PX2 * _USUAL_WEIGHT, _USUAL_WEIGHT])
    if height >= _STRIP_ROWS:
        maps, status, scratch = reading.workspace(_STRIP_ROWS)
        own = maps[axis_index]
        for strip in range(_STRIPS):
            reading.decode((height - _STRIP_ROWS) * (strip + 1) // (_STRIPS + 1), _STRIP_ROWS, maps, status, scratch)
            _add_evidence(own[POSITION], own[SIGMA], own[MEAN], pixel_px, sums)
    return float(np.clip(sums[0] / sums[1], 0, _MOST_PX2))


@kernel
def _add_evidence(x: Array, sigma: Array, mean: Array, pixel_px: float, sums: Array) -> None:
    """Regresses each middle pixel's offset from a ring of four around it on the same offset of the predictor."""
    row = len(x) // 2
    ring = ((0, -_REACH), (0, _REACH), (-_REACH, 0), (_REACH, 0))
    for i in range(_REACH + 1, x.shape[1] - _REACH - 1):
        change = abs(mean[row, i + 1] - mean[row, i - 1]) + abs(mean[row + 1, i] - mean[row - 1, i])
        if not change > 0.15 * mean[row, i]:
            continue
        slope_x = (x[row, i + _REACH] - x[row, i - _REACH]) / (2 * _REACH)
        slope_y = (x[row + _REACH, i] - x[row - _REACH, i]) / (2 * _REACH)
        offset = predicted = 0.0
        for k in range(5):
            r, c, weight = (row + ring[k][0], i + ring[k][1], -0.25) if k < 4 else (row, i, 1.0)
            lean = (mean[r, c + 1] - mean[r, c - 1]) * slope_x + (mean[r + 1, c] - mean[r - 1, c]) * slope_y
            offset, predicted = offset + weight * x[r, c], predicted + weight * lean / (2 * mean[r, c])
        if abs(offset) < pixel_px and abs(slope_x) + abs(slope_y) < 2 * pixel_px and abs(predicted) < 2 * pixel_px:
            precision = 1 / (sigma[row, i] ** 2 + (0.01 * pixel_px) ** 2)
            sums[0] += precision * offset * predicted
            sums[1] += precision * predicted * predicted
