"""Artefacts and clutter: bare clouds made from formulas, and a scene for the virtual rig."""

import numpy as np
from scipy.spatial.transform import Rotation

from scanner.cloud import PointSet
from scanner.geometry.transform import Transform
from scanner.simulation.scene import Body, Scene
from scanner.simulation.scenes import placed
from scanner.simulation.shapes import Cylinder, Sheet, Sphere

BAR_MM = 150.0


def cap(random, centre, radius, count, half_angle_deg=70, relief=None):
    """Points on the side of a sphere that faces -z. `relief` adds to the radius, by direction."""
    z = random.uniform(np.cos(np.radians(half_angle_deg)), 1, count)
    turn = random.uniform(0, 2 * np.pi, count)
    outward = np.stack([np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), -z], axis=-1)
    return centre + outward * (radius + (relief(outward)[:, None] if relief else 0))


def sheet(random, centre, size, count, turn_deg=(0, 0, 0), relief=None):
    x, y = (random.uniform(-side / 2, side / 2, count) for side in size)
    flat = np.stack([x, y, relief(x, y) if relief else 0 * x], axis=-1)
    return Rotation.from_rotvec(turn_deg, degrees=True).apply(flat) + centre


def bar(random, start, end, radius, count):
    """The half of a cylinder that faces -z."""
    start, along = np.array(start, float), np.subtract(end, start)
    side = np.cross(along, [0, 0, 1.0])
    front = np.cross(along, side)
    turn = random.uniform(-1.4, 1.4, (count, 1))
    ring = np.sin(turn) * side / np.linalg.norm(side) + np.cos(turn) * front / np.linalg.norm(front)
    return start + random.uniform(0, 1, (count, 1)) * along + radius * ring


def random_pose(random, reach_mm=300):
    return Transform(Rotation.random(random_state=random).as_matrix(), random.uniform(-reach_mm, reach_mm, 3))


def cloud(random, parts, noise_mm=0.02, outliers=0.01, pose=None):
    """The parts with noise and outliers, shuffled."""
    xyz = np.concatenate(parts)
    xyz = xyz + random.normal(0, noise_mm, xyz.shape)
    loose = random.uniform(xyz.min(axis=0) - 5, xyz.max(axis=0) + 5, (int(outliers * len(xyz)), 3))
    xyz = random.permutation(np.concatenate([xyz, loose]))
    return PointSet((pose.apply(xyz) if pose else xyz).astype(np.float32))


def ball_bar(random, spacing=120.0, radius=12.5, count=2000):
    """Two caps, the bar between them and a wall behind, as a list of parts."""
    left, right = np.array([-spacing / 2, 0, 600]), np.array([spacing / 2, 0, 600])
    inset = np.array([0.93 * radius, 0, 0])
    return [
        cap(random, left, radius, count, 85),
        cap(random, right, radius, count, 85),
        bar(random, left + inset, right - inset, 0.35 * radius, 2 * count),
        sheet(random, (0, 0, 660), (300, 240), 15_000, (3, 5, 0)),
    ]


def ball_bar_scene(pose):
    balls = (Body(Sphere(15), pose @ placed(side * BAR_MM / 2, 0, 0)) for side in (-1, 1))
    rod = Body(Cylinder(5, BAR_MM), pose @ placed(0, 0, 0, (0, 90, 0)), 0.4)
    return Scene((*balls, rod, Body(Sheet(), placed(0, 0, 690))))
