"""The options that choose the filters, shared by the commands that make a cloud."""

import math
from dataclasses import replace
from typing import Annotated, Any

import typer

from fringescan import Filters
from ui.cli.checks import numbers

RawOption = Annotated[bool, typer.Option("--raw", help="Turn off the filters that are on by default.")]
MaxSigmaOption = Annotated[
    float | None, typer.Option("--max-sigma", metavar="MM", help="Drop points less certain than this.")
]
DepthRangeOption = Annotated[
    str | None, typer.Option("--depth-range", metavar="NEAR,FAR", help="Keep only these depths, in mm.")
]
BoxOption = Annotated[
    str | None,
    typer.Option("--box", metavar="X0,X1,Y0,Y1,Z0,Z1", help="Keep only this box, in mm in the camera's frame."),
]
SmoothOption = Annotated[
    float,
    typer.Option(
        "--smooth", metavar="PIXELS", help="Smooth by this much, up to 10, keeping edges.", show_default=False
    ),
]
FillHolesOption = Annotated[
    int,
    typer.Option(
        "--fill-holes",
        metavar="PIXELS",
        help="Fill holes up to this wide, and mark them.",
        show_default=False,
    ),
]
KeepDoubtfulOption = Annotated[
    bool, typer.Option("--keep-doubtful", help="Give the points of a refused capture and of ghosts, marked.")
]
ConfirmedOnlyOption = Annotated[
    bool, typer.Option("--confirmed-only", help="With several cameras, keep only the points that two agree on.")
]
NormalsOption = Annotated[bool, typer.Option("--normals", help="Write a normal for each point.")]


def filters_from(
    raw: bool,
    max_sigma: float | None,
    depth_range: str | None,
    box: str | None,
    smooth: float,
    fill_holes: int,
    keep_doubtful: bool,
    confirmed_only: bool,
) -> Filters:
    return replace(
        Filters.raw() if raw else Filters(),
        max_sigma_mm=max_sigma,
        depth_range_mm=_limits(depth_range, "--depth-range", "400,800"),
        box_mm=_limits(box, "--box", "-100,100,-80,80,500,700"),
        smooth_px=smooth,
        fill_holes_px=fill_holes,
        keep_doubtful=keep_doubtful,
        confirmed_only=confirmed_only,
    )


def _limits(typed: str | None, option: str, example: str) -> Any:
    """As many numbers as the example has. `inf` leaves a side open."""
    return None if typed is None else tuple(numbers(option, typed, example, example.count(",") + 1, math.inf))
