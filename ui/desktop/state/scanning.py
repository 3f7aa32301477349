"""Taking scans: one, or over and over."""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal

from scanner.acquisition.timing import Plan
from scanner.errors import Cancelled, InputError, ScannerError
from scanner.patterns.sequence import Sequence
from scanner.progress import Progress
from ui.desktop.state.connection import Connection
from ui.desktop.state.desk import Desk
from ui.desktop.state.document import Document, processed
from ui.desktop.state.notices import Notices
from ui.desktop.state.project import Project
from ui.desktop.state.storing import store

if TYPE_CHECKING:
    from scanner.acquisition.station import Station

_LOPSIDED = 0.25  # a landed duty cycle further than this from a half is worth a word


class Scanning(QObject):
    changed = Signal()
    started = Signal()

    def __init__(self, connection: Connection, desk: Desk, project: Project, notices: Notices, parent: QObject):
        super().__init__(parent)
        self._connection, self._desk, self._project, self._notices = connection, desk, project, notices
        self.preset = "standard"
        self.continuous = False
        self.turn_deg: float | None = None  # of the simulated turntable; None: the parts before a wall
        self.running = False
        self.plan: Plan | None = None
        self.plan_problem = ""
        self.rate_hz: float | None = None  # of a continuous run
        self.repeated: list[str] = []  # the faults for which the last scan's passes were played again
        self._duty_cycle = 0.5
        self._automatic_ms: tuple[float, ...] | None = None  # what automatic exposure chose last
        self._shown_turn: tuple[object, float | None] = (None, None)
        connection.changed.connect(self._predict)

    @property
    def dmd_warning(self) -> str:
        if self.running and self.continuous and abs(self._duty_cycle - 0.5) > _LOPSIDED:
            percent = round(100 * self._duty_cycle)
            return f"DMD duty cycle {percent}/{100 - percent}: keep the array under 40 °C in long runs"
        return f"Patterns were played again: {', '.join(self.repeated)} frame" if self.repeated else ""

    def choose_preset(self, preset: str) -> None:
        self.preset = preset
        self._predict()

    def _predict(self) -> None:
        self.plan, self.plan_problem = None, ""
        exposure, preset = self._connection.setup.exposure, self.preset
        times_ms = (exposure.automatic and self._automatic_ms) or exposure.times_ms

        def work(station: "Station", _: Progress) -> tuple[Plan | None, float, str]:
            from scanner.devices.care import worst_duty_cycle

            try:
                sequence = station.sequence(preset).with_exposures(times_ms)
                plan = station.plan(sequence)
            except InputError as error:
                return None, 0.5, "" if exposure.automatic else str(error)
            lit = plan.timings[-1].exposure_us / (plan.timings[-1].exposure_us + plan.timings[-1].dark_us)
            return plan, worst_duty_cycle(station.patterns(sequence), lit), ""

        def done(found: tuple[Plan | None, float, str]) -> None:
            self.plan, self._duty_cycle, self.plan_problem = found
            self.changed.emit()

        if self._connection.connected:
            self._connection.run("", work, done, key="plan")
        self.changed.emit()

    def find_exposures(self, most: int) -> None:
        """Measure the scene once, and keep the result as the set-up's exposure times."""
        preset = self.preset

        def work(station: "Station", progress: Progress) -> tuple[float, ...]:
            from scanner.acquisition.exposure import choose_exposures

            return choose_exposures(station, station.sequence(preset), most=most, progress=progress)

        def done(times_ms: tuple[float, ...]) -> None:
            self._connection.change(exposure={"times_ms": times_ms})

        self._connection.run("Choosing the exposure", work, done)

    def scan(self) -> None:
        if self.running:
            return
        self._notices.clear()
        if self._connection.state not in ("connected", "connecting"):
            self._connection.connect_devices()
        self.running, self.rate_hz = True, None
        work = self._scan_on_and_on if self.continuous else partial(self._scan_once, self._project.folder)
        self._connection.run("Scanning", work, self._ended, self._ended)
        self.started.emit()
        self.changed.emit()

    def stop(self) -> None:
        self._connection.lane.cancel()

    def _ended(self, outcome: object) -> None:
        self.running = False
        if isinstance(outcome, Cancelled) and self.rate_hz:
            self._notices.tell("Stopped. Continuous scans are not saved, but you can keep this last one.", "save")
        self.rate_hz = None
        self._project.refresh()
        self._predict()

    # The rest runs on the devices' lane.

    def _prepared(self, station: "Station", progress: Progress) -> Sequence:
        from scanner.acquisition.exposure import choose_exposures

        if station.virtual_rig and self._shown_turn != (station.virtual_rig.scene, self.turn_deg):
            from scanner.simulation.scenes import demo_scene
            from scanner.simulation.turntable import turntable_scene

            if self.turn_deg is not None or self._shown_turn[1] is not None:
                station.virtual_rig.scene = demo_scene() if self.turn_deg is None else turntable_scene(self.turn_deg)
            self._shown_turn = (station.virtual_rig.scene, self.turn_deg)
        sequence, exposure = station.sequence(self.preset), station.setup.exposure
        if exposure.automatic:
            self._automatic_ms = choose_exposures(station, sequence, progress=progress)
            return sequence.with_exposures(self._automatic_ms)
        return sequence.with_exposures(exposure.times_ms)

    def _captured(self, station: "Station", sequence: Sequence, progress: Progress) -> Document:
        before = len(station.photographer.repeated)
        capture = station.capture(sequence, progress=progress)
        self.repeated = list(dict.fromkeys(station.photographer.repeated[before:]))
        simulated, filters = station.setup.simulated, self._desk.filters
        return Document("New scan", simulated=simulated, filters=filters, capture=capture, rig=station.rig)

    def _scan_once(self, project: Path, station: "Station", progress: Progress) -> None:
        post = self._connection.lane.post
        with station.working():
            document = self._captured(station, self._prepared(station, progress), progress)

        def unstoppable(stage: str, done: int, total: int) -> None:
            with suppress(Cancelled):
                progress(stage, done, total)

        try:
            document = processed(document, progress)
            post(partial(self._desk.show_scan, document))
        except Cancelled:
            raise Cancelled("Cancelled. The frames had been captured, so they are kept in the project.") from None
        finally:
            try:
                post(partial(self._desk.stored, store(document, project, unstoppable)))
            except ScannerError as error:
                post(partial(self._notices.report, ScannerError(f"The scan is not saved. {error}"), "choose_project"))

    def _scan_on_and_on(self, station: "Station", progress: Progress) -> None:
        identity = object()  # one for all, so that the view stays where the operator has put it
        unseen: list[tuple[Document, float]] = []

        def show() -> None:
            document, self.rate_hz = unseen.pop()
            self._desk.show_scan(document)
            self.changed.emit()

        def steadily(*_: object) -> None:
            progress("Scanning continuously", 0, 0)

        with station.working():
            sequence = self._prepared(station, progress)
            while True:
                began_s = time.monotonic()
                document = processed(self._captured(station, sequence, steadily), steadily)
                if not unseen:  # a window that draws slowly skips scans
                    unseen.append((replace(document, identity=identity), 1 / (time.monotonic() - began_s)))
                    self._connection.lane.post(show)
