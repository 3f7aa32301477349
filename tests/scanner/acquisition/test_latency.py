"""A video projector whose pictures appear late, in real time."""

import time

import numpy as np
import pytest

from scanner.acquisition.photographer import Photographer
from scanner.acquisition.setup import Setup
from scanner.devices.protocols import Timing
from scanner.devices.virtual import VirtualCamera, VirtualProjector
from scanner.errors import DeviceError
from scanner.progress import silent
from scanner.simulation.bench import VirtualBench
from tests.support.stations import virtual_station

TIMING = Timing(1e6 / 60, 0)


class LateBench(VirtualBench):
    def __init__(self, virtual_rig, delays_s):
        self._delays_s, self._arrivals = iter(delays_s), []
        super().__init__(virtual_rig)

    def show(self, image):
        self._arrivals.append((time.monotonic() + next(self._delays_s), image))

    def held(self, exposure_us):
        arrived = [image for time_s, image in self._arrivals if time_s <= time.monotonic()]
        self.image = arrived[-1] if arrived else None
        return super().held(exposure_us)


def late_scanner(delays_s, latency_ms, retries=0):
    station = virtual_station("640x480", (64, 48), optics={"noise": False})
    bench = LateBench(station.virtual_rig, delays_s)
    setup = Setup(
        projector={"driver": "video", "dmd": "640x480", "latency_ms": latency_ms},
        camera={"driver": "genicam"},
        trigger={"retries": retries},
    )
    photographer = Photographer(setup, VirtualProjector(bench, station.dmd), VirtualCamera(bench))
    patterns = station.patterns(station.sequence("fast"))

    def is_right():
        images, _ = photographer.photograph(patterns, TIMING, lambda done: None, silent)
        return np.array_equal(images, station.capture(station.sequence("fast")).frames)

    return photographer, is_right


def test_latency_is_measured_and_waited_for():
    photographer, is_right = late_scanner([0.08] * 100, latency_ms=None)
    assert is_right()
    assert 100 < photographer.latency_ms < 1000


def test_a_projector_that_is_late_throughout_is_caught():
    _, is_right = late_scanner([0.09] * 100, latency_ms=1)
    with pytest.raises(DeviceError, match=r"Stale frame.*latency_ms"):
        is_right()


def test_one_late_picture_is_caught_and_the_wait_grows():
    photographer, is_right = late_scanner([0, 0, 10] + [0] * 100, latency_ms=1, retries=1)
    assert is_right()
    assert photographer.repeated == ["stale"]
    assert photographer.latency_ms > 20
