"""What the views show, and how it is made. Everything here runs on a worker."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import fringescan
from fringescan import Cloud, Filters, Points, Scan
from fringescan.clouds import CLOUD_NAME
from scanner.arrays import Array
from scanner.capture import Capture
from scanner.errors import Cancelled, ScannerError
from scanner.files.rigs import rig_of
from scanner.geometry.rig import Rig
from scanner.geometry.upright import Z_UP_FROM_CAMERA
from scanner.progress import Progress
from ui.desktop.state.edits import EDITS_NAME, Edits, History, packed, stamp_of
from ui.desktop.state.finish import with_finish
from ui.desktop.state.further_points import pixels_of_others, shown_points
from ui.desktop.state.project import MESH_NAME
from ui.desktop.state.shape import Shape, shape_of
from ui.desktop.state.worker_process import in_worker

if TYPE_CHECKING:
    from fringescan.comparing import Comparison
    from fringescan.decoding import Decoded
    from fringescan.merging import Alignment


@dataclass(frozen=True, eq=False)
class Document:
    """A capture with its cloud, a bare cloud, a mesh, or aligned views, as its edits leave it."""

    name: str
    path: Path | None = None  # None: it is not on disk
    simulated: bool = False
    edits: Edits = field(default_factory=Edits)  # those that the results below show
    history: History = field(default_factory=History)  # as it was opened; the workspace has the present one
    stamp: str = ""  # of the data before any edit
    stored: tuple[Filters, str] | None = None  # the `geometry` of the edits that made the cloud or mesh in `path`
    layout: str | None = None  # what its frames were read with, in place of a capture.toml
    cautions: tuple[str, ...] = ()
    identity: object = field(default_factory=object)  # kept through changes of its edits or name
    scan: Scan | None = None
    cloud: Cloud | None = None
    saturated_share: float = 0.0  # of the cloud's pixels
    error_mm: tuple[float, float | None] | None = None  # as `Scan.expected_error_mm` gives it
    decoded: "Decoded | None" = None  # of a capture without a rig
    uncropped: Points | None = None  # of a bare cloud
    points: Points | None = None  # None where there is not one
    shape: Shape | None = None
    whole_mesh: "fringescan.Mesh | None" = None
    mesh: "fringescan.Mesh | None" = None
    alignment: "Alignment | None" = None
    view_of_point: Array | None = None  # with an alignment
    comparison: "Comparison | None" = None
    verdict: str = ""  # the comparison in words, which take too long to work out on the interface thread
    comparison_problem: str = ""  # why there is none, though the edits ask for one

    @staticmethod
    def of_scan(scan: Scan) -> "Document":
        """Not yet processed."""
        edits = Edits(filters=scan.filters)
        history, stamp = History.starting(edits), stamp_of(scan.capture.frames)
        return Document("New scan", None, scan.simulated, edits, history, stamp, scan=scan)

    @property
    def filters(self) -> Filters:
        return self.edits.filters

    @property
    def capture(self) -> Capture | None:
        return self.scan.capture if self.scan else None

    @property
    def rig(self) -> Rig | None:
        return self.scan.rig if self.scan else None

    @property
    def warnings(self) -> tuple[str, ...]:
        results = (self.comparison, self.alignment, self.mesh, self.decoded, self.scan, self.uncropped)
        warnings = [*self.cautions, *(text for result in results if result for text in result.warnings)]
        warnings += [f"Not aligned: {view.describe()}" for view in (self.alignment.refused if self.alignment else ())]
        if self.comparison_problem:
            warnings.append(f"The comparison cannot be made again. {self.comparison_problem}")
        return tuple(dict.fromkeys(warnings))

    @property
    def file(self) -> Path | None:
        """Of a stored cloud or mesh."""
        if not (self.path and (self.uncropped or self.whole_mesh)):
            return None
        return self.path / (MESH_NAME if self.whole_mesh else CLOUD_NAME) if self.path.is_dir() else self.path

    @property
    def unit_in_doubt(self) -> bool:
        """Whether it is a stored cloud or mesh, of a size that millimetres hardly give."""
        return bool(self.points and self.points.unit_doubt and self.file)

    @property
    def why_empty(self) -> str:
        if self.cloud and not self.cloud.point_count:
            return self.cloud.warnings[-1]
        if self.capture:
            return "This capture has no rig. Choose the calibration file of the scanner that took it."
        return "The edits leave no point. Undo them, or reset the filters."

    def deleting(self, which: Array, edits: Edits) -> str:
        """`edits.deleted`, with these of the shown points, or of a mesh's triangles, added."""
        if self.scan and self.cloud:
            shown, (others, count) = self.cloud.valid.ravel(), pixels_of_others(self.scan, self.cloud)
        else:
            shown = self._kept()
            others, count = np.empty(0, int), len(shown)
        gone, own_count = edits.deleted_mask(count), np.count_nonzero(shown)
        chosen = np.zeros(own_count + len(others), bool)  # masks alone, since the window waits for this
        chosen[which] = True
        gone[: len(shown)][shown] |= chosen[:own_count]
        gone[others[chosen[own_count:]]] = True
        return packed(gone)

    def _kept(self) -> Array:
        """Of a bare cloud's points, or a mesh's triangles."""
        if self.whole_mesh:
            return ~self.edits.deleted_mask(len(self.whole_mesh.triangles))
        assert self.uncropped
        return np.asarray(self.uncropped.within(self.filters) & ~self.edits.deleted_mask(len(self.uncropped)))


def edited(document: Document, edits: Edits, progress: Progress, anew: bool = False) -> Document:
    """With other edits. Only what they change is worked out again; with `anew`, the comparison in any case."""
    before, document = document.edits, with_source(document, edits, progress)
    if edits.geometry != before.geometry:
        return processed(document, progress)
    return _compared(document, progress) if anew or edits.compared != before.compared else document


def with_source(document: Document, edits: Edits, progress: Progress) -> Document:
    """With these edits and the rig or the unit that they name, but not yet processed."""
    if document.file and edits.unit != document.edits.unit:
        document = with_file(document, document.file, edits.unit, progress)
    scan = document.scan
    if scan and edits.rig != document.edits.rig:
        rig = rig_of(edits.rig.keys, Path(EDITS_NAME), edits.rig.assumptions) if edits.rig else None
        if document.path:  # a layout takes the projector's size from the rig, so stored frames are read again
            scan = fringescan.load_scan(document.path, rig, document.layout, progress=progress)
        else:
            scan = replace(scan, rig=rig or scan.rig)
    return replace(document, scan=scan, edits=edits)


def with_file(document: Document, file: Path, unit: str | None, progress: Progress) -> Document:
    """With the cloud or the mesh in a file, not yet processed."""
    progress(f"Reading {file.name}", 0, 0)
    held = fringescan.load(file, unit=unit)
    if isinstance(held, fringescan.Mesh):
        return replace(document, whole_mesh=with_finish(held, file.parent) if file.name == MESH_NAME else held)
    if isinstance(held, Cloud):
        return replace(document, cloud=held, uncropped=replace(shown_points(held), unit_doubt=""))
    return replace(document, cloud=None, uncropped=held)


def processed(document: Document, progress: Progress) -> Document:
    """With the results that its data and its edits give."""
    if document.scan:
        document = _reconstructed(document, document.scan, progress)
    elif whole := document.whole_mesh:
        progress("Shading", 0, 0)
        kept = document._kept()
        mesh = whole if kept.all() else whole.select(kept)
        # The view has a camera's frame, whose y points down.
        shown = Z_UP_FROM_CAMERA.inverse().apply(mesh.vertices) if mesh.upright else mesh.vertices
        vertices = Points(shown, mesh.colour, unit_doubt=mesh.unit_doubt)
        document = with_points(replace(document, mesh=mesh), vertices, mesh.triangles)
    elif points := document.uncropped:
        progress("Shading", 0, 0)
        document = with_points(document, points if (kept := document._kept()).all() else points.select(kept))
    return _compared(document, progress)


def _reconstructed(document: Document, scan: Scan, progress: Progress) -> Document:
    progress("Reconstructing", 0, 0)
    scan = replace(scan, filters=document.filters).reconstructed(maps=True, progress=progress)
    if not (cloud := scan.cloud):
        decoded = document.decoded or fringescan.decode(scan.capture, progress=progress)
        return replace(document, scan=scan, decoded=decoded, cloud=None, points=None, shape=None, error_mm=None)
    progress("Shading", 0, 0)
    if document.edits.deleted:
        others, count = pixels_of_others(scan, cloud)
        gone = document.edits.deleted_mask(count)
        cloud = replace(cloud, others=cloud.others and cloud.others.select(~gone[others]))
        cloud = cloud.without(gone[: cloud.status.size].reshape(cloud.status.shape))
        scan = replace(scan, cloud=cloud)
    share, error_mm = cloud.rejected["saturated"] / cloud.status.size, scan.expected_error_mm()
    document = replace(document, scan=scan, cloud=cloud, saturated_share=share, error_mm=error_mm, decoded=None)
    return with_points(document, shown_points(cloud))


def _compared(document: Document, progress: Progress) -> Document:
    asked, comparison, problem = document.edits.compared, None, ""
    if asked and document.points:
        try:
            comparison = in_worker(fringescan.compare, document.points, **dict(asked), progress=progress)
        except Cancelled:
            raise
        except ScannerError as error:
            problem = str(error)
    verdict = comparison.describe() if comparison else ""
    return replace(document, comparison=comparison, verdict=verdict, comparison_problem=problem)


def with_points(document: Document, points: Points, triangles: Array | None = None) -> Document:
    if not len(points):
        return replace(document, points=None, shape=None)
    return replace(document, points=points, shape=shape_of(points, triangles))
