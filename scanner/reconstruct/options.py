"""What is done to the points after they are measured."""

import math
from dataclasses import dataclass

from scanner.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Filters:
    """What is done to a scan's points, as by the command's options. The defaults remove ripple and wrong points."""

    remove_ripple: bool = True  # estimate the projector's gamma ripple from the capture and take it out
    remove_flying: bool = True  # mixed pixels at depth edges, and wrong fringe orders
    remove_floating: bool = True  # small clusters that touch nothing else
    flag_albedo_edges: bool = True  # add the bias expected beside a change of brightness to sigma
    max_sigma_mm: float | None = None
    depth_range_mm: tuple[float, float] | None = None
    box_mm: tuple[float, float, float, float, float, float] | None = None  # x, y and z, each from and to
    smooth_px: float = 0.0  # standard deviation of an edge-keeping blur; 0 is off
    fill_holes_px: int = 0  # the widest hole to fill; 0 is off
    confirmed_only: bool = False  # with several cameras, keep only the points that two agree on
    keep_doubtful: bool = False  # give the points that the diagnosis would withhold, and mark them

    def __post_init__(self) -> None:
        if self.max_sigma_mm is not None and not self.max_sigma_mm > 0:
            raise InputError(f"The largest sigma is {self.max_sigma_mm} mm; give a positive number.")
        for name, limits in (("depth range", self.depth_range_mm), ("box", self.box_mm)):
            if limits and not all(low < high for low, high in zip(limits[::2], limits[1::2], strict=True)):
                raise InputError(f"The {name} {limits} holds nothing; give each lower limit before its upper.")
        if not (math.isfinite(self.smooth_px) and 0 <= self.smooth_px <= 10):
            raise InputError(f"Smoothing of {self.smooth_px} pixels is not possible; give 0 to 10.")
        if not 0 <= self.fill_holes_px <= 200:
            raise InputError(f"Holes of {self.fill_holes_px} pixels cannot be filled; give 0 to 200.")

    @staticmethod
    def raw() -> "Filters":
        """Every filter off. Shadowed, saturated, out-of-range and inconsistent pixels still give no point."""
        return Filters(remove_ripple=False, remove_flying=False, remove_floating=False, flag_albedo_edges=False)
