"""Runs the test producer in the test's own process, for tests that make thousands of calls to a camera.

The driver, harvesters and the compiled producer are the same. Only the pipes and the socket between them go, and
with them the waits for the scheduler. A camera that hangs or crashes needs the real process.
"""

import ctypes
import signal
from contextlib import contextmanager

from scanner.devices.genicam.shared_frame import SharedFrame
from tests.support.gentl.cable import REPLY, REQUEST, REQUESTS

_Answer = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


class _LocalProducer:
    """In place of `ProducerProcess`."""

    output = ""

    def __init__(self, _path):
        from scanner.devices.genicam.device import Device

        self.frame, self.running = SharedFrame(), True
        self._device = Device(self.frame)

    def ask(self, method, *arguments, **_patience):
        if method == "fetch":  # the stand-in delivers at once, or not at all
            arguments = (0,)
        return getattr(self._device, method)(*arguments)

    def close(self):
        if self.running:
            self.running = False
            self._device.close()
            self.frame.close()


@contextmanager
def producer_in_process(monkeypatch, camera):
    @_Answer
    def answer(header, buffer, replied):
        index, address, size, empty_buffers = REQUEST.unpack(ctypes.string_at(header, REQUEST.size))
        data = ctypes.string_at(buffer, size) if REQUESTS[index] == "write" else b""
        reply = camera.answer(REQUESTS[index], address, size, data, empty_buffers)
        ctypes.memmove(buffer, reply.data, len(reply.data))
        ctypes.memmove(replied, REPLY.pack(reply.status, len(reply.data), *reply[2:]), REPLY.size)

    hook = ctypes.c_void_p.in_dll(ctypes.CDLL(str(camera.cti)), "answer_in_process")
    hook.value = ctypes.cast(answer, ctypes.c_void_p).value
    monkeypatch.setattr("scanner.devices.genicam.producers.ProducerProcess", _LocalProducer)
    on_interrupt = signal.getsignal(signal.SIGINT)  # which connecting takes over
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, on_interrupt)
        hook.value = None
