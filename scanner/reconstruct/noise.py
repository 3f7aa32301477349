"""Estimates the camera's noise from sampled patches of a capture, as a line in brightness (shot noise)."""

from dataclasses import dataclass

import numpy as np

from scanner.arrays import Array
from scanner.reconstruct.fringe_fit import FringeFit

_BRIGHTNESS_BIN = 1.4  # ratio
_LEAST_PATCHES_A_BIN = 3
# A patch's mean square has about 11 degrees of freedom, and the median of such a variable is this much low.
_MEDIAN_OVER_MEAN = 0.942


@dataclass(frozen=True)
class NoiseModel:
    """Variance in grey levels squared: dark_variance + gain * value, and never under `least_variance`."""

    dark_variance: float
    gain: float
    least_variance: float

    def variance(self, value: Array) -> Array:
        return np.asarray(np.maximum(self.dark_variance + self.gain * value, self.least_variance))


@dataclass(frozen=True, eq=False)
class NoiseSamples:
    brightness: Array
    variance: Array
    lit_count: int
    misfit: float = 1.0


def _bend(patches: Array, middle: int = -2) -> Array:
    """Second differences down and across patches (..., 3, count, columns). A smooth surface gives zero."""
    down = patches[..., 0, :, :] + middle * patches[..., 1, :, :] + patches[..., 2, :, :]
    return np.asarray(down[..., :-2] + middle * down[..., 1:-1] + down[..., 2:])


def _too_small(patches: Array) -> bool:
    return bool(patches.shape[1] < 3 or patches.shape[3] < 3)


def fringe_noise(patches: Array, phasors: Array, fit: FringeFit, clipped: Array) -> NoiseSamples:
    """Two upper bounds on the noise, of which the lower is used.

    What the sinusoid leaves unexplained holds the projector's harmonics too, and needs more than three steps.
    The roughness of the phase holds the surface's roughness too.
    """
    if _too_small(patches):
        return NoiseSamples(np.empty(0), np.empty(0), 0)
    mean, cos, sin = phasors
    bend_rad = _bend(np.arctan2(sin, cos))
    bend_rad -= np.float32(2 * np.pi) * np.rint(bend_rad * np.float32(0.5 / np.pi))
    square = bend_rad * bend_rad
    lit = square.mean(axis=1) < 1.3  # random phases give 3.3
    spread = _bend(1 / (cos * cos + sin * sin + np.float32(1e-20)), middle=4)
    # In shadow there is no phase, and the phasor itself is the noise.
    spatial = np.where(lit, (square / spread).mean(axis=1), (_bend(cos) ** 2).mean(axis=1) / 36)
    spatial /= fit.noise_gain * _MEDIAN_OVER_MEAN
    brightness, whole = mean.mean(axis=(0, 2)), ~clipped.any(axis=(0, 2))
    lit &= whole & (spread.mean(axis=1) < 1e18)
    if np.count_nonzero(lit) >= 5:
        # A patch with no smooth phase may lie on edges and not in shadow. It is then far noisier than the rest.
        usual = np.sort(spatial[lit])[np.count_nonzero(lit) // 2]
        whole &= lit | (spatial < 5 * usual * np.maximum(1, brightness / (brightness[lit].mean() + 1e-12)))
    variance, misfit = spatial, 1.0
    if fit.block.steps > 3:
        residual = patches[:, 1] - fit.sinusoid(phasors[:, 1])
        temporal = np.einsum("ijk,ijk->j", residual, residual) / ((fit.block.steps - 3) * patches.shape[3])
        variance = np.minimum(spatial, 2 * temporal)
        bright = lit & (brightness >= 0.5 * brightness[lit].mean()) if lit.any() else lit
        ratios = np.sort(temporal[bright] / (spatial[bright] + 1e-12))
        misfit = float(ratios[len(ratios) * 85 // 100]) if len(ratios) else 1.0
        if len(ratios) == 0 or (ratios[len(ratios) // 2] < 1.15 and misfit < 3):
            variance = np.minimum(temporal, 4 * spatial)
    return NoiseSamples(brightness[whole], variance[whole], int(np.count_nonzero(lit)), misfit)


def stripe_noise(patches: Array, clip_level: float) -> NoiseSamples:
    """From each patch's two darkest and two brightest frames, whose difference holds no texture."""
    if _too_small(patches) or len(patches) < 2:
        return NoiseSamples(np.empty(0), np.empty(0), 0)
    means = patches.mean(axis=(1, 3))
    order, index = np.argsort(means, axis=0), np.arange(means.shape[1])
    bends = _bend(patches)
    brightness, variance = [], []
    for a, b in ((order[0], order[1]), (order[-1], order[-2])):
        brightness.append((means[a, index] + means[b, index]) / 2)
        variance.append(((bends[a, index] - bends[b, index]) ** 2).mean(axis=1) / (72 * _MEDIAN_OVER_MEAN))
    lit = brightness[1] - brightness[0] > 8 * np.sqrt(variance[0] + variance[1])
    whole = np.concatenate([patches.max(axis=(1, 3))[order[end], index] < clip_level for end in (0, -1)])
    return NoiseSamples(np.concatenate(brightness)[whole], np.concatenate(variance)[whole], int(lit.sum()))


def fit_noise_model(samples: NoiseSamples, rounding_variance: float) -> NoiseModel:
    """A line through the median variance of each band of brightness, so that patches on edges do not count."""
    step = np.sqrt(12 * rounding_variance)
    bins = (np.log(np.maximum(samples.brightness / step, 1)) / np.log(_BRIGHTNESS_BIN)).astype(np.int64)
    order = np.lexsort((samples.variance, bins))
    counts = np.bincount(bins)
    starts, full = np.cumsum(counts) - counts, counts >= _LEAST_PATCHES_A_BIN
    if not full.any():
        return NoiseModel(rounding_variance, 0.0, rounding_variance)
    lower, upper = (order[(starts + (counts - extra) // 2)[full]] for extra in (1, 0))
    variance = np.maximum((samples.variance[lower] + samples.variance[upper]) / 2, rounding_variance)
    variance = np.maximum(variance, variance.max() / 1000)  # black that is cut off at zero shows no noise
    brightness = np.maximum(np.bincount(bins, samples.brightness)[full] / counts[full], step)

    # One weak extra point says that half of the darkest band's noise is shot noise, for want of a second band.
    x, y = np.append(brightness, 0.0), np.append(variance, variance[0] / 2)
    support = np.append(counts[full], 0.05)
    expected = y
    for _ in range(3):
        weight = support / expected**2
        centre_x, centre_y = weight @ x / weight.sum(), weight @ y / weight.sum()
        gain = max(0.0, float(weight @ ((x - centre_x) * (y - centre_y)) / (weight @ (x - centre_x) ** 2)))
        dark = float(centre_y - gain * centre_x)
        expected = np.maximum(dark + gain * x, y.min())
        support = np.append(counts[full], 0.05) / (1 + np.maximum(y / expected - 1.5, 0) ** 2)
    return NoiseModel(dark, gain, max(rounding_variance, float(variance.min()) / 2))
