"""Steps through frames or patterns."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QSlider, QWidget

from ui.desktop.widgets import button, row


class Stepper(QWidget):
    def __init__(self, what: str) -> None:
        super().__init__()
        self.slider = slider = QSlider(Qt.Orientation.Horizontal)
        slider.setPageStep(1)
        slider.setAccessibleName(what)
        slider.setMinimumHeight(20)
        self.back = button("←", lambda: slider.setValue(slider.value() - 1), f"The {what} before", "tool")
        self.forward = button("→", lambda: slider.setValue(slider.value() + 1), f"The next {what}", "tool")
        self.setLayout(row(self.back, slider, self.forward, grow=slider))
