"""The compiled stages that turn rows of projector coordinates into points, and judge each by its neighbours.

A camera ray appears in the projector as the line q = vanishing + s * along, at unit depth, where s is the inverse
of the projector's depth. Newton's method finds the s whose distorted q is the decoded coordinate, or with both
axes coded, the s that comes nearest to it by their weights. The leading axis is always called x here.
"""

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Status
from scanner.compiled import kernel
from scanner.reconstruct.memory import finish_streaming, prefetch, stream

f32, i32, u8 = np.float32, np.int32, np.uint8

REACH = 2  # rows and columns of neighbours that a pixel is judged by
VALID, JOINS_LEFT, JOINS_UP = 1, 2, 4  # the bits of the links image
_RAY_X, _RAY_Y, _VANISHING_X, _VANISHING_Y, _INVERSE_DZ, _S, _SIGMA_S, _PADDED, _BRIGHT, _SIGMA, SCRATCH_ROWS = range(
    11
)

_OUT_OF_RANGE, _FLYING = u8(Status.OUT_OF_RANGE), u8(Status.FLYING)
_NAN = f32(np.nan)
_STEEPEST = f32(4.0)  # neighbours are on one surface up to this many times the usual step
_SHARPEST = f32(0.5)  # and in line with each other up to this change of it
_OUTSHONE = f32(1.4)  # a neighbour's amplitude over the pixel's own
_SETTLED_PX = f32(5.0)  # a last Newton step longer than this has not converged


@kernel
def _in_line(step: np.float32, next_step: np.float32, bend: np.float32, jump: np.float32) -> bool:
    return bool((abs(step - next_step) < bend) & (abs(step) < jump))


@kernel
def _both_over(a: np.float32, b: np.float32, level: np.float32) -> bool:
    return bool((a > level) & (b > level))


@kernel
def _supported(
    steps: tuple[np.float32, ...], dim_before: bool, dim_after: bool, bend: np.float32, jump: np.float32
) -> bool:
    """Whether a pixel is one of three in line, given the four steps between it and two neighbours each side.

    Where a surface ends, a pixel much dimmer than both its inner neighbours is mostly off that surface. One alone
    may differ by its texture or its colour filter.
    """
    before = _in_line(steps[1], steps[0], bend, jump)
    after = _in_line(steps[2], steps[3], bend, jump)
    between = _in_line(steps[1], steps[2], bend, jump)
    return bool((before | between | after) & (after | (not dim_before)) & (before | (not dim_after)))


@kernel
def _judge_neighbours(
    maps: Array, row: int, padded: Array, bright: Array, pixel_px: np.float32, drop: bool, status: Array, links: Array
) -> None:
    """A pixel stays if it is supported both along its row and down its column."""
    up_2, up_1, down_1, down_2 = maps[0, row - 2], maps[0, row - 1], maps[0, row + 1], maps[0, row + 2]
    sigma = maps[1, row]
    above_2, above_1, below_1, below_2 = maps[3, row - 2], maps[3, row - 1], maps[3, row + 1], maps[3, row + 2]
    keep_all = not drop
    for i in range(len(status)):
        x, outshone = padded[i + 2], _OUTSHONE * bright[i + 2]
        along = (padded[i + 1] - padded[i], x - padded[i + 1], padded[i + 3] - x, padded[i + 4] - padded[i + 3])
        down = (up_1[i] - up_2[i], x - up_1[i], down_1[i] - x, down_2[i] - down_1[i])
        bend = _SHARPEST * pixel_px + f32(8) * sigma[i]
        jump = _STEEPEST * pixel_px + f32(6) * sigma[i]
        left, up = abs(along[1]) < jump, abs(down[1]) < jump
        dim_left, dim_right = (
            _both_over(bright[i], bright[i + 1], outshone),
            _both_over(bright[i + 3], bright[i + 4], outshone),
        )
        dim_up, dim_down = _both_over(above_2[i], above_1[i], outshone), _both_over(below_1[i], below_2[i], outshone)
        stays = _supported(along, dim_left, dim_right, bend, jump) & _supported(down, dim_up, dim_down, bend, jump)
        status[i] = status[i] if stays | keep_all | (status[i] != 0) else _FLYING
        links[i] = (u8(JOINS_LEFT) if left else u8(0)) | (u8(JOINS_UP) if up else u8(0))


@kernel
def _gentler(a: np.float32, b: np.float32) -> np.float32:
    """The smaller of two steps, which is the surface's own slope where the other crosses an edge or a hole."""
    return a if (abs(a) < abs(b)) | (b != b) else b


@kernel
def _add_edge_bias(
    positions: Array, means: Array, row: int, padded: Array, sigma: Array, blur_px2: np.float32, sigma_s: Array
) -> None:
    """Widens sigma by the bias that blur.py describes."""
    x_up, x_down = positions[row - 1], positions[row + 1]
    mean_up, mean, mean_down = means[row - 1], means[row], means[row + 1]
    for before in range(len(mean) - 2):
        i = before + 1
        x = padded[i + 2]
        along = (mean[i + 1] - mean[before]) * _gentler(x - padded[i + 1], padded[i + 3] - x)
        across = (mean_down[i] - mean_up[i]) * _gentler(x - x_up[i], x_down[i] - x)
        sigmas = (along + across) * (blur_px2 * f32(0.5)) / (mean[i] * sigma[i])
        widening = f32(1) + sigmas * sigmas
        sigma_s[i] *= np.sqrt(widening if widening > 1 else f32(1))


@kernel
def _trace_lines(
    above: Array, below: Array, share: np.float32, position: Array, geometry: Array, scratch: Array
) -> None:
    """Also guesses s from x alone. Undoing the radial terms to first order saves a Newton step."""
    g = geometry[0]
    tx, ty, tz = g.translation[0], g.translation[1], g.translation[2]
    k1, k2, k3, centre, unit, s = g.radial[0], g.radial[1], g.radial[2], g.centre[0], f32(1) / g.focal[0], scratch[_S]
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
    ray_x, ray_y, inverse_dz = scratch[_RAY_X], scratch[_RAY_Y], scratch[_INVERSE_DZ]
    vanishing_x, vanishing_y = scratch[_VANISHING_X], scratch[_VANISHING_Y]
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


@kernel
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


@kernel
def _solve_one_axis(position: Array, sigma: Array, geometry: Array, scratch: Array) -> None:
    g = geometry[0]
    tx, ty, tz = g.translation[0], g.translation[1], g.translation[2]
    k1, k2, k3, p1, p2 = g.radial[0], g.radial[1], g.radial[2], g.tangential[0], g.tangential[1]
    centre, unit = g.centre[0], f32(1) / g.focal[0]
    fold_radius2, middle_y, reach_y = g.fold_radius2, g.across[0], g.across[1]
    vanishing_x, vanishing_y, s, sigma_s = (
        scratch[_VANISHING_X],
        scratch[_VANISHING_Y],
        scratch[_S],
        scratch[_SIGMA_S],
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


@kernel
def _solve_both_axes(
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
        scratch[_VANISHING_X],
        scratch[_VANISHING_Y],
        scratch[_S],
        scratch[_SIGMA_S],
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


@kernel
def _write_points(tz: np.float32, scratch: Array, xyz: Array, sigma: Array, status: Array) -> None:
    ray_x, ray_y, inverse_dz = scratch[_RAY_X], scratch[_RAY_Y], scratch[_INVERSE_DZ]
    s, sigma_s = scratch[_S], scratch[_SIGMA_S]
    for i in range(len(sigma)):
        range_mm = f32(1) / s[i]
        depth = (range_mm - tz) * inverse_dz[i]
        deviation = abs(sigma_s[i] * range_mm * range_mm * inverse_dz[i])
        good = (status[i] == 0) & (s[i] > 0) & (f32(10) * deviation < depth)
        depth = depth if good else _NAN
        xyz[3 * i], xyz[3 * i + 1], xyz[3 * i + 2] = ray_x[i] * depth, ray_y[i] * depth, depth
        sigma[i] = deviation if good else _NAN
        status[i] = status[i] if good | (status[i] != 0) else _OUT_OF_RANGE


@kernel
def _mark_valid(status: Array, links: Array) -> None:
    for i in range(len(links)):
        links[i] = u8(0) if status[i] else u8(links[i] | u8(VALID))


@kernel
def _copy_verdicts(first: Array, last: Array, mean: Array, gain: np.float32, status: Array, texture: Array) -> None:
    for i in range(len(status)):
        status[i] = first[i] if first[i] else last[i]
    for i in range(len(texture)):
        texture[i] = min(max(i32(mean[i] * gain + f32(0.5)), i32(0)), i32(255))


@kernel
def _stream_third(row_xyz: Array, xyz: Array, row: int, rows_done: int, third: np.int64) -> None:
    """The row before goes to memory in pieces between this one's stages, so that each drains as the next runs."""
    if rows_done:
        width = xyz.shape[1] // 3
        stream(row_xyz[third * width :], xyz[row - 1, third * width : (third + 1) * width])


@kernel
def make_points(
    maps: Array,
    verdicts: Array,
    lead: int,
    above: int,
    count: int,
    top: int,
    rays: Array,
    ray_step: int,
    geometry: Array,
    remove_flying: bool,
    blur_px2: np.float32,
    texture_gain: np.float32,
    scratch: Array,
    row_xyz: Array,
    xyz: Array,
    sigma: Array,
    texture: Array,
    status: Array,
    links: Array,
    misses: Array,
) -> None:
    """Write `count` rows of the whole images from `top` on. `xyz` is (H, 3 W).

    `maps` and `verdicts` come from the decoder, with `above` rows before the first one wanted. Rows of NaN stand
    for those beyond the image: at the end of `maps`, where a negative index finds them too. If `links`
    is empty, no pixel is compared with its neighbours.
    """
    positions, sigmas, means = maps[lead, 0], maps[lead, 1], maps[lead, 2]
    width = status.shape[1]
    padded, row_sigma = scratch[_PADDED], scratch[_SIGMA][:width]
    bright = scratch[_BRIGHT]
    bright[0] = bright[1] = bright[width + 2] = bright[width + 3] = _NAN
    padded[0] = padded[1] = padded[width + 2] = padded[width + 3] = _NAN
    for out in range(count):
        row, at = top + out, above + out
        position, own_sigma, own_status = positions[at], sigmas[at], status[row]
        _copy_verdicts(verdicts[0, at], verdicts[-1, at], means[at], texture_gain, own_status, texture[row])
        _stream_third(row_xyz, xyz, row, out, np.int64(0))
        following = min(row + 1, len(status) - 1)
        prefetch(status[following])
        if len(links):
            amplitude = maps[lead, 3, at]
            for i in range(width):
                padded[i + 2], bright[i + 2] = position[i], amplitude[i]
            _judge_neighbours(
                maps[lead], at, padded, bright, geometry[0].pixel_px, remove_flying, own_status, links[row]
            )
            prefetch(links[following])
        coarse = row // ray_step
        _trace_lines(rays[coarse], rays[coarse + 1], f32(row % ray_step / ray_step), position, geometry, scratch)
        _stream_third(row_xyz, xyz, row, out, np.int64(1))
        prefetch(texture[following])
        if len(maps) == 1:
            _solve_one_axis(position, own_sigma, geometry, scratch)
        else:
            other = maps[1 - lead]
            _solve_both_axes(position, own_sigma, other[0, at], other[1, at], geometry, scratch, misses[row])
        _stream_third(row_xyz, xyz, row, out, np.int64(2))
        if blur_px2 > 0:
            _add_edge_bias(positions, means, at, padded, own_sigma, blur_px2, scratch[_SIGMA_S])
        _write_points(geometry[0].translation[2], scratch, row_xyz, row_sigma, own_status)
        if len(links):
            _mark_valid(own_status, links[row])
        stream(row_sigma, sigma[row])
    stream(row_xyz, xyz[top + count - 1])
    finish_streaming()
