"""Estimates, from the capture itself, the phase ripple that a projector's gamma leaves in few-step fringes.

The ripple is a fixed function of the measured phase, while the scene is not. So the correction is the short
Fourier series that makes the corrected phase smoothest.
"""

import numpy as np

from scanner.arrays import Array
from scanner.reconstruct.decode_kernel import RIPPLE_ENTRIES
from scanner.reconstruct.fringe_fit import FringeFit

PATCH_SAMPLES = 25  # a side
_REACHES = (2, 5, 12)
_MOST_STEPS = 6  # more equal steps cancel the ripple themselves
_TERMS, _UNEVEN_TERMS = 8, 24  # shifts that do not fill the circle leave every harmonic, not each N-th
_FLATTEST_SLOPE = -0.65  # any flatter is the series ringing, and would shrink sigma
_CONTRAST_BINS = 48
_SIGNIFICANT_SIGMAS = 6.0
_WORTHWHILE_RAD = 0.002


def may_ripple(fit: FringeFit) -> bool:
    return fit.block.steps <= _MOST_STEPS or not fit.fills_the_circle


def ripple_tables(fits: list[FringeFit], patches: Array, usable: Array, overlap: float) -> list[Array | None]:
    """A table for the decoder for each fit, or None where it has no ripple.

    `patches` (frames, rows, count, columns) samples one pass, and `usable` marks its well-lit pixels, each
    of which it holds about `overlap` times. A long period bends too gently to be told from the scene, so it
    borrows from a finer one with the same shifts.
    """
    found: dict[FringeFit, Array | None] = {}
    for fit in sorted(filter(may_ripple, fits), key=lambda fit: fit.block.period):
        kin = [other for other in found if _same_shifts(other, fit)]
        if kin and fit.block.period > 3 * kin[0].block.period:
            found[fit] = _borrowed(found[kin[0]], kin[0], fit)
        else:
            found[fit] = _estimate(fit, patches, usable, overlap)
    return [found.get(fit) for fit in fits]


def _borrowed(table: Array | None, lender: FringeFit, fit: FringeFit) -> Array | None:
    """The lender's table, moved by the difference between the two blocks' phases."""
    if table is None:
        return None
    entries = round((_middle_shift_deg(lender) - _middle_shift_deg(fit)) / 360 * RIPPLE_ENTRIES)
    return np.roll(table, entries, axis=0) * np.array([1, 1, 0], dtype=np.float32)


def _middle_shift_deg(fit: FringeFit) -> float:
    """Any response is symmetric about the middle of the shifts."""
    return fit.block.start_deg + fit.block.shift_deg * (fit.block.steps - 1) / 2


def _same_shifts(a: FringeFit, b: FringeFit) -> bool:
    shifts = [(fit.block.steps, abs(round(fit.block.shift_deg, 1)), fit.block.binary) for fit in (a, b)]
    return shifts[0] == shifts[1]


def _basis(fit: FringeFit, phase_rad: Array, terms: int) -> Array:
    """The series' terms (terms, ...) at the measured phases."""
    block = fit.block
    centred = phase_rad + np.float32(np.radians(_middle_shift_deg(fit)))
    orders = np.arange(1, terms + 1, dtype=np.float32) * (block.steps if fit.fills_the_circle else 1)
    return np.asarray(np.sin(orders.reshape(-1, *[1] * phase_rad.ndim) * centred))


def _triples(image: Array) -> Array:
    """(2, 3, n): pixels with a neighbour at equal reach on either side, along the rows and down the columns;
    and the same again one line over, which sees nearly the same phases through other noise."""
    triples = []
    for lines in (image, image.transpose(2, 1, 0)):
        pairs = np.stack([lines[:-1:5], lines[1::5]])
        for reach in _REACHES:
            centres = np.arange(reach, lines.shape[2] - reach, 4)
            triples.append(np.stack([pairs[..., centres + side].reshape(2, -1) for side in (-reach, 0, reach)], 1))
    return np.concatenate(triples, axis=2)


def _estimate(fit: FringeFit, patches: Array, usable: Array, overlap: float) -> Array | None:
    mean, cos, sin = fit.phasors(patches[fit.frames])
    phases = _triples(np.where(usable, np.arctan2(sin, cos), np.float32(np.nan)))
    whole = np.isfinite(phases.sum(axis=(0, 1)))
    phases = phases[..., whole]
    if phases.shape[2] < 500:
        return None
    bend = phases[:, 0] - 2 * phases[:, 1] + phases[:, 2]
    bend -= np.float32(2 * np.pi) * np.rint(bend / np.float32(2 * np.pi))

    def bends(terms: int) -> Array:
        basis = _basis(fit, phases, terms)
        return np.asarray(basis[:, :, 0] - 2 * basis[:, :, 1] + basis[:, :, 2])

    leading, errors = _robust_fit(bends(1 if fit.fills_the_circle else 4), bend, rounds=2)
    if not np.any(np.abs(leading) > np.maximum(_SIGNIFICANT_SIGMAS * np.sqrt(overlap) * errors, _WORTHWHILE_RAD)):
        return None
    # Each term is smaller than the one before by a factor that grows with the first.
    decay = min(0.9, 3 * fit.block.steps * float(np.abs(leading).max()))
    terms = int(np.clip(np.log(0.01) / np.log(decay), 1, _TERMS)) if fit.fills_the_circle else _UNEVEN_TERMS
    table = _table(fit, _robust_fit(bends(terms), bend, rounds=5)[0])
    if table[:, 1].min() < -2:  # running backwards this fast, it has fitted the scene and not a response
        return None
    table[:, 1] = np.maximum(table[:, 1], _FLATTEST_SLOPE)
    contrast = _triples(np.hypot(cos, sin) / np.maximum(mean, 1e-6))[0][:, whole]
    _fade_with_contrast_if_smoother(table, phases[0], contrast, bend[0])
    return table


def _fade_with_contrast_if_smoother(table: Array, phases: Array, contrast: Array, bend: Array) -> None:
    """Translucent or defocused surfaces lose ripple as they lose contrast; those in ambient light do not."""
    entry = ((phases / (2 * np.pi) + 0.5) * RIPPLE_ENTRIES).astype(np.int64) % RIPPLE_ENTRIES
    bins = entry[1] * _CONTRAST_BINS // RIPPLE_ENTRIES
    counts = np.bincount(bins, minlength=_CONTRAST_BINS)
    if counts.min() < 10 or contrast.min() <= 0:
        return
    medians = contrast[1][np.lexsort((contrast[1], bins))][counts.cumsum() - (counts + 1) // 2]
    centres = (np.arange(_CONTRAST_BINS) + 0.5) * RIPPLE_ENTRIES / _CONTRAST_BINS
    usual = np.interp(np.arange(RIPPLE_ENTRIES), centres, medians, period=RIPPLE_ENTRIES)
    correction_rad = 2 * np.pi * table[entry, 0]
    in_full, faded = (
        np.abs(bend + shift[0] - 2 * shift[1] + shift[2]).clip(max=1).mean()
        for shift in (correction_rad, correction_rad * np.minimum(1, contrast / usual[entry]))
    )
    if faded < 0.97 * in_full:
        table[:, 2] = usual


def _robust_fit(design: Array, bend: Array, rounds: int) -> tuple[Array, Array]:
    """The series that cancels `bend` (2, n), and its standard errors. Edges and curves get little weight.

    `design` (terms, 2, n) is made from the same noisy phases as `bend`, so least squares would find too little
    ripple. Each line's equations are weighted by the other line's design instead (instrumental variables).
    """
    other, design, bend = design[:, ::-1].reshape(len(design), -1), design.reshape(len(design), -1), bend.ravel()
    residual = bend
    for _ in range(rounds):
        scale = np.percentile(np.abs(residual[::8]), 75) + 1e-6
        weighted = other / (1 + (residual / np.float32(4 * scale)) ** 2)
        normal = np.einsum("in,jn->ij", weighted, design).astype(np.float64)
        inverse = np.linalg.pinv(normal + 1e-6 * (np.trace(normal) + 1) * np.eye(len(normal)))
        series = -inverse @ np.einsum("in,n->i", weighted, bend)
        residual = bend + np.einsum("i,in->n", series.astype(np.float32), design)
    # Triples overlap, so they hold about a quarter of the evidence that their number suggests.
    spread = np.einsum("in,jn->ij", weighted, weighted)
    return series, 2 * scale * np.sqrt(np.abs(np.diag(inverse @ spread @ inverse.T)))


def _table(fit: FringeFit, series: Array) -> Array:
    measured_rad = np.linspace(-np.pi, np.pi, RIPPLE_ENTRIES + 1)
    turns = series @ _basis(fit, measured_rad, len(series)) / (2 * np.pi)
    return np.stack([turns[:-1], np.diff(turns) * RIPPLE_ENTRIES, np.zeros(RIPPLE_ENTRIES)], 1).astype(np.float32)
