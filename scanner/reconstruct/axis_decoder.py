"""Lays one axis's plan out as the tables that the decoding kernel reads."""

from dataclasses import replace

import numpy as np

from scanner.arrays import Array
from scanner.patterns.sequence import PlainBlock, Sequence
from scanner.reconstruct import decode_kernel as k
from scanner.reconstruct.plan import AxisPlan, Level
from scanner.reconstruct.survey import Survey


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
        if not remove_ripple and any(ripple is not None for ripple in ripples):
            # Ripple grows with the period, so while it stays in, the finest period is best alone.
            plan, ripples = replace(plan, fused_count=1), [None] * len(ripples)
        self.scratch_rows = k.SHARED_ROWS + k.ROWS_A_FIT * max(1, len(plan.fits))
        groups = max((-(-fit.block.steps // k.GROUP) for fit in plan.fits), default=0)
        fits = np.zeros(len(plan.fits), dtype=k.FIT)
        weights = np.zeros((len(fits), 3, groups * k.GROUP), dtype=np.float32)
        tables = np.zeros((len(fits), k.RIPPLE_ENTRIES, 3), dtype=np.float32)
        for index, (fit, ripple) in enumerate(zip(plan.fits, ripples, strict=True)):
            block = fit.block
            gain_px2 = fit.noise_gain * (block.period / (2 * np.pi)) ** 2
            fits[index] = (fit.first, block.steps, block.period, gain_px2, ripple is not None)
            weights[index, :, : block.steps] = fit.weights
            if ripple is not None:
                tables[index] = ripple
        grouped = np.ascontiguousarray(weights.reshape(len(fits), 3, groups, k.GROUP).transpose(0, 2, 1, 3))
        levels = np.array([_level_record(plan, level) for level in plan.chain], dtype=k.LEVEL)
        beats = np.array([level.beat or (0,) * len(fits) for level in plan.chain], dtype=np.float32)
        self.tables = (fits, grouped, tables, levels, beats, _settings(sequence, plan, survey))


def edge_levels(plan: AxisPlan) -> list[Level]:
    return [level for level in plan.chain if level.by_edges]


def _level_record(plan: AxisPlan, level: Level) -> tuple[float, ...]:
    code, period, limit = level.gray, level.period_px, level.limit_turns
    if code is None:
        alone = sum(map(abs, level.beat)) == 1
        return (k.BEAT, level.beat.index(1) if alone else -1, 0, 0, -1, 0, period, 0, limit)
    if level.by_edges:
        return (k.EDGES, edge_levels(plan).index(level), 0, 0, -1, 0, period, 0, limit)
    carrier = next((i for i, fit in enumerate(plan.fits) if fit.block.period == code.carrier), -1)
    repeats = code.offset < 0 or code.offset + plan.extent_px > period
    origin = (code.cell / 2 - 0.5 - code.offset) / period
    wrap_bit = 1 << code.bits - 1 if repeats else 0
    return (k.GRAY, level.first, code.bits, code.frames_per_bit, carrier, wrap_bit, period, origin, limit)


def _settings(sequence: Sequence, plan: AxisPlan, survey: Survey) -> Array:
    top, last = plan.chain[0], plan.chain[-1]
    # Noise can carry the longest period past the image's edge. If the finest fits it evenly, that is undone.
    orders = top.period_px / last.period_px
    repeat_px = round(orders) * last.period_px if abs(orders - round(orders)) < 0.02 else 0
    blacks = [first for first, block in sequence.located_blocks() if block == PlainBlock(kind="black")]
    only_fine = any(level.gray and level.gray.carrier for level in plan.chain)
    noise, clipping = survey.noise, survey.clipping
    record = (
        plan.fused_count,
        blacks[0] if blacks and only_fine else -1,
        plan.extent_px,
        last.gray.cell / 2 if last.gray else 0.1,
        repeat_px,
        plan.min_snr,
        noise.dark_variance,
        noise.gain,
        noise.least_variance,
        min(clipping.level, 1e30),
        clipping.gap,
        clipping.crest_limit,
    )
    return np.array([record], dtype=k.SETTINGS)
