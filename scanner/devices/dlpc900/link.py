"""Requests and replies. They share one buffer in the controller, so each reply is collected first."""

import signal
import struct
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from scanner.devices.dlpc900.clock import POLL_S, Clock, wait_until
from scanner.devices.dlpc900.commands import Code, Command, Flags, query
from scanner.devices.dlpc900.status import Refused
from scanner.devices.dlpc900.transport import Transport
from scanner.errors import DeviceError, ProjectorError
from scanner.progress import Progress, silent

REPLY_TIMEOUT_S = 10.0
_DRAIN_TIMEOUT_S = 0.02
_MAX_STALE_REPORTS = 1024
_FAILED = 0x20
_REPLY_HEADER = struct.Struct("<BBH")
_WAITING = "Waiting for the DLPC900"


@contextmanager
def _put_off(number: signal.Signals) -> Iterator[None]:
    """A signal between a report and the note that it went would lose the framing of all later commands."""
    handler = signal.getsignal(number)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    arrived = []
    signal.signal(number, lambda _, frame: arrived.append(frame))
    try:
        yield
    finally:
        signal.signal(number, handler)
        if arrived:
            handler(number, arrived[0])


class Link:
    def __init__(self, transport: Transport, clock: Clock) -> None:
        self.clock = clock
        self.progress: Progress = silent  # called during waits, which it may cancel
        self._transport = transport
        self._number = 0
        self._quiet_until_s = clock.now_s()
        self._unsent: deque[bytes] = deque()
        self._may_hold_replies = True  # another program may have left some

    def keep_quiet_after(self, command: Command, duration_s: float) -> None:
        """Send it and then nothing, even if the wait is cancelled: a command too soon can hang the board."""
        self.wait_out_quiet()
        try:
            self.send(command)
        finally:
            self._quiet_until_s = self.clock.now_s() + duration_s

    def wait_out_quiet(self, stage: str = _WAITING) -> None:
        wait_until(self.clock, self._quiet_until_s, stage, self.progress)

    def send(self, command: Command) -> None:
        """Send a command and ask nothing about it."""
        self.wait_out_quiet()
        self._flush()  # the rest of a command that timed out, or this one would be taken for its data
        if self._may_hold_replies:
            self._drain()
        self._number = (self._number + 1) % 256
        first, *rest = command.reports(self._number)
        with _put_off(signal.SIGINT), _put_off(signal.SIGTERM):
            self._may_hold_replies = command.flags != Flags.SILENT
            self._transport.write(first)
            self._unsent.extend(rest)
            self._flush()

    def write(self, command: Command) -> None:
        """Send a command and make sure that it was accepted."""
        if command.flags == Flags.SILENT:
            self.send(command)
            self.check(command.code)
        elif self._exchange(command) is None:
            raise self._refusal(command.code, self._error_code())

    def read(self, code: Code, size: int = 1) -> bytes:
        """The reply's data, which is at least `size` bytes."""
        data = self._exchange(query(code))
        if not data:
            raise self._refusal(code, self._error_code())
        if len(data) < size:
            raise ProjectorError(
                f"The DLPC900 answered {code.words} with {len(data)} bytes in place of {size}. "
                "Close other programs that use the board."
            )
        return data

    def check(self, code: Code) -> None:
        """Raise if the last command, which was silent, was dropped."""
        if error_code := self._error_code():
            raise self._refusal(code, error_code)

    def _error_code(self) -> int:
        data = self._exchange(query(Code.ERROR_CODE))
        return data[0] if data else 255

    def _refusal(self, code: Code, error_code: int) -> Refused:
        text = b""
        with suppress(DeviceError):
            text = self._exchange(query(Code.ERROR_TEXT)) or b""
        return Refused(code.words, error_code, text.partition(b"\0")[0].decode("ascii", "replace"))

    def _flush(self) -> None:
        while self._unsent:
            self._transport.write(self._unsent[0])
            self._unsent.popleft()

    def _drain(self) -> None:
        for _ in range(_MAX_STALE_REPORTS):
            if self._transport.read(_DRAIN_TIMEOUT_S) is None:
                return
        raise ProjectorError("The DLPC900 keeps answering another program. Close TI's GUI.")

    def _exchange(self, command: Command) -> bytes | None:
        """The reply's data, or None if the reply says that the command failed."""
        self.send(command)
        deadline_s = self.clock.now_s() + REPLY_TIMEOUT_S
        while True:
            report = self._next_report(command.code, deadline_s)
            flags, number, length = _REPLY_HEADER.unpack_from(report.ljust(_REPLY_HEADER.size, b"\0"))
            if number == self._number and flags & ~_FAILED == command.flags:
                break
        data = report[_REPLY_HEADER.size :]
        # Only the error text is longer than a report, and it is not known that the rest always comes.
        while len(data) < length and (more := self._transport.read(_DRAIN_TIMEOUT_S)):
            data += more
        self._may_hold_replies = len(data) < length
        return None if flags & _FAILED else data[:length]

    def _next_report(self, code: Code, deadline_s: float) -> bytes:
        while self.clock.now_s() < deadline_s:
            if report := self._transport.read(POLL_S):
                return report
            self.progress(_WAITING, 0, 0)
        raise ProjectorError(
            f"The DLPC900 did not answer {code.words} within {REPLY_TIMEOUT_S:.0f} s. Close TI's GUI. "
            "If the board is in standby, use `fringescan project --wake`; otherwise reset it."
        )
