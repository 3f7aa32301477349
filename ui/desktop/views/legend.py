"""Paints a legend in the top right corner of a view."""

import math

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QFontMetrics, QPainter

from ui.desktop.pictures import as_qimage
from ui.desktop.state.colouring import Legend
from ui.desktop.theme import theme

_MARGIN, _PADDING, _BAR = 10, 9, 12
_RAMP_HEIGHT = 170
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter


def ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Three to six round values in the range."""
    power = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(power * times for times in (1, 2, 5, 10) if (high - low) / (power * times) <= 6.01)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    counts = range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)
    return [(count * step, f"{count * step:.{decimals}f}") for count in counts]


def paint_card(painter: QPainter, place: QRectF) -> None:
    """A backing for text on a picture. It leaves the pen set for the text."""
    backing = QColor(theme().panel)
    backing.setAlpha(228)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(backing)
    painter.drawRoundedRect(place, 6, 6)
    painter.setPen(QColor(theme().text))


def legend_width(metrics: QFontMetrics, legend: Legend, view: QRectF) -> float:
    """With its margins."""
    texts = [text for _, text in (legend.swatches or ticks(legend.low, legend.high))]
    advance = metrics.horizontalAdvance
    widest = max(advance(legend.title), *(_BAR + 8 + advance(text) for text in texts))
    return min(widest + 2, 0.5 * view.width()) + 2 * (_PADDING + _MARGIN)


def paint_legend(painter: QPainter, legend: Legend, view: QRectF) -> None:
    metrics = painter.fontMetrics()
    line = metrics.height() + 4
    width = legend_width(metrics, legend, view) - 2 * _MARGIN
    swatches = list(legend.swatches)
    room = max(2, int((view.height() - 2 * (_MARGIN + _PADDING)) // line) - 1)
    if len(swatches) > room:
        swatches[room - 1 :] = [(None, f"and {len(swatches) - room + 1} more")]
    height = line + 2 * _PADDING + (line * len(swatches) or _RAMP_HEIGHT + line)
    card = QRectF(view.right() - width - _MARGIN, view.top() + _MARGIN, width, height)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    paint_card(painter, card)
    left, top, inner = card.left() + _PADDING, card.top() + _PADDING, width - 2 * _PADDING
    painter.drawText(QRectF(left, top, inner, line), _LEFT, legend.title)

    def write(middle: float, text: str) -> None:
        shown = metrics.elidedText(text, Qt.TextElideMode.ElideMiddle, int(inner - _BAR - 7))
        painter.drawText(QRectF(left + _BAR + 8, middle - line / 2, inner, line), _LEFT, shown)

    for number, (rgb, text) in enumerate(swatches):
        middle = top + line * (number + 1.5)
        if rgb:
            painter.fillRect(QRectF(left, middle - _BAR / 2, _BAR, _BAR), QColor(*rgb))
        write(middle, text)
    if legend.ramp is not None:
        bar = QRectF(left, top + 1.5 * line, _BAR, _RAMP_HEIGHT)
        painter.drawImage(bar, as_qimage(legend.ramp[::-1, np.newaxis]))
        for value, text in ticks(legend.low, legend.high):
            middle = bar.bottom() - bar.height() * (value - legend.low) / (legend.high - legend.low)
            painter.drawLine(QPointF(bar.right(), middle), QPointF(bar.right() + 3, middle))
            write(middle, text)
