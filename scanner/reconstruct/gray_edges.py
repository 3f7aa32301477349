"""Gray code read to a fraction of a cell, by interpolating between the edges of its stripes."""

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Status
from scanner.compiled import compiled
from scanner.patterns.sequence import SHOWN_KINDS, GrayBlock, Sequence, frames_of
from scanner.progress import Progress
from scanner.reconstruct.bands import for_bands
from scanner.reconstruct.survey import Survey

f32 = np.float32

POSITION, VARIANCE, MIDDLE, AMPLITUDE, STATUS = range(5)  # the planes of the result
_STAGE = "Reading the Gray code"
_TILE_PX = 16  # blur is judged tile by tile; it divides the height of a band
_LEAST_SNR = 5.0  # half the range of 40 noisy values stays under this
_WEAK_SHARE = 0.13
# Without inverses, stray light from the bright parts shifts a dim pixel's threshold, so it needs more signal.
_STRAY_SHARE, _LEAST_SNR_IN_STRAY_LIGHT = 0.075, 16.0
_THRESHOLD_ERROR = 0.03  # of the amplitude, likewise
_MOST_EXTRA_BLUR = 3  # bits; a region that loses more than this beyond the usual is lit only indirectly
_INSIDE_PX = 0.002  # so that a position in float32 still tells its cell
_SHADOWED, _SATURATED, _INCONSISTENT = int(Status.SHADOWED), int(Status.SATURATED), int(Status.INCONSISTENT)


def read_gray_edges(
    frames: Array,
    noise_image: Array,
    sequence: Sequence,
    block: GrayBlock,
    first: int,
    survey: Survey,
    result: Array,
    progress: Progress,
) -> None:
    """Fill `result` (5, H, W). Positions are modulo the code's period."""
    height, width = frames.shape[1:]
    references = np.array(frames_of(sequence, *SHOWN_KINDS))
    model = survey.noise
    stray_level = 0.0 if block.inverse else _STRAY_SHARE * survey.bright_amplitude
    values = np.array([model.dark_variance, model.gain, model.least_variance, survey.clipping.level, stray_level])
    cells, doubts = np.empty((2, height, width), dtype=np.uint16)
    sums = np.zeros((-(-height // _TILE_PX), -(-width // _TILE_PX), block.bits + 1, 2))

    def read(top: int, bottom: int) -> None:
        _find_levels(frames, references, noise_image, values, top, bottom, result)
        _read_bits(frames, first, block.bits, block.inverse, top, bottom, result, cells, doubts, sums)

    for_bands(height, read, _STAGE, progress)
    blurred = _blurred_bits(sums)
    light = np.bincount(blurred.ravel(), sums[:, :, -1, 0].ravel()).cumsum()
    usual_blur = int(np.searchsorted(light, light[-1] / 2))
    for row, column in np.argwhere(blurred > usual_blur + _MOST_EXTRA_BLUR) * _TILE_PX:
        tile = result[STATUS, row : row + _TILE_PX, column : column + _TILE_PX]
        tile[tile == 0] = Status.REFLECTION
    by_rows = _crosses_more_edges_along_rows(cells, result[STATUS], usual_blur)
    shape = np.array([block.cell, block.offset])

    def interpolate(start: int, stop: int) -> None:
        code = (first, block.bits, block.inverse)
        _interpolate(frames, *code, shape, cells, doubts, blurred, by_rows, start, stop, result)

    for_bands(height if by_rows else width, interpolate, _STAGE, progress)


def _blurred_bits(sums: Array) -> Array:
    """For each tile, how many of the finest bits cannot be read in and around it."""
    padded = np.pad(sums, ((1, 1), (1, 1), (0, 0), (0, 0)))
    near = padded[:-2] + padded[1:-1] + padded[2:]
    near = near[:, :-2] + near[:, 1:-1] + near[:, 2:]
    size, balance = near[:, :, :-1, 0], np.abs(near[:, :, :-1, 1])
    amplitude, noise = near[:, :, -1:, 0], near[:, :, -1:, 1]
    # A blurred bit may sit to one side of the threshold, so only its swing to both sides counts.
    swing = size - balance
    readable = (size >= 0.55 * amplitude) | ((swing > 0.12 * amplitude) & (swing > 1.5 * noise))
    readable[:, :, -1] = True
    return np.asarray(readable.argmax(axis=2), dtype=np.int64)


def _crosses_more_edges_along_rows(cells: Array, status: Array, blurred: int) -> bool:
    def steps(lines: Array, verdicts: Array) -> int:
        change = np.diff((lines[::8] >> blurred).astype(np.int32), axis=1)
        smooth = (np.abs(change) <= 2) & (verdicts[::8, 1:] == 0) & (verdicts[::8, :-1] == 0)
        return int(np.abs((change * smooth).sum(axis=1)).sum())

    return steps(cells, status) >= steps(cells.T, status.T)


@compiled
def _find_levels(
    frames: Array, references: Array, noise_image: Array, values: Array, top: int, bottom: int, result: Array
) -> None:
    """A pixel's darkest and brightest frames give its threshold, with or without white and black frames."""
    width = frames.shape[2]
    for row in range(top, bottom):
        low, high = result[MIDDLE, row], result[AMPLITUDE, row]
        for i in range(width):
            low[i], high[i] = np.inf, -np.inf
        for frame in references:
            source = frames[frame, row]
            for i in range(width):
                low[i], high[i] = min(low[i], f32(source[i])), max(high[i], f32(source[i]))
        for i in range(width):
            middle, amplitude = (high[i] + low[i]) / 2, (high[i] - low[i]) / 2
            noise = abs(noise_image[row, i]) if len(noise_image) else max(values[0] + values[1] * middle, values[2])
            cause = _SATURATED if high[i] >= values[3] else _SHADOWED
            least = min(max(values[4], _LEAST_SNR * np.sqrt(noise)), _LEAST_SNR_IN_STRAY_LIGHT * np.sqrt(noise))
            result[STATUS, row, i] = 0 if amplitude >= least else cause
            result[VARIANCE, row, i], low[i], high[i] = np.sqrt(noise), middle, amplitude


@compiled
def _read_bits(
    frames: Array,
    first: int,
    bits: int,
    inverse: bool,
    top: int,
    bottom: int,
    result: Array,
    cells: Array,
    doubts: Array,
    sums: Array,
) -> None:
    """Also sums, by tile, each bit's swing with and without its sign, and then the amplitude and the noise."""
    width = frames.shape[2]
    swing = np.empty(width, dtype=np.float32)
    for row in range(top, bottom):
        middle, amplitude, status = result[MIDDLE, row], result[AMPLITUDE, row], result[STATUS, row]
        cell, doubt, tiles = cells[row], doubts[row], sums[row // _TILE_PX]
        for i in range(width):
            cell[i] = doubt[i] = 0
            if status[i] == 0:
                tiles[i // _TILE_PX, bits, 0] += amplitude[i]
                tiles[i // _TILE_PX, bits, 1] += result[VARIANCE, row, i]
        for bit in range(bits):
            frame = first + bit * (1 + inverse)
            lit, other = frames[frame, row], frames[frame + inverse, row]
            for i in range(width):
                own = (f32(lit[i]) - f32(other[i])) * f32(0.5) if inverse else f32(lit[i]) - middle[i]
                cell[i] = 2 * cell[i] + ((cell[i] & 1) ^ (own > 0))
                doubt[i] = 2 * doubt[i] + (abs(own) < f32(_WEAK_SHARE) * amplitude[i])
                swing[i] = own if status[i] == 0 else f32(0)
            for tile in range(len(tiles)):
                size = balance = f32(0)
                for own in swing[tile * _TILE_PX : (tile + 1) * _TILE_PX]:
                    size, balance = size + abs(own), balance + own
                tiles[tile, bits - 1 - bit, 0] += size
                tiles[tile, bits - 1 - bit, 1] += balance


@compiled
def _edge_px(cell: int, shape: Array) -> float:
    """Where a cell begins: half a pixel before the centre of its first pixel."""
    return float(np.ceil(cell * shape[0] - shape[1] - 1e-9) - 0.5)


@compiled
def _swing(frames: Array, frame: int, inverse: bool, result: Array, row: int, column: int) -> float:
    lit = float(frames[frame, row, column])
    own = (lit - float(frames[frame + 1, row, column])) / 2 if inverse else lit - result[MIDDLE, row, column]
    return float(own / result[AMPLITUDE, row, column])


@compiled
def _interpolate(
    frames: Array,
    first: int,
    bits: int,
    inverse: bool,
    shape: Array,
    cells: Array,
    doubts: Array,
    blurred: Array,
    by_rows: bool,
    start: int,
    stop: int,
    result: Array,
) -> None:
    """Along each line, find the edges within each unbroken stretch of pixels, and place the pixels by them."""
    length = cells.shape[1] if by_rows else cells.shape[0]
    edges = np.empty((length, 3))  # where along the line, the projector position, and the first's variance
    bounds, placed = np.empty((length, 2)), np.empty((length, 2))
    for line in range(start, stop):
        begin = edge_count = last_cell = last_blur = 0
        for i in range(length + 1):
            row, column = (line, i) if by_rows else (i, line)
            joined = valid = False
            cell = blur = 0
            if i < length and result[STATUS, row, column] == 0:
                cell, blur = int(cells[row, column]), blurred[row // _TILE_PX, column // _TILE_PX]
                coarse = cell >> blur
                # A bit may be in doubt only if it changes at one of the two edges of the pixel's own cell.
                excused = (coarse & -coarse) | ((coarse + 1) & ~coarse) | 1
                valid = (int(doubts[row, column]) >> blur) & ~excused == 0
                if not valid:
                    result[STATUS, row, column] = _INCONSISTENT
            if valid:
                bounds[i, 0], bounds[i, 1] = (
                    _edge_px(coarse << blur, shape),
                    _edge_px(coarse + 1 << blur, shape),
                )
                both = max(blur, last_blur)
                before, after = last_cell >> both, cell >> both
                joined = begin < i and abs(after - before) <= 1
                if joined and after != before:
                    upper, bit = max(before, after) << both, 0
                    while not upper >> bit & 1:
                        bit += 1
                    frame = first + (bits - 1 - bit) * (1 + inverse)
                    a = _swing(frames, frame, inverse, result, row - (not by_rows), column - by_rows)
                    b = _swing(frames, frame, inverse, result, row, column)
                    noise = result[VARIANCE, row, column] / result[AMPLITUDE, row, column] / (a - b)
                    variance = 0.25 * noise**2 if inverse else 0.6 * noise**2 + (_THRESHOLD_ERROR / (a - b)) ** 2
                    edges[edge_count, 0], edges[edge_count, 1] = i - 1 + a / (a - b), _edge_px(upper, shape)
                    # The sharper the edge, the less its two pixels say of where between them it lies.
                    edges[edge_count, 2] = variance + (0.055 * (a - b) ** 2) ** 2
                    edge_count += 1
                last_cell, last_blur = cell, blur
            if not joined:
                _place(edges[:edge_count], bounds, begin, i, placed)
                for k in range(begin, i):
                    at_row, at_column = (line, k) if by_rows else (k, line)
                    result[POSITION, at_row, at_column] = placed[k, 0]
                    result[VARIANCE, at_row, at_column] = placed[k, 1]
                begin, edge_count = i if valid else i + 1, 0
            if i < length and not valid:
                result[POSITION, row, column] = 0


@compiled
def _place(edges: Array, bounds: Array, begin: int, end: int, placed: Array) -> None:
    """A pixel lies on the line through the two nearest edges, within its own cell; or else at its centre.

    With one edge only, the pixels on each side of it span at most a cell, and half of one is the best guess.
    """
    left = 0
    for i in range(begin, end):
        low, high = bounds[i, 0], bounds[i, 1]
        position, variance = (low + high) / 2, (high - low) ** 2 / 12
        while left + 2 < len(edges) and edges[left + 1, 0] < i:
            left += 1
        if len(edges) >= 2:
            span, rise = edges[left + 1, 0] - edges[left, 0], edges[left + 1, 1] - edges[left, 1]
            share = (i - edges[left, 0]) / span
            if rise != 0 and -1 <= share <= 2:
                position = min(max(edges[left, 1] + share * rise, low + _INSIDE_PX), high - _INSIDE_PX)
                # The second term stands for the surface's curve between the edges and beyond them.
                edge_variance = (edges[left, 2] + edges[left + 1, 2]) / 2
                beyond = max(0.0, abs(share - 0.5) - 0.5)
                variance = min(variance, (rise / span) ** 2 * edge_variance + (rise * (0.01 + 0.2 * beyond)) ** 2)
            elif rise == 0 and span < 2.5 and 0 <= share <= 1:  # noise crossed one edge twice
                position, variance = edges[left, 1], variance / 4
        elif len(edges) == 1:
            at, edge = edges[0, 0], edges[0, 1]
            share = min(1.0, (abs(i - at) + 0.5) / (at - begin + 0.5 if i < at else end - at - 0.5))
            position, variance = edge + share * (position - edge), share**2 * variance
        placed[i, 0], placed[i, 1] = position, variance
