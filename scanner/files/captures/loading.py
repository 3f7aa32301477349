"""Reading a capture: a folder of images and capture.toml."""

import os
import re
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from scanner.arrays import Array
from scanner.capture import Capture
from scanner.errors import InputError, UndescribedFrames, suggest
from scanner.files.captures.colour import CaptureBuilder
from scanner.files.captures.frame_files import Candidates, image_files
from scanner.files.captures.layouts import Layout, fit_layout, layout_named, layout_settings, layouts, layouts_that_fit
from scanner.files.captures.sequences import DESCRIPTION_NAME, Description, load_description
from scanner.files.images import Page, decode_pages, read_image
from scanner.files.limits import MAX_CAPTURE_BYTES, size_in_words
from scanner.files.names import named_file, visible_files
from scanner.files.parallel import run_all
from scanner.geometry.rig import Rig
from scanner.progress import Progress, silent


@dataclass(frozen=True)
class StoredCapture:
    """A capture whose frames have been found, counted and measured, but not yet read."""

    folder: Path
    description: Description
    pages: tuple[Page, ...]
    assumptions: tuple[str, ...] = ()  # what had to be guessed, for the user to confirm
    cameras: Mapping[str, "StoredCapture"] = field(default_factory=dict)

    @property
    def all_pages(self) -> tuple[Page, ...]:
        return (*self.pages, *(page for own in self.cameras.values() for page in own.pages))

    def check_rig(self, rig: Rig) -> None:
        """Refuse a rig that was calibrated at another camera or projector size."""
        page, sequence = self.pages[0], self.description.sequence
        rig = rig.for_cameras(self.cameras)
        for name in self.cameras.keys() & rig.cameras.keys():
            own = self.cameras[name].pages[0]
            rig.require_camera_size(name, self.folder, (own.width, own.height))
        rig.require_sizes(self.folder, (page.width, page.height), (sequence.width, sequence.height))

    def check_not_input(self, output: Path) -> None:
        """Refuse to write a result over one of the capture's photographs."""
        inputs = {page.path for page in self.all_pages} | {self.folder / (self.description.colour or "")}
        if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
            raise InputError(f"{output} is one of the capture's images. Give the result another name.")

    def read(self, progress: Progress = silent, on_first: Callable[[Array], object] | None = None) -> Capture:
        """`on_first` is given a frame, not yet filled, as soon as their size and type are known."""
        builders: dict[str, CaptureBuilder] = {}  # by the type of pixel, of which there should be one
        type_of: dict[Page, str] = {}
        lock = threading.Lock()

        def read_file(numbered: list[tuple[int, Page]]) -> None:
            for (index, page), image in zip(numbered, decode_pages([p for _, p in numbered]), strict=True):
                self._check_image(page, image)
                type_of[page] = kind = f"{8 * image.itemsize}-bit"
                with lock:
                    if kind not in builders:
                        builders[kind] = CaptureBuilder(self.description.sequence, image, self.description.bayer)
                        if on_first:
                            on_first(builders[kind].frames[0])
                builders[kind].add(index, image)

        by_file = groupby(enumerate(self.pages), key=lambda numbered: numbered[1].path)
        run_all([partial(read_file, list(numbered)) for _, numbered in by_file], "Reading frames", progress)
        usual = Counter(type_of.values()).most_common(1)[0][0]
        for page in self.pages:
            if type_of[page] != usual:
                raise InputError(f"{page} is {type_of[page]}, but the other frames are {usual}. Save all alike.")
        cameras = {}
        for name, own in self.cameras.items():
            with _naming_camera(name):
                cameras[name] = own.read(progress)
        capture = replace(builders[usual].finish(), cameras=cameras)
        return replace(capture, colour=self._picture(self.description.colour)) if self.description.colour else capture

    def _check_image(self, page: Page, image: Array) -> None:
        if image.dtype not in (np.uint8, np.uint16):
            raise InputError(f"{page} holds {image.dtype} values. Save frames as 8- or 16-bit unsigned ones.")
        if image.shape[:2] != (page.height, page.width):
            raise InputError(f"{page} has a tag that turns it on its side. Save it as the sensor gave it.")
        _check_memory(self.folder, self.pages, image.itemsize)

    def _picture(self, name: str) -> Array:
        path, page = named_file(self.folder, name), self.pages[0]
        picture = read_image(path)
        if picture.shape != (page.height, page.width, 3) or picture.dtype != np.uint8:
            raise InputError(
                f"{path} is not an 8-bit colour picture of {page.width} x {page.height}. "
                f"Replace it, or remove `colour` from {DESCRIPTION_NAME}."
            )
        return picture


def load_capture(folder: Path | str, sequence: Path | str | None = None, progress: Progress = silent) -> Capture:
    """The `Capture` in a folder. `sequence`, a file or a known layout's name, stands in for its capture.toml."""
    return find_capture(folder, sequence).read(progress)


def capture_folder(given: Path | str) -> Path:
    """The folder that is meant, also by the name of its capture.toml."""
    path = Path(given)
    if path.name.lower() == DESCRIPTION_NAME and path.is_file():
        return path.parent
    if path.is_file():
        raise InputError(f"{path} is a file. Give the folder that holds the frames.")
    return path


def holds_frames(folder: Path, sequence: Path | str | None = None) -> bool:
    """Whether it has images of its own, or in the subfolders that its description names."""
    if image_files(folder):
        return True
    with suppress(InputError):  # no such description or subfolder
        frames = load_description(Path(sequence or named_file(folder, DESCRIPTION_NAME))).frames
        return any(page.path.is_file() for page in Candidates(folder, frames).pages)
    return False


def find_capture(folder: Path | str, sequence: Path | str | None = None, rig: Rig | None = None) -> StoredCapture:
    """Check a capture without decoding it. A rig supplies the projector's size to a layout."""
    folder = capture_folder(folder)
    visible_files(folder)  # names a missing or unreadable folder before anything in it
    path = named_file(folder, DESCRIPTION_NAME) if sequence is None else Path(sequence)
    if sequence is None and not os.path.lexists(path):
        raise _undescribed(folder)
    layout = None if sequence is None else _layout_meant(str(sequence))
    if layout is None:
        description = load_description(path)
        cameras = {}
        for name, own in description.cameras.items():
            with _naming_camera(name):
                cameras[name] = _described(folder, own, path.name)
        stored = _described(folder, description, path.name)
        assumptions = [*stored.assumptions, *(text for own in cameras.values() for text in own.assumptions)]
        return replace(stored, assumptions=tuple(assumptions), cameras=cameras)
    candidates = Candidates(folder, None)
    counts = (candidates.likely_count, len(candidates.pages))
    found, assumptions = fit_layout(
        layout, str(sequence), folder, counts, rig.projector if rig and rig.has_projector else None
    )
    return _chosen(folder, Description(found), candidates, f"the layout {layout.name}", assumptions)


def _described(folder: Path, description: Description, described_by: str) -> StoredCapture:
    picture, assumptions = named_file(folder, description.colour) if description.colour else None, []
    if picture and not picture.is_file():
        assumptions.append(f"{picture} is missing, so the cloud is grey.")
        description = replace(description, colour=None)
    return _chosen(folder, description, Candidates(folder, description.frames, but=picture), described_by, assumptions)


def _chosen(
    folder: Path, description: Description, candidates: Candidates, described_by: str, assumptions: list[str]
) -> StoredCapture:
    pages = tuple(candidates.choose(description.sequence, described_by))
    _check_memory(folder, pages, 1)
    return StoredCapture(folder, description, pages, tuple(assumptions))


@contextmanager
def _naming_camera(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"The camera {name!r}: {error}") from error


def check_sequence(sequence: str | None) -> None:
    """Refuse a description that is wrong whatever the capture, before a batch fails on each in turn."""
    if sequence is None:
        return
    if layout := _layout_meant(sequence):
        layout_settings(layout, sequence)
    else:
        load_description(Path(sequence))


def _layout_meant(typed: str) -> Layout | None:
    """None where a file is meant."""
    if os.path.isfile(typed):  # noqa: PTH113 (this one never raises)
        return None
    layout = layout_named(typed)
    if layout is None and re.fullmatch(r"[\w-]{2,}(:.*)?", typed):
        name = typed.partition(":")[0]
        raise InputError(f"{name!r} is neither a file nor a known layout. {suggest(name, layouts())}")
    return layout


def _undescribed(folder: Path) -> InputError:
    count = Candidates(folder, None).likely_count
    if not count:
        inner = min(folder.glob(f"[!.]*/{DESCRIPTION_NAME}"), default=None)
        advice = f"Name the captures in it, such as {inner.parent}" if inner else "Give a capture's folder"
        return InputError(f"{folder} holds neither images nor {DESCRIPTION_NAME}. {advice}.")
    hidden = named_file(folder, f"{DESCRIPTION_NAME}.txt")
    if hidden.is_file():
        return InputError(f"{folder} has no {DESCRIPTION_NAME}, but has {hidden.name}. Rename that file.")
    lacks = f"{folder} has no {DESCRIPTION_NAME} to describe its {count} images."
    fitting = "".join(f"\n  --sequence {layout.name:<22}{layout.about}" for layout in layouts_that_fit(count))
    if fitting:
        return UndescribedFrames(f"{lacks} Write one, or name a layout that fits:{fitting}")
    return UndescribedFrames(f"{lacks} No known layout has that many: write one, or give --sequence FILE.")


def _check_memory(folder: Path, pages: tuple[Page, ...], pixel_bytes: int) -> None:
    needed = len(pages) * pages[0].width * pages[0].height * pixel_bytes
    if needed > MAX_CAPTURE_BYTES:
        raise InputError(
            f"The frames of {folder} would take {size_in_words(needed)}, over the limit of "
            f"{size_in_words(MAX_CAPTURE_BYTES)}. Use fewer or smaller frames."
        )
