"""What the pictures themselves say about a pass, where frame ids and timestamps can say nothing."""

from itertools import pairwise
from statistics import median

import numpy as np

from scanner.arrays import Array
from scanner.devices.protocols import Frame
from scanner.patterns.images import Pattern

_UNLIT = 0.1  # of the light that the usual frame has


def thinned(image: Array) -> Array:
    """Some tens of thousands of an image's pixels, as float32: enough for statistics."""
    stride = max(1, min(image.shape[:2]) // 160)
    return image[::stride, ::stride].astype(np.float32)


def difference(a: Frame, b: Frame) -> float:
    """RMS, so that a small part before a dark background counts."""
    return float(np.sqrt(np.mean((thinned(a.image) - thinned(b.image)) ** 2)))


def repeats(frames: list[Frame]) -> tuple[list[int], float]:
    """The frames that look like the one before them, and the usual difference between neighbours."""
    steps = [difference(earlier, later) for earlier, later in pairwise(frames)]
    usual = max(median(steps), max(steps) / 4)
    return [index for index, step in enumerate(steps, start=1) if step < usual / 4], usual


def unlit_ends(frames: list[Frame], patterns: list[Pattern]) -> list[int]:
    """The first and the last frame that should have light in them, where they seem to have none.

    A stray trigger just before a pass or just after it, with one lost at the other end, leaves the count, the
    ids and the intervals right. But its frame is dark.
    """
    samples = np.array([thinned(frame.image).ravel() for frame in frames])
    light = np.sqrt(np.mean((samples - samples.min(axis=0)) ** 2, axis=1))
    order = range(len(patterns))
    ends = {next((index for index in way if patterns[index].image.max() > 200), None) for way in (order, order[::-1])}
    return sorted(index for index in ends if index is not None and light[index] < _UNLIT * np.median(light))
