import os
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from scanner.errors import InputError, ScannerError
from ui.cli.output import say
from ui.cli.setup_options import SetupOption, chosen_setup, connected


def serve(
    setup: SetupOption = None,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="For HTTP; 0 takes a free one.")] = 8470,
    line_port: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=65535, help="Also speak the line protocol, here.")
    ] = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Any but loopback needs a token.")] = "127.0.0.1",
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: the variable FRINGESCAN_TOKEN.", readable=False)
    ] = None,
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A name by which clients call this computer.")
    ] = None,
    plan: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="An inspection plan, known by its stem. May be repeated.", readable=False),
    ] = None,
    handeye: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For clouds in the robot's frame.", readable=False)
    ] = None,
    queue: Annotated[int, typer.Option(metavar="N", min=1, help="The most scans that may wait.")] = 8,
    keep: Annotated[int, typer.Option(metavar="N", min=1, help="The most scans that are kept.")] = 32,
    keep_mb: Annotated[int, typer.Option(metavar="MB", min=1, help="The most memory that they may take.")] = 1024,
) -> None:
    """Keep the scanner open, and scan on request: over HTTP, and for robots and PLCs over plain TCP."""
    if not (find_spec("fastapi") and find_spec("uvicorn")):
        raise ScannerError(
            "The server needs the fastapi and uvicorn packages, which are not installed. "
            'Install them with: pip install "fringescan[server]"'
        )
    from fringescan.service import Service
    from scanner.files.text import read_text
    from ui.server.access import Access
    from ui.server.listening import answering, bound

    token = read_text(token_file).strip() if token_file else os.environ.get("FRINGESCAN_TOKEN") or None
    access, plans = Access(host, token, tuple(allow_host or ())), {path.stem: path for path in plan or ()}
    if len(plans) < len(plan or ()):
        raise InputError("Two plans have the same name. Rename one of the files.")
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        scanner = stack.enter_context(connected(chosen_setup(setup)))
        service = Service(scanner, plans, handeye, most_queued=queue, most_kept=keep, most_kept_mb=keep_mb)
        http = stack.enter_context(bound(host, port))
        lines = None if line_port is None else stack.enter_context(bound(host, line_port))
        service.warm_up()
        stack.enter_context(answering(service, access, http, lines))
        say(f"Listening on http://{f'[{host}]' if ':' in host else host}:{http.getsockname()[1]}. Stop with Ctrl-C.")
        if lines:
            say(f"The line protocol is on port {lines.getsockname()[1]}.")
        service.run()
    say("Stopped.")
