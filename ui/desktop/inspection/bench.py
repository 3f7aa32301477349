"""The plan that is being worked on, its model, and its results."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, Signal

import fringescan
from fringescan import planning
from fringescan.inspecting import Inspection, Series
from fringescan.planning import Draft, Inspector, Model, Plan
from scanner.arrays import Array
from scanner.cloud import PointSet
from scanner.errors import InputError
from scanner.progress import Progress
from ui.desktop.state.notices import Notices
from ui.desktop.state.session import Session
from ui.desktop.state.shape import Shape, shape_of
from ui.desktop.state.worker_process import in_worker

_DRAWN_POINTS, _WIDER = 300_000, 1.3  # than a scan's, so that none of the far side shows through


@dataclass(frozen=True, eq=False)
class Cad:
    """It is drawn as points, so that a large flat face can show a deviation map."""

    model: Model
    shape: Shape
    triangle: Array  # of each point


class Bench(QObject):
    changed = Signal()

    def __init__(self, session: Session, parent: QObject) -> None:
        super().__init__(parent)
        self._session = session
        self.notices = Notices(self)
        self.cad: Cad | None = None
        self.path: Path | None = None
        self.results: list[Inspection] = []  # by the present plan, of each scan in turn
        self.result: Inspection | None = None  # the newest of them
        self.follows_scans = False
        self.removes_table = False
        self._steps: list[Inspector] = []
        self._place = 0
        self._saved: Plan | None = None
        self._places: dict[object, int] = {}  # in `results`, by a scan's identity and by its stamp
        self._seen = self._identity
        session.workspace.changed.connect(self._document_changed)

    @property
    def ready(self) -> Inspector | None:
        return self._steps[self._place] if self._steps else None

    @property
    def plan(self) -> Plan:
        return self._steps[self._place].plan

    @property
    def unsaved(self) -> bool:
        return bool(self.ready and self.plan.features and self.plan != self._saved)

    @property
    def can_run(self) -> bool:
        document = self._session.workspace.document
        return bool(self.ready and self.plan.checks and document and document.points and not document.alignment)

    @property
    def _identity(self) -> object:
        return self._session.workspace.document and self._session.workspace.document.identity

    def open(self, path: Path, unit: str | None = None) -> None:
        """A plan, or a CAD model to begin one on."""
        is_plan = path.suffix.lower() == ".toml"

        def work(_: Progress) -> tuple[Inspector, Cad]:
            ready = Inspector(planning.load_plan(path) if is_plan else Plan(cad=str(path.absolute()), cad_unit=unit))
            xyz, triangle = planning.scatter(ready.model.mesh, _DRAWN_POINTS)
            shape = shape_of(PointSet(xyz, normal=ready.model.normals[triangle]))
            return ready, Cad(ready.model, replace(shape, spacing_mm=_WIDER * shape.spacing_mm), triangle)

        def done(opened: tuple[Inspector, Cad]) -> None:
            self._steps, self._place, self.cad = [opened[0]], 0, opened[1]
            self.path, self._saved = (path, self.plan) if is_plan else (None, None)
            self._plan_changed()

        self._session.computing.start(f"Reading {path.name}", work, done, self.notices.report, "open a plan")

    def edit(self, plan: Plan) -> None:
        """`InputError` if that plan is not sound."""
        assert self.cad
        self._steps[self._place + 1 :] = [Inspector(plan, self.cad.model)]
        self.step(1)

    def can_step(self, by: int) -> bool:
        return 0 <= self._place + by < len(self._steps)

    def step(self, by: int) -> None:
        """Undo or redo."""
        if self.can_step(by):
            self._place += by
            self._plan_changed()

    def _plan_changed(self) -> None:
        self._session.computing.drop("inspect")
        self.results, self.result, self._places = [], None, {}
        self.notices.clear()
        self.changed.emit()

    def draft(self) -> None:
        def done(draft: Draft) -> None:
            if self.plan.cad == draft.plan.cad:
                self.edit(draft.plan)
                if doubts := [*draft.warnings, *(f"Left out {text}" for text in draft.left_out)]:
                    self.notices.warn("\n".join(doubts))

        cad = self.plan.cad
        self._session.computing.start(
            "Drafting a plan", lambda _: fringescan.draft_plan(cad), done, self.notices.report
        )

    def save(self, path: Path) -> None:
        self.plan.save(path)
        self.path, self._saved = path, self.plan
        self.notices.tell(f"Saved {path.name}.")
        self.changed.emit()

    def run(self) -> None:
        """On the scan that the main window shows."""
        document = self._session.workspace.document
        if not (self.can_run and document and document.points):
            raise InputError("Add a check, and scan the part or open its cloud in the main window.")
        options = {"rig": document.rig, "name": document.name, "remove_table": self.removes_table}
        job = partial(in_worker, fringescan.inspect, document.points, self.plan, **options)

        def done(result: Inspection) -> None:
            assert self.cad
            # A scan counts once in the trends. Opened again, it has another identity but the same stamp.
            keys = document.identity, document.stamp
            place = next((self._places[key] for key in keys if key in self._places), len(self.results))
            self._places |= dict.fromkeys(keys, place)
            self.result = replace(result, model=self.cad.model)
            self.results[place : place + 1] = [self.result]
            self.notices.warn(" ".join(result.warnings)) if result.warnings else self.notices.clear()
            self.changed.emit()

        def failed(error: Exception) -> None:
            self.notices.report(error)
            self.changed.emit()

        self._session.computing.start("Inspecting", lambda progress: job(progress=progress), done, failed, "inspect")

    @property
    def is_current(self) -> bool:
        """Whether the newest result is of the scan that is shown."""
        place = self._places.get(self._identity)
        return place is not None and self.results[place] is self.result

    def export(self, path: Path) -> None:
        found = Series(list(self.results)) if self.results[1:] else self.results[0]
        self._session.computing.start(
            f"Writing {path.name}",
            lambda _: in_worker(found.save, path),
            lambda _: self.notices.tell(f"Wrote {path.name}."),
            self.notices.report,
            at_close="finish",
        )

    def _document_changed(self) -> None:
        is_new, self._seen = self._identity is not self._seen, self._identity
        if is_new and self.follows_scans and self.can_run:
            self.run()
        self.changed.emit()
