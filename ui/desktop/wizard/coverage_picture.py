"""Where in the picture the board has been, and at which tilts."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from calibration.verdict.coverage import Coverage
from ui.desktop.pictures import as_qimage
from ui.desktop.theme import theme

_RINGS_DEG = (15, 30, 45)


class CoveragePicture(QWidget):
    def __init__(self, coverage: Coverage) -> None:
        super().__init__()
        self.coverage = coverage
        self.setFixedHeight(134)
        self.setToolTip("Left: green is where the board has been.\nRight: a dot for each tilt; rings are 15° apart.")

    def paintEvent(self, event: QPaintEvent) -> None:
        coverage, green = self.coverage, QColor(theme().good)
        with QPainter(self) as painter:
            line = painter.fontMetrics().height() + 4
            side = self.height() - line
            picture, tilts = QRectF(0, 0, 1.25 * side, side), QRectF(self.width() - side - 8, 0, side, side)
            cells = np.empty((*coverage.counts.shape, 4), np.uint8)
            cells[...] = (green.red(), green.green(), green.blue(), 0)
            cells[..., 3] = np.array([0, 110, 170, 215, 255])[np.minimum(coverage.counts, 4)]
            painter.fillRect(picture, QColor(theme().canvas))
            painter.drawImage(picture, as_qimage(cells))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            px_a_degree = (side / 2 - 1) / _RINGS_DEG[-1]
            painter.setPen(QColor(theme().disabled))
            painter.setBrush(QColor(theme().canvas))
            for ring_deg in reversed(_RINGS_DEG):
                painter.drawEllipse(tilts.center(), px_a_degree * ring_deg, px_a_degree * ring_deg)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(green)
            for right, down in np.clip(coverage.tilts_deg, -_RINGS_DEG[-1], _RINGS_DEG[-1]).tolist():
                painter.drawEllipse(tilts.center() + QPointF(right, down) * px_a_degree, 3.5, 3.5)
            painter.setPen(QColor(theme().muted))
            for place, text in ((picture, f"{100 * coverage.image_fraction:.0f} % covered"), (tilts, "Tilts")):
                painter.drawText(
                    QRectF(place.left(), side + 2, place.width(), line), Qt.AlignmentFlag.AlignCenter, text
                )
