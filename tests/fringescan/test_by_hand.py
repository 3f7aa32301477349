"""Placing a view by hand, adding to an alignment, and joining two."""

import numpy as np
import pytest

import fringescan
from fringescan.common import ALIGNMENT_NAME
from fringescan.merging import load_alignment
from scanner.errors import InputError, ScannerError
from scanner.geometry.transform import Transform
from tests.support.by_hand import POSES, box_views, clicked_pairs
from tests.support.views import Blob, camera_pose, view, worst_pose_error_mm


@pytest.fixture(scope="module")
def box():
    return fringescan.align(box_views(np.random.default_rng(0)))


def test_three_rough_pairs_place_what_the_search_refuses(box):
    assert "by hand" in box.refused[0].refusal
    placed = box.place("view 2", pairs=clicked_pairs(np.random.default_rng(1)))
    assert worst_pose_error_mm(placed, POSES) < 0.05


def test_so_does_a_pose_that_is_well_out(box):
    rough = POSES[0] @ Transform.from_vectors((0.15, -0.1, 0.1), (5, -4, 3)) @ POSES[1].inverse()
    assert worst_pose_error_mm(box.place(1, pose=rough), POSES) < 0.05
    with pytest.raises(ScannerError, match="view 2: it does not fit the other views near where it was put"):
        box.place(1, pose=Transform(translation=np.array([300.0, 0, 0])))


def test_bad_pairs_are_explained(box):
    pairs = clicked_pairs(np.random.default_rng(1))
    in_line, far = np.linspace(pairs[0], pairs[1], 3), pairs * [[1], [3]]
    for bad, words in ((pairs[:2], "three or more"), (in_line, "in a line"), (far, "miss each other")):
        with pytest.raises(InputError, match=words):
            box.place(1, pairs=bad)
    with pytest.raises(InputError, match="no view 'back'"):
        box.place("back", pairs=pairs)


def test_a_turned_over_set_is_joined_and_a_scan_added():
    random, over = np.random.default_rng(0), Transform.from_vectors((0, 0, np.pi))
    poses = [camera_pose(0, 25), camera_pose(40, 25), camera_pose(-20, 25) @ over, camera_pose(-60, 25) @ over]
    poses.append(camera_pose(90))
    clouds = [view(Blob(1), random, pose, 4000) for pose in poses]
    top, under = fringescan.align(clouds[:2]), fringescan.align(clouds[2:4])
    assert worst_pose_error_mm(top.join(under).add(clouds[4:]), poses) < 0.05
    places = 60 * np.array([(0, 0, -1), (0.7, 0, -0.7), (0.3, 0.5, -0.8)])
    pairs = np.stack([poses[2].apply(places) + 1, poses[0].apply(places)], axis=1)
    assert worst_pose_error_mm(top.join(under, pairs=pairs), poses[:4]) < 0.05


def test_a_scan_that_two_alignments_share_is_kept_once(tmp_path):
    random, poses = np.random.default_rng(0), [camera_pose(angle, 25) for angle in (0, 40, 80)]
    a, b, c = (view(Blob(1), random, pose, 4000) for pose in poses)
    cropped = b.select(np.arange(len(b)) % 10 > 0)
    left, right = fringescan.align([a, b]), fringescan.align([c, cropped])  # whose names are alike, and say nothing
    left.save(tmp_path / "left")
    right.save(tmp_path / "right")
    by_files = fringescan.align(
        [a, b, c, cropped], aligned=[tmp_path / name / ALIGNMENT_NAME for name in ("left", "right")]
    )
    for whole in (left.join(load_alignment(tmp_path / "right")), by_files):
        assert len(whole.views) == 3 and worst_pose_error_mm(whole, poses) < 0.05
    again = left.join(left)
    assert [one.overlap for one in again.views] == pytest.approx([one.overlap for one in left.views], abs=0.02)
