"""What each camera pixel sees, and how the projector lights it.

Nothing here uses the reconstruction's lens code, so that a mistake in a convention cannot cancel out: camera
rays come from OpenCV, and the projector's model is written out again and tested against OpenCV.
"""

from dataclasses import dataclass, fields
from functools import lru_cache

import cv2
import numpy as np

from scanner.arrays import Array
from scanner.geometry.lens import Lens
from scanner.geometry.rig import Rig
from scanner.simulation.scene import Scene

REFERENCE_DISTANCE_MM = 600.0  # a white matte surface that faces the projector from here has brightness 1
_RAYS_AT_ONCE = 1 << 15  # few enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class View:
    """Exact values for each sample (H, W). Positions are NaN where a ray meets nothing."""

    xyz: Array  # (H, W, 3) mm
    normal: Array  # (H, W, 3)
    body: Array  # index into the scene's bodies, or -1
    projector: Array  # (H, W, 2) pixels, whether or not light gets there
    albedo: Array
    matte: Array  # brightness under a white pattern; 0 in shadow and outside the projector's image
    highlight: Array  # the glossy part, likewise

    @property
    def lit(self) -> Array:
        return np.asarray(self.matte > 0)


def trace(rig: Rig, scene: Scene, samples: int = 1) -> View:
    """The view through `samples` x `samples` points of each pixel."""
    rays = _camera_rays(rig.camera, samples)
    flat = rays.reshape(-1, 2)
    parts = [
        _trace_rays(rig, scene, flat[first : first + _RAYS_AT_ONCE], samples)
        for first in range(0, len(flat), _RAYS_AT_ONCE)
    ]
    joined = (np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(View))
    return View(*(values.reshape(*rays.shape[:2], *values.shape[1:]) for values in joined))


@lru_cache(maxsize=2)
def _camera_rays(camera: Lens, samples: int) -> Array:
    assert camera.width and camera.height
    columns, rows = ((np.arange(n * samples) + 0.5) / samples - 0.5 for n in (camera.width, camera.height))
    pixels = np.stack(np.meshgrid(columns, rows), axis=-1)
    # OpenCV 5 folded the iterating form into the plain one.
    undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)
    rays = undistort(
        pixels.reshape(-1, 1, 2),
        camera.matrix,
        np.array(camera.distortion, dtype=np.float64),
        R=None,
        P=None,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-7),
    )
    return np.asarray(rays).reshape(pixels.shape)


def _projector_pixels(projector: Lens, points: Array) -> Array:
    k1, k2, p1, p2, k3 = projector.distortion
    z = (points[:, 0] + 1j * points[:, 1]) / points[:, 2]
    square = z.real**2 + z.imag**2
    tangential = p2 + 1j * p1
    z = z * np.polyval([k3, k2, k1, 1], square) + 2 * square * tangential + z * z * np.conj(tangential)
    return np.stack([z.real * projector.fx + projector.cx, z.imag * projector.fy + projector.cy], axis=-1)


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", a, b))


def _trace_rays(rig: Rig, scene: Scene, rays: Array, samples: int) -> View:
    directions = np.column_stack([rays, np.ones(len(rays))])
    hits = scene.cast(np.zeros(3), directions)
    xyz = directions * np.where(hits.body >= 0, hits.t, np.nan)[:, np.newaxis]

    pose = rig.projector_from_camera
    in_projector = xyz @ pose.rotation.T + pose.translation
    lamp = np.linalg.solve(pose.rotation, -pose.translation)
    with np.errstate(invalid="ignore"):
        pixels = _projector_pixels(rig.projector, in_projector)
    to_lamp = lamp - xyz
    distance_mm = np.sqrt(_dot(to_lamp, to_lamp))
    to_lamp /= distance_mm[:, np.newaxis]
    facing = _dot(hits.normal, to_lamp)
    assert rig.projector.width and rig.projector.height
    lit = (facing > 0) & (in_projector[:, 2] > 0)
    lit &= np.hypot(in_projector[:, 0], in_projector[:, 1]) < rig.projector.fold_radius * in_projector[:, 2]
    lit &= (pixels[:, 0] >= -0.5) & (pixels[:, 0] <= rig.projector.width - 0.5)
    lit &= (pixels[:, 1] >= -0.5) & (pixels[:, 1] <= rig.projector.height - 0.5)
    lit[lit] = scene.cast(lamp, xyz[lit] - lamp).t > 1 - 1e-6
    irradiance = np.where(lit, facing * (REFERENCE_DISTANCE_MM / distance_mm) ** 2, 0)

    albedo, gloss = np.zeros(len(rays)), np.zeros(len(rays))
    for index, body in enumerate(scene.bodies):
        own = np.flatnonzero(hits.body == index)
        if callable(body.albedo):
            footprint_mm = xyz[own, 2] / (rig.camera.fx * samples)
            albedo[own] = body.albedo(body.camera_from_body.inverse().apply(xyz[own]), footprint_mm)
        else:
            albedo[own] = body.albedo
        if body.gloss:
            halfway = to_lamp[own] - directions[own] / np.linalg.norm(directions[own], axis=1, keepdims=True)
            alignment = _dot(hits.normal[own], halfway) / np.linalg.norm(halfway, axis=1)
            gloss[own] = body.gloss * np.maximum(alignment, 0) ** body.shininess
    shading = (values.astype(np.float32) for values in (albedo, albedo * irradiance, gloss * irradiance))
    return View(xyz, hits.normal.astype(np.float32), hits.body, pixels, *shading)
