"""Stripes are kept as one row or one column, broadcast to the projector's size."""

from scanner.arrays import Array


def unbroadcast(image: Array) -> Array:
    """A view in which each side that is only a broadcast has length 1."""
    return image[: None if image.strides[0] else 1, : None if image.strides[1] else 1]
