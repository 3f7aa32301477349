from pathlib import Path
from typing import Annotated

import typer

from ui.cli.output import JsonOption, print_json, say


def board(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="OUT.pdf", help="The file to write.")],
    described: Annotated[
        str | None,
        typer.Argument(
            metavar="[BOARD]",
            help="KIND:ACROSSxDOWN:MM, with the kind chess, charuco, circles or staggered. Default: chess:13x10:14.",
        ),
    ] = None,
    as_option: Annotated[str | None, typer.Option("--board", hidden=True)] = None,  # as other commands take it
    paper: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A4 to A0, Letter or Tabloid. Default: the smallest A size that fits."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a calibration board as a PDF at true scale."""
    from calibration.boards.board import DEFAULT_BOARD, Board
    from calibration.boards.pdf import save_board_pdf

    chosen = Board.parse(described or as_option or str(DEFAULT_BOARD))
    paper = save_board_pdf(output, chosen, paper)
    say(f"Wrote {output}. Print it on {paper} at 100 %, check its ruler, and calibrate with --board {chosen}.")
    if as_json:
        print_json({"output": output, "board": str(chosen), "paper": paper})
