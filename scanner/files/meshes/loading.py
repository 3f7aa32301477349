"""Reads a mesh and any colours of its vertices: STL, OBJ or PLY, or a STEP file's faces."""

import re
from pathlib import Path

import numpy as np

from scanner.errors import InputError
from scanner.files.clouds.obj_stl import read_obj, read_stl
from scanner.files.clouds.ply import ply_has_faces, read_ply_mesh
from scanner.files.limits import MAX_COORDINATE, MAX_MESH_BYTES
from scanner.files.reading import opened
from scanner.files.step import is_step, load_step
from scanner.files.text import encoding_of
from scanner.mesh import TriangleMesh

_READERS = {".stl": read_stl, ".obj": read_obj, ".ply": read_ply_mesh}


def holds_faces(path: Path) -> bool:
    """False for a cloud, also one that was saved as the vertices of an OBJ."""
    suffix = path.suffix.lower()
    if is_step(path):
        return True
    if suffix == ".obj":
        with opened(path, MAX_MESH_BYTES) as file:
            data = file.read()
        return bool(re.search(r"[\r\n][ \t]*f[ \t]", data.decode(encoding_of(data), errors="replace")))
    return ply_has_faces(path) if suffix == ".ply" else suffix in (".stl", ".glb")


def load_mesh(path: Path | str) -> TriangleMesh:
    """In the file's own unit. A STEP file states its unit, and comes in mm."""
    path = Path(path)
    if is_step(path):
        return load_step(path).mesh
    read = _READERS.get(path.suffix.lower())
    if read is None:
        raise InputError(f"Cannot read {path} as a mesh. Export the part as STEP, STL, OBJ or PLY.")
    points, polygons = read(path)
    exists = (polygons.corners >= 0) & (polygons.corners < len(points))
    if not (exists.all() and (np.abs(points.xyz) < MAX_COORDINATE).all()):
        raise InputError(f"{path} is damaged: a face has a corner that is no point. Export it again.")
    triangles = polygons.triangles(points.xyz)
    if not len(triangles):
        raise InputError(f"{path} holds no triangles. Export the part as a mesh.")
    return TriangleMesh(points.xyz.astype(np.float64), triangles.astype(np.int32), points.colour)
