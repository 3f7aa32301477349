"""A triangle mesh as a shape, with a bounding volume hierarchy (BVH) to find the triangles near a ray."""

import numpy as np

from scanner.arrays import Array
from scanner.compiled import compiled

_LEAF_TRIANGLES = 4


class Mesh:
    """`vertices` (V, 3) in mm and `triangles` (T, 3) of indices. The flat triangles are the truth."""

    def __init__(self, vertices: Array, triangles: Array) -> None:
        corners = np.asarray(vertices, dtype=np.float64)[triangles]
        leaves = 1 << int(np.ceil(np.log2(max(1, len(corners) / _LEAF_TRIANGLES))))
        # Repeating triangles fills the tree, so that node n always has the children 2n and 2n + 1.
        corners = corners[np.arange(leaves * _LEAF_TRIANGLES) % len(corners)]
        self._corners = corners[_split_at_medians(corners.mean(axis=1), leaves)]
        self._boxes = np.zeros((2 * leaves, 2, 3))
        for level in range(leaves.bit_length()):
            groups = self._corners.reshape(1 << level, -1, 3)
            self._boxes[1 << level : 2 << level] = np.stack([groups.min(axis=1), groups.max(axis=1)], axis=1)
        a, b, c = self._corners.transpose(1, 0, 2)
        normals = np.cross(b - a, c - a)
        self._normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)

    @property
    def size_mm(self) -> Array:
        """(3,), of its bounding box."""
        return np.asarray(np.ptp(self._boxes[1], axis=0))

    def intersect(self, origin: Array, directions: Array) -> tuple[Array, Array]:
        t, triangle = _cast(origin, np.ascontiguousarray(directions), self._corners, self._boxes)
        return t, self._normals[triangle]


def _split_at_medians(centres: Array, leaves: int) -> Array:
    order = np.arange(len(centres))
    for level in range(leaves.bit_length() - 1):
        groups = order.reshape(1 << level, -1)
        widest = np.ptp(centres[groups], axis=1).argmax(axis=1)
        order = np.take_along_axis(groups, centres[groups, widest[:, np.newaxis]].argsort(axis=1), 1).ravel()
    return order


@compiled
def _cast(origin: Array, directions: Array, corners: Array, boxes: Array) -> tuple[Array, Array]:
    nearest, found = np.empty(len(directions)), np.empty(len(directions), dtype=np.int64)
    leaves = len(boxes) // 2
    for ray in range(len(directions)):
        best, best_triangle, node = np.inf, 0, 1
        while node:
            enter, leave = 0.0, best
            for axis in range(3):
                inverse = 1 / directions[ray, axis]
                low = (boxes[node, 0, axis] - origin[axis]) * inverse
                high = (boxes[node, 1, axis] - origin[axis]) * inverse
                enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
            if enter <= leave + 1e-9:
                if node < leaves:
                    node *= 2
                    continue
                for triangle in range((node - leaves) * _LEAF_TRIANGLES, (node - leaves + 1) * _LEAF_TRIANGLES):
                    t = _meet_triangle(origin, directions, ray, corners, triangle)
                    if t < best:
                        best, best_triangle = t, triangle
            while node & 1:  # climb out of finished subtrees
                node >>= 1
            if node:
                node += 1
        nearest[ray], found[ray] = best, best_triangle
    return nearest, found


@compiled
def _meet_triangle(origin: Array, directions: Array, ray: int, corners: Array, index: int) -> float:
    """Moller and Trumbore's test."""
    dx, dy, dz = directions[ray, 0], directions[ray, 1], directions[ray, 2]
    ax, ay, az = corners[index, 0, 0], corners[index, 0, 1], corners[index, 0, 2]
    bx, by, bz = corners[index, 1, 0] - ax, corners[index, 1, 1] - ay, corners[index, 1, 2] - az
    cx, cy, cz = corners[index, 2, 0] - ax, corners[index, 2, 1] - ay, corners[index, 2, 2] - az
    ox, oy, oz = origin[0] - ax, origin[1] - ay, origin[2] - az
    px, py, pz = dy * cz - dz * cy, dz * cx - dx * cz, dx * cy - dy * cx
    qx, qy, qz = oy * bz - oz * by, oz * bx - ox * bz, ox * by - oy * bx
    inverse = 1 / (bx * px + by * py + bz * pz)
    u, v = (ox * px + oy * py + oz * pz) * inverse, (dx * qx + dy * qy + dz * qz) * inverse
    t = (cx * qx + cy * qy + cz * qz) * inverse
    return float(t) if u >= -1e-9 and v >= -1e-9 and u + v <= 1 + 1e-9 and t > 0 else np.inf
