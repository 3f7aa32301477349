"""Finds the frame that is black or repeats another.

Within one wide stripe a frame is rightly dark, or rightly equal to the next. So a frame is accused only if the others
show that it should have changed. Each such proof is a figure over the size that is enough.
"""

import numpy as np

from scanner.arrays import Array
from scanner.patterns.sequence import GrayBlock, PhaseBlock, frames_of
from scanner.reconstruct.diagnosis.course import code_steps
from scanner.reconstruct.diagnosis.evidence import Evidence
from scanner.reconstruct.diagnosis.levels import BLACK_LEVEL, Levels, Suspect, stripe_px, suspects
from scanner.reconstruct.diagnosis.lines import quantile
from scanner.reconstruct.diagnosis.residual import leftover_matrix
from scanner.reconstruct.diagnosis.trace import Code

_CERTAIN = 100.0
_PERIODS_CROSSED = 1.5  # on a line; a frame of fringes, or on a carrier, must change within one
_STRIPES_CROSSED, _STRIPES_HOLD = 4, 0.9  # so many pairs of its stripes are needed to hold that share of the samples
_UNEXPECTED_LEVEL, _UNEXPECTED_SHARE = 0.15, 0.03  # a fringe frame's distance from what the others predict
_UNPAIRED_LEVEL, _UNPAIRED_SHARE = 0.4, 0.01  # likewise from its inverse's complement
_BEYOND_GAMMA_LEVEL = 0.5  # a projector's gamma of 3 puts one of five steps 0.4 from that prediction
_UNSTEADY_SHARE, _ASTRAY_SHARE, _BACKWARD_SHARE, _DOUBLED_BACK_SHARE = 0.3, 0.09, 0.1, 0.05
_SEAMS_A_FRINGE, _SEAMS_A_LINE = 0.3, 0.6
_FOLD_REACH = 1.5  # cells or fringes from the missing edge
_FEWEST_FOLDS, _FOLDS_A_LINE, _FOLDS_A_SEAM, _FOLDS_A_FRINGE = 2, 0.1, 0.1, 0.015  # what edges and noise give
_BINARY_FOLDS_A_LINE = 1.5  # they are jumps, and one a line may be a real edge
_SAMPLES_A_FRINGE = 3.5
_SOME_BREAKS = 0.3  # of what is worth explaining; a fold in one corner of the picture gives few
_AS_BRIGHT = 0.6  # a mirror image is fainter
_ROOM_SHARE = 0.2  # of the brightest frame; stray light from the projector is less
_PLATEAU = (0.25, 0.85)  # quantiles of a frame's lit samples that leave out its edges
_PLATEAU_SHARE, _PLATEAU_SPREAD = 0.15, 0.02


def find_bad_frame(evidence: Evidence) -> str | None:
    lines = evidence.trace.lines
    levels = Levels.of(lines)
    proofs = [(_proof(evidence, levels, suspect), suspect) for suspect in suspects(levels, evidence.trace)]
    proof, suspect = max(proofs, key=lambda one: one[0], default=(0.0, None))
    if suspect is None or proof < 1:
        return None
    if suspect.twin is not None:
        return (
            f"{lines.name(suspect.frame, suspect.twin)} are the same picture, so one pattern is repeated and one is "
            "missing. Check the trigger and the projector's latency, and scan again."
        )
    look = "black" if levels.tops[suspect.frame] < BLACK_LEVEL else "much darker than the others"
    advice = "Check the trigger, the exposure and the frames' order in capture.toml, and scan again."
    return f"{lines.name(suspect.frame)} is {look} where its pattern is lit. {advice}"


def find_faint_frame(evidence: Evidence) -> int | None:
    """A frame of the code whose lit stripes are evenly dim, where finer ones are bright. Reflections are not even."""
    levels = Levels.of(evidence.trace.lines)
    for suspect in suspects(levels, evidence.trace):
        own, top = levels.values[suspect.frame], levels.tops[suspect.frame]
        lit = own > top / 2
        if not isinstance(suspect.block, GrayBlock) or suspect.twin is not None or top < 2 * BLACK_LEVEL:
            continue
        if lit.mean() < _PLATEAU_SHARE or np.median(levels.tolerance[lit]) > top / 2:
            continue
        finer = levels.values[suspect.frame : suspect.first + suspect.block.frame_count][:, lit].max(axis=0)
        with_the_room = (own + levels.floors) / (1 + levels.floors)
        spread = min(
            quantile(values[lit], _PLATEAU[1]) - quantile(values[lit], _PLATEAU[0]) for values in (own, with_the_room)
        )
        if (
            spread < _PLATEAU_SPREAD + quantile(levels.tolerance[lit], 0.5) / 3
            and quantile(finer, 0.5) > 1 - BLACK_LEVEL
        ):
            return suspect.frame
    return None


def _proof(evidence: Evidence, levels: Levels, suspect: Suspect) -> float:
    block, code = suspect.block, evidence.trace.code
    if isinstance(block, PhaseBlock):
        return _fringe_proof(evidence, levels, suspect, block)
    if not isinstance(block, GrayBlock):  # white
        return _CERTAIN if levels.tops[suspect.frame] < 0.5 else 0.0
    if code is None or suspect.first != code.first:
        return 0.0
    if block.carrier:
        return evidence.steps_a_line / _PERIODS_CROSSED
    if block.inverse:
        partner = suspect.first + ((suspect.frame - suspect.first) ^ 1)
        excess = np.abs(levels.values[suspect.frame] + levels.values[partner] - 1) - levels.tolerance
        return float(np.mean(excess > _UNPAIRED_LEVEL)) / _UNPAIRED_SHARE
    if (
        suspect.twin is None
        and not evidence.trace.fringes
        and _is_darker_than_the_room(evidence, levels, suspect.frame)
    ):
        return _CERTAIN
    return max(_stripe_proofs(evidence, levels, suspect, code, stripe_px(block, suspect.frame - suspect.first)))


def _stripe_proofs(evidence: Evidence, levels: Levels, suspect: Suspect, code: Code, width_px: float) -> list[float]:
    """Without a bit, Gray code folds back at that bit's edges, and binary code jumps back."""
    trace, seams, strong = evidence.trace, evidence.course.seams[0], evidence.trace.lines.strong
    stripes = (trace.position_px + 0.5 + code.block.offset) / width_px
    held = np.sort(np.bincount(np.abs(stripes[strong] // 2).astype(np.int64)))[::-1].cumsum()
    proofs = [float(np.searchsorted(held, _STRIPES_HOLD * held[-1]) + 1) / _STRIPES_CROSSED]
    is_gray = code.block.kind == "gray"
    off_edge = np.abs(stripes.take(seams) % 2 - 1) if is_gray else np.abs((stripes.take(seams) + 0.5) % 1 - 0.5)
    at_its_edge = off_edge * width_px < _FOLD_REACH * trace.step_px
    folds = np.count_nonzero(at_its_edge)
    if trace.ends_in_code:
        proofs.append(folds / (_FEWEST_FOLDS + _FOLDS_A_SEAM * len(seams)))
    if suspect.twin is None and levels.tops[suspect.frame] > BLACK_LEVEL:
        return proofs  # reflected light may have lifted a dark frame, and would give all that follows

    def unless_reflected(proof: float, at: Array) -> float:
        return proof * evidence.is_crisp(at, suspect.frame)

    if trace.ends_in_code:
        behind, ahead = (np.flatnonzero(strong & (evidence.course.heading == way)) for way in (-1, 1))
        swings = [quantile(trace.lines.swing.take(at), 0.5) for at in (behind, ahead)]
        as_bright = swings[0] > _AS_BRIGHT * swings[1]
        return [*proofs, unless_reflected(as_bright * evidence.backward / _BACKWARD_SHARE, behind)]
    if not is_gray:
        return [*proofs, unless_reflected(folds / (_FEWEST_FOLDS + _BINARY_FOLDS_A_LINE * len(strong)), seams)]
    if max(evidence.charges.seams, evidence.charges.astray) < _SOME_BREAKS:
        return proofs
    against = _against_the_fringes(evidence, code)
    proofs.append(
        unless_reflected(
            len(against) / (_FEWEST_FOLDS + 1 + _FOLDS_A_LINE * len(strong) + _FOLDS_A_FRINGE * evidence.course.steps),
            against,
        )
    )
    stuck = seams[at_its_edge & np.equal(*code.cells.take(evidence.course.seams))]  # the fringes pass a whole period
    proofs.append(unless_reflected(len(stuck) / (_FEWEST_FOLDS + _SEAMS_A_LINE * len(strong)), stuck))
    if width_px <= 2 * trace.step_px:  # too narrow for the code to run back far
        proofs.append(
            unless_reflected(min(evidence.astray / _ASTRAY_SHARE, evidence.seams_a_line / _SEAMS_A_LINE), seams)
        )
    return proofs


def _against_the_fringes(evidence: Evidence, code: Code) -> Array:
    """The samples at which the code has run back by a cell twice, while the fringes ran on."""
    steps, turns = code_steps(evidence.trace, code), np.unwrap(evidence.trace.fringes[0].turns, period=1).ravel()
    reach, width = evidence.course.reach - 1, code.cells.shape[1]
    start = steps.after - steps.after % width
    ahead, behind = np.minimum(steps.after + reach, start + width - 1), np.maximum(steps.after - 1 - reach, start)
    back = steps.unit & (steps.move * (turns[ahead] - turns[behind]) < 0)
    # Steps that come sooner are two bits at one edge of the surface, or a slope so steep that the fringes alias.
    soonest = max(reach, _SAMPLES_A_FRINGE * code.block.cell / evidence.trace.step_px)
    apart = steps.before - np.roll(steps.before, 1) >= soonest
    return np.asarray(steps.before[back & np.roll(back, 1) & steps.continued & apart])


def _is_darker_than_the_room(evidence: Evidence, levels: Levels, frame: int) -> bool:
    """A frame with no exposure lacks even the light that all others share."""
    values = levels.values + levels.floors
    for black in frames_of(evidence.trace.sequence, "black")[:1]:
        room, noise = values[black].mean(), levels.noise.mean()
        if room > noise and values[frame].mean() < _ROOM_SHARE * room:
            return True
    shared = np.delete(values, frame, axis=0).min(axis=0)
    return bool(np.mean((values[frame] < shared / 2) & (shared > _ROOM_SHARE * (1 + levels.floors))) > _STRIPES_HOLD)


def _fringe_proof(evidence: Evidence, levels: Levels, suspect: Suspect, block: PhaseBlock) -> float:
    trace = evidence.trace
    frames, leftover = leftover_matrix(trace.plan)
    if suspect.frame not in frames or not trace.phased.any():
        return 0.0
    own = frames.index(suspect.frame)
    if len(frames) == 3:  # nothing predicts the frame, but the phase sticks or swings to and fro
        doubled_back = min(np.count_nonzero(evidence.course.heading == way) for way in (1, -1)) / evidence.witnesses
        rest = (levels.values[frames[own - 1]] - levels.values[frames[own - 2]]) * (suspect.twin is not None)
        flipped = min(np.mean(rest > 2 * BLACK_LEVEL), np.mean(rest < -2 * BLACK_LEVEL))
        broken = max(evidence.astray / _ASTRAY_SHARE, evidence.seams_a_step / _SEAMS_A_FRINGE)
        return float(max(broken, doubled_back / _DOUBLED_BACK_SHARE, flipped / _UNEXPECTED_SHARE))
    error = np.abs(leftover[own] @ levels.values[frames]) / leftover[own, own]
    error -= levels.tolerance / np.sqrt(2 * leftover[own, own])
    # Gamma makes a frame unexpected too, but leaves no misfit.
    unexpected = min(float(np.mean(error > _UNEXPECTED_LEVEL)), evidence.misfit) / _UNEXPECTED_SHARE
    if block.axis != trace.lines.axis:  # a check block, whose stripes the lines need not cross
        return max(unexpected, float(np.mean(error > _BEYOND_GAMMA_LEVEL)) / _UNEXPECTED_SHARE)
    periods = evidence.steps_a_line * trace.step_px / block.period
    unsteady = evidence.unsteadiness.share / _UNSTEADY_SHARE * min(1, periods)
    return max(unexpected + unsteady, periods / _PERIODS_CROSSED)
