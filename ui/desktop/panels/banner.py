"""The strip that shows the current notice, with buttons for the next step."""

import logging
from collections.abc import Mapping

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QFrame

from ui.desktop.state.notices import Notices
from ui.desktop.widgets import ActionButton, button, label, plain_tip, row, set_role

_ROLES = {logging.WARNING: "warning", logging.ERROR: "error"}
_MOST_LETTERS = 520
_NEWS_LASTS_MS = 8000  # warnings, errors and offers stay until they are closed


class Banner(QFrame):
    def __init__(self, notices: Notices, actions: Mapping[str, QAction]) -> None:
        super().__init__()
        self.setObjectName("banner")
        self._notices, self._actions = notices, actions
        self.text = label(wrap=True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.offers: dict[str, ActionButton] = {}
        self._buttons = row()
        close = button("×", notices.clear, "Close this message", "tool")
        self.setLayout(row(self.text, self._buttons, close, grow=self.text, margin=6, spacing=8))
        self._expiry = QTimer(self, singleShot=True, interval=_NEWS_LASTS_MS)
        self._expiry.timeout.connect(notices.clear)
        notices.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        notice = self._notices.current
        self._expiry.stop()
        for offer in self.offers.values():
            offer.hide()
            offer.deleteLater()
        self.offers = {}
        if not notice:
            self.hide()
            return
        long = len(notice.text) > _MOST_LETTERS
        self.text.setText(f"{notice.text[:_MOST_LETTERS]}… (the log has the rest)" if long else notice.text)
        self.text.setToolTip(plain_tip(notice.text[:4000]) if long else "")
        set_role(self, _ROLES.get(notice.level, ""))
        for name in notice.offers:
            if name in self._actions:
                self.offers[name] = ActionButton(self._actions[name])
                self._buttons.addWidget(self.offers[name])
        if notice.level == logging.INFO and not notice.offers:
            self._expiry.start()
        if self.parentWidget():  # or it would flash up as a window of its own
            self.show()
