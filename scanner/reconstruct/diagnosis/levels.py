"""How bright each frame is against the others. A level is 0 in a sample's darkest frame, and 1 in its brightest."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scanner.arrays import Array
from scanner.patterns.sequence import Block, GrayBlock, PhaseBlock
from scanner.reconstruct.diagnosis.lines import Lines, judged_frames, thinned
from scanner.reconstruct.diagnosis.trace import LEAST_CELL_PX, Trace

BLACK_LEVEL = 0.15
FAINT_LEVEL = 0.72  # of a frame's brightest samples: a bit so faint is near its threshold
_SAME_LEVEL, _SAME_SIGMAS = 0.04, 4.5
_ALL_BUT = 0.01  # share of the samples that may be glints and hot pixels
_GREY_LEVELS = 0.2  # to each side of the middle, where blurred stripes lie
_CHANGING_SHARE = 0.3  # of the samples, from one step of the fringes to the next; less, and noise hides a repeat


@dataclass(frozen=True, eq=False)
class Levels:
    """Over some of the strong samples."""

    values: Array  # (patterns, samples)
    floors: Array  # (samples,) how far no light at all lies under 0
    noise: Array  # (samples,)
    tops: Array  # (patterns,) nearly the brightest

    @staticmethod
    def of(lines: Lines, count: int = 2000) -> "Levels":
        at = thinned(np.flatnonzero(lines.strong), count)
        floor, swing = lines.floor.take(at), lines.swing.take(at)
        values = (lines.values.reshape(len(lines.values), -1).take(at, axis=1) - floor) / swing
        noise, rank = lines.noise.take(at) / swing, int((1 - _ALL_BUT) * len(at))
        tops = np.sort(values - 2 * noise, axis=1)[:, rank] + 2 * noise.sum() / len(at)
        return Levels(values, floor / swing, noise, tops)

    @cached_property
    def tolerance(self) -> Array:
        """(samples,) within which two frames are the same."""
        return _SAME_LEVEL + _SAME_SIGMAS * self.noise

    def is_crisp(self, frame: int) -> bool:
        return bool(np.mean(np.abs(self.values[frame] - 0.5) > np.maximum(_GREY_LEVELS, self.tolerance / 2)) > 0.5)


@dataclass(frozen=True)
class Suspect:
    frame: int
    first: int  # its block's first frame
    block: Block
    twin: int | None = None  # the frame that it equals; None if it is faint


def stripe_px(block: GrayBlock, index: int) -> float:
    """How far the first edge in the block's frame `index` lies from the code's start."""
    return float(block.cell * 2 ** (block.bits - 1 - index // block.frames_per_bit))


def suspects(levels: Levels, trace: Trace) -> Iterator[Suspect]:
    """The frames of the axis, or of a check block, that are faint everywhere or equal to a neighbour."""
    changes = (np.abs(levels.values[1:] - levels.values[:-1]) > levels.tolerance).sum(axis=1) / len(levels.floors)
    repeats, tops = set((np.flatnonzero(changes <= _ALL_BUT) + 1).tolist()), levels.tops.tolist()
    if not repeats and min(tops) > FAINT_LEVEL:
        return
    for first, block in trace.sequence.located_blocks():
        if block.kind == "white" and tops[first] < FAINT_LEVEL and first in judged_frames(trace.sequence):
            yield Suspect(first, first, block)
        if not isinstance(block, PhaseBlock | GrayBlock):
            continue
        if block.axis != trace.lines.axis and block.axis in trace.sequence.axes:
            continue  # that axis has lines of its own
        end = first + block.frame_count
        for frame in range(first, end):
            if isinstance(block, GrayBlock) and stripe_px(block, frame - first) < LEAST_CELL_PX:
                break
            # Blur makes stripes faint and alike, but the finer ones more so.
            outshone = isinstance(block, GrayBlock) and max(tops[frame:end]) > FAINT_LEVEL
            twins = [other for other in (frame - 1, frame + 1) if max(frame, other) in repeats]
            if tops[frame] < (FAINT_LEVEL if outshone else BLACK_LEVEL):
                yield Suspect(frame, first, block)
            elif twins and (
                levels.is_crisp(frame)
                if isinstance(block, GrayBlock)
                else changes[first : end - 1].max() > _CHANGING_SHARE
            ):
                yield from (Suspect(frame, first, block, twin) for twin in twins)
