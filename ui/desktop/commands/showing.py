"""Show the help, the log and the project's folder."""

from pathlib import Path

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QMessageBox

from fringescan import __version__
from ui.desktop.commands.asking import Asking

_QUICK_START = """1. Press Scan (F5). The simulated scanner needs no hardware.
2. Drag the cloud to turn it. Point, Distance, Sphere and Plane measure it.
3. Select and Crop remove what is not the part.
4. Export (Ctrl+E) writes it for other programs, and Report the measurements.

With a real scanner, choose its devices, press Connect, and then Calibrate.
Where points are missing, Maps > Rejected says why.
For a whole part, select its scans and press Align, Merge and Mesh."""


class ShowingCommands(Asking):
    def help(self) -> None:
        QMessageBox.about(self._window, "Quick start", _QUICK_START)

    def about(self) -> None:
        log = self._session.preferences.log_path
        text = f"fringescan {__version__}\nAn open structured-light 3D scanner.\n\nThe log is {log}."
        QMessageBox.about(self._window, "About fringescan", text)

    def show_project(self) -> None:
        self._show(self._project.folder)

    def show_log(self) -> None:
        self._show(self._session.preferences.log_path)

    def _show(self, path: Path) -> None:
        if not path.exists():
            self._session.notices.tell(f"Nothing has been written to {path} yet.")
        elif not QDesktopServices.openUrl(QUrl.fromLocalFile(path)):
            self._session.notices.warn(f"No program here opens {path}. Open it by hand.")
