"""What a set-up file may say about a DLPC900 board."""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

Mode: TypeAlias = Literal["on-the-fly", "pre-stored", "video-pattern", "video"]
TransportName: TypeAlias = Literal["auto", "pyusb", "hidapi"]
Colour: TypeAlias = Literal["none", "red", "green", "yellow", "blue", "magenta", "cyan", "white"]
_Pwm: TypeAlias = Annotated[int, Field(ge=0, le=255)]


class Dlpc900Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    mode: Mode = "on-the-fly"
    transport: TransportName = "auto"
    board: int | None = Field(default=None, ge=0)  # which one, from 0, if several are attached
    bit_depth: int = Field(default=8, ge=1, le=8)  # of fringes; two-level patterns always go as 1 bit
    leds: Colour = "white"
    led_pwm: tuple[_Pwm, _Pwm, _Pwm] | None = None  # left alone unless given: too much destroys LEDs
    trigger_out: Literal[1, 2] = 1  # the output that the camera is wired to
    trigger_inverted: bool = False
    trigger_delay_us: int = Field(default=0, ge=-20, le=19_980)
    trigger_in: Literal["none", "first", "each"] = "none"  # which patterns wait for TRIG_IN_1 to rise
    flip_x: bool = False
    flip_y: bool = False
    manifest: Path | None = None  # of the images in flash
    video_link: Literal["hdmi", "displayport"] = "hdmi"

    @field_validator("mode", "transport", "leds", "trigger_in", "video_link", mode="before")
    @classmethod
    def _in_any_spelling(cls, given: Any) -> Any:
        return given.strip().lower().replace("_", "-").replace(" ", "-") if isinstance(given, str) else given

    @model_validator(mode="after")
    def _fit_the_mode(self) -> "Dlpc900Settings":
        if self.mode == "pre-stored" and self.manifest is None:
            raise ValueError("pre-stored mode needs the manifest that `fringescan project --export` wrote")
        if self.uses_video and self.trigger_in != "none":
            raise ValueError("the video modes follow the video frames and take no trigger_in; remove it")
        return self

    @property
    def uses_video(self) -> bool:
        return self.mode in ("video", "video-pattern")
