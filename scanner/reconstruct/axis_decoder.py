"""Lays one axis's plan out as the tables that the decoding kernel reads."""

import itertools
from dataclasses import replace

import numpy as np

from scanner.arrays import Array
from scanner.patterns.sequence import Sequence, frames_of
from scanner.reconstruct.decode_kernel import BEAT, EDGES, GRAY
from scanner.reconstruct.plan import AxisPlan, Level
from scanner.reconstruct.stages.fringes import RIPPLE_ENTRIES
from scanner.reconstruct.stages.rows import GROUP, ROWS_A_FIT, SHARED_ROWS
from scanner.reconstruct.survey import Survey

_DIM_SHARE = 0.2
_FIT = np.dtype(
    [("first", "i8"), ("steps", "i8"), ("period", "f4"), ("noise_gain", "f4"), ("has_ripple", "?")],
    align=True,
)
_LEVEL = np.dtype(
    [
        ("kind", "i8"),
        ("source", "i8"),  # GRAY: its first frame; EDGES: its image; BEAT: its only fit, or -1
        ("bits", "i8"),
        ("frames_per_bit", "i8"),
        ("carrier", "i8"),  # the fit that demodulates it, or -1
        ("wrap_bit", "i4"),  # the bit that changes where the code repeats within the image, or 0
        ("period", "f4"),
        ("origin_turns", "f4"),  # GRAY and EDGES: the centre of cell 0
        ("limit_turns", "f4"),
        ("noisiest_fit", "i8"),  # the one that adds most noise to the count of these periods
        ("safe_variance", "f4"),  # of that fit, in px^2, over which neighbours are pooled; or 0
        ("slack", "f4"),  # GRAY: the factor by which the fringes' mean and amplitude may be off
    ],
    align=True,
)
_SETTINGS = np.dtype(
    [
        ("fused_count", "i8"),
        ("black_frame", "i8"),  # or -1, not to judge reflected light by it
        ("extent", "f4"),
        ("range_margin", "f4"),
        ("repeat", "f4"),  # the period of the whole chain, or 0
        ("min_snr", "f4"),
        ("dark_variance", "f4"),
        ("noise_gain", "f4"),
        ("least_variance", "f4"),
        ("clip_level", "f4"),
        ("clip_gap", "i4"),  # clip_level + clip_gap is a power of two
        ("crest_limit", "f4"),
    ],
    align=True,
)


class AxisDecoder:
    """The tables for one axis of one capture. `ripples` has an entry for each of the plan's fits."""

    def __init__(
        self,
        sequence: Sequence,
        plan: AxisPlan,
        survey: Survey,
        ripples: list[Array | None],
        remove_ripple: bool,
    ) -> None:
        # Where shifts do not fill the circle, gamma bends the mean and the amplitude as well as the phase.
        uneven = bool(plan.fits) and ripples[0] is not None and not plan.fits[0].fills_the_circle
        if not remove_ripple and any(ripple is not None for ripple in ripples):
            # Ripple grows with the period, so while it stays in, the finest period is best alone.
            plan, ripples = replace(plan, fused_count=1), [None] * len(ripples)
        self.scratch_rows = SHARED_ROWS + ROWS_A_FIT * max(1, len(plan.fits))
        groups = max((-(-fit.block.steps // GROUP) for fit in plan.fits), default=0)
        fits = np.zeros(len(plan.fits), dtype=_FIT)
        weights = np.zeros((len(fits), 3, groups * GROUP), dtype=np.float32)
        tables = np.zeros((len(fits), RIPPLE_ENTRIES, 3), dtype=np.float32)
        for index, (fit, ripple) in enumerate(zip(plan.fits, ripples, strict=True)):
            block = fit.block
            gain_px2 = fit.noise_gain * (block.period / (2 * np.pi)) ** 2
            fits[index] = (fit.first, block.steps, block.period, gain_px2, ripple is not None)
            weights[index, :, : block.steps] = fit.weights
            if ripple is not None:
                tables[index] = ripple
        grouped = np.ascontiguousarray(weights.reshape(len(fits), 3, groups, GROUP).transpose(0, 2, 1, 3))
        records = [
            (*_level_record(plan, level), *_pooling(before, level, fits), 2 if uneven else 1)
            for before, level in itertools.pairwise((plan.chain[0], *plan.chain))
        ]
        levels = np.array(records, dtype=_LEVEL)
        beats = np.array([level.beat or (0,) * len(fits) for level in plan.chain], dtype=np.float32)
        self.tables = (fits, grouped, tables, levels, beats, _settings(sequence, plan, survey))


def edge_levels(plan: AxisPlan) -> list[Level]:
    return [level for level in plan.chain if level.by_edges]


def _level_record(plan: AxisPlan, level: Level) -> tuple[float, ...]:
    code, period, limit = level.gray, level.period_px, level.limit_turns
    if code is None:
        alone = sum(map(abs, level.beat)) == 1
        return (BEAT, level.beat.index(1) if alone else -1, 0, 0, -1, 0, period, 0, limit)
    origin = (code.cell / 2 - 0.5 - code.offset) / period
    if level.by_edges:
        return (EDGES, edge_levels(plan).index(level), code.bits, 0, -1, 0, period, origin, limit)
    carrier = next((i for i, fit in enumerate(plan.fits) if fit.block.period == code.carrier), -1)
    repeats = code.offset < 0 or code.offset + plan.extent_px > period
    wrap_bit = 1 << code.bits - 1 if repeats else 0
    return (GRAY, level.first, code.bits, code.frames_per_bit, carrier, wrap_bit, period, origin, limit)


def _pooling(coarse: Level, fine: Level, fits: Array) -> tuple[int, float]:
    if not fine.lone_snr:
        return 0, 0.0
    noisiest = int(np.argmax(np.abs(coarse.period_px * np.array(coarse.beat) - fine.period_px * np.array(fine.beat))))
    return noisiest, fits[noisiest]["noise_gain"] / fine.lone_snr**2


def _least_snr(plan: AxisPlan, survey: Survey) -> float:
    """Neighbours help in a dim capture, but not in a bright one's dim corners. The light there is largely
    reflected, which misleads them all alike."""
    noise = np.sqrt(survey.noise.variance(np.array(_DIM_SHARE * survey.bright_level)))
    return min(max(plan.min_snr, _DIM_SHARE * survey.bright_amplitude / float(noise)), plan.lone_snr)


def _settings(sequence: Sequence, plan: AxisPlan, survey: Survey) -> Array:
    top, last = plan.chain[0], plan.chain[-1]
    # Noise can carry the longest period past the image's edge. If the finest fits it evenly, that is undone.
    orders = top.period_px / last.period_px
    repeat_px = round(orders) * last.period_px if abs(orders - round(orders)) < 0.02 else 0
    blacks = frames_of(sequence, "black")
    only_fine = any(level.gray and level.gray.carrier for level in plan.chain)
    noise, clipping = survey.noise, survey.clipping
    record = (
        plan.fused_count,
        blacks[0] if blacks and only_fine else -1,
        plan.extent_px,
        last.gray.cell / 2 if last.gray else 0.1,
        repeat_px,
        _least_snr(plan, survey),
        noise.dark_variance,
        noise.gain,
        noise.least_variance,
        min(clipping.level, 1e30),
        clipping.gap,
        clipping.crest_limit,
    )
    return np.array([record], dtype=_SETTINGS)
