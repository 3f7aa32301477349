"""Finds GenTL producers and the cameras that each one sees."""

import ctypes
import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, ClassVar

from scanner.devices.genicam.library import GENICAM_ERRORS, Harvester, first_line
from scanner.errors import DeviceError, InputError, suggest

SEARCH_PATH = "GENICAM_GENTL64_PATH"
NO_PRODUCER = (
    f"No GenTL producer was found on {SEARCH_PATH}. Install the camera maker's software, or name its .cti file."
)

_log = logging.getLogger(__name__)
_log.addHandler(logging.NullHandler())


def find_producers() -> list[Path]:
    """The .cti files on the search path. They stay in their own folders, beside the libraries they need."""
    found: dict[Path, None] = {}
    for folder in filter(None, os.environ.get(SEARCH_PATH, "").split(os.pathsep)):
        with suppress(OSError):
            files = sorted(Path(folder.strip('"')).iterdir())
            found.update((file.resolve(), None) for file in files if file.suffix.lower() == ".cti")
    return list(found)


@dataclass(frozen=True)
class FoundCamera:
    producer: Path
    index: int
    vendor: str
    model: str
    serial: str

    @property
    def name(self) -> str:
        return f"{self.vendor} {self.model} ({self.serial})".strip()


def _text(device: Any, field: str) -> str:
    try:
        return str(getattr(device, field)).strip()
    except GENICAM_ERRORS:
        return ""


@contextmanager
def _keeping_ctrl_c() -> Iterator[None]:
    """harvesters takes Ctrl-C for itself, and would destroy the camera without stopping the scan."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread() and handler is not None:
            signal.signal(signal.SIGINT, handler)


class Producer:
    """A loaded .cti file. A process can load each only once at a time."""

    loaded: ClassVar[dict[Path, "Producer"]] = {}

    def __init__(self, path: Path) -> None:
        if not os.path.isfile(path):  # noqa: PTH113  unlike Path.is_file, this never raises
            raise InputError(f"There is no producer {path}. Name the camera maker's .cti file.")
        self.path = path.resolve()
        if self.path in self.loaded:
            raise DeviceError(f"{path} is in use by this program. Disconnect its camera first.")
        self._harvester = Harvester(logger=_log)
        try:
            self.cameras = self._enumerate()
        except BaseException:
            self.close()
            raise
        self.loaded[self.path] = self

    def _enumerate(self) -> list[FoundCamera]:
        # harvesters only logs why a producer shows no cameras.
        complaints = BufferingHandler(capacity=1000)
        complaints.setLevel(logging.WARNING)
        _log.addHandler(complaints)
        try:
            self._harvester.add_file(str(self.path), check_validity=True)
            if not hasattr(ctypes.CDLL(str(self.path)), "GCInitLib"):
                raise OSError("it has no GenTL functions")
            self._harvester.update()
        except (OSError, *GENICAM_ERRORS) as error:
            raise InputError(
                f"{self.path} cannot be loaded as a GenTL producer: {first_line(error)}. "
                "Use the 64-bit .cti file, in the folder where its maker installed it."
            ) from error
        finally:
            _log.removeHandler(complaints)
        devices = self._harvester.device_info_list
        if complaints.buffer and not devices:
            raise DeviceError(
                f"{self.path} failed while looking for cameras: {first_line(complaints.buffer[0].msg)}. "
                "Check that the maker's own viewer sees the camera."
            )
        return [
            FoundCamera(
                self.path,
                index,
                _text(device, "vendor"),
                _text(device, "model"),
                _text(device, "serial_number") or _text(device, "id_"),
            )
            for index, device in enumerate(devices)
        ]

    def acquirer(self, camera: FoundCamera) -> Any:
        try:
            with _keeping_ctrl_c():
                return self._harvester.create(camera.index)
        except GENICAM_ERRORS as error:
            raise DeviceError(
                f"{camera.name} cannot be opened: {first_line(error)}. "
                "Close any other program that uses it, and use its own maker's producer."
            ) from error

    def close(self) -> None:
        if self.loaded.get(self.path) is self:
            del self.loaded[self.path]
        for acquirer in self._harvester.image_acquirers:
            with suppress(*GENICAM_ERRORS):
                acquirer.destroy()
        # An unplugged camera cannot always be destroyed, and a second try would stop the producer's release.
        self._harvester.image_acquirers.clear()
        with suppress(*GENICAM_ERRORS):
            self._harvester.reset()


def cameras_of(path: Path) -> list[FoundCamera]:
    """What a producer sees, without disturbing a camera that is open."""
    if in_use := Producer.loaded.get(path.resolve()):
        return in_use.cameras
    producer = Producer(path)
    producer.close()
    return producer.cameras


def survey(paths: list[Path]) -> tuple[list[FoundCamera], list[str]]:
    """Each camera once, and for each producer that shows none, the reason."""
    by_serial: dict[str, FoundCamera] = {}
    problems = [] if paths else [NO_PRODUCER]
    for path in paths:
        try:
            seen = cameras_of(path)
        except (InputError, DeviceError) as error:
            problems.append(str(error))
            continue
        if not seen:
            problems.append(f"{path} sees no camera. Check its cable, its power and your permissions.")
        for camera in seen:
            if camera.serial not in by_serial or _is_makers_own(camera):
                by_serial[camera.serial] = camera
    return list(by_serial.values()), problems


def _is_makers_own(camera: FoundCamera) -> bool:
    """Other makers' producers may list a camera and then fail to stream it."""
    maker = camera.vendor.lower().partition(" ")[0]
    return bool(maker) and any(maker in part.lower() for part in camera.producer.parts[-4:])


def choose_camera(producer: Path | None, serial: str | None, first: bool = False) -> FoundCamera:
    """The camera with a serial number, or else the only one, or the `first` of several."""
    if producer:
        cameras = cameras_of(producer)
        problems = [f"{producer} sees no camera. Check its cable, its power and your permissions."]
    else:
        cameras, problems = survey(find_producers())
    if not cameras:
        raise DeviceError(" ".join(problems))
    if serial is None:
        if len(cameras) > 1 and not first:
            names = ", ".join(camera.name for camera in cameras)
            raise InputError(f"There are {len(cameras)} cameras: {names}. Set camera.serial to choose one.")
        return cameras[0]
    for camera in cameras:
        if camera.serial.casefold() == serial.strip().casefold():
            return camera
    raise DeviceError(f"No camera has the serial number {serial!r}. {suggest(serial, [c.serial for c in cameras])}")
