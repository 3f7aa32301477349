from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scanner.errors import InputError
from ui.cli import filter_options, summary
from ui.cli.capture_options import SequenceOption
from ui.cli.output import JsonOption, print_json, progress_bar, say, warn

if TYPE_CHECKING:
    from scanner.batch.job import Job
    from scanner.batch.recipe import Recipe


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
            help="A .ply, .pcd, .xyz or .npz cloud, a .tif of depth or a shaded .png. For several captures, a folder.",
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
    from scanner.batch.job import plan_jobs
    from scanner.batch.recipe import Recipe
    from scanner.files.clouds import CLOUD_SUFFIXES
    from scanner.files.rigs import load_rig

    filters = filter_options.filters_from(raw, max_sigma, depth_range, box, smooth, fill_holes)
    recipe = Recipe(load_rig(rig) if rig else None, sequence, filters, normals)
    path = Path(output)
    is_folder = path.is_dir() or output.endswith(("/", "\\")) or not path.suffix
    if len(captures) == 1 and not is_folder and not scheduler:
        _one(captures[0], path, recipe, as_json)
        return
    if not is_folder and path.suffix.lower() in CLOUD_SUFFIXES:
        raise InputError(f"{output} names one file, but a batch writes a cloud for each capture. Give a folder.")
    _batch(plan_jobs(captures, path, recipe, force), scheduler, as_json)


def _one(capture: Path, output: Path, recipe: "Recipe", as_json: bool) -> None:
    from scanner.files.clouds import check_cloud_name, save_cloud

    check_cloud_name(output)
    work = recipe.apply_to(capture)
    work.stored.check_not_input(output)
    with progress_bar() as progress:
        cloud = work.run(maps=output.suffix.lower() == ".npz", progress=progress)
        if cloud.point_count:
            progress("Writing the cloud", 0, 0)
            save_cloud(output, cloud, recipe.normals)
    summary.tell(cloud)
    summary.require_points(cloud)
    say(f"Wrote {output}.")
    if as_json:
        print_json({"output": output, **summary.counts(cloud)})


def _batch(jobs: list["Job"], scheduler: str | None, as_json: bool) -> None:
    from scanner.batch.cluster import run_on_cluster
    from scanner.batch.local import run_locally
    from scanner.files.captures import check_sequence

    check_sequence(jobs[0].recipe.sequence)
    outcomes = []
    with progress_bar() as progress:
        for outcome in run_on_cluster(jobs, scheduler, progress) if scheduler else run_locally(jobs, progress):
            outcomes.append(outcome)
            for warning in outcome.warnings:
                warn(f"{outcome.capture}: {warning}")
            if outcome.error:
                say(f"Failed: {outcome.capture}: {outcome.error}")
    counts = Counter(outcome.state for outcome in outcomes)
    failures = [str(outcome.capture) for outcome in outcomes if outcome.error]
    say(
        f"{counts['written']} written, {counts['skipped']} already done, {counts['failed']} failed, "
        f"in {jobs[0].output.parent}."
    )
    if failures:
        say(f"No new cloud for: {', '.join(failures[:20])}{' and more' if len(failures) > 20 else ''}.")
    if as_json:
        totals = {state: counts[state] for state in ("written", "skipped", "failed")}
        print_json({**totals, "captures": [asdict(outcome) for outcome in outcomes]})
    if failures:
        raise typer.Exit(1)
