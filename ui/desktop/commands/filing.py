"""Save, export, rename and discard what the project holds."""

from ui.desktop import dialogs
from ui.desktop.commands.asking import Asking
from ui.desktop.state.storing import POINT_KINDS, export_kinds


class FilingCommands(Asking):
    def save(self) -> None:
        self._session.filing.save()

    def export(self) -> None:
        document, folders = self._workspace.document, self._selected("scan", "cloud", "mesh")
        if folders and folders != [document and document.path]:
            kinds = {name: suffix for suffix, name in POINT_KINDS.items()}
            kind = dialogs.one_of(self._window, "Export", f"Write the {len(folders)} selected as:", list(kinds))
            target = dialogs.folder(self._window, "Export into", self._start("export")) if kind else None
            if kind and target:
                self._session.preferences.keep("folders/export", str(target))
                meshes = self._selected("mesh")  # PLY is the only one of these kinds that holds triangles
                paths = {one: target / f"{one.name}{'.ply' if one in meshes else kinds[kind]}" for one in folders}
                if self._may_replace(list(paths.values())):
                    self._session.filing.export_all(paths, target)
        elif document:
            kinds = export_kinds(document)
            stem = document.path.stem if document.path and document.path.is_file() else document.name
            start = self._start("export") / f"{stem}{next(iter(kinds))}"
            if path := self._remembered("export", dialogs.file_to_save(self._window, "Export", start, kinds)):
                self._session.filing.export(path)

    def report(self) -> None:
        assert self._workspace.document
        start = self._start("export") / f"{self._workspace.document.name} report.html"
        path = dialogs.file_to_save(self._window, "Export a report", start, {".html": "Web page"})
        if self._remembered("export", path) and path:
            self._session.readings.report(path)

    def rename(self) -> None:
        (folder,) = self._selected()
        if (name := dialogs.text(self._window, "Rename", "New name:", folder.name)) is not None:
            self._session.notices.clear()
            self._project.rename(folder, name)

    def discard(self) -> None:
        folders = self._selected()
        what = folders[0].name if len(folders) == 1 else f"these {len(folders)} entries"
        if dialogs.confirm(self._window, f"Move {what} to the trash, with all frames?", "Move to the trash"):
            self._project.discard(folders)

    def reprocess(self) -> None:
        # The simulator's rig may have a real scanner's sizes, and would give its frames a wrong cloud.
        self._session.filing.reprocess(
            self._selected("scan"), None if self._connection.setup.simulated else self._connection.rig
        )
