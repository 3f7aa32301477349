"""From several scans to one mesh: align, merge, mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject

import fringescan
from scanner.errors import ScannerError
from scanner.geometry.transform import Transform
from scanner.progress import Progress, silent
from ui.desktop.job_queue import JobQueue
from ui.desktop.state.document import Document, processed, with_points
from ui.desktop.state.notices import Notices
from ui.desktop.state.opening import notes_of, of_alignment
from ui.desktop.state.project import Project
from ui.desktop.state.sources import edited_cloud, edited_folders, sets_and_scans
from ui.desktop.state.storing import POSES_NAME, store
from ui.desktop.state.worker_process import in_worker
from ui.desktop.state.workspace import Workspace

_NO_PHOTOGRAPHS = "It has no texture, as this cloud does not name its scans. Mesh a scan, or the entry that Merge made."


@dataclass(frozen=True)
class Options:
    remove_table: bool = False
    turntable: Path | None = None  # the file of its axis
    step_deg: float = 45.0
    watertight: bool = False
    max_triangles: int | None = None
    turned: bool = False  # by `step_deg`, about the axis in that file, or else one found from the scans
    markers_mm: float | None = None
    fill_holes_mm: float | None = None
    as_model: bool = False  # upright, textured, and without debris

    @property
    def shaping(self) -> dict[str, Any]:
        return {"triangles": self.max_triangles, "fill_holes_mm": self.fill_holes_mm}


class Assembly(QObject):
    def __init__(
        self, queue: JobQueue, workspace: Workspace, project: Project, notices: Notices, parent: QObject
    ) -> None:
        super().__init__(parent)
        self._queue, self._workspace, self._project, self._notices = queue, workspace, project, notices
        self.options = Options()

    def align(self, folders: list[Path]) -> None:
        """In the order in which they were taken, and each with its edits. An alignment among them moves as one."""
        self._make("Aligning", partial(_aligned, folders, self._project.folder, self.options), self._advise)

    def place(self, view: int, pose: Transform) -> None:
        """The result is a new alignment, so the one before is still there to go back to."""
        before = self._workspace.document
        assert before and before.alignment
        alignment = before.alignment

        def work(progress: Progress) -> Document:
            placed = in_worker(alignment.place, view, pose=pose, progress=progress)
            return of_alignment(Document("Aligned", None, before.simulated), placed)

        self._make("Refining", work, self._advise)

    def _advise(self, document: Document) -> None:
        assert document.alignment
        if document.alignment.refused:
            unchecked = "Look the others over before you merge, as fewer scans check them."
            advice = [unchecked] if len(document.alignment.sets[0]) > 1 else []  # one scan cannot be merged
            self._notices.warn(" ".join([*document.warnings, *advice]), "place")
        elif document.warnings:
            self._notices.warn(" ".join(document.warnings), "merge")
        else:
            self._notices.tell(f"All {len(document.alignment.views)} scans fit. Look them over, then merge.", "merge")

    def merge(self, skip_unfit: bool = False) -> None:
        views = self._workspace.document
        assert views and views.alignment
        alignment = views.alignment

        def work(progress: Progress) -> Document:
            points = in_worker(alignment.merge, skip_unfit, progress=progress)
            return with_points(Document("Merged", None, views.simulated, uncropped=points), points)

        self._make("Merging", work, partial(self._saved, "mesh"))

    def mesh(self) -> None:
        source, options = self._workspace.document, self.options
        assert source and source.points
        points, finishing = source.points, dict[str, Any]()
        if options.as_model:
            poses = source.path / POSES_NAME if source.path and (source.path / POSES_NAME).is_file() else None
            texture = [source.scan] if source.scan else bool(poses)
            finishing = {"clean": True, "upright": True, "texture": texture, "poses": poses}

        def work(progress: Progress) -> Document:
            mesh = fringescan.mesh(
                points, watertight=options.watertight, progress=progress, **options.shaping, **finishing
            )
            cautions = (_NO_PHOTOGRAPHS,) if options.as_model and not mesh.texture else ()
            return processed(Document("Mesh", simulated=source.simulated, cautions=cautions, whole_mesh=mesh), progress)

        self._make("Meshing", work, partial(self._saved, "export"))

    def model(self, folders: list[Path]) -> None:
        """Of scans at equal steps of one turn, in the order in which they were taken, and each with its edits."""
        options, project = self.options.shaping, self._project.folder

        def work(progress: Progress) -> Document:
            with edited_folders(folders, project, progress) as scans:
                model = in_worker(fringescan.model, scans, progress=progress, **options)
            return _of_model(model, any(notes_of(folder).simulated for folder in folders), progress)

        self._make("Making a model", work, partial(self._saved, "export"))

    def keep_model(self, model: fringescan.Mesh, simulated: bool) -> None:
        self._make("Saving the model", partial(_of_model, model, simulated), partial(self._saved, "export"))

    def print_markers(self, path: Path, diameter_mm: float) -> None:
        def work(_: Progress) -> str:
            from calibration.boards.marker_sheet import save_marker_sheet

            in_worker(save_marker_sheet, path, diameter_mm)
            return f"Saved {path.name}. Print it at 100 %, and set Markers to {diameter_mm:g} mm in Combine options."

        self._queue.start("Writing the markers", work, self._notices.tell)

    def find_axis(self, folders: list[Path], board: str, path: Path) -> None:
        def work(progress: Progress) -> str:
            fit = fringescan.find_turntable(folders, board=board, progress=progress)
            fit.save(path)
            found = f"One axis fits to {fit.residual_mm:.3f} mm RMS. Saved {path.name}, for Combine options."
            return " ".join([found, *fit.warnings])

        self._notices.clear()
        self._queue.start("Finding the axis", work, self._notices.tell)

    def _saved(self, next_step: str, document: Document) -> None:
        if not document.warnings:
            self._notices.tell(f"Saved in the project as {document.name}.", next_step)

    def _make(self, title: str, make: Callable[[Progress], Document], advise: Callable[[Document], None]) -> None:
        project = self._project.folder

        def work(progress: Progress) -> tuple[Document, ScannerError | None]:
            document = make(progress)
            progress("Saving", 0, 0)
            try:
                return store(document, project, silent, document.name.lower()), None
            except ScannerError as error:
                return document, error

        def done(outcome: tuple[Document, ScannerError | None]) -> None:
            document, failure = outcome
            self._workspace.show(document)
            self._project.refresh()
            if failure:
                self._notices.report(ScannerError(f"The result is not saved. {failure}"), "choose_project", "export")
            else:
                advise(document)

        self._notices.clear()
        self._queue.start(title, work, done, at_close="ask")


def _of_model(model: fringescan.Mesh, simulated: bool, progress: Progress) -> Document:
    return processed(Document("Model", simulated=simulated, whole_mesh=model), progress)


def _aligned(folders: list[Path], project: Path, options: Options, progress: Progress) -> Document:
    from fringescan.merging import join_saved

    sets, loose = sets_and_scans(folders, by_markers=bool(options.markers_mm))
    scans = [edited_cloud(folder, project, bool(options.markers_mm), progress) for folder in loose]
    names = [folder.name for folder in loose]
    common: dict[str, Any] = {"names": names, "remove_table": options.remove_table, "progress": progress}
    if sets:
        alignment = in_worker(join_saved, sets, scans, **common)
    else:
        turning: dict[str, Any] = {
            "turntable": options.turntable,
            "angles_deg": options.step_deg if options.turned else None,
        }
        alignment = in_worker(fringescan.align, scans, markers_mm=options.markers_mm, **turning, **common)
    progress("Shading", 0, 0)
    return of_alignment(Document("Aligned", None, any(notes_of(folder).simulated for folder in folders)), alignment)
