"""Edits of the open document, and Undo."""

from fringescan import Filters
from ui.desktop import dialogs
from ui.desktop.commands.asking import Asking
from ui.desktop.panels.compare import CompareDialog


class EditingCommands(Asking):
    def undo(self) -> None:
        self._step(-1, "Undid")

    def redo(self) -> None:
        self._step(1, "Redid")

    def _step(self, by: int, did: str) -> None:
        if change := self._workspace.next_change(by):
            self._session.notices.tell(f"{did} {change.label}.")
            change.do()

    def reset_filters(self) -> None:
        self._workspace.set_filters(Filters())

    def compare(self) -> None:
        path = dialogs.file_to_open(self._window, "The CAD model", self._start("cad"), dialogs.MESH_FILES)
        if self._remembered("cad", path) and path:
            dialog = CompareDialog(path, self._window)
            if dialog.exec():
                self._workspace.compare(path, dialog.tolerance.value(), dialog.align.isChecked(), dialog.unit.value)
            dialog.deleteLater()

    def uncompare(self) -> None:
        self._workspace.edit("removing the comparison", compared=None)
