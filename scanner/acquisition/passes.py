"""One pass of loaded patterns, photographed. Every wait is bounded, and `tick` can cancel it."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from scanner.acquisition.faults import FrameFault, check_next, check_timestamps
from scanner.acquisition.likeness import difference, repeats, unlit_ends
from scanner.acquisition.setup import TriggerSetup
from scanner.acquisition.timing import FRAMES_DROPPED_IN_FREE_RUN
from scanner.devices.protocols import Camera, Frame, Projector, Timing, Trigger
from scanner.errors import DeviceError
from scanner.patterns.images import Pattern

Tick = Callable[[], None]

_SLICE_S = 0.02
_SPARE_BUFFERS = 4  # so that an extra frame is seen, not lost
_CONFIRM_AFTER_S = 0.1
_LISTEN_S = 0.02  # for an extra frame, beyond the time that it would take


def wait_for_frame(camera: Camera, timeout_s: float, tick: Tick) -> Frame | None:
    # Slices are counted and not timed, so that a simulated camera need not wait in real time.
    slices = max(1, math.ceil(timeout_s / _SLICE_S))
    for _ in range(slices):
        tick()
        if frame := camera.fetch(timeout_s / slices):
            return frame
    return None


def pause(duration_s: float, tick: Tick) -> None:
    until_s = time.monotonic() + duration_s
    while (left_s := until_s - time.monotonic()) > 0:
        tick()
        time.sleep(min(left_s, _SLICE_S))


@contextmanager
def finishing(step: Callable[[], None]) -> Iterator[None]:
    """Run `step` afterwards, without letting its failure hide an earlier one."""
    try:
        yield
    except BaseException:
        with suppress(DeviceError):
            step()
        raise
    step()


@dataclass
class Stream:
    """An armed camera that gives frames on demand, by software trigger or in free run."""

    camera: Camera
    trigger: Trigger
    exposure_us: float
    patience_s: float  # how much later than planned a frame may come
    _previous: Frame | None = None

    def start(self) -> None:
        self._previous = None
        self.camera.arm(self.trigger, _SPARE_BUFFERS)

    def next_frame(self, tick: Tick, place: str = "a frame") -> Frame:
        """In free run, the frame may have been exposed before the call."""
        if self.trigger is Trigger.SOFTWARE:
            if self.camera.fetch(0):
                raise FrameFault("extra", f"one came before the trigger for {place}")
            self.camera.trigger()
        timeout_s = 2 * (self.exposure_us + self.camera.info.readout_us) / 1e6 + self.patience_s
        frame = wait_for_frame(self.camera, timeout_s, tick)
        if frame is None:
            raise FrameFault("dropped" if self._previous else "no", f"{place} did not come in {timeout_s:.1f} s")
        if self.trigger is Trigger.SOFTWARE:
            check_next(frame, self._previous, place)
        self._previous = frame
        return frame

    def drain(self) -> None:
        """Throw away what a free-running camera has queued."""
        for _ in range(4 * _SPARE_BUFFERS if self.trigger is Trigger.FREE_RUN else 0):
            if not self.camera.fetch(0):
                break

    def fresh_frame(self, tick: Tick, place: str = "a frame") -> Frame:
        """A whole frame whose exposure began after this call."""
        self.drain()
        for _ in range(FRAMES_DROPPED_IN_FREE_RUN if self.trigger is Trigger.FREE_RUN else 0):
            self.next_frame(tick, place)
        frame = self.next_frame(tick, place)
        check_next(frame, None, place)
        return frame

    def retried_frame(self, tick: Tick, retries: int) -> Frame:
        for _ in range(retries):
            try:
                return self.fresh_frame(tick)
            except FrameFault:
                self.start()
        return self.fresh_frame(tick)


@dataclass(frozen=True)
class Pass:
    projector: Projector
    camera: Camera
    patterns: list[Pattern]
    timing: Timing
    report: Callable[[int], None]  # takes the number of frames so far
    checks: TriggerSetup

    def triggered(self) -> list[Frame]:
        """The projector plays the patterns and triggers the camera."""
        frames = self._played()
        # A small part may lie wholly in a dark stripe, but then it does so again.
        unlit = unlit_ends(frames, self.patterns)
        if unlit and unlit_ends(self._played(), self.patterns) != unlit:
            raise FrameFault("extra", f"frame {unlit[0] + 1} was taken while the projector was dark")
        return frames

    def _played(self) -> list[Frame]:
        frames: list[Frame] = []

        def tick() -> None:
            self.report(len(frames))

        period_s = (self.timing.exposure_us + self.timing.dark_us) / 1e6
        with finishing(self.camera.disarm), finishing(self.projector.stop):
            self.camera.arm(Trigger.HARDWARE, len(self.patterns) + _SPARE_BUFFERS)
            if self.camera.fetch(0):
                raise FrameFault("stale", "one came before the first pattern")
            try:
                self.projector.play(lambda *_: tick())
                self._collect(frames, period_s, tick)
            except FrameFault:
                self.projector.stop()  # if the projector knows why, its word comes first
                raise
        if self.checks.check_timestamps:
            check_timestamps(frames, evenly=self.projector.even_pace)
        return frames

    def _collect(self, frames: list[Frame], period_s: float, tick: Tick) -> None:
        count = len(self.patterns)
        while len(frames) < count:
            frame = wait_for_frame(self.camera, 2 * period_s + self.checks.timeout_s, tick)
            if frame is None:
                raise FrameFault("dropped" if frames else "no", f"{len(frames)} of {count} came")
            check_next(frame, frames[-1] if frames else None, f"frame {len(frames) + 1} of {count}")
            frames.append(frame)
        if wait_for_frame(self.camera, 1.5 * period_s + _LISTEN_S, tick):
            raise FrameFault("extra", f"more than {count} came")

    def stepped(self, trigger: Trigger, latency_s: float) -> list[Frame]:
        """The host shows each pattern, waits for it to reach the part, and takes a frame."""
        frames: list[Frame] = []

        def tick() -> None:
            self.report(len(frames))

        stream = Stream(self.camera, trigger, self.timing.exposure_us, self.checks.timeout_s)
        with finishing(self.camera.disarm), finishing(self.projector.stop):
            stream.start()
            for index in range(len(self.patterns)):
                self.projector.show(index)
                pause(latency_s, tick)
                frames.append(stream.fresh_frame(tick, f"frame {index + 1} of {len(self.patterns)}"))
            if latency_s and len(frames) > 1:
                self._confirm(frames, stream, max(2 * latency_s, _CONFIRM_AFTER_S), tick)
            listen_s = self.camera.info.readout_us / 1e6 + _LISTEN_S
            if trigger is Trigger.SOFTWARE and wait_for_frame(self.camera, listen_s, tick):
                raise FrameFault("extra", f"more than {len(self.patterns)} came")
        if self.checks.check_timestamps:
            check_timestamps(frames, evenly=False)
        return frames

    def _confirm(self, frames: list[Frame], stream: Stream, settle_s: float, tick: Tick) -> None:
        """Photograph doubtful patterns again, unhurried. No id can show that the projector ran late.

        The last is always doubtful, since a projector that is late throughout leaves no other sign. So is
        a frame that looks like the one before it.
        """
        repeated, usual = repeats(frames)
        for index in sorted({len(frames) - 1, *repeated}, reverse=True):
            self.projector.show(index)
            pause(settle_s, tick)
            again, once_more = stream.fresh_frame(tick), stream.fresh_frame(tick)
            if difference(frames[index], again) > 2 * difference(again, once_more) + usual / 10:
                raise FrameFault("stale", f"frame {index + 1} was taken before its pattern had appeared")
