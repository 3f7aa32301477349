"""Undoes each usual mistake on the sampled lines, to find the one that removes the evidence."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scanner.arrays import Array
from scanner.errors import InputError
from scanner.patterns.sequence import GrayBlock, Sequence
from scanner.reconstruct.diagnosis import mistakes
from scanner.reconstruct.diagnosis.evidence import LEAST_STEPS_A_LINE, MIRRORED_SHARE, Evidence, gather_evidence
from scanner.reconstruct.diagnosis.levels import Levels
from scanner.reconstruct.diagnosis.lines import Lines
from scanner.reconstruct.diagnosis.mistakes import Mistake
from scanner.reconstruct.diagnosis.residual import leftover_matrix
from scanner.reconstruct.diagnosis.trace import judged_plans

_FAR_BETTER, _WORTH_CONFIRMING = 4.0, 2.0  # times less evidence, on all the lines and on a few
_CLEAN = 0.5  # a sum of charges that no other mistake could better
_SCREENED_SAMPLES, _FEWEST_SCREENED_LINES, _MOST_CONFIRMED = 1500, 4, 3
_PERVASIVE = 4.0  # the least sum of charges that a mistake in every frame leaves
_SKEW_TURNS = 0.12
_HEADED_SHARE = 0.25  # of the strong samples
_FEW_STEPS_A_LINE, _FEW_STEPS_SHARE = 1.5, 0.25  # or that share of the projector, if it is less
_PLAIN_MISFIT, _NO_ASTRAY, _MANY_SEAMS_A_LINE = 0.1, 0.01, 3.0
_MOMENT_SAMPLES = 200
_AS_GOOD_A_FIT, _FIT_SLACK = 1.1, 0.002


def find_mistake(evidence: list[Evidence], sequence: Sequence) -> Mistake | None:
    """`evidence` is that of each axis."""
    worst = max(evidence, key=lambda one: one.total)
    lines = worst.trace.lines
    count = max(_FEWEST_SCREENED_LINES, _SCREENED_SAMPLES // len(lines.along))
    few = lines.picked(np.argsort(-worst.trouble_by_line())[:count])
    to_beat = gather_evidence(few, sequence).total
    screened: list[tuple[int, int, Mistake]] = []
    for mistake in _candidates(worst, sequence):
        after = _undone(mistake, few)
        if after and _WORTH_CONFIRMING * after.total < to_beat and (mistake.gamma or _is_credible(after, worst)):
            if after.total < _CLEAN and _removes(mistake, evidence):
                return mistake
            screened.append((round(after.total), len(screened), mistake))
    return next((mistake for *_, mistake in sorted(screened)[:_MOST_CONFIRMED] if _removes(mistake, evidence)), None)


def _undone(mistake: Mistake, lines: Lines) -> Evidence | None:
    if mistake.order is not None:
        lines = lines.showing(lines.values[mistake.order])
    elif mistake.gains is not None:
        lines = lines.showing(lines.values * mistake.gains[:, np.newaxis, np.newaxis])
    elif mistake.gamma is not None:
        levels = ((lines.values - lines.floor) / lines.swing).clip(0, 1) ** (1 / mistake.gamma)
        lines = replace(lines, values=lines.floor + lines.swing * levels, linear=True)
    try:
        return gather_evidence(lines, mistake.sequence)
    except InputError:  # that description gives no unique coordinate
        return None


def _removes(mistake: Mistake, evidence: list[Evidence]) -> bool:
    left = 0.0
    for before in evidence:
        after = _undone(mistake, before.trace.lines)
        if after is None or (np.array(after.charges) > np.maximum(1, before.charges)).any():
            return False
        if before.total < 1 and after.skew_turns > max(_SKEW_TURNS, before.skew_turns):
            return False  # it spoils an axis that was sound
        if before.backward > 0.5 and after.backward_with_the_faint > 1 - MIRRORED_SHARE:
            return False  # it only exchanges the direct light and the reflected
        left += after.total
    return _FAR_BETTER * left < sum(one.total for one in evidence)


def _is_credible(after: Evidence, before: Evidence) -> bool:
    """A description under which there is nothing to see has nothing against it either."""
    trace = after.trace
    if np.count_nonzero(after.course.heading[trace.lines.strong]) < _HEADED_SHARE * after.witnesses:
        return False
    if trace.ends_in_code:
        return after.steps_a_line > 2 * LEAST_STEPS_A_LINE
    # Levels that only disagree may do so by reflection, and then agree under a mistake by chance.
    unsound = before.misfit > _PLAIN_MISFIT or before.is_unsteady or before.backward > MIRRORED_SHARE
    if unsound or before.astray < _NO_ASTRAY:
        return after.steps_a_line > min(_FEW_STEPS_A_LINE, _FEW_STEPS_SHARE * trace.plan.extent_px / trace.step_px)
    return after.is_wide or (before.seams_a_line > _MANY_SEAMS_A_LINE and after.steps_a_line > LEAST_STEPS_A_LINE)


def _candidates(evidence: Evidence, sequence: Sequence) -> Iterator[Mistake]:
    """The likeliest first. Of the orders of the frames, only those are tried that fit the brightnesses best."""
    trace, pervasive = evidence.trace, evidence.total > _PERVASIVE
    yield from mistakes.gammas(trace)
    yield from mistakes.dim_frames(trace)
    others = list(mistakes.exchanges(trace, any_frames=pervasive or evidence.is_unsteady))
    if pervasive or evidence.skew_turns > _SKEW_TURNS or not trace.code:
        others = [*mistakes.in_fringes(sequence), *mistakes.in_codes(sequence), *mistakes.in_order(sequence), *others]
    if not others:
        return
    levels = Levels.of(trace.lines, _MOMENT_SAMPLES).values
    moments, form = np.einsum("ik,jk", levels, levels) / levels.shape[1], _leftover_form(sequence)
    orders = np.array([mistake.order or range(len(levels)) for mistake in others])
    leftovers = np.array([np.vdot(moments[np.ix_(order, order)], form) for order in orders])
    as_given = np.vdot(moments, form)
    most = _AS_GOOD_A_FIT * min(leftovers.min(), as_given) + _FIT_SLACK
    if evidence.is_unsteady and _FAR_BETTER * evidence.charges.unsteady > evidence.total:
        most = min(most, (1 - _FIT_SLACK) * as_given)  # what leaves that charge standing cannot be far better
    yield from (mistake for mistake, own in zip(others, leftovers, strict=True) if own < most)


def _leftover_form(sequence: Sequence) -> Array:
    """The quadratic form that gives the power which a sample's fringes and pairs of stripes leave over."""
    form = np.zeros((sequence.pattern_count,) * 2)
    for plan in judged_plans(sequence):
        frames, leftover = leftover_matrix(plan)
        form[np.ix_(frames, frames)] = leftover
    pairs = [
        frame
        for first, block in sequence.located_blocks()
        if isinstance(block, GrayBlock) and block.inverse
        for frame in range(first, first + block.frame_count, 2)
    ]
    sums = np.zeros((len(pairs), len(form)))
    for row, frame in zip(sums, pairs, strict=True):
        row[frame : frame + 2] = 0.5**0.5
    sums -= sums.sum(axis=0) / max(1, len(pairs))
    return form + sums.T @ sums
