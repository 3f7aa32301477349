"""Open captures, files and projects."""

from pathlib import Path

from scanner.errors import ScannerError
from scanner.units import UNIT_NAMES
from ui.desktop import dialogs
from ui.desktop.commands.asking import Asking
from ui.desktop.state.paths import meaning_of


class OpeningCommands(Asking):
    def open_path(self, path: Path, dropped: bool = False) -> None:
        """Whatever was dropped, typed or recently used."""
        try:
            meaning, path = meaning_of(path)
            document = self._workspace.document
            if meaning in ("project", "setup") and self._session.scanning.running:
                self._session.notices.warn(f"{path.name} cannot be used during a scan. Try again when it is over.")
                self._session.notices.until(lambda: not self._session.scanning.running)
            elif meaning == "project" and dropped and path != self._project.folder:
                self._offered_project = path
                asked = f"{path.name} holds scans. Make it the project folder? New scans would then be saved there."
                self._session.notices.tell(asked, "adopt_project")
            elif meaning == "project":
                self._project.use(path)
                told = f"{path.name} holds scans, so it is now the project folder. New scans are saved there."
                self._session.notices.tell(told, "choose_project")
            elif meaning == "setup":
                self._connection.load(path)
            elif meaning == "description" and self._workspace.undescribed:
                self._workspace.open(self._workspace.undescribed, layout=str(path))
            elif meaning == "rig" and document and document.capture:
                self._workspace.use_rig(path)
            elif meaning in ("rig", "description"):
                self._session.notices.warn(f"Open a capture first, and then {path.name} for it.", "open_capture")
            else:
                self._workspace.open(path)
        except (ScannerError, OSError) as error:
            self._session.notices.report(error)

    def adopt_project(self) -> None:
        self.open_path(self._offered_project)

    def open_capture(self) -> None:
        if path := self._remembered("open", dialogs.folder(self._window, "Open a capture", self._start("open"))):
            self.open_path(path)

    def open_file(self) -> None:
        path = dialogs.file_to_open(self._window, "Open a cloud or mesh", self._start("open"), dialogs.CLOUD_FILES)
        if self._remembered("open", path) and path:
            self.open_path(path)

    def choose_rig(self) -> None:
        document = self._workspace.document
        start = document.path.parent if document and document.path else self._start("rig")
        if path := dialogs.file_to_open(self._window, "The capture's calibration file", start, dialogs.RIG_FILES):
            self._workspace.use_rig(path)

    def choose_unit(self) -> None:
        if unit := dialogs.one_of(self._window, "Unit", "The file's lengths are in:", list(UNIT_NAMES)):
            self._workspace.use_unit(unit)

    def choose_layout(self) -> None:
        folder = self._workspace.undescribed
        if folder and (description := dialogs.description_of(self._window, folder)):
            self._workspace.open(folder, layout=description)

    def choose_project(self) -> None:
        if folder := dialogs.folder(self._window, "Choose the project folder", self._project.folder):
            self._project.use(folder)
            self._session.notices.clear()
            document = self._workspace.document
            if document and self._workspace.at_risk:
                self._session.filing.save()
