"""A producer and its camera, through harvesters. This runs in the producer's process, and only plain values leave."""

import ctypes
import logging
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

import numpy as np

from scanner.devices.genicam.features import Features
from scanner.devices.genicam.library import GENICAM_ERRORS, Callback, Harvester, first_line, format_names
from scanner.devices.genicam.messages import Delivery, FoundCamera, Opened, Settings
from scanner.devices.genicam.pixels import PixelFormat
from scanner.devices.genicam.settings import configure, declared_top_level, readout_us
from scanner.devices.genicam.shared_frame import SharedFrame
from scanner.devices.genicam.triggers import offered_triggers, set_trigger
from scanner.devices.protocols import CameraInfo, Trigger
from scanner.errors import DeviceError, InputError

_POLL_S = 0.0005  # harvesters takes a timeout of 0 as for ever
_NO_EXPOSURE_CONTROL_US = (1.0, 10e6)
_INCOMPLETE = Delivery(byte_count=0)

_log = logging.getLogger(__name__)


def _asked(buffer: Any, field: str) -> int | None:
    """What a producer knows of a buffer. Most fields are optional."""
    try:
        return int(getattr(buffer, field))
    except GENICAM_ERRORS:
        return None


def _text(device: Any, field: str) -> str:
    try:
        return str(getattr(device, field)).strip()
    except GENICAM_ERRORS:
        return ""


def _not_a_producer(path: Path, reason: str) -> InputError:
    return InputError(
        f"{path} cannot be loaded as a GenTL producer: {reason}. "
        "Use the 64-bit .cti file, in the folder where its maker installed it."
    )


def _probe(path: Path) -> str | None:
    """Why ctypes cannot load it. genicam has the last word on that, but crashes on a library of another kind."""
    try:
        # With any other mode, Windows would not look along PATH, where makers put a producer's own libraries.
        library = ctypes.CDLL(str(path), winmode=0)
    except OSError as error:
        return first_line(error)
    if not hasattr(library, "GCInitLib"):
        raise _not_a_producer(path, "it has no GenTL functions")
    return None


class Device:
    def __init__(self, frame: SharedFrame) -> None:
        self._frame = frame
        self._harvester = Harvester(logger=_log)
        self._acquirer: Any = None
        self._configured = False
        self._incomplete_count = 0

    def cameras(self, path: Path) -> list[FoundCamera]:
        """Load the producer, and list what it sees."""
        unloadable = _probe(path)
        complaints = BufferingHandler(capacity=1000)  # harvesters only logs why a producer shows no cameras
        complaints.setLevel(logging.WARNING)
        _log.addHandler(complaints)
        try:
            self._harvester.add_file(str(path))
            self._harvester.update()
        finally:
            _log.removeHandler(complaints)
        devices = self._harvester.device_info_list
        if complaints.buffer and not devices:
            if unloadable:
                raise _not_a_producer(path, unloadable)
            raise DeviceError(
                f"{path} failed while looking for cameras: {first_line(complaints.buffer[0].msg)}. "
                "Check that the maker's own viewer sees the camera."
            )
        return [
            FoundCamera(
                path,
                index,
                _text(device, "vendor"),
                _text(device, "model"),
                _text(device, "serial_number") or _text(device, "id_"),
            )
            for index, device in enumerate(devices)
        ]

    def connect(self, camera: FoundCamera) -> None:
        """Take hold of one of `cameras`, and change nothing on it."""
        self._name = camera.name
        try:
            self._acquirer = self._harvester.create(camera.index)
        except GENICAM_ERRORS as error:
            raise DeviceError(
                f"{camera.name} cannot be opened: {first_line(error)}. "
                "Close any other program that uses it, and use its own maker's producer."
            ) from error
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # harvesters has taken it, to destroy the camera
        self._features = Features(self._acquirer.remote_device.node_map, camera.name)
        # Without this, an incomplete frame would look just like a timeout.
        on_incomplete = Callback()
        on_incomplete.emit = self._count_incomplete
        self._acquirer.add_callback(self._acquirer.Events.INCOMPLETE_BUFFER, on_incomplete)

    def configure(self, settings: Settings) -> Opened:
        self._settings, self._configured = settings, True
        with self._talking() as features:
            self._format, warnings = configure(features, settings)
            self._pixel_code = features.code("PixelFormat")
            self._width, height = int(features.require("Width")), int(features.require("Height"))
            self._readout_us = readout_us(features, self._width * height * self._format.stored_bits / 8)
            sources = offered_triggers(features, settings)
            info = CameraInfo(
                self._name,
                self._width,
                height,
                self._format.bits,
                *(features.range("ExposureTime") or _NO_EXPOSURE_CONTROL_US),
                self._readout_us,
                triggers=tuple(sources),
                sets_exposure=features.writable("ExposureTime"),
                clips_at=declared_top_level(features, self._format),
                warnings=tuple(warnings),
                trigger_line=sources.get(Trigger.HARDWARE),
            )
        return Opened(info, self._format)

    def _count_incomplete(self, context: object = None) -> None:
        self._incomplete_count += 1

    @contextmanager
    def _talking(self) -> Iterator[Features]:
        try:
            yield self._features
        except GENICAM_ERRORS as error:
            raise DeviceError(
                f"{self._name} failed: {first_line(error)}. Check its cable and power, then connect again."
            ) from error

    def exposure_us(self) -> float | None:
        with self._talking() as features:
            exposure_us: float | None = features.get("ExposureTime")
        return exposure_us

    def set_exposure_us(self, exposure_us: float) -> float:
        with self._talking() as features:
            features.set_at_least("ExposureTime", exposure_us)
            return float(features.require("ExposureTime"))

    def arm(self, trigger: Trigger, buffer_count: int) -> None:
        self.disarm()
        dark_us = self._settings.dark_us
        with self._talking() as features:
            set_trigger(features, trigger, self._settings, overlap=dark_us is not None and dark_us < self._readout_us)
            self._acquirer.num_buffers = max(buffer_count, self._acquirer.min_num_buffers)
            self._incomplete_count = 0
            self._acquirer.start()

    def trigger(self) -> None:
        with self._talking() as features:
            features.execute("TriggerSoftware")

    def fetch(self, timeout_s: float) -> Delivery | None:
        until_s = time.monotonic() + timeout_s
        with self._talking():
            while self._acquirer.is_acquiring():
                last_try = time.monotonic() >= until_s
                # Twice, since a short timeout can run out before harvesters has looked at the queue.
                for _ in range(2):
                    if delivery := self._poll():
                        return delivery
                if last_try:
                    break
        return None

    def _poll(self) -> Delivery | None:
        fetched = self._acquirer.try_fetch(timeout=_POLL_S, is_raw=True)
        buffers = [b for b in (fetched if isinstance(fetched, list) else [fetched]) if b is not None]
        try:
            if self._incomplete_count:
                self._incomplete_count = 0
                return _INCOMPLETE
            return self._shared(buffers[0]) if buffers else None
        finally:
            for buffer in buffers:
                buffer.parent.queue_buffer(buffer)

    def _shared(self, buffer: Any) -> Delivery:
        # Some descriptions give a format another's standard code. Their frames carry that code too.
        code = _asked(buffer, "pixel_format")
        sent = None if code == self._pixel_code else format_names.get(code)
        if sent and PixelFormat.named(sent) != self._format:
            raise DeviceError(
                f"{self._name} sends {sent} frames, whatever it is asked. Set camera.pixel_format to that."
            )
        data = np.frombuffer(buffer.raw_buffer, np.uint8)
        data = data[_asked(buffer, "image_offset") or 0 : _asked(buffer, "size_filled") or len(data)]
        if not len(data) or (_asked(buffer, "width") or self._width) != self._width:
            return _INCOMPLETE
        self._frame.first(len(data))[:] = data
        timestamp = _asked(buffer, "timestamp_ns") or _asked(buffer, "timestamp")
        return Delivery(len(data), _asked(buffer, "padding_x") or 0, _asked(buffer, "frame_id"), timestamp)

    def disarm(self) -> None:
        with self._talking():
            self._acquirer.stop()

    def description(self) -> bytes:
        """The camera's XML as it serves it, which may be a zip archive."""
        from urllib.request import url2pathname

        with self._talking():
            port = self._acquirer.remote_device.port
            scheme, _, place = port.url_info_list[0].url.partition("?")[0].partition(":")
            if scheme.lower() == "file":
                return Path(url2pathname(urlparse(f"file:{place}").path)).read_bytes()
            _, address, size = place.split(";")
            return bytes(port.read(int(address, 16), int(size, 16))[1])

    def values(self) -> dict[str, str]:
        with self._talking() as features:
            return features.values()

    def close(self) -> None:
        if self._acquirer is not None:
            with suppress(DeviceError):
                self.disarm()
            if self._configured:
                with suppress(DeviceError, InputError), self._talking() as features:
                    set_trigger(features, Trigger.FREE_RUN, self._settings)  # or the maker's viewer shows nothing
            with suppress(*GENICAM_ERRORS):
                self._acquirer.destroy()
            self._acquirer = None
        # An unplugged camera cannot always be destroyed, and a second try would stop the producer's release.
        self._harvester.image_acquirers.clear()
        with suppress(*GENICAM_ERRORS):
            self._harvester.reset()
