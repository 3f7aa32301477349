"""A projector's response, the light that it gives at each level, and patterns corrected for it."""

from typing import TypeAlias

import numpy as np

from scanner.arrays import Array
from scanner.devices.stripes import unbroadcast
from scanner.patterns.images import Pattern

Response: TypeAlias = tuple[float, ...]
"""Light at evenly spaced levels from 0 to 255."""

_LEVELS = np.arange(256)


def light_at_each_level(response: Response) -> Array:
    """(256,), from 0 for black to 1 for white."""
    light = np.interp(_LEVELS, np.linspace(0, 255, len(response)), response)
    return np.asarray((light - light[0]) / (light[-1] - light[0]))


def nonlinearity(response: Response) -> float:
    """The largest departure from a straight line, as a fraction of white."""
    return float(np.abs(light_at_each_level(response) - _LEVELS / 255).max())


def nearest_gamma(response: Response) -> float:
    gammas = np.linspace(0.3, 4, 371)
    misfit = ((_LEVELS / 255) ** gammas[:, np.newaxis] - light_at_each_level(response)) ** 2
    return float(gammas[misfit.sum(axis=1).argmin()])


def precorrected(patterns: list[Pattern], response: Response | None) -> list[Pattern]:
    """Patterns whose light, and not whose level, is as the originals describe."""
    if response is None:
        return patterns
    miss = np.abs(light_at_each_level(response) - _LEVELS[:, np.newaxis] / 255)
    level_for = miss.argmin(axis=1).astype(np.uint8)

    def corrected(image: Array) -> Array:
        return np.broadcast_to(level_for[unbroadcast(image)], image.shape)

    return [p if p.bit_depth == 1 else Pattern(corrected(p.image), p.bit_depth) for p in patterns]
