import pytest

from scanner import system_libraries as module
from scanner.errors import ScannerError


def test_all_that_is_missing_is_in_one_command(monkeypatch):
    monkeypatch.setattr(module, "_loads", lambda name: name not in ("libEGL.so.1", "libxcb-cursor.so.0"))
    command = "sudo apt-get install libegl1 libxcb-cursor0$"
    with pytest.raises(ScannerError, match=command), module.system_libraries("Qt"):
        raise ImportError("libEGL.so.1: cannot open shared object file: No such file or directory")


def test_an_unknown_library_is_still_named():
    with pytest.raises(ScannerError, match=r"holds libodd\.so\.2"), module.system_libraries("Open3D"):
        raise OSError("libodd.so.2: cannot open shared object file: No such file or directory")


def test_a_window_is_refused_before_qt_can_abort(monkeypatch):
    monkeypatch.setattr(module.sys, "platform", "linux")
    monkeypatch.setattr(module, "_loads", lambda name: name not in ("libEGL.so.1", "libxcb-icccm.so.4"))
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    module.require_window_system()
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    with pytest.raises(ScannerError, match=r"apt-get install libegl1 libxcb-icccm4$"):
        module.require_window_system()
