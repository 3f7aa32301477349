"""Which triggers a camera has, and how each is set. Both answers come from `_source`, so they agree."""

import re

from scanner.devices.genicam.features import Features
from scanner.devices.genicam.messages import Settings
from scanner.devices.protocols import Trigger
from scanner.errors import InputError, suggest

# Early cameras call the start of each frame AcquisitionStart, and some have only bursts.
_FRAME_SELECTORS = ("FrameStart", "ExposureStart", "AcquisitionStart", "FrameBurstStart")
# Patterns of sources' names, the likeliest first. The last wires are those of a frame grabber.
_SOURCES = {
    Trigger.SOFTWARE: ("Software", "(Soft(ware)?|SW)_?(Trig(ger)?)?"),
    Trigger.HARDWARE: (
        r"Line_?\d+",
        r"(Ext(ernal)?|Hardware|HW)_?(Trig(ger)?)?\d*|IO_?Connector",
        r"(Line|Sync|Trigger|Trig|Opto|TTL|GPIO|GPI|Digital)?_?(In|Input)_?\d*|(Opto|TTL|GPIO|GPI)_?\d*",
        r"LinkTrigger\d*|CXP_?(in|Trigger)?\d*|CC\d|Trigger",
    ),
}
_TRIGGERED_EXPOSURE = "TimedTriggerControl"  # the ExposureMode of a camera that has no TriggerMode


def select_frame_trigger(features: Features) -> None:
    """Call before any trigger feature is read or written: even the list of sources depends on the selector."""
    any(features.offer("TriggerSelector", selector) for selector in _FRAME_SELECTORS)


def offered_triggers(features: Features, settings: Settings) -> dict[Trigger, str | None]:
    """Each with its source, the best first. Refuses a camera that lacks the one that the settings ask for."""
    select_frame_trigger(features)
    offered = {}
    for trigger in (Trigger.HARDWARE, Trigger.SOFTWARE):
        try:
            offered[trigger] = _source(features, trigger, settings)
        except InputError:
            if trigger is (settings.trigger or (Trigger.HARDWARE if settings.trigger_line else None)):
                raise
    return {**offered, Trigger.FREE_RUN: None}


def set_trigger(features: Features, trigger: Trigger, settings: Settings, overlap: bool = False) -> None:
    """With `overlap`, an exposure may start during the last one's readout, at the price of more jitter."""
    select_frame_trigger(features)
    _switch(features, on=False)
    if trigger is Trigger.FREE_RUN:
        return
    source = _source(features, trigger, settings)
    if trigger is Trigger.HARDWARE and _select_line(features, source):
        if features.get("LineMode") != "Input" and _can_turn_input(features):
            features.set("LineMode", "Input")
        features.prefer("LineInverter", False)
    # Most cameras take these with the trigger off, and some only with it on.
    if not features.writable("TriggerSource"):
        _switch(features, on=True)
    features.set("TriggerSource", source)
    _shape(features, trigger, settings, overlap)
    _switch(features, on=True)
    _shape(features, trigger, settings, overlap)
    if trigger is Trigger.HARDWARE and not settings.rising_edge and features.get("TriggerActivation") != "FallingEdge":
        features.set("TriggerActivation", "FallingEdge")  # to say why not


def _shape(features: Features, trigger: Trigger, settings: Settings, overlap: bool) -> None:
    delays = features.range("TriggerDelay")
    wanted = {
        "TriggerOverlap": "ReadOut" if overlap else "Off",
        "TriggerDelay": max(0, delays[0]) if delays else 0,
        "TriggerDivider": 1,
        "TriggerMultiplier": 1,
    }
    if trigger is Trigger.HARDWARE:
        wanted["TriggerActivation"] = "RisingEdge" if settings.rising_edge else "FallingEdge"
    if features.get("TriggerSelector") == "FrameBurstStart":
        wanted["AcquisitionBurstFrameCount"] = 1
    for name, value in wanted.items():
        if features.get(name) != value:
            features.prefer(name, value)


def _has_switch(features: Features) -> bool:
    entries = [entry.lower() for entry in features.choices("TriggerMode", later=True)]
    return features.writable("TriggerMode") and ("on" in entries or isinstance(features.get("TriggerMode"), bool))


def _switch(features: Features, on: bool) -> None:
    if _has_switch(features):
        (features.set if on else features.offer)("TriggerMode", "On" if on else "Off")
    elif _TRIGGERED_EXPOSURE in features.choices("ExposureMode"):
        features.set("ExposureMode", _TRIGGERED_EXPOSURE if on else "Timed")


def _source(features: Features, trigger: Trigger, settings: Settings) -> str:
    def lacking(what: str, advice: str = "") -> InputError:
        return InputError(
            f"{features.camera_name} has no {trigger} trigger: {what}. {advice or 'Choose another trigger.mode.'}"
        )

    now, later = features.choices("TriggerSource"), features.choices("TriggerSource", later=True)
    if not later:
        raise lacking("it lacks TriggerSource", 'Set trigger.mode to "free-run".')
    if not (_has_switch(features) or _TRIGGERED_EXPOSURE in features.choices("ExposureMode")):
        raise lacking("its TriggerMode cannot be set to On", 'Set trigger.mode to "free-run".')
    # A line that is now an output may be missing from the sources until it is made an input.
    lines = features.choices("LineSelector")
    sources = [s for s in later if s in now or not now or (s in lines and _can_be_input(features, s))]
    if trigger is Trigger.HARDWARE and (line := settings.trigger_line):
        for source in sources:
            if source.lower() == line.strip().lower():
                return source
        raise InputError(f"{features.camera_name} cannot set TriggerSource to {line}. {suggest(line, sources)}")
    for pattern in _SOURCES[trigger]:
        if named := [source for source in sources if re.fullmatch(pattern, source, re.IGNORECASE)]:
            if trigger is Trigger.SOFTWARE and not features.has_command("TriggerSoftware"):
                raise lacking("it lacks TriggerSoftware")
            return next((source for source in named if _can_be_input(features, source)), named[0])
    advice = "If one of them is the wire, name it in trigger.line." if trigger is Trigger.HARDWARE else ""
    raise lacking(f"its TriggerSource offers only {', '.join(sources)}", advice)


def _select_line(features: Features, source: str) -> bool:
    return source in features.choices("LineSelector") and features.offer("LineSelector", source)


def _can_be_input(features: Features, source: str) -> bool:
    return not _select_line(features, source) or features.get("LineMode") != "Output" or _can_turn_input(features)


def _can_turn_input(features: Features) -> bool:
    return features.writable("LineMode") and "Input" in features.choices("LineMode")
