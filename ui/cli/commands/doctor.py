import os
from pathlib import Path
from typing import Annotated

import typer

import fringescan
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
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.zip", help="Keep versions, settings, the USB exchange and a few frames, for help."),
    ] = None,
    usb_trace: UsbTraceOption = None,
    force: Annotated[bool, typer.Option("--force", help="Replace those files; a set-up's comments are lost.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Check a new rig step by step. Aim it at a still, matte surface first."""
    chosen = chosen_setup(setup)
    if output:
        check_file_name(output)
        if os.path.lexists(output) and not force:
            raise InputError(f"{output} exists. Choose another name, or add --force to replace it.")
    if chosen.simulated:
        say("Checking a simulated rig." + ("" if setup else " For a real one, add --setup FILE."))
    with stopping_safely(), progress_bar() as progress:
        checkup = fringescan.doctor(
            chosen,
            report,
            force=force,
            usb_trace=usb_trace,
            found=lambda finding: say(f"{finding.verdict:>7}  {finding.check:<12} {finding.detail}"),
            progress=progress,
        )
    if output and checkup.passed:
        checkup.save_setup(output)
        say(f"Wrote {output}.")
    elif output:
        say(f"{output} is written only once no check fails.")
    if report:
        say(f"Wrote {report}, which holds:")
        for name, holds in checkup.report_contents.items():
            say(f"  {name:<24} {holds}")
        say(" ".join(checkup.warnings))
    if as_json:
        result = {
            "passed": checkup.passed,
            "simulated": chosen.simulated,
            "findings": list(map(vars, checkup.findings)),
        }
        print_json(result | ({"report": report, "report_contents": checkup.report_contents} if report else {}))
    if not checkup.passed:
        say(
            "Mend the first failure, then run this again."
            + ("" if report else " To ask for help, add --report FILE.zip.")
        )
        raise typer.Exit(1)
