"""From several scans to a mesh or a model."""

from calibration.boards.board import DEFAULT_BOARD
from ui.desktop import dialogs
from ui.desktop.commands.asking import Asking
from ui.desktop.state.modelling import VIEW_COUNTS

_USUAL_MARKER_MM = 5.0


class CombiningCommands(Asking):
    def align(self) -> None:
        if self.may_leave():
            self._session.assembly.align(self._selected("scan", "cloud", "alignment"))

    def place(self) -> None:
        from ui.desktop.views.placing import PlacingDialog

        assert self._workspace.document and self._workspace.document.alignment
        dialog = PlacingDialog(self._workspace.document.alignment, self._session.drawing, self._window)
        if dialog.exec() and dialog.pose:
            self._session.assembly.place(dialog.view.value, dialog.pose)
        dialog.deleteLater()

    def merge(self) -> None:
        assert self._workspace.document and self._workspace.document.alignment
        unfit = ", ".join(view.name for view in self._workspace.document.alignment.refused)
        question = f"{unfit} did not fit. With fewer scans to check them, the others may be placed wrongly."
        if not unfit or dialogs.confirm(self._window, f"{question} Have you looked them over?", "Merge the others"):
            self._session.assembly.merge(skip_unfit=bool(unfit))

    def find_axis(self) -> None:
        if len(folders := self._selected("scan")) < 3:
            self._session.notices.warn("Scan the board on the table at three or more angles, and select those scans.")
            self._session.notices.until(lambda: len(self._selected("scan")) >= 3)
            return
        rig = self._connection.rig
        usual = str((rig and rig.calibration.get("board")) or DEFAULT_BOARD)
        prompt = "The board: its kind, inner corners across and down, and square in mm"
        if board := dialogs.text(self._window, "Find a turntable's axis", prompt, usual):
            start = self._project.folder / "turntable.json"
            if path := dialogs.file_to_save(self._window, "Save the axis", start, {".json": "Turntables"}):
                self._session.assembly.find_axis(folders, board, path)

    def mesh(self) -> None:
        if self.may_leave():
            self._session.assembly.mesh()

    def scan_model(self) -> None:
        if self._session.modelling.has_a_table() and self.may_leave():
            counts = [str(count) for count in VIEW_COUNTS]
            if views := dialogs.one_of(self._window, "Scan a whole object", "Scans in one turn of the table:", counts):
                self._session.modelling.scan(int(views))

    def model(self) -> None:
        if self.may_leave():
            self._session.assembly.model(self._selected("scan"))

    def print_markers(self) -> None:
        diameter_mm = self._session.assembly.options.markers_mm or _USUAL_MARKER_MM
        start = self._start("export") / f"markers {diameter_mm:g} mm.pdf"
        if path := dialogs.file_to_save(self._window, "A sheet of markers", start, {".pdf": "PDF"}):
            self._session.assembly.print_markers(path, diameter_mm)
