"""The library's messages name set-up keys, commands and options. The app names its own controls for them instead."""

import re
from dataclasses import dataclass

from scanner.acquisition.setup import Setup

TABLE_TITLES = {
    "camera": "Camera",
    "trigger": "Trigger",
    "projector": "Projector",
    "dlpc900": "DLPC900",
    "dlpc350": "DLPC350",
    "exposure": "Exposure",
    "colour": "Colour",
    "turntable": "Turntable",
}
_UNITS = {"ms": "ms", "us": "µs", "s": "s", "hz": "Hz", "db": "dB"}
_KEY_TITLES = {
    "index": "Webcam number",
    "producer": "Maker's driver (.cti)",
    "leds": "LEDs",
    "led_pwm": "LED PWM",
    "led_levels": "LED levels",
    "projections": "Project red, green and blue",
    "white": "White paper comes out as",
    "speed_deg_s": "Speed, °/s",
    "budget_s": "Longest scan, s",
}
_SETTING = re.compile(rf"(?:the set-up's )?(?<!\S)({'|'.join(TABLE_TITLES)})\.(\w+)(?![\w/\\]|\.\w)( =)?")
_SENTENCE_END = r"(?:`[^`]*`|[^.`]|\.(?=\S))*\.?"
# A pattern, what stands in its place, and the action to offer. The first to match a passage wins.
_PHRASES = (
    (r"Set camera\.serial to choose one", "Choose one under Devices > Camera", "choose_camera"),
    (r"see `fringescan devices` for camera\.index", "choose it under Devices > Camera", "choose_camera"),
    (r"Set projector\.screen( to one of these)?", "Choose one under Devices > Projector", "choose_projector"),
    (r"No GenTL producer was found on \w+", "No camera maker's driver (a GenTL producer) was found", ""),
    (r"(?<=[Nn]ame )(its|the camera maker's) \.cti file", r"\g<0> under Devices > Camera", "choose_driver"),
    (r"`fringescan devices` lists", "Scanner > Look for devices lists", "look"),
    (r"`fringescan doctor` looks further", "the Live camera tab shows what the camera sees", "tab_Live camera"),
    (r"Look with `fringescan snap[^`]*`", "Look in the Live camera tab", "tab_Live camera"),
    (r"`fringescan project --export`", "Scanner > Export patterns for flash", "export_flash"),
    (r"use `fringescan project --wake`; otherwise reset it", "switch it off and on", ""),
    (r"Keep the details with `fringescan doctor[^`]*`", "The log has the details", "show_log"),
    (r"remove `rig` from the set-up", "go on without the rig", "forget_rig"),
    (r"Give the calibration with --rig FILE" + _SENTENCE_END, "Choose its calibration file.", "choose_rig"),
    (r"Set `board` to", "Set “Board” in the expert settings to", "expert"),
    (r"set trigger_out =", "set dlpc900.trigger_out =", ""),
    (r"exposure\.times_ms( =)?", "the exposure time", ""),
    (r"(?<=line and edge )in the set-up file", "in the expert settings", "expert"),
    (r"(?<=_\w\w) in the set-up file", "", ""),
    (r" \(--[a-z-]+ [^)]*\)", "", ""),
    (r"With a poor calibration, raise the tolerance", "Or check the calibration", ""),
    (r"miss the rig's epipolar lines", "lie off where the calibration expects them", "calibrate"),
    (
        r"(?<=\.) (?=[A-Z`])(?=(?:[^.]|\.(?=\S))*?(?:`fringescan |, as in --|(?:[Gg]ive|add) --))" + _SENTENCE_END,
        "",
        "",
    ),
)


@dataclass(frozen=True)
class Reworded:
    text: str
    offers: tuple[str, ...]  # names of the window's actions
    setting: tuple[str, str] | None  # the table and key of the first expert setting that it names


def key_title(key: str) -> str:
    *words, last = key.split("_")
    plain = f"{' '.join(words)}, {_UNITS[last]}" if last in _UNITS else " ".join([*words, last])
    return _KEY_TITLES.get(key) or plain[0].upper() + plain[1:]


def reworded(text: str) -> Reworded:
    offers: list[str] = []
    settings: list[tuple[str, str]] = []
    for pattern, words, offer in _PHRASES:
        text, count = re.subn(pattern, words, text)
        if count and offer:
            offers.append(offer)

    def control(match: re.Match[str]) -> str:
        table, key, equals = match.groups()
        if key not in type(getattr(Setup(), table)).model_fields:
            return match[0]
        settings.append((table, key))
        return f"“{key_title(key)}” (Expert settings > {TABLE_TITLES[table]}){' to' if equals else ''}"

    text = _SETTING.sub(control, text)
    return Reworded(text, (*offers, *(["expert"] if settings else [])), next(iter(settings), None))
