"""A plain decoding of sampled lines. Unlike the decoder it refuses and repairs nothing, so it hides no evidence."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import zip_longest

import numpy as np

from scanner.arrays import Array
from scanner.patterns.sequence import GrayBlock, PhaseBlock, Sequence
from scanner.reconstruct.diagnosis.lines import Lines, quantile, thinned
from scanner.reconstruct.fringe_fit import FringeFit
from scanner.reconstruct.plan import AxisPlan, Level, plan_sequence

f32 = np.float32
LEAST_CELL_PX = 3.0  # finer stripes may be resampled or land a pixel off, and are never held against a capture
_READABLE = 0.4  # of half the swing: the mean size of a bit that blur has left standing
_CLEAR = 0.3  # likewise, of a bit that is not on its edge
_LEAST_BITS = 3
_NOISE_LAG, _NOISE_SAMPLES = 3, 400
_MOST_CHANGES = {"gray": 1.0, "binary": 1.6}  # of bits from sample to sample, at about a cell a sample
_BLURRED_BITS = 2  # beside fringes so many of the finest may be blurred away, and the decoder still counts by them
_MEDIAN_BEND = 0.675 * 6**0.5  # of unit noise
_PHASE_SIGMAS = 4.0  # under this, a fitted phasor may be noise


@dataclass(frozen=True, eq=False)
class Fringes:
    fit: FringeFit
    phasors: Array  # A, B cos and B sin
    amplitude: Array
    turns: Array


@dataclass(frozen=True, eq=False)
class Link:
    """How far a level lies from where the one before put it."""

    gap_turns: Array
    sigma_turns: Array  # what noise would explain
    limit_turns: float  # and what the coarser level's cells would
    between_fringes: bool


@dataclass(frozen=True, eq=False)
class Code:
    block: GrayBlock  # cut down to the bits that were read
    first: int
    bits: Array  # (bits, lines, samples): over 0 where lit
    cells: Array
    clear: Array  # no bit is in doubt

    @property
    def frames(self) -> slice:
        return slice(self.first, self.first + self.block.frame_count)


@dataclass(frozen=True, eq=False)
class Trace:
    lines: Lines
    sequence: Sequence
    plan: AxisPlan
    position_px: Array
    fringes: list[Fringes]  # finest first
    links: list[Link]
    code: Code | None
    phased: Array  # every block's fringes stand out of the noise

    @property
    def ends_in_code(self) -> bool:
        return self.plan.chain[-1].gray is not None

    @cached_property
    def noise_turns(self) -> Array:
        """The standard deviation of the finest fringes' phase."""
        finest = self.fringes[0]
        return np.asarray(self.lines.noise / finest.amplitude * f32(finest.fit.noise_gain**0.5 / (2 * np.pi)))

    def fringe_rows(self) -> Iterator[tuple[slice, Fringes]]:
        """Every phase block of the axis, after its place among their frames."""
        start = 0
        for own in (*self.fringes, *(_fit_fringes(self.lines, fit) for fit in self.plan.witnesses)):
            yield slice(start, start := start + own.fit.block.steps), own

    @property
    def step_px(self) -> float:
        """The finest cell or fringe that was read."""
        return self.code.block.cell if self.code and self.ends_in_code else self.plan.chain[-1].period_px


@lru_cache(maxsize=32)
def judged_plans(sequence: Sequence) -> tuple[AxisPlan, ...]:
    """With each check block among the witnesses: it counts nothing either, and shares the other fringes' mean."""
    checks = tuple(
        FringeFit.of(block, first)
        for first, block in sequence.located_blocks()
        if isinstance(block, PhaseBlock) and block.axis not in sequence.axes
    )
    return tuple(replace(plan, witnesses=plan.witnesses + checks) for plan in plan_sequence(sequence))


def trace_lines(lines: Lines, sequence: Sequence) -> Trace:
    plan = next(plan for plan in judged_plans(sequence) if plan.axis == lines.axis)
    fringes = [_fit_fringes(lines, fit) for fit in plan.fits]
    phased, weakest = lines.lit, None
    for own in fringes:
        phased = phased & (own.amplitude > f32(_PHASE_SIGMAS * own.fit.noise_gain**0.5) * lines.noise)
        weakest = own.amplitude if weakest is None else np.minimum(weakest, own.amplitude)
    noise_turns = lines.noise / (f32(2 * np.pi) * weakest) if weakest is not None else lines.noise

    # Fringes that are only averaged in must agree with the chain too.
    averaged = [Level(fit.block.period, (0,) * index + (1,)) for index, fit in enumerate(plan.fits)]
    position_px: Array = np.array(f32(plan.extent_px - 1) / 2)
    links, code, before = [], None, None
    for level in (*plan.chain, *averaged[1 : plan.fused_count]):
        if level.gray:
            code = _read_code(lines, level.gray, level.first, fringes, level is plan.chain[-1])
            centre_px = code.block.cell / 2 - 0.5 - code.block.offset
            turns = code.cells.astype(f32) * f32(code.block.cell / level.period_px) + f32(centre_px / level.period_px)
        else:
            parts = [f32(times) * own.turns for times, own in zip(level.beat, fringes, strict=False) if times]
            turns = sum(parts[1:], parts[0])
        gap = position_px * f32(1 / level.period_px) - turns
        order = np.rint(gap)
        if before and not level.gray:
            limit = before.gray.cell / level.period_px / 2 if before.gray else 0.0
            gap, sigma = gap - order, noise_turns * _noise_factor(before, level, plan)
            if not before.gray:
                sigma *= f32(_excess_noise(gap, sigma, lines.strong))
            links.append(Link(gap, sigma, limit, not before.gray))
        if level in plan.chain:
            position_px, before = f32(level.period_px) * (turns + order), level
    return Trace(lines, sequence, plan, position_px, fringes, links, code, phased)


def by_lines(matrix: Array, values: Array) -> Array:
    """`matrix` @ `values` (frames, lines, samples). Line by line, each product is too small to wake BLAS's threads."""
    return np.asarray((matrix.astype(f32) @ values.transpose(1, 0, 2)).transpose(1, 0, 2))


def _fit_fringes(lines: Lines, fit: FringeFit) -> Fringes:
    phasors = by_lines(fit.weights, lines.values[fit.frames])
    amplitude = np.sqrt(phasors[1] * phasors[1] + phasors[2] * phasors[2]) + f32(1e-9)
    return Fringes(fit, phasors, amplitude, lines.phase_rad(fit, phasors) * f32(0.5 / np.pi))


def _excess_noise(gap_turns: Array, sigma_turns: Array, strong: Array) -> float:
    """How many times rougher the gaps are than the survey expects. It cannot see speckle, nor compressed noise."""
    at = np.flatnonzero(strong[:, _NOISE_LAG:-_NOISE_LAG] & strong[:, : -2 * _NOISE_LAG] & strong[:, 2 * _NOISE_LAG :])
    at = thinned(at, _NOISE_SAMPLES).copy()
    at += (2 * (at // max(1, strong.shape[1] - 2 * _NOISE_LAG)) + 1) * _NOISE_LAG
    bends = gap_turns.take(at - _NOISE_LAG) - 2 * gap_turns.take(at) + gap_turns.take(at + _NOISE_LAG)
    return max(1.0, quantile(np.abs(bends - np.rint(bends)) / sigma_turns.take(at), 0.5) / _MEDIAN_BEND)


def _noise_factor(coarse: Level, fine: Level, plan: AxisPlan) -> np.float32:
    ratio = coarse.period_px / fine.period_px
    shares = [ratio * a - b for a, b in zip_longest(coarse.beat, fine.beat, fillvalue=0)]
    return f32(sum(share**2 * fit.noise_gain for share, fit in zip(shares, plan.fits, strict=False)) ** 0.5)


def _read_code(lines: Lines, block: GrayBlock, first: int, fringes: list[Fringes], alone: bool) -> Code:
    frames = lines.values[first : first + block.frame_count]
    middle = fringes[0].phasors[0] if fringes else lines.floor + lines.swing / 2
    full = lines.swing / 2
    if block.carrier:
        carrier = next(own for own in fringes if own.fit.block.period == block.carrier)
        full = carrier.amplitude
        bits = ((frames[::2] - middle) * carrier.phasors[1] + (frames[1::2] - middle) * carrier.phasors[2]) / full
    else:
        bits = (frames[::2] - frames[1::2]) / 2 if block.inverse else frames - middle
    lit, clear = bits > 0, np.abs(bits) > f32(_CLEAR) * full
    count = _bits_worth_reading(lines, block, bits, lit) if alone else block.bits
    if count < block.bits:
        block = block.model_copy(update={"bits": count, "cell": block.cell * 2 ** (block.bits - count)})
    cells = by_lines(2.0 ** np.arange(count - 1, -1, -1)[np.newaxis], lit[:count].astype(f32))[0].astype(np.int32)
    if block.kind == "gray":
        for power in range((count - 1).bit_length()):
            cells ^= cells >> (1 << power)
    return Code(
        block, first, bits[:count], cells, clear[: count if alone else max(1, count - _BLURRED_BITS)].all(axis=0)
    )


def _bits_worth_reading(lines: Lines, block: GrayBlock, bits: Array, lit: Array) -> int:
    """All but those that are too fine for the projector, blurred, or change faster than the samples come."""
    pairs = lines.strong[:, 1:] & lines.strong[:, :-1]
    changes = np.count_nonzero((lit[:, :, 1:] != lit[:, :, :-1]) & pairs, axis=(1, 2)).cumsum()
    most_changes = np.count_nonzero(pairs) * _MOST_CHANGES[block.kind]
    count, half_swing = block.bits, lines.swing[lines.strong] / 2
    while count > _LEAST_BITS and (
        block.cell * 2 ** (block.bits - count) < LEAST_CELL_PX
        or changes[count - 1] > most_changes
        or quantile(np.abs(bits[count - 1][lines.strong]) / half_swing, 0.5) < _READABLE
    ):
        count -= 1
    return count
