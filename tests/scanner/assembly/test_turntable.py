from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from scanner.assembly.stored import load_poses, load_turntable, save_turntable
from scanner.assembly.table import remove_table
from scanner.assembly.turntable import fit_turntable
from scanner.cloud import PointSet
from scanner.errors import InputError, ScannerError
from scanner.geometry.transform import Transform
from tests.support.artefacts import cloud, random_pose, sheet
from tests.support.parts import trial
from tests.support.views import Blob, bracket, camera_pose, view

STORED = Path(__file__).parents[2] / "stored" / "format_1"
POINT, DIRECTION = np.array([12.0, 40, 610]), np.array([0.0, -0.8, -0.6])


def turned(angle_deg):
    rotation = Rotation.from_rotvec(angle_deg * DIRECTION, degrees=True).as_matrix()
    return Transform(rotation, POINT - rotation @ POINT)


def board_poses(angles_deg):
    random, board = np.random.default_rng(0), Transform.from_vectors((0.3, -0.2, 0.1), (30, 10, 590))
    return [
        turned(angle) @ board @ Transform.from_vectors(random.normal(0, 1e-4, 3), random.normal(0, 0.005, 3))
        for angle in angles_deg
    ]


@pytest.mark.parametrize("sign", [1, -1])
def test_axis_and_angles_are_found_and_stored(sign, tmp_path):
    fit = fit_turntable(board_poses(sign * np.array([0, 50, 130, 220, 300])))
    assert fit.angles_deg == pytest.approx([0, 50, 130, 220, 300], abs=0.03)
    save_turntable(tmp_path / "axis.json", fit)
    (guess,) = load_turntable(tmp_path / "axis.json").poses([70])
    place = np.array([40.0, 0, 570])
    assert guess.apply(turned(sign * 70).apply(place)) == pytest.approx(place, abs=0.03)


def test_poses_that_cannot_give_an_axis_are_refused():
    with pytest.raises(InputError, match="at least three"):
        fit_turntable(board_poses([0, 40]))
    with pytest.raises(ScannerError, match="turned by only"):
        fit_turntable(board_poses([0, 2, 4]))
    poses = board_poses([0, 30, 60, 90, 120])
    poses[2] = Transform(translation=4 * DIRECTION) @ poses[2]
    with pytest.raises(ScannerError, match="pose 3 most"):
        fit_turntable(poses)


def test_files_of_format_1_still_open(tmp_path):
    _, side = load_poses(STORED / "poses.json")
    (guess,) = load_turntable(STORED / "turntable.json").poses([90])
    assert side.apply(np.array([10, 0, 600])) == pytest.approx((0, 0, 610))
    assert guess.matrix == pytest.approx(side.matrix)
    (tmp_path / "a.json").write_text((STORED / "poses.json").read_text().replace("[0, 0, -1]", "[0, 0, 1]"))
    with pytest.raises(InputError, match="view 3 scales or mirrors"):
        load_poses(tmp_path / "a.json")


@pytest.mark.parametrize("any_frame", [False, True])
def test_table_and_wall_are_removed_and_the_part_kept(any_frame):
    random, pose = np.random.default_rng(0), camera_pose(0, 30)
    part = view(Blob(1), random, pose, 8000).xyz
    table = pose.apply(sheet(random, (0, 66, 0), (300, 240), 15_000, (90, 0, 0)))
    wall = pose.apply(sheet(random, (0, -34, 120), (300, 200), 20_000))
    points = cloud(random, [part, table, wall], outliers=0, pose=random_pose(random) if any_frame else None)
    assert len(remove_table(points)) == len(part)


@pytest.mark.parametrize(("turn_deg", "tip_deg"), [(35, 30), (130, 25)])
def test_a_part_s_own_faces_are_not_taken_for_a_table(turn_deg, tip_deg):
    points = view(bracket(), np.random.default_rng(0), camera_pose(turn_deg, tip_deg), 10_000)
    assert len(remove_table(points)) == len(points)
    assert len(remove_table(PointSet(points.xyz - points.xyz.mean(axis=0)))) == len(points)


@pytest.mark.parametrize("seed", [42, 219], ids=["bracket", "steps"])
def test_the_table_goes_and_a_machined_part_on_it_stays_whole(seed):
    case = trial(seed)
    points, pose = case.clouds[0], case.poses[0]
    depth_mm = pose.inverse().apply(points.xyz)[:, 1]
    assert len(remove_table(points)) == pytest.approx(np.sum(depth_mm < np.quantile(depth_mm, 0.9) - 1), rel=0.03)
