import os
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from scanner.errors import InputError
from scanner.files.atomic import check_file_name
from ui.cli.output import JsonOption, print_json, progress_bar, say
from ui.cli.setup_options import SetupOption, UsbTraceOption, chosen_setup, stopping_safely


def doctor(
    setup: SetupOption = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Write the set-up, with what was measured, here."),
    ] = None,
    usb_trace: UsbTraceOption = None,
    force: Annotated[bool, typer.Option("--force", help="Replace that file; its comments are lost.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Check a new rig step by step. Aim it at a still, matte surface first."""
    from scanner.acquisition.bring_up import bring_up
    from scanner.acquisition.setup import save_setup

    chosen = chosen_setup(setup)
    if output:
        check_file_name(output)
        if os.path.lexists(output) and not force:
            raise InputError(f"{output} exists. Choose another name, or add --force to replace it.")
    if chosen.simulated:
        say("Checking a simulated rig." + ("" if setup else " For a real one, add --setup FILE."))
    findings = []
    with (
        stopping_safely(),
        progress_bar() as progress,
        closing(bring_up(chosen, progress, usb_trace)) as walk,
    ):
        for finding in walk:
            findings.append(finding)
            say(f"{finding.verdict:>7}  {finding.check:<12} {finding.detail}")
    passed = all(finding.verdict != "failed" for finding in findings)
    if output and passed:
        measured = {key: value for finding in findings for key, value in finding.measured.items()}
        save_setup(output, chosen.changed(projector=measured))
        say(f"Wrote {output}.")
    if as_json:
        print_json({"passed": passed, "simulated": chosen.simulated, "findings": [vars(f) for f in findings]})
    if not passed:
        say("Mend the first failure, then run this again.")
        raise typer.Exit(1)
