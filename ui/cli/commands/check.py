import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fringescan
from fringescan.common import require_positive
from scanner.errors import InputError
from scanner.files.atomic import dated_path
from ui.cli.capture_options import RigsBoardOption, SequenceOption
from ui.cli.checks import require_suffix
from ui.cli.output import JsonOption, print_json, progress_bar, say, warn
from ui.cli.setup_options import SetupOption, chosen_setup, connected

if TYPE_CHECKING:
    from calibration.boards.board import Board
    from scanner.acquisition.setup import Setup
    from scanner.geometry.rig import Rig
    from scanner.progress import Progress

_VIRTUAL_POSE = 25  # one that a virtual calibration does not take


def check(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[CAPTURE]",
            help="A fresh capture of the board. With none, it is taken live.",
            readable=False,
        ),
    ] = None,
    rig_path: Annotated[
        Path | None,
        typer.Option("--rig", metavar="FILE", help="Default: the capture's or the set-up's.", readable=False),
    ] = None,
    board: RigsBoardOption = None,
    sequence: SequenceOption = None,
    setup: SetupOption = None,
    trueness: Annotated[
        float | None, typer.Option(metavar="PERCENT", help="The tolerance on the board's size. Default: 0.1.")
    ] = None,
    flatness: Annotated[
        float | None,
        typer.Option(metavar="MM", help="The tolerance on its flatness. Default: 0.03 % of the distance."),
    ] = None,
    refit: Annotated[
        bool, typer.Option("--refit", help="Refit the devices' poses into a new, dated rig beside the old.")
    ] = False,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="NEW.json", help="Refit, into this file.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Say whether a rig still holds, from one capture of the board. Exits with 1 if not, unless it is refitted."""
    from calibration.record import describe_rig
    from fringescan.checking import own_rig_path
    from scanner.files.rigs import RIG_NAME, save_rig

    if folder and setup:
        raise InputError("--setup is for checking live. Leave it out, or give no CAPTURE.")
    if sequence and not folder:
        raise InputError("--sequence describes a stored capture. Give its folder, or leave it out.")
    require_positive("--trueness", trueness)
    require_positive("--flatness", flatness)
    if output:
        require_suffix(output, ".json")
        if output.exists():
            raise InputError(f"{output} exists, and a refit replaces no file. Give a new name.")
    with progress_bar() as progress:
        options: Any = {"trueness_percent": trueness, "flatness_mm": flatness, "progress": progress}
        if folder:
            result = fringescan.check(folder, rig_path := rig_path or own_rig_path(folder), board, sequence, **options)
        else:
            live = chosen_setup(setup)
            rig_path = rig_path or live.rig
            result = fringescan.check(*_take_pose(live.changed(rig=rig_path), board, progress), **options)
    warn(*result.warnings)
    say(f"{describe_rig(result.rig)}.\n{result.verdict}")
    if refit or output:
        old = rig_path / RIG_NAME if rig_path and rig_path.is_dir() else rig_path or Path(RIG_NAME)
        output = output or dated_path(old.with_suffix(".json"), time.time())
        refitted = result.refit()
        save_rig(output, refitted)
        change = refitted.calibration["refit"]
        cameras = {f"camera {name!r}": own for name, own in change.get("cameras", {}).items()}
        for device, own in {"projector": change, **cameras}.items():
            say(f"The {device} has turned by {own['turn_deg']:.3f} degrees and moved by {own['shift_mm']:.2f} mm.")
        say(f"Wrote {output}. Check it on another pose: this one was used to make it.")
    if as_json:
        figures = {key: value for key, value in vars(result).items() if key not in ("rig", "seen")}
        figures["cameras"] = {name: {"passed": own.passed, **vars(own)} for name, own in result.cameras.items()}
        print_json({"passed": result.passed, "verdict": result.verdict, **figures, "refitted": output})
    if not (result.passed or output):
        raise typer.Exit(1)


def _take_pose(setup: "Setup", board: str | None, progress: "Progress") -> tuple["fringescan.Scan", "Rig", "Board"]:
    from calibration.boards.board import DEFAULT_BOARD
    from fringescan.checking import rigs_board

    with connected(setup) as scanner:
        if not (rig := scanner.station.rig):
            raise InputError("The set-up names no rig. Give the one to check with --rig.")
        chosen = rigs_board(board, rig, DEFAULT_BOARD if setup.simulated else None)
        if setup.simulated:
            say("Simulated check, on the virtual rig.")
            scanner.hold_virtual_board(chosen, _VIRTUAL_POSE)
        return scanner.capture_board(progress), rig, chosen
