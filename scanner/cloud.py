"""What a scan measured: on the camera's pixel grid (`Cloud`), or as a bare list (`PointSet`)."""

from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np

from scanner.arrays import Array


class Status(IntEnum):
    """What became of a pixel. The numbers are stored in files."""

    MEASURED = 0
    FILLED = 1
    SHADOWED = 2
    SATURATED = 3
    INCONSISTENT = 4
    OUT_OF_RANGE = 5
    REFLECTION = 6
    FLYING = 7
    FLOATING = 8
    UNCERTAIN = 9
    CROPPED = 10
    UNMATCHED = 11

    @property
    def meaning(self) -> str:
        return _MEANING[self]


_MEANING = {
    Status.MEASURED: "measured",
    Status.FILLED: "filled in from its neighbours",
    Status.SHADOWED: "in shadow or too dark: lengthen the exposure or dim the room",
    Status.SATURATED: "saturated: shorten the exposure or add a shorter one",
    Status.INCONSISTENT: "the frames disagree: an edge, a reflection, motion or a wrong description",
    Status.OUT_OF_RANGE: "outside the projector's image or behind the rig: check the rig file",
    Status.REFLECTION: "lit mostly by reflected light, or out of focus: try the shiny preset, or focus",
    Status.FLYING: "between two surfaces, or out of line with its neighbours",
    Status.FLOATING: "in a small floating cluster",
    Status.UNCERTAIN: "over the largest sigma asked for",
    Status.CROPPED: "outside the depth range or box asked for, or deleted",
    Status.UNMATCHED: "not found in the second camera's picture",
}


def count_rejected(status: Array) -> dict[str, int]:
    """How many pixels each cause removed, by the cause's name in lower case."""
    return {
        cause.name.lower(): int(np.count_nonzero(status == cause.value)) for cause in Status if cause > Status.FILLED
    }


@dataclass(frozen=True, eq=False)
class PointSet:
    """N points, all finite, with whatever else is known of them."""

    xyz: Array  # (N, 3) mm
    colour: Array | None = None  # (N, 3) uint8 RGB
    normal: Array | None = None  # (N, 3) unit length, or zero where unknown
    sigma: Array | None = None  # (N,) mm
    filled: Array | None = None  # (N,) bool: interpolated, not measured
    pixel: Array | None = None  # (N, 2) integer column and row in the camera, for a single scan
    doubtful: Array | None = None  # (N,) bool: only `keep_doubtful` kept it

    def __len__(self) -> int:
        return len(self.xyz)

    def select(self, which: Array) -> "PointSet":
        """The points picked by a mask or by indices."""
        columns = {column.name: getattr(self, column.name) for column in fields(PointSet)}
        return PointSet(**{name: values[which] for name, values in columns.items() if values is not None})


@dataclass(frozen=True, eq=False)
class Cloud:
    """One point for each camera pixel, in the camera's frame. Float arrays hold NaN where there is none."""

    xyz: Array  # (H, W, 3) float32 mm
    sigma: Array  # (H, W) float32: predicted standard deviation of depth, mm
    texture: Array  # (H, W) grey or (H, W, 3) RGB, uint8
    status: Array  # (H, W) uint8 `Status`
    projector: Array | None = None  # (H, W, 2) float32 decoded x and y, if maps were asked for
    modulation: Array | None = None  # (H, W) float32 fringe amplitude in grey levels, likewise
    warnings: tuple[str, ...] = ()
    doubtful: Array | None = None  # (H, W) bool: points that only `keep_doubtful` kept, if there are any
    # With several cameras:
    views: Array | None = None  # (H, W) uint8: how many agree on the point; 0 where there is none
    others: PointSet | None = None  # the points that only a further camera saw
    disagreement_um: float | None = None  # how far their surfaces lie apart, apart from noise, if that can be told

    @property
    def valid(self) -> Array:
        """(H, W) bool: the pixels that have a point."""
        return np.asarray(self.status <= Status.FILLED.value)

    @property
    def point_count(self) -> int:
        """How many pixels have a point. The `others` are not counted."""
        return int(np.count_nonzero(self.valid))

    @property
    def rejected(self) -> dict[str, int]:
        """How many pixels each cause removed."""
        return count_rejected(self.status)

    def normals(self) -> Array:
        """(H, W, 3) float32 unit normals that face the camera; NaN where a point has too few neighbours."""
        from scanner.geometry.normals import grid_normals

        return grid_normals(self.xyz)

    def points(self, normals: bool = False) -> PointSet:
        """The valid pixels as a list, in row order."""
        index = np.flatnonzero(self.valid)

        def picked(image: Array) -> Array:
            return image.reshape(self.status.size, *image.shape[2:]).take(index, axis=0)

        texture = picked(self.texture)
        filled = picked(self.status) == Status.FILLED.value
        row, column = np.divmod(index.astype(np.int32), np.int32(self.status.shape[1]))
        return PointSet(
            xyz=picked(self.xyz),
            colour=texture if texture.ndim == 2 else np.broadcast_to(texture[:, np.newaxis], (len(index), 3)),
            normal=np.nan_to_num(picked(self.normals())) if normals else None,
            sigma=picked(self.sigma),
            filled=filled if filled.any() else None,
            pixel=np.stack([column, row], axis=-1),
            doubtful=None if self.doubtful is None else picked(self.doubtful),
        )

    @property
    def cross_check(self) -> dict[str, Any]:
        """With several cameras: `confirmed_points`, `other_points` and `disagreement_um`. Empty with one."""
        if self.views is None:
            return {}
        return {
            "confirmed_points": int(np.count_nonzero((self.views > 1) & self.valid)),
            "other_points": len(self.others or ()),
            "disagreement_um": self.disagreement_um,
        }

    def all_points(self, normals: bool = False) -> PointSet:
        """`points`, then the `others`. If there are any, no point keeps its `pixel`, and their normals are zero."""
        return joined(self.points(normals), self.others) if self.others else self.points(normals)


def joined(first: PointSet, second: PointSet) -> PointSet:
    """What only the first knows of its points is zero for the second's, but for pixels, which are left out."""
    columns: dict[str, Any] = {}
    for name in (column.name for column in fields(PointSet) if column.name != "pixel"):
        if (own := getattr(first, name)) is not None:
            other = getattr(second, name)
            columns[name] = np.concatenate(
                [own, np.zeros((len(second), *own.shape[1:]), own.dtype) if other is None else other]
            )
    return PointSet(**columns)


Measured = TypeVar("Measured", bound=Cloud | PointSet)


def scaled(cloud: Measured, scale: float) -> Measured:
    """With all its lengths multiplied."""
    if scale == 1:
        return cloud
    with np.errstate(all="ignore"):  # what overflows is then no point
        sigma: Any = None if cloud.sigma is None else cloud.sigma * scale
        more: Any = {"others": scaled(cloud.others, scale)} if isinstance(cloud, Cloud) and cloud.others else {}
        return replace(cloud, xyz=cloud.xyz * scale, sigma=sigma, **more)
