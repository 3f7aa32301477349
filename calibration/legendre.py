"""Legendre's polynomials, for a board's bow and for smooth maps over a pose."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import leg2poly

from scanner.arrays import Array


def legendre_terms(values: Array, degree: int) -> Array:
    """(..., degree + 1), as NumPy's legvander gives them in four times as long."""
    powers = np.vander(np.ravel(values), degree + 1, increasing=True)
    return np.asarray((powers @ _from_powers(degree)).reshape(*np.shape(values), degree + 1))


@cache
def _from_powers(degree: int) -> Array:
    series = [leg2poly(unit) for unit in np.eye(degree + 1)]
    return np.column_stack([np.pad(own, (0, degree + 1 - len(own))) for own in series])
