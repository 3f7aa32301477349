from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from scanner.errors import InputError
from ui.cli.checks import numbers, require_positive
from ui.cli.output import JsonOption, print_json, progress_bar, warn


class Artefact(StrEnum):
    SPHERE = "sphere"
    PLANE = "plane"
    BALLBAR = "ballbar"


def measure(
    artefact: Annotated[Artefact, typer.Argument(help="What to find.", case_sensitive=False)],
    cloud: Annotated[Path, typer.Argument(help="A cloud, or a scan's folder.", readable=False)],
    near: Annotated[
        str | None,
        typer.Option(metavar="X,Y,Z", help="A point on the sphere or plane. Default: the one with most points."),
    ] = None,
    diameter: Annotated[
        float | None, typer.Option(metavar="MM", help="Look only for spheres within 5 % of this size.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find a sphere, a plane or a ball bar in a cloud, and measure it."""
    require_positive("--diameter", diameter)
    place = None if near is None else numbers("--near", near, "10,-20,600", 3)
    if place and artefact == Artefact.BALLBAR:
        raise InputError("--near picks a sphere or a plane. To pick a ball bar, give its --diameter.")
    if diameter and artefact == Artefact.PLANE:
        raise InputError("A plane has no --diameter. To pick one, give a point on it with --near.")

    from scanner.files.clouds import load_points
    from scanner.metrology import artefacts

    points = load_points(cloud)
    result: artefacts.SphereFit | artefacts.PlaneFit | artefacts.BallBar
    with progress_bar() as progress:
        if artefact == Artefact.SPHERE:
            result = artefacts.measure_sphere(points, place, diameter, progress=progress)
        elif artefact == Artefact.PLANE:
            result = artefacts.measure_plane(points, place, progress=progress)
        else:
            result = artefacts.measure_ball_bar(points, diameter, progress=progress)
    for fit in result.spheres if isinstance(result, artefacts.BallBar) else (result,):
        if fit.strays > max(fit.dropped, 3):
            warn(f"{fit.strays:,} stray points beside the artefact were set aside. verify would count them.")
        if isinstance(fit, artefacts.SphereFit) and fit.diameter_sigma_mm > max(fit.rms_mm, 0.001):
            warn(
                f"So little of the sphere was measured that noise alone may put its diameter "
                f"{2 * fit.diameter_sigma_mm:.3f} mm out. Scan a wider cap, or from closer."
            )
    if as_json:
        print_json(result.summary())
    else:
        print(result.describe())
