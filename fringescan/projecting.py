"""Pattern images, for a projector that another program drives."""

from dataclasses import dataclass

from fringescan.common import Where
from scanner.arrays import Array
from scanner.errors import InputError
from scanner.files.captures import save_patterns
from scanner.patterns.dmd import Dmd, find_dmd
from scanner.patterns.images import render_patterns
from scanner.patterns.presets import preset_sequence
from scanner.patterns.sequence import AXES, Axis, Sequence
from scanner.progress import Progress, silent

_AXES: dict[str, tuple[Axis, ...]] = {"x": ("x",), "y": ("y",), "both": AXES, "xy": AXES}


@dataclass(frozen=True)
class Patterns:
    sequence: Sequence
    dmd: Dmd

    def images(self) -> list[Array]:
        """(H, W) uint8, in the order in which to show them."""
        return [self.dmd.on_screen(pattern.image) for pattern in render_patterns(self.sequence)]

    def save(self, folder: Where, force: bool = False, progress: Progress = silent) -> None:
        """Write PNGs and their capture.toml. Replace each by a photograph of it, and the folder is a capture."""
        save_patterns(folder, self.sequence, force, progress, self.dmd)


def patterns(dmd: str, preset: str = "standard", axis: str = "x") -> Patterns:
    """A preset's patterns for a DMD or "WIDTHxHEIGHT", coding columns ("x"), rows ("y") or "both". The result has
    `sequence`, `images()` and `save(folder)`."""
    if not (axes := _AXES.get(axis.strip().lower())):
        raise InputError(f"There is no axis {axis!r}. Use x, y or both.")
    found = find_dmd(dmd)
    return Patterns(preset_sequence(preset, found, axes), found)
