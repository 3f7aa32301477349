"""Stands in for TI's GUI, which packs pattern files into the images that it writes to flash."""

from pathlib import Path

import cv2
import numpy as np

from scanner.arrays import Array
from scanner.errors import InputError


def flash_images(files: list[Path], first_image: int, width: int, height: int) -> list[Array]:
    """From BMP files in order. Each file's own depth decides its place; no manifest is consulted."""
    images: list[Array] = [np.zeros((1, width), dtype=np.uint32)] * first_image
    free_bits = 0
    for path in files:
        try:
            content = path.read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Export the patterns again.") from error
        grey = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_GRAYSCALE) if content else None
        if grey is None or grey.shape != (height, width) or content[:2] != b"BM" or content[28] not in (1, 8):
            raise InputError(f"{path} is not a 1-bit or 8-bit BMP of {width} x {height}. Export it again.")
        depth = content[28]
        if depth > free_bits:
            images.append(np.zeros((1, width), dtype=np.uint32))
            free_bits = 24
        rows = grey[:1] if (grey == grey[:1]).all() else grey
        images[-1] = images[-1] + (rows.astype(np.uint32) >> (8 - depth) << (24 - free_bits))
        free_bits -= depth
    return [np.broadcast_to(image, (height, width)) for image in images]
