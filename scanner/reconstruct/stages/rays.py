"""From a row of projector coordinates to points.

A camera ray appears in the projector as the line q = vanishing + s * along, at unit depth, where s is the inverse
of the projector's depth. Newton's method finds the s whose distorted q is the decoded coordinate, or with both
axes coded, the s that comes nearest to it by their weights. The leading axis is always called x here.
"""

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Status
from scanner.compiled import stage

f32, u8 = np.float32, np.uint8
# The point kernel's scratch rows.
RAY_X, RAY_Y, VANISHING_X, VANISHING_Y, INVERSE_DZ, S, SIGMA_S, PADDED, BRIGHT, SIGMA, SCRATCH_ROWS = range(11)
_OUT_OF_RANGE = u8(Status.OUT_OF_RANGE)
_NAN = f32(np.nan)
_SETTLED_PX = f32(5.0)  # a last Newton step longer than this has not converged


@stage
def trace_lines(
    above: Array, below: Array, share: np.float32, position: Array, geometry: Array, scratch: Array
) -> None:
    """Also guesses s from x alone. Undoing the radial terms to first order saves a Newton step."""
    g = geometry[0]
    tx, ty, tz = g.translation[0], g.translation[1], g.translation[2]
    k1, k2, k3, centre, unit, s = g.radial[0], g.radial[1], g.radial[2], g.centre[0], f32(1) / g.focal[0], scratch[S]
    r = geometry[0].rotation
    xx, xy, xz, yx, yy, yz, zx, zy, zz = (
        r[0, 0],
        r[0, 1],
        r[0, 2],
        r[1, 0],
        r[1, 1],
        r[1, 2],
        r[2, 0],
        r[2, 1],
        r[2, 2],
    )
    x_above, y_above, x_below, y_below = above[0], above[1], below[0], below[1]
    ray_x, ray_y, inverse_dz = scratch[RAY_X], scratch[RAY_Y], scratch[INVERSE_DZ]
    vanishing_x, vanishing_y = scratch[VANISHING_X], scratch[VANISHING_Y]
    for i in range(len(x_above)):
        x = x_above[i] + share * (x_below[i] - x_above[i])
        y = y_above[i] + share * (y_below[i] - y_above[i])
        inverse = f32(1) / (zx * x + zy * y + zz)
        ray_x[i], ray_y[i], inverse_dz[i] = x, y, inverse
        from_x, from_y = (xx * x + xy * y + xz) * inverse, (yx * x + yy * y + yz) * inverse
        inverse_along, seen_x = f32(1) / (tx - tz * from_x), (position[i] - centre) * unit
        seen_y = from_y + (seen_x - from_x) * inverse_along * (ty - tz * from_y)
        r2 = seen_x * seen_x + seen_y * seen_y
        vanishing_x[i], vanishing_y[i] = from_x, from_y
        s[i] = (seen_x - seen_x * r2 * (k1 + r2 * (k2 + r2 * k3)) - from_x) * inverse_along


@stage
def _distortion(
    x: np.float32,
    y: np.float32,
    along_x: np.float32,
    along_y: np.float32,
    k1: np.float32,
    k2: np.float32,
    k3: np.float32,
    p1: np.float32,
    p2: np.float32,
) -> tuple[np.float32, ...]:
    """r2 and scale, each with its derivative by s, where distorted (x, y) = (x, y) * scale + (p2, p1) * r2."""
    r2, dr2 = x * x + y * y, f32(2) * (x * along_x + y * along_y)
    scale = f32(1) + r2 * (k1 + r2 * (k2 + r2 * k3)) + f32(2) * (p1 * y + p2 * x)
    dscale = dr2 * (k1 + r2 * (f32(2) * k2 + r2 * f32(3) * k3)) + f32(2) * (p1 * along_y + p2 * along_x)
    return r2, dr2, scale, dscale


@stage
def solve_one_axis(position: Array, sigma: Array, geometry: Array, scratch: Array) -> None:
    g = geometry[0]
    tx, ty, tz = g.translation[0], g.translation[1], g.translation[2]
    k1, k2, k3, p1, p2 = g.radial[0], g.radial[1], g.radial[2], g.tangential[0], g.tangential[1]
    centre, unit = g.centre[0], f32(1) / g.focal[0]
    fold_radius2, middle_y, reach_y = g.fold_radius2, g.across[0], g.across[1]
    vanishing_x, vanishing_y, s, sigma_s = (
        scratch[VANISHING_X],
        scratch[VANISHING_Y],
        scratch[S],
        scratch[SIGMA_S],
    )
    for _ in range(g.newton_steps):
        for i in range(len(position)):
            along_x, along_y = tx - tz * vanishing_x[i], ty - tz * vanishing_y[i]
            x, y = vanishing_x[i] + s[i] * along_x, vanishing_y[i] + s[i] * along_y
            r2, dr2, scale, dscale = _distortion(x, y, along_x, along_y, k1, k2, k3, p1, p2)
            miss = x * scale + p2 * r2 - (position[i] - centre) * unit
            inverse_slope = f32(1) / (along_x * scale + x * dscale + p2 * dr2)
            s[i] -= miss * inverse_slope
            found = (abs(miss) < _SETTLED_PX * unit) & (r2 < fold_radius2) & (abs(y - middle_y) < reach_y)
            sigma_s[i] = sigma[i] * unit * inverse_slope if found else _NAN


@stage
def solve_both_axes(
    position: Array,
    sigma: Array,
    other: Array,
    other_sigma: Array,
    geometry: Array,
    scratch: Array,
    misses: Array,
) -> None:
    """`misses` gets the distance in pixels from the decoded point to the ray's line, beyond what noise explains."""
    g = geometry[0]
    tx, ty, tz = g.translation[0], g.translation[1], g.translation[2]
    k1, k2, k3, p1, p2 = g.radial[0], g.radial[1], g.radial[2], g.tangential[0], g.tangential[1]
    fx, fy, cx, cy, fold_radius2 = g.focal[0], g.focal[1], g.centre[0], g.centre[1], g.fold_radius2
    vanishing_x, vanishing_y, s, sigma_s = (
        scratch[VANISHING_X],
        scratch[VANISHING_Y],
        scratch[S],
        scratch[SIGMA_S],
    )
    for i in range(len(position)):
        along_x, along_y = tx - tz * vanishing_x[i], ty - tz * vanishing_y[i]
        reach = ((position[i] - cx) / fx - vanishing_x[i]) * along_x + ((other[i] - cy) / fy - vanishing_y[i]) * along_y
        s[i] = reach / (along_x * along_x + along_y * along_y)
    for _ in range(g.newton_steps + 2):
        for i in range(len(position)):
            along_x, along_y = tx - tz * vanishing_x[i], ty - tz * vanishing_y[i]
            x, y = vanishing_x[i] + s[i] * along_x, vanishing_y[i] + s[i] * along_y
            r2, dr2, scale, dscale = _distortion(x, y, along_x, along_y, k1, k2, k3, p1, p2)
            miss_x = fx * (x * scale + p2 * r2) + cx - position[i]
            miss_y = fy * (y * scale + p1 * r2) + cy - other[i]
            slope_x = fx * (along_x * scale + x * dscale + p2 * dr2)
            slope_y = fy * (along_y * scale + y * dscale + p1 * dr2)
            weight_x, weight_y = other_sigma[i] * other_sigma[i], sigma[i] * sigma[i]
            inverse = f32(1) / (weight_x * slope_x * slope_x + weight_y * slope_y * slope_y)
            s[i] -= (weight_x * slope_x * miss_x + weight_y * slope_y * miss_y) * inverse
            sigma_s[i] = np.sqrt(weight_x * weight_y * inverse) if r2 < fold_radius2 else _NAN
            distance = abs(miss_x * slope_y - miss_y * slope_x) / np.sqrt(slope_x * slope_x + slope_y * slope_y)
            misses[i] = distance - f32(3) * (sigma[i] + other_sigma[i])


@stage
def write_points(tz: np.float32, scratch: Array, xyz: Array, sigma: Array, status: Array) -> None:
    ray_x, ray_y, inverse_dz = scratch[RAY_X], scratch[RAY_Y], scratch[INVERSE_DZ]
    s, sigma_s = scratch[S], scratch[SIGMA_S]
    for i in range(len(sigma)):
        range_mm = f32(1) / s[i]
        depth = (range_mm - tz) * inverse_dz[i]
        deviation = abs(sigma_s[i] * range_mm * range_mm * inverse_dz[i])
        good = (status[i] == 0) & (s[i] > 0) & (f32(10) * deviation < depth)
        depth = depth if good else _NAN
        xyz[3 * i], xyz[3 * i + 1], xyz[3 * i + 2] = ray_x[i] * depth, ray_y[i] * depth, depth
        sigma[i] = deviation if good else _NAN
        status[i] = status[i] if good | (status[i] != 0) else _OUT_OF_RANGE
