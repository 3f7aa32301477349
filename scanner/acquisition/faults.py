"""The proof that a pass gave exactly one whole frame a pattern."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from statistics import median

from scanner.devices.protocols import Frame
from scanner.errors import DeviceError
from scanner.geometry.rig import camera_title

_ADVICE = {
    "no": "Check the trigger wire, and the trigger's mode, line and edge in the set-up file.",
    "dropped": "Lengthen camera.readout_ms in the set-up file, and give the camera a port of its own.",
    "extra": "Look for noise on the trigger wire, and shield or shorten it.",
    "stale": "Check that nothing else triggers the camera, and lengthen projector.latency_ms for video.",
    "incomplete": "Check the camera's cable; raise the USB memory limit or the network's packet size.",
    "mistimed": "Look for noise on the trigger wire. If the camera's clock is at fault, "
    "set trigger.check_timestamps = false.",
}
_SCENE_ADVICE = {
    "movement": "Fix the part and the scanner, and wait until both are still.",
    "change of light": "Shade the part, let the projector warm up, and set exposure.mains_hz if lamps flicker.",
}
_TIMING_TOLERANCE = 0.25  # of the interval between triggers
_STEP_TOLERANCE = 0.01  # video frames are far steadier, and a trigger this far off loses as much of the light


class FrameFault(DeviceError):
    """A pass that may have slipped. It is played again, or else fails; it never becomes a capture."""

    def __init__(self, kind: str, detail: str, camera: str | None = None) -> None:
        """`camera` is given where there are several."""
        self.kind, self.detail, self.camera = kind, detail, camera
        where = "" if camera is None else f" in {camera_title(camera)}"
        self.summary = kind + where
        what = kind if kind in _SCENE_ADVICE else f"{kind} frame"
        advice = (_ADVICE | _SCENE_ADVICE)[kind]
        if camera:
            advice = advice.replace("camera.readout_ms", f"cameras.{camera}.readout_ms")
        super().__init__(f"{what.capitalize()}{where}: {detail}. {advice}")


@contextmanager
def naming(camera: str | None) -> Iterator[None]:
    """A fault inside is that camera's. None stands for the only one."""
    try:
        yield
    except FrameFault as fault:
        raise FrameFault(fault.kind, fault.detail, camera) from None


def check_next(frame: Frame, previous: Frame | None, place: str) -> None:
    """Raise unless `frame` is whole and is the very next that the camera exposed after `previous`."""
    if not frame.complete:
        raise FrameFault("incomplete", f"{place} arrived in part")
    if previous is None:
        return
    if frame.frame_id is not None and previous.frame_id is not None:
        step = frame.frame_id - previous.frame_id
        # GigE Vision counts 1 to 65535 and starts again; other cameras wrap to 0.
        wrapped = previous.frame_id in (2**16 - 1, 2**32 - 1) and frame.frame_id in (0, 1)
        if step != 1 and not wrapped:
            kind = "dropped" if step > 1 else "extra" if step == 0 else "stale"
            raise FrameFault(kind, f"the id of {place} is {frame.frame_id}, after {previous.frame_id}")


def in_step(frames: list[Frame]) -> bool:
    """Whether the last three came at equal intervals, as they do unless a trigger was stray. True without times."""
    times = [frame.timestamp_ns for frame in frames[-3:] if frame.timestamp_ns is not None]
    if len(times) < 3:
        return True
    earlier, later = (b - a for a, b in pairwise(times))
    return abs(later - earlier) < _STEP_TOLERANCE * earlier


def check_timestamps(frames: list[Frame], evenly: bool) -> None:
    """Raise unless time moves on from frame to frame, and does so `evenly` if a clock drove the triggers.

    A missed trigger and a stray one in the same pass leave the count and the ids right. Only ratios are
    used, since cameras disagree on the length of a tick.
    """
    times = [frame.timestamp_ns for frame in frames if frame.timestamp_ns is not None]
    if len(times) < max(2, len(frames)):
        return
    intervals = [later - earlier for earlier, later in pairwise(times)]
    usual = median(intervals)
    for number, interval in enumerate(intervals, start=2):
        if interval <= 0:
            raise FrameFault("stale", f"frame {number} is no newer than the one before it")
    for number, interval in enumerate(intervals if evenly else (), start=2):
        if abs(interval - usual) > _TIMING_TOLERANCE * usual:
            raise FrameFault("mistimed", f"frame {number} came after {interval / usual:.2g} trigger periods")
