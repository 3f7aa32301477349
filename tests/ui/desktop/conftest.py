import gc
import os
import sys
from functools import cache

import pytest

from scanner.acquisition.setup import Setup
from scanner.simulation.scenes import demo_scene

_one_demo_scene = cache(demo_scene)  # it never changes, and takes longer to build than a window


@pytest.fixture
def start(request, tmp_path, monkeypatch):
    """Opens a window whose settings, log and project are in `tmp_path`, and gives its operator."""
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        pytest.skip("there is no display: run the tests with `python run.py test`, which starts Xvfb")
    for name in ("XDG_CONFIG_HOME", "XDG_DATA_HOME"):  # Qt's file dialog and the trash write there
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setattr("scanner.acquisition.station.demo_scene", _one_demo_scene)
    request.getfixturevalue("qtbot")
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
