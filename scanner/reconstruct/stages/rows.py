"""The rows that decoding reads, and the few scratch rows through which it hands on within the processor's cache."""

import numpy as np

from scanner.arrays import Array
from scanner.compiled import stage

f32 = np.float32
GROUP = 8  # frames read in one sweep
VECTOR_BYTES = 64
# Scratch rows. Each fit has four more: its cos, sin, turns and variance.
MEAN, AMPLITUDE, PEAK, UPPER, TURNS, DOUBT, WEIGHT_A, WEIGHT_B, CODE, SHARED_ROWS = range(10)
ROWS_A_FIT = 4
LOWER = PEAK  # free once the fringes are judged


@stage
def eight_rows(frames: Array, row: int, first: int, last: int, start: int | np.int64, stop: int) -> tuple[Array, ...]:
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


@stage
def between(value: np.float32, high: np.float32) -> np.float32:
    value = value if value > 0 else f32(0)
    return value if value < high else high
