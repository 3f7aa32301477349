"""Opens the devices that a set-up names. A driver is imported only when it is chosen."""

from scanner.acquisition.setup import Setup
from scanner.devices.dmd import find_dmd
from scanner.devices.protocols import Camera, Projector
from scanner.simulation.devices import VirtualBench, VirtualCamera, VirtualProjector


def open_projector(setup: Setup, bench: VirtualBench | None) -> Projector:
    assert bench
    return VirtualProjector(bench, find_dmd(setup.projector.dmd))


def open_camera(setup: Setup, bench: VirtualBench | None) -> Camera:
    assert bench
    return VirtualCamera(bench)
