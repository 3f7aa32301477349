"""The photographs of one sequence."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from scanner.arrays import Array
from scanner.patterns.sequence import Sequence


@dataclass(frozen=True, eq=False)
class Capture:
    """The photographs of a `sequence`: `frames` is one (frames, H, W) array, `colour` an (H, W, 3) picture or None,
    and `cameras` each further camera's own capture, by its name."""

    sequence: Sequence
    frames: Array  # (frames, H, W) grey, uint8 or uint16
    colour: Array | None = None  # (H, W, 3) uint8 RGB picture of the scene, where the camera gave colour
    cameras: Mapping[str, "Capture"] = field(default_factory=dict)  # what each further camera saw, by its name
