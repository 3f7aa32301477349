"""The limits of the crop box."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from ui.desktop.state.measuring import Box
from ui.desktop.widgets import Number, button, label, quietly, row

_FURTHEST_MM = 1e7


class CropBar(QWidget):
    edited = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.limits = [
            Number(-_FURTHEST_MM, _FURTHEST_MM, 2, tip=f"The {end} {axis} to keep, in mm")
            for axis in "xyz"
            for end in ("lowest", "highest")
        ]
        self.apply = button("Crop", tip="Keep only the points inside the box. The capture is kept.", role="primary")
        self.reset = button("Reset", tip="Bring back the points outside the box.")
        layout = row(spacing=4)
        for number, limit in enumerate(self.limits):
            limit.setMinimumWidth(48)
            limit.valueChanged.connect(self.edited)
            if number % 2 == 0:
                layout.addWidget(label(" " + "xyz"[number // 2], "muted"))
            layout.addWidget(limit, 1)
        layout.addSpacing(6)
        layout.addLayout(row(self.apply, self.reset))
        self.setLayout(layout)

    @property
    def box(self) -> Box:
        x0, x1, y0, y1, z0, z1 = (limit.value() for limit in self.limits)
        return x0, x1, y0, y1, z0, z1

    def show_box(self, box: Box) -> None:
        with quietly(*self.limits):
            for limit, value in zip(self.limits, box, strict=True):
                limit.setValue(value)
        self.edited.emit()
