import gc
import os
import sys
from functools import cache

import pytest

from scanner.acquisition.setup import Setup
from scanner.acquisition.station import Station
from scanner.simulation.scenes import bench_scene

_one_bench_scene = cache(bench_scene)  # it never changes, and takes longer to build than a window
_live_frame = Station.live_frames


def _live_frame_with_its_own_noise(station, *arguments):
    """How many live frames are taken depends on the machine's speed, and the noise of captures must not."""
    if not station.virtual_rig:
        return _live_frame(station, *arguments)
    generators = [station.virtual_rig.seen_by(name)._random.bit_generator for name in station.camera_infos]
    states = [generator.state for generator in generators]
    try:
        return _live_frame(station, *arguments)
    finally:
        for generator, state in zip(generators, states, strict=True):
            generator.state = state


@pytest.fixture
def start(request, tmp_path, monkeypatch):
    """Opens a window whose settings, log and project are in `tmp_path`, and gives its operator."""
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        pytest.skip("there is no display: run the tests with `python run.py test`, which starts Xvfb")
    for name in ("XDG_CONFIG_HOME", "XDG_DATA_HOME"):  # Qt's file dialog and the trash write there
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setattr("scanner.acquisition.virtual.bench_scene", _one_bench_scene)
    monkeypatch.setattr(Station, "live_frames", _live_frame_with_its_own_noise)
    request.getfixturevalue("qtbot")
    monkeypatch.setattr("ui.desktop.panels.banner._NEWS_LASTS_MS", 10**9)
    monkeypatch.setattr("ui.desktop.window._PATIENCE_S", 10**9)
    from PySide6.QtCore import QCoreApplication, QEvent, Qt

    from tests.support.desktop import Operator
    from ui.desktop.app import open_window
    from ui.desktop.log import stop_log

    QCoreApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    operators = []

    def opened(setup=(320, 256), path=None, project=tmp_path / "project"):
        """`setup` is a set-up, the size of a simulated camera, or None for the last one used."""
        if isinstance(setup, tuple):
            setup = Setup(projector={"dmd": "DLP6500"}, camera={"size": setup})
        operators.append(Operator(open_window(tmp_path / "settings", path, setup, project)))
        operators[-1].window.resize(1366, 720)
        operators[-1].settle()
        return operators[-1]

    yield opened
    for operator in operators:
        operator.close()
        operator.window.deleteLater()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    operators.clear()
    stop_log()
    gc.collect()  # here, so that no worker of a later test destroys a widget
    log = tmp_path / "settings" / "desktop.log"
    assert not log.exists() or "Unexpected failure" not in log.read_text(encoding="utf-8"), log.read_text()


@pytest.fixture
def scanned(start):
    operator = start()
    operator.scan()
    return operator
