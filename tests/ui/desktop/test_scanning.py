"""Scanning from the window, on the simulator and on the real drivers' stand-ins."""

import errno
import threading
from pathlib import Path

import numpy as np
import pytest
from PySide6.QtTest import QTest

from scanner import load_capture
from scanner.errors import DeviceError
from scanner.files.clouds import load_points
from tests.support.desktop import wait_for
from tests.support.hardware import assert_true_shape, dlpc900_hardware


class Hold:
    """Stops the simulated camera in the middle of a pass, until it is released."""

    def __init__(self, virtual_rig, at_frame=5):
        self.reached, self.released, self.frames = threading.Event(), threading.Event(), 0
        photograph = virtual_rig.photograph

        def held(*arguments):
            assert threading.current_thread() is not threading.main_thread()
            self.frames += 1
            if self.frames == at_frame:
                self.reached.set()
                assert self.released.wait(120)
            return photograph(*arguments)

        virtual_rig.photograph = held


@pytest.fixture
def hardware(monkeypatch, tmp_path):
    return dlpc900_hardware(monkeypatch, tmp_path, "DLP6500", size=(320, 256), trigger={"timeout_s": 0.2})


def test_first_scan_to_exported_ply(start, tmp_path):
    operator = start()
    window = operator.window
    assert window.scan.simulated.isVisible() and "simulated" in window.windowTitle()
    assert window.scan.timing.text() == "Scan time 0.372 s, 15 frames"  # of 16.667 ms lit and 8.16 ms dark
    assert not window.export.isEnabled()
    operator.scan()

    assert not window.cloud.no_opengl.isVisible(), window.cloud.no_opengl.text()
    operator.choose(window.cloud.colour, "Plain")
    picture = operator.picture().mean(axis=2)
    lit, shaded = (operator.where((106 + side, -62 + side, 596)) for side in (-14, 18))  # on the ball
    assert picture[lit.y(), lit.x()] > picture[shaded.y(), shaded.x()] + 40 > picture[0, 0] + 60

    operator.click(window.export, tmp_path / "part one")
    truth = operator.session.connection.station.virtual_rig
    assert_true_shape(operator.document.cloud.xyz, truth, within_mm=0.15)
    for written in (tmp_path / "part one.ply", operator.project / "scan_001"):
        assert np.array_equal(load_points(written).xyz, operator.document.points.xyz)
    assert len(load_capture(operator.project / "scan_001").frames) == 15
    (entry,) = window.scans.selected
    assert entry.folder.name == "scan_001" and not entry.thumbnail.isNull()
    assert "Exported" in (tmp_path / "settings" / "desktop.log").read_text()


def test_cancel_in_mid_scan(start):
    operator = start()
    hold = Hold(operator.session.connection.station.virtual_rig)
    operator.click(operator.window.scan.scan, wait=False)
    activity = operator.window.status.activity
    wait_for(lambda: hold.reached.is_set() and activity.stage.text() == "Capturing…" and activity.bar.share)
    assert not operator.window.scan.scan.isEnabled()
    operator.click(activity.cancel, wait=False)
    hold.released.set()
    operator.settle()
    assert hold.frames < 8
    assert (operator.notice, operator.document, operator.project.exists()) == ("Cancelled.", None, False)
    operator.scan()
    assert operator.document.name == "scan_001" and not operator.notice


def test_a_camera_unplugged_in_mid_scan_and_connected_again(start, hardware):
    operator = start(hardware.setup)
    window = operator.window
    assert not window.scan.simulated.isVisible()
    hardware.camera.inject("unplug", 6)
    operator.scan()
    assert "cable" in operator.notice and window.status.devices.text().startswith("Fault")
    assert operator.document is None and not operator.project.exists() and not hardware.board.lit
    assert not window.status.dmd.text()

    operator.click(window.banner.offers["connect"])  # too soon
    assert window.status.devices.text().startswith("Not connected") and operator.notice
    hardware.camera["UNPLUGGED"] = 0
    operator.click(window.banner.offers["connect"])
    assert not operator.notice
    operator.scan()
    assert_true_shape(operator.document.cloud.xyz, hardware.virtual_rig, within_mm=0.15)
    assert hardware.board.violations == []


def test_only_the_projectors_own_faults_are_shown_as_dmd_warnings(start, hardware, monkeypatch):
    def failing(*_, **__):
        raise DeviceError("The camera that watches the DMD has stopped.")

    operator = start(hardware.setup)
    status = operator.window.status
    hardware.board.faults.abort_at = 4
    operator.scan()
    assert "aborted" in status.dmd.text()
    operator.click(operator.window.banner.offers["connect"])
    assert not status.dmd.text()
    monkeypatch.setattr(operator.session.connection.station, "capture", failing)
    operator.scan()
    assert status.devices.text().startswith("Fault") and not status.dmd.text()


def test_a_lens_cap_is_no_reason_to_connect_again(start):
    operator = start()
    virtual_rig = operator.session.connection.station.virtual_rig
    photograph = virtual_rig.photograph
    virtual_rig.photograph = lambda *arguments: 0 * photograph(*arguments)
    operator.click(operator.window.scan.exposure.measure)
    assert "lens caps" in operator.notice and operator.session.connection.connected


def test_closing_in_mid_scan_leaves_the_devices_dark(start, hardware):
    operator = start(hardware.setup)
    hold = Hold(hardware.virtual_rig)
    operator.click(operator.window.scan.scan, wait=False)
    wait_for(hold.reached.is_set)
    assert hardware.camera.acquiring
    assert not operator.window.close() and operator.window.isVisible()
    hold.released.set()
    wait_for(lambda: not operator.window.isVisible())
    assert hardware.board.idle and not hardware.board.lit and not hardware.camera.acquiring
    assert hardware.board.violations == []


def test_closing_after_the_capture_keeps_the_frames(start, monkeypatch):
    from ui.desktop.state import scanning

    operator, reached, released, processed = start(), threading.Event(), threading.Event(), scanning.processed

    def slowly(*arguments):
        reached.set()
        released.wait(120)
        return processed(*arguments)

    monkeypatch.setattr(scanning, "processed", slowly)
    operator.click(operator.window.scan.scan, wait=False)
    wait_for(reached.is_set)
    operator.window.close()
    released.set()
    wait_for(lambda: not operator.window.isVisible())
    again = start()
    again.select("scan_001")
    assert len(again.document.points) > 60_000


def test_closing_finishes_an_export_that_is_still_waiting(start, tmp_path):
    operator, released = start(), threading.Event()
    operator.click(operator.window.scan.scan)
    operator.session.computing.start("", lambda _: released.wait(120))
    operator.session.desk.export(tmp_path / "late.ply")
    operator.window.close()
    released.set()
    wait_for(lambda: not operator.window.isVisible())
    assert len(load_points(tmp_path / "late.ply")) > 60_000


def test_a_scan_outlives_a_read_only_project(start, tmp_path, monkeypatch):
    operator, mkdir = start(), Path.mkdir

    def refusing(path, *arguments, **options):  # permissions would not stop root
        if path.is_relative_to(tmp_path / "project"):
            raise OSError(errno.EROFS, "Read-only file system", str(path))
        mkdir(path, *arguments, **options)

    monkeypatch.setattr(Path, "mkdir", refusing)
    operator.scan()
    assert "not saved" in operator.notice and "Read-only" in operator.notice
    (tmp_path / "other").mkdir()
    operator.click(operator.window.banner.offers["choose_project"], tmp_path / "other")
    assert np.array_equal(load_points(tmp_path / "other" / "scan_001").xyz, operator.document.points.xyz)


def test_presets_and_exposures(start):
    operator = start()
    panel = operator.window.scan
    operator.choose(panel.preset, "Fast")
    operator.type_in(panel.exposure.time, "60")
    assert panel.timing.text() == "Scan time 0.545 s, 8 frames"
    operator.scan()
    assert "saturated: shorten the exposure" in operator.window.summary.remarks.text()
    overexposed = len(operator.document.points or ())

    operator.choose(panel.exposure.mode, "HDR")
    operator.type_in(panel.exposure.times, "soon")
    assert "no list of times" in operator.notice
    operator.window.activateWindow()
    panel.exposure.times.setFocus()
    wait_for(panel.exposure.times.hasFocus)
    panel.exposure.times.selectAll()
    QTest.keyClicks(panel.exposure.times, "60; 15 ms")  # with no Enter
    operator.scan()
    assert load_capture(operator.project / "scan_002").sequence.exposures_ms == (15, 60)
    assert len(operator.document.points) > overexposed + 30_000

    operator.choose(panel.exposure.mode, "Automatic")
    operator.scan()
    assert len(operator.document.points) > overexposed + 30_000 and operator.document.saturated_share < 0.01


def test_continuous_scanning_shows_its_rate_and_saves_on_request(start):
    operator = start()
    window, seen = operator.window, []
    operator.session.desk.changed.connect(lambda: seen.append(operator.document))
    operator.click(window.scan.continuous)
    operator.click(window.scan.scan, wait=False)
    wait_for(lambda: len(seen) >= 3)
    assert window.scan.timing.text().endswith("scans a second") and window.scan.scan.text() == "Stop"
    assert not np.array_equal(seen[0].capture.frames, seen[2].capture.frames)
    operator.scan()
    assert not operator.project.exists()
    operator.click(window.banner.offers["save"])
    assert np.array_equal(load_capture(operator.project / "scan_001").frames, operator.document.capture.frames)
