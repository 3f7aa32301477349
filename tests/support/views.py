"""Views of solids known by formula, each as a bare cloud in a frame of its own."""

import numpy as np

from scanner.cloud import PointSet
from scanner.geometry.transform import Transform


class Blob:
    """About 120 mm across, with bumps. Its surface is a radius for each direction from the origin."""

    def __init__(self, seed=0, bumps=40, height_mm=5.0):
        random = np.random.default_rng(seed)
        self._towards = _unit(random.normal(size=(bumps, 3)))
        self._height_mm = random.uniform(-1, 1, bumps) * height_mm
        self._sharpness = random.uniform(15, 60, bumps)

    def radius(self, directions):
        radius = np.full(len(directions), 60.0)
        for towards, height, sharpness in zip(self._towards, self._height_mm, self._sharpness, strict=True):
            radius += height * np.exp(sharpness * (directions @ towards - 1))
        return radius

    def normals(self, directions):
        radius = self.radius(directions)
        slope = np.stack([self.radius(_unit(directions + 1e-6 * axis)) - radius for axis in np.eye(3)], -1)
        return _unit(directions - slope / (1e-6 * radius[:, None]))

    def error_mm(self, xyz):
        """Distance across the surface, for points near it."""
        directions = _unit(xyz.astype(float))
        radial = np.linalg.norm(xyz, axis=1) - self.radius(directions)
        return radial * np.sum(self.normals(directions) * directions, axis=1)

    def volume_mm3(self):
        index = np.arange(100_000) + 0.5  # a Fibonacci lattice
        z, turn = 1 - 2 * index / len(index), np.pi * (1 + 5**0.5) * index
        directions = np.stack([np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z], -1)
        return 4 / 3 * np.pi * np.mean(self.radius(directions) ** 3)

    def surface(self, random, count):
        directions = _unit(random.normal(size=(count, 3)))
        return directions * self.radius(directions)[:, None], self.normals(directions)


class Blocks:
    """A union of boxes, each given as (centre, size)."""

    def __init__(self, *boxes):
        self.boxes = [(np.array(centre, float), np.array(size, float) / 2) for centre, size in boxes]

    def error_mm(self, xyz):
        return np.min([(np.abs(xyz - centre) - half).max(axis=1) for centre, half in self.boxes], axis=0)

    def surface(self, random, count):
        areas = np.array([np.prod(half) / half for _, half in self.boxes])
        box, axis = np.divmod(random.choice(areas.size, count, p=areas.ravel() / areas.sum()), 3)
        normal = np.eye(3)[axis] * random.choice([-1, 1], (count, 1))
        centre, half = (np.array(column)[box] for column in zip(*self.boxes, strict=True))
        xyz = centre + half * np.where(normal != 0, normal, random.uniform(-1, 1, (count, 3)))
        outside = self.error_mm(xyz + 1e-3 * normal) > 0
        return xyz[outside], normal[outside]


class Vase:
    """A surface of revolution about y, open at both ends."""

    def __init__(self, bulge_mm=8.0):
        self._bulge_mm = bulge_mm

    def _radius(self, y):
        return 35 + self._bulge_mm * np.sin(y / 18)

    def error_mm(self, xyz):
        return np.hypot(xyz[:, 0], xyz[:, 2]) - self._radius(xyz[:, 1])

    def surface(self, random, count):
        y, turn = random.uniform(-50, 50, count), random.uniform(0, 2 * np.pi, count)
        normal = np.stack([np.cos(turn), -self._bulge_mm / 18 * np.cos(y / 18), np.sin(turn)], -1)
        return np.stack([self._radius(y) * np.cos(turn), y, self._radius(y) * np.sin(turn)], -1), _unit(normal)


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def camera_pose(turn_deg, tip_deg=0.0):
    """camera_from_object, for an object 600 mm away that is turned about its y axis and then tipped."""
    tip = Transform.from_vectors((np.radians(tip_deg), 0, 0), (0, 0, 600))
    return tip @ Transform.from_vectors((0, np.radians(turn_deg), 0))


def view(solid, random, pose, count=15_000, noise_mm=0.03, steepest_deg=75):
    """About `count` points that face a camera at the origin, with noise along its rays."""
    xyz, normal = solid.surface(random, 3 * count)
    xyz, normal = pose.apply(xyz), normal @ pose.rotation.T
    rays = _unit(xyz)
    seen = -np.sum(rays * normal, axis=1) > np.cos(np.radians(steepest_deg))
    noisy = xyz[seen] + rays[seen] * random.normal(0, noise_mm, (seen.sum(), 1))
    return PointSet(noisy.astype(np.float32))


def ring_of_views(solid, random, views=8, tip_deg=25, **options):
    """Clouds about 360 / views degrees apart, seen from above and below in turn, and their true poses."""
    poses = [camera_pose(360 / views * n + random.uniform(-5, 5), tip_deg * (-1) ** n) for n in range(views)]
    return [view(solid, random, pose, **options) for pose in poses], poses


def moved(cloud, motion):
    return PointSet(motion.apply(cloud.xyz).astype(np.float32))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def worst_pose_error_mm(alignment, poses):
    return max(
        rms(np.linalg.norm(placed.first_from_view.apply(xyz) - (poses[0] @ pose.inverse()).apply(xyz), axis=1))
        for placed, xyz, pose in zip(alignment.views, (c.xyz for c in alignment.clouds), poses, strict=True)
    )


def bracket():
    """A block with bosses, no two alike."""
    return Blocks(
        ((0, 0, 0), (100, 50, 70)),
        ((20, -35, 10), (30, 20, 25)),
        ((-55, 5, -10), (14, 22, 30)),
        ((-10, 8, 40), (36, 16, 14)),
        ((25, -5, -40), (18, 28, 12)),
        ((52, 10, 15), (10, 12, 20)),
    )


def lathe_mesh(blob, rings=120):
    """The blob as (vertices, triangles), wound outwards, with a ring of coincident vertices at each pole."""
    tilt, turn = np.meshgrid(np.linspace(0, np.pi, rings + 1), np.arange(2 * rings) * np.pi / rings, indexing="ij")
    ring = np.sin(tilt).round(12)
    directions = np.stack([ring * np.cos(turn), ring * np.sin(turn), np.cos(tilt)], -1).reshape(-1, 3)
    index = np.arange(tilt.size).reshape(tilt.shape)
    a, b, c, d = index[:-1], index[1:], np.roll(index[1:], -1, 1), np.roll(index[:-1], -1, 1)
    return directions * blob.radius(directions)[:, None], np.stack([a, b, c, a, c, d], -1).reshape(-1, 3)


def prism_mesh(outline, triangles, height):
    """An anticlockwise outline in z = 0, split into these triangles, drawn out to z = height."""
    count, cap = len(outline), np.array(triangles)
    vertices = np.array([(x, y, z) for z in (0, height) for x, y in outline], float)
    a = np.arange(count)
    b = (a + 1) % count
    walls = np.stack([a, b, b + count, a, b + count, a + count], -1).reshape(-1, 3)
    return vertices, np.concatenate([cap[:, ::-1], cap + count, walls])


class Facets:
    """A mesh as a solid to take views of."""

    def __init__(self, vertices, triangles):
        self._corners = vertices[triangles]

    def surface(self, random, count):
        a, b, c = self._corners.transpose(1, 0, 2)
        normal = np.cross(b - a, c - a)
        area = np.linalg.norm(normal, axis=1)
        which = random.choice(len(area), count, p=area / area.sum())
        weights = random.dirichlet((1, 1, 1), count)[..., None]
        return (weights * self._corners[which]).sum(axis=1), _unit(normal[which])


def angle_mesh():
    """An uneven angle bracket."""
    outline = [(-40, -30), (50, -30), (50, -15), (-20, -10), (-25, 35), (-40, 35)]
    return prism_mesh(outline, [(0, 1, 2), (0, 2, 3), (0, 3, 4), (0, 4, 5)], 28)
