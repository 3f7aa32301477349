"""Arrays and scratch rows, as a kernel reads and writes them. No index is checked."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from scanner.simd.flow import MOST_LANES, Span
from scanner.simd.trace import current
from scanner.simd.values import Operand, Value, as_value, llvm_type, where

Image: TypeAlias = Any  # an array or `Rows` where a kernel is called, and a `View` or a `Ring` inside it
CACHE_LINE_BYTES = 64
MARGIN_BYTES = 4 * MOST_LANES  # to each side of a scratch row
_READ, _INTO_SECOND_LEVEL, _DATA = "0", "2", "1"  # llvm.prefetch's arguments


class Rows:
    """An image that passes between the kernels of a `Pipeline`. Only the few rows still needed exist, in the cache.

    Beyond its sides, top and bottom it reads as all ones: NaN, or the highest unsigned number.
    """

    def __init__(self, dtype: DTypeLike = np.float32) -> None:
        self.dtype = np.dtype(dtype)


class View:
    """An array whose last axis is contiguous. An index takes away the first axis. On the last axis a number gives a
    number, a `Span` gives neighbours, and a vector gathers."""

    def __init__(self, pointer: str, dtype: np.dtype[Any], strides: Sequence[Value], width: Value) -> None:
        self._pointer, self.dtype, self._strides, self.width = pointer, dtype, strides, width

    def __getitem__(self, index: Operand | Span) -> Any:
        if self._strides:
            assert not isinstance(index, Span)
            pointer = moved(self._pointer, self._strides[0] * index)
            return View(pointer, self.dtype, self._strides[1:], self.width)
        if isinstance(index, Value) and index.lanes > 1:
            return self._gathered(index)
        lanes = index.lanes if isinstance(index, Span) else 1
        load = f"load {llvm_type(self.dtype, lanes)}, ptr {self._place(index)}, align 1"
        return Value(current().emit(load), self.dtype, lanes)

    def __setitem__(self, index: Operand | Span, value: Operand) -> None:
        self.store(index, value)

    def store(self, index: Operand | Span, *channels: Operand, streaming: bool = False) -> None:
        """Several `channels` are interleaved, and `index` then counts pixels. `streaming` writes past the cache, which
        spares reading the memory first; the row must then be `streamable`."""
        lanes = index.lanes if isinstance(index, Span) else 1
        values = _interleaved([as_value(channel, self.dtype, lanes) for channel in channels])
        first = (index.start if isinstance(index, Span) else index) * len(channels)
        how = f"align {min(CACHE_LINE_BYTES, lanes * self.dtype.itemsize)}, !nontemporal !0" if streaming else "align 1"
        places = [self._place(first + part * lanes) for part in range(len(values))]
        current().add("\n".join(f"store {a.typed}, ptr {b}, {how}" for a, b in zip(values, places, strict=True)))

    def fetching(self, row: Value, x: Span) -> Value:
        """Part of a row, while the same part of the next starts to load: many frames are too many streams for the
        processor to foresee."""
        self[row + 1].prefetch(x)
        return self[row][x]  # type: ignore[no-any-return]

    def prefetch(self, index: Operand | Span) -> None:
        """Start to load what will be read later, or of a gather its first place. The place need not exist."""
        copies_a_line = max(1, CACHE_LINE_BYTES // (getattr(index, "lanes", 1) * self.dtype.itemsize))
        if isinstance(index, Value) and index.lanes > 1:
            index = _lane(index, 0)
        hints = [("i32", hint) for hint in (_READ, _INTO_SECOND_LEVEL, _DATA)]
        for place in current().each_copy(self._place(index))[::copies_a_line]:
            current().call("void", "llvm.prefetch.p0", ("ptr", place), *hints)

    def _place(self, index: Operand | Span) -> str:
        start = index.start if isinstance(index, Span) else as_value(index, np.dtype(np.int64), 1)
        return current().emit(f"getelementptr {llvm_type(self.dtype)}, ptr {self._pointer}, {start.typed}")

    def pairs(self, index: Value, offset: Operand = 0) -> tuple[Value, Value]:
        """The numbers at `index` + `offset` and those just after them, with one load for each two."""
        moved_on = View(self._place(offset), self.dtype, (), self.width)
        parts = [moved_on[Span(_lane(index, lane), 2)] for lane in range(index.lanes)]
        while len(parts) > 1:
            parts = [a.shuffled(range(2 * a.lanes), b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0].shuffled(range(0, parts[0].lanes, 2)), parts[0].shuffled(range(1, parts[0].lanes, 2))

    def _gathered(self, index: Value) -> Value:
        trace, vector = current(), llvm_type(self.dtype, index.lanes)
        gathered = "poison"
        for lane in range(index.lanes):  # no slower than the gather instruction, which NEON lacks
            one = self[_lane(index, lane)]
            gathered = trace.emit(f"insertelement {vector} {gathered}, {one.typed}, i32 {lane}")
        return Value(gathered, self.dtype, index.lanes)


class Ring:
    """`Rows` inside a kernel: a ring buffer in the thread's scratch memory, which begins with a blank row."""

    def __init__(self, dtype: np.dtype[Any], offset: Value, pitch: Value, depth: Value, height: Value, width: Value):
        self.dtype, self.width = dtype, width
        self._offset, self._pitch, self._depth, self._height = offset, pitch, depth, height
        self._per_depth = (1 << 32) // depth + 1

    def __getitem__(self, row: Value) -> View:
        slot = row - (row * self._per_depth >> 32) * self._depth  # unlike a division, this moves out of loops
        offset = where((row >= 0) & (row < self._height), self._offset + slot * self._pitch, 0)
        return View(moved("%scratch", offset + MARGIN_BYTES), self.dtype, (), self.width)

    def fetching(self, row: Value, x: Span) -> Value:
        return self[row][x]  # type: ignore[no-any-return]


def _lane(vector: Value, lane: int) -> Value:
    return Value(current().emit(f"extractelement {vector.typed}, i32 {lane}"), vector.dtype)


def _interleaved(channels: list[Value]) -> list[Value]:
    """Three channels never want the same lane in different results. So each is permuted once, and then blended."""
    count, lanes = len(channels), channels[0].lanes
    results = [range(part * lanes, (part + 1) * lanes) for part in range(count)]
    if count == 1 or lanes == 1:
        return channels
    if count == 2:
        return [channels[0].shuffled((at // 2 + at % 2 * lanes for at in own), channels[1]) for own in results]
    x, y, z = (
        channel.shuffled(at // 3 for at in sorted(range(index, 3 * lanes, 3), key=lambda at: at % lanes))
        for index, channel in enumerate(channels)
    )
    pairs = [x.shuffled((at % lanes + lanes * (at % 3 == 1) for at in own), y) for own in results]
    return [
        xy.shuffled((at % lanes + lanes * (at % 3 == 2) for at in own), z)
        for xy, own in zip(pairs, results, strict=True)
    ]


def moved(pointer: str, offset_bytes: Value) -> str:
    return current().emit(f"getelementptr i8, ptr {pointer}, {offset_bytes.typed}")


def streamable(*images: Any) -> bool:
    """Whether every row of these arrays starts on a cache line."""
    return all((image.ctypes.data | image.strides[0]) % CACHE_LINE_BYTES == 0 for image in images)


def transposed(vectors: Sequence[Value]) -> list[Value]:
    """The columns of a square of numbers, given its rows. Each round exchanges blocks of half the size."""
    vectors, side = list(vectors), len(vectors)
    for block in (side >> shift for shift in range(1, side.bit_length())):
        for i in (i for i in range(side) if not i & block):
            a, b = vectors[i], vectors[i + block]
            vectors[i] = a.shuffled((side + lane - block if lane & block else lane for lane in range(side)), b)
            vectors[i + block] = a.shuffled((side + lane if lane & block else lane + block for lane in range(side)), b)
    return vectors
