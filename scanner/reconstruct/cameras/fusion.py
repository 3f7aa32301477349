"""Joins a further camera's cloud to the first camera's, where each has its own from the calibrated projector."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Cloud, PointSet, Status, joined
from scanner.geometry.lens import Lens
from scanner.geometry.transform import Transform
from scanner.progress import Progress
from scanner.reconstruct.bands import for_bands
from scanner.reconstruct.buffers import Buffers
from scanner.reconstruct.cameras import cross_check as kernels
from scanner.reconstruct.cameras import unseen
from scanner.reconstruct.cameras.cross_check import Baseline, Found, Landing, Surface
from scanner.reconstruct.cameras.looking_up import Bordered, Eye, as_rows, interpolated
from scanner.reconstruct.triangulation.tables import RayTable
from scanner.simd import Call, Fixed, Pipeline, Rows, Step
from scanner.simd.flow import MOST_LANES
from scanner.simd.memory import streamable

_STAGE = "Comparing the cameras"
_SECANT_STEPS = 3
_SETTLED_SIGMAS = 0.5


class View(NamedTuple):
    cloud: Cloud  # in its camera's frame
    lens: Lens
    rays: RayTable


def fuse(
    own: View, other: View, other_from_own: Transform, slack: float, buffers: Buffers, progress: Progress
) -> Cloud:
    """The first cloud with the other's evidence: less noise where they agree, no point where they contradict,
    and the other's points where the first is dazzled or cannot see."""

    def run(view: View, *calls: Call) -> None:
        shape = view.cloud.status.shape
        for_bands(shape[0], Pipeline([Step(calls)], *shape).run, _STAGE, progress)

    def surface(view: View) -> Surface:
        cloud, inverse = view.cloud, Bordered.new(view.cloud.status.shape, buffers)
        run(view, Call(kernels.invert_depth, cloud.xyz.reshape(len(cloud.xyz), -1), inverse.inner))
        return Surface(Eye.of(view.lens, cloud.status.shape), inverse, cloud.sigma.reshape(-1))

    first, second, shape = surface(own), surface(other), own.cloud.status.shape
    own_from_other = other_from_own.inverse()
    baseline = Baseline(as_rows(other_from_own.matrix[:3]), as_rows(own_from_other.matrix[:3]), slack)
    xyz, sigma = buffers.empty((*shape, 3), np.float32), buffers.empty(shape, np.float32)
    verdicts, status, views = (buffers.empty(shape, np.uint8) for _ in range(3))
    fused, rays = (Rows(), Rows()), own.rays.for_kernels
    there, found = Landing(Rows(), Rows(), Rows()), Found((Rows(), Rows(), Rows()), Rows())
    run(
        own,
        Call(kernels.land, first, rays, baseline.other_from_own, second.eye, there),
        Call(kernels.look_up, there, second, found),
        Call(kernels.cross_check, first, rays, second, there, found, baseline, verdicts, fused),
        Call(kernels.count_views, verdicts, (own.cloud.status, own.cloud.views), status, views),
        Call(kernels.write_points, rays, fused, xyz.reshape(len(xyz), -1), sigma, streamable(xyz, sigma)),
    )
    cloud = replace(own.cloud, xyz=xyz, sigma=sigma, status=status, views=views)

    height, width = other.cloud.status.shape
    padded = buffers.empty((height, width + -width % MOST_LANES), np.uint8)
    marks, padded[:, width:], judged = padded[:, :width], unseen.HAD, (status.reshape(-1), verdicts.reshape(-1))
    run(
        other,
        Call(kernels.land, second, other.rays.for_kernels, baseline.own_from_other, first.eye, there),
        Call(unseen.mark_unseen, second, there, first, judged, baseline, marks),
    )
    if padded.max() == unseen.DAZZLING:
        dazzling = np.nonzero(marks == unseen.DAZZLING)
        points = own_from_other.apply(other.cloud.xyz[dazzling])
        pixels = own.lens.nearest_pixels(points, shape)
        _fill_dazzled(cloud, own.lens, pixels, points[:, 2], other, other_from_own)
        marks[dazzling] = np.where(status.reshape(-1)[pixels] == Status.SATURATED, unseen.UNSEEN, unseen.HAD)

    ends = np.bitwise_count(padded.view(np.uint64)).sum(axis=1, dtype=np.int64).cumsum()
    images = tuple(np.atleast_3d(image) for image in (other.cloud.xyz, other.cloud.sigma, other.cloud.texture))
    points, sigmas, colours = (
        buffers.empty((height * width, image.shape[2]), image.dtype)[: ends[-1]] for image in images
    )
    starts = np.concatenate([[0], ends[:-1]])
    sources, lists = tuple(image.reshape(height, -1) for image in images), (points, sigmas, colours)
    flat, channels = tuple(own.reshape(-1) for own in lists), Fixed(colours.shape[1])
    run(other, Call(unseen.pack_unseen, padded, baseline.own_from_other, starts, channels, sources, flat))
    alone = PointSet(points, np.broadcast_to(colours, points.shape), sigma=sigmas[:, 0])
    return replace(cloud, others=alone if cloud.others is None else joined(cloud.others, alone))


def _fill_dazzled(
    cloud: Cloud, lens: Lens, pixels: Array, depths_mm: Array, other: View, other_from_own: Transform
) -> None:
    """Puts a point where a saturated pixel's ray meets the other's surface. The other's points that fall on `pixels`,
    at `depths_mm`, say where to start looking."""
    assert cloud.views is not None
    status, width = cloud.status.reshape(-1), cloud.status.shape[1]
    order = np.argsort(depths_mm)  # the nearest is what the pixel sees
    around = [0, *(down * width + right for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right)]
    wanted, first = np.unique(np.add.outer(around, pixels[order]).clip(0, status.size - 1), return_index=True)
    empty = status[wanted] == Status.SATURATED
    wanted, depth = wanted[empty], depths_mm[order][first[empty] % len(order)].astype(np.float64)
    rays = lens.rays(np.stack([wanted % width, wanted // width], axis=-1))

    def behind_mm(depth: Array) -> Array:
        there = other_from_own.apply(rays * depth[:, np.newaxis])
        return np.asarray(
            interpolated(other.cloud.xyz[..., 2], np.nan_to_num(other.lens.project(there), nan=-1)) - there[:, 2]
        )

    with np.errstate(all="ignore"):
        pixel_mm = depth / lens.fx
        slope = (behind_mm(depth + pixel_mm) - behind_mm(depth - pixel_mm)) / (2 * pixel_mm)
        slope = np.where(slope < 0, slope, -1)
        for _ in range(_SECANT_STEPS):
            depth -= behind_mm(depth) / slope
        there = other.lens.nearest_pixels(other_from_own.apply(rays * depth[:, np.newaxis]), other.cloud.status.shape)
        sigma = other.cloud.sigma.reshape(-1)[there]
        found = np.abs(behind_mm(depth)) < _SETTLED_SIGMAS * sigma
    wanted = wanted[found]
    cloud.xyz.reshape(-1, 3)[wanted], cloud.sigma.reshape(-1)[wanted] = (
        (rays * depth[:, np.newaxis])[found],
        (sigma / -slope)[found],
    )
    status[wanted], cloud.views.reshape(-1)[wanted] = Status.MEASURED, 1
