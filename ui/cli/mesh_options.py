"""What the commands that make meshes share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

import fringescan
from ui.cli.output import say

TrianglesOption = Annotated[
    int | None, typer.Option("--triangles", metavar="COUNT", min=20, help="Simplify to about this many triangles.")
]
ResolutionOption = Annotated[
    float | None, typer.Option("--resolution", metavar="MM", help="The cell size of Poisson reconstruction.")
]
FillHolesOption = Annotated[
    float | None, typer.Option("--fill-holes", metavar="MM", help="Fill holes up to this wide, and leave wider ones.")
]


def tell_of_mesh(mesh: "fringescan.Mesh", outputs: Iterable[Path]) -> dict[str, Any]:
    """Say what was written, and give the same for --json."""
    volume_mm3 = mesh.volume_mm3 if mesh.is_closed else None
    state = "not closed" if volume_mm3 is None else f"closed, {volume_mm3:,.1f} cubic mm"
    say(f"Wrote {', '.join(map(str, outputs))}: {len(mesh.triangles):,} triangles, {state}.")
    counts = {"vertices": len(mesh.vertices), "triangles": len(mesh.triangles), "warnings": mesh.warnings}
    return {**counts, "closed": volume_mm3 is not None, "volume_mm3": volume_mm3}
