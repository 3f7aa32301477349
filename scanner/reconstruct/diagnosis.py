"""Names the likely cause when frames do not fit their description.

Cheap signs, from the survey, the verdicts and a few decoded lines, start a closer look at sampled patches.
"""

from dataclasses import dataclass

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Status
from scanner.reconstruct.misdescription import find_misdescription
from scanner.reconstruct.order_jumps import jumps_at_code_edges
from scanner.reconstruct.reading import Reading
from scanner.reconstruct.unsteadiness import find_unsteadiness

_SUSPECT_MISFIT = 4.0
_SUSPECT_SHARE = 0.02
_ALARMING_SHARE = 0.15


@dataclass(frozen=True)
class Diagnosis:
    warnings: tuple[str, ...] = ()
    misdescribed: bool = False  # another description fits far better, so no point can be trusted


def diagnose(reading: Reading, status: Array) -> Diagnosis:
    stride = max(1, min(status.shape) // 48)
    counts = np.bincount(status[::stride, ::stride].ravel(), minlength=len(Status))
    lit = counts.sum() - counts[Status.SHADOWED] - counts[Status.SATURATED]
    misfits = reading.survey.misfit > _SUSPECT_MISFIT
    displaced = any(
        jumps_at_code_edges(plan, lines[index])
        for index, plan in enumerate(reading.plans)
        for lines in (reading.sampled_rows, reading.sampled_columns)
    )
    if not (misfits or displaced) and counts[Status.INCONSISTENT] + counts[Status.FLYING] <= _SUSPECT_SHARE * lit:
        return Diagnosis()
    cause, bad_share = find_misdescription(reading)
    if displaced and not cause:
        cause = "the Gray frames are in the wrong order, or one is repeated. Check their names and capture.toml."
    if cause:
        return Diagnosis((f"The frames do not fit their description, so no points are given: {cause}",), True)
    unsteady = find_unsteadiness(reading) if misfits else None
    if unsteady:
        return Diagnosis((unsteady,))
    if bad_share > _ALARMING_SHARE:
        message = (
            f"The frames disagree at {bad_share:.0%} of the well-lit pixels, so other points may be wrong too. "
            "Check that the part stood still and that capture.toml lists the frames in their true order. "
            "For a shiny or hollow part, use the concave preset."
        )
        return Diagnosis((message,))
    return Diagnosis()
