"""Estimates the camera's noise from sampled patches of a capture, as a line in brightness (shot noise)."""

from dataclasses import dataclass

import numpy as np

from scanner.arrays import Array
from scanner.compiled import compiled, kernel
from scanner.reconstruct.fringe_fit import FringeFit
from scanner.reconstruct.ripple import without_ripple

AGREEING_RATIO = 1.15
# Gamma's most stretched phases are read from its darkest frames, which have the least shot noise.
_STRETCH_POWER = 0.7
_BRIGHTNESS_BIN = 1.4  # ratio
_LEAST_UNCLIPPED_SHARE = 0.35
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
    bounds_ratio: float = 1.0  # the usual one, of the sinusoid's residual to the phase's roughness


def _bend(patches: Array) -> Array:
    """Second differences down and across patches (..., 3, count, columns). A smooth surface gives zero."""
    down = patches[..., 0, :, :] - 2 * patches[..., 1, :, :] + patches[..., 2, :, :]
    return np.asarray(down[..., :-2] - 2 * down[..., 1:-1] + down[..., 2:])


def _too_small(patches: Array) -> bool:
    return bool(patches.shape[1] < 3 or patches.shape[3] < 3)


def fringe_noise(patches: Array, phasors: Array, fit: FringeFit, clipped: Array, ripple: Array | None) -> NoiseSamples:
    """Two upper bounds on the noise, of which the lower is used.

    What the sinusoid leaves unexplained holds the projector's harmonics too, and needs more than three steps.
    The roughness of the phase holds the surface's roughness too, and any `ripple` that is not given.
    """
    if _too_small(patches):
        return NoiseSamples(np.empty(0), np.empty(0), 0)
    sums = np.zeros((6, patches.shape[2]), dtype=np.float32)
    phase_rad, stretch = without_ripple(phasors, ripple)
    _measure_patches(
        patches, phasors, phase_rad, stretch if ripple is None else stretch**_STRETCH_POWER, fit.design, clipped, sums
    )
    brightness, roughness, in_light, in_shadow, residual, unclipped_share = sums
    whole = unclipped_share > _LEAST_UNCLIPPED_SHARE
    lit = whole & (roughness < 1.3) & (in_light >= 0)  # random phases give a roughness of 3.3
    # In shadow there is no phase, and the phasor itself is the noise.
    spatial = np.where(lit, in_light, in_shadow) / (fit.noise_gain * _MEDIAN_OVER_MEAN)
    if np.count_nonzero(lit) >= 5:
        # A patch with no smooth phase may lie on edges and not in shadow. It is then far noisier than the rest.
        usual = np.sort(spatial[lit])[np.count_nonzero(lit) // 2]
        whole &= lit | (spatial < 5 * usual * np.maximum(1, brightness / (brightness[lit].mean() + 1e-12)))
    variance, misfit, usual_ratio = spatial, 1.0, 1.0
    if fit.block.steps > 3:
        temporal = residual / (fit.block.steps - 3)
        variance = np.minimum(spatial, 2 * temporal)
        bright = lit & (brightness >= 0.5 * brightness[lit].mean()) if lit.any() else lit
        ratios = np.sort(temporal[bright] / (spatial[bright] + 1e-12))
        if len(ratios):
            usual_ratio, misfit = float(ratios[len(ratios) // 2]), float(ratios[len(ratios) * 85 // 100])
        if usual_ratio < AGREEING_RATIO and misfit < 3:
            variance = np.minimum(temporal, 4 * spatial)
    return NoiseSamples(brightness[whole], variance[whole], int(np.count_nonzero(lit)), misfit, usual_ratio)


@kernel
def _measure_patches(
    patches: Array, phasors: Array, phase: Array, stretch: Array, design: Array, clipped: Array, out: Array
) -> None:
    """For each patch's unclipped columns: their mean; the mean square of `_bend` of the phase, alone and in units of
    the phasor's noise (-1 if there is no phasor); the same of the phasor; the fit's squared residual; and the share
    of the bends that they gave."""
    columns, turn = patches.shape[3], np.float32(2 * np.pi)
    taps = (np.float32(1), np.float32(-2), np.float32(1))
    for patch in range(patches.shape[2]):
        total = roughness = in_light = in_shadow = residual = np.float32(0)
        whole_columns = bend_count = whole_run = 0
        has_phasor = False
        for i in range(columns):
            whole_run = 0 if clipped[0, patch, i] | clipped[1, patch, i] | clipped[2, patch, i] else whole_run + 1
            if whole_run == 0:
                continue
            mean, cos, sin = phasors[0, 1, patch, i], phasors[1, 1, patch, i], phasors[2, 1, patch, i]
            total, whole_columns = total + mean, whole_columns + 1
            for k in range(len(design)):
                residual += (patches[k, 1, patch, i] - mean - design[k, 1] * cos - design[k, 2] * sin) ** 2
            if whole_run < 3:
                continue
            bend = bend_cos = spread = np.float32(0)
            for row in range(3):
                for k in range(3):
                    tap, at = taps[row] * taps[k], i - 2 + k
                    cos, sin = phasors[1, row, patch, at], phasors[2, row, patch, at]
                    bend, bend_cos = bend + tap * phase[row, patch, at], bend_cos + tap * cos
                    spread += (tap * stretch[row, patch, at]) ** 2 / (cos * cos + sin * sin + np.float32(1e-20))
            bend -= turn * np.rint(bend / turn)
            roughness, in_light, in_shadow = roughness + bend**2, in_light + bend**2 / spread, in_shadow + bend_cos**2
            bend_count += 1
            has_phasor |= spread * mean**2 < 1e9 and mean != 0  # more than rounding in the fit
        if bend_count:
            out[0, patch], out[1, patch] = total / whole_columns, roughness / bend_count
            out[2, patch] = in_light / bend_count if has_phasor else -1
            out[3, patch], out[4, patch] = in_shadow / (36 * bend_count), residual / whole_columns
            out[5, patch] = bend_count / (columns - 2)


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


@compiled
def _robust_line(brightness: Array, variance: Array, counts: Array) -> tuple[float, float]:
    """Weighted by relative error; a band far above the line counts for little."""
    dark, gain, least = 0.0, 0.0, np.inf
    for round_number in range(3):
        total = sum_x = sum_y = sum_xx = sum_xy = 0.0
        for band in range(-1, len(counts)):
            # One weak extra point makes half the darkest band's noise shot noise, for want of a second band.
            x, y, support = (
                (0.0, variance[0] / 2, 0.05) if band < 0 else (brightness[band], variance[band], 1.0 * counts[band])
            )
            least = min(least, y)
            expected = max(dark + gain * x, least) if round_number else y
            weight = support / (1 + max(y / expected - 1.5, 0.0) ** 2) / expected**2
            total, sum_x, sum_y = total + weight, sum_x + weight * x, sum_y + weight * y
            sum_xx, sum_xy = sum_xx + weight * x * x, sum_xy + weight * x * y
        gain = max(0.0, (total * sum_xy - sum_x * sum_y) / (total * sum_xx - sum_x * sum_x))
        dark = (sum_y - gain * sum_x) / total
    return dark, gain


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

    dark, gain = _robust_line(brightness, variance.astype(np.float64), counts[full])
    return NoiseModel(dark, gain, max(rounding_variance, float(variance.min()) / 2))
