"""Sets a GenICam camera up to measure light: linear, and with nothing automatic."""

from dataclasses import dataclass

from scanner.devices.genicam.features import Features
from scanner.devices.genicam.pixels import PixelFormat
from scanner.devices.protocols import Trigger
from scanner.errors import InputError

_MEASURING = {
    "AcquisitionMode": "Continuous",
    "ExposureMode": "Timed",
    "ExposureAuto": "Off",
    "GainAuto": "Off",
    "BalanceWhiteAuto": "Off",
    "BlackLevelAuto": "Off",
    "Gamma": 1.0,
    "GammaEnable": False,
    "LUTEnable": False,
    "SharpnessEnable": False,
    "ChunkModeActive": False,
    "AcquisitionFrameRateEnable": False,
}
_WIDEST_SENSOR_PX = 65535  # a larger limit is only that of the register
_SLOWEST_LINK_BYTES_PER_S = 100e6  # gigabit Ethernet


@dataclass(frozen=True, kw_only=True)
class Settings:
    region: tuple[int, int, int, int] | None = None
    keep_region: bool = False  # leave it as it is; otherwise no `region` means the whole sensor
    pixel_format: str | None = None
    gain_db: float = 0.0
    trigger_line: str | None = None
    rising_edge: bool = True


def configure(features: Features, settings: Settings, camera_name: str) -> PixelFormat:
    # A trigger left on by another program, such as one for a burst, would hold back every frame.
    for selector in features.choices("TriggerSelector") or ("",):
        features.prefer("TriggerSelector", selector)
        features.prefer("TriggerMode", "Off")
    for name, value in _MEASURING.items():
        features.prefer(name, value)
    pixel_format = _set_pixel_format(features, settings.pixel_format, camera_name)
    if not settings.keep_region:
        _set_region(features, settings.region)
    if settings.gain_db:
        features.set("Gain", settings.gain_db)
    else:
        for name in ("Gain", "GainRaw"):
            if limits := features.range(name):
                features.prefer(name, max(0, limits[0]))
    return pixel_format


def _set_pixel_format(features: Features, wanted: str | None, camera_name: str) -> PixelFormat:
    readable = [name for name in features.choices("PixelFormat") if PixelFormat.named(name)]
    present = features.get("PixelFormat")
    features.set("PixelFormat", wanted or (readable[0] if readable and present not in readable else present))
    chosen = str(features.get("PixelFormat"))
    if pixel_format := PixelFormat.named(chosen):
        return pixel_format
    advice = f"Set camera.pixel_format to one of: {', '.join(readable)}." if readable else "Use another camera."
    raise InputError(f"The {chosen} frames of {camera_name} cannot be read. {advice}")


def _set_region(features: Features, region: tuple[int, int, int, int] | None) -> None:
    # The largest size depends on the offset, and the largest offset on the size.
    for axis, (offset, size) in enumerate((("OffsetX", "Width"), ("OffsetY", "Height"))):
        features.prefer(offset, 0)
        if region:
            features.set(size, region[2 + axis])
            if region[axis]:
                features.set(offset, region[axis])
        elif (limits := features.range(size)) and limits[1] <= _WIDEST_SENSOR_PX:
            features.prefer(size, limits[1] - (limits[1] - limits[0]) % features.step(size))


def readout_us(features: Features, frame_bytes: float) -> float:
    """The longest of the camera's own figures for the time between exposures."""
    exposure_us = features.get("ExposureTime") if features.writable("ExposureTime") else None
    if exposure_us is not None:
        features.set_at_least("ExposureTime", 0)  # the frame rate is then bound by the readout alone
    rate_limits = features.range("AcquisitionFrameRate")
    rate_hz = features.get("ResultingFrameRate") or (rate_limits and rate_limits[1])
    if exposure_us is not None:
        features.prefer("ExposureTime", exposure_us)
    link_bytes_per_s = features.get("DeviceLinkThroughputLimit")
    figures_us = [
        features.get("SensorReadoutTime"),
        # Some cameras give a nominal top rate, far beyond any sensor's.
        rate_hz and rate_hz < 1e5 and 1e6 / rate_hz,
    ]
    if link_bytes_per_s or not any(figures_us):
        figures_us.append(1e6 * frame_bytes / (link_bytes_per_s or _SLOWEST_LINK_BYTES_PER_S))
    return float(max(filter(None, figures_us)))


def set_trigger(features: Features, trigger: Trigger, settings: Settings, camera_name: str) -> None:
    # Early cameras call the start of each frame AcquisitionStart.
    for selector in ("FrameStart", "ExposureStart", "AcquisitionStart"):
        if features.prefer("TriggerSelector", selector):
            break
    features.prefer("TriggerMode", "Off")
    if trigger is Trigger.FREE_RUN:
        return
    sources = features.choices("TriggerSource")
    lines = [source for source in sources if source.startswith("Line")]
    source = "Software" if trigger is Trigger.SOFTWARE else settings.trigger_line or next(iter(lines), None)
    if not sources or not source:
        raise InputError(f'{camera_name} has no {trigger} trigger. Set trigger.mode to "free-run".')
    features.set("TriggerSource", source)
    if trigger is Trigger.HARDWARE:
        if settings.rising_edge:
            features.prefer("TriggerActivation", "RisingEdge")
        else:
            features.set("TriggerActivation", "FallingEdge")
        features.prefer("TriggerDelay", 0)
    features.set("TriggerMode", "On")
