"""A connected scanner. Use it from one thread at a time."""

from typing import Self

import numpy as np

from scanner.acquisition.drivers import open_camera, open_projector
from scanner.acquisition.passes import Pass, finishing
from scanner.acquisition.setup import Setup
from scanner.acquisition.timing import Plan, timing_for
from scanner.capture import Capture
from scanner.devices.dmd import find_dmd
from scanner.devices.protocols import Camera, Frame, Projector, Trigger
from scanner.geometry.rig import Rig
from scanner.patterns.images import render_patterns
from scanner.patterns.presets import preset_sequence
from scanner.patterns.sequence import AXES, Sequence
from scanner.progress import Progress, silent
from scanner.simulation.devices import VirtualBench
from scanner.simulation.rigs import virtual_geometry
from scanner.simulation.scenes import demo_scene
from scanner.simulation.virtual_rig import VirtualRig


class Station:
    def __init__(
        self,
        setup: Setup,
        projector: Projector,
        camera: Camera,
        rig: Rig | None = None,
        virtual_rig: VirtualRig | None = None,
    ) -> None:
        self.setup, self.projector, self.camera = setup, projector, camera
        self.rig, self.virtual_rig = rig, virtual_rig
        self.dmd = projector.dmd

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.projector.close()
        self.camera.close()

    @property
    def trigger(self) -> Trigger:
        return self.setup.trigger.mode or (
            Trigger.HARDWARE if self.projector.triggers_camera else Trigger.SOFTWARE
        )

    def sequence(self, preset: str = "standard") -> Sequence:
        return preset_sequence(preset, self.dmd, (self.rig.depth_axis,) if self.rig else AXES)

    def plan(self, sequence: Sequence, exposure_ms: float | None = None) -> Plan:
        exposures_ms = sequence.exposures_ms or (
            (exposure_ms,) if exposure_ms else self.setup.exposure.times_ms
        )
        limits = self.projector.limits(render_patterns(sequence))
        timings = tuple(timing_for(1000 * t, limits, self.camera.info, self.trigger) for t in exposures_ms)
        return Plan(timings, sequence.pattern_count, self.trigger, 0, self.camera.info.readout_us)

    def capture(
        self, sequence: Sequence, exposure_ms: float | None = None, progress: Progress = silent
    ) -> Capture:
        plan = self.plan(sequence, exposure_ms)
        frames: list[Frame] = []
        with finishing(self.projector.rest):
            for timing in plan.timings:
                self.camera.set_exposure_us(timing.exposure_us)
                self.projector.load(render_patterns(sequence), timing, progress)
                one = Pass(
                    self.projector,
                    self.camera,
                    sequence.pattern_count,
                    timing,
                    lambda done: progress("Capturing", done, sequence.pattern_count),
                )
                frames += (
                    one.triggered() if self.trigger is Trigger.HARDWARE else one.stepped(self.trigger, 0)
                )
        if sequence.exposures_ms or len(plan.timings) > 1:
            sequence = sequence.with_exposures(plan.exposures_ms)
        return Capture(sequence, np.stack([frame.image for frame in frames]))


def open_station(setup: Setup) -> Station:
    rig = virtual_geometry(find_dmd(setup.projector.dmd), setup.camera.size or (1280, 1024))
    bench = VirtualBench(VirtualRig(rig, demo_scene()))
    return Station(setup, open_projector(setup, bench), open_camera(setup, bench), rig, bench.virtual_rig)
