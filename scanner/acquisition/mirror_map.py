"""What a decoded view of any surface says about the projector's picture: which way up, and in one piece?"""

import numpy as np

from scanner.arrays import Array

_SPAN_PX = 16  # of the projector: well beyond its blur, and short enough for a surface to be flat
_CLEAR_PX = 4  # from the seam, where blur mixes the two halves
_FEWEST_PAIRS = 30


def gradients(projector: Array) -> Array | None:
    """(2, 2): the usual change of projector x and y (rows) for a step right and a step down (columns)."""
    steps = [np.diff(projector, axis=axis).reshape(-1, 2) for axis in (1, 0)]
    steps = [step[np.isfinite(step).all(axis=1)] for step in steps]
    if min(map(len, steps)) < _FEWEST_PAIRS:
        return None
    return np.stack([np.median(step, axis=0) for step in steps], axis=1)


def turn_deg(gradient: Array) -> int:
    """The nearest quarter turn, clockwise, of the picture's x axis as the camera sees it."""
    return round(float(np.degrees(np.arctan2(gradient[0, 1], gradient[0, 0]))) / 90) % 4 * 90


def seam_jump_px(projector_x: Array, gradient: Array, width: int) -> float | None:
    """Columns lost (+) or doubled (-) where two controllers' halves meet. None if they do not meet there.

    A step of a few camera pixels covers as many columns across the seam as it does on either side.
    """
    across = projector_x if abs(gradient[0, 0]) >= abs(gradient[0, 1]) else projector_x.T
    reach = max(1, round(_SPAN_PX / np.abs(gradient[0]).max()))
    from_seam = across - (width - 1) / 2
    spans = np.abs(from_seam[:, reach:] - from_seam[:, :-reach])
    start, end = from_seam[:, :-reach], from_seam[:, reach:]
    crosses = (start * end < 0) & (np.minimum(np.abs(start), np.abs(end)) > _CLEAR_PX)
    crosses &= spans < width / 4
    gap = reach + 1
    rows, columns = np.nonzero(crosses[:, gap:-gap])
    jumps = spans[rows, columns + gap] - (spans[rows, columns] + spans[rows, columns + 2 * gap]) / 2
    jumps = jumps[np.isfinite(jumps)]
    return float(np.median(jumps)) if len(jumps) >= _FEWEST_PAIRS else None
