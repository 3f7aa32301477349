"""What a view says while it has nothing to show."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QWidget

from ui.desktop.widgets import STRETCH, column, label, row


class Placeholder(QFrame):
    def __init__(self, *buttons: QWidget) -> None:
        super().__init__()
        self.setObjectName("canvas")
        self.title, self.text = label(role="title", wrap=True), label(role="muted", wrap=True)
        for words in (self.title, self.text):
            words.setAlignment(Qt.AlignmentFlag.AlignCenter)
        offers = row(STRETCH, *buttons, STRETCH)
        self.setLayout(column(STRETCH, self.title, self.text, offers, STRETCH, margin=48, spacing=12))

    def say(self, title: str, text: str) -> None:
        self.title.setText(title)
        self.text.setText(text)
