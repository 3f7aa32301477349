from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import fringescan
from scanner.errors import InputError, ScannerError
from ui.cli import filter_options, summary
from ui.cli.capture_options import SequenceOption
from ui.cli.output import JsonOption, print_json, progress_bar, say, warn

_MOST_NAMED = 20  # failed captures, in the last line; each has had a line of its own


def reconstruct(
    captures: Annotated[
        list[Path], typer.Argument(metavar="CAPTURE...", help="One or more capture folders.", readable=False)
    ],
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="A .ply, .pcd, .xyz, .npz, .e57 or .las cloud, a .tif of depth or a shaded .png. "
            "Or a folder, for a batch of <capture>.ply.",
        ),
    ],
    rig: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The calibration. Default: the capture's own rig.json.", readable=False),
    ] = None,
    sequence: SequenceOption = None,
    raw: filter_options.RawOption = False,
    max_sigma: filter_options.MaxSigmaOption = None,
    depth_range: filter_options.DepthRangeOption = None,
    box: filter_options.BoxOption = None,
    smooth: filter_options.SmoothOption = 0.0,
    fill_holes: filter_options.FillHolesOption = 0,
    keep_doubtful: filter_options.KeepDoubtfulOption = False,
    confirmed_only: filter_options.ConfirmedOnlyOption = False,
    normals: filter_options.NormalsOption = False,
    force: Annotated[bool, typer.Option("--force", help="In a batch, also redo clouds that are up to date.")] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the batch on this Dask cluster.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Turn captures into point clouds.

    Several captures are a batch: it skips what is already done, and goes on past a bad capture.
    """
    from scanner.files.clouds import CLOUD_SUFFIXES

    filters = filter_options.filters_from(
        raw, max_sigma, depth_range, box, smooth, fill_holes, keep_doubtful, confirmed_only
    )
    options: dict[str, Any] = {"rig": rig, "sequence": sequence, "filters": filters}
    path = Path(output)
    is_folder = path.is_dir() or output.endswith(("/", "\\")) or not path.suffix
    if len(captures) == 1 and not is_folder and not scheduler:
        _one(captures[0], path, normals, as_json, options)
    elif not is_folder and path.suffix.lower() in CLOUD_SUFFIXES:
        raise InputError(f"{output} names one file, but a batch writes a cloud for each capture. Give a folder.")
    else:
        _batch(captures, path, as_json, options | {"normals": normals, "force": force, "scheduler": scheduler})


def _one(capture: Path, output: Path, normals: bool, as_json: bool, options: dict[str, Any]) -> None:
    with progress_bar() as progress:
        cloud = fringescan.reconstruct(capture, **options, output=output, normals=normals, progress=progress)
    told = summary.tell("points", cloud.point_count, cloud.rejected, cloud.warnings, cloud.cross_check)
    if not cloud.point_count:
        raise ScannerError(cloud.warnings[-1])
    say(f"Wrote {output}.")
    if as_json:
        print_json({"output": output, "points": cloud.point_count, **told})


def _batch(captures: list[Path], folder: Path, as_json: bool, options: dict[str, Any]) -> None:
    def report(outcome: Any) -> None:
        warn(*(f"{outcome.capture}: {warning}" for warning in outcome.warnings))
        if outcome.error:
            say(f"Failed: {outcome.capture}: {outcome.error}")

    with progress_bar() as progress:
        outcomes = fringescan.reconstruct_batch(captures, folder, **options, finished=report, progress=progress)
    counts = {state: sum(each.state == state for each in outcomes) for state in ("written", "skipped", "failed")}
    failures = [str(outcome.capture) for outcome in outcomes if outcome.error]
    say(f"{counts['written']} written, {counts['skipped']} already done, {counts['failed']} failed, in {folder}.")
    if failures:
        more = " and more" if len(failures) > _MOST_NAMED else ""
        say(f"No new cloud for: {', '.join(failures[:_MOST_NAMED])}{more}.")
    if as_json:
        print_json({**counts, "captures": [asdict(outcome) for outcome in outcomes]})
    if failures:
        raise typer.Exit(1)
