"""What can be learnt about a surface from bare points, whatever their order and density."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from threadpoolctl import threadpool_limits

from scanner.arrays import Array

_HASH_FACTORS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], dtype=np.uint64)
_CELL_BITS = 21
_CHUNK = 50_000


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices here are tall and thin: more threads only fight, and change the last digits."""
    with threadpool_limits(1, user_api="blas"):
        yield


def dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("...i,...i->...", a, b))


def length(vectors: Array) -> Array:
    return np.asarray(np.sqrt(dot(vectors, vectors)))


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(length(vectors), 1e-30)[..., np.newaxis])


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))


def robust_sigma(residuals: Array) -> float:
    """The standard deviation that the median absolute deviation (MAD) from zero implies."""
    return 1.4826 * float(np.median(np.abs(residuals)))


def search_tree(xyz: Array) -> Any:
    return cKDTree(xyz, balanced_tree=False, compact_nodes=False)


def point_hashes(xyz: Array) -> Array:
    """A hash of each point as a file's float32 keeps it."""
    bits = np.ascontiguousarray(xyz, dtype=np.float32).view(np.uint32)
    hashes = np.zeros(len(xyz), dtype=np.uint64)
    for axis, factor in enumerate(_HASH_FACTORS):
        hashes = (hashes ^ (hashes >> np.uint64(29)) ^ bits[:, axis]) * factor
    return hashes


def _ranks(xyz: Array) -> tuple[Array, Array]:
    """A hash of each point, and the different hashes in order."""
    rank = point_hashes(xyz)
    ordered = np.sort(rank)
    return rank, ordered[np.append(True, ordered[1:] != ordered[:-1])[: len(xyz)]]


def distinct(xyz: Array) -> Array:
    """Indices of the points less their repeats, such as the zeros that some scanners write for gaps."""
    rank, different = _ranks(xyz)
    return np.arange(len(xyz)) if len(different) == len(xyz) else np.sort(np.unique(rank, return_index=True)[1])


def sample(xyz: Array, count: int) -> Array:
    """At most `count` distinct points, in float64, shuffled by a hash so that their order does not matter."""
    rank, different = _ranks(xyz)
    picked = np.flatnonzero(rank <= different[:count].max(initial=0))
    return np.asarray(xyz[picked[np.unique(rank[picked], return_index=True)[1]]], dtype=np.float64)


def cell_keys(xyz: Array, cell_mm: float, middle: Array) -> Array:
    """One integer for each point, which names its cube in a grid of two million a side about `middle`."""
    keys = np.zeros(len(xyz), dtype=np.int64)
    half = 1 << (_CELL_BITS - 1)
    for axis in range(3):
        along = np.clip(np.rint((xyz[:, axis] - np.float64(middle[axis])) / cell_mm), -half, half - 1)
        keys = (keys << _CELL_BITS) | (along.astype(np.int64) + half)
    return keys


def cell_means(values: Array, cell: Array) -> Array:
    """The mean of the rows of `values` (N, C) that share each number in `cell` (N,)."""
    sums = np.stack([np.bincount(cell, column) for column in values.T], axis=-1)
    return np.asarray(sums / np.bincount(cell)[:, np.newaxis])


def voxel_downsample(xyz: Array, cell_mm: float) -> tuple[Array, Array]:
    """The mean point of each occupied voxel, and for each point the number of its voxel."""
    cell = np.unique(cell_keys(xyz, cell_mm, np.median(xyz, axis=0)), return_inverse=True)[1]
    return cell_means(xyz, cell), cell.astype(np.int32)


def coverage(xyz: Array) -> tuple[float, float]:
    """The side in mm of the square of surface that a typical point stands for, and the area of them all."""
    some = sample(xyz, 30_000)
    reach_mm = np.median(search_tree(some).query(some[:2000], [13])[0])
    area_mm2 = float(np.pi * reach_mm**2 / 12 * len(some))
    return float(np.sqrt(area_mm2 / len(_ranks(xyz)[1]))), area_mm2


@dataclass(frozen=True)
class Patches:
    """The plane, by PCA, through the neighbours of each of N places."""

    centre: Array  # (N, 3)
    normal: Array  # (N, 3), of either sign
    thickness_mm: Array  # (N,) RMS distance of the neighbours from the plane
    reach_mm: Array  # (N,) to the furthest of them
    neighbour: Array  # (N,) index of one at a middling distance


def local_planes(tree: Any, places: Array, neighbours: int = 16, skip: int = 0) -> Patches:
    """`skip` = 1 leaves out the nearest neighbour, which for the tree's own points is the point itself."""
    count = min(neighbours, tree.n - skip)
    parts = []
    for start in range(0, len(places), _CHUNK):
        distance, index = tree.query(places[start : start + _CHUNK], range(skip + 1, skip + count + 1))
        near = tree.data[index]
        centre = near.mean(axis=1)
        near -= centre[:, np.newaxis]
        variance, axes = np.linalg.eigh(near.transpose(0, 2, 1) @ near / count)
        parts.append((centre, axes[:, :, 0], np.sqrt(np.abs(variance[:, 0])), distance[:, -1], index[:, count // 2]))
    return Patches(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def noise_mm(xyz: Array) -> float:
    """The scatter of points across the surface, from quadric patches so that curvature does not count."""
    some = sample(xyz, 100_000)
    count = min(16, len(some))
    near = some[search_tree(some).query(some[:500], count)[1]]
    near -= near.mean(axis=1, keepdims=True)
    height, u, v = (near @ np.linalg.eigh(near.transpose(0, 2, 1) @ near)[1]).transpose(2, 0, 1)
    basis = np.linalg.qr(np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=-1))[0]
    left = height - (basis @ (height[:, np.newaxis] @ basis).transpose(0, 2, 1))[..., 0]
    return float(np.sqrt(np.median(dot(left, left)) / max(count - 6.6, 1)))  # the median of chi-squared


def components(count: int, first: Array, second: Array) -> Array:
    """A label for each of `count` things, shared by those that the links first[i] to second[i] join."""
    from scipy.sparse import coo_matrix, csgraph

    links = coo_matrix((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return np.asarray(csgraph.connected_components(links, directed=False)[1])
