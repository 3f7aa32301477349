"""Temporal phase unwrapping: from a chain of levels, each of which repeats, to one position.

Each level counts the whole periods of the next (its fringe order). A pixel whose own frames leave that count in doubt
is marked UNSETTLED, for its neighbours to vote on.
"""

from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from scanner.cloud import Status
from scanner.reconstruct.decoding.fringes import NO_SIGNAL, Fringes
from scanner.reconstruct.decoding.gray_code import Cells
from scanner.simd import (
    Fixed,
    Image,
    Span,
    Value,
    columns,
    constant,
    lanes_of,
    maximum,
    minimum,
    rint,
    total,
    when,
    where,
)

UNSETTLED = 0x80  # added to the status that a pixel gets if its neighbours decide nothing
_LEAVING_TURNS = 0.2  # further outside its own Gray cell, the edge that placed a pixel was more likely a silhouette
_WEAK_SHARE = 0.3  # a Gray bit under this share of the fringes' amplitude is in doubt
_WIDEST_DIRECT_SWING = 2.0  # amplitudes; by as much as stripes swing further, reflected light could have flipped a bit
_MOSTLY_REFLECTED = 0.5  # amplitudes of that excess, over which a doubtful bit is blamed on it
_LEAST_DIRECT_SHARE = 0.08  # of all the projector's light at a pixel


@dataclass
class Doubts:
    """Masks that the levels gather while a vector of pixels is unwrapped, the least serious first."""

    close_call: list[Value] = field(default_factory=list)
    weak: list[Value] = field(default_factory=list)  # noise could have changed the count
    inconsistent: list[Value] = field(default_factory=list)
    reflected: list[Value] = field(default_factory=list)


class Pixels(NamedTuple):
    """The vector of pixels in hand."""

    row: Value
    x: Span
    fringes: tuple[Fringes, ...]  # finest first
    doubts: Doubts

    def of(self, image: Image) -> Value:
        return image[self.row][self.x].to(np.float32)  # type: ignore[no-any-return]


class BeatLevel(NamedTuple):
    """One block's phase, or the beat of several (heterodyne)."""

    multiples: Fixed[tuple[int, ...]]

    def turns(self, pixels: Pixels) -> Value:
        parts = zip(self.multiples.value, pixels.fringes, strict=True)
        return total(multiple * pixels.of(fringes.turns) for multiple, fringes in parts if multiple)


class CellLevel(NamedTuple):
    """The centre of a Gray cell."""

    cells: Cells
    cell_turns: float
    origin_turns: float  # the centre of cell 0
    swing_per_margin: float
    slack: float  # the factor by which the fringes' mean and amplitude may be off
    clear_share: float  # of the widest swing; a bit that swings so far is clear, however faint the fringes
    witnessed: bool  # further periods will tell a wrong cell, so no bit needs to be clear

    def turns(self, pixels: Pixels) -> Value:
        if not self.witnessed:
            self._doubt_unclear_bits(pixels)
        return pixels.of(self.cells.number) * self.cell_turns + self.origin_turns

    def _doubt_unclear_bits(self, pixels: Pixels) -> None:
        amplitude = pixels.of(pixels.fringes[0].amplitude)
        weakest, widest = (pixels.of(margin) * self.swing_per_margin for margin in self.cells[1:])
        excess = widest - _WIDEST_DIRECT_SWING * self.slack * amplitude
        unclear = weakest < maximum(minimum(excess, self.clear_share * widest), _WEAK_SHARE / self.slack * amplitude)
        pixels.doubts.inconsistent.append(unclear)
        pixels.doubts.reflected.append(unclear & (excess > _MOSTLY_REFLECTED * amplitude))


class EdgeLevel(NamedTuple):
    """Gray code that has been interpolated between its edges."""

    position_px: Image
    status: Image
    frequency: float  # turns a pixel
    cells_per_px: float
    origin_px: float  # the centre of cell 0

    def turns(self, pixels: Pixels) -> Value:
        return self.position_px.fetching(pixels.row, pixels.x) * self.frequency  # type: ignore[no-any-return]

    def cell(self, position_px: Value) -> Value:
        return rint((position_px - self.origin_px) * self.cells_per_px)


class Link(NamedTuple):
    """A level, and how the one before counts its periods."""

    level: BeatLevel | CellLevel | EdgeLevel
    period_px: float
    limit_turns: float  # how far the count may be off a whole number
    close_call_turns: float  # and how far before it may as well be wrong
    noise_weights: tuple[float | None, ...]  # of each block's variance in the count's, over what is safe


class Chain(NamedTuple):
    links: tuple[Link, ...]
    centre_px: float | None  # of the projector's image, if the first level repeats within it
    repeat_px: float | None  # the whole chain's period, if the finest fits it evenly
    dim_amplitude: float  # under this, weak fringes may be indirect light, which misleads neighbours alike
    mends_contradictions: bool  # not where wide fringes count: reflected light bends them over whole regions
    black: Image | None  # a frame by which to judge reflected light
    safe_variances_px2: tuple[float, ...]  # of each block, over which it, or stripes as faint, might be noise


class Unwrapped(NamedTuple):
    position_px: Image  # NaN where there is no phase
    ballot_px: Image  # the same, and NaN too where the pixel's frames contradict each other
    status: Image  # perhaps with UNSETTLED


def unwrap_phase(row: Value, fringes: tuple[Fringes, ...], chain: Chain, out: Unwrapped) -> None:
    for x in columns(out.status.width, lanes_of(np.float32), interleave=2):
        pixels = Pixels(row, x, fringes, Doubts())
        doubts, position = pixels.doubts, _follow(chain, pixels)
        if chain.black is not None:
            # Fine fringes keep only direct light in their amplitude, and all the projector's light in their mean.
            projected = pixels.of(fringes[0].mean) - pixels.of(chain.black)
            doubts.reflected.append(pixels.of(fringes[0].amplitude) < _LEAST_DIRECT_SHARE * projected)
        variances = [pixels.of(own.variance_px2) for own in fringes]
        unlit, clipped = [own == NO_SIGNAL for own in variances], [own < 0 for own in variances]
        doubts.weak += [own > safe for own, safe in zip(variances, chain.safe_variances_px2, strict=True)]
        edge_statuses = [link.level.status[row][x] for link in chain.links if isinstance(link.level, EdgeLevel)]
        out.position_px[row][x] = out.ballot_px[row][x] = position
        out.status[row][x] = 0

        troubles = [*clipped, *(own != 0 for own in edge_statuses)]
        troubles += [*doubts.close_call, *doubts.weak, *doubts.inconsistent, *doubts.reflected]
        with when(_any(troubles, x).any()):
            weak, contradicts = _any(doubts.weak, x), _any(doubts.inconsistent, x)
            status = where(_any(doubts.close_call, x), UNSETTLED, 0)
            status = where(contradicts, UNSETTLED * chain.mends_contradictions + Status.INCONSISTENT, status)
            status = where(weak, UNSETTLED + Status.SHADOWED, status)
            status = where(_any(doubts.reflected, x), where(weak, Status.SHADOWED, Status.REFLECTION), status)
            if fringes:
                unlit.append(weak & (pixels.of(fringes[0].amplitude) < chain.dim_amplitude))
            for own in edge_statuses:
                status, contradicts = where(own != 0, own.to(np.int32), status), contradicts | (own != 0)
            status = where(_any(clipped, x), Status.SATURATED, where(_any(unlit, x), Status.SHADOWED, status))
            position = where((status == 0) | (status >= UNSETTLED), position, np.nan)
            out.position_px[row][x], out.status[row][x] = position, status.to(np.uint8)
            out.ballot_px[row][x] = where(contradicts, np.nan, position)


def _any(masks: list[Value], x: Span) -> Value:
    return reduce(or_, masks, constant(False, bool, x.lanes))


def _follow(chain: Chain, pixels: Pixels) -> Value:
    """The position that the chain leads to, nearest the projector's centre."""
    coarse, doubts = chain.links[0], pixels.doubts
    turns = coarse.level.turns(pixels)
    if chain.centre_px is not None:
        turns = turns + rint(chain.centre_px / coarse.period_px - turns)
    position = coarse.period_px * turns
    for link in chain.links[1:]:
        turns = link.level.turns(pixels)
        count = position * (1 / link.period_px) - turns
        order = rint(count)
        counted, off_turns = link.period_px * (turns + order), abs(count - order)
        doubts.inconsistent.append(off_turns > link.limit_turns)
        if isinstance(link.level, BeatLevel) and isinstance(coarse.level, EdgeLevel):
            leaves = coarse.level.cell(counted) != coarse.level.cell(position)
            doubts.inconsistent.append(leaves & (off_turns > _LEAVING_TURNS))
        doubts.close_call.append(off_turns > link.close_call_turns)
        parts = [
            (weight, own) for weight, own in zip(link.noise_weights, pixels.fringes, strict=True) if weight is not None
        ]
        if parts:
            doubts.weak.append(total(weight * pixels.of(own.variance_px2) for weight, own in parts) > 1)
        coarse, position = link, counted
    if chain.repeat_px is None or chain.centre_px is None:
        return position
    # Noise can carry the longest period past the image's edge.
    return position - chain.repeat_px * rint((position - chain.centre_px) * (1 / chain.repeat_px))
