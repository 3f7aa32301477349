"""What one view's camera should have seen of another view, if their poses are right."""

from dataclasses import dataclass

import numpy as np

from scanner.assembly.surface import Surface
from scanner.geometry.transform import Transform
from scanner.metrology.sampling import dot, length, unit

_SQUARELY = 0.6  # a cosine: slanted surfaces may go unmeasured, and the viewpoint may be only an estimate


@dataclass(frozen=True)
class Sight:
    in_the_way: float = 0.0  # the share of a view that stands where the other saw through: proof of error
    confirmed: float = 1.0  # of what was in plain sight, the share measured; shadows lower it too

    @property
    def impossible(self) -> bool:
        return self.in_the_way > 0.01


def mutual_sight(a: Surface, b: Surface, b_from_a: Transform, tolerance_mm: float) -> Sight:
    counts = np.array([_look(a, b, b_from_a, tolerance_mm), _look(b, a, b_from_a.inverse(), tolerance_mm)])
    in_the_way, measured, missed = counts.T
    return Sight(float(in_the_way.max()), float((measured.sum() + 1e-3) / ((measured + missed).sum() + 1e-3)))


def _look(source: Surface, target: Surface, pose: Transform, tolerance_mm: float) -> tuple[float, float, float]:
    """Shares of the source that the target's camera saw through, measured, and missed."""
    if target.viewpoint is None:
        return 0.0, 0.0, 0.0
    rays = pose.apply(source.xyz[source.probes]) - target.viewpoint
    rays = rays[-dot(source.normal[source.probes] @ pose.rotation.T, unit(rays)) > _SQUARELY]
    gap_mm = np.median(target.gap_mm)
    near_mm = 2 * (tolerance_mm + gap_mm)
    measured = np.isfinite(target.tree.query(rays + target.viewpoint, distance_upper_bound=near_mm)[0])
    rays = rays[~measured]
    widest_rad = 4 * gap_mm / length(target.viewpoint)
    angle_rad, behind = target.sight_lines.query(unit(rays), 8, distance_upper_bound=widest_rad)
    seen_mm = np.append(length(target.xyz - target.viewpoint), np.inf)[behind].min(axis=1)
    missed = length(rays) < seen_mm - near_mm
    in_the_way = missed & (angle_rad[:, 0] < widest_rad / 6)
    count = len(source.probes)
    return in_the_way.sum() / count, measured.sum() / count, missed.sum() / count
