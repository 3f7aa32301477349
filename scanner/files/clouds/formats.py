"""Clouds in and out. The extension names the format."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from scanner.cloud import Cloud, PointSet, scaled
from scanner.errors import InputError
from scanner.files.atomic import check_file_name, whole_file
from scanner.files.clouds.npz import read_npz_points, write_npz
from scanner.files.clouds.obj_stl import read_obj, read_stl
from scanner.files.clouds.pcd import read_pcd, write_pcd
from scanner.files.clouds.ply import read_ply, write_ply
from scanner.files.clouds.survey_formats import read_e57, read_las, write_e57, write_las
from scanner.files.clouds.xyz import read_xyz, write_xyz
from scanner.system_libraries import require_package
from scanner.units import scale_of

SURVEY_SUFFIXES = (".e57", ".las")  # in metres, with Z up
POINT_SUFFIXES = (".ply", ".pcd", ".xyz", ".npz", *SURVEY_SUFFIXES)
_GRID_SUFFIXES = (".tif", ".tiff", ".png")  # pictures, which only a single scan can give
CLOUD_SUFFIXES = POINT_SUFFIXES + _GRID_SUFFIXES
_MOST_POINTS_AT_ORIGIN = 100  # more are the pixels that a depth camera could not measure
_WRITERS = {".ply": write_ply, ".pcd": write_pcd, ".xyz": write_xyz, ".npz": write_npz}
_WRITERS_IN_METRES = {".e57": write_e57, ".las": write_las}
_TEXT_SUFFIXES = (".xyz", ".xyzn", ".xyzrgb", ".txt", ".csv", ".tsv", ".asc", ".pts")
_READERS: dict[str, Callable[[Path], PointSet]] = {
    ".ply": read_ply,
    ".pcd": read_pcd,
    ".npz": read_npz_points,
    ".e57": read_e57,
    ".las": read_las,
    ".obj": lambda path: read_obj(path)[0],
    ".stl": lambda path: PointSet(np.unique(read_stl(path)[0].xyz, axis=0)),
}


def check_cloud_name(path: Path, suffixes: tuple[str, ...] = CLOUD_SUFFIXES) -> None:
    """Refuse a name that cannot be written, before the work is done."""
    check_file_name(path)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write a cloud as {path.name}. End the name in one of {', '.join(suffixes)}.")
    if path.suffix.lower() == ".e57":
        require_package("E57")


def save_cloud(path: Path | str, cloud: Cloud | PointSet, normals: bool = False) -> None:
    """Write PLY, PCD, XYZ, NPZ, E57 or LAS; of a `Cloud`, also a float TIFF of depth or a shaded PNG.

    `normals` works out a `Cloud`'s normals. A `PointSet` is written with whatever it holds.
    """
    path = Path(path)
    check_cloud_name(path, CLOUD_SUFFIXES if isinstance(cloud, Cloud) else POINT_SUFFIXES)
    suffix = path.suffix.lower()
    if isinstance(cloud, Cloud) and suffix in _GRID_SUFFIXES:
        from scanner.files.clouds.preview import shaded_preview
        from scanner.files.images import write_image

        write_image(path, shaded_preview(cloud) if suffix == ".png" else cloud.xyz[..., 2], is_result=True)
        return
    if suffix in _WRITERS_IN_METRES:
        with whole_file(path) as partial:
            _WRITERS_IN_METRES[suffix](partial, cloud.all_points() if isinstance(cloud, Cloud) else cloud)
        return
    with whole_file(path) as partial, partial.open("wb") as file:
        _WRITERS[suffix](file, cloud, normals)


def load_points(path: Path | str, unit: str | None = None) -> PointSet:
    """In mm, the measured points of a cloud, the vertices of a mesh, or a scan folder's cloud.ply.

    `unit` is that of the file's lengths, if they are not mm, or in E57 and LAS metres.
    """
    path, scale = Path(path), scale_of(unit)
    if path.is_dir():
        if not (path / "cloud.ply").is_file():
            raise InputError(f"The folder {path} holds no cloud.ply. Reconstruct it first, or name a cloud.")
        path = path / "cloud.ply"
    suffix = path.suffix.lower()
    if suffix not in (*_READERS, *_TEXT_SUFFIXES):
        raise InputError(f"Cannot read {path} as a cloud. Give a {', '.join(_READERS)}, .xyz or .csv file.")
    if unit and suffix in _WRITERS_IN_METRES:
        scale /= 1000
    points = read_xyz(path, unit) if suffix in _TEXT_SUFFIXES else scaled(_READERS[suffix](path), scale)
    measured = np.asarray(np.isfinite(points.xyz).all(axis=1))
    at_origin = (points.xyz[:, 2] == 0) & (points.xyz[:, 1] == 0) & (points.xyz[:, 0] == 0)
    if np.count_nonzero(at_origin) > _MOST_POINTS_AT_ORIGIN:
        measured &= ~at_origin
    if not measured.any():
        raise InputError(f"{path} holds no points. Check that the scan or the export succeeded.")
    return points if measured.all() else points.select(measured)
