"""Asks what is to become of unfinished work when the window is closed."""

import logging

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QMessageBox, QWidget

from ui.desktop.state.session import Session


class ClosingQuestion(QMessageBox):
    """The work goes on behind it. If that ends with something to read, the window stays."""

    close_wanted = Signal()

    def __init__(self, session: Session, parent: QWidget) -> None:
        text = f"{session.computing.unfinished} is not finished. Wait, and the window closes when it is."
        super().__init__(QMessageBox.Icon.Question, "fringescan", text, QMessageBox.StandardButton.NoButton, parent)
        self._session = session
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.stop = self.addButton("Stop it and close", QMessageBox.ButtonRole.DestructiveRole)
        self.stay = self.addButton("Keep the window open", QMessageBox.ButtonRole.RejectRole)
        self.setDefaultButton(self.stay)
        self.stop.clicked.connect(self.close_wanted)
        self.finished.connect(self.deleteLater)
        session.computing.changed.connect(self._follow_the_work)

    def _follow_the_work(self) -> None:
        if self.isVisible() and not self._session.computing.unfinished:
            notice = self._session.notices.current
            self.reject()
            if not notice or notice.level < logging.WARNING:
                self.close_wanted.emit()
