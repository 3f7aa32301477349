"""A scan, and its folder: the frames, rig.json, cloud.ply, preview.png and scan.json."""

import json
from concurrent.futures import Future
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel

from fringescan.clouds import CLOUD_NAME, Cloud, as_result
from fringescan.common import Where
from scanner.batch.outcome import why_empty
from scanner.batch.recipe import reconstruct_capture
from scanner.capture import Capture
from scanner.errors import Cancelled, InputError, ScannerError
from scanner.files.atomic import all_or_none, keep_dated_copy, whole_file
from scanner.files.captures import capture_folder, find_capture, save_capture
from scanner.files.clouds.preview import shaded_preview
from scanner.files.images import write_image
from scanner.files.names import named_file
from scanner.files.rigs import RIG_NAME, load_rig, save_rig
from scanner.files.text import read_json, validated
from scanner.geometry.rig import FurtherCamera, Rig
from scanner.progress import Progress, silent
from scanner.reconstruct.options import Filters

PREVIEW_NAME, NOTES_NAME = "preview.png", "scan.json"
_ENOUGH_FOR_A_MEDIAN = 100_000
_SAME_POSE = 1e-9  # what writing a rig as text and reading it back may change


class Notes(BaseModel, frozen=True):
    """scan.json: how the results in a folder were made."""

    format: Literal[1] = 1
    filters: Filters = Filters()
    simulated: bool = False
    edits: str = ""  # a digest of the app's other edits, if the cloud has any

    @staticmethod
    def load(folder: Path) -> "Notes":
        path = folder / NOTES_NAME
        return validated(Notes, read_json(path), path) if path.is_file() else Notes()

    def save(self, folder: Path) -> None:
        with whole_file(folder / NOTES_NAME) as partial:
            text = json.dumps(
                {key: value for key, value in self if value != ""} | {"filters": asdict(self.filters)}, indent=2
            )
            partial.write_text(text.replace("Infinity", "1e9") + "\n")  # an open limit, which JSON cannot hold


@dataclass(frozen=True, eq=False)
class Scan:
    """A `capture`, whose `frames` are (frames, H, W), with the `rig` that took it and the `cloud` that they give."""

    capture: Capture
    rig: Rig | None = None
    filters: Filters = field(default_factory=Filters)
    simulated: bool = False
    cautions: tuple[str, ...] = ()  # the warnings from taking or reading the frames
    cloud: Cloud | None = None  # None without a rig, and until it is reconstructed
    _pngs: dict[int, Future[bytes]] = field(default_factory=dict, repr=False)  # frames compressed as they came

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.cloud.warnings if self.cloud else self.cautions

    def expected_error_mm(self) -> tuple[float, float | None] | None:
        """Of a typical point, as one standard deviation: its noise, and what this rig's calibration adds to that.

        The second is None if the rig does not record it, and the whole is if there is no point.
        """
        from calibration.record import recorded_quality

        sigma = self.cloud.sigma[self.cloud.valid] if self.cloud else np.empty(0)
        sigma = sigma[:: 1 + len(sigma) // _ENOUGH_FOR_A_MEDIAN]
        if not (self.rig and np.isfinite(sigma).any()):
            return None
        return float(np.nanmedian(sigma)), recorded_quality(self.rig, "expected_error_mm")

    def reconstructed(self, maps: bool = False, progress: Progress = silent) -> "Scan":
        """A copy with the cloud that its rig and its filters give, if it has a rig."""
        if not self.rig:
            return self
        cloud = reconstruct_capture(self.capture, self.rig, self.filters, maps, progress, self.cautions)
        return replace(self, cloud=as_result(cloud))

    def save(self, folder: Where, normals: bool = False, force: bool = False, progress: Progress = silent) -> "Scan":
        """Write a new scan folder, or with `force` replace the scan in one. Returns the scan, reconstructed.

        The frames go first, so they outlive the `ScannerError` of a cloud that cannot be made or written.
        """
        folder = Path(folder)
        pngs = {index: png.result() for index, png in self._pngs.items() if not png.cancelled()}
        self._pngs.clear()
        save_capture(folder, self.capture, self.rig, force, progress, pngs)
        if force or not (folder / NOTES_NAME).exists():  # or else it is the user's own, such as the output of --json
            Notes(filters=self.filters, simulated=self.simulated).save(folder)
        scan = self
        try:
            scan = self if self.cloud else self.reconstructed(progress=progress)
            scan._save_cloud(folder, normals, progress)
        except Cancelled:
            raise
        except (ScannerError, MemoryError) as error:
            cause = "There is too little memory to reconstruct." if isinstance(error, MemoryError) else error
            raise NoCloud(f"{cause} The frames are safe in {folder}.", scan) from error
        return scan

    def update(self, folder: Where, progress: Progress = silent) -> None:
        """Replace the results in the folder that holds its frames. Another rig there is kept, under its date."""
        folder = Path(folder)
        if self.cloud and not self.cloud.point_count:
            raise ScannerError(why_empty(self.cloud.rejected))
        with all_or_none():
            if self.rig and not _is_stored(self.rig, folder / RIG_NAME):
                keep_dated_copy(folder / RIG_NAME)
                save_rig(folder / RIG_NAME, self.rig)
            self._save_cloud(folder, False, progress)
            Notes(filters=self.filters, simulated=self.simulated).save(folder)

    def _save_cloud(self, folder: Path, normals: bool, progress: Progress) -> None:
        if self.cloud:
            progress("Writing the cloud", 0, 0)
            with all_or_none():
                self.cloud.save(folder / CLOUD_NAME, normals)
                write_image(folder / PREVIEW_NAME, shaded_preview(self.cloud), is_result=True)


class NoCloud(ScannerError):
    """A scan's frames are on disk, but its cloud is not."""

    def __init__(self, message: str, scan: Scan | None = None) -> None:
        super().__init__(message)
        self.scan = scan


def _is_stored(rig: Rig, path: Path) -> bool:
    try:
        stored = load_rig(path)
    except ScannerError:
        return False
    stored = stored.for_cameras(rig.cameras)
    if stored.cameras.keys() != rig.cameras.keys() or stored.has_projector != rig.has_projector:
        return False
    devices = [(own.lens, own.from_camera, stored.cameras[name]) for name, own in rig.cameras.items()]
    if rig.has_projector:
        projector = FurtherCamera(stored.projector, stored.projector_from_camera)
        devices.append((rig.projector, rig.projector_from_camera, projector))
    return stored.camera == rig.camera and all(
        lens == other.lens and np.allclose(pose.matrix, other.from_camera.matrix, 0, _SAME_POSE)
        for lens, pose, other in devices
    )


def load_frames(
    capture: Scan | Capture | Where, sequence: Where | None, rig: Rig | None, progress: Progress
) -> tuple[Capture, tuple[str, ...]]:
    """A capture that this rig can have taken, and what had to be guessed about it."""
    if not isinstance(capture, Where):
        return (capture.capture, capture.cautions) if isinstance(capture, Scan) else (capture, ())
    stored = find_capture(capture, sequence, rig)
    if rig:
        stored.check_rig(rig)
    return stored.read(progress), stored.assumptions


def load_scan(
    folder: Where, rig: Rig | Where | None = None, sequence: Where | None = None, *, progress: Progress = silent
) -> Scan:
    """A `Scan` of a folder's frames, rig and saved filters, not yet reconstructed.

    `rig` and `sequence` are as in `reconstruct`.
    A damaged rig.json or scan.json gives a warning, since the frames are still good.
    """
    folder, notes, cautions = capture_folder(folder), Notes(), []
    rig = load_rig(rig) if isinstance(rig, Where) else rig
    try:
        notes = Notes.load(folder)
    except InputError as error:
        cautions.append(f"The default filters are used. {error}")
    if not rig and (own_rig := named_file(folder, RIG_NAME)).is_file():
        try:
            rig = load_rig(own_rig)
        except InputError as error:
            cautions.append(str(error))
    capture, guesses = load_frames(folder, sequence, rig, progress)
    return Scan(
        capture, rig and rig.for_cameras(capture.cameras), notes.filters, notes.simulated, (*cautions, *guesses)
    )
