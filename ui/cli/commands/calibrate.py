import sys
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fringescan
from scanner.errors import InputError
from scanner.files.atomic import check_file_name
from ui.cli.capture_options import SequenceOption
from ui.cli.checks import require_suffix
from ui.cli.output import JsonOption, print_json, progress_bar, say, warn
from ui.cli.setup_options import SetupOption, chosen_setup, connected

if TYPE_CHECKING:
    from calibration.boards.board import Board
    from calibration.sources import Poses
    from scanner.acquisition.setup import Setup


def calibrate(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="rig.json", help="The rig to write.")],
    folders: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[POSE]...", help="Captures of the board. With none, they are taken live.", readable=False
        ),
    ] = None,
    board: Annotated[
        str | None,
        typer.Option(
            metavar="KIND:AxD:MM",
            help="Inner corners across and down, and the square: chess:13x9:10. Needed unless simulated.",
        ),
    ] = None,
    sequence: SequenceOption = None,
    setup: SetupOption = None,
    count: Annotated[int, typer.Option(metavar="N", min=4, max=200, help="How many poses to take live.")] = 10,
    keep: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where live poses are saved. Default: beside the rig, unless simulated."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="The report. Default: the rig's name, as .html.")
    ] = None,
    opencv: Annotated[
        Path | None, typer.Option(metavar="OUT.yml", help="Also write the rig for OpenCV's FileStorage.")
    ] = None,
    print_errors: Annotated[bool, typer.Option(help="Find each corner's own misprint and wrinkle.")] = True,
    as_json: JsonOption = False,
) -> None:
    """Find the rig from poses of a board, and say how good it is."""
    from calibration.boards.board import DEFAULT_BOARD, Board
    from calibration.verdict.coverage import ENOUGH

    if output.suffix.lower() != ".json":
        raise InputError(f"Cannot write a rig as {output}. End its name in .json; --opencv writes YAML too.")
    check_file_name(output)
    report = report or output.with_suffix(".html")
    require_suffix(report, ".html")
    if opencv:
        require_suffix(opencv, ".yml", ".yaml", ".xml", ".json")
        if opencv.resolve() == output.resolve():
            raise InputError(f"{output} is named twice. Give --opencv a file of its own.")
    if folders and (setup or keep):
        raise InputError("--setup and --keep are for taking poses live. Leave them out, or give no POSE.")
    if sequence and not folders:
        raise InputError("--sequence describes stored poses. Give their folders, or leave it out.")
    live = None if folders else chosen_setup(setup)
    simulated = bool(live and live.simulated)
    if not (board or simulated):
        raise InputError("Say which board it is, as in --board chess:13x9:10: inner corners, and the square in mm.")
    chosen = Board.parse(board) if board else DEFAULT_BOARD

    beside = None if simulated else output.with_name(f"poses-{time.strftime('%Y-%m-%d-%H%M%S')}")
    poses = _take_poses(live, chosen, count, keep or beside) if live else folders or []
    with progress_bar() as progress:
        result = fringescan.calibrate(poses, chosen, sequence, print_errors=print_errors, progress=progress)
    warn(*(f"Left out {name}: {cause}" for name, cause in result.left_out.items()), *result.warnings)
    if earlier := result.save(output, report, opencv):
        say(f"The earlier {output.name} is kept as {earlier.name}.")
    advice = ENOUGH if result.hint == ENOUGH else f"To improve it, add a pose. {result.hint}"
    say(f"{result.verdict}\n{advice}\nWrote {output} and {report}.")
    if as_json:
        words = {"verdict": result.verdict, "hint": result.hint, "warnings": result.warnings}
        record = {key: value for key, value in result.rig.calibration.items() if key != "board_shape"}
        print_json({"output": output, "report": report, **words, **record, "poses": list(map(asdict, result.poses))})


def _take_poses(setup: "Setup", board: "Board", count: int, keep: Path | None) -> "Poses":
    from calibration.sources import Poses
    from calibration.verdict.coverage import measure_coverage
    from scanner.files.captures import check_free
    from scanner.progress import silent

    poses = Poses(board, simulated=setup.simulated)
    if keep:
        # Any earlier pose is in the way: those that are left out take up numbers beyond `count`.
        if earlier := min(keep.glob("pose_*"), default=None):
            raise InputError(f"{keep} already holds {earlier.name}. Give --keep another folder.")
        check_free(keep / "pose_01")
    with connected(setup.changed(rig=None)) as scanner:
        say(f"{'Simulated calibration' if setup.simulated else 'Calibrating'} with the board {board}.")
        taken = 0
        while (taken if setup.simulated else len(poses.observations)) < count:
            if setup.simulated:
                scanner.hold_virtual_board(board, taken)
            else:
                say(f"Pose {len(poses.observations) + 1} of {count}. {measure_coverage(poses.observations).hint}")
                say("Press Enter when the board is still, or type done to solve now.")
                answer = sys.stdin.readline()
                if not answer or answer.strip().lower() == "done":
                    break
            taken += 1
            name = f"pose_{taken:02}"
            with progress_bar() as progress:
                report = progress if sys.stderr.isatty() else silent
                scan = scanner.capture_board(report)
                if keep:
                    replace(scan, rig=None).save(keep / name, progress=report)
                poses.add(name, scan.capture, report, scan.cautions)
            say(f"{name}: {poses.left_out.get(name) or poses.observations[-1].summary}")
            poses.require_the_right_board()
    if keep and taken:
        say(f"Kept the poses in the folder {keep}.")
    return poses
