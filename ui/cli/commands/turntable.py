from pathlib import Path
from typing import Annotated

import typer

from scanner.errors import InputError
from ui.cli.capture_options import SequenceOption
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
    board: Annotated[
        str | None, typer.Option(metavar="KIND:AxD:MM", help="Default: the board that the rig was made with.")
    ] = None,
    rig_path: Annotated[
        Path | None, typer.Option("--rig", metavar="FILE", help="Default: the first capture's.", readable=False)
    ] = None,
    sequence: SequenceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find a turntable's axis from three or more captures of a board on it, for merge --turntable."""
    import calibration
    from scanner.assembly.stored import save_turntable
    from scanner.assembly.turntable import fit_turntable
    from scanner.files.captures import capture_folder, load_capture
    from scanner.files.rigs import RIG_NAME, load_rig
    from scanner.geometry.transform import Transform

    require_suffix(output, ".json")
    rig_path = rig_path or capture_folder(poses[0]) / RIG_NAME
    if not rig_path.exists():
        raise InputError(f"There is no rig {rig_path}. Give one with --rig.")
    keep_inputs(output, [rig_path])
    rig = load_rig(rig_path)
    described = board or rig.calibration.get("board")
    if not described:
        raise InputError("The rig does not record its board. Say which it is, as in --board chess:13x9:10.")
    chosen = calibration.Board.parse(str(described))
    found: list[Transform] = []
    with progress_bar() as progress:
        for done, folder in enumerate(poses):
            progress("Finding the board", done, len(poses))
            try:
                capture = load_capture(folder, sequence)
                found.append(calibration.board_pose(capture, rig, chosen, found[-1] if found else None))
            except calibration.UnusablePose as error:
                raise InputError(f"Cannot use {folder}: {error}") from None
    fit = fit_turntable(found, chosen.diagonal_mm / 8**0.5)
    save_turntable(output, fit)
    say(f"The board turned to {', '.join(f'{angle:z.2f}' for angle in fit.angles_deg)} degrees.")
    say(f"One axis fits to {fit.residual_mm:.3f} mm RMS. Wrote {output}.")
    if as_json:
        axis = {"point": fit.turntable.point, "direction": fit.turntable.direction}
        print_json({"output": output, **axis, "angles_deg": fit.angles_deg, "residual_mm": fit.residual_mm})
