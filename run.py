#!/usr/bin/env python3
"""Runs fringescan from a checkout, in an environment that it makes for itself. Needs only Python.

python3 run.py scan -o demo      any fringescan command; --help lists them
python3 run.py test [ARGS]       the tests, with the system packages that they need; ARGS go to pytest
python3 run.py lint              ruff, mypy and the check of import directions
python3 run.py benchmark NAME    benchmarks/NAME.py
"""

from __future__ import annotations

import hashlib
import importlib.util
import os
import platform
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VERSION = f"{sys.version_info[0]}.{sys.version_info[1]}"
# Debian and Ubuntu names. Qt, Open3D and GenICam link these; a window needs the xcb ones as well.
DESKTOP_PACKAGES = (
    "libegl1 libgl1 libgl1-mesa-dri libglib2.0-0 libdbus-1-3 libfontconfig1 fonts-dejavu-core libxkbcommon0 "
    "libusb-1.0-0 libgomp1 libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxkbcommon-x11-0 "
    f"libidn2-0 {'libgfortran5' if platform.machine() == 'aarch64' else 'libudev1'}"
)
TEST_PACKAGES = f"{DESKTOP_PACKAGES} xvfb xauth gcc libc6-dev poppler-utils libllvm19 curl"
# What fringescan works without, and how the names of its requirements start.
OPTIONAL_PACKAGES = {
    "open3d": ("open3d",),
    "genicam": ("genicam", "harvesters"),
    "qt": ("pyside6", "pyqtgraph"),
    "e57": ("pye57",),
    "3mf": ("lib3mf",),
}


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def succeeds(command: list[str], **variables: str) -> bool:
    """Run a set-up step. Its output goes to standard error, which keeps --json output clean."""
    environment = {**os.environ, "DEBIAN_FRONTEND": "noninteractive", **variables}
    return not subprocess.call(command, stdout=sys.stderr, stdin=subprocess.DEVNULL, env=environment)


def set_up(command: list[str], failure: str) -> None:
    if not succeeds(command):
        sys.exit(failure)


def missing_packages(packages: list[str]) -> list[str]:
    listing = ["dpkg-query", "--show", "--showformat=${db:Status-Abbrev}|${Package}, ${Provides}\n"]
    installed = {
        name.split()[0]
        for line in subprocess.run(listing, capture_output=True, text=True, check=False).stdout.splitlines()
        if line[1:2] == "i"
        for name in line.partition("|")[2].split(",")
        if name.strip()
    }
    return [package for package in packages if package not in installed]


def install_system_packages(packages: list[str]) -> None:
    """As root, install what is missing; otherwise stop and name the command. Other systems are left alone."""
    if not (shutil.which("apt-get") and shutil.which("dpkg-query")):
        return
    missing = missing_packages(packages)
    if not missing:
        return
    advice = f"Install them with:\n  sudo apt-get update && sudo apt-get install {' '.join(missing)}"
    if os.geteuid() != 0:
        sys.exit(f"System packages are missing. {advice}")
    say(f"Installing system packages: {' '.join(missing)}")
    subprocess.call(["apt-get", "update", "-qq"], stdout=sys.stderr)  # one dead source need not stop the rest
    set_up(["apt-get", "install", "-y", "-qq", "--no-install-recommends", *missing], f"That failed. {advice}")


def python_library_package() -> list[str]:
    """GenICam links Python's shared library, which the system's own Python packs apart."""
    return [f"libpython{VERSION}"] if sys.base_prefix == "/usr" else []


def environment_folder() -> Path:
    if os.access(ROOT, os.W_OK):
        return ROOT / ".venv"
    cache = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(cache) / "fringescan" / hashlib.sha256(os.fsencode(ROOT)).hexdigest()[:12]


def prepared_python(extra: str = "") -> str:
    """The environment's Python, with the project and one extra installed. Stamps mark finished steps."""
    folder = environment_folder()
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    place = hashlib.sha256(os.fsencode(ROOT) + VERSION.encode()).hexdigest()[:12]
    if not (python.exists() and (folder / f"made-{place}").exists()):
        if importlib.util.find_spec("ensurepip") is None:
            install_system_packages([f"python{VERSION}-venv"])
        say(f"Making an environment in {folder}")
        set_up([sys.executable, "-m", "venv", "--clear", str(folder)], "Install Python's venv module and try again.")
        (folder / f"made-{place}").touch()
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()[:12]
    if not any(folder.glob(f"installed-{wanted}-{extra or '*'}")):
        say("Installing dependencies. The first time, this takes a few minutes.")
        install_project(str(python), extra)
        (folder / f"installed-{wanted}-{extra}").touch()
    return str(python)


def install_project(python: str, extra: str) -> None:
    """All of it; or failing that the rest, and then each optional package that can be had."""
    command = [*pip_install(python), "--editable", f"{ROOT}[{extra}]" if extra else str(ROOT)]
    if succeeds(command):
        return
    say("Trying again without the optional packages.")
    if not succeeds(command, FRINGESCAN_WITHOUT=",".join(OPTIONAL_PACKAGES)):
        sys.exit("That failed. Check the network and try again.")
    declined = os.environ.get("FRINGESCAN_WITHOUT", "").lower()
    for name in OPTIONAL_PACKAGES:
        others = ",".join(other for other in OPTIONAL_PACKAGES if other != name)
        if name not in declined and not succeeds(command, FRINGESCAN_WITHOUT=others):
            say(f"Going on without {name}. To try it again, delete {environment_folder()}.")


def pip_install(python: str) -> list[str]:
    """An older release's wheel is better than the newest one's source, which few computers can compile."""
    return [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile", "--prefer-binary"]


def hand_over(command: list[str]) -> int:
    """Become the command, so that Ctrl-C and other signals reach it alone. Windows can only wait for it."""
    if os.name != "nt":
        os.execvp(command[0], command)
    with subprocess.Popen(command) as child:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return child.wait()


def test(arguments: list[str]) -> int:
    install_system_packages(TEST_PACKAGES.split() + python_library_package())
    command = [prepared_python("test"), "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]
    if sys.platform == "linux" and shutil.which("xvfb-run"):
        os.environ.pop("WAYLAND_DISPLAY", None)
        command = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1920x1080x24 -nolisten tcp", *command]
    os.chdir(ROOT)
    return hand_over([*command, *arguments])


def lint() -> int:
    tools = Path(prepared_python("lint")).parent
    checks = (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"])
    return max(abs(subprocess.call([str(tools / check[0]), *check[1:]], cwd=ROOT)) for check in checks)


def benchmark(arguments: list[str]) -> int:
    names = sorted(path.stem for path in (ROOT / "benchmarks").glob("*.py"))
    if not arguments or arguments[0] not in names:
        say(f"Name a benchmark: {', '.join(names)}.")
        return 2
    python = prepared_python("benchmark")
    if arguments[0] == "speed":
        # Without its dependencies, one of which is a second OpenCV that would overwrite the headless one.
        set_up([*pip_install(python), "--no-deps", "fringes==2.1.0"], "The fringes package could not be installed.")
    os.chdir(ROOT)
    return hand_over([python, "-m", f"benchmarks.{arguments[0]}", *arguments[1:]])


def main(arguments: list[str]) -> int:
    if tuple(sys.version_info) < (3, 11):
        sys.exit(f"fringescan needs Python 3.11 or later, and this is {VERSION}. Run it with a newer Python.")
    if not arguments:
        say(__doc__)
        return 2
    if arguments[0] == "test":
        return test(arguments[1:])
    if arguments[0] == "lint":
        return lint()
    if arguments[0] == "benchmark":
        return benchmark(arguments[1:])
    if arguments[0] == "gui" and sys.platform == "linux" and os.geteuid() == 0:
        install_system_packages(DESKTOP_PACKAGES.split() + python_library_package())
    python = prepared_python("server" if arguments[0] == "serve" else "")
    # -P keeps the working folder off the import path: it may hold a ui or a calibration folder of its own.
    return hand_over([python, "-P", "-m", "ui.cli", *arguments])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
