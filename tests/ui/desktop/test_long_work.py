"""What an impatient operator does while long work is going on: click, scan, cancel, close."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from PySide6.QtWidgets import QApplication, QMessageBox

from scanner.errors import ScannerError
from tests.support.desktop import Gate, wait_for

ROOT = Path(__file__).parents[3]


@pytest.fixture
def operator(start, tmp_path):
    """With two scans in the project, the first of them open."""
    for name in ("one", "two"):
        shutil.copytree(ROOT / "sample_data" / "capture", tmp_path / "project" / name)
    return start(path=tmp_path / "project" / "one")


def begin(operator, monkeypatch, function, action, *answers):
    """Start work from the menu, and hold it at a function."""
    module, _, name = function.rpartition(".")
    gate = Gate()
    monkeypatch.setattr(function, gate.before(getattr(__import__(module, fromlist=[name]), name)))
    operator.menu(action, *answers, wait=False)
    gate.wait_until_reached()
    return gate


def begin_meshing(operator, monkeypatch):
    return begin(operator, monkeypatch, "scanner.assembly.meshing.build_mesh", "mesh")


def asked_on_closing(operator):
    assert not operator.window.close()
    (question,) = [box for box in operator.window.findChildren(QMessageBox) if box.isVisible()]
    return question


def test_closing_asks_and_the_work_may_go_on_or_be_stopped(operator, monkeypatch):
    gate = begin_meshing(operator, monkeypatch)
    question = asked_on_closing(operator)
    assert question.text().startswith("Meshing is not finished")
    question.stay.click()
    assert operator.window.isEnabled() and operator.session.activity and not QApplication.activeModalWidget()
    asked_on_closing(operator).stop.click()
    gate.open()
    operator.wait_until_closed()
    assert not (operator.project / "mesh_001").exists()


def test_closing_waits_for_an_export_of_several_scans(operator, monkeypatch, tmp_path):
    operator.select("one", "two")
    gate = begin(operator, monkeypatch, "ui.desktop.state.storing.export", "export", "PLY", tmp_path)
    asked_on_closing(operator)
    gate.open()
    operator.wait_until_closed()
    assert (tmp_path / "one.ply").is_file() and (tmp_path / "two.ply").is_file()


def test_the_window_stays_if_the_awaited_work_fails(operator, monkeypatch):
    def refuse(*_):
        raise ScannerError("The disk is full.")

    monkeypatch.setattr("ui.desktop.state.assembly.store", refuse)
    gate = begin_meshing(operator, monkeypatch)
    asked_on_closing(operator)
    gate.open()
    operator.settle()
    assert "not saved" in operator.notice and operator.document.mesh
    assert operator.window.isEnabled() and not QApplication.activeModalWidget()


def test_neither_a_click_in_the_list_nor_a_scan_costs_an_alignment(operator, monkeypatch):
    def no_fit(*_):
        raise ScannerError("No scan could be aligned.")

    monkeypatch.setattr("ui.desktop.state.assembly._aligned", no_fit)  # a dropped job's outcome is never told
    operator.select("one", "two")
    gate = begin(operator, monkeypatch, "ui.desktop.state.assembly._aligned", "align")
    for name in ("one", "two"):
        operator.select(name, wait=False)
    assert operator.notice == "Aligning is not finished. Wait for it or cancel it, and then open two."
    operator.menu("scan", wait=False)
    wait_for(lambda: not operator.session.scanning.running)
    gate.open()
    operator.settle()
    assert operator.notice == "No scan could be aligned." and operator.document.name == "scan_001"


def test_cancelling_a_scan_spares_the_mesh(operator, monkeypatch):
    meshing = begin_meshing(operator, monkeypatch)
    scanning = begin(operator, monkeypatch, "ui.desktop.state.scanning.processed", "scan")
    operator.menu("cancel", wait=False)
    scanning.open()
    wait_for(lambda: not operator.session.scanning.running)
    assert operator.notice.startswith("Cancelled")
    meshing.open()
    operator.settle()
    assert operator.document.name == "mesh_001"


ENDLESS_WORK = """
import sys, time
from ui.desktop import app
from PySide6.QtCore import QTimer

def endless(progress):
    while True:
        progress("Meshing", 0, 0)
        time.sleep(0.01)

def open_busy_window(*arguments, open_window=app.open_window):
    window = open_window(*arguments)
    window.session.computing.start("Meshing", endless, at_close="ask")
    QTimer.singleShot(0, lambda: print("closed:", window.close(), flush=True))
    return window

app.open_window = open_busy_window
app.run(None, app.Setup(camera={"size": (64, 48)}), app.Path(sys.argv[1]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only there can the settings' folder be named")
def test_a_signal_ends_the_app_without_waiting_for_an_answer(start, tmp_path):
    command = [sys.executable, "-c", ENDLESS_WORK, tmp_path / "project"]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as app:
        try:
            assert app.stdout.readline() == "closed: False\n"
            app.send_signal(signal.SIGTERM)
            assert app.wait(120) == 0
        finally:
            app.kill()
        assert "Traceback" not in app.stderr.read()
