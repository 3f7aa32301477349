"""Finds small floating clusters, by joining runs of linked pixels."""

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Status
from scanner.compiled import kernel, stage
from scanner.reconstruct.stages.neighbours import JOINS_LEFT, JOINS_UP, VALID

_SMALL_SHARE = 1e-4  # of the image: 130 pixels at 1.3 MP
_SMALLEST_KEPT = 16
# A cluster up to five times that size goes too, if all the large ones are over 5 % of its depth away.
_REMOTE_SIZES, _REMOTE_SHARE = 5, 0.05
_PROBE_STEP_PX, _MOST_SEARCHES = 32, 200  # these bound the time that takes
_START, _END, _PARENT, _SIZE = range(4)
_FLOATING = int(Status.FLOATING)
_CONTINUES = VALID | JOINS_LEFT
_EIGHT_CONTINUE = np.uint64(0x0101010101010101 * _CONTINUES)


def find_clusters(links: Array, top: int, bottom: int) -> Array:
    """The runs of one band of rows, joined into clusters, for `remove_floating`.

    `links` (H, W) says which pixels are valid, and which of their neighbours are on the same surface.
    """
    flat, width = links[top:bottom].reshape(-1), links.shape[1]
    words = flat[: flat.size // 8 * 8].view(np.uint64)
    capacity = flat.size // 64 + 64
    while True:
        runs = np.empty((capacity, 4), dtype=np.int32)
        count = _find_runs(flat, words, runs)
        if count <= capacity:
            break
        capacity = count
    _join_runs(flat, width, runs, 0, 0, count)
    return runs[:count]


def remove_floating(bands: dict[int, Array], links: Array, xyz: Array, sigma: Array, status: Array) -> None:
    """`bands` holds what `find_clusters` gave, by each band's top row."""
    tops = sorted(bands)
    runs = np.concatenate([bands[top] for top in tops])
    _join_bands(links.reshape(-1), links.shape[1], runs, np.array([(top, len(bands[top])) for top in tops]))
    least = max(_SMALLEST_KEPT, int(_SMALL_SHARE * status.size))
    _erase_small(runs, least, xyz.reshape(-1), sigma.reshape(-1), status.reshape(-1))


@stage
def _all_continue(words: Array, at: np.uint64) -> bool:
    four = words[at] & words[at + np.uint64(1)] & words[at + np.uint64(2)] & words[at + np.uint64(3)]
    return bool(four & _EIGHT_CONTINUE == _EIGHT_CONTINUE)


@kernel
def _find_runs(links: Array, words: Array, runs: Array) -> int:
    """Counts all runs, and stores those that fit. No run leaves its row, as column 0 never joins left."""
    count = i = 0
    while i < len(links):
        if not links[i] & VALID:
            i += 1
            while i & 7 == 0 and i >> 3 < len(words) and words[i >> 3] == 0:
                i += 8
            continue
        start = i
        i += 1
        while i < len(links) and links[i] & _CONTINUES == _CONTINUES:
            i += 1
            if i & 7 == 0:
                word = np.uint64(i >> 3)
                while word + np.uint64(4) <= len(words) and _all_continue(words, word):
                    word += np.uint64(4)
                while word < len(words) and words[word] & _EIGHT_CONTINUE == _EIGHT_CONTINUE:
                    word += np.uint64(1)
                i = int(np.int64(word)) << 3
        if count < len(runs):
            run = runs[count]
            run[_START], run[_END], run[_PARENT], run[_SIZE] = start, i, count, i - start
        count += 1
    return count


@stage
def _root(runs: Array, run: int) -> int:
    while runs[run, _PARENT] != run:
        runs[run, _PARENT] = runs[runs[run, _PARENT], _PARENT]
        run = runs[run, _PARENT]
    return run


@kernel
def _join_runs(links: Array, width: int, runs: Array, first_above: int, first: int, end_run: int) -> None:
    """Join each of the runs from `first` up to `end_run` with those above it."""
    for run in range(first, end_run):
        start, end = runs[run, _START], runs[run, _END]
        while runs[first_above, _END] + width <= start:
            first_above += 1
        above = first_above
        while runs[above, _START] + width < end:
            for i in range(max(start, runs[above, _START] + width), min(end, runs[above, _END] + width)):
                if links[i] & JOINS_UP:
                    a, b = _root(runs, above), _root(runs, run)
                    if a != b:
                        runs[max(a, b), _PARENT] = min(a, b)
                        runs[min(a, b), _SIZE] += runs[max(a, b), _SIZE]
                    break
            above += 1


@kernel
def _join_bands(links: Array, width: int, runs: Array, tops_and_counts: Array) -> None:
    """Renumber each band's runs for the whole image, and join its first row with the band above."""
    first = 0
    for band in range(len(tops_and_counts)):
        start, end = tops_and_counts[band, 0] * width, first + tops_and_counts[band, 1]
        second_row = last_row = first
        for run in range(first, end):
            second_row += runs[run, _START] < width
            runs[run, _START] += start
            runs[run, _END] += start
            runs[run, _PARENT] += first
        while last_row > 0 and runs[last_row - 1, _START] >= start - width:
            last_row -= 1
        _join_runs(links, width, runs, last_row, first, second_row)
        first = end


@stage
def _is_remote(runs: Array, root: int, large: int, xyz: Array) -> bool:
    """Whether a cluster lies far from all the large ones, if there are any."""
    own, any_large = 3 * runs[root, _START], False
    for run in range(len(runs)):
        if runs[_root(runs, run), _SIZE] >= large:
            any_large = True
            first, last = runs[run, _START], runs[run, _END] - 1
            for i in range(first, last + 1, max(1, min(last - first, _PROBE_STEP_PX))):
                x, y, z = xyz[3 * i] - xyz[own], xyz[3 * i + 1] - xyz[own + 1], xyz[3 * i + 2] - xyz[own + 2]
                if x * x + y * y + z * z < (_REMOTE_SHARE * xyz[own + 2]) ** 2:
                    return False
    return any_large


@kernel
def _erase_small(runs: Array, least: int, xyz: Array, sigma: Array, status: Array) -> None:
    large, searches = _REMOTE_SIZES * least, 0
    for run in range(len(runs)):
        if runs[run, _PARENT] == run and least <= runs[run, _SIZE] < large and searches < _MOST_SEARCHES:
            searches += 1
            if _is_remote(runs, run, large, xyz):
                runs[run, _SIZE] = 0
    for run in range(len(runs)):
        if runs[_root(runs, run), _SIZE] < least:
            for i in range(runs[run, _START], runs[run, _END]):
                xyz[3 * i] = xyz[3 * i + 1] = xyz[3 * i + 2] = sigma[i] = np.nan
                status[i] = _FLOATING
