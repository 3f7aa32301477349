"""Checks of a finished cloud against its rig."""

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Cloud, Status
from scanner.compiled import compiled
from scanner.geometry.rig import Rig
from scanner.reconstruct.finishing import drop

_STALE_RIG_PX = 1.0
_GRID = 20  # samples a side

MIRRORED = (
    "The surfaces face away from the projector, which is impossible, so no points are given. The fringes "
    "probably shift in the other direction (change the sign of shift_deg in capture.toml), or the projector's "
    "image was flipped after it was calibrated."
)


def is_mirrored(cloud: Cloud, rig: Rig) -> bool:
    """Whether the projector's coordinate runs backwards. Each pixel's frames can agree with that."""
    facing, away = _count_facing(cloud.xyz, rig.projector_from_camera.inverse().translation)
    return away > 10 + 4 * facing


@compiled
def _count_facing(xyz: Array, projector_mm: Array) -> tuple[int, int]:
    """Of a grid of small triangles, how many face the projector and how many face away."""
    height, width = xyz.shape[:2]
    reach, stride = max(2, min(height, width) // 150), max(1, min(height, width) // _GRID)
    facing = away = 0
    for row in range(0, height - reach, stride):
        for column in range(0, width - reach, stride):
            corner, right, down = xyz[row, column], xyz[row, column + reach], xyz[row + reach, column]
            volume = 0.0
            for a in range(3):
                b, c = (a + 1) % 3, (a + 2) % 3
                normal = (down[b] - corner[b]) * (right[c] - corner[c]) - (down[c] - corner[c]) * (right[b] - corner[b])
                volume += normal * (projector_mm[a] - corner[a])
            facing, away = facing + (volume > 0), away + (volume < 0)
    return facing, away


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
