"""Names the likely cause when frames do not fit their description.

Cheap signs, from the survey, the verdicts and a few decoded lines, start a closer look at sampled patches.
"""

from dataclasses import dataclass

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Status
from scanner.reconstruct.axis_decoder import edge_levels
from scanner.reconstruct.misdescription import find_misdescription
from scanner.reconstruct.order_jumps import jumps_at_code_edges
from scanner.reconstruct.reading import Reading
from scanner.reconstruct.unsteadiness import find_unsteadiness

_SUSPECT_MISFIT = 4.0
_SUSPECT_SHARE = 0.02
# Where one period counts another's fringes, a narrow band of refused pixels borders a wide one of wrong orders.
# So there the suspect share is already alarming.
_ALARMING_SHARE = 0.15
_STRAY_SHARE = 0.08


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
    strays = counts[Status.OUT_OF_RANGE] > _STRAY_SHARE * lit + 10
    if (
        not (misfits or displaced or strays)
        and counts[Status.INCONSISTENT] + counts[Status.FLYING] <= _SUSPECT_SHARE * lit
    ):
        return Diagnosis()
    cause, bad_share = find_misdescription(reading)
    if displaced and not cause:
        cause = "the Gray frames are in the wrong order, or one is repeated. Check their names and capture.toml."
    if cause:
        return Diagnosis((f"The frames do not fit their description, so no points are given: {cause}",), True)
    unsteady = find_unsteadiness(reading) if misfits else None
    if unsteady:
        return Diagnosis((unsteady,))
    if strays:
        message = (
            f"{counts[Status.OUT_OF_RANGE] / lit:.0%} of the lit pixels fall outside the projector's image, so the "
            "others may be wrong too. Check the periods, cells and projector size in capture.toml, and the rig."
        )
        return Diagnosis((message,))
    counts_by_phase = any(not any(level.gray for level in plan.chain) for plan in reading.plans)
    disagree = counts[Status.INCONSISTENT] > _SUSPECT_SHARE * lit
    if not disagree and any(map(edge_levels, reading.plans)):
        return Diagnosis()  # small patches show too few edges to be judged alone
    if counts_by_phase and counts[Status.INCONSISTENT] > _ALARMING_SHARE * lit + 10:
        # Under wrong periods, no pixel may count as well lit.
        bad_share = max(bad_share, counts[Status.INCONSISTENT] / lit)
    if bad_share > (_SUSPECT_SHARE if counts_by_phase and disagree else _ALARMING_SHARE):
        message = (
            f"The frames disagree at {bad_share:.0%} of the well-lit pixels, so other points may be wrong too. "
            "If light reflects between surfaces, use the concave preset. Otherwise check that the part stood "
            "still, and that capture.toml gives the frames' true order and periods."
        )
        return Diagnosis((message,))
    return Diagnosis()
