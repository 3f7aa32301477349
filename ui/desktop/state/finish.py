"""What a mesh's entry holds beyond its PLY file: its texture, and that it stands upright."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from fringescan import Mesh
from scanner.mesh import Texture

_NAME = "finish.npz"


def save_finish(folder: Path, mesh: Mesh) -> None:
    if mesh.upright or mesh.texture:
        arrays: dict[str, Any] = {"upright": mesh.upright, **(vars(mesh.texture) if mesh.texture else {})}
        np.savez_compressed(folder / _NAME, **arrays)


def with_finish(mesh: Mesh, folder: Path) -> Mesh:
    if not (folder / _NAME).is_file():
        return mesh
    try:
        with np.load(folder / _NAME) as stored:
            texture = Texture(stored["image"], stored["uv"], stored["corners"]) if "image" in stored else None
            if texture is None or texture.corners.shape == mesh.triangles.shape:
                return replace(mesh, upright=bool(stored["upright"]), texture=texture)
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        pass
    return replace(mesh, warnings=(*mesh.warnings, f"{_NAME} is damaged or of another mesh, so there is no texture."))
