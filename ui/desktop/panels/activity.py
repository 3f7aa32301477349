"""Progress, and Cancel, for whatever long work is going on."""

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QProgressBar, QWidget

from ui.desktop.state.session import Session
from ui.desktop.widgets import Line, button, row

_POLL_MS = 80  # workers report far more often than is worth drawing


class Activity(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.stage, self.bar = Line(), QProgressBar(textVisible=False)
        self.stage.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.bar.setFixedWidth(140)
        self.cancel = button("Cancel", session.cancel, "Stop this work (Esc)")
        self.setLayout(row(self.stage, self.bar, self.cancel, grow=self.stage, spacing=10))
        self.setFixedHeight(self.sizeHint().height())
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._show)
        for lane in session.lanes:
            lane.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        activity = self._session.activity
        for part in (self.stage, self.bar, self.cancel):
            part.setVisible(activity is not None)
        if activity is None:
            self._timer.stop()
            return
        stage, done, total = activity
        if not self._timer.isActive():
            self._timer.start()
        self.stage.setText(f"{stage}…")
        self.bar.setRange(0, 1000 if total else 0)
        self.bar.setValue(1000 * done // max(total, 1))
