from pathlib import Path
from typing import Annotated

import typer

from scanner.errors import InputError


def gui(
    capture: Annotated[
        Path | None, typer.Argument(metavar="[CAPTURE]", help="A capture, cloud or mesh to open.", readable=False)
    ] = None,
    setup: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The scanner's set-up. Default: the last one used, or the virtual rig."),
    ] = None,
    project: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for scans. Default: the last one used.")
    ] = None,
) -> None:
    """Open the desktop app."""
    import os

    from scanner.system_libraries import require_window_system, system_libraries
    from ui.cli.setup_options import chosen_setup

    if capture and not os.path.exists(capture):  # noqa: PTH110 (this one never raises)
        raise InputError(f"{capture} does not exist. Give a capture's folder, a cloud or a mesh.")
    if project and os.path.isfile(project):  # noqa: PTH113
        raise InputError(f"{project} is a file. Give a folder for the scans.")
    chosen = chosen_setup(setup) if setup else None
    require_window_system()
    with system_libraries("Qt"):
        from ui.desktop.app import run

    run(capture, chosen, project)
