"""The selected entries, as the jobs that combine them need them. Everything here runs on a worker."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from fringescan import Cloud, Points
from fringescan.common import ALIGNMENT_NAME
from scanner.errors import InputError, ScannerError
from scanner.files.text import read_json
from scanner.progress import Progress
from ui.desktop.state.document import Document
from ui.desktop.state.edits import EDITS_NAME
from ui.desktop.state.opening import opened
from ui.desktop.state.project import kind_of


def sets_and_scans(folders: list[Path], by_markers: bool) -> tuple[list[Path], list[Path]]:
    """The alignments that move as one, and the scans or clouds to place.

    An alignment keeps no photographs, so for markers it stands for its scans, which are all placed anew.
    """
    sets = [folder for folder in folders if (folder / ALIGNMENT_NAME).is_file()]
    loose = [folder for folder in folders if folder not in sets]
    if by_markers:
        return [], list(dict.fromkeys([*(scan for one in sets for scan in _scans_of(one)), *loose]))
    new = [folder for folder in loose if not any(_has_placed(one, folder) for one in sets)]
    if len(sets) == 1 and not new:
        names = ", ".join(folder.name for folder in loose)
        raise InputError(f"{sets[0].name} already holds {names}. Select other scans with it, or align its scans anew.")
    return sets, new


def _placed_by_name(alignment: Path) -> dict[str, bool]:
    return {view["name"]: "first_from_view" in view for view in read_json(alignment / ALIGNMENT_NAME)["views"]}


def _scans_of(alignment: Path) -> list[Path]:
    scans = [alignment.parent / name for name in _placed_by_name(alignment)]
    if lost := ", ".join(scan.name for scan in scans if not kind_of(scan)):
        raise InputError(
            f"Markers are found in photographs, and the project no longer has {lost} of {alignment.name}. "
            "Select the scans themselves, or empty Markers in Combine options to align by shape."
        )
    return scans


def _has_placed(alignment: Path, folder: Path) -> bool:
    """A view that came twice would seem to confirm itself. A later scan may have been given a discarded one's name."""
    found = kind_of(folder)
    is_older = bool(found and found[1].stat().st_mtime <= (alignment / ALIGNMENT_NAME).stat().st_mtime)
    return is_older and _placed_by_name(alignment).get(folder.name, False)


def _edited(folder: Path, project: Path, progress: Progress) -> Document | None:
    if not (folder / EDITS_NAME).is_file():
        return None
    if not (document := opened(folder, project, progress, compare=False)).points:
        raise ScannerError(f"{folder.name} has no cloud. {document.why_empty}")
    return document


def edited_cloud(folder: Path, project: Path, with_picture: bool, progress: Progress) -> Points | Cloud | Path:
    if not (document := _edited(folder, project, progress)):
        return folder
    assert document.points
    return document.cloud if with_picture and document.cloud else document.points


@contextmanager
def edited_folders(scans: list[Path], project: Path, progress: Progress) -> Iterator[list[Path]]:
    """For a job that reads scans' folders. One whose cloud.ply lacks its edits is given as a copy that has them."""
    with TemporaryDirectory() as copies:
        folders = []
        for folder in scans:
            document = _edited(folder, project, progress)
            if document and document.scan and document.edits.geometry != document.stored:
                folders.append(Path(copies, folder.name))
                document.scan.save(folders[-1], progress=progress)
            else:
                folders.append(folder)
        yield folders
