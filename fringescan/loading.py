"""Open a file as whatever it holds."""

from contextlib import suppress
from pathlib import Path

from fringescan.clouds import Cloud, Points, as_result, load_points
from fringescan.common import Where, extended
from fringescan.meshing import Mesh
from scanner.cloud import scaled
from scanner.errors import InputError
from scanner.files.clouds import load_cloud
from scanner.files.meshes import holds_faces, load_mesh
from scanner.files.step import is_step
from scanner.units import scale_of, size_doubt


def load(path: Where, *, unit: str | None = None) -> Cloud | Points | Mesh:
    """A `Mesh` from STL, STEP, or OBJ or PLY with faces; a `Cloud` from a single scan's .npz; or else `Points`, in mm.

    `unit` is that of the file's lengths, as for `load_points`. A scan whose size puts that in doubt comes as `Points`.
    """
    path, scale = Path(path), scale_of(unit)
    if not path.is_dir() and holds_faces(path):
        mesh = load_mesh(path)
        if is_step(path):  # which states its unit
            unit, scale = "mm", 1
        doubt = "" if unit else size_doubt(mesh.vertices, str(path))
        return extended(
            Mesh, mesh, vertices=mesh.vertices * scale, warnings=(doubt,) if doubt else (), unit_doubt=doubt
        )
    if path.suffix.lower() == ".npz":
        with suppress(InputError):  # a list of points, or a fault that reading it as one will name
            cloud = scaled(load_cloud(path), scale)
            if unit or not size_doubt(cloud.xyz[cloud.valid], ""):
                return as_result(cloud)
    return load_points(path, unit=unit)
