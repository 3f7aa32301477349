"""A real driver on an emulated board, and a camera that takes time to read out and can be made to fail."""

from collections import deque
from dataclasses import replace

from scanner.acquisition.flash import flash_patterns
from scanner.acquisition.photographer import Photographer
from scanner.acquisition.setup import Setup
from scanner.devices.boards import driver_for
from scanner.devices.dlpc.manifest import load_manifest, stored_files
from scanner.devices.protocols import CameraInfo, Frame, Trigger
from scanner.errors import DeviceError
from scanner.patterns.dmd import find_dmd
from scanner.patterns.images import render_patterns
from scanner.progress import silent
from scanner.simulation.bench import VirtualBench
from scanner.simulation.dlpc350 import rules
from scanner.simulation.dlpc350.emulator import Dlpc350Emulator
from scanner.simulation.dlpc900 import world
from scanner.simulation.dlpc900.emulator import Dlpc900Emulator
from scanner.simulation.rigs import virtual_geometry
from scanner.simulation.scenes import wall_scene
from scanner.simulation.virtual_rig import Optics, VirtualRig

MODES = {"DLPC900": ("on-the-fly", "pre-stored", "video-pattern", "video"), "DLPC350": ("video-pattern", "pre-stored")}
QUIRKS = {"DLP500YX": world.Quirk, "DLP670S": world.Quirk, "DLP4500": rules.Quirk}
EVERY_QUIRK = {dmd: ~kind(0) for dmd, kind in QUIRKS.items()}
CAMERA_FAULTS = ("drop", "miss", "duplicate", "bounce", "incomplete", "stale", "stall", "unplug")


class FaultyCamera:
    """It ignores a trigger while it is busy, and its waits pass on the board's clock.

    `faults` maps the number of an exposure, counted from when it was set, to what goes wrong with it.
    """

    def __init__(self, bench, clock, readout_us):
        lens = bench.virtual_rig.rig.camera
        self.info = CameraInfo(
            "Faulty camera", lens.width, lens.height, bench.virtual_rig.optics.bits, 20, 1e7, readout_us
        )
        self.photograph = bench.virtual_rig.photograph
        self._bench, self._clock = bench, clock
        self._trigger, self._waiting, self._earlier = None, deque(), deque(maxlen=4)
        self._frame_id = self._free_us = 0
        self.inject({})
        bench.on_pulse(lambda pulse: self._expose(pulse) if self._trigger is Trigger.HARDWARE else None)

    def inject(self, faults):
        self.faults, self._count, self._stalled, self.unplugged = dict(faults), 0, False, False

    def set_exposure_us(self, exposure_us):
        self._require_cable()
        self._exposure_us = exposure_us
        return exposure_us

    def arm(self, trigger, buffer_count):
        self._require_cable()
        self._trigger, self._buffer_count, self._stalled, self._free_us = trigger, buffer_count, False, -1e9
        self._waiting.clear()

    def trigger(self):
        self._require_cable()
        self._expose(self._bench.held(self._exposure_us))
        self._bench.time_us += 2 * self.info.readout_us

    def fetch(self, timeout_s):
        self._require_cable()
        if self._trigger is Trigger.HARDWARE and timeout_s and not self._waiting:
            self._bench.on_wait()
        if self._waiting:
            return self._waiting.popleft()
        self._clock.sleep(timeout_s)
        return None

    def disarm(self):
        self._trigger = None

    close = disarm

    def _expose(self, pulse):
        if pulse.time_us < self._free_us or self._stalled or self.unplugged:
            return
        fault, self._count = self.faults.pop(self._count, None), self._count + 1
        self._stalled, self.unplugged = fault == "stall", fault == "unplug"
        if fault in ("miss", "stall", "unplug"):
            return
        self._free_us = pulse.time_us + self._exposure_us + self.info.readout_us
        self._frame_id += 1
        image = self.photograph(pulse.image, min(self._exposure_us, pulse.exposure_us) / 1000)
        frame = Frame(image, self._frame_id, round(1000 * pulse.time_us))
        self._frame_id += fault == "bounce"
        delivered = {
            "drop": [],
            "duplicate": [frame, frame],
            "bounce": [frame, Frame(image, self._frame_id, frame.timestamp_ns + 20_000)],
            "incomplete": [replace(frame, image=image // 2, complete=False)],
            "stale": [*list(self._earlier)[:1]],
        }.get(fault, [frame])
        self._earlier.append(frame)
        self._waiting.extend(delivered[: self._buffer_count - len(self._waiting)])

    def _require_cable(self):
        if self.unplugged:
            raise DeviceError("The camera was unplugged.")


class EmulatedScanner:
    """`quirks` is the emulator's set, and `flash` a folder that was exported. Other keys are the board's settings."""

    def __init__(self, dmd, mode, quirks, flash=None, size=(64, 48), scene=None, optics=None, readout_us=3000, **keys):
        self.dmd = find_dmd(dmd)
        if self.dmd.controller == "DLPC900" and mode == "video-pattern":
            keys = {"trigger_out": 2, **keys}  # as the manual advises
        self.setup = setup_for(dmd, mode=mode, manifest=flash, **keys)
        self.rig = virtual_geometry(self.dmd, size)
        self.virtual_rig = VirtualRig(self.rig, scene or wall_scene(), Optics(**{"bits": 16, **(optics or {})}))
        self.bench = VirtualBench(self.virtual_rig)
        if self.dmd.controller == "DLPC900":
            self.board = Dlpc900Emulator(self.dmd, self.bench, camera_line=self.setup.board.trigger_out, quirks=quirks)
        else:
            self.board = Dlpc350Emulator(self.bench, quirks)
        if mode == "pre-stored":
            tag = load_manifest(flash, self.dmd).tag
            self.board.flash(*stored_files(flash, self.dmd), **({"tag": tag} if tag else {}))
        self.camera = FaultyCamera(self.bench, self.board.clock, readout_us)

    def connect(self, trace=None):
        board = self.board
        wiring = {"backend": board, "clock": board.clock, "screen": board.screen, "trace": trace}
        self.projector = driver_for(self.dmd).projector(self.dmd, self.setup.board, **wiring)
        self.photographer = Photographer(self.setup, self.projector, self.camera)
        return self.projector

    def photograph(self, patterns, exposure_ms=10):
        (timing,) = self.photographer.plan(patterns, (exposure_ms,)).timings
        return self.photographer.photograph(patterns, timing, lambda done: None, silent)[0]

    def capture(self, sequence, exposure_ms=10):
        return self.photograph(render_patterns(sequence), exposure_ms)


def setup_for(dmd, **keys):
    table = find_dmd(dmd).controller.lower()
    return Setup(projector={"driver": f"{table}-emulator", "dmd": dmd}, trigger={"timeout_s": 0.1}, **{table: keys})


def export(folder, dmd, preset="standard", patterns=None, **keys):
    setup, found = setup_for(dmd, **keys), find_dmd(dmd)
    driver_for(found).export(folder, patterns or flash_patterns(setup, found, preset), found, setup.board, silent)
    return folder


def remembering(photograph):
    """Without noise, light that is the same in two rows of mirrors gives the same frame: all patterns are stripes."""
    frames = {}

    def remembered(light, exposure_ms):
        key = (light[:2].tobytes(), exposure_ms)
        if key not in frames:
            frames[key] = photograph(light, exposure_ms)
        return frames[key]

    return remembered
