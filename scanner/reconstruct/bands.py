"""Spreads bands of image rows over the processor's cores."""

import itertools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba  # never a submodule first: that can break or hang another thread's import of the package

from scanner.progress import COMPILING, Progress

BAND_ROWS, SHORT_BAND_ROWS = 64, 32
_MOST_THREADS = 16  # memory is the limit well before this


def _thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_THREADS)


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """Kept, since starting threads takes a twentieth of a scan. A forked process needs its own."""
    return ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="bands")


def for_bands(height: int, work: Callable[[int, int], None], stage: str, progress: Progress) -> None:
    """Call work(top, bottom) for every band. The calling thread takes its share, and reports between bands."""
    # The last bands are short, so that the threads finish together.
    tapered_from = max(0, height // BAND_ROWS - 2) * BAND_ROWS
    edges = [*range(0, tapered_from, BAND_ROWS), *range(tapered_from, height, SHORT_BAND_ROWS), height]
    bands = list(itertools.pairwise(edges))[::-1]
    total = len(bands)

    def drain(report: bool) -> None:
        try:
            while True:
                if report:
                    progress(stage, total - len(bands), total)
                try:
                    top, bottom = bands.pop()
                except IndexError:
                    return
                work(top, bottom)
        finally:
            bands.clear()  # after an error or a cancellation the other threads stop too

    helpers = [_pool(os.getpid()).submit(drain, False) for _ in range(min(_thread_count(), total) - 1)]
    try:
        drain(True)
    finally:
        running = [helper for helper in helpers if not helper.cancel()]
        wait(running)
    for helper in running:
        helper.result()


class _Announcer(numba.core.event.Listener):  # type: ignore[misc]
    def __init__(self, progress: Progress) -> None:
        self._progress, self._thread = progress, threading.get_ident()

    def on_start(self, started: Any) -> None:
        if threading.get_ident() == self._thread:
            self._progress(COMPILING, 0, 0)

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def announcing_compilation(progress: Progress) -> Iterator[None]:
    """Tell `progress` when this thread has to wait for a kernel that is not in the cache on disk."""
    with numba.core.event.install_listener("numba:compile", _Announcer(progress)):
        yield
