from dataclasses import replace

import numpy as np
import pytest

from scanner.assembly.alignment import align
from scanner.assembly.fusion import fuse
from scanner.assembly.turntable import Turntable
from scanner.cloud import PointSet
from scanner.errors import Cancelled, InputError, ScannerError
from tests.support.artefacts import random_pose, sheet
from tests.support.views import (
    Blob,
    Blocks,
    Vase,
    bracket,
    camera_pose,
    moved,
    rms,
    view,
    worst_pose_error_mm,
)

BLOB = Blob(1)
TABLE = Turntable(np.array([0, 0, 600.0]), np.array([0, 1.0, 0]))


@pytest.fixture
def random():
    return np.random.default_rng(2)


def test_a_machined_part_merges(random):
    poses = [camera_pose(turn, 30) for turn in (25, 50, 65)]
    assert worst_pose_error_mm(align([view(bracket(), random, pose, 8000) for pose in poses]), poses) < 0.03


def test_a_hollow_view_is_turned_the_right_way_out(random):
    """Of a wavy sheet, one view is a valley and the other a ridge, so convexity misjudges one."""

    def relief(x, y):
        return 14 * np.sin(x / 25) + np.sin(x / 5 + 2 * np.sin(y / 11)) * np.cos(y / 6 + np.sin(x / 13))

    halves = [sheet(random, (0, 0, 0), (160, 80), 12_000, relief=relief) for _ in range(2)]
    poses = [random_pose(random) for _ in halves]
    clouds = [
        moved(PointSet(xyz[side * xyz[:, 0] > -25]), pose)
        for xyz, side, pose in zip(halves, (1, -1), poses, strict=True)
    ]
    alignment = align(clouds)
    assert worst_pose_error_mm(alignment, poses) < 0.05
    assert "usual for cropped views" in alignment.views[1].describe()


def test_a_view_of_something_else_is_named_even_if_it_comes_first(random):
    clouds = [view(solid, random, camera_pose(turn), 6000) for solid, turn in ((Blob(9), 0), (BLOB, 0), (BLOB, 40))]
    alignment = align(clouds, ["other", "front", "side"])
    assert [placed.name for placed in alignment.refused] == ["other"]
    with pytest.raises(ScannerError, match="other: it does not fit"):
        fuse(alignment)
    kept = fuse(alignment, skip_refused=True)
    assert rms(BLOB.error_mm(camera_pose(0).inverse().apply(kept.xyz))) < 0.045


@pytest.mark.parametrize("noise_mm", [0, 0.1])
@pytest.mark.parametrize(
    "solid",
    [Blocks(((0, 0, 0), (120, 120, 0.001))), Blob(bumps=0), Vase(0), Vase()],
    ids=["plane", "ball", "tube", "vase"],
)
def test_shapes_that_can_slide_are_named(random, solid, noise_mm):
    alignment = align([view(solid, random, camera_pose(turn, 10), 4000, noise_mm) for turn in (0, 30)])
    assert alignment.refused
    assert all("can slide" in placed.refusal for placed in alignment.refused)
    with pytest.raises(ScannerError, match="can slide"):
        fuse(alignment, skip_refused=True)


def test_a_scanner_s_own_ripple_does_not_pass_for_shape(random):
    def ripple(x, y):
        return 0.02 * np.sin(x) + 0.02 * np.sin(0.8 * y) + 0.05 * (x / 50) ** 2

    clouds = [PointSet(sheet(random, (0, 0, 600), (100, 100), 5000, relief=ripple)) for _ in range(2)]
    assert align(clouds).refused


def test_a_plain_box_fits_in_more_than_one_way(random):
    box = Blocks(((0, 0, 0), (70, 70, 70)))
    alignment = align([view(box, random, camera_pose(turn, 35), 5000) for turn in (35, 55)])
    assert "more than one way" in alignment.refused[0].refusal


def test_a_vase_merges_by_its_turntable_angles_though_the_axis_is_a_little_off(random):
    angles_deg = [0, 60, 120, 180, 240, 300]
    poses = [camera_pose(angle) for angle in angles_deg]
    clouds = [view(Vase(), random, pose, 4000) for pose in poses]
    off = replace(TABLE, point=TABLE.point + np.array([0.2, 0, -0.1]))
    alignment = align(clouds, guesses=off.poses(angles_deg))
    assert rms(Vase().error_mm(poses[0].inverse().apply(fuse(alignment).xyz))) < 0.035
    assert worst_pose_error_mm(alignment, poses) < 0.5  # no view has slid round


def test_rough_angles_are_refined_and_wrong_ones_refused(random):
    poses = [camera_pose(angle) for angle in (0, 45, 90)]
    clouds = [view(BLOB, random, pose, 6000) for pose in poses]
    assert worst_pose_error_mm(align(clouds, guesses=TABLE.poses([0, 48, 87])), poses) < 0.03
    refused = align(clouds, guesses=TABLE.poses([0, 45, -60])).refused
    assert [(placed.name, "turntable angle" in placed.refusal) for placed in refused] == [("view 3", True)]


def test_fusion_follows_the_view_with_the_smaller_sigma_and_repeats_exactly(random):
    xyz = view(BLOB, random, camera_pose(0), 8000, 0).xyz
    clouds = [
        PointSet(
            xyz + random.normal(0, sigma, (len(xyz), 1)) * np.array([0, 0, 1]),
            colour=np.full(xyz.shape, grey, np.uint8),
            sigma=np.full(len(xyz), sigma),
        )
        for sigma, grey in ((0.01, 200), (0.1, 0))
    ]
    cloud, again = (fuse(align(clouds)) for _ in range(2))
    assert np.array_equal(cloud.xyz, again.xyz)
    error_mm = BLOB.error_mm(camera_pose(0).inverse().apply(cloud.xyz))
    assert np.median(np.abs(error_mm)) < 0.008  # a plain mean would give 0.02
    assert np.median(cloud.colour) == 198
    assert np.median(cloud.sigma) < 0.01
    assert np.mean(np.sum(cloud.normal * cloud.xyz, axis=1) < 0) > 0.99


def test_bad_input_is_refused_and_work_can_be_cancelled(random):
    cloud = view(BLOB, random, camera_pose(0), 2000)
    with pytest.raises(InputError, match="at least two"):
        align([cloud])
    with pytest.raises(InputError, match="2 scans but 3 angles"):
        align([cloud, cloud], guesses=TABLE.poses([0, 1, 2]))
    for xyz in (cloud.xyz[:20], np.ones((500, 3)), np.outer(np.arange(500.0), [1, 2, 3])):
        with pytest.raises(InputError, match="view 2 has"):
            align([cloud, PointSet(xyz)])

    def cancel(stage, done, total):
        if stage == "Matching views":
            raise Cancelled

    with pytest.raises(Cancelled):
        align([cloud, cloud], progress=cancel)
