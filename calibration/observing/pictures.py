"""Pictures as detectors want them, and looking up values between pixels."""

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from scanner.arrays import Array


def values_at(picture: Array, pixels: Array) -> Array:
    """Bilinear values at pixels (..., 2); NaN outside the picture."""
    return np.asarray(map_coordinates(picture, [pixels[..., 1], pixels[..., 0]], order=1, cval=np.nan))


def shrunk(picture: Array, longest_px: int) -> tuple[Array, Array]:
    """A float32 copy no larger than that, and how many pixels across and down one of its pixels covers."""
    size = np.array(picture.shape[::-1])
    small = np.maximum(np.rint(size * min(1.0, longest_px / size.max())).astype(int), 1)
    return cv2.resize(picture.astype(np.float32), tuple(small), interpolation=cv2.INTER_AREA), size / small


def stretched(picture: Array) -> Array:
    """Eight bits that use their whole range, whatever the exposure, and ignoring glints."""
    darkest, brightest = np.percentile(picture[::2, ::2], [0.5, 99.0])
    return np.asarray(np.clip((picture - darkest) * (255 / max(brightest - darkest, 1e-6)), 0, 255), np.uint8)


def evened(picture: Array) -> Array:
    """Eight bits with uneven lighting divided out."""
    reach_px = max(picture.shape) // 12 | 1
    smooth = cv2.GaussianBlur(picture, (0, 0), 1.0)
    smooth -= smooth.min()
    paper = cv2.blur(cv2.dilate(smooth, np.ones((reach_px, reach_px), np.uint8)), (reach_px, reach_px))
    return stretched(smooth / (paper + 0.02 * paper.max() + 1e-6))
