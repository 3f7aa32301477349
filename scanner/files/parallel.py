"""Reads or writes many files at once. OpenCV's codecs release the GIL."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

from scanner.progress import Progress

_MOST_THREADS = 8  # more only wait for the disk, each holding an image


def run_all(tasks: Iterable[Callable[[], None]], stage: str, progress: Progress) -> None:
    """Run the tasks on threads, reporting on this one. A failure drops those that have not started."""
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        pending = {pool.submit(task) for task in tasks}
        total = len(pending)
        while pending:
            progress(stage, total - len(pending), total)
            finished, pending = wait(pending, timeout=0.1, return_when=FIRST_COMPLETED)
            for future in finished:
                future.result()
        progress(stage, total, total)
    finally:
        pool.shutdown(cancel_futures=True)
