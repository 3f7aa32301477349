"""Make a triangle mesh from a cloud."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fringescan.clouds import AnyCloud, load_points, naming_doubts
from fringescan.common import Where, extended, require_positive
from scanner.arrays import Array
from scanner.cloud import Cloud
from scanner.errors import InputError
from scanner.files.meshes import save_mesh
from scanner.geometry.sampling import length
from scanner.mesh import TriangleMesh
from scanner.open3d_engine import open3d
from scanner.progress import Progress, silent

if TYPE_CHECKING:
    from fringescan.scans import Scan


@dataclass(frozen=True, eq=False)
class Mesh(TriangleMesh):
    """`vertices` (V, 3) in mm, `triangles` (T, 3) and `colour` (V, 3) or None. `volume_mm3` holds if it `is_closed`."""

    warnings: tuple[str, ...] = ()
    unit_doubt: str | None = None  # as for `Points`

    def select(self, triangles: ArrayLike) -> "Mesh":
        """The triangles picked by a mask or by indices, and only the vertices that they use."""
        return extended(Mesh, super().select(triangles), warnings=self.warnings, unit_doubt=self.unit_doubt)

    def pieces(self) -> Array:
        """(T,): a label shared by all triangles that are joined, also where each has corners of its own, as in STL."""
        return TriangleMesh(*self._shared_corners()).pieces()

    def save(self, path: Where) -> None:
        """Write a .ply, .stl, .obj, .glb or .3mf. The last three hold its `texture`, if it has one."""
        save_mesh(Path(path), self)

    def to_open3d(self) -> Any:
        """An `open3d.geometry.TriangleMesh`."""
        with open3d() as o3d:
            vertices = o3d.utility.Vector3dVector(np.array(self.vertices, np.float64))
            made = o3d.geometry.TriangleMesh(vertices, o3d.utility.Vector3iVector(np.array(self.triangles, np.int32)))
            if self.colour is not None:
                made.vertex_colors = o3d.utility.Vector3dVector(self.colour / 255)
            return made


def mesh(
    cloud: AnyCloud,
    *,
    watertight: bool = False,
    triangles: int | None = None,
    resolution_mm: float | None = None,
    unit: str | None = None,
    fill_holes_mm: float | None = None,
    clean: bool = False,
    texture: "bool | Sequence[Scan | Where]" = False,
    upright: bool | Sequence[float] | None = None,
    poses: Where | None = None,
    progress: Progress = silent,
) -> Mesh:
    """Mesh a single scan through its own points, and anything else by Poisson reconstruction.

    `watertight` closes the surface, making up what was not measured. It is simplified to about so many `triangles`.
    `resolution_mm` is Poisson's cell size. `ScannerError` if the points are too scattered. `unit` is the cloud's,
    as for `load_points`. Of a `Cloud` from several cameras, only Poisson reconstruction takes the `others`.

    Holes up to `fill_holes_mm` wide are filled, and `clean` drops small loose pieces. `texture` paints it from the
    photographs of the folders that the cloud was made from, or of the scans given, one a view. `upright` stands it on
    z = 0 with Z up, and is the default with a texture. It may be the direction in the cloud that is up. Both use a
    merge's `poses` file, by default the one beside the cloud.
    """
    from fringescan.photographs import photographs_of, views_of
    from scanner.assembly import finishing
    from scanner.assembly.meshing import build_mesh
    from scanner.assembly.texture.painting import textured

    require_positive("resolution_mm", resolution_mm)
    require_positive("triangles", triangles)
    require_positive("fill_holes_mm", fill_holes_mm)
    up = None if upright is None or isinstance(upright, bool) else np.array(upright, np.float64)
    if up is not None and not (up.shape == (3,) and 0 < length(up) < np.inf):
        raise InputError(f"upright is {upright}. Give True, or a direction such as (0, -1, 0).")
    if isinstance(cloud, Cloud) and not (watertight or resolution_mm or fill_holes_mm):
        cloud = replace(cloud, others=None)  # they have no pixel, and with them the rest would lose theirs
    points = load_points(cloud, unit=unit, progress=progress)
    photographs = photographs_of(cloud, poses, None if texture is True else texture, progress) if texture else []
    with naming_doubts(points.unit_doubt):
        made = build_mesh(points, watertight, triangles, resolution_mm, fill_holes_mm, progress=progress)
    if clean:
        made = finishing.without_debris(made)
    if photographs:
        made = textured(made, photographs, progress)
    if upright is True or (upright is None and photographs):
        up = finishing.find_up(points, [pose for _, pose in views_of(cloud, poses) if pose], progress)
    if up is not None:
        made = finishing.stood_up(made, up)
    return extended(Mesh, made, warnings=points.warnings, unit_doubt=points.unit_doubt)
