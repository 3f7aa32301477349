"""An X server with no monitor."""

import os
import subprocess
from contextlib import contextmanager


@contextmanager
def x_server(width, height, *options):
    """Gives the value for DISPLAY."""
    read_end, write_end = os.pipe()
    command = ["Xvfb", "-displayfd", str(write_end), "-screen", "0", f"{width}x{height}x24", *options]
    server = subprocess.Popen(
        [*command, "-nolisten", "tcp", "-noreset"], pass_fds=[write_end], stderr=subprocess.DEVNULL
    )
    try:
        os.close(write_end)
        with os.fdopen(read_end) as announced:
            display = f":{int(announced.readline())}"
        yield display
    finally:
        server.terminate()
        server.wait()
