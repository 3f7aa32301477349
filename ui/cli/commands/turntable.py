from pathlib import Path
from typing import Annotated

import typer

from scanner.errors import InputError
from ui.cli.capture_options import RigsBoardOption, SequenceOption, own_rig_path, read_capture, rigs_board
from ui.cli.checks import keep_inputs, require_suffix
from ui.cli.output import JsonOption, print_json, progress_bar, say


def turntable(
    poses: Annotated[
        list[Path],
        typer.Argument(
            metavar="POSE...", help="Captures of the board on the table, in the order turned.", readable=False
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="AXIS.json", help="The file to write.")],
    board: RigsBoardOption = None,
    rig_path: Annotated[
        Path | None, typer.Option("--rig", metavar="FILE", help="Default: the first capture's.", readable=False)
    ] = None,
    sequence: SequenceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find a turntable's axis from three or more captures of a board on it, for merge --turntable."""
    from calibration.errors import UnusablePose
    from calibration.field import board_pose
    from scanner.assembly.stored import save_turntable
    from scanner.assembly.turntable import fit_turntable
    from scanner.files.rigs import load_rig
    from scanner.geometry.transform import Transform
    from scanner.progress import silent

    require_suffix(output, ".json")
    rig_path = rig_path or own_rig_path(poses[0])
    keep_inputs(output, [rig_path])
    rig = load_rig(rig_path)
    chosen = rigs_board(board, rig)
    found: list[Transform] = []
    with progress_bar() as progress:
        for done, folder in enumerate(poses):
            progress("Finding the board", done, len(poses))
            try:
                capture = read_capture(folder, sequence, rig, silent)
                found.append(board_pose(capture, rig, chosen, found[-1] if found else None))
            except UnusablePose as error:
                raise InputError(f"Cannot use {folder}: {error}") from None
    fit = fit_turntable(found, chosen.diagonal_mm / 8**0.5)
    save_turntable(output, fit)
    say(f"The board turned to {', '.join(f'{angle:z.2f}' for angle in fit.angles_deg)} degrees.")
    say(f"One axis fits to {fit.residual_mm:.3f} mm RMS. Wrote {output}.")
    if as_json:
        axis = {"point": fit.turntable.point, "direction": fit.turntable.direction}
        print_json({"output": output, **axis, "angles_deg": fit.angles_deg, "residual_mm": fit.residual_mm})
