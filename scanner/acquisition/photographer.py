"""A projector and its cameras working together: checked passes with retries, and the live view."""

import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace

from scanner.acquisition.bit_planes import check_bit_planes
from scanner.acquisition.faults import FrameFault, naming
from scanner.acquisition.latency import ASSUMED_LATENCY_MS, measure_latency_ms
from scanner.acquisition.passes import Landed, Pass, Stream, finishing, pause
from scanner.acquisition.setup import Setup
from scanner.acquisition.stillness import check_stillness
from scanner.acquisition.timing import Plan, timing_for
from scanner.arrays import Array
from scanner.devices.protocols import Camera, CameraInfo, Frame, Projector, ProjectorLimits, Timing, Trigger
from scanner.errors import DeviceError, InputError
from scanner.geometry.rig import FIRST_CAMERA
from scanner.patterns.images import Pattern
from scanner.progress import Progress

_log = logging.getLogger(__name__)

_LATENCY_MARGIN_MS = 20.0  # a change may just miss a video frame that the measured ones caught
_LONGEST_LATENCY_MS = 2000.0


@dataclass(frozen=True)
class PassRequest:
    patterns: list[Pattern]
    timing: Timing
    report: Callable[[int], None]  # takes the number of frames so far
    progress: Progress
    landed: Landed | None = None
    ends_as_begun: bool = False  # the last pattern is the first again, and the two images must be alike


class Photographer:
    def __init__(
        self, setup: Setup, projector: Projector, camera: Camera, further: Mapping[str, Camera] | None = None
    ) -> None:
        self.projector, self.camera, self.setup, self._further = projector, camera, setup, further or {}
        self._on_demand = Trigger.SOFTWARE if Trigger.SOFTWARE in self._shared_triggers else Trigger.FREE_RUN
        if setup.trigger.mode is Trigger.FREE_RUN:
            self._on_demand = Trigger.FREE_RUN
        limits = projector.limits([])
        self._pulses, self._lead_in = bool(limits.pulse_period_us), limits.lead_in
        self._planes_unchecked = limits.planes_by_video
        self.trigger = self._chosen_trigger()
        if self._pulses:
            self._on_demand = Trigger.HARDWARE
        self.stepped = self._pulses or self.trigger is not Trigger.HARDWARE  # by the host, from pattern to pattern
        self.latency_ms = 0.0 if setup.simulated else setup.projector.latency_ms  # None: not yet measured
        self.repeated: list[str] = []  # the fault of each pass that was played again
        self._live: tuple[Pattern, Timing, dict[str, Stream]] | None = None

    @property
    def cameras(self) -> dict[str, Camera]:
        return {FIRST_CAMERA: self.camera, **self._further}

    @property
    def camera_infos(self) -> dict[str, CameraInfo]:
        infos = {name: camera.info for name, camera in self.cameras.items()}
        for name, own in self.setup.all_cameras.items():
            if own.readout_ms is not None:
                infos[name] = replace(infos[name], readout_us=1000 * own.readout_ms)
        return infos

    @property
    def _shared_triggers(self) -> list[Trigger]:
        further = self._further.values()
        return [trigger for trigger in self.camera.info.triggers if all(trigger in c.info.triggers for c in further)]

    def _lacking(self, trigger: Trigger) -> str:
        """The name of a camera that has no such trigger, or else the first's."""
        return min((camera.info for camera in self.cameras.values()), key=lambda info: trigger in info.triggers).name

    def _chosen_trigger(self) -> Trigger:
        possible = [
            trigger
            for trigger in self._shared_triggers
            if (self.projector.triggers_camera or self._pulses if trigger is Trigger.HARDWARE else not self._pulses)
        ]
        if not possible:
            raise InputError(
                f"This mode needs a trigger wire, and {self._lacking(Trigger.HARDWARE)} has no input for one."
            )
        wanted = self.setup.trigger.mode or possible[0]
        if wanted not in possible:
            raise InputError(
                f"{self._lacking(wanted)} and this projector cannot use a {wanted} trigger. "
                f"Set trigger.mode to {' or '.join(possible)}."
            )
        return wanted

    def plan(self, patterns: list[Pattern], exposures_ms: tuple[float, ...]) -> Plan:
        infos = self.camera_infos.values()
        for info in infos:
            if len(exposures_ms) > 1 and not info.sets_exposure:
                raise InputError(f"The ExposureTime of {info.name} cannot be set. Give only one exposure.")
        limits = self.projector.limits(patterns)
        timings = (self._timing(time_ms, limits, self.trigger) for time_ms in exposures_ms)
        latency_ms = ASSUMED_LATENCY_MS if self.latency_ms is None else self.latency_ms
        # Snapping to video frames may make two exposures equal.
        distinct = tuple(dict.fromkeys(timings))
        readout_us = max(info.readout_us for info in infos)
        return Plan(distinct, len(patterns), self.trigger, 1000 * latency_ms, readout_us, limits.pulse_period_us)

    def _timing(self, exposure_ms: float, limits: ProjectorLimits, trigger: Trigger) -> Timing:
        """The slowest camera sets the pace."""
        timings = (timing_for(1000 * exposure_ms, limits, info, trigger) for info in self.camera_infos.values())
        return max(timings, key=lambda timing: timing.dark_us)

    def _set_exposure_us(self, exposure_us: float) -> float:
        """Returns what the first camera took up."""
        taken_us = [camera.set_exposure_us(exposure_us) for camera in self.cameras.values()]
        return taken_us[0]

    def _streams(self, exposure_us: float) -> dict[str, Stream]:
        taken_us, checks = self._set_exposure_us(exposure_us), self.setup.trigger
        return {
            name: Stream(camera, self._on_demand, taken_us, checks, name if self._further else None)
            for name, camera in self.cameras.items()
        }

    def measure_latency_ms(self, exposure_us: float, progress: Progress) -> float | None:
        """To the slowest camera."""
        self.end_live()
        measured_ms = []
        for stream in self._streams(exposure_us).values():
            with naming(stream.name):
                measured_ms.append(
                    measure_latency_ms(self.projector, stream, lambda: progress("Measuring the latency", 0, 0))
                )
        return max((own for own in measured_ms if own is not None), default=None)

    def photograph(
        self, patterns: list[Pattern], timing: Timing, report: Callable[[int], None], progress: Progress
    ) -> tuple[list[Array], float]:
        """As `photograph_all`, of the first camera."""
        images, exposure_us = self.photograph_all(PassRequest(patterns, timing, report, progress))
        return images[FIRST_CAMERA], exposure_us

    def photograph_all(self, request: PassRequest) -> tuple[dict[str, list[Array]], float]:
        """For each camera one image a pattern, and the exposure in microseconds that they were given."""
        self.end_live()
        if self._planes_unchecked:
            self._planes_unchecked = not self._check_planes(request.timing, request.progress)
        return self._retried_pass(request)

    def _check_planes(self, timing: Timing, progress: Progress) -> bool:
        def photograph(patterns: list[Pattern]) -> list[Array]:
            def report(done: int) -> None:
                progress("Checking the bit planes", done, len(patterns))

            return self._retried_pass(PassRequest(patterns, timing, report, progress))[0][FIRST_CAMERA]

        return check_bit_planes(photograph, self.projector.dmd, self.camera.info.top_level)

    def _retried_pass(self, request: PassRequest) -> tuple[dict[str, list[Array]], float]:
        tries = 1 + self.setup.trigger.retries
        attempt = 0
        while True:
            attempt += 1
            try:
                taken, exposure_us = self._one_pass(request)
                for name, frames in taken.items() if request.ends_as_begun else ():
                    with naming(name if self._further else None):
                        check_stillness(frames[0].image, frames[-1].image, self.cameras[name].info.top_level)
                return {name: [frame.image for frame in frames] for name, frames in taken.items()}, exposure_us
            except FrameFault as fault:
                _log.info("Pass %d of %d failed. %s", attempt, tries, fault)
                self._set_exposure_us(request.timing.exposure_us)  # an unplugged camera is silent until spoken to
                if attempt == tries:
                    raise DeviceError(self._final_words(fault, tries)) from fault
                self.repeated.append(fault.summary)
                if fault.kind == "stale" and self.latency_ms and self.latency_ms < _LONGEST_LATENCY_MS:
                    self.latency_ms = min(2 * self.latency_ms + _LATENCY_MARGIN_MS, _LONGEST_LATENCY_MS)

    def _final_words(self, fault: FrameFault, tries: int) -> str:
        words, board = [str(fault)], self.setup.board
        line = self.cameras[fault.camera or FIRST_CAMERA].info.trigger_line
        if fault.kind == "no" and self.trigger is Trigger.HARDWARE and line:
            words.append(f"The camera listens on {line}.")
        if fault.kind == "no" and board is self.setup.dlpc900 and board.uses_video and board.trigger_out == 1:
            words.append(
                "In video-pattern mode TRIG_OUT_1 is sometimes dead: wire TRIG_OUT_2, and set trigger_out = 2."
            )
        return " ".join([*words, f"The pass was tried {tries} times."] if tries > 1 else words)

    def _one_pass(self, request: PassRequest) -> tuple[dict[str, list[Frame]], float]:
        patterns, timing, report, landed = request.patterns, request.timing, request.report, request.landed
        if self.latency_ms is None and self.stepped:
            measured_ms = self.measure_latency_ms(timing.exposure_us, request.progress)
            self.latency_ms = ASSUMED_LATENCY_MS if measured_ms is None else safe_latency_ms(measured_ms)
        taken_us = self._set_exposure_us(timing.exposure_us)
        self.projector.load(patterns, timing, request.progress)
        checks = self.setup.trigger
        if not self.stepped:
            one = Pass(self.projector, self.cameras, patterns, timing, report, checks, self._lead_in, landed)
            return one.triggered(), timing.exposure_us
        one = Pass(self.projector, self.cameras, patterns, Timing(taken_us, 0), report, checks, landed=landed)
        return one.stepped(self.trigger, (self.latency_ms or 0) / 1000), taken_us

    def live_images(self, pattern: Pattern, exposure_ms: float, progress: Progress) -> dict[str, Array]:
        """The pattern stays up, and the cameras armed, until `end_live` or other work."""

        def tick() -> None:
            progress("Live view", 0, 0)

        timing = self._timing(exposure_ms, self.projector.limits([pattern]), self._on_demand)
        if not self._live or self._live[:2] != (pattern, timing):
            self.end_live()
            streams = self._streams(timing.exposure_us)
            self.projector.load([pattern], timing, progress)
            self.projector.show(0)
            pause((ASSUMED_LATENCY_MS if self.latency_ms is None else self.latency_ms) / 1000, tick)
            self._live = (pattern, timing, streams)
            for stream in streams.values():
                stream.start()
        retries = self.setup.trigger.retries
        return {name: stream.retried_frame(tick, retries).image for name, stream in self._live[2].items()}

    def end_live(self) -> None:
        if self._live:
            self._live = None
            with ExitStack() as ending:
                for camera in self.cameras.values():
                    ending.enter_context(finishing(camera.disarm))


def safe_latency_ms(measured_ms: float) -> float:
    """What to wait, given the longest latency that was seen."""
    return 1.2 * measured_ms + _LATENCY_MARGIN_MS
