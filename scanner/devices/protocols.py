"""What acquisition asks of a projector and of a camera. Faults are raised as `DeviceError`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Protocol

from scanner.arrays import Array
from scanner.progress import Progress, silent

if TYPE_CHECKING:  # a camera's process starts in half the time without these
    from scanner.patterns.dmd import Dmd
    from scanner.patterns.images import Pattern


@dataclass(frozen=True)
class ProjectorLimits:
    """What a projector needs in order to show a given list of patterns."""

    min_exposure_us: float = 0.0
    min_dark_us: float = 0.0
    frame_period_us: float | None = None  # for video: exposures are whole multiples of this
    max_exposure_us: float = math.inf
    min_period_us: float = 0.0  # of an exposure and its dark time
    lead_in: int = 0  # black patterns that `play` puts first, each with a trigger; a stray one may come before them
    pulse_period_us: float | None = None  # where `show` lights its pattern once in each such period, with a trigger
    planes_by_video: bool = False  # patterns are bits of a video picture, which a graphics card may alter


@dataclass(frozen=True)
class Timing:
    """Each pattern is lit for `exposure_us`; darkness follows for `dark_us`, while the camera reads out."""

    exposure_us: float
    dark_us: float


class Projector(Protocol):
    """One that has colours also has `light(leds)`. Patterns loaded after that are in red, green and blue, from the
    lowest bit up; 0 goes back to the usual."""

    @property
    def dmd(self) -> Dmd: ...

    @property
    def triggers_camera(self) -> bool:
        """Whether `play` works. If not, the host steps through the patterns with `show`."""

    @property
    def even_pace(self) -> bool:
        """Whether the triggers of `play` come at equal intervals."""

    def limits(self, patterns: list[Pattern]) -> ProjectorLimits: ...

    def load(self, patterns: list[Pattern], timing: Timing, progress: Progress = silent) -> None:
        """Make the patterns ready. Loading the same images again does not send them again."""

    def play(self, progress: Progress = silent) -> None:
        """Start one pass, with one trigger pulse a pattern, and return without waiting for its end."""

    def show(self, index: int) -> None:
        """Hold one loaded pattern until the next call."""

    def stop(self) -> None:
        """End a pass or a held pattern. Raises if the device reports that the pass went wrong."""

    def rest(self) -> None:
        """Turn the light off and, where the device can, idle the mirrors, for the time between scans."""

    def close(self) -> None:
        """Rest and release the device. May be repeated, and does not raise if the device has gone."""


class Trigger(StrEnum):
    HARDWARE = "hardware"
    SOFTWARE = "software"
    FREE_RUN = "free-run"


@dataclass(frozen=True)
class CameraInfo:
    name: str
    width: int
    height: int
    bits: int  # values run from 0 to 2^bits - 1
    min_exposure_us: float
    max_exposure_us: float
    readout_us: float  # from the end of one exposure until the next may start
    triggers: tuple[Trigger, ...] = tuple(Trigger)  # the best first
    sets_exposure: bool = True
    clips_at: int | None = None  # where the sensor has fewer bits than the format; frames may correct it
    warnings: tuple[str, ...] = ()  # settings that could not be turned off
    trigger_line: str | None = None  # the input on which it expects the wire

    @property
    def top_level(self) -> int:
        """What a saturated pixel reads."""
        return self.clips_at or 2**self.bits - 1


@dataclass(frozen=True, eq=False)
class Frame:
    image: Array  # (H, W) or RGB (H, W, 3), uint8 or uint16; the caller's own copy
    frame_id: int | None = None
    timestamp_ns: int | None = None
    complete: bool = True


class Camera(Protocol):
    @property
    def info(self) -> CameraInfo: ...

    def set_exposure_us(self, exposure_us: float) -> float:
        """Returns the exposure that the camera took up."""

    def arm(self, trigger: Trigger, buffer_count: int) -> None:
        """Start streaming, with no earlier frame left in the queue."""

    def trigger(self) -> None:
        """Send a software trigger."""

    def fetch(self, timeout_s: float) -> Frame | None:
        """The oldest waiting frame, whole or not, or None if none came in time."""

    def disarm(self) -> None: ...

    def close(self) -> None:
        """Release the device. May be repeated, and does not raise if the device has gone."""
