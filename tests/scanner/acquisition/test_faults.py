"""Faults injected below the real drivers. A pass gives the right frames or a named error, and nothing else."""

import itertools
import random
import signal
from collections import Counter

import numpy as np
import pytest

from scanner import Reconstructor, Sequence
from scanner.acquisition.faults import FrameFault, check_next
from scanner.acquisition.station import open_station
from scanner.devices.protocols import Frame
from scanner.devices.stripes import unbroadcast
from scanner.errors import Cancelled, DeviceError
from scanner.files.clouds import load_points
from scanner.patterns.sequence import GrayBlock, PhaseBlock
from scanner.simulation.scene import Body, Scene
from scanner.simulation.scenes import placed, wall_scene
from scanner.simulation.shapes import Sheet
from tests.support.gentl.camera import FAULTS
from tests.support.gentl.in_process import producer_in_process
from tests.support.hardware import assert_true_shape, dlpc900_hardware
from tests.support.stations import virtual_station

BOARD_FAULTS = ("unplug_at", "stall_at", "abort_at", "stray_trigger_at", "missing_trigger_at")
EXPOSURE_MS = 2.5
SEQUENCE = Sequence(
    width=2048,
    height=1200,
    blocks=(PhaseBlock(axis="x", period=160, steps=3), PhaseBlock(axis="x", period=2200, steps=3)),
)


def small_rig(monkeypatch, tmp_path, **trigger):
    """Free of noise, so that a right capture is known to the last bit."""
    rig = dlpc900_hardware(
        monkeypatch,
        tmp_path,
        "DLP500YX",
        size=(48, 32),
        scene=wall_scene(),
        optics={"noise": False, "full_scale_ms": 3},
        camera={"pixel_format": "Mono12"},
        trigger={"timeout_s": 0.002, "retries": 0, **trigger},
    )
    rig.camera["READOUT_US"] = 100
    monkeypatch.setattr("scanner.acquisition.passes._LISTEN_S", 0)  # the stand-in delivers at once
    return rig


def mend(rig):
    rig.camera.mend()
    rig.board.faults.__init__()


def render_once(monkeypatch, virtual_rig):
    """Without noise, the same light gives the same frame."""
    photograph, frames = virtual_rig.photograph, {}

    def remembered(image, exposure_ms):
        line = unbroadcast(image)
        if (key := (line.shape, line.tobytes(), exposure_ms, virtual_rig.leds)) not in frames:
            frames[key] = photograph(image, exposure_ms)
        return frames[key]

    monkeypatch.setattr(virtual_rig, "photograph", remembered)


def test_500_faulted_passes_give_no_wrong_capture(monkeypatch, tmp_path):
    rig, seeded = small_rig(monkeypatch, tmp_path, retries=1), random.Random(4)
    render_once(monkeypatch, rig.virtual_rig)
    # A fault of the board, or a pulled cable, costs an upload, so these are drawn less often.
    weights = {fault: 1 if fault == "unplug" else 10 for fault in FAULTS}
    weights |= {fault: 10 if "trigger" in fault else 1 for fault in (*BOARD_FAULTS, "secondary_missing")}
    injected, outcomes = Counter(), Counter()
    with producer_in_process(monkeypatch, rig.camera), open_station(rig.setup) as station, station.working():
        right = station.capture(SEQUENCE, EXPOSURE_MS).frames
        assert_true_shape(Reconstructor(SEQUENCE, station.rig)(right).xyz, rig.virtual_rig, within_mm=0.3)
        for _ in range(500):
            faults = seeded.choices(list(weights), list(weights.values()), k=seeded.choice((1, 1, 2)))
            for order, fault in enumerate(faults):
                if fault in FAULTS:  # a second one may strike the pass that is played again
                    rig.camera.inject(fault, after=seeded.randrange(len(right) * (1 + order)))
                else:
                    # The emulator's stray edge takes up a period, which a real one can do only before the start.
                    special = {"secondary_missing": True, "stray_trigger_at": 0}
                    setattr(rig.board.faults, fault, special.get(fault, seeded.randrange(len(right))))
            injected.update(faults)
            try:
                frames = station.capture(SEQUENCE, EXPOSURE_MS).frames
            except DeviceError:
                outcomes["failed"] += 1
                unplugged = rig.camera["UNPLUGGED"] or rig.board.faults.unplugged
                mend(rig)
                if unplugged:
                    station.reconnect()
            else:
                outcomes["recovered"] += 1
                assert np.array_equal(frames, right), faults
                mend(rig)
        assert np.array_equal(station.capture(SEQUENCE, EXPOSURE_MS).frames, right)
    assert min(injected[fault] for fault in weights) >= 3
    assert outcomes["recovered"] > 300
    assert outcomes["failed"] > 30
    assert rig.board.idle


@pytest.mark.parametrize("mode", ["hardware", "software"])
def test_each_fault_fails_by_name_and_leaves_the_light_off(monkeypatch, tmp_path, mode):
    rig = small_rig(monkeypatch, tmp_path, mode=mode)
    rig.setup = rig.setup.changed(projector={"latency_ms": 0})
    names = {
        "drop": "Dropped frame",
        "miss": "Dropped frame",
        "duplicate": "Extra frame",
        "bounce": "Extra frame",
        "incomplete": "Incomplete frame",
        "stale": "Stale frame",
        "stall": "Dropped frame",
        "unplug": "Check its cable",
    }
    with open_station(rig.setup) as station:
        with station.working():
            for fault in FAULTS[:-1]:
                for after in (2, 5):
                    rig.camera.inject(fault, after)
                    with pytest.raises(DeviceError, match=names[fault]):
                        station.capture(SEQUENCE, EXPOSURE_MS)
                    assert not rig.board.lit
                    assert not rig.camera.acquiring
        rig.camera.inject("unplug", 3)
        with pytest.raises(DeviceError, match=names["unplug"]):
            station.capture(SEQUENCE, EXPOSURE_MS)
        assert rig.board.idle
        assert not rig.board.lit


def test_a_lost_trigger_and_a_stray_one_together_are_caught_by_time(monkeypatch, tmp_path):
    rig = small_rig(monkeypatch, tmp_path)
    rig.camera.inject("bounce", 1)
    rig.camera.inject("miss", 4)
    with open_station(rig.setup) as station, pytest.raises(DeviceError, match="Mistimed frame"):
        station.capture(SEQUENCE, EXPOSURE_MS)


@pytest.mark.parametrize("stray", ["before", "after"])
def test_a_pass_that_slips_by_a_whole_period_is_caught_by_its_dark_frame(monkeypatch, tmp_path, stray):
    rig = small_rig(monkeypatch, tmp_path)
    pulse, count = rig.bench.pulse, itertools.count()

    def slipping(image, *times_us):
        index, darkness = next(count), 0 * image
        if (stray, index) == ("before", 0):
            pulse(darkness, *times_us)
        if (stray, index) not in (("before", 5), ("after", 0)):
            pulse(image, *times_us)
        if (stray, index) == ("after", 5):
            pulse(darkness, *times_us)

    rig.bench.pulse = slipping
    with open_station(rig.setup) as station, pytest.raises(DeviceError, match="while the projector was dark"):
        station.capture(SEQUENCE, EXPOSURE_MS)


def test_a_part_that_lies_in_a_dark_stripe_is_no_fault():
    coarse_first = Sequence(width=1920, height=1080, blocks=(GrayBlock(axis="x", bits=7, cell=16),))
    with virtual_station(scene=Scene((Body(Sheet(60, 200), placed(-60, 0, 600)),))) as station:
        frames = station.capture(coarse_first).frames
        assert frames[0].max() < 20
        assert station.photographer.repeated == []


def test_a_wrong_wire_is_named_and_the_wait_can_be_cancelled(monkeypatch, tmp_path):
    rig = small_rig(monkeypatch, tmp_path, line="Line1")
    with (
        open_station(rig.setup) as station,
        pytest.raises(DeviceError, match=r"No frame.*trigger wire.*listens on Line\d"),
    ):
        station.capture(SEQUENCE, EXPOSURE_MS)

    def cancel_once_waiting(stage, done, total):
        if stage == "Capturing":
            raise Cancelled

    with open_station(rig.setup.changed(trigger={"timeout_s": 3600})) as station:
        with pytest.raises(Cancelled):
            station.capture(SEQUENCE, EXPOSURE_MS, cancel_once_waiting)
        assert rig.board.idle
        assert not rig.camera.acquiring


def test_ctrl_c_in_a_series_keeps_the_earlier_scans_whole(fringescan, monkeypatch, tmp_path):
    rig = dlpc900_hardware(monkeypatch, tmp_path, "DLP6500")
    edge, count = rig.camera.edge, itertools.count()

    def interrupting(time_us):
        edge(time_us)
        if next(count) == 2 * 8 + 3:
            signal.raise_signal(signal.SIGINT)

    rig.camera.edge = interrupting
    outcome = fringescan("scan", "--setup", rig.setup_path, "--preset", "fast", "--count", 5, "-o", tmp_path / "s")
    assert outcome.status == 130
    assert sorted(path.name for path in (tmp_path / "s").iterdir()) == ["scan_001", "scan_002"]
    assert len(load_points(tmp_path / "s" / "scan_002")) > 15_000
    assert rig.board.idle
    assert not rig.board.lit


def test_frame_ids_may_wrap_but_not_skip():
    def frame(frame_id):
        return Frame(np.zeros((1, 1)), frame_id)

    check_next(frame(1), frame(65535), "a frame")
    check_next(frame(65536), frame(65535), "a frame")
    for skipped_to in (2, 65537):
        with pytest.raises(FrameFault):
            check_next(frame(skipped_to), frame(65535), "a frame")
