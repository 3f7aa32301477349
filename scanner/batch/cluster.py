"""Runs a batch on a Dask cluster whose workers see the same files under the same paths."""

import logging
import queue
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from scanner.batch.job import Job, failed, run_job
from scanner.batch.local import STAGE
from scanner.batch.outcome import Outcome
from scanner.errors import InputError, ScannerError
from scanner.progress import Progress, silent
from scanner.version import __version__

_CONNECT_TIMEOUT_S = 10
_WAIT_FOR_WORKERS_S = 300  # long enough for a cluster that starts workers on demand
_JOBS_QUEUED = 1024  # the scheduler is told of no more at once


def run_on_cluster(jobs: list[Job], address: str, progress: Progress = silent) -> Iterator[Outcome]:
    """The jobs' outcomes, as they finish. Dask gives a dead worker's jobs to another."""
    with _without_client_logs(), _connect(address) as client:
        waiting = iter(jobs)
        running: dict[str, tuple[Job, Any]] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for done in range(len(jobs)):
            for job in islice(waiting, _JOBS_QUEUED - len(running)):
                future = client.submit(_run_on_worker, _with_absolute_paths(job), __version__, pure=False)
                running[future.key] = job, future  # Dask forgets a job whose future is dropped
                future.add_done_callback(finished.put)
            future = _next_finished(finished, client, address, progress, (done, len(jobs)))
            job, _ = running.pop(future.key)
            if future.status == "cancelled":
                raise _lost(address)
            try:
                outcome = replace(future.result(), capture=job.capture, output=job.output)
            except Exception as error:  # such as a capture that kills every worker that takes it
                outcome = failed(job, error)
            future.release()
            yield outcome
    progress(STAGE, len(jobs), len(jobs))


@contextmanager
def _without_client_logs() -> Iterator[None]:
    """Dask logs tracebacks for a lost scheduler, which is reported here in a sentence."""
    loggers = [logging.getLogger(name) for name in ("distributed.client", "distributed.utils")]
    for logger in loggers:
        logger.disabled = True
    try:
        yield
    finally:
        for logger in loggers:
            logger.disabled = False


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise ScannerError('A cluster needs Dask. Install it with: pip install "fringescan[cluster]"') from error
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{address!r} is not a scheduler's address ({error}). Give tcp://HOST:PORT.") from error
    except (OSError, RuntimeError, TypeError) as error:
        raise ScannerError(
            f"No Dask scheduler answers at {address} ({error}). Start it, or check the address."
        ) from error


def _lost(address: str) -> ScannerError:
    return ScannerError(f"The scheduler at {address} was lost. Run the same command again to finish the batch.")


def _next_finished(
    finished: "queue.SimpleQueue[Any]", client: Any, address: str, progress: Progress, counts: tuple[int, int]
) -> Any:
    stage, last_seen_s = STAGE, time.monotonic()
    while True:
        progress(stage, *counts)
        try:
            return finished.get(timeout=0.5)
        except queue.Empty:
            pass
        try:
            has_workers = bool(client.nthreads())
        except (OSError, AttributeError) as error:  # the client drops its scheduler when the link closes
            raise _lost(address) from error
        stage = STAGE if has_workers else "Waiting for a worker"
        if has_workers:
            last_seen_s = time.monotonic()
        elif time.monotonic() - last_seen_s > _WAIT_FOR_WORKERS_S:
            raise ScannerError(
                f"The cluster at {address} has had no worker for {_WAIT_FOR_WORKERS_S} s. "
                "Start one, and run the same command again to finish the batch."
            )


def _with_absolute_paths(job: Job) -> Job:
    """A worker has its own working directory."""
    sequence = job.recipe.sequence
    if sequence and Path(sequence).is_file():
        sequence = str(Path(sequence).absolute())
    recipe = replace(job.recipe, sequence=sequence)
    return replace(job, capture=job.capture.absolute(), output=job.output.absolute(), recipe=recipe)


def _run_on_worker(job: Job, client_version: str) -> Outcome:
    if client_version != __version__:
        raise ScannerError(f"A worker has fringescan {__version__}, not {client_version}. Install the same on all.")
    return run_job(job)
