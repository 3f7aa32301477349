"""The program that owns the projector's window.

It is a process of its own so that it works from any thread, with or without a Qt loop in the caller, and so
that it alone ignores the desktop's scaling. Each request is a line of JSON on standard input, followed by
any pixels, and gets one line of JSON in reply. The window closes when standard input does.
"""

import json
import os
import sys
from queue import Empty, Queue
from threading import Thread
from typing import Any, BinaryIO

from scanner.errors import ScannerError
from scanner.system_libraries import require_window_system, system_libraries

_EVENTS_EVERY_S = 0.05


def _read(requests: "Queue[dict[str, Any] | None]") -> None:
    # Not sys.stdin, whose lock would abort the interpreter if it exits during this read.
    stream = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    try:
        while line := stream.readline():
            request = json.loads(line)
            if "byte_count" in request:
                request["pixels"] = stream.read(request.pop("byte_count"))
            requests.put(request)
    finally:
        requests.put(None)


def _reply(replies: BinaryIO, answer: dict[str, Any]) -> None:
    replies.write(json.dumps(answer).encode() + b"\n")
    replies.flush()


def _serve(replies: BinaryIO) -> None:
    with system_libraries("Qt"):
        from scanner.devices.video.display import Display
    require_window_system()
    display = Display()
    requests: Queue[dict[str, Any] | None] = Queue()
    Thread(target=_read, args=(requests,), daemon=True).start()
    while True:
        try:
            request = requests.get(timeout=_EVENTS_EVERY_S)
        except Empty:
            display.handle_events()
            continue
        if request is None:
            return
        _reply(replies, {"result": getattr(display, request.pop("action"))(**request)})


def main() -> None:
    # Libraries may print; only replies go to the parent.
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    try:
        _serve(replies)
    except ScannerError as error:
        _reply(replies, {"error": str(error)})


if __name__ == "__main__":
    main()
