"""Other scanners' frame orders by name, such as slmaster:1280x720:steps=4. The data is in layouts.toml."""

import math
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from scanner.errors import InputError, suggest
from scanner.files.names import named_file
from scanner.files.text import read_text
from scanner.geometry.lens import Lens
from scanner.patterns.dmd import catalogue, find_dmd
from scanner.patterns.sequence import Sequence

Size = tuple[int, int]
_MOST_OFF_CENTRE = 0.25  # of the width: a projector's lens offset is vertical, so further means another size


@dataclass(frozen=True)
class Layout:
    name: str
    about: str
    coded: list[dict[str, Any]]
    sizes: list[Size]
    also: list[str] = field(default_factory=list)
    axes: list[str] = field(default_factory=lambda: ["x", "y", "xy"])
    size_file: str | None = None
    options: dict[str, list[int]] = field(default_factory=dict)
    before: list[str] = field(default_factory=list)
    after: list[str] = field(default_factory=list)

    def sequences(self, sizes: list[Size], axes: list[str], options: Mapping[str, list[int]]) -> Iterator[Sequence]:
        for size, coded_axes, values in product(sizes, axes, product(*options.values())):
            chosen = dict(zip(options, values, strict=True))
            blocks: list[Any] = [{"kind": kind} for kind in self.before]
            for axis in coded_axes:
                blocks += self._coded_blocks(axis, size["xy".index(axis)], chosen)
            blocks += [{"kind": kind} for kind in self.after]
            yield Sequence(width=size[0], height=size[1], blocks=tuple(blocks))

    def _coded_blocks(self, axis: str, extent_px: int, options: dict[str, int]) -> Iterator[dict[str, Any]]:
        period_px = 0.0
        for template in self.coded:
            keys = {key: _value(given, axis, options) for key, given in template.items()}
            block = {"kind": keys["kind"], "axis": axis}
            if keys["kind"] == "phase":
                fringes = extent_px / keys["period"] if "period" in keys else keys["fringes"]
                period_px = extent_px / (fringes + keys.get("more_fringes", 0))
                shift_deg = (360 if keys.get("forwards") else -360) / keys["steps"]
                start_deg = keys.get("start_deg", 0)
                yield block | {
                    "period": period_px,
                    "steps": keys["steps"],
                    "start_deg": start_deg,
                    "shift_deg": shift_deg,
                }
                continue
            if "bits" in keys:
                bits = keys["bits"] if keys.get("centred") else min(keys["bits"], _bits_for(extent_px))
                cell_px = 2 ** max(0, _bits_for(extent_px) - bits)
            else:
                cell_px = period_px * keys["cell_periods"] if "cell_periods" in keys else keys["cell"]
                bits = _bits_for(extent_px / cell_px)
            offset_px = (cell_px * 2**bits - extent_px) // 2 if keys.get("centred") else 0
            yield block | {
                "bits": bits,
                "cell": cell_px,
                "offset": cell_px // 2 if keys.get("shifted") else offset_px,
                "inverse": keys.get("inverse", False),
            }


def _value(given: Any, axis: str, options: dict[str, int]) -> Any:
    if isinstance(given, list):
        given = given["xy".index(axis)]
    return options.get(given, given) if isinstance(given, str) else given


def _bits_for(cells: float) -> int:
    return max(1, math.ceil(math.log2(cells) - 1e-9))


@cache
def layouts() -> dict[str, Layout]:
    entries = tomllib.loads(files("scanner.files.captures").joinpath("layouts.toml").read_text(encoding="utf-8"))
    return {name: Layout(name, **keys) for name, keys in entries.items()}


def layout_named(typed: str) -> Layout | None:
    name = typed.partition(":")[0].strip().lower().replace("_", "-")
    return next((layout for layout in layouts().values() if name in (layout.name, *layout.also)), None)


def layouts_that_fit(frame_count: int) -> list[Layout]:
    return [
        layout
        for layout in layouts().values()
        if any(s.frame_count == frame_count for s in layout.sequences(layout.sizes, layout.axes, layout.options))
    ]


def fit_layout(
    layout: Layout, typed: str, folder: Path, frame_counts: tuple[int, ...], projector: Lens | None
) -> tuple[Sequence, list[str]]:
    """The layout's sequence that has one of `frame_counts`, and what had to be assumed to find it."""
    size, axes, options = layout_settings(layout, typed)
    if size is None and projector and projector.width and projector.height:
        size = projector.width, projector.height
    size = size or _size_from_file(layout, folder)
    sizes = [size] if size else layout.sizes
    if projector:  # lens offset is vertical, so the principal point lies near the middle column
        sizes = sorted(sizes, key=lambda size: abs(projector.cx / size[0] - 0.5))
    try:
        choices = list(layout.sequences(sizes, axes, options))
    except (ValidationError, ValueError, ZeroDivisionError) as error:
        raise InputError(f"The layout {typed!r} gives patterns that cannot exist. Check its numbers.") from error
    sequence = next((s for count in frame_counts for s in choices if s.frame_count == count), None)
    if sequence is None:
        counts = " or ".join(map(str, sorted({choice.frame_count for choice in choices})))
        example = "".join(f":{option}={values[0]}" for option, values in layout.options.items())
        raise InputError(
            f"{folder} has {frame_counts[0]} images, but the layout {typed!r} has {counts}. "
            "Restore any missing "
            f"frames, or give the capture's settings, as in {layout.name}:1920x1080{example}."
        )
    periods_px = [block.period for block in sequence.blocks if block.kind == "phase"]
    if any(keys.get("whole_period") for keys in layout.coded) and periods_px[0] % 1:
        raise InputError(
            f"The layout {typed!r} would have a period of {periods_px[0]:g} pixels, "
            "which that program rounds. "
            "Describe the patterns that it showed in a capture.toml."
        )
    taken, remedy = f"{sequence.width} x {sequence.height}", f"--sequence {layout.name}:WIDTHxHEIGHT"
    assumptions = [] if size else [f"The projector was taken to be {taken}. If it is not, give {remedy}."]
    if projector and not projector.width and abs(projector.cx / sequence.width - 0.5) > _MOST_OFF_CENTRE:
        assumptions.append(
            f"The rig's projector has its centre at column {projector.cx:.0f}, which does not suit a size of "
            f"{taken}. The cloud is wrong unless the layout's size and settings are those of the rig."
        )
    return sequence, assumptions


def layout_settings(layout: Layout, typed: str) -> tuple[Size | None, list[str], dict[str, list[int]]]:
    """The size that was typed, and the axes and options that are left to choose from."""
    size, axes, options = None, layout.axes, dict(layout.options)
    for setting in re.split("[:,]", typed.lower().replace(" ", ""))[1:]:
        key, _, number = setting.partition("=")
        if setting in layout.axes:
            axes = [setting]
        elif key in options and re.fullmatch("[1-9][0-9]{0,2}", number):
            options[key] = [int(number)]
        elif setting[:1].isdigit() or setting.upper() in catalogue():
            dmd = find_dmd(setting)
            size = dmd.width, dmd.height
        else:
            known = ["1920x1080", *layout.axes, *(f"{key}={values[0]}" for key, values in options.items())]
            raise InputError(f"The layout {layout.name} has no setting {setting!r}. {suggest(setting, known)}")
    return size, axes, options


def _size_from_file(layout: Layout, folder: Path) -> Size | None:
    if not layout.size_file or not (path := named_file(folder, layout.size_file)).is_file():
        return None
    size = re.match(r"\s*([1-9][0-9]{0,4})[\sx,]+([1-9][0-9]{0,4})\b", read_text(path))
    if not size:
        raise InputError(f"{path} does not begin with the projector's width and height. Mend it.")
    return int(size[1]), int(size[2])
