import cv2
import numpy as np
import pytest

from scanner.geometry.lens import Lens
from scanner.geometry.transform import Transform

LENS = Lens(1920, 1080, 2100, 2080, 950, 1130, (-0.2, 0.1, 0.003, -0.002, 0.04))
POINTS = np.random.default_rng(0).uniform((-250, -300, 500), (250, 50, 700), (200, 3))


def test_a_lens_projects_as_opencv_does_and_back():
    pixels = cv2.projectPoints(POINTS, np.zeros(3), np.zeros(3), LENS.matrix, np.array(LENS.distortion))[0][:, 0]
    np.testing.assert_allclose(LENS.project(POINTS), pixels, atol=1e-9)
    np.testing.assert_allclose(LENS.rays(pixels) * POINTS[:, 2:], POINTS, atol=1e-7)


def test_no_ray_beyond_the_fold():
    lens = Lens(100, 100, 100, 100, 0, 0, (-1 / 3, 0, 0, 0, 0))
    assert lens.fold_radius == pytest.approx(1)
    assert np.isfinite(lens.rays(np.array([[60.0, 0], [70.0, 0]]))).all(axis=1).tolist() == [True, False]


def test_transforms_chain_as_they_are_named():
    b_from_a = Transform.from_vectors((0, 0, np.pi / 2), (1, 2, 3))
    c_from_b = Transform.from_vectors((0.3, -0.2, 0.1), (5, 0, -7))
    np.testing.assert_allclose(b_from_a.apply(np.array([1.0, 0, 0])), (1, 3, 3), atol=1e-12)
    np.testing.assert_allclose((c_from_b @ b_from_a).apply(POINTS), c_from_b.apply(b_from_a.apply(POINTS)))
    np.testing.assert_allclose((c_from_b.inverse() @ c_from_b).matrix, np.eye(4), atol=1e-12)
