"""From a camera's images, grey, RGB or raw Bayer, to a capture: grey frames and one colour picture."""

from typing import Literal, TypeAlias

import cv2
import numpy as np

from scanner.arrays import Array
from scanner.capture import Capture
from scanner.files.images import to_grey
from scanner.patterns.sequence import GrayBlock, PhaseBlock, Sequence

Bayer: TypeAlias = Literal["RGGB", "BGGR", "GRBG", "GBRG"]
"""The colours of a mosaic's top left 2 x 2 pixels, row by row."""

# A filter is too dark to decode alone if it is under both: a level of 255, and a share of the brightest one's.
_DARK_FILTER_LEVEL, _DARK_FILTER_SHARE = 16, 0.2
_MOSAIC_CONTRAST = 0.05  # of the brightness: a scene's own texture, which is not in step, averages to far less
_FEWEST_MOSAIC_PX = 16  # a side: on less, it does not average out


class CaptureBuilder:
    """Takes a sequence's images in any order, from any thread, and keeps no more colour than it needs."""

    def __init__(self, sequence: Sequence, like: Array, bayer: Bayer | None = None) -> None:
        self._sequence, self._bayer = sequence, bayer
        self.frames = np.empty((sequence.frame_count, *like.shape[:2]), dtype=like.dtype)
        self._fringes = {
            first + step
            for first, block in sequence.located_blocks()
            if isinstance(block, PhaseBlock)
            for step in range(block.steps)
        }
        self._picture_frames, self._combine_by_mean = _picture_frames(sequence)
        self.revised = False  # whether `finish` changed frames
        self._pictures: dict[int, Array] = {}
        self._peaks: dict[
            int, tuple[int, Array | None]
        ] = {}  # a fringe frame's top value, and where if it may be clipped

    def add(self, index: int, image: Array) -> None:
        raw = image
        if self._bayer and image.ndim == 2:
            image = cv2.cvtColor(image, getattr(cv2, f"COLOR_Bayer{self._bayer}2RGB"))
        self.frames[index] = to_grey(image)
        if image.ndim == 2:
            return
        if index in self._picture_frames:
            self._pictures[index] = image
        self._note_peak(index, raw)

    def _note_peak(self, index: int, raw: Array) -> None:
        if index % self._sequence.pattern_count in self._fringes:
            peak, clipped = int(raw.max()), None
            if _is_full_scale(peak, raw.dtype):
                # Demosaicing spreads a clipped pixel over its neighbours.
                clipped = np.packbits((cv2.dilate(raw, None) if raw.ndim == 2 else _brightest_channel(raw)) == peak)
            self._peaks[index] = peak, clipped

    def finish(self) -> Capture:
        colour = self._colour_picture() if self._pictures else self._deal_with_any_mosaic()
        # One clipped channel bends a fringe though its grey value looks safe, so that is set to the top.
        top = max((peak for peak, _ in self._peaks.values()), default=0)
        if _is_full_scale(top, self.frames.dtype):
            for index, (peak, packed) in self._peaks.items():
                if peak == top and packed is not None:
                    frame, self.revised = self.frames[index].reshape(-1), True
                    np.putmask(frame, np.unpackbits(packed, count=frame.size).view(bool), top)
        return Capture(self._sequence, self.frames, colour)

    def _colour_picture(self) -> Array | None:
        pictures = [self._pictures[index] for index in sorted(self._pictures)]
        if all((picture[::7, ::7] == picture[::7, ::7, :1]).all() for picture in pictures):
            return None  # grey, saved as RGB
        return self._combined(pictures)

    def _deal_with_any_mosaic(self) -> Array | None:
        """For raw Bayer that nobody declared: a picture without its chequer. None for true grey.

        Each pixel is best decoded alone, since its filter only scales it, unless one filter gets too little light.
        """
        greys = [self.frames[index] for index in self._picture_frames]
        if not _shows_a_mosaic(greys):
            return None
        picture = self._combined(greys)
        by_filter = [float(np.percentile(picture[row::4, column::4], 99)) for row in (0, 1) for column in (0, 1)]
        if min(by_filter) < min(_DARK_FILTER_LEVEL, _DARK_FILTER_SHARE * max(by_filter)):
            self.revised = True
            for index, frame in enumerate(self.frames):
                self._note_peak(index, frame)
                frame[:] = _mosaic_luminance(frame)
        return np.dstack([_mosaic_luminance(picture)] * 3)

    def _combined(self, pictures: list[Array]) -> Array:
        """One 8-bit picture without stripes, as bright as the brightest of those given."""
        narrow = self.frames.dtype == np.uint8  # then even 256 steps add up in 16 bits, which is much the quickest
        total = pictures[0].astype(np.uint16 if narrow else np.float32)
        for picture in pictures[1:]:
            (np.add if self._combine_by_mean else np.maximum)(total, picture, out=total)
        peak = max(int(picture.max()) for picture in pictures)
        full_scale = 255 if self.frames.dtype == np.uint8 else 2 ** max(8, peak.bit_length()) - 1
        scale = 255 * peak / full_scale / max(float(total.max()), 1)
        return np.asarray(cv2.convertScaleAbs(total, alpha=scale))


def _picture_frames(sequence: Sequence) -> tuple[range, bool]:
    """The frames that show the scene best, at the middle exposure, and whether their mean is wanted."""
    preference = ("white", "phase", "gray", "binary", "black", "skip")
    first, block = min(sequence.located_blocks(), key=lambda located: preference.index(located[1].kind))
    by_length = np.argsort(sequence.exposures_ms or (1,))
    first += int(by_length[(len(by_length) - 1) // 2]) * sequence.pattern_count
    return range(first, first + block.frame_count), not isinstance(block, GrayBlock)


def _mosaic_luminance(mosaic: Array) -> Array:
    """(R + 2 G + B) / 4 at every pixel, whichever of them are red."""
    return np.asarray(cv2.GaussianBlur(mosaic, (3, 3), 0))


def _brightest_channel(image: Array) -> Array:
    red, green, blue = cv2.split(image)
    return np.asarray(cv2.max(cv2.max(red, green), blue))


def _is_full_scale(value: int, dtype: np.dtype[np.generic]) -> bool:
    """All ones in 8 to 16 bits, at either end of the word."""
    if dtype == np.uint8:
        return value == 255
    return any(value in (2**bits - 1, 2**16 - 2 ** (16 - bits)) for bits in (8, 10, 12, 14, 16))


def _shows_a_mosaic(frames: list[Array]) -> bool:
    """Whether brightness alternates from pixel to pixel, in step over the image, across and down."""
    height, width = frames[0].shape
    if min(height, width) < _FEWEST_MOSAIC_PX:
        return False
    rows = np.arange(0, height - 2, 2 * max(1, height // 64))
    above, middle, below = (sum(frame[rows + k].astype(np.float32) for frame in frames) for k in range(3))
    rows_across = [line[:, 0:-2:2] + line[:, 2::2] - 2 * line[:, 1:-1:2] for line in map(np.asarray, (above, middle))]
    down = np.asarray(above + below - 2 * middle)
    level = 2 * float(np.mean(middle)) + 1e-9
    across_steps = max(abs(float(bend.mean())) for bend in rows_across)
    down_steps = max(abs(float(down[:, start::2].mean())) for start in (0, 1))
    return min(across_steps, down_steps) > _MOSAIC_CONTRAST * level
