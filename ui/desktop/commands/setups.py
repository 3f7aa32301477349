"""Design, keep and change set-ups, and their rigs."""

from pathlib import Path

from ui.desktop import dialogs
from ui.desktop.commands.opening import OpeningCommands
from ui.desktop.design import DesignDialog
from ui.desktop.panels.expert import ExpertDialog


class SetupCommands(OpeningCommands):
    def design(self) -> None:
        dialog = DesignDialog(self._session.drawing, self._window)
        if dialog.exec() and (folder := dialogs.folder(self._window, "A folder for the design", self._start("setup"))):
            design, part = dialog.design, dialog.part
            if self._may_replace([folder / name for name in design.FILES]):
                self._session.computing.start(
                    "Saving the design", lambda _: design.save(folder, part, force=True), self.open_path
                )
        dialog.deleteLater()

    def new_setup(self) -> None:
        if (name := dialogs.text(self._window, "New set-up", "A name for a copy of this set-up:")) is not None:
            self._connection.setups.copy_as(name)
            self._connection.changed.emit()

    def remove_setup(self) -> None:
        setups = self._connection.setups
        others = [name for name in setups.named if name != setups.name]
        if name := dialogs.one_of(self._window, "Remove a set-up", "Forget the devices and settings of:", others):
            setups.remove(name)
            self._connection.changed.emit()

    def load_setup(self) -> None:
        path = dialogs.file_to_open(self._window, "Load a set-up", self._start("setup"), dialogs.SETUP_FILES)
        if self._remembered("setup", path) and path:
            self._session.notices.clear()
            self._connection.load(path)

    def save_setup(self) -> None:
        start = Path(self._session.preferences.text("setup_file") or self._start("setup") / "setup.toml")
        if path := dialogs.file_to_save(self._window, "Save the set-up", start, {".toml": "Set-up files"}):
            self._connection.save(path)

    def expert(self) -> None:
        notice = self._session.notices.current
        dialog = ExpertDialog(self._connection.setup, self._window, notice.setting if notice else None)
        if dialog.exec():
            self._connection.use(dialog.setup, connect=self._connection.connected)
        dialog.deleteLater()

    def use_rig(self) -> None:
        path = dialogs.file_to_open(self._window, "This scanner's calibration", self._start("rig"), dialogs.RIG_FILES)
        if self._remembered("rig", path):
            self._session.notices.clear()
            self._connection.use(self._connection.setup.changed(rig=path), connect=True)

    def forget_rig(self) -> None:
        self._connection.use(self._connection.setup.changed(rig=None), connect=True)
