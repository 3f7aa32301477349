"""From a path to a document, with the edits that the project keeps for it. Everything here runs on a worker."""

import hashlib
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import fringescan
from fringescan import InputError, Points
from fringescan.clouds import CLOUD_NAME
from fringescan.common import ALIGNMENT_NAME
from fringescan.scans import Notes
from scanner.files.atomic import dated_path
from scanner.files.captures import DESCRIPTION_NAME, image_files
from scanner.geometry.transform import Transform
from scanner.progress import Progress
from ui.desktop.state.document import Document, processed, with_file, with_points, with_source
from ui.desktop.state.edits import EDITS_NAME, Edits, History, stamp_of
from ui.desktop.state.project import MESH_NAME, kind_of

if TYPE_CHECKING:
    from fringescan.merging import Alignment

_FEWEST_FRAMES = 3  # of any sequence; fewer images beside a cloud are pictures of it
_MOST_POINTS_SHOWN = 5_000_000  # of all aligned views together; merging uses every point


def edits_path(path: Path, project: Path) -> Path:
    """An entry holds its own edits. Those of anything else are in the project, since nothing is written outside it."""
    if os.path.isfile(path / EDITS_NAME) or (path.parent == project and kind_of(path)):  # noqa: PTH113 (never raises)
        return path / EDITS_NAME
    return project / ".edits" / f"{hashlib.sha256(os.fsencode(path)).hexdigest()[:16]}.json"


def opened(path: Path, project: Path, progress: Progress, layout: str | None = None, compare: bool = True) -> Document:
    """A capture's folder, one of the project's folders, a cloud or a mesh."""
    document, kept = _as_stored(path, layout, progress), edits_path(path, project)
    history = History.starting(document.edits)
    if kept.is_file():
        try:
            history = History.load(kept, document.stamp)
        except InputError as error:
            aside = dated_path(kept, kept.stat().st_mtime)
            with suppress(OSError):
                kept.rename(aside)
            document = replace(document, cautions=(f"Its earlier edits are set aside, as {aside}. {error}",))
    edits = history.edits if compare else history.edits.model_copy(update={"compared": None})
    return processed(replace(with_source(document, edits, progress), history=history), progress)


def _as_stored(path: Path, layout: str | None, progress: Progress) -> Document:
    document = Document(path.name, path)
    if not os.path.exists(path):  # noqa: PTH110 (this one never raises)
        raise InputError(f"{path} is not there. It may have been moved, or its drive may be disconnected.")
    if not path.is_dir():
        return _of_file(document, path, progress)
    if (path / ALIGNMENT_NAME).is_file():
        from fringescan.merging import load_alignment

        return of_alignment(replace(document, simulated=notes_of(path).simulated), load_alignment(path, progress))
    results = [path / name for name in (MESH_NAME, CLOUD_NAME) if (path / name).is_file()]
    if results and not (path / DESCRIPTION_NAME).exists() and len(image_files(path)) < _FEWEST_FRAMES:
        document = replace(document, simulated=notes_of(path).simulated, stored=Edits().geometry)
        return _of_file(document, results[0], progress)
    scan = fringescan.load_scan(path, None, layout, progress=progress)
    stored = (scan.filters, notes_of(path).edits) if (path / CLOUD_NAME).is_file() else None
    return replace(Document.of_scan(scan), name=path.name, path=path, layout=layout, stored=stored)


def notes_of(folder: Path) -> Notes:
    try:
        return Notes.load(folder)
    except InputError:
        return Notes()


def _of_file(document: Document, file: Path, progress: Progress) -> Document:
    document = with_file(document, file, None, progress)
    if mesh := document.whole_mesh:
        return replace(document, stamp=stamp_of(mesh.vertices) + stamp_of(mesh.triangles))
    assert document.uncropped
    return replace(document, stamp=stamp_of(document.uncropped.xyz))


def of_alignment(document: Document, alignment: "Alignment") -> Document:
    step = -(-sum(map(len, alignment.clouds)) // _MOST_POINTS_SHOWN)
    xyz, normals, numbers = [], [], []
    poses = alignment.sets[0] or {0: Transform()}  # with none placed, the first is there to place the others on
    for number, cloud in enumerate(alignment.clouds):
        if pose := poses.get(number):
            if surface := alignment.surfaces.get(number):
                kept = np.flatnonzero(surface.owner >= 0)[::step]
                normals.append((surface.normal @ pose.rotation.T).astype(np.float32)[surface.owner[kept]])
            else:  # markers give a surface only to the views that they have placed
                kept = np.arange(0, len(cloud), step)
                normals.append(np.zeros((len(kept), 3), np.float32))
            xyz.append(pose.apply(cloud.xyz[kept]).astype(np.float32))
            numbers.append(np.full(len(kept), number, np.uint16))
    stamp = stamp_of(alignment.clouds[0].xyz)
    document = replace(document, alignment=alignment, view_of_point=np.concatenate(numbers), stamp=stamp)
    return with_points(document, Points(np.concatenate(xyz), normal=np.concatenate(normals)))
