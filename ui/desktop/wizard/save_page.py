"""Step 7: save the rig, and use it."""

from PySide6.QtCore import Qt

from ui.desktop import dialogs
from ui.desktop.state.session import Session
from ui.desktop.widgets import STRETCH, Line, button, check, column, form, holding, label, row, set_role
from ui.desktop.wizard.page import Page
from ui.desktop.wizard.run import Run


class SavePage(Page):
    step, title = "Save", "Save and use the rig"
    advice = "A report is written beside the rig. A rig of the same name is kept under its date."

    def __init__(self, run: Run, session: Session) -> None:
        super().__init__(run, session)
        self.path = session.project.folder / "rig.json"
        self._figures = {
            name: label(wrap=True) for name in ("Quality", "Verified", "Camera", "Projector", "Baseline", "Board")
        }
        self._path = Line(elide=Qt.TextElideMode.ElideLeft)
        self.change = button("Change…", self._choose_path)
        self.use = check("Use it for new scans")
        self._why_not = label(role="muted", wrap=True)
        figures = form(*self._figures.items())
        figures.setVerticalSpacing(10)
        where = form(("Save as", holding(row(self._path, self.change, grow=self._path))))
        card = holding(column(figures, margin=16), "card")
        self.setLayout(column(card, where, self.use, self._why_not, STRETCH, spacing=14))

    @property
    def next_text(self) -> str:
        return "Save and use" if self.use.isChecked() else "Save"

    def enter(self) -> None:
        run = self.run
        assert run.solution
        result, rig, passed = (
            run.solution.calibration,
            run.solution.calibration.rig,
            bool(run.check and run.check.passed),
        )
        for name, text in {
            "Quality": result.verdict,
            "Verified": run.check.verdict if run.check else "Not verified on a fresh pose.",
            "Camera": f"{rig.camera.width} × {rig.camera.height}, focal length {rig.camera.fx:.1f} px",
            "Projector": f"{rig.projector.width} × {rig.projector.height}, focal length {rig.projector.fx:.1f} px",
            "Baseline": f"{rig.baseline_mm:.2f} mm",
            "Board": run.record.board,
        }.items():
            self._figures[name].setText(text)
        set_role(self._figures["Verified"], "good" if passed else "error" if run.check else "warning")
        self.use.setEnabled(run.fits_the_scanner)
        doubtful = (run.simulated and not run.all_taken_here) or (run.check is not None and not passed)
        self.use.setChecked(run.fits_the_scanner and not doubtful)
        self._why_not.setText("" if run.fits_the_scanner else "The scanner that took these poses is not connected.")
        self._path.setText(str(self.path))

    def finish(self) -> None:
        self.run.save(self.path, self.use.isChecked())

    def _choose_path(self) -> None:
        path = dialogs.file_to_save(self, "Save the rig", self.path, {".json": "Rigs"})
        self.path = path or self.path
        self._path.setText(str(self.path))
