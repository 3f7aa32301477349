"""From frames to a cloud, or from many captures to a folder of clouds."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from fringescan.clouds import Cloud, as_result
from fringescan.common import Where
from scanner.batch.outcome import Outcome
from scanner.batch.recipe import Recipe, reconstruct_capture
from scanner.capture import Capture
from scanner.errors import InputError
from scanner.files.captures import check_sequence
from scanner.files.clouds import check_cloud_name
from scanner.files.rigs import load_rig
from scanner.geometry.rig import Rig
from scanner.progress import Progress, silent
from scanner.reconstruct.options import Filters

if TYPE_CHECKING:
    from fringescan.scans import Scan


def _recipe(rig: Rig | Where | None, sequence: Where | None, filters: Filters | None, normals: bool = False) -> Recipe:
    rig = load_rig(rig) if isinstance(rig, Where) else rig
    return Recipe(rig, None if sequence is None else str(sequence), filters or Filters(), normals)


def reconstruct(
    capture: "Scan | Capture | Where",
    rig: Rig | Where | None = None,
    sequence: Where | None = None,
    filters: Filters | None = None,
    *,
    maps: bool = False,
    output: Where | None = None,
    normals: bool = False,
    progress: Progress = silent,
) -> Cloud:
    """The `Cloud` of a capture's folder, a `Scan` or a `Capture`. One without a point says why in its `warnings`.

    `rig` stands in for the folder's rig.json, and `sequence`, a file or a layout's name, for its capture.toml.
    A `Scan` brings its own rig and filters; a folder's scan.json is not read.
    `maps` also keeps `projector` (H, W, 2) and `modulation` (H, W). The per-rig work is kept for the next call.
    With an `output`, its name is checked before the work, and the cloud is saved there if it has a point.
    """
    recipe = _recipe(rig, sequence, filters)
    if output:
        check_cloud_name(output := Path(output))
        maps = maps or output.suffix.lower() == ".npz"
    if isinstance(capture, Where):
        work = recipe.apply_to(Path(capture))
        if output:
            work.stored.check_not_input(Path(output))
        cloud = as_result(work.run(maps, progress))
    else:
        from fringescan.scans import Scan

        scan = capture if isinstance(capture, Scan) else Scan(capture)
        if not (rig := recipe.rig or scan.rig):
            raise InputError("Frames in memory bring no calibration with them. Give it as rig=.")
        cloud = as_result(
            reconstruct_capture(scan.capture, rig, filters or scan.filters, maps, progress, scan.cautions)
        )
    if output and cloud.point_count:
        progress("Writing the cloud", 0, 0)
        cloud.save(output, normals)
    return cloud


def reconstruct_batch(
    captures: Iterable[Where],
    folder: Where,
    rig: Rig | Where | None = None,
    sequence: Where | None = None,
    filters: Filters | None = None,
    *,
    normals: bool = False,
    force: bool = False,
    scheduler: str | None = None,
    finished: Callable[[Outcome], object] | None = None,
    progress: Progress = silent,
) -> list[Outcome]:
    """Write `folder`/<capture>.ply for each capture, here or on the Dask cluster at `scheduler`. Each outcome in
    the list has `capture`, `output`, `state`, `points`, `warnings` and `error`.

    Clouds that are up to date are skipped unless `force`d, and a bad capture stops no other. `finished` gets each
    outcome as it comes.
    """
    from scanner.batch.cluster import run_on_cluster
    from scanner.batch.job import plan_jobs
    from scanner.batch.local import run_locally

    recipe = _recipe(rig, sequence, filters, normals)
    jobs = plan_jobs(map(Path, captures), Path(folder), recipe, force)
    check_sequence(recipe.sequence)
    outcomes = []
    for outcome in run_on_cluster(jobs, scheduler, progress) if scheduler else run_locally(jobs, progress):
        outcomes.append(outcome)
        if finished:
            finished(outcome)
    return outcomes
