"""A GenICam camera. No object of harvesters leaves this package, and every wait has an end."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from scanner.devices.genicam.features import Features
from scanner.devices.genicam.library import GENICAM_ERRORS, Callback, first_line, format_names
from scanner.devices.genicam.pixels import PixelFormat
from scanner.devices.genicam.producers import FoundCamera, Producer
from scanner.devices.genicam.settings import Settings, configure, readout_us, set_trigger
from scanner.devices.protocols import CameraInfo, Frame, Trigger
from scanner.errors import DeviceError

_POLL_S = 0.0005  # harvesters holds the GIL while it waits, and takes a timeout of 0 as for ever
_NO_EXPOSURE_CONTROL_US = (1.0, 10e6)
_INCOMPLETE = Frame(np.zeros((0, 0), np.uint8), complete=False)


def _asked(buffer: Any, field: str) -> int | None:
    """What a producer knows of a buffer. Most fields are optional."""
    try:
        return int(getattr(buffer, field))
    except GENICAM_ERRORS:
        return None


class GenicamCamera:
    def __init__(self, found: FoundCamera, settings: Settings) -> None:
        self._name, self._settings = found.name, settings
        self._incomplete_count = 0
        self._counts_frames = False
        self._acquirer: Any = None
        self._producer = Producer(found.producer)
        try:
            self._open(found)
        except BaseException:
            self.close()
            raise

    def _open(self, found: FoundCamera) -> None:
        listed = [camera for camera in self._producer.cameras if camera.serial == found.serial]
        if not listed:
            raise DeviceError(f"{self._name} has gone. Check its cable, then connect again.")
        self._acquirer = self._producer.acquirer(listed[0])
        # Without this, an incomplete frame would look just like a timeout.
        on_incomplete = Callback()
        on_incomplete.emit = self._count_incomplete
        self._acquirer.add_callback(self._acquirer.Events.INCOMPLETE_BUFFER, on_incomplete)
        with self._talking() as features:
            self._format = configure(features, self._settings, self._name)
            width, height = int(features.get("Width")), int(features.get("Height"))
            between_us = readout_us(features, width * height * self._format.stored_bits / 8)
            exposures_us = features.range("ExposureTime") or _NO_EXPOSURE_CONTROL_US
            self.info = CameraInfo(
                self._name,
                width,
                height,
                self._format.bits,
                *exposures_us,
                between_us,
                triggers=_triggers(features),
                sets_exposure=features.writable("ExposureTime"),
            )

    def _count_incomplete(self, context: object = None) -> None:
        self._incomplete_count += 1

    @contextmanager
    def _talking(self) -> Iterator[Features]:
        if self._acquirer is None:
            raise DeviceError(f"{self._name} is closed. Connect again.")
        try:
            yield Features(self._acquirer.remote_device.node_map, self._name)
        except GENICAM_ERRORS as error:
            raise DeviceError(
                f"{self._name} failed: {first_line(error)}. Check its cable and power, then connect again."
            ) from None  # the traceback would keep nodes alive

    @property
    def exposure_us(self) -> float | None:
        with self._talking() as features:
            exposure_us: float | None = features.get("ExposureTime")
        return exposure_us

    def set_exposure_us(self, exposure_us: float) -> float:
        with self._talking() as features:
            if not self.info.sets_exposure:
                return exposure_us
            features.set_at_least("ExposureTime", exposure_us)
            return float(features.get("ExposureTime"))

    def arm(self, trigger: Trigger, buffer_count: int) -> None:
        self.disarm()
        with self._talking() as features:
            set_trigger(features, trigger, self._settings, self._name)
            self._acquirer.num_buffers = max(buffer_count, self._acquirer.min_num_buffers)
            self._incomplete_count = 0
            self._acquirer.start()

    def trigger(self) -> None:
        with self._talking() as features:
            features.execute("TriggerSoftware")

    def fetch(self, timeout_s: float) -> Frame | None:
        until_s = time.monotonic() + timeout_s
        with self._talking():
            while self._acquirer.is_acquiring():
                last_try = time.monotonic() >= until_s
                # Twice, since a short timeout can run out before harvesters has looked at the queue.
                for _ in range(2):
                    if frame := self._poll():
                        return frame
                if last_try:
                    break
                time.sleep(_POLL_S)
        return None

    def _poll(self) -> Frame | None:
        fetched = self._acquirer.try_fetch(timeout=_POLL_S, is_raw=True)
        buffers = [b for b in (fetched if isinstance(fetched, list) else [fetched]) if b is not None]
        try:
            if self._incomplete_count:
                self._incomplete_count = 0
                return _INCOMPLETE
            return self._copied(buffers[0]) if buffers else None
        finally:
            for buffer in buffers:
                buffer.parent.queue_buffer(buffer)

    def _copied(self, buffer: Any) -> Frame:
        sent = format_names.get(_asked(buffer, "pixel_format"))
        if sent and PixelFormat.named(sent) != self._format:
            raise DeviceError(
                f"{self._name} sends {sent} frames, whatever it is asked. Set camera.pixel_format to that."
            )
        width, height = self.info.width, self.info.height
        data = np.frombuffer(buffer.raw_buffer, np.uint8)
        data = data[_asked(buffer, "image_offset") or 0 : _asked(buffer, "size_filled") or len(data)]
        image = self._format.image(data, width, height, _asked(buffer, "padding_x") or 0)
        if image is None or (_asked(buffer, "width") or width) != width:
            return _INCOMPLETE
        # A producer that keeps no count or no time gives 0 for every frame.
        frame_id = _asked(buffer, "frame_id")
        self._counts_frames |= bool(frame_id)
        timestamp = _asked(buffer, "timestamp_ns") or _asked(buffer, "timestamp")
        return Frame(image, frame_id if self._counts_frames else None, timestamp or None)

    def disarm(self) -> None:
        if self._acquirer is not None:
            with self._talking():
                self._acquirer.stop()

    def close(self) -> None:
        with suppress(DeviceError):
            self.disarm()
        with suppress(DeviceError), self._talking() as features:
            features.prefer("TriggerMode", "Off")  # or the maker's viewer shows nothing afterwards
        self._acquirer = None
        self._producer.close()


def _triggers(features: Features) -> tuple[Trigger, ...]:
    sources = features.choices("TriggerSource")
    offered = {
        Trigger.HARDWARE: any(source != "Software" for source in sources),
        Trigger.SOFTWARE: "Software" in sources,
        Trigger.FREE_RUN: True,
    }
    return tuple(trigger for trigger, there in offered.items() if there)
