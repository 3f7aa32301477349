"""Moves 64-byte reports to and from the board, through pyusb or hidapi."""

import errno
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

from scanner.devices.dlpc900.commands import REPORT_BYTES
from scanner.devices.dlpc900.settings import TransportName
from scanner.errors import ProjectorError, ScannerError
from scanner.files.atomic import check_file_name

VENDOR_ID, PRODUCT_ID = 0x0451, 0xC900
UDEV_RULE = 'SUBSYSTEM=="usb", ATTR{idVendor}=="0451", ATTR{idProduct}=="c900", MODE="0660", TAG+="uaccess"'
_INTERFACE, _ENDPOINT_OUT, _ENDPOINT_IN = 0, 0x01, 0x81
_WRITE_TIMEOUT_MS = 2000


class Transport(Protocol):
    def open(self) -> None: ...

    def write(self, report: bytes) -> None: ...

    def read(self, timeout_s: float) -> bytes | None:
        """One report, or None if none came in time."""

    def close(self) -> None:
        """Does not raise."""


def _cannot_open(error: Exception) -> ProjectorError:
    if getattr(error, "errno", None) == errno.EACCES and sys.platform == "linux":
        return ProjectorError(
            "You have no permission to open the DLPC900. Put this line in "
            f"/etc/udev/rules.d/60-dlpc900.rules and plug the board in again: {UDEV_RULE}"
        )
    return ProjectorError(
        f"Cannot open the DLPC900: {error}. Close TI's GUI and any other program that uses the board, "
        "or choose the other transport (pyusb or hidapi)."
    )


def _lost(cause: object) -> ProjectorError:
    return ProjectorError(
        f"The USB link to the DLPC900 failed: {cause}. Check the cable and the board's power, "
        "and reset the board if they are sound."
    )


def _milliseconds(timeout_s: float) -> int:
    return max(1, round(1000 * timeout_s))  # to both libraries 0 means for ever


class PyusbTransport:
    def __init__(self, device: Any) -> None:
        self._device = device
        self._detached = False

    def open(self) -> None:
        import usb.util

        try:
            with suppress(NotImplementedError):  # not every system has kernel drivers to detach
                if self._device.is_kernel_driver_active(_INTERFACE):
                    self._device.detach_kernel_driver(_INTERFACE)
                    self._detached = True
            self._configure()
            usb.util.claim_interface(self._device, _INTERFACE)
        except (OSError, NotImplementedError) as error:
            self.close()
            raise _cannot_open(error) from error

    def _configure(self) -> None:
        # Setting the configuration anew fails while the kernel holds the board's other HID interface.
        try:
            self._device.get_active_configuration()
        except OSError:
            self._device.set_configuration()

    def write(self, report: bytes) -> None:
        try:
            written = self._device.write(_ENDPOINT_OUT, report, _WRITE_TIMEOUT_MS)
        except OSError as error:
            raise _lost(error.strerror or error) from error
        if written != len(report):
            raise _lost(f"it took {written} of {len(report)} bytes")

    def read(self, timeout_s: float) -> bytes | None:
        import usb.core

        try:
            return bytes(self._device.read(_ENDPOINT_IN, REPORT_BYTES, _milliseconds(timeout_s))) or None
        except usb.core.USBTimeoutError:
            return None
        except OSError as error:
            raise _lost(error.strerror or error) from error

    def close(self) -> None:
        import usb.util

        with suppress(OSError, NotImplementedError):
            usb.util.release_interface(self._device, _INTERFACE)
            if self._detached:
                self._device.attach_kernel_driver(_INTERFACE)
        with suppress(OSError):
            usb.util.dispose_resources(self._device)


class HidapiTransport:
    def __init__(self, device: Any, path: bytes) -> None:
        self._device = device
        self._path = path

    def open(self) -> None:
        try:
            self._device.open_path(self._path)
        except OSError as error:
            raise _cannot_open(error) from error

    def write(self, report: bytes) -> None:
        try:
            written = self._device.write(b"\0" + report)  # hidapi wants a report number first
        except (OSError, ValueError) as error:
            raise _lost(error) from error
        if written < len(report):
            raise _lost("a report could not be written")

    def read(self, timeout_s: float) -> bytes | None:
        try:
            return bytes(self._device.read(REPORT_BYTES, _milliseconds(timeout_s))) or None
        except (OSError, ValueError) as error:
            raise _lost(error) from error

    def close(self) -> None:
        with suppress(OSError, ValueError):
            self._device.close()


class TracedTransport:
    """Writes a line for each report as it passes, so that the trace of a failed run is complete too."""

    def __init__(self, inner: Transport, path: Path) -> None:
        self._inner = inner
        self._path = path
        self.failure: ScannerError | None = None

    def open(self) -> None:
        check_file_name(self._path)
        self._inner.open()
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self._path.open("w", encoding="ascii", newline="\n", buffering=1)
        except OSError as error:
            self._inner.close()
            raise self._cannot_write(error) from error

    def write(self, report: bytes) -> None:
        self._inner.write(report)
        self._note(">", report)

    def read(self, timeout_s: float) -> bytes | None:
        report = self._inner.read(timeout_s)
        if report:
            self._note("<", report.ljust(REPORT_BYTES, b"\0"))
        return report

    def close(self) -> None:
        self._inner.close()
        with suppress(OSError):
            self._file.close()

    def _note(self, direction: str, report: bytes) -> None:
        # A full disk must not keep the commands that turn the light off from the board.
        try:
            self._file.write(f"{direction} {report.hex()}\n")
        except OSError as error:
            self.failure = self._cannot_write(error)

    def _cannot_write(self, error: OSError) -> ScannerError:
        return ScannerError(f"Cannot write the USB trace {self._path}: {error.strerror or error}. Choose another file.")


def attached(name: TransportName = "auto", backend: Any = None) -> list[Transport]:
    """A transport for each board, not yet open. `backend` is a pyusb backend to use in place of libusb."""
    system_owns_hid = sys.platform in ("win32", "darwin")
    try:
        if backend is None and (name == "hidapi" or (name == "auto" and system_owns_hid)):
            return _through_hidapi()
        return _through_pyusb(backend)
    except (ImportError, OSError) as error:
        raise ProjectorError(
            f"Cannot search USB: {error}. Reinstall fringescan, or choose the other transport."
        ) from error


def _through_hidapi() -> list[Transport]:
    import hid

    # The board may show several HID interfaces. Where it shows one, some systems number it -1.
    found = [entry for entry in hid.enumerate(VENDOR_ID, PRODUCT_ID) if entry["interface_number"] in (0, -1)]
    return [HidapiTransport(hid.device(), path) for path in sorted(entry["path"] for entry in found)]


def _through_pyusb(backend: Any) -> list[Transport]:
    import usb.core

    if backend is None:
        import libusb_package

        backend = libusb_package.get_libusb1_backend()
    try:
        devices = list(usb.core.find(find_all=True, idVendor=VENDOR_ID, idProduct=PRODUCT_ID, backend=backend))
    except usb.core.NoBackendError as error:
        raise OSError("libusb did not start") from error
    devices.sort(key=lambda device: (device.bus or 0, device.port_numbers or ()))
    return [PyusbTransport(device) for device in devices]


def choose(boards: list[Transport], index: int | None) -> Transport:
    if not boards:
        raise ProjectorError(
            "No DLPC900 is attached (USB 0451:c900). Check the board's power and its cable; "
            "`fringescan devices` lists what is found."
        )
    if (index is None and len(boards) > 1) or (index or 0) >= len(boards):
        raise ProjectorError(
            f"DLPC900 boards attached: {len(boards)}. Set `board` to a number from 0 to {len(boards) - 1}."
        )
    return boards[index or 0]
