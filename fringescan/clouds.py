"""Clouds as the jobs give and take them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from fringescan.common import Where, extended, name_of, require_positive
from scanner import cloud as values
from scanner.arrays import Array
from scanner.batch.outcome import why_empty
from scanner.batch.recipe import Recipe
from scanner.errors import Cancelled, InputError, ScannerError
from scanner.files import clouds as files
from scanner.files.captures import DESCRIPTION_NAME
from scanner.files.names import named_file
from scanner.open3d_engine import open3d
from scanner.progress import Progress, silent
from scanner.reconstruct.options import Filters
from scanner.units import scale_of, size_doubt

CLOUD_NAME = "cloud.ply"


@dataclass(frozen=True, eq=False)
class Points(values.PointSet):
    """N points: `xyz` (N, 3) in mm and, where known, `colour`, `normal`, `sigma`, `filled`, `pixel` and `doubtful`."""

    warnings: tuple[str, ...] = ()
    unit_doubt: str | None = None  # the warning that they may not be in mm; "" if they are, and None until judged

    def select(self, which: Array) -> "Points":
        """The points picked by a mask or by indices."""
        return extended(Points, super().select(which), warnings=self.warnings, unit_doubt=self.unit_doubt)

    def pieces(self, gap_mm: float | None = None) -> Array:
        """(N,): a label shared by all points that are joined by steps under `gap_mm`, by default a few spacings."""
        from scanner.geometry.pieces import pieces_of

        require_positive("gap_mm", gap_mm)
        return pieces_of(self.xyz, gap_mm)

    def within(self, filters: Filters) -> Array:
        """(N,) bool: inside the filters' box and depth range, and as certain as they ask, if sigma is known."""
        kept = np.ones(len(self), bool)
        if filters.box_mm:
            kept &= ((self.xyz >= filters.box_mm[::2]) & (self.xyz <= filters.box_mm[1::2])).all(axis=1)
        if filters.depth_range_mm:
            kept &= (self.xyz[:, 2] >= filters.depth_range_mm[0]) & (self.xyz[:, 2] <= filters.depth_range_mm[1])
        if filters.max_sigma_mm and self.sigma is not None:
            kept &= ~(self.sigma > filters.max_sigma_mm)
        return kept

    def save(self, path: Where) -> None:
        """Write a .ply, .pcd, .xyz, .npz, .e57 or .las."""
        files.save_cloud(path, self)

    def to_open3d(self) -> Any:
        """An `open3d.geometry.PointCloud`, with the colours and normals that there are."""
        with open3d() as o3d:
            made = o3d.geometry.PointCloud()
            colours = None if self.colour is None else self.colour / 255
            for name, rows in (("points", self.xyz), ("normals", self.normal), ("colors", colours)):
                if rows is not None:
                    setattr(made, name, o3d.utility.Vector3dVector(np.array(rows, np.float64)))
            return made


class Cloud(values.Cloud):
    """A point for each camera pixel, in the camera's frame: `xyz` (H, W, 3) and `sigma` (H, W), in mm, NaN where
    there is none. `status` says why not, and `texture` is the uint8 picture. `projector` and `modulation` are kept only
    with `maps=True`. `others` are the points that only a further camera saw. A notebook shows it shaded."""

    def points(self, normals: bool = False) -> Points:
        """The valid pixels as a list, in row order, without the `others`."""
        return extended(Points, super().points(normals), warnings=self.warnings)

    def all_points(self, normals: bool = False) -> Points:
        """What files and jobs get: `points`, then the `others`, with zero normals. With any, there is no `pixel`."""
        return extended(Points, super().all_points(normals), warnings=self.warnings)

    def without(self, pixels: Array) -> "Cloud":
        """With no point at the pixels of an (H, W) mask."""
        gone = pixels & self.valid
        xyz, sigma, status = self.xyz.copy(), self.sigma.copy(), self.status.copy()
        xyz[gone], sigma[gone], status[gone] = np.nan, np.nan, values.Status.CROPPED
        views = None if self.views is None else self.views * ~gone
        return as_result(replace(self, xyz=xyz, sigma=sigma, status=status, views=views))

    def save(self, path: Where, normals: bool = False) -> None:
        """Write a .ply, .pcd, .xyz, .npz, .e57, .las, .tif of depth or shaded .png. `ScannerError` if it is empty."""
        if not self.point_count:
            raise ScannerError(why_empty(self.rejected))
        files.save_cloud(path, self, normals)

    def to_open3d(self) -> Any:
        """`all_points` as an `open3d.geometry.PointCloud`, with colours and normals."""
        return self.all_points(normals=True).to_open3d()

    def _repr_png_(self) -> bytes:
        import cv2

        from scanner.files.clouds.preview import shaded_preview

        return bytes(cv2.imencode(".png", shaded_preview(self)[..., ::-1])[1])


AnyCloud: TypeAlias = Where | values.Cloud | values.PointSet


def as_result(cloud: values.Cloud) -> Cloud:
    """As a job gives it: one without a point says why."""
    cause = () if cloud.point_count else (why_empty(cloud.rejected),)
    return extended(Cloud, cloud, warnings=tuple(dict.fromkeys((*cloud.warnings, *cause))))


def load_points(
    cloud: AnyCloud, *, unit: str | None = None, remove_table: bool = False, progress: Progress = silent
) -> Points:
    """All the `Points` of a cloud, a cloud's file or a scan's folder. A scan with no cloud.ply is reconstructed.

    `unit` is that of its lengths: "mm", "cm", "m", "um", "in" or "ft". Without it they are taken as mm, with a warning
    if their size makes that unlikely. `remove_table` leaves out what the part stands on or before. `ScannerError` if
    there is no point.
    """
    name, scale = name_of(cloud, "The cloud"), scale_of(unit)
    if isinstance(cloud, Where):
        path = Path(cloud)
        bare = path.is_dir() and named_file(path, DESCRIPTION_NAME).is_file() and not (path / CLOUD_NAME).exists()
        if bare:
            cloud = Recipe().apply_to(path).run(progress=progress)
        else:
            cloud, scale = files.load_points(path, unit), 1  # which has applied it
    if isinstance(cloud, values.Cloud):
        if not (result := as_result(cloud)).point_count:
            raise ScannerError(" ".join([f"{name}:", *reversed(result.warnings)]))
        cloud = result.all_points()
    elif not isinstance(cloud, values.PointSet):
        raise InputError(f"A {type(cloud).__name__} is no cloud. Give a path, a scan's cloud or Points(xyz).")
    points = values.scaled(cloud if isinstance(cloud, Points) else extended(Points, cloud), scale)
    if unit or points.unit_doubt is None:
        doubt = "" if unit else size_doubt(points.xyz, name)
        warnings = (text for text in (*points.warnings, doubt) if text and text != points.unit_doubt)
        points = replace(points, warnings=tuple(warnings), unit_doubt=doubt)
    if not remove_table:
        return points
    from scanner.assembly import table

    standing = table.remove_table(points, progress)
    none_found = ("No table was found.",) if len(standing) == len(points) else ()
    return extended(Points, standing, warnings=(*points.warnings, *none_found), unit_doubt=points.unit_doubt)


@contextmanager
def naming_doubts(*doubts: str | None) -> Iterator[None]:
    """A wrong unit is the likeliest cause of a failure, and a job that fails returns no warnings."""
    try:
        yield
    except ScannerError as error:
        if not isinstance(error, Cancelled):
            error.args = (" ".join([str(error), *filter(None, doubts)]),)
        raise
