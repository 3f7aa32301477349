"""Finds Gray frames out of order. Each pixel then agrees with itself, but whole stripes are displaced."""

import numpy as np

from scanner.arrays import Array
from scanner.reconstruct.plan import AxisPlan

_WIDEST_GAP_PX = 3
_LEAST_EACH_WAY = 3


def jumps_at_code_edges(plan: AxisPlan, lines: Array) -> bool:
    """Whether `lines` (n, length) of positions jump by whole periods, both ways, just where the code changes.

    A real depth edge has no reason to do any of the three.
    """
    code = next((level.gray for level in plan.chain if level.gray), None)
    period_px = plan.chain[-1].period_px
    if code is None or plan.chain[-1].gray:
        return False
    at = np.flatnonzero(lines == lines)
    positions = lines.ravel()[at]
    steps = np.diff(positions)
    jump = np.flatnonzero(np.abs(steps[1:]) > period_px / 2) + 1
    if len(jump) < 2 * _LEAST_EACH_WAY:
        return False
    gap = at[jump + 1] - at[jump]
    near = (gap <= _WIDEST_GAP_PX) & (at[jump] // lines.shape[1] == at[jump + 1] // lines.shape[1])
    jump, gap = jump[near], gap[near]
    advance = steps[jump - 1] * gap
    turns = (steps[jump] - advance) / period_px
    cells = (positions[jump] + advance / 2 + 0.5 + code.offset) / code.cell
    suspect = (np.abs(turns - np.rint(turns)) < 0.04) & (np.abs(turns) > 0.5) & (np.abs(advance) < period_px)
    suspect &= np.abs(cells - np.rint(cells)) * code.cell < np.abs(advance) / 2 + 1
    each_way = min(np.count_nonzero(suspect & (turns > 0)), np.count_nonzero(suspect & (turns < 0)))
    return bool(each_way >= _LEAST_EACH_WAY and suspect.mean() > 0.3)
