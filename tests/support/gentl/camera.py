"""Compiles the test producer, and is the world outside its camera: the light, the wire and the faults."""

import atexit
import ctypes
import shutil
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from tests.support.gentl.description import PIXEL_FORMATS, REGISTERS, description

FAULTS = ("drop", "miss", "duplicate", "bounce", "incomplete", "stale", "stall", "unplug")
_PHOTOGRAPH = ctypes.CFUNCTYPE(None, ctypes.c_uint32, ctypes.POINTER(ctypes.c_uint16))


@cache
def compiled_producer():
    if not shutil.which("cc"):
        pytest.skip("the test producer needs a C compiler: sudo apt-get install gcc libc6-dev")
    folder = Path(tempfile.mkdtemp(prefix="gentl-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    sources = sorted(Path(__file__).parent.glob("*.c"))
    flags = ["-shared", "-fPIC", "-O2", "-Wall", "-Wl,-Bsymbolic"]
    subprocess.run(["cc", *flags, "-o", folder / "test.cti", *sources, "-lm"], check=True)
    return folder / "test.cti"


class StandInCamera:
    """Starts as another program might leave a camera: automatic, with gamma, and cropped.

    Registers are items, as in camera["ROW_PADDING"] = 4. `light(exposure_us)` gives the sensor's 16 bits.
    """

    def __init__(self, width, height, light=None, older_names=False):
        self.cti = compiled_producer()
        self.light = light
        self._shape = (height, width)
        self._library = library = ctypes.PyDLL(str(self.cti))  # keeps the GIL, which is the queues' lock
        library.test_is_acquiring.restype = ctypes.c_bool
        self._registers = (ctypes.c_uint32 * len(REGISTERS)).in_dll(library, "registers")
        start = {
            "SENSOR_WIDTH": width,
            "SENSOR_HEIGHT": height,
            "WIDTH": 32,
            "HEIGHT": 16,
            "OFFSET_X": 8,
            "OFFSET_Y": 4,
            "PIXEL_FORMAT": PIXEL_FORMATS["Mono8"],
            "EXPOSURE_US": 5000,
            "READOUT_US": 3000,
            "GAIN": 6,
            "NEXT_FRAME_ID": 1,
            **dict.fromkeys(("EXPOSURE_AUTO", "GAIN_AUTO", "GAMMA_ENABLE", "ACQUISITION_MODE", "WIRED_LINE"), 1),
        }
        self._registers[:] = [start.get(name, 0) for name in REGISTERS]
        # The library keeps these pointers, so they are kept with it until the next camera is made.
        StandInCamera._lent = (description(older_names).encode(), _PHOTOGRAPH(self._photograph))
        library.test_describe(self._lent[0])
        library.test_connect(self._lent[1])
        self.mend()

    def copy_producer(self, path):
        """A second producer that sees the same cameras."""
        shutil.copy(self.cti, path)
        ctypes.CDLL(str(path)).test_describe(self._lent[0])

    def __getitem__(self, register):
        return self._registers[REGISTERS.index(register)]

    def __setitem__(self, register, value):
        self._registers[REGISTERS.index(register)] = value

    def _photograph(self, exposure_us, sensor):
        np.ctypeslib.as_array(sensor, self._shape)[:] = self.light(exposure_us)

    @property
    def acquiring(self):
        return self._library.test_is_acquiring()

    def inject(self, fault, after=0):
        self._library.test_inject(1 + FAULTS.index(fault), ctypes.c_size_t(after))

    def mend(self):
        self._library.test_clear_faults()
        self["UNPLUGGED"] = 0

    def edge(self, time_us):
        self._library.test_hardware_trigger(ctypes.c_uint64(round(1000 * time_us)))

    def stand_on(self, bench):
        """See the bench's light, and be wired to its trigger. Its rig must give 16 bits."""
        pulses = []

        def light(exposure_us):
            pulse = pulses[0] if pulses else bench.held(exposure_us)
            return bench.virtual_rig.photograph(pulse.image, min(exposure_us, pulse.exposure_us) / 1000)

        def on_pulse(pulse):
            pulses.append(pulse)
            self.edge(1e6 + pulse.time_us)
            pulses.clear()

        self.light = light
        bench.on_pulse(on_pulse)

    @contextmanager
    def clock_running(self, period_s=0.01):
        """Expose again and again whenever the camera is armed with no trigger."""
        stop = threading.Event()

        def run():
            while not stop.wait(period_s):
                self._library.test_free_run()

        clock = threading.Thread(target=run)
        clock.start()
        try:
            yield
        finally:
            stop.set()
            clock.join()
