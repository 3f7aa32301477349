"""Turns a missing package or system library into the way to install it."""

import ctypes
import os
import platform
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import NamedTuple

from scanner.errors import ScannerError

_PYTHON = f"libpython{sys.version_info.major}.{sys.version_info.minor}"

# Each library that a wheel links but does not carry, and the Debian or Ubuntu package that holds it.
_GRAPHICS = {"libEGL.so.1": "libegl1", "libGL.so.1": "libgl1", "libX11.so.6": "libx11-6"}
_USB = {"libusb-1.0.so.0": "libusb-1.0-0"}
_QT = {
    **_GRAPHICS,
    "libglib-2.0.so.0": "libglib2.0-0",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libxkbcommon.so.0": "libxkbcommon0",
}
_X11_WINDOW = {
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
}
_OPEN3D = {
    **_GRAPHICS,
    **_USB,
    "libgomp.so.1": "libgomp1",
    "libidn2.so.0": "libidn2-0",
    **({"libgfortran.so.5": "libgfortran5"} if platform.machine() == "aarch64" else {"libudev.so.1": "libudev1"}),
}
_NEEDS = {
    "Qt": {**_QT, **_X11_WINDOW},
    "Open3D": _OPEN3D,
    "GenICam": {f"{_PYTHON}.so.1.0": _PYTHON},
    "USB": _USB,
}


class _Optional(NamedTuple):
    """What installation leaves out where it has no wheel."""

    modules: tuple[str, ...]
    needed_for: str
    wheels: str


_OPTIONAL = {
    "Open3D": _Optional(
        ("open3d",),
        "Meshing, comparing and inspecting need",
        "Python 3.14 or earlier, on 64-bit Windows, Apple silicon, or Linux with glibc 2.35 or later; "
        "and Python 3.12 or earlier, on Intel Macs or x86-64 Linux with glibc 2.31",
    ),
    "GenICam": _Optional(
        ("genicam", "harvesters"),
        "A GenICam camera needs",
        "Python 3.14 or earlier, on 64-bit Windows, Linux, or Apple silicon with macOS 13 or later",
    ),
    "E57": _Optional(
        ("pye57",), "An E57 file needs", "Python 3.14 or earlier, on x86-64 Windows or Linux, or Apple silicon"
    ),
    "3MF": _Optional(("lib3mf",), "A 3MF file needs", "macOS, and x86-64 Windows or Linux"),
    "LZF": _Optional(("lzf",), "A compressed PCD file needs", "Python 3.14 or earlier, except on Windows for ARM"),
    "Qt": _Optional(
        ("PySide6", "pyqtgraph"),
        "The app and a video projector's window need",
        "Windows, and for macOS and Linux that are about as recent as the Python",
    ),
}


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _install(component: str, missing: dict[str, str]) -> ScannerError:
    return ScannerError(
        f"{component} needs system libraries that are missing ({', '.join(missing)}). "
        f"On Debian or Ubuntu, install them with: sudo apt-get install {' '.join(missing.values())}"
    )


@contextmanager
def system_libraries(component: str) -> Iterator[None]:
    """Put round the import of "USB" or of an optional package. Names all that it lacks at once."""
    needs = _NEEDS.get(component, {})
    try:
        yield
    except (ImportError, OSError) as error:
        optional = _OPTIONAL.get(component)
        if optional and isinstance(error, ModuleNotFoundError):
            module = (error.name or optional.modules[0]).partition(".")[0]
            if module in optional.modules:
                raise ScannerError(
                    f"{optional.needed_for} the {module} package, which is not installed. {component} is made for "
                    f"{optional.wheels}: there, installing fringescan again brings it. All else works without it."
                ) from error
        named = re.search(r"(lib[\w.+-]+\.so[\d.]*): cannot open shared object", str(error))
        if named and named[1] in needs:
            missing = {name: package for name, package in needs.items() if name == named[1] or not _loads(name)}
            raise _install(component, missing) from error
        advice = f"Install the package that holds {named[1]}." if named else "Install fringescan again."
        raise ScannerError(f"{component} cannot be loaded: {error}. {advice}") from error


def require_package(component: str) -> None:
    """Say at once, and without loading it, that an optional package is missing."""
    with system_libraries(component):
        for module in _OPTIONAL[component].modules:
            if not find_spec(module):
                raise ModuleNotFoundError(name=module)


def require_window_system() -> None:
    """Call before making a QApplication, which aborts the process where it cannot open a window."""
    plugin = os.environ.get("QT_QPA_PLATFORM", "")
    if sys.platform != "linux" or (plugin and not plugin.startswith("xcb")):
        return
    if os.environ.get("WAYLAND_DISPLAY") and not plugin:
        return
    if not os.environ.get("DISPLAY"):
        raise ScannerError(
            "There is no desktop to open a window on: DISPLAY is not set. "
            "Run this from a desktop, or name one, as in DISPLAY=:0."
        )
    if not all(map(_loads, _X11_WINDOW)):
        raise _install("Qt", {name: package for name, package in _NEEDS["Qt"].items() if not _loads(name)})
