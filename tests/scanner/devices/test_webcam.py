"""The webcam driver over a stand-in for OpenCV's capture, which like a real one hands out old frames."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from scanner import Reconstructor
from scanner.acquisition.photographer import Photographer
from scanner.acquisition.setup import Setup
from scanner.devices.protocols import Timing
from scanner.devices.virtual import VirtualProjector
from scanner.devices.webcam import Webcam, ask_permission, find_webcams
from scanner.errors import DeviceError, InputError
from scanner.progress import silent
from scanner.simulation.scenes import wall_scene
from tests.support.hardware import assert_true_shape
from tests.support.stations import virtual_station


class StandInCapture:
    def __init__(self, bench):
        self.bench, self.present, self.released = bench, True, False
        self.properties = {cv2.CAP_PROP_FPS: 100, cv2.CAP_PROP_AUTO_EXPOSURE: 3, cv2.CAP_PROP_EXPOSURE: 10}
        self._queued = [self._exposed() for _ in range(4)]

    def _exposed(self):
        manual = self.properties[cv2.CAP_PROP_AUTO_EXPOSURE] == 1
        red = self.bench.photograph(100 * self.properties[cv2.CAP_PROP_EXPOSURE] if manual else 100)
        return np.dstack([red // 2, red, red])

    def isOpened(self):
        return self.present

    def set(self, key, value):
        self.properties[key] = value
        return True

    def get(self, key):
        return self.properties[key]

    def read(self):
        time.sleep(0.004)
        self._queued.append(self._exposed())
        return self.present, self._queued.pop(0)

    def release(self):
        self.released = True


@pytest.fixture
def station():
    return virtual_station("640x480", (96, 64), wall_scene())


@pytest.fixture
def device(station, monkeypatch):
    device = StandInCapture(station.bench)
    monkeypatch.setattr(cv2, "VideoCapture", lambda index, api: device)
    return device


def test_a_scan_outwaits_the_webcams_queue(station, device):
    setup = Setup(projector={"driver": "video", "dmd": "640x480"}, camera={"driver": "webcam"})
    sequence = station.sequence()
    with closing(Webcam(0)) as webcam:
        photographer = Photographer(setup, VirtualProjector(station.bench, station.dmd), webcam)
        images, exposure_us = photographer.photograph(
            station.patterns(sequence), Timing(16_667, 0), lambda done: None, silent
        )
    assert device.released
    assert exposure_us == 16_700
    red, _, blue = np.moveaxis(images, -1, 0)
    assert np.array_equal(blue, red // 2)
    assert_true_shape(Reconstructor(sequence, station.rig)(red.copy()).xyz, station.virtual_rig, 0.3)


def test_a_size_that_it_lacks_is_refused(device):
    with pytest.raises(InputError, match="96 x 64, not 1280 x 720"):
        Webcam(0, (1280, 720))
    assert device.released


def test_unplugging_is_named(device):
    with closing(Webcam(0)) as webcam:
        device.present = False
        with pytest.raises(DeviceError, match="has stopped"):
            while webcam.fetch(5):
                pass
    with pytest.raises(DeviceError, match="cannot be opened"):
        Webcam(0)


def test_each_webcam_is_listed_once(tmp_path):
    for node, index, name in (("video0", 0, "Desk"), ("video1", 1, "Desk"), ("video10", 0, "Bench")):
        (tmp_path / node).mkdir()
        (tmp_path / node / "index").write_text(f"{index}\n")
        (tmp_path / node / "name").write_text(f"{name}\n")
    assert find_webcams(tmp_path) == {0: "Desk", 10: "Bench"}


def test_on_macos_the_main_thread_asks_for_permission_and_a_refusal_names_it(device, monkeypatch):
    allowed = []

    def capture(*_):
        if threading.current_thread() is threading.main_thread():
            allowed.append(True)
        device.present = bool(allowed)
        return device

    monkeypatch.setattr(cv2, "VideoCapture", capture)
    monkeypatch.setattr("scanner.devices.webcam.sys", SimpleNamespace(platform="darwin"))
    with ThreadPoolExecutor(1) as worker:
        with pytest.raises(DeviceError, match="Camera permission"):
            worker.submit(Webcam, 0).result()
        ask_permission(0)
        worker.submit(Webcam, 0).result().close()
