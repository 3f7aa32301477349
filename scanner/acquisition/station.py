"""A connected scanner. Use it from one thread at a time; a `Progress` that raises cancels any call."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from scanner.acquisition.arrivals import Arrivals, Watcher
from scanner.acquisition.drivers import open_devices
from scanner.acquisition.passes import finishing
from scanner.acquisition.photographer import PassRequest, Photographer
from scanner.acquisition.response import precorrected
from scanner.acquisition.setup import Setup
from scanner.acquisition.timing import Plan
from scanner.acquisition.virtual import virtual_rig_for
from scanner.arrays import Array
from scanner.capture import Capture
from scanner.devices.protocols import CameraInfo
from scanner.errors import DeviceError, InputError, UnusableRig
from scanner.files.rigs import load_rig
from scanner.geometry.lens import Lens
from scanner.geometry.rig import FIRST_CAMERA, Rig, axes_to_code
from scanner.patterns.dmd import find_dmd
from scanner.patterns.images import Pattern, render_patterns
from scanner.patterns.presets import preset_sequence
from scanner.patterns.sequence import PhaseBlock, Sequence
from scanner.progress import Progress, silent
from scanner.simulation.bench import VirtualBench
from scanner.simulation.virtual_rig import VirtualRig

if TYPE_CHECKING:
    from scanner.devices.dlpc.recording import UsbTrace

_BINARY_DEFOCUS = 1 / 12  # of the period: keeps 87 % of the fringe and none of its 11th harmonic


class Station:
    """Made by `open_station`. Each call leaves the light off and the mirrors idle, except `live_frame`."""

    def __init__(self, setup: Setup, usb_trace: "UsbTrace | None" = None) -> None:
        self.setup = setup
        self.dmd = find_dmd(setup.projector.dmd)
        self.bench: VirtualBench | None = None
        self.rig: Rig | None = None
        self.response = setup.projector.response  # what 8-bit patterns are corrected for
        self._usb_trace = usb_trace
        self._opened = ExitStack()
        self._photographer: Photographer | None = None
        self._work_depth = 0
        self._rendered: tuple[object, list[Pattern]] = (None, [])
        if setup.simulated:
            self.bench = VirtualBench(virtual_rig_for(setup, self.dmd))
            self.rig = self.bench.virtual_rig.rig
        if setup.rig:
            self.rig = _load_named_rig(setup.rig).for_cameras(setup.cameras)
        self.reconnect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Darken and release the devices. May be repeated."""
        self._photographer = None
        self._opened.close()

    def reconnect(self) -> None:
        """Open the devices anew, as after a cable was pulled. If this fails it may be called again."""
        self.close()
        with ExitStack() as opened:
            projector, cameras = open_devices(self.setup, self.bench, opened, self._usb_trace)
            if self.rig:
                self._require_fit(self.rig, {name: camera.info for name, camera in cameras.items()})
            self._photographer = Photographer(self.setup, projector, cameras.pop(FIRST_CAMERA), cameras)
            self._opened = opened.pop_all()

    @property
    def photographer(self) -> Photographer:
        """The devices themselves, for measurements of the rig."""
        if self._photographer is None:
            raise DeviceError("The scanner is not connected. Connect it first.")
        return self._photographer

    @property
    def camera_info(self) -> CameraInfo:
        return self.camera_infos[FIRST_CAMERA]

    @property
    def camera_infos(self) -> dict[str, CameraInfo]:
        """By name. The first camera's is `FIRST_CAMERA`."""
        return self.photographer.camera_infos

    @property
    def virtual_rig(self) -> VirtualRig | None:
        return self.bench.virtual_rig if self.bench else None

    def use_rig(self, rig: Rig) -> None:
        """Take up a new calibration, if it is of these devices' sizes."""
        rig = rig.for_cameras(self.setup.cameras)
        self._require_fit(rig, self.camera_infos)
        self.rig = rig

    def _require_fit(self, rig: Rig, cameras: Mapping[str, CameraInfo]) -> None:
        _require_size(rig.projector, "projector", f"the {self.dmd.name} takes", self.dmd.width, self.dmd.height)
        for name, lens in {FIRST_CAMERA: rig.camera, **{name: own.lens for name, own in rig.cameras.items()}}.items():
            if info := cameras.get(name):
                role = f"camera {name!r}" if name else "camera"
                _require_size(lens, role, f"{info.name} gives", info.width, info.height)
        missing = [name for name in rig.cameras if name not in cameras]
        strangers = [name for name in self.setup.cameras if name not in rig.cameras]
        if missing and strangers:
            raise UnusableRig(
                f"The rig has a camera {missing[0]!r}, but the set-up's is {strangers[0]!r}. "
                "Use this scanner's own rig, or give the camera one name in both."
            )
        if not rig.has_projector and len(missing) == len(rig.cameras):
            raise UnusableRig(
                f"The rig has no calibrated projector, so it needs its camera {missing[0]!r}. "
                f"Add [cameras.{missing[0]}] to the set-up."
            )

    def sequence(self, preset: str = "standard") -> Sequence:
        return preset_sequence(preset, self.dmd, axes_to_code(self.rig))

    def patterns(self, sequence: Sequence) -> list[Pattern]:
        """What is projected: the sequence's patterns, corrected for the projector's response."""
        if (sequence.width, sequence.height) != (self.dmd.width, self.dmd.height):
            raise InputError(
                f"The sequence is for a projector of {sequence.width} x {sequence.height}, but the "
                f"{self.dmd.name} takes {self.dmd.width} x {self.dmd.height}. Make it for this projector."
            )
        key = (sequence.blocks, self.response)
        if self._rendered[0] != key:
            self._rendered = (key, precorrected(render_patterns(sequence), self.response))
        return self._rendered[1]

    def plan(self, sequence: Sequence, exposure_ms: float | None = None) -> Plan:
        """The timing that `capture` would use, with its pattern rate and scan time."""
        fallback_ms = self.setup.exposure.times_ms if exposure_ms is None else (exposure_ms,)
        return self.photographer.plan(self._played(sequence), sequence.exposures_ms or fallback_ms)

    def _played(self, sequence: Sequence) -> list[Pattern]:
        patterns = self.patterns(sequence)
        return [*patterns, patterns[0]] if self.setup.trigger.repeat_first_frame else patterns

    def capture(
        self,
        sequence: Sequence,
        exposure_ms: float | None = None,
        progress: Progress = silent,
        watcher: Watcher | None = None,
    ) -> Capture:
        """Photograph a sequence at its own exposures, or else at `exposure_ms`, or else at the set-up's.

        With more than one, or where the sequence lists its own, the capture holds those that were used.
        """
        plan, played, count = self.plan(sequence, exposure_ms), self._played(sequence), sequence.pattern_count
        planned = sequence.with_exposures(plan.exposures_ms)
        exposures_ms: list[float] = []

        def report(done: int) -> None:
            progress("Capturing", count * len(exposures_ms) + min(done, count), planned.frame_count)

        def landed(camera: str, index: int, image: Array) -> None:
            if index < count:
                arrivals[camera].land(count * len(exposures_ms) + index, image)

        with ExitStack() as building:
            arrivals = {
                name: building.enter_context(Arrivals(planned, watcher if name == FIRST_CAMERA else None))
                for name in self.setup.all_cameras
            }
            with self.working(), self._defocused_for(sequence):
                for timing in plan.timings:
                    request = PassRequest(played, timing, report, progress, landed, ends_as_begun=len(played) > count)
                    taken, exposure_us = self.photographer.photograph_all(request)
                    for name, images in taken.items():
                        for index, image in enumerate(images):
                            landed(name, index, image)
                    exposures_ms.append(exposure_us / 1000)
            if sequence.exposures_ms or len(exposures_ms) > 1:
                sequence = sequence.with_exposures(tuple(exposures_ms))
            captures = {name: replace(own.finish(), sequence=sequence) for name, own in arrivals.items()}
        return replace(captures.pop(FIRST_CAMERA), cameras=captures)

    def photograph(
        self,
        patterns: list[Pattern],
        exposure_ms: float,
        progress: Progress = silent,
        stage: str = "Capturing",
    ) -> Array:
        """Frames (patterns, H, W) of any patterns, uncorrected. Of colour, the brightest channel is kept."""
        return self.photograph_all(patterns, exposure_ms, progress, stage)[FIRST_CAMERA]

    def photograph_all(
        self, patterns: list[Pattern], exposure_ms: float, progress: Progress = silent, stage: str = "Capturing"
    ) -> dict[str, Array]:
        """The same, of each camera."""
        (timing,) = self.photographer.plan(patterns, (exposure_ms,)).timings
        with self.working():
            request = PassRequest(patterns, timing, lambda done: progress(stage, done, len(patterns)), progress)
            taken, _ = self.photographer.photograph_all(request)
        return {
            name: np.stack([image if image.ndim == 2 else image.max(axis=2) for image in images])
            for name, images in taken.items()
        }

    def live_frame(self, pattern: Pattern, exposure_ms: float, progress: Progress = silent) -> Array:
        """A new picture, grey or RGB. The pattern stays lit until `rest` or other work.

        Pass the same `Pattern` object each time, and nothing is loaded again.
        """
        return self.live_frames(pattern, exposure_ms, progress)[FIRST_CAMERA]

    def live_frames(self, pattern: Pattern, exposure_ms: float, progress: Progress = silent) -> dict[str, Array]:
        """The same, of each camera."""
        try:
            return self.photographer.live_images(pattern, exposure_ms, progress)
        except BaseException:
            with finishing(self.rest):
                raise

    def rest(self) -> None:
        """End the live view, turn the light off and idle the mirrors."""
        if photographer := self._photographer:
            with finishing(photographer.end_live):
                photographer.projector.rest()

    def new_warnings(self) -> tuple[str, ...]:
        """What a USB board has warned of since this was last asked."""
        return tuple(getattr(self.photographer.projector, "new_warnings", tuple)())

    def check_window(self) -> None:
        """Raise if the projector is fed by a window, and that has been closed."""
        if check := getattr(self.photographer.projector, "check_window", None):
            check()

    def check_trace(self) -> None:
        """Raise if some of the USB trace could not be written."""
        if check := getattr(self.photographer.projector, "check_trace", None):
            check()

    @contextmanager
    def working(self) -> Iterator[None]:
        """Rest once, at the end, and not after each call inside. Waking a DLPC900 takes seconds."""
        self._work_depth += 1
        try:
            with finishing(self.rest if self._work_depth == 1 else lambda: None):
                yield
        finally:
            self._work_depth -= 1

    @contextmanager
    def _defocused_for(self, sequence: Sequence) -> Iterator[None]:
        """On the virtual rig, do what binary fringes ask of the operator."""
        periods_px = [block.period for block in sequence.blocks if isinstance(block, PhaseBlock) and block.binary]
        if not (self.virtual_rig and periods_px):
            yield
            return
        sharp = self.virtual_rig.optics
        self.virtual_rig.optics = replace(sharp, defocus_px=max(sharp.defocus_px, _BINARY_DEFOCUS * min(periods_px)))
        try:
            yield
        finally:
            self.virtual_rig.optics = sharp


def open_station(setup: Setup, usb_trace: "UsbTrace | None" = None) -> Station:
    """Connect to a set-up's devices. `usb_trace` records a USB board's reports."""
    if isinstance(usb_trace, Path) and not setup.board:
        raise InputError("A USB trace records a DLPC900 or a DLPC350, and this set-up has none. Leave it out.")
    return Station(setup, usb_trace)


def _load_named_rig(path: Path) -> Rig:
    try:
        return load_rig(path)
    except InputError as error:
        raise UnusableRig(f"{error} To capture before calibrating, remove `rig` from the set-up.") from error


def _require_size(lens: Lens, role: str, device_has: str, width: int, height: int) -> None:
    if lens.width and (lens.width, lens.height) != (width, height):
        raise UnusableRig(
            f"The rig was calibrated for a {role} of {lens.width} x {lens.height}, but {device_has} "
            f"{width} x {height}. Use this scanner's own rig, or remove `rig` from the set-up and calibrate."
        )
