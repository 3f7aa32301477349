"""Compiles the test producer, and answers it for a stand-in camera, from whichever process loads it."""

import atexit
import shutil
import socket
import struct
import subprocess
import tempfile
import threading
import weakref
from collections import deque
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pytest

REQUESTS = ("count", "open", "close", "describe", "read", "write", "payload", "start", "stop", "flush", "fetch")
CRASH, ACCESS_DENIED, IO_ERROR, TIMEOUT = 1, -1005, -1010, -1011
_DESCRIPTION_ADDRESS = 0x7E << 40  # clear of any camera's registers
REQUEST, REPLY = struct.Struct("4Q"), struct.Struct("q9Q")
_NEWEST = deque(maxlen=4)  # these answer even if a test keeps only their set-up file; older ones may be freed


class Reply(NamedTuple):
    status: int = 0
    data: bytes = b""
    number: int = 0
    frame_id: int = 0
    timestamp_ns: int = 0
    incomplete: bool = False
    width: int = 0
    height: int = 0
    padding: int = 0
    pixel_code: int = 0


@cache
def compiled_producer():
    if not shutil.which("cc"):
        pytest.skip("the test producer needs a C compiler: sudo apt-get install gcc libc6-dev")
    folder = Path(tempfile.mkdtemp(prefix="gentl-")).resolve()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    sources = sorted(Path(__file__).parent.glob("*.c"))
    flags = ["-shared", "-fPIC", "-O1", "-Wall", "-Wl,-Bsymbolic"]
    subprocess.run(["cc", *flags, "-o", folder / "test.cti", *sources, "-ldl"], check=True)
    return folder / "test.cti"


class CabledCamera:
    """What any camera does for its producer, `cti`. A subclass gives `read`, `write` and `payload_bytes`.

    `hangs_in` and `crashes_in` name one of REQUESTS. Writes to the addresses in `refused` fail, and those to the
    ones in `ignored` are acknowledged and forgotten.
    """

    def __init__(self, description, file_name="camera.xml"):
        self.description, self._file_name = description, file_name
        self.acquiring = self.unplugged = self.in_use_elsewhere = False
        self.hangs_in = self.crashes_in = None
        self.refused, self.ignored = set(), set()
        self.lock = threading.RLock()
        self._frames = deque()
        _NEWEST.append(self)
        self._empty_buffers = 0
        self.cti = self.copy_producer(Path(tempfile.mkdtemp(dir=compiled_producer().parent)) / "test.cti")

    def copy_producer(self, path):
        """Another producer that sees the same cameras."""
        shutil.copy(compiled_producer(), path)
        listener = socket.socket(socket.AF_UNIX)
        short = Path(tempfile.mkdtemp(dir=compiled_producer().parent), "s")
        listener.bind(str(short))
        Path(f"{path}.cable").symlink_to(short)
        listener.listen()
        weakref.finalize(self, listener.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=_accept, args=(listener, weakref.ref(self)), daemon=True).start()
        return path

    def send(self, frame):
        """With no buffer to take it, a frame is lost without a word."""
        if len(self._frames) < self._empty_buffers:
            self._frames.append(frame)

    def answer(self, request, address, size, data, empty_buffers):
        """None for no answer at all."""
        if request in (self.hangs_in, self.crashes_in):
            return Reply(CRASH) if request == self.crashes_in else None
        if request in ("write", "fetch"):  # so that a mere listing does not count
            self._empty_buffers = empty_buffers
        match request:
            case "count":
                return Reply(number=0 if self.unplugged else 2)
            case "payload":
                return Reply(number=self.payload_bytes())
            case "flush":
                self._frames.clear()
            case "fetch":
                return self._next_frame(size)
            case "describe":
                url = f"Local:{self._file_name};{_DESCRIPTION_ADDRESS:x};{len(self.description):x}"
                return Reply(data=url.encode())
            case _ if self.unplugged:
                return Reply(IO_ERROR)
            case "open" if self.in_use_elsewhere:
                return Reply(ACCESS_DENIED)
            case "read" if address >= _DESCRIPTION_ADDRESS and address - _DESCRIPTION_ADDRESS < len(self.description):
                return Reply(data=self.description[address - _DESCRIPTION_ADDRESS :][:size])
            case "read":
                return Reply(data=self.read(address, size))
            case "write" if address in self.refused:
                return Reply(ACCESS_DENIED)
            case "write" if address not in self.ignored:
                self.write(address, data)
        return Reply()

    def _next_frame(self, capacity):
        if not self._frames:
            return Reply(TIMEOUT)
        frame = self._frames.popleft()
        whole = not frame.incomplete and frame.number <= capacity
        return frame if whole else frame._replace(data=b"", number=0, incomplete=True)


def _accept(listener, camera_ref):
    with listener, suppress(OSError):
        while True:
            threading.Thread(target=_serve, args=(listener.accept()[0], camera_ref), daemon=True).start()


def _serve(cable, camera_ref):
    with cable, suppress(ConnectionError):
        while (header := cable.recv(REQUEST.size, socket.MSG_WAITALL)) and (camera := camera_ref()):
            index, address, size, empty_buffers = REQUEST.unpack(header)
            data = cable.recv(size, socket.MSG_WAITALL) if REQUESTS[index] == "write" else b""
            with camera.lock:
                reply = camera.answer(REQUESTS[index], address, size, data, empty_buffers)
            if reply:
                cable.sendall(REPLY.pack(reply.status, len(reply.data), *reply[2:]) + reply.data)
