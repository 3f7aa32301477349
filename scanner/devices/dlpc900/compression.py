"""A 24-bit image as the controller takes it: a header, then enhanced run-length code.

The choice of tokens is that of TI's own encoder, so that the board gets only bytes it is known to accept.
"""

import struct

import numpy as np

from scanner.arrays import Array

_UNCOMPRESSED, _ENHANCED_RLE = 0, 2
_LITERAL, _COPY, _END = b"\x00", b"\x00\x01", b"\x00\x01\x00"
_ROW_ALIGNMENT_BYTES = 16


def encode_image(image: Array) -> bytes:
    """`image` is (height, width) uint32, in which bit k is the table's bit position k."""
    compression, body = _ENHANCED_RLE, enhanced_rle(image)
    if len(body) > 3 * image.size:
        compression, body = _UNCOMPRESSED, uncompressed(image)
    height, width = image.shape
    # Bytes 24 and 29 are 1, as TI's software sends them; the guide prints 0.
    layout = bytes([1, compression, 1, 0, 0, 1])
    return struct.pack("<4sHHI8s4x6s18x", b"Spld", width, height, len(body), b"\xff" * 8, layout) + body


def uncompressed(image: Array) -> bytes:
    rows = _pixel_bytes(image).reshape(len(image), -1)
    return np.pad(rows, ((0, 0), (0, -rows.shape[1] % _ROW_ALIGNMENT_BYTES))).tobytes()


def enhanced_rle(image: Array) -> bytes:
    # Axis-aligned patterns have hardly any row that is neither a copy nor flat, so those are found at once.
    is_copy = [False, *(image[1:] == image[:-1]).all(axis=1).tolist()]
    is_flat = (image == image[:, :1]).all(axis=1).tolist()
    first_pixels = _pixel_bytes(image[:, 0]).tobytes()
    whole_row = count_bytes(image.shape[1])
    tokens = []
    for row in range(len(image)):
        if is_copy[row]:
            tokens.append(_COPY + whole_row)
        elif is_flat[row]:
            tokens.append(whole_row + first_pixels[3 * row : 3 * row + 3])
        else:
            tokens.append(_encode_row(image[row], image[row - 1] if row else None))
    return b"".join(tokens) + _END


def count_bytes(count: int) -> bytes:
    return bytes([count] if count < 0x80 else [count & 0x7F | 0x80, count >> 7])


def _pixel_bytes(pixels: Array) -> Array:
    """(..., 3), most significant byte first."""
    return pixels.astype(">u4", order="C")[..., np.newaxis].view(np.uint8)[..., 1:]


def _run_lengths(holds: Array) -> Array:
    """At each column, for how many columns from there on `holds` stays true."""
    columns = np.arange(len(holds))
    next_failure = np.minimum.accumulate(np.where(holds, len(holds), columns)[::-1])[::-1]
    return np.asarray(next_failure - columns)


def _encode_row(row: Array, above: Array | None) -> bytes:
    repeats = 1 + _run_lengths(np.append(row[:-1] == row[1:], False))
    copies = np.zeros_like(repeats) if above is None else _run_lengths(row == above)
    literals = _run_lengths((copies == 0) & (repeats == 1))
    pixels = _pixel_bytes(row).tobytes()
    code, column = bytearray(), 0
    while column < len(row):
        literal, repeat, copy = literals.item(column), repeats.item(column), copies.item(column)
        if literal > 1:  # a lone pixel is a repeat of 1, because 00 01 means a copy
            code += _LITERAL + count_bytes(literal) + pixels[3 * column : 3 * (column + literal)]
            column += literal
        elif copy >= repeat:
            code += _COPY + count_bytes(copy)
            column += copy
        else:
            code += count_bytes(repeat) + pixels[3 * column : 3 * column + 3]
            column += repeat
    return bytes(code)
