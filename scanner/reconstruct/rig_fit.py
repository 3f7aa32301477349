"""Checks of a finished cloud against its rig."""

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Cloud, Status
from scanner.geometry.rig import Rig
from scanner.reconstruct.finishing import drop

_STALE_RIG_PX = 1.0
_GRID = 20  # samples a side
_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])

MIRRORED = (
    "The surfaces face away from the projector, which is impossible, so no points are given. The fringes "
    "probably shift in the other direction (change the sign of shift_deg in capture.toml), or the projector's "
    "image was flipped after it was calibrated."
)


def is_mirrored(cloud: Cloud, rig: Rig) -> bool:
    """Whether the projector's coordinate runs backwards. Each pixel's frames can agree with that."""
    reach = max(2, min(cloud.status.shape) // 150)
    stride = max(1, min(cloud.status.shape) // _GRID)
    corner = cloud.xyz[:-reach:stride, :-reach:stride]
    right = cloud.xyz[:-reach:stride, reach::stride] - corner
    down = cloud.xyz[reach::stride, :-reach:stride] - corner
    to_projector = rig.projector_from_camera.inverse().translation - corner
    normal = down[..., _NEXT] * right[..., _LAST] - down[..., _LAST] * right[..., _NEXT]  # np.cross is slower
    facing = (normal * to_projector).sum(axis=2)
    return bool(np.count_nonzero(facing < 0) > 10 + 4 * np.count_nonzero(facing > 0))


def drop_off_their_lines(cloud: Cloud, links: Array, misses: Array) -> tuple[str, ...]:
    """The limit follows the capture's usual miss, since a rig that is some pixels out still gives a cloud."""
    sample = misses[::7, ::7][cloud.status[::7, ::7] == 0]
    usual_px = max(0.0, float(np.median(sample))) if sample.size else 0.0
    wrong = (misses > 2 + 4 * usual_px) & (cloud.status == 0)
    drop(cloud, wrong, Status.INCONSISTENT)
    links[wrong[: len(links)]] = 0
    if usual_px < _STALE_RIG_PX:
        return ()
    return (
        f"The decoded points miss the rig's epipolar lines by {usual_px:.1f} pixels or more, so the rig does "
        "not fit this capture well. Check it against a board, or calibrate again.",
    )
