"""Estimates, from the capture itself, the phase ripple that a projector's gamma leaves in few-step fringes.

The ripple is a fixed function of the measured phase, while the scene is not. So the correction is the short
Fourier series that makes the corrected phase smoothest.
"""

import numpy as np

from scanner.arrays import Array
from scanner.reconstruct.decode_kernel import RIPPLE_ENTRIES
from scanner.reconstruct.fringe_fit import FringeFit

PATCH_PX = 25
_REACHES_PX = (2, 5, 12)
_MOST_STEPS = 6  # more equal steps cancel the ripple themselves
_TERMS = 8
_SIGNIFICANT_SIGMAS = 6.0
_WORTHWHILE_RAD = 0.002


def may_ripple(fit: FringeFit) -> bool:
    return fit.block.steps <= _MOST_STEPS or not fit.fills_the_circle


def ripple_tables(fits: list[FringeFit], patches: Array, usable: Array) -> list[Array | None]:
    """A table for the decoder for each fit, or None where it has no ripple.

    `patches` (frames, rows, count, columns) samples one pass, and `usable` marks its well-lit pixels. A long
    period bends too gently to be told from the scene, so it borrows from a finer one with the same shifts.
    """
    found: dict[FringeFit, Array | None] = {}
    for fit in sorted(filter(may_ripple, fits), key=lambda fit: fit.block.period):
        kin = [other for other in found if _same_shifts(other, fit)]
        if kin and fit.block.period > 3 * kin[0].block.period:
            found[fit] = found[kin[0]]
        else:
            found[fit] = _estimate(fit, patches, usable)
    return [None if (series := found.get(fit)) is None else _table(fit, series) for fit in fits]


def _same_shifts(a: FringeFit, b: FringeFit) -> bool:
    shifts = [(fit.block.steps, abs(round(fit.block.shift_deg, 1)), fit.block.binary) for fit in (a, b)]
    return shifts[0] == shifts[1]


def _basis(fit: FringeFit, phase_rad: Array, terms: int) -> Array:
    """Functions (terms, ...) of the phase at the middle shift, about which any response is symmetric."""
    block = fit.block
    centred = phase_rad + np.float32(np.radians(block.start_deg + block.shift_deg * (block.steps - 1) / 2))
    orders = np.arange(1, terms + 1, dtype=np.float32) * (block.steps if fit.fills_the_circle else 1)
    return np.asarray(np.sin(orders.reshape(-1, *[1] * phase_rad.ndim) * centred))


def _triples(image: Array) -> Array:
    """(3, n): pixels with a neighbour at equal reach on either side, along the rows and down the columns."""
    triples = []
    for lines in (image[::6], image.transpose(2, 1, 0)[::6]):
        for reach in _REACHES_PX:
            centres = np.arange(reach, lines.shape[2] - reach, 4)
            triples.append(np.stack([lines[:, :, centres + side].ravel() for side in (-reach, 0, reach)]))
    return np.concatenate(triples, axis=1)


def _estimate(fit: FringeFit, patches: Array, usable: Array) -> Array | None:
    _, cos, sin = fit.phasors(patches[fit.frames])
    phases = _triples(np.where(usable, np.arctan2(sin, cos), np.float32(np.nan)))
    bend = phases[0] - 2 * phases[1] + phases[2]
    whole = np.isfinite(bend)
    if np.count_nonzero(whole) < 500:
        return None
    phases, bend = phases[:, whole], bend[whole]
    bend -= np.float32(2 * np.pi) * np.rint(bend / np.float32(2 * np.pi))

    def bends(terms: int) -> Array:
        basis = _basis(fit, phases, terms)
        return np.asarray(basis[:, 0] - 2 * basis[:, 1] + basis[:, 2])

    leading, errors = _robust_fit(bends(1 if fit.fills_the_circle else 4), bend, rounds=2)
    if not np.any(np.abs(leading) > np.maximum(_SIGNIFICANT_SIGMAS * errors, _WORTHWHILE_RAD)):
        return None
    # Each term is about N times the first smaller than the one before.
    decay = min(0.9, 3 * fit.block.steps * float(np.abs(leading).max()))
    terms = _TERMS if not fit.fills_the_circle else int(np.clip(np.log(0.01) / np.log(decay), 1, _TERMS))
    series, _ = _robust_fit(bends(terms), bend, rounds=6)
    return series if _table(fit, series)[:, 1].min() > 0.05 else None


def _robust_fit(design: Array, bend: Array, rounds: int) -> tuple[Array, Array]:
    """The series that cancels `bend`, and its standard errors. Edges and curves get little weight."""
    residual = bend
    for _ in range(rounds):
        scale = 1.5 * np.median(np.abs(residual[::4])) + 1e-6
        weighted = design / (1 + (residual / np.float32(3 * scale)) ** 2)
        normal = (weighted @ design.T).astype(np.float64)
        inverse = np.linalg.inv(normal + 1e-6 * (np.trace(normal) + 1) * np.eye(len(normal)))
        series = -inverse @ (weighted @ bend)
        residual = bend + series.astype(np.float32) @ design
    # Triples overlap, so they hold about a quarter of the evidence that their number suggests.
    return series, 2 * scale * np.sqrt(np.diag(inverse))


def _table(fit: FringeFit, series: Array) -> Array:
    measured_rad = np.linspace(-np.pi, np.pi, RIPPLE_ENTRIES + 1)
    turns = (measured_rad + series @ _basis(fit, measured_rad, len(series))) / (2 * np.pi)
    return np.stack([turns[:-1], np.diff(turns) * RIPPLE_ENTRIES], axis=1).astype(np.float32)
