"""Eight views from all round a solid that is known by formula."""

import numpy as np
import pytest

from scanner.assembly.alignment import align
from scanner.assembly.fusion import fuse
from scanner.assembly.meshing import build_mesh
from scanner.cloud import PointSet
from tests.support.artefacts import random_pose
from tests.support.views import Blob, moved, ring_of_views, rms, worst_pose_error_mm

BLOB = Blob(1)


@pytest.fixture(scope="module")
def merged():
    clouds, poses = ring_of_views(BLOB, np.random.default_rng(0), count=7000)
    return fuse(align(clouds)), poses[0].inverse()


def test_eight_views_merge_to_within_45_microns(merged):
    cloud, object_from_first = merged
    assert rms(BLOB.error_mm(object_from_first.apply(cloud.xyz))) < 0.045
    assert len(cloud) > 18_000


def test_their_watertight_mesh_is_within_80_microns_and_half_a_percent(merged):
    cloud, object_from_first = merged
    mesh = build_mesh(cloud, watertight=True)
    assert rms(BLOB.error_mm(object_from_first.apply(mesh.vertices[mesh.triangles].mean(axis=1)))) < 0.080
    assert mesh.is_closed
    assert mesh.volume_mm3 == pytest.approx(BLOB.volume_mm3(), rel=0.005)


def test_shuffled_views_in_arbitrary_frames_with_outliers_merge_too():
    random = np.random.default_rng(2)
    clouds, poses = ring_of_views(BLOB, random, count=6000)
    order, motions = [3, 7, 1, 5, 0, 6, 2, 4], [random_pose(random) for _ in clouds]
    loose = random.uniform(-70, 70, (60, 3)) + np.array([0, 0, 600])
    clouds = [moved(PointSet(np.vstack([clouds[n].xyz, loose])), motions[n]) for n in order]
    poses = [motions[n] @ poses[n] for n in order]
    alignment = align(clouds)
    assert worst_pose_error_mm(alignment, poses) < 0.03
    assert all(placed.overlap > 0.8 and placed.residual_mm < 0.05 for placed in alignment.views)
    error_mm = BLOB.error_mm(poses[0].inverse().apply(fuse(alignment).xyz))
    assert rms(error_mm[np.abs(error_mm) < 1]) < 0.045
    assert np.count_nonzero(np.abs(error_mm) >= 1) < 15  # of 480
