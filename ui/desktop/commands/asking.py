"""What all commands share: the session, the selection, and the questions that several of them ask."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QWidget

from ui.desktop import dialogs
from ui.desktop.panels.scans import ScansPanel
from ui.desktop.state.session import Session


class Asking:
    def __init__(self, window: QWidget, session: Session, scans: ScansPanel) -> None:
        self._window, self._session, self._scans = window, session, scans
        self._workspace, self._connection, self._project = session.workspace, session.connection, session.project
        self._offered_project = self._project.folder  # the last dropped folder of scans

    def _start(self, key: str) -> Path:
        """Where a dialog opens: the folder last used for that purpose."""
        return Path(self._session.preferences.text(f"folders/{key}") or self._project.folder)

    def _remembered(self, key: str, path: Path | None) -> Path | None:
        if path:
            self._session.preferences.keep(f"folders/{key}", str(path.parent))
        return path

    def _selected(self, *kinds: str) -> list[Path]:
        return [entry.folder for entry in self._scans.selected if not kinds or entry.kind in kinds]

    def _may_replace(self, paths: list[Path]) -> bool:
        taken = [path.name for path in paths if path.exists()]
        return not taken or dialogs.confirm(self._window, f"Replace {', '.join(taken[:5])} in that folder?", "Replace")

    def may_leave(self, after_saving: Callable[[], object] | None = None) -> bool:
        """Whether the open document may go. With `after_saving`, a save must succeed first, and that is then called."""
        document = self._workspace.document
        if not (document and self._workspace.at_risk):
            return True
        what = f"The edits of {document.name} are" if document.path else f"{document.name} is"
        answer = dialogs.one_button(self._window, f"{what} not in the project.", "Save", "Discard")
        if answer == "Save":
            if self._workspace.live:
                self._session.scanning.stop()
            self._session.filing.save(after_saving)
        return answer == "Discard" or (answer == "Save" and not after_saving)
