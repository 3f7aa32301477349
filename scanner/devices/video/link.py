"""Starts the window's process and makes requests of it, each with a timeout."""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import scanner
from scanner.errors import ProjectorError

_ANSWER_WITHIN_S = 30.0  # the first answer waits for Qt to load
_SCALING = (
    "QT_SCALE_FACTOR",
    "QT_SCREEN_SCALE_FACTORS",
    "QT_AUTO_SCREEN_SCALE_FACTOR",
    "QT_DEVICE_PIXEL_RATIO",
    "QT_USE_PHYSICAL_DPI",
    "QT_FONT_DPI",
)


def _environment() -> dict[str, str]:
    environment = {name: value for name, value in os.environ.items() if name not in _SCALING}
    environment["QT_ENABLE_HIGHDPI_SCALING"] = "0"
    return environment


class WindowLink:
    def __init__(self) -> None:
        self._complaints = tempfile.TemporaryFile()  # noqa: SIM115  it lives as long as the process
        self._process = subprocess.Popen(
            [sys.executable, "-m", "scanner.devices.video.window"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._complaints,
            cwd=Path(scanner.__file__).parents[1],  # so that a user's own scanner.py is not run
            env=_environment(),
            start_new_session=True,  # Ctrl-C is for the parent, which then darkens the window
        )
        self._exchanges = ThreadPoolExecutor(1, "projector window")
        self._closed = False

    def ask(self, action: str, pixels: bytes | None = None, **arguments: Any) -> Any:
        if self._closed:
            raise ProjectorError("The projector's window has closed. Connect again.")
        if pixels is not None:
            arguments["byte_count"] = len(pixels)
        request = json.dumps({"action": action, **arguments}).encode() + b"\n" + (pixels or b"")
        try:
            line = self._exchanges.submit(self._exchange, request).result(_ANSWER_WITHIN_S)
        except TimeoutError:
            self._process.kill()
            line = b""
        answer = json.loads(line) if line else {"error": self._why_it_ended()}
        if "error" in answer:
            self.close()
            raise ProjectorError(answer["error"])
        return answer["result"]

    def _exchange(self, request: bytes) -> bytes:
        assert self._process.stdin and self._process.stdout
        with suppress(OSError):  # a process that has ended may still have left its reason
            self._process.stdin.write(request)
            self._process.stdin.flush()
        return self._process.stdout.readline()

    def _why_it_ended(self) -> str:
        self._complaints.seek(0)
        said = self._complaints.read(4096).decode(errors="replace").strip().partition("\n")[0]
        reason = f" ({said})" if said else ""
        return f"The projector's window stopped{reason}. Check the desktop and the cable, then connect again."

    def close(self) -> None:
        assert self._process.stdin and self._process.stdout
        self._closed = True
        # The window holds nothing that needs saving.
        self._process.kill()
        self._process.wait()
        self._exchanges.shutdown()
        for stream in (self._process.stdin, self._process.stdout, self._complaints):
            with suppress(OSError):
                stream.close()
