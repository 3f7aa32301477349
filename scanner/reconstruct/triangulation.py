"""The per-rig tables that turn a projector coordinate into a point."""

import numpy as np

from scanner.arrays import Array
from scanner.errors import InputError
from scanner.geometry.lens import Lens
from scanner.geometry.rig import Rig, sideways_baseline_mm
from scanner.patterns.sequence import Axis, Sequence

_RAY_ERROR_RAD = 3e-7  # 0.2 micrometres at 600 mm
_COARSEST_STEP_PX = 16
_NEWTON_ERROR_PX, _MOST_NEWTON_STEPS = 1e-3, 6
_UNCODED_MARGIN = 0.1  # of the image: a rig may be some pixels out along the axis that is not coded
_USELESS_SHARE, _POOR_SHARE = 0.03, 0.35
_GEOMETRY = np.dtype(
    [
        ("rotation", "f4", (3, 3)),
        ("translation", "f4", (3,)),
        ("focal", "f4", (2,)),
        ("centre", "f4", (2,)),
        ("radial", "f4", (3,)),
        ("tangential", "f4", (2,)),
        ("fold_radius2", "f4"),
        ("across", "f4", (2,)),  # the middle of the y that the projector lights, and how far that reaches
        ("pixel_px", "f4"),
        ("newton_steps", "i4"),
    ],
    align=True,
)


class RayTable:
    """The camera's undistorted rays on every `step`-th row. The rows between are interpolated when needed,
    which is quicker than reading them from memory."""

    def __init__(self, camera: Lens, width: int, height: int) -> None:
        self.size = (width, height)
        self.step = _COARSEST_STEP_PX
        grid = self._grid(camera)
        bends = np.abs(np.diff(grid, 2, axis=0))[:, 1:-1] + np.abs(np.diff(grid, 2, axis=1))[1:-1]
        bends = bends[np.isfinite(bends)]
        error_rad = np.percentile(bends, 99) / 8 if bends.size else np.inf
        while self.step > 1 and error_rad * (self.step / _COARSEST_STEP_PX) ** 2 > _RAY_ERROR_RAD:
            self.step //= 2
        if self.step != _COARSEST_STEP_PX:
            grid = self._grid(camera)
        left, share = np.divmod(np.arange(width), self.step)
        grid = grid.transpose(0, 2, 1)
        rows = grid[:, :, left] + (grid[:, :, left + 1] - grid[:, :, left]) * (share / self.step)
        self.rows = np.ascontiguousarray(rows, dtype=np.float32)  # (height / step + 1, 2, width)

    def _grid(self, camera: Lens) -> Array:
        columns, rows = (np.arange(0, side + self.step, self.step) for side in self.size)
        return camera.rays(np.stack(np.meshgrid(columns, rows), axis=-1))[..., :2]


def leading_axis(sequence: Sequence, rig: Rig) -> Axis:
    """The coded axis that depth mostly comes from."""
    return rig.depth_axis if rig.depth_axis in sequence.axes else sequence.axes[0]


def check_rig_fits(sequence: Sequence, rig: Rig) -> tuple[str, ...]:
    """Refuses a rig that cannot serve the sequence, and returns warnings about one that serves it badly."""
    projector = rig.projector
    if projector.width and (projector.width, projector.height) != (sequence.width, sequence.height):
        raise InputError(
            f"The rig's projector is {projector.width} x {projector.height}, but the sequence is for "
            f"{sequence.width} x {sequence.height}. Use the rig of the scanner that took this capture."
        )
    if rig.baseline_mm == 0:
        raise InputError("The rig has its projector at the camera's centre, so it cannot give depth. Calibrate it.")
    sideways_mm = sideways_baseline_mm(rig)
    if rig.depth_axis in sequence.axes or sideways_mm.max() <= 0.3 * rig.baseline_mm:
        return ()
    share = sideways_mm.min() / sideways_mm.max()
    coded, wanted = ("columns", "rows") if rig.depth_axis == "y" else ("rows", "columns")
    message = (
        f"The sequence codes {coded}, but this rig's baseline makes depth move the {wanted}. "
        f"Capture with axis {rig.depth_axis} coded."
    )
    if share < _USELESS_SHARE:
        raise InputError(message)
    return (message,) if share < _POOR_SHARE else ()


def geometry_record(sequence: Sequence, rig: Rig) -> Array:
    """The projector as the kernel reads it, with x and y exchanged if need be so that x leads."""
    lens, pose = rig.projector, rig.projector_from_camera
    order = [0, 1, 2] if leading_axis(sequence, rig) == "x" else [1, 0, 2]
    k1, k2, p1, p2, k3 = lens.distortion
    pixels = np.stack(np.meshgrid(*(np.linspace(0, n, 17) for n in (sequence.width, sequence.height))), axis=-1)
    rays = lens.rays(pixels).reshape(-1, 3)
    across = rays[:, order[1]]
    reach = (0.5 + _UNCODED_MARGIN) * np.ptp(across)

    record = np.zeros(1, dtype=_GEOMETRY)
    record["rotation"], record["translation"] = pose.rotation[order], pose.translation[order]
    record["focal"], record["centre"] = np.array([[lens.fx, lens.fy], [lens.cx, lens.cy]])[:, order[:2]]
    record["radial"], record["tangential"] = (k1, k2, k3), np.array([p1, p2])[order[:2]]
    record["fold_radius2"] = min(lens.fold_radius**2, 1e30)
    record["across"] = ((across.min() + across.max()) / 2, reach) if np.isfinite(reach) else (0, 1e30)
    record["newton_steps"] = _newton_steps(rig, rays, order[0])
    # How far the leading coordinate moves from one camera pixel to the next, on a surface that faces both.
    record["pixel_px"] = record["focal"][0, 0] / rig.camera.fx
    return record


def _newton_steps(rig: Rig, rays: Array, lead: int) -> int:
    """As many as the kernel's first guess needs, tried along the epipolar lines through `rays` of the projector."""
    lens, translation = rig.projector, rig.projector_from_camera.translation
    rays = rays[np.isfinite(rays[:, 0])]
    along = np.outer(np.ones(len(rays)), translation) - translation[2] * rays
    with np.errstate(all="ignore"):
        along /= along[:, [lead]]
        useful = np.abs(along).max(axis=1) < 1 / _USELESS_SHARE
        rays, along = rays[useful], along[useful]
        wanted_px = lens.project(rays)[:, lead]
        focal_px, centre_px = lens.matrix[lead, [lead, 2]]
        distorted = (wanted_px - centre_px) / focal_px
        r2 = (((rays + (distorted - rays[:, lead])[:, np.newaxis] * along)[:, :2]) ** 2).sum(axis=1)
        k1, k2, _, _, k3 = lens.distortion
        offset = distorted * (1 - r2 * (k1 + r2 * (k2 + r2 * k3))) - rays[:, lead]
        for steps in range(1, _MOST_NEWTON_STEPS):
            here, beside = (lens.project(rays + (offset + d)[:, np.newaxis] * along)[:, lead] for d in (0, 1e-7))
            offset -= (here - wanted_px) * 1e-7 / (beside - here)
            if np.all(np.abs(offset) * focal_px < _NEWTON_ERROR_PX) and np.all(np.abs(here - wanted_px) < 4):
                return steps
    return _MOST_NEWTON_STEPS
