from dataclasses import replace

import cv2
import numpy as np
import pytest

from scanner.simulation.mesh import Mesh
from scanner.simulation.scene import Body, Scene
from scanner.simulation.scenes import demo_scene, placed, wall_scene
from scanner.simulation.shapes import Box, Cylinder, Sheet, Sphere
from scanner.simulation.virtual_rig import Optics, VirtualRig
from tests.support.trials import SPHERES, full_hd_rig, groove_scene
from tests.support.twin import projector_pixels

RIG = full_hd_rig((200, 160))
POSE = placed(10, -5, 600, (25, -35, 10))
CLEAN = Optics(noise=False, bits=16, ambient=0, black_level=0, defocus_px=0)


def level(value):
    return np.broadcast_to(np.uint8(value), (1080, 1920))


def seen(shape):
    xyz = VirtualRig(RIG, Scene((Body(shape, POSE),))).truth.xyz
    assert np.isfinite(xyz[..., 0]).sum() > 1000
    return POSE.inverse().apply(xyz)


def test_both_lenses_agree_with_opencv():
    truth, camera = VirtualRig(RIG, demo_scene()).truth, RIG.camera
    np.testing.assert_allclose(truth.projector, projector_pixels(RIG, truth.xyz), atol=1e-7)
    pixels = cv2.projectPoints(truth.xyz.reshape(-1, 3), np.zeros(3), np.zeros(3), camera.matrix, camera.distortion)[0]
    np.testing.assert_allclose(pixels.reshape(160, 200, 2), np.dstack(np.mgrid[0:160, 0:200][::-1]), atol=1e-5)
    assert RIG.projector.cy > RIG.projector.height


@pytest.mark.parametrize(
    ("shape", "distance"),
    [
        (Sphere(50), lambda x, y, z: np.sqrt(x * x + y * y + z * z) - 50),
        (Box((80, 60, 40)), lambda x, y, z: np.maximum(np.maximum(abs(x) - 40, abs(y) - 30), abs(z) - 20)),
        (Cylinder(40, 70), lambda x, y, z: np.maximum(np.hypot(x, y) - 40, abs(z) - 35)),
        (
            Sheet(90, 70, lambda x, y: 2 * np.sin(x / 20) + y * y / 900),
            lambda x, y, z: 2 * np.sin(x / 20) + y * y / 900 - z,
        ),
    ],
)
def test_truth_lies_on_each_shape(shape, distance):
    assert np.nanmax(np.abs(distance(*seen(shape).transpose(2, 0, 1)))) < 1e-6


def test_a_meshed_box_equals_the_analytic_one():
    from scipy.spatial import ConvexHull

    corners = np.stack(np.meshgrid([-40, 40], [-30, 30], [-20, 20]), axis=-1).reshape(-1, 3)
    np.testing.assert_allclose(seen(Mesh(corners, ConvexHull(corners).simplices)), seen(Box((80, 60, 40))), atol=1e-8)


def test_shadows_fall_where_a_sphere_hides_the_projector():
    truth = VirtualRig(RIG, Scene(SPHERES.bodies[:2])).truth
    lamp = np.array([220.0, 0, 0])
    towards = (truth.xyz - lamp) / np.linalg.norm(truth.xyz - lamp, axis=2, keepdims=True)
    hidden = np.linalg.norm(np.cross(towards, np.array([-60, -10, 600]) - lamp), axis=2) < 45
    wall = (truth.body == 0) & (np.abs(truth.projector - (960, 540)) < (950, 530)).all(axis=2)
    assert (hidden & wall).sum() > 300
    assert np.array_equal(truth.lit[wall], ~hidden[wall])


def test_it_photographs_any_image_with_centres_at_integers():
    ramp = np.clip(np.add.outer(np.arange(1080), np.arange(1920)) - 1400, 0, 255).astype(np.uint8)
    virtual = VirtualRig(RIG, wall_scene(), CLEAN)
    shown = 255 * virtual.photograph(ramp).astype(float) / np.maximum(virtual.photograph(level(255)), 1)
    expected = virtual.truth.projector.sum(axis=2) - 1400
    inside = (expected > 2) & (expected < 253) & virtual.truth.lit
    np.testing.assert_allclose(shown[inside], expected[inside], atol=0.05)


def test_gamma_noise_and_saturation():
    virtual = VirtualRig(RIG, wall_scene(), replace(CLEAN, gamma=2.2))
    white = virtual.photograph(level(255)).astype(float)
    assert virtual.photograph(level(128)).sum() / white.sum() == pytest.approx((128 / 255) ** 2.2, rel=1e-3)
    assert virtual.photograph(level(255), 100).max() == 65535
    virtual.optics = replace(CLEAN, noise=True)
    electrons = (virtual.photograph(level(255)) - white) * 10_000 / 65535
    assert electrons.var() == pytest.approx(white.mean() * 10_000 / 65535 + 36, rel=0.03)


def test_a_groove_lights_itself_and_a_plane_does_not():
    for scene, least, most in ((wall_scene(), 1, 1.001), (groove_scene(), 1.1, 1.5)):
        direct, bounced = (
            VirtualRig(RIG, scene, replace(CLEAN, bounces=n)).photograph(level(255), 8).sum() for n in (0, 2)
        )
        assert least <= bounced / direct < most
