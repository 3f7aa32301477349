"""A projector and a camera on the virtual rig. Time is simulated, so nothing here waits."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scanner.arrays import Array
from scanner.devices.dmd import Dmd
from scanner.devices.protocols import CameraInfo, Frame, ProjectorLimits, Timing, Trigger
from scanner.errors import DeviceError
from scanner.patterns.images import Pattern
from scanner.progress import Progress, silent
from scanner.simulation.virtual_rig import DEFAULT_EXPOSURE_MS, VirtualRig

_VIDEO_FRAME_US = 1e6 / 60
_READOUT_US = 8000.0


@dataclass(frozen=True, eq=False)
class Pulse:
    """One edge on the trigger wire, and the light that follows it."""

    image: Array
    exposure_us: float
    time_us: float


class VirtualBench:
    """The light path and the trigger wire between stand-in devices."""

    def __init__(self, virtual_rig: VirtualRig) -> None:
        self.virtual_rig = virtual_rig
        self.image: Array | None = None  # what the projector holds; None is darkness
        self.time_us = 0.0
        self.camera_plugged_in = True  # set it to False to pull the virtual camera's cable
        self._listeners: list[Callable[[Pulse], None]] = []

    def show(self, image: Array | None) -> None:
        """Hold an image (height, width) uint8, or go dark."""
        self.image = image

    def pulse(self, image: Array, exposure_us: float, dark_us: float = 0.0) -> None:
        """Fire the trigger and show an image for `exposure_us`. The image must not change afterwards."""
        for listener in self._listeners:
            listener(Pulse(image, exposure_us, self.time_us))
        self.time_us += exposure_us + dark_us

    def on_pulse(self, listener: Callable[[Pulse], None]) -> None:
        self._listeners.append(listener)

    def held(self, exposure_us: float) -> Pulse:
        """The light of the held image over an exposure that starts now."""
        projector = self.virtual_rig.rig.projector
        assert projector.width and projector.height
        dark = np.broadcast_to(np.uint8(0), (projector.height, projector.width))
        pulse = Pulse(dark if self.image is None else self.image, exposure_us, self.time_us)
        self.time_us += exposure_us
        return pulse

    def photograph(self, exposure_us: float) -> Array:
        """A frame of the held image."""
        return self.virtual_rig.photograph(self.held(exposure_us).image, exposure_us / 1000)


class VirtualProjector:
    """Triggers the camera if its DMD has a pattern controller, and is otherwise a 60 Hz video projector."""

    even_pace = True

    def __init__(self, bench: VirtualBench, dmd: Dmd) -> None:
        self.dmd = dmd
        self.triggers_camera = dmd.controller == "DLPC900"
        self._bench = bench
        self._patterns: list[Pattern] = []
        self._timing = Timing(0, 0)

    def limits(self, patterns: list[Pattern]) -> ProjectorLimits:
        return ProjectorLimits(frame_period_us=None if self.triggers_camera else _VIDEO_FRAME_US)

    def load(self, patterns: list[Pattern], timing: Timing, progress: Progress = silent) -> None:
        self._patterns, self._timing = patterns, timing

    def play(self, progress: Progress = silent) -> None:
        for pattern in self._patterns:
            self._bench.pulse(pattern.image, self._timing.exposure_us, self._timing.dark_us)

    def show(self, index: int) -> None:
        self._bench.show(self._patterns[index].image)

    def stop(self) -> None:
        self._bench.show(None)

    rest = close = stop


class VirtualCamera:
    """Renders a frame when it is fetched. Like a real camera, once unplugged it must be opened anew."""

    def __init__(self, bench: VirtualBench) -> None:
        lens, bits = bench.virtual_rig.rig.camera, bench.virtual_rig.optics.bits
        assert lens.width and lens.height
        self.info = CameraInfo("Simulated camera", lens.width, lens.height, bits, 20, 10e6, _READOUT_US)
        self._lost = False
        self._bench = bench
        self._exposure_us = 1000 * DEFAULT_EXPOSURE_MS
        self._trigger: Trigger | None = None
        self._buffer_count = 0
        self._frame_id = 0
        self._waiting: deque[tuple[int, Pulse]] = deque()
        self._require_cable()
        bench.on_pulse(self._on_pulse)

    def set_exposure_us(self, exposure_us: float) -> float:
        self._require_cable()
        self._exposure_us = exposure_us
        return exposure_us

    def arm(self, trigger: Trigger, buffer_count: int) -> None:
        self._require_cable()
        self._waiting.clear()
        self._trigger, self._buffer_count = trigger, buffer_count

    def trigger(self) -> None:
        self._require_cable()
        if self._trigger is Trigger.SOFTWARE:
            self._expose(self._bench.held(self._exposure_us))

    def fetch(self, timeout_s: float) -> Frame | None:
        self._require_cable()
        if self._trigger is Trigger.FREE_RUN and timeout_s > 0:
            self._expose(self._bench.held(self._exposure_us))
        if not self._waiting:
            return None
        frame_id, pulse = self._waiting.popleft()
        exposure_ms = min(pulse.exposure_us, self._exposure_us) / 1000
        image = self._bench.virtual_rig.photograph(pulse.image, exposure_ms)
        return Frame(image, frame_id, round(1000 * pulse.time_us))

    def disarm(self) -> None:
        self._trigger = None
        self._waiting.clear()

    close = disarm

    def _on_pulse(self, pulse: Pulse) -> None:
        if self._trigger is Trigger.HARDWARE:
            self._expose(pulse)

    def _expose(self, pulse: Pulse) -> None:
        self._frame_id += 1
        if len(self._waiting) < self._buffer_count:
            self._waiting.append((self._frame_id, pulse))

    def _require_cable(self) -> None:
        self._lost |= not self._bench.camera_plugged_in
        if self._lost:
            raise DeviceError("The simulated camera was unplugged. Plug it in, then connect again.")
