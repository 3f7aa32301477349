"""Points as rows of named numbers, which is what PLY, PCD and XYZ files hold."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Cloud, PointSet, Status
from scanner.errors import InputError
from scanner.files.limits import MAX_POINTS

_POINTS_A_BLOCK = 1 << 15  # a block's records stay in the cache while their columns are filled
_FLOAT32_REACH_MM = 16384  # beyond it, float32 steps are coarser than a micrometre
_COLOUR_NAMES = (("red", "green", "blue"), ("r", "g", "b"), ("diffuse_red", "diffuse_green", "diffuse_blue"))
_NORMAL_NAMES = (("nx", "ny", "nz"), ("normal_x", "normal_y", "normal_z"))
COLUMN_NAMES = {"x", "y", "z", "sigma", "filled", "doubtful", "column", "row"}.union(*_COLOUR_NAMES, *_NORMAL_NAMES)


class Records:
    """A cloud's points, a block at a time, so that writing needs no second copy of them all."""

    def __init__(self, cloud: Cloud | PointSet, normals: bool) -> None:
        if isinstance(cloud, Cloud) and cloud.others:
            cloud = cloud.all_points(normals)
        self._status = cloud.status if isinstance(cloud, Cloud) else None
        self.count = cloud.point_count if isinstance(cloud, Cloud) else len(cloud)
        points = _every_pixel(cloud, normals) if isinstance(cloud, Cloud) else cloud
        wide = isinstance(cloud, PointSet) and cloud.xyz.itemsize > 4
        groups = (
            ("x y z", "<f8" if wide and np.abs(cloud.xyz).max(initial=0) > _FLOAT32_REACH_MM else "<f4", points.xyz),
            ("nx ny nz", "<f4", points.normal),
            ("red green blue", "u1", points.colour),
            ("sigma", "<f4", points.sigma),
            ("filled", "u1", points.filled),
            ("doubtful", "u1", points.doubtful),
            ("column row", "<u2", points.pixel),
        )
        known = [(names.split(), kind, values) for names, kind, values in groups if values is not None]
        self.dtype = np.dtype([(name, kind) for names, kind, _ in known for name in names])
        self.names: tuple[str, ...] = self.dtype.names or ()
        self._columns = [
            column for names, _, values in known for column in (np.moveaxis(values, -1, 0) if names[1:] else [values])
        ]
        if isinstance(cloud, Cloud):  # each pixel's column and row, in no memory
            self._columns[-2:] = np.broadcast_arrays(*np.indices(cloud.status.shape, np.uint16, sparse=True)[::-1])

    def __iter__(self) -> Iterator[Array]:
        """Each block is overwritten by the next."""
        first = self._columns[0]
        step = max(1, _POINTS_A_BLOCK // max(1, first[:1].size))
        block = np.empty(first[:step].size + 1, self.dtype)
        if self._status is None:
            for start in range(0, len(first), step):
                part = block[: len(first[start : start + step])]
                for name, values in zip(self.names, self._columns, strict=True):
                    part[name] = values[start : start + step]
                yield part
            return
        from scanner.files.clouds.packing import packer

        pack = packer(self._status, self._columns, [block[name] for name in self.names], step)
        yield from (block[: pack(top)] for top in range(0, len(first), step))


def _every_pixel(cloud: Cloud, normals: bool) -> PointSet:
    """With (H, W) in place of N."""
    colour = np.broadcast_to(np.atleast_3d(cloud.texture), cloud.xyz.shape)
    normal = np.nan_to_num(cloud.normals(), copy=False) if normals else None
    filled = cloud.status == Status.FILLED.value
    pixel = np.broadcast_to(np.uint16(0), (*filled.shape, 2))
    return PointSet(cloud.xyz, colour, normal, cloud.sigma, filled if filled.any() else None, pixel, cloud.doubtful)


def check_point_count(count: int, path: Path) -> None:
    if not 0 <= count <= MAX_POINTS:
        raise InputError(f"{path} claims {count:,} points; the limit is {MAX_POINTS:,}. Thin or split it.")


def cut_short(path: Path) -> InputError:
    return InputError(f"{path} is cut short or damaged: it holds less than its header says. Copy it again.")


def points_from_columns(columns: Mapping[str, Array], path: Path) -> PointSet:
    """Picks out what is known by the names that the usual programs give it; the rest is ignored."""
    # CloudCompare puts "scalar_" before the columns that it passes through.
    by_name = {name.lower().removeprefix("scalar_"): values for name, values in columns.items()}

    def stacked(*spellings: tuple[str, ...]) -> Array | None:
        names = next((names for names in spellings if all(name in by_name for name in names)), None)
        return None if names is None else np.stack([by_name[name] for name in names], axis=-1)

    xyz, normal, colour = stacked(("x", "y", "z")), stacked(*_NORMAL_NAMES), stacked(*_COLOUR_NAMES)
    if xyz is None:
        raise InputError(f"{path} has no x, y and z, only {', '.join(columns):.200}. Export it as a cloud.")
    pixel, sigma, filled = stacked(("column", "row")), by_name.get("sigma"), by_name.get("filled")
    with np.errstate(all="ignore"):  # others' files may hold NaN or infinity in any column
        return PointSet(
            xyz=xyz.astype(np.float32 if xyz.dtype.kind == "f" and xyz.itemsize == 4 else np.float64, copy=False),
            colour=None if colour is None else _eight_bit(colour),
            normal=None if normal is None else _unit_length(normal),
            sigma=None if sigma is None else sigma.astype(np.float32),
            filled=None if filled is None else filled != 0,
            pixel=None if pixel is None else pixel.astype(np.int32),
            doubtful=by_name["doubtful"] != 0 if "doubtful" in by_name else None,
        )


def _eight_bit(colour: Array) -> Array:
    if colour.dtype == np.uint8:
        return colour
    colour, is_float = np.nan_to_num(colour.astype(np.float32), posinf=0), colour.dtype.kind == "f"
    top = colour.max(initial=0)
    scale = 255 if is_float and top <= 1 else 1 if top <= 255 else 1 / 257
    return np.asarray(np.rint(np.clip(colour * scale, 0, 255)).astype(np.uint8))


def _unit_length(normal: Array) -> Array | None:
    """None where a program wrote the columns and left them all zero."""
    normal = normal.astype(np.float32)
    length = np.sqrt(np.einsum("ij,ij->i", normal, normal))[:, np.newaxis]
    known = np.isfinite(length) & (length > 0)
    return np.where(known, normal / length, np.float32(0)) if known.any() else None
