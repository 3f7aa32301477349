"""The last step of decoding an axis: the vote on doubtful orders, the mean of the fine periods, and the range."""

from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from scanner.cloud import Status
from scanner.reconstruct.decoding.agreement import Period, average
from scanner.reconstruct.decoding.phase_unwrapping import UNSETTLED, Unwrapped
from scanner.reconstruct.decoding.voting import Electorate, settled
from scanner.simd import Image, Value, Variable, clip, columns, lanes_of, sqrt, when, where

# Where phase counts phase, an error that is not noise grows through a band of doubt into a band of sure, wrong orders.
_SUSPICION_PX = (2, 4)


class Coordinate(NamedTuple):
    """One projector axis, as each camera pixel saw it."""

    position_px: Image  # NaN where the status is not MEASURED
    sigma_px: Image
    status: Image
    mean: Image  # grey levels
    amplitude: Image  # of the finest fringes or the stripes


class Range(NamedTuple):
    centre_px: float
    half_px: float  # half the projector's image
    margin_px: float  # beyond that, within which a position is taken for the edge


def finish_coordinate(
    row: Value,
    unwrapped: Unwrapped,
    variance_px2: Image,
    electorate: Electorate,
    suspects_neighbours: bool,
    averaged: tuple[Period, ...],
    most_gap_turns: float,
    span: Range,
    out: Coordinate,
) -> None:
    """`variance_px2` is the finest level's, with which the periods `averaged` are combined by inverse variance."""
    for x in columns(out.status.width, lanes_of(np.float32), interleave=2):
        variance, own_status = variance_px2.fetching(row, x), unwrapped.status[row][x]
        voted, verdict = Variable(unwrapped.position_px[row][x]), Variable(own_status.to(np.int32))
        voted_on = verdict.value >= UNSETTLED
        if suspects_neighbours:
            near = [unwrapped.status[row][x + k * d] for d in _SUSPICION_PX for k in (-1, 1)]
            near += [unwrapped.status[row + k * d][x] for d in _SUSPICION_PX for k in (-1, 1)]
            doubted = reduce(or_, [own == UNSETTLED + Status.INCONSISTENT for own in near])
            voted_on = voted_on | (doubted & (own_status == 0))
        with when(voted_on.any()):
            voted.value, verdict.value = settled(row, x, unwrapped, sqrt(variance), electorate, voted_on)
        position, status = voted.value, verdict.value

        if averaged:
            position, variance, gap_turns = average(row, x, position, variance, averaged)
            status = where((gap_turns > most_gap_turns) & (status == 0), int(Status.INCONSISTENT), status)

        inside = abs(position - span.centre_px) <= span.half_px + span.margin_px
        position = clip(position, span.centre_px - span.half_px, span.centre_px + span.half_px)
        measured = inside & (status == 0)
        out.position_px[row][x], out.sigma_px[row][x], out.status[row][x] = position, sqrt(variance), 0
        with when(~measured.all()):
            out.position_px[row][x] = where(measured, position, np.nan)
            out.status[row][x] = where(inside | (status != 0), status, int(Status.OUT_OF_RANGE)).to(np.uint8)
