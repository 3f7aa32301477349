"""What the model predicts less what was seen, in pixels, with exact derivatives.

A pose's rows are x and y of each corner in the camera, then x and y of each sample in the projector.
Its columns are the shared parameters, then its own.
"""

import numpy as np

from calibration.adjustment.model import (
    CAMERA,
    FLEX,
    OWN_COUNT,
    PLACE,
    PROJECTOR,
    RELATIVE,
    RIG_COUNT,
    SHAPE,
    Pose,
)
from calibration.adjustment.shape import FLEX_TERMS, BoardShape
from calibration.observing.observation import Observation
from scanner.arrays import Array
from scanner.geometry.lens import Lens
from scanner.geometry.rig import Rig
from scanner.geometry.transform import Transform


def linearise(rig: Rig, shape: BoardShape, pose: Pose, seen: Observation) -> tuple[Array, Array]:
    """Residuals (rows,) and their derivatives (rows, columns). An axis that is not coded gives zeros."""
    flexed = shape.flexed(pose.flex_mm)
    parts = [part(rig, flexed, pose.camera_from_board, seen) for part in (_corner_rows, _sample_rows)]
    residuals, derivatives = (np.concatenate(halves) for halves in zip(*parts, strict=True))
    derivatives[..., -OWN_COUNT:][..., FLEX] = derivatives[..., SHAPE][..., :FLEX_TERMS]
    return residuals.ravel(), derivatives.reshape(residuals.size, -1)


def _columns(count: int, shape: BoardShape) -> tuple[Array, Array, Array]:
    """Empty derivatives, and views of their shared and own columns."""
    derivatives = np.zeros((count, 2, RIG_COUNT + len(shape.values) + OWN_COUNT))
    return derivatives, derivatives[..., :-OWN_COUNT], derivatives[..., -OWN_COUNT:]


def _corner_rows(rig: Rig, shape: BoardShape, place: Transform, seen: Observation) -> tuple[Array, Array]:
    points = place.apply(shape.corners_mm(seen.corners.numbers))
    by_point, by_lens = projection_derivatives(rig.camera, points)
    derivatives, shared, own = _columns(len(points), shape)
    shared[..., CAMERA] = by_lens
    shared[..., SHAPE] = by_point @ place.rotation @ shape.corner_terms(seen.corners.numbers)
    own[..., PLACE] = _by_motion(by_point, points - place.translation)
    return rig.camera.project(points) - seen.pixels, derivatives


def _sample_rows(rig: Rig, shape: BoardShape, place: Transform, seen: Observation) -> tuple[Array, Array]:
    rays = rig.camera.rays(seen.samples.pixels)
    depths, places_mm = meet_board(rays, seen.samples.numbers, shape, place)
    points = rays * depths[:, np.newaxis]
    in_projector = rig.projector_from_camera.apply(points)
    by_point, by_lens = projection_derivatives(rig.projector, in_projector)
    derivatives, shared, own = _columns(len(points), shape)
    shared[..., PROJECTOR] = by_lens
    shared[..., RELATIVE] = _by_motion(by_point, in_projector - rig.projector_from_camera.translation)

    # When the surface rises along its normal, the point slides along its ray to stay on it.
    by_point = by_point @ rig.projector_from_camera.rotation
    normals = (shape.normals(places_mm) @ place.rotation.T)[:, np.newaxis]
    by_rise = by_point @ rays[..., np.newaxis] / (normals @ rays[..., np.newaxis])
    shared[..., SHAPE][..., shape.bow] = by_rise * shape.bow_terms(places_mm)[:, np.newaxis]
    if shape.detailed:
        shared[..., SHAPE][np.arange(len(rays)), :, shape.patch_columns(seen.samples.numbers)] = by_rise[..., 0]
    own[..., PLACE] = by_rise * _by_motion(normals, points - place.translation)

    # A change of the camera's lens swings the ray of a fixed pixel, and the point slides over the surface.
    pixel_by_point, pixel_by_lens = projection_derivatives(rig.camera, points)
    swing = -np.linalg.solve(pixel_by_point[..., :2], pixel_by_lens)
    shared[..., CAMERA] = (by_point - by_rise * normals)[..., :2] @ swing

    residuals = rig.projector.project(in_projector) - seen.samples.projector
    residuals[:, ~seen.coded], derivatives[:, ~seen.coded] = 0, 0
    return residuals, derivatives


def meet_board(rays: Array, patches: Array, shape: BoardShape, camera_from_board: Transform) -> tuple[Array, Array]:
    """The depths (N,) and the places on the board (N, 2) at which the camera's rays meet these patches."""
    origin, along = camera_from_board.inverse().translation, rays @ camera_from_board.rotation
    depths = -origin[2] / along[:, 2]
    for _ in range(2):  # Newton's method, on a surface that is nearly flat
        points = origin + depths[:, np.newaxis] * along
        gaps = points[:, 2] - shape.height_mm(points[:, :2]) - shape.patch_wrinkles_mm(patches)
        depths = depths - gaps / (shape.normals(points[:, :2]) * along).sum(axis=1)
    return depths, origin[:2] + depths[:, np.newaxis] * along[:, :2]


def _by_motion(by_point: Array, arms: Array) -> Array:
    """Derivatives (N, K, 6) by a turn and a shift, from those by the points (N, K, 3) that they move."""
    return np.concatenate([np.cross(arms[:, np.newaxis], by_point), by_point], axis=-1)


def projection_derivatives(lens: Lens, points: Array) -> tuple[Array, Array]:
    """Of `lens.project`: (N, 2, 3) by the points, and (N, 2, 9) by the lens's values."""
    k1, k2, p1, p2, k3 = lens.distortion
    x, y, z = points[:, 0] / points[:, 2], points[:, 1] / points[:, 2], points[:, 2]
    r2 = x * x + y * y
    radial, slope = 1 + r2 * (k1 + r2 * (k2 + r2 * k3)), 2 * (k1 + r2 * (2 * k2 + r2 * 3 * k3))
    xx = radial + slope * x * x + 2 * p1 * y + 6 * p2 * x
    yy = radial + slope * y * y + 6 * p1 * y + 2 * p2 * x
    xy = slope * x * y + 2 * p1 * x + 2 * p2 * y
    focal = np.array([[lens.fx], [lens.fy]])
    by_point = np.array([[xx, xy, -xx * x - xy * y], [xy, yy, -xy * x - yy * y]]) / z
    by_distortion = np.array(
        [
            [x * r2, x * r2**2, 2 * x * y, r2 + 2 * x * x, x * r2**3],
            [y * r2, y * r2**2, r2 + 2 * y * y, 2 * x * y, y * r2**3],
        ]
    ).transpose(2, 0, 1)
    distorted = np.column_stack([x, y]) + by_distortion @ lens.distortion
    by_lens = np.zeros((len(points), 2, 9))
    by_lens[:, [0, 1], [0, 1]], by_lens[:, [0, 1], [2, 3]] = distorted, 1
    by_lens[..., 4:] = focal * by_distortion
    return focal * by_point.transpose(2, 0, 1), by_lens
