"""One capture of a batch, in three steps that a runner may overlap: read, compute and write."""

import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from scanner.batch.outcome import Outcome, why_empty
from scanner.batch.recipe import Recipe, Work
from scanner.capture import Capture
from scanner.cloud import Cloud
from scanner.errors import Cancelled, InputError, ScannerError
from scanner.files.atomic import check_folder_name, failures_named, whole_file
from scanner.files.captures import DESCRIPTION_NAME
from scanner.files.clouds import is_whole_with_comment, write_ply
from scanner.progress import Progress, silent


@dataclass(frozen=True)
class Job:
    capture: Path
    output: Path
    recipe: Recipe
    force: bool = False  # redo it even if its output is up to date


def plan_jobs(captures: Iterable[Path], folder: Path, recipe: Recipe, force: bool = False) -> list[Job]:
    """A job for each capture, written to `folder`/<capture>.ply.

    Captures with the same name take on their parents' names too: monday_001.ply and tuesday_001.ply.
    """
    check_folder_name(folder)
    given: dict[Path, Path] = {}
    for capture in captures:
        place = Path(os.path.normpath(capture.absolute()))
        given.setdefault(place.parent if place.name.lower() == DESCRIPTION_NAME else place, capture)
    if len(given) > 1:  # a wildcard also matches the folder of clouds from an earlier run
        own = Path(os.path.normpath(folder.absolute()))
        if not (own / DESCRIPTION_NAME).exists():
            given.pop(own, None)
    names = _distinct_names(list(given))
    return [Job(capture, folder / f"{names[place]}.ply", recipe, force) for place, capture in given.items()]


def _distinct_names(places: list[Path]) -> dict[Path, str]:
    names = {place: place.name for place in places}
    for depth in range(2, max((len(place.parts) for place in places), default=0)):
        uses = Counter(name.casefold() for name in names.values())  # some disks ignore letter case
        clashing = [place for place, name in names.items() if uses[name.casefold()] > 1]
        if clashing and len(set(map(str.casefold, map(str, clashing)))) == len(clashing):
            names |= {place: "_".join(place.parts[1:][-depth:]) for place in clashing}
    seen: dict[str, Path] = {}
    for place, name in names.items():
        if seen.setdefault(name.casefold(), place) != place:
            raise InputError(f"{seen[name.casefold()]} and {place} would both give {name}.ply. Rename one.")
    return names


class Attempt:
    """A job under way. Once it has an `outcome`, the remaining steps do nothing."""

    _work: Work
    _note: str
    _capture: Capture
    _cloud: Cloud

    def __init__(self, job: Job) -> None:
        self._job = job
        # Named after the output, so that the next attempt clears away what a killed one left.
        self._scratch = job.output.with_name(f".{job.output.stem}.tmp")
        self.outcome: Outcome | None = None

    def read(self) -> "Attempt":
        return self._step(self._read)

    def compute(self, progress: Progress = silent) -> "Attempt":
        """Whatever `progress` raises is no fault of the capture, and is passed on."""
        raised: list[Exception] = []

        def report(stage: str, done: int, total: int) -> None:
            try:
                progress(stage, done, total)
            except Exception as error:
                raised.append(error)
                raise

        self._step(lambda: self._compute(report))
        if raised:
            raise raised[0]
        return self

    def write(self) -> Outcome:
        self._step(self._write)
        assert self.outcome is not None
        return self.outcome

    def _read(self) -> None:
        job = self._job
        shutil.rmtree(self._scratch, ignore_errors=True)
        self._work = job.recipe.apply_to(job.capture)
        # The record of what is done lies in the cloud itself, so no kill can part the two.
        self._note = f"made from {self._work.fingerprint}"
        is_current = is_whole_with_comment(job.output, self._note)
        if is_current and not job.force and job.output.stat().st_mtime_ns >= self._work.last_change_ns:
            self.outcome = Outcome(job.capture, job.output, "skipped")
        else:
            self._capture = self._work.stored.read()

    def _compute(self, progress: Progress) -> None:
        self._cloud = self._work.reconstruct(self._capture, progress=progress)
        del self._capture
        if not self._cloud.point_count:
            raise ScannerError(" ".join((why_empty(self._cloud.rejected), *self._cloud.warnings)))

    def _write(self) -> None:
        job, cloud = self._job, self._cloud
        del self._cloud
        finished = self._scratch / "cloud"
        try:
            with failures_named(job.output):
                with whole_file(finished) as partial, partial.open("wb") as file:
                    write_ply(file, cloud, job.recipe.normals, self._note)
                finished.replace(job.output)
        finally:
            shutil.rmtree(self._scratch, ignore_errors=True)
        self.outcome = Outcome(job.capture, job.output, "written", cloud.point_count, cloud.warnings)

    def _step(self, step: Callable[[], None]) -> "Attempt":
        try:
            if self.outcome is None:
                step()
        except Cancelled:
            raise
        except Exception as error:  # whatever one capture does, the rest still get their turn
            self.outcome = failed(self._job, error)
        return self


def failed(job: Job, error: BaseException) -> Outcome:
    message = str(error) if isinstance(error, ScannerError) else f"{type(error).__name__}: {error}."
    if os.path.isfile(job.output):  # noqa: PTH113 (this one never raises)
        message += f" The earlier {job.output.name} was left as it was."
    return Outcome(job.capture, job.output, "failed", error=message)


def run_job(job: Job) -> Outcome:
    return Attempt(job).read().compute().write()
