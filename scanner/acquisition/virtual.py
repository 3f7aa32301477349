"""The virtual rig of a simulated set-up: the built-in one, or what its [virtual] table describes."""

from dataclasses import replace
from pathlib import Path

from scanner.acquisition.setup import Setup
from scanner.design.bench import designed_rig
from scanner.errors import InputError
from scanner.files.rigs import load_rig
from scanner.geometry.rig import Rig
from scanner.patterns.dmd import Dmd
from scanner.simulation.rigs import virtual_geometry, with_second_camera
from scanner.simulation.scenes import bench_scene
from scanner.simulation.virtual_rig import VirtualRig

_CAMERA_SIZE = (1280, 1024)
_FURTHER_CAMERAS_MM = ((400.0, 0.0, 30.0), (-60.0, -160.0, 0.0), (400.0, 160.0, 30.0))  # where they stand


def virtual_rig_for(setup: Setup, dmd: Dmd) -> VirtualRig:
    own = setup.virtual
    rig = _own_geometry(own.rig, setup) if own.rig else _built_in_geometry(setup, dmd)
    if own.rig or own.part:
        return designed_rig(rig, own.distance_mm, own.full_well_e, own.part, own.part_turn_deg)
    return VirtualRig(rig, bench_scene())


def _own_geometry(path: Path, setup: Setup) -> Rig:
    rig = load_rig(path)
    if strangers := [name for name in setup.cameras if name not in rig.cameras]:
        raise InputError(f"{path} has no camera {strangers[0]!r}. Remove [cameras.{strangers[0]}].")
    if not all(lens.width for lens in (rig.camera, rig.projector, *(rig.cameras[name].lens for name in setup.cameras))):
        raise InputError(
            f"{path} cannot be simulated: it lacks a calibrated projector, or a device's size. "
            "For virtual.rig, give one that `fringescan design` or `fringescan calibrate` wrote."
        )
    return rig


def _built_in_geometry(setup: Setup, dmd: Dmd) -> Rig:
    if len(setup.cameras) > len(_FURTHER_CAMERAS_MM):
        raise InputError(f"The virtual rig has room for {len(_FURTHER_CAMERAS_MM)} further cameras. Remove the rest.")
    size = setup.camera.size or _CAMERA_SIZE
    cameras = {
        name: with_second_camera(virtual_geometry(dmd, own.size or size), centre_mm, name).cameras[name]
        for (name, own), centre_mm in zip(setup.cameras.items(), _FURTHER_CAMERAS_MM, strict=False)
    }
    return replace(virtual_geometry(dmd, size), cameras=cameras)
