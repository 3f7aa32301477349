"""What surrounds the emulated firmware: the chip's figures, time, the video cable and injected faults."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scanner.arrays import Array


@dataclass(frozen=True)
class Chip:
    type_code: int
    width: int
    height: int
    controllers: int
    min_exposures_us: tuple[int, ...]  # for 1 to 8 bits
    deep_exposures_us: tuple[int, ...] = (0, 0, 0, 0)  # for 10, 12, 14 and 16 bits

    def min_exposure_us(self, depth: int) -> int:
        """0 for a depth that the chip cannot show."""
        deep = dict(zip((10, 12, 14, 16), self.deep_exposures_us, strict=True))
        return self.min_exposures_us[depth - 1] if depth <= 8 else deep.get(depth, 0)


CHIPS = {
    "DLP6500": Chip(1, 1920, 1080, 1, (105, 304, 394, 823, 1215, 1487, 1998, 4046)),
    "DLP9000": Chip(2, 2560, 1600, 2, (105, 304, 380, 733, 1215, 1487, 1998, 4046)),
    "DLP670S": Chip(3, 2716, 1600, 2, (105, 343, 438, 768, 1299, 1488, 2000, 4046)),
    "DLP500YX": Chip(4, 2048, 1200, 2, (62, 184, 269, 458, 682, 807, 1083, 2263), (10363, 41452, 165807, 663225)),
}


class Rejected(Exception):
    """The firmware drops the command and sets this error code."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


def require(condition: object, code: int, text: str) -> None:
    if not condition:
        raise Rejected(code, text)


@dataclass
class Faults:
    """States last until they are set back. An index strikes once, at that pattern of the next pass."""

    unplugged: bool = False
    stalled: bool = False
    secondary_missing: bool = False
    wrong_firmware: bool = False
    unplug_at: int | None = None
    stall_at: int | None = None
    abort_at: int | None = None
    stray_trigger_at: int | None = None
    missing_trigger_at: int | None = None

    def strikes(self, name: str, pattern: int) -> bool:
        due = bool(getattr(self, name) == pattern)
        if due:
            setattr(self, name, None)
        return due


class VirtualClock:
    """Time passes only when someone waits."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += duration_s


class VirtualScreen:
    """A video output that is cabled to the board."""

    LATENCY_S = 0.1

    def __init__(self, chip: Chip, clock: VirtualClock) -> None:
        self.size = (chip.width, chip.height)
        self.refresh_hz = 30.0  # which either link carries for every chip
        self.cable: str | None = "any"  # or "hdmi", "displayport", or None for no cable
        self.image: Array = np.broadcast_to(np.uint8(0), (chip.height, chip.width))
        self.arrives_s = 0.0
        self.on_change: Callable[[], None] = lambda: None
        self._clock = clock

    def show(self, image: Array) -> None:
        self.image, self.arrives_s = image, self._clock.now_s() + self.LATENCY_S
        self.on_change()
