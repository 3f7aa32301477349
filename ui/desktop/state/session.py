"""Everything that one window knows."""

from pathlib import Path

from PySide6.QtCore import QObject

from scanner.acquisition.setup import Setup
from ui.desktop.jobs import Lane
from ui.desktop.state.assembly import Assembly
from ui.desktop.state.connection import Connection
from ui.desktop.state.desk import Desk
from ui.desktop.state.live import Live
from ui.desktop.state.notices import Notices
from ui.desktop.state.preferences import Preferences
from ui.desktop.state.project import Project
from ui.desktop.state.scanning import Scanning


class Session(QObject):
    def __init__(self, preferences: Preferences, setup: Setup | None, project: Path | None) -> None:
        super().__init__()
        self.preferences = preferences
        self.notices = notices = Notices(self)
        self.devices = Lane("devices", notices.report, self)
        self.computing = Lane("computing", notices.report, self)
        self.drawing = Lane("drawing", notices.report, self)  # so that the views answer during long work
        self.lanes = (self.devices, self.computing, self.drawing)
        self.project = Project(project or preferences.project, self.drawing, notices, preferences, self)
        self.desk = Desk(self.computing, notices, preferences, self.project, self)
        self.connection = Connection(setup, self.devices, notices, preferences, self)
        self.scanning = Scanning(self.connection, self.desk, self.project, notices, self)
        self.live = Live(self.connection, self.computing, notices, self)
        self.assembly = Assembly(self.computing, self.desk, self.project, notices, self)

    def start(self) -> None:
        self.project.refresh()
        self.connection.connect_devices()

    @property
    def idle(self) -> bool:
        return all(lane.idle for lane in self.lanes)

    @property
    def activity(self) -> tuple[str, int, int] | None:
        return next(filter(None, (lane.activity for lane in self.lanes)), None)

    def cancel(self) -> None:
        """Only the work whose progress is shown: giving up a scan must not cost a mesh that is being made."""
        if lane := next((lane for lane in self.lanes if lane.activity), None):
            lane.cancel()

    def close(self) -> None:
        """Begin to stop. The devices are dark and released, and all files whole, once it is `idle`."""
        self.connection.close()
        self.computing.close()
        self.drawing.close()
