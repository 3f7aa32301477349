"""Decodes the controller's image container. It takes every form that working encoders send, and no other."""

from functools import lru_cache

import numpy as np

from scanner.arrays import Array

HEADER_BYTES = 48


class BadPicture(ValueError):
    pass


class UnknownCompression(BadPicture):
    pass


class _Reader:
    def __init__(self, body: bytes) -> None:
        self.body = body
        self.position = 0

    def take(self, count: int) -> bytes:
        taken = self.body[self.position : self.position + count]
        if len(taken) < count:
            raise BadPicture("the data ends before the image does")
        self.position += count
        return taken

    def skip(self, expected: bytes) -> bool:
        found = self.body.startswith(expected, self.position)
        self.position += found * len(expected)
        return found

    def count(self, enhanced: bool) -> int:
        first = self.take(1)[0]
        return first - 128 + 128 * self.take(1)[0] if enhanced and first >= 128 else first


@lru_cache(maxsize=16)  # the same images come again after every rest
def decode_picture(container: bytes) -> Array:
    """(height, width) uint32 in which bit k is bit position k. Read-only, and a broadcast where it can be."""
    if len(container) < HEADER_BYTES or container[:4] != b"Spld":
        raise BadPicture("the header does not start with Spld")
    width, height = int.from_bytes(container[4:6], "little"), int.from_bytes(container[6:8], "little")
    stated, body = int.from_bytes(container[8:12], "little"), container[HEADER_BYTES:]
    if stated not in (len(body), len(container)):  # one working encoder counts the header
        raise BadPicture(f"the header promises {stated} bytes, and {len(body)} came")
    if not width or not height:
        raise BadPicture("the image is empty")
    reader, compression = _Reader(body), container[25]
    if compression == 0:
        rows = [reader.take((3 * width + 15) // 16 * 16)[: 3 * width] for _ in range(height)]
    elif compression in (1, 2):
        rows = _run_length_rows(reader, width, height, enhanced=compression == 2)
    else:
        raise UnknownCompression(f"there is no compression type {compression}")
    padding = body[reader.position :]
    if any(padding) or len(padding) >= 16:
        raise BadPicture("data follows the end of the image")
    return _as_array(rows, width)


def _run_length_rows(reader: _Reader, width: int, height: int, enhanced: bool) -> list[bytes]:
    rows: list[bytes] = []
    while len(rows) < height:
        rows.append(_one_row(reader, width, rows[-1] if rows else b"", enhanced))
        marked = reader.skip(b"\0\0")
        if not enhanced and len(rows) < height and not (marked and reader.skip(bytes(-reader.position % 4))):
            raise BadPicture(f"row {len(rows) - 1} lacks its end mark or its padding")
    if not reader.skip(b"\0\1\0" if enhanced else b"\0\1"):
        raise BadPicture("the end mark is missing")
    return rows


def _one_row(reader: _Reader, width: int, above: bytes, enhanced: bool) -> bytes:
    row = bytearray()
    while len(row) < 3 * width:
        if enhanced and reader.skip(b"\0\1"):
            count = reader.count(enhanced)
            pixels = above[len(row) : len(row) + 3 * count]
            if count and not above:
                raise BadPicture("the first row copies from the row above")
        elif reader.skip(b"\0"):
            count = reader.count(enhanced)
            count = count if count > 1 else 0  # 0 and 1 are end marks
            pixels = reader.take(3 * count)
        else:
            count = reader.count(enhanced)
            pixels = reader.take(3) * count
        if count == 0 or len(row) + 3 * count > 3 * width:
            raise BadPicture("a row is shorter or longer than the header says")
        row += pixels
    return above if row == above else bytes(row)


def _as_array(rows: list[bytes], width: int) -> Array:
    shape = (len(rows), width)
    if all(row == rows[0] for row in rows):
        rows = rows[:1]
    if all(row == row[:3] * width for row in rows):
        rows = [row[:3] for row in rows]
    octets = np.frombuffer(b"".join(rows), dtype=np.uint8).reshape(len(rows), -1, 3).astype(np.uint32)
    return np.broadcast_to(65536 * octets[..., 0] + 256 * octets[..., 1] + octets[..., 2], shape)


def grey_levels(parts: list[Array], position: int, depth: int) -> Array:
    """The light, as uint8, from `depth` bits of pictures that lie side by side."""
    height, width = parts[0].shape[0], sum(part.shape[1] for part in parts)
    top = 2**depth - 1
    if all(part.strides[0] == 0 for part in parts):
        picture = np.hstack([part[:1] for part in parts])
    elif all(part.strides[1] == 0 and np.array_equal(part[:, 0], parts[0][:, 0]) for part in parts):
        picture = parts[0][:, :1]
    else:
        picture = np.hstack(parts)
    grey = (((picture >> position) & top) * 255 + top // 2) // top
    return np.broadcast_to(grey.astype(np.uint8), (height, width))
