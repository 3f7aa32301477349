"""The virtual rig of a design, before a user's part or a ball."""

from pathlib import Path

import numpy as np

from scanner.design.optics import WHITE_FILL
from scanner.geometry.rig import Rig
from scanner.simulation.mesh import Mesh
from scanner.simulation.rigs import WORKING_DISTANCE_MM
from scanner.simulation.scene import Body, Scene
from scanner.simulation.scenes import placed
from scanner.simulation.shapes import Cylinder, Sheet, Sphere
from scanner.simulation.virtual_rig import DEFAULT_EXPOSURE_MS, Optics, VirtualRig

_ALBEDO = 0.8
_BALL_SHARE = 0.1  # its radius over the field
_WALL_FIELDS = 10
_LOOKING_DOWN_DEG, _PLATTER_MM, _PLATTER_ALBEDO = 24, 12, 0.35  # as with the built-in turntable


def designed_rig(
    rig: Rig,
    distance_mm: float,
    full_well_e: float,
    part: Path | None,
    turn_deg: tuple[float, float, float] = (0, 0, 0),
) -> VirtualRig:
    """The part is centred in the volume, before a wall. The lamp suits the distance, at the default exposure."""
    field_mm = distance_mm * 2 * rig.camera.cx / rig.camera.fx
    if part:
        from scanner.files.meshes import load_mesh

        mesh = load_mesh(part)
        vertices = placed(0, 0, 0, turn_deg).apply(mesh.vertices)
        low, high = vertices.min(axis=0), vertices.max(axis=0)
        upright = placed(0, 0, distance_mm, (180, 0, 0))  # a model's y is up and its z towards the viewer
        body, wall_mm = (
            Body(Mesh(vertices - (low + high) / 2, mesh.triangles), upright, _ALBEDO),
            (high - low)[2] / 2,
        )
    else:
        body, wall_mm = Body(Sphere(_BALL_SHARE * field_mm), placed(0, 0, distance_mm), _ALBEDO), 0.0
    wall = Body(Sheet(_WALL_FIELDS * field_mm, _WALL_FIELDS * field_mm), placed(0, 0, distance_mm + wall_mm), _ALBEDO)
    to_lamp = rig.projector_from_camera.inverse().translation - (0, 0, distance_mm)
    throw_mm = float(np.linalg.norm(to_lamp))
    light = _ALBEDO * abs(to_lamp[2]) / throw_mm * (WORKING_DISTANCE_MM / throw_mm) ** 2
    optics = Optics(
        full_well_e=full_well_e,
        full_scale_ms=DEFAULT_EXPOSURE_MS * light / WHITE_FILL,
        ambient=Optics().ambient * light,
    )
    return VirtualRig(rig, Scene((wall, body)), optics)


def turned_part(designed: Scene, angle_deg: float, on_platter: bool) -> Scene:
    """The mesh of a designed rig's scene without the wall, turned about its y axis, and seen from a little above.

    Level views would show neither its top nor the platter, which a closed model takes as its underside.
    """
    _wall, part = designed.bodies
    assert isinstance(part.shape, Mesh)
    width_mm, height_mm, depth_mm = part.shape.size_mm
    bodies = [Body(part.shape, albedo=_ALBEDO)]
    if on_platter:
        platter = Cylinder(float(np.hypot(width_mm, depth_mm)), _PLATTER_MM)
        bodies.append(Body(platter, placed(0, -(height_mm + _PLATTER_MM) / 2, 0, (90, 0, 0)), _PLATTER_ALBEDO))
    turn = placed(0, 0, 0, (_LOOKING_DOWN_DEG, 0, 0)) @ placed(0, 0, 0, (0, -angle_deg, 0))
    return Scene(tuple(bodies)).moved(part.camera_from_body @ turn)
