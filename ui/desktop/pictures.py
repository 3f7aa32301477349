"""From arrays to pictures that Qt can draw. All of it may run on a worker."""

from typing import TYPE_CHECKING

import cv2
import numpy as np
from PySide6.QtGui import QImage

from scanner.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SATURATED = (255, 45, 60)
_FORMATS = {1: QImage.Format.Format_Grayscale8, 3: QImage.Format.Format_RGB888, 4: QImage.Format.Format_RGBA8888}


def as_qimage(image: Array) -> QImage:
    """A copy of uint8 grey, RGB or RGBA, in a format that draws without being converted again."""
    image = np.ascontiguousarray(image)
    channels = 1 if image.ndim == 2 else image.shape[2]
    view = QImage(image.data, image.shape[1], image.shape[0], image.shape[1] * channels, _FORMATS[channels])
    return view.convertToFormat(QImage.Format.Format_ARGB32_Premultiplied)


def shrunk(image: Array, longest_px: int) -> Array:
    scale = longest_px / max(image.shape[:2])
    size = (max(1, round(scale * image.shape[1])), max(1, round(scale * image.shape[0])))
    return image if scale >= 1 else np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA))


def eight_bit(image: Array, top: float | None = None) -> Array:
    """`top` becomes white. By default it is the most that the type holds."""
    return np.asarray(cv2.convertScaleAbs(image, alpha=255 / (top or np.iinfo(image.dtype).max)))


def marked(image: Array, top: int, saturated: Array) -> QImage:
    """A camera's picture with its saturated pixels in red."""
    shown = eight_bit(image, top)
    shown = cv2.cvtColor(shown, cv2.COLOR_GRAY2RGB) if shown.ndim == 2 else shown
    shown[saturated] = SATURATED
    return as_qimage(shown)


def drawn(figure: "Figure", ink: str, dots_an_inch: int = 120) -> QImage:
    """On a clear ground, with its black text and lines in `ink`."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.quiver import Quiver
    from matplotlib.text import Text

    figure.set_dpi(dots_an_inch)
    figure.set_size_inches(*(1.25 * figure.get_size_inches()))  # so that its text is near the window's in size
    figure.set_facecolor("none")
    for axes in figure.axes:
        axes.set_facecolor("none")
        axes.tick_params(colors=ink)
        for spine in axes.spines.values():
            spine.set_edgecolor(ink)
    for text in figure.findobj(Text):
        text.set_color(ink)
    for arrows in figure.findobj(Quiver):
        if not np.asarray(arrows.get_facecolor())[:, :3].any():
            arrows.set_color(ink)
    pixels, (width, height) = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    return as_qimage(np.frombuffer(pixels, np.uint8).reshape(height, width, 4))
