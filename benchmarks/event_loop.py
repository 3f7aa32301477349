"""How long the desktop app's event loop stalls during each job on 5 MP scans, drawing aside. It needs a display:

    xvfb-run -a -s "-screen 0 1920x1080x24" python -m benchmarks.event_loop

A timer ticks every 5 ms from the start of a job until its result is shown and saved. A stall is the time between two
ticks, less what was spent painting. The idle window is measured beside the jobs, to show what the machine itself adds.
On a busy machine, go
by the last column: the most processor time that the app's threads together used in one stall.
Target: no stall over 100 ms.
"""

import logging
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from scanner.acquisition.setup import Setup
from scanner.arrays import Array
from scanner.assembly.meshing import build_mesh
from scanner.cloud import Cloud
from scanner.files.meshes import save_mesh
from tests.support.desktop import Operator
from ui.desktop.app import open_window, tune_interpreter

# isort: split
from PySide6.QtCore import QEvent, QEventLoop, QObject, QPoint, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

CAMERA_SIZE = (2448, 2048)
SCANS = 3
TARGET_MS = 100.0
BALL_FRONT_MM = (100.6, -58.8, 586.6)


def clocks_s() -> Array:
    return np.array([time.perf_counter(), time.process_time()])


class PaintClock(QObject):
    """A window paints all its widgets, the OpenGL one too, when it gets an update request."""

    total_s = np.zeros(2)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.UpdateRequest:
            return False
        began_s = clocks_s()
        watched.event(event)
        self.total_s = self.total_s + clocks_s() - began_s
        return True


def stalls_ms(painting: PaintClock, begin: Callable[[], object], over: Callable[[], bool]) -> Array:
    """(N, 2): by the wall's clock, and by the processor's."""
    loop, timer = QEventLoop(), QTimer(interval=5, timerType=Qt.TimerType.PreciseTimer)
    ticks_s = [clocks_s() - painting.total_s]

    def tick() -> None:
        ticks_s.append(clocks_s() - painting.total_s)
        if over():
            loop.quit()

    timer.timeout.connect(tick)
    begin()
    timer.start()
    loop.exec()
    timer.stop()
    return 1000 * np.diff(ticks_s, axis=0)


def save_model(path: Path, cloud: Cloud) -> None:
    """Of about 136,000 triangles, as a CAD model might have."""
    coarse = {name: getattr(cloud, name)[::8, ::8] for name in ("xyz", "sigma", "texture", "status")}
    save_mesh(path, build_mesh(replace(cloud, **coarse, projector=None, modulation=None).points()))


def main() -> None:
    app = QApplication([])
    with tempfile.TemporaryDirectory() as scratch:
        window = open_window(Path(scratch, "settings"), None, Setup(camera={"size": CAMERA_SIZE}), Path(scratch))
        tune_interpreter()
        window.resize(1366, 720)
        session, painting = window.session, PaintClock()
        window.installEventFilter(painting)

        longest_ms: dict[str, float] = {}

        def report(name: str, begin: Callable[[], object], over: Callable[[], bool] = lambda: session.idle) -> None:
            began_s = time.perf_counter()
            stalls = stalls_ms(painting, begin, over)
            usual_ms, lasted_s = np.quantile(stalls[:, 0], 0.99), time.perf_counter() - began_s
            longest_ms[name], used_ms = stalls.max(axis=0)
            print(
                f"{name:<16}{lasted_s:7.1f} s{usual_ms:9.0f} ms{longest_ms[name]:9.0f} ms{used_ms:9.0f} ms", flush=True
            )
            notice = session.notices.current
            assert not notice or notice.level < logging.ERROR, notice

        def rest(name: str) -> None:
            until_s = time.perf_counter() + 2
            report(name, lambda: None, lambda: time.perf_counter() > until_s)
            del longest_ms[name]

        print(f"{'':<16}{'lasted':>9}{'99 % under':>12}{'longest':>12}{'processor':>12}")
        stalls_ms(painting, lambda: None, lambda: session.idle)
        rest("idle")
        for number in range(SCANS):
            report(f"Scan {number + 1}", window.scan.scan.click)
        assert len(session.project.entries) == SCANS

        stage, renderer = window.cloud.stage, window.cloud.renderer
        QTest.mousePress(stage, Qt.MouseButton.LeftButton, pos=QPoint(300, 300))
        QTest.mouseMove(stage, QPoint(330, 300))
        for name in ("dragging", "at rest"):
            app.processEvents()
            began_s = time.perf_counter()
            renderer.grabFramebuffer()
            print(f"a picture {name}: {renderer.drawn_count:,} points in {time.perf_counter() - began_s:.2f} s")
            renderer.look(stage.orbit, False)
        QTest.mouseRelease(stage, Qt.MouseButton.LeftButton, pos=QPoint(330, 300))

        workspace, model = session.workspace, Path(scratch, "model.stl")
        assert workspace.document and workspace.document.cloud
        save_model(model, workspace.document.cloud)
        folders = [entry.folder for entry in session.project.entries]
        rest("idle")  # lest drawing hide the next stall
        view, spot = window.cloud, Operator(window).where(BALL_FRONT_MM)
        click = partial(QTest.mouseClick, stage, Qt.MouseButton.LeftButton, pos=spot)
        view.tools.choose("Sphere")
        report("Fit a sphere", click)
        report("Compare", lambda: workspace.compare(model, 0.2, True))
        report("Report", lambda: session.readings.report(Path(scratch, "report.html")))
        report("Export", lambda: session.filing.export(Path(scratch, "cloud.ply")))
        workspace.edit("removing the comparison", compared=None)
        view.tools.choose("Select")
        view.select_bar.ways["Piece"].click()
        report("Select a piece", click)
        report("Delete", view.select_bar.delete.click)
        assert workspace.edits.deleted and workspace.edits.measurements
        report("Undo", window.commands.undo)
        report("Open", lambda: workspace.open(folders[1]))
        report("Align", lambda: session.assembly.align(folders))
        report("Merge", session.assembly.merge)
        report("Open again", lambda: workspace.open(folders[1]))
        report("Mesh", session.assembly.mesh)
        stalls_ms(painting, window.close, lambda: session.idle)
    worst = max(longest_ms, key=longest_ms.__getitem__)
    print(f"longest stall: {longest_ms[worst]:.0f} ms, in {worst}   (target: at most {TARGET_MS:g})")
    sys.exit(bool(longest_ms[worst] > TARGET_MS))


if __name__ == "__main__":
    main()
