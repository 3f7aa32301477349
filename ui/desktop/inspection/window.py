"""The inspection window: the plan's features and checks beside the part."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QKeySequence, QShortcut
from PySide6.QtWidgets import QDialog, QPushButton, QSplitter, QTreeWidget, QTreeWidgetItem, QWidget

from fringescan import planning
from fringescan.inspecting import RESULT_KINDS
from scanner.arrays import Array
from scanner.errors import ScannerError
from ui.desktop import dialogs
from ui.desktop.inspection.bench import Bench
from ui.desktop.inspection.forms import CheckForm, FeatureForm
from ui.desktop.inspection.part_view import PartView
from ui.desktop.state.session import Session
from ui.desktop.theme import theme
from ui.desktop.widgets import STRETCH, button, check, column, holding, label, quietly, row, set_role

_ENTRY = Qt.ItemDataRole.UserRole  # a row's feature, and its check or ""
_FILES = "Plans and CAD models (*.toml *.step *.stp *.stl *.obj *.ply)"


class InspectionWindow(QWidget):
    """Closing only hides it, so the plan stays until the app ends."""

    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(parent, Qt.WindowType.Window)
        self._session, self.bench = session, Bench(session, self)
        self.view = PartView(session, self.bench)
        self._listed: tuple[object, ...] = ()
        self.open = self._button("Open…", self._open, "A CAD model, or a plan", "Ctrl+O")
        self.draft = self._button("Draft from STEP", self.bench.draft, "Take the tolerances that the file holds")
        self.save = self._button("Save the plan…", self._save, keys="Ctrl+S")
        self.undo = self._button("Undo", partial(self.bench.step, -1), keys="Ctrl+Z")
        self.redo = self._button("Redo", partial(self.bench.step, 1), keys="Ctrl+Shift+Z")
        self.run = self._button("Inspect the scan", self.bench.run, "The one that the main window shows", "Ctrl+R")
        set_role(self.run, "primary")
        self.follow = check("And each new scan")
        self.remove_table = check("Remove the table", "Before inspecting, take out the table or wall behind the part.")
        self.export = self._button(
            "Export results…", self._export, "Of all scans since the plan last changed", "Ctrl+E"
        )
        self.add_check = self._button(
            "Add a check…", lambda: self._ask(CheckForm(self.bench, self._chosen[0], None, self))
        )
        self.change = self._button("Change…", self._change)
        self.remove = self._button("Remove", self._remove, keys="Del")
        self.align = self._button(
            "Align by its datums", self._align, "For the deviation map. Otherwise it is a best fit"
        )
        self.list = QTreeWidget()
        self.list.setHeaderLabels(["Name", "Limits", "Measured", "Verdict"])
        self.message, self.verdict = label(wrap=True), label(wrap=True)
        edits = row(self.add_check, self.change, self.remove, self.align, STRETCH)
        splitter = QSplitter(childrenCollapsible=False, handleWidth=1)
        splitter.addWidget(
            holding(column(self.list, edits, self.verdict, self.message, grow=self.list, margin=10), "side")
        )
        splitter.addWidget(self.view)
        splitter.setStretchFactor(1, 1)
        splitter.setSizes([520, 760])
        files = (self.open, self.draft, self.save, self.undo, self.redo)
        bar = holding(row(*files, STRETCH, self.remove_table, self.run, self.follow, self.export, margin=8), "side")
        self.setLayout(column(bar, splitter, grow=splitter, spacing=0))
        room = self.screen().availableGeometry()
        self.resize(min(1280, room.width() - 16), min(780, room.height() - 48))

        self.follow.toggled.connect(partial(setattr, self.bench, "follows_scans"))
        self.remove_table.toggled.connect(partial(setattr, self.bench, "removes_table"))
        self.view.face_clicked.connect(self._face_clicked)
        self.list.itemSelectionChanged.connect(self._update)
        self.list.itemDoubleClicked.connect(self.change.click)
        for source in (self.bench, self.bench.notices, session.computing):
            source.changed.connect(self._update)
        self._update()

    def may_lose_plan(self) -> bool:
        if not self.bench.unsaved:
            return True
        answer = dialogs.one_button(self, "The inspection plan has changes that are not saved.", "Save", "Discard")
        if answer == "Save":
            self.save.click()
        return answer == "Discard" or not self.bench.unsaved

    def _button(self, text: str, work: Callable[[], object], tip: str = "", keys: str = "") -> QPushButton:
        def guarded() -> None:
            try:
                work()
            except (ScannerError, OSError) as error:
                self.bench.notices.report(error)

        made = button(text, guarded, f"{tip} ({keys})" if tip and keys else tip or keys)
        if keys:
            QShortcut(QKeySequence(keys), self).activated.connect(made.click)
        return made

    @property
    def _chosen(self) -> tuple[str, str]:
        items = self.list.selectedItems()
        return tuple(items[0].data(0, _ENTRY)) if items else ("", "")

    @property
    def _folder(self) -> Path:
        return Path(self._session.preferences.text("folders/cad") or self._session.project.folder)

    def _open(self) -> None:
        if self.may_lose_plan() and (path := dialogs.file_to_open(self, "A CAD model or a plan", self._folder, _FILES)):
            self._session.preferences.keep("folders/cad", str(path.parent))
            self.bench.open(path)

    def _save(self) -> None:
        start = self.bench.path or Path(self.bench.plan.cad).with_suffix(".toml")
        if path := dialogs.file_to_save(self, "Save the plan", start, {".toml": "Inspection plan"}):
            self.bench.save(path)

    def _export(self) -> None:
        kinds = {suffix: name for suffix, name in RESULT_KINDS.items() if suffix != ".ply"}
        if path := dialogs.file_to_save(self, "Export results", self._session.project.folder / "inspection", kinds):
            self.bench.export(path)

    def _ask(self, form: QDialog) -> None:
        form.exec()
        form.deleteLater()

    def _face_clicked(self, face: planning.Face, place: Array) -> None:
        assert self.bench.ready

        def owner() -> str | None:
            assert self.bench.ready
            features = self.bench.ready.features.values()
            return next(
                (one.name for one in features if any(face.triangles[0] in own.triangles for own in one.faces)), None
            )

        if not owner():
            self._ask(FeatureForm(self.bench, face.kind, place.round(3).tolist(), None, self))
        if name := owner():
            self.list.setCurrentItem(self.list.topLevelItem(list(self.bench.ready.features).index(name)))  # type: ignore[arg-type]

    def _change(self) -> None:
        assert self.bench.ready
        feature, name = self._chosen
        near = next(one.near for one in self.bench.plan.features if one.name == feature)
        face_kind = self.bench.ready.features[feature].faces[0].kind
        self._ask(
            CheckForm(self.bench, feature, name, self)
            if name
            else FeatureForm(self.bench, face_kind, near, feature, self)
        )

    def _remove(self) -> None:
        (feature, name), plan = self._chosen, self.bench.plan
        self.bench.edit(planning.without_check(plan, name) if name else planning.without_feature(plan, feature))

    @property
    def _datums(self) -> tuple[str, ...]:
        """Of the chosen check."""
        return next((one.datums for one in self.bench.plan.checks if one.name == self._chosen[1]), ())

    def _align(self) -> None:
        self.bench.edit(planning.with_alignment(self.bench.plan, self._datums))

    def _update(self) -> None:
        bench, ready, result = self.bench, self.bench.ready, self.bench.result
        if self._listed != (ready, result):
            self._listed = (ready, result)
            self._fill_list()
        feature, busy = self._chosen[0], self._session.computing.activity
        possible = {
            self.draft: ready and ready.model.step and not busy,
            self.save: ready,
            self.undo: bench.can_step(-1),
            self.redo: bench.can_step(1),
            self.run: bench.can_run and not busy,
            self.export: result,
            self.align: ready and (self._datums or ready.plan.alignment.features),
            **dict.fromkeys((self.add_check, self.change, self.remove), feature),
        }
        for one, enabled in possible.items():
            one.setEnabled(bool(enabled))
        self.align.setText(
            "Align by best fit" if self.align.isEnabled() and not self._datums else "Align by its datums"
        )
        self.verdict.setVisible(bool(result))
        if result:
            self.verdict.setText(
                f"{result.name}{'' if bench.is_current else ', not the scan now shown'}. {result.describe()}"
            )
            set_role(
                self.verdict,
                {"pass": "good", "fail": "error"}.get(result.verdict, "warning") if bench.is_current else "muted",
            )
        notice = bench.notices.current
        notes = (one.note for one in (result.checks if result else ()) if one.name == self._chosen[1])
        hint = "Click a face to make a feature of it, and add its checks." if ready else "Open a CAD model or a plan."
        self.message.setText(f"{busy[0]}…" if busy else notice.text if notice else next(notes, "") or hint)
        level = notice.level if notice and not busy else 0
        set_role(self.message, {logging.ERROR: "error", logging.WARNING: "warning"}.get(level, "muted"))
        name = (bench.path or Path(ready.plan.cad)).name.replace("[*]", "") if ready else "no plan"
        self.setWindowTitle(f"Inspection – {name}{' (not saved)' * bench.unsaved}")
        self.view.show_plan(feature or None)

    def _fill_list(self) -> None:
        ready, result, (feature, name) = self.bench.ready, self.bench.result, self._chosen
        inks = {"pass": theme().good, "fail": theme().error}
        with quietly(self.list):
            self.list.clear()
            rows = {}
            for one in ready.features.values() if ready else ():
                rows[one.name, ""] = QTreeWidgetItem(self.list, [one.name, one.kind])
            for found in (result.checks if result else ready.unmeasured("", "").checks) if ready else ():
                cells = [found.name, found.limits, *([found.reading, found.verdict] if result else [])]
                item = rows[found.feature, found.name] = QTreeWidgetItem(rows[found.feature, ""], cells)
                item.setForeground(3, QColor(inks.get(found.verdict, theme().warning)))
            for key, item in rows.items():
                item.setData(0, _ENTRY, key)
            if chosen := rows.get((feature, name)) or rows.get((feature, "")):
                self.list.setCurrentItem(chosen)
            self.list.expandAll()
            for place in range(self.list.columnCount()):
                self.list.resizeColumnToContents(place)
