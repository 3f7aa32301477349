import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import fringescan
from calibration.boards.board import Board
from calibration.boards.virtual import virtual_poses
from calibration.robot.poses import parse_poses
from scanner.geometry.transform import Transform
from scanner.simulation.rigs import virtual_geometry
from tests.support.arm import BOARD, CAMERA, as_kuka, flange_for, pairs
from tests.support.boards import DMD, photographed
from tests.support.views import Blob, camera_pose, view

FLANGE, SEEN = "base_from_flange", "camera_from_board"
HALF_TURN = np.diag([-1.0, -1, 1, 1])


def changed(given, key, change):
    return [pair | {key: change(np.array(pair[key]))} for pair in given]


def scaled(scale):
    return lambda matrix: Transform(matrix[:3, :3], scale * matrix[:3, 3]).matrix


def error_mm(found):
    return np.linalg.norm(found.camera.translation - CAMERA.translation)


@pytest.fixture
def kuka(shared):
    return json.loads((shared / "robots/kuka_2.json").read_text())["pairs"]


@pytest.mark.parametrize("mount", ["hand", "fixed"])
def test_a_real_arm_with_poses_held_out(kuka, mount):
    given = kuka if mount == "hand" else changed(kuka, FLANGE, np.linalg.inv)
    found = fringescan.handeye(pairs=given, mount=mount)
    for index in (0, 13):
        camera = fringescan.handeye(pairs=given[:index] + given[index + 1 :], mount=mount).camera.matrix
        places = np.array([(pair[FLANGE] @ camera @ pair[SEEN])[:3, 3] for pair in kuka])
        miss_mm = np.linalg.norm(places[index] - np.delete(places, index, axis=0).mean(axis=0))
        assert found.poses[index].held_out_mm == pytest.approx(miss_mm, abs=0.01)
    assert found.held_out_mm < 0.63 and not found.warnings


def test_a_real_arms_wrong_pairs_are_named(kuka):
    for fault, words in (({SEEN: kuka[5][SEEN] @ HALF_TURN}, "half a turn"), ({FLANGE: kuka[4][FLANGE]}, "repeats")):
        found = fringescan.handeye(pairs=[*kuka[:5], kuka[5] | fault, *kuka[6:]], mount="hand")
        assert found.left_out == [5] and found.held_out_mm < 0.64
        assert "pair 5" in found.warnings[0] and words in found.warnings[0]


def test_the_uncertainty_is_the_true_error_and_good_pairs_stay():
    fits = [fringescan.handeye(pairs=pairs(count=5 + seed % 8, seed=seed), mount="hand") for seed in range(24)]
    assert not any(found.left_out for found in fits)
    assert 0.7 < np.sqrt(np.mean([(error_mm(found) / found.uncertainty_mm) ** 2 for found in fits])) < 1.4


def test_the_sample_pairs_give_the_transform_that_they_were_made_with(fringescan):
    folder = Path(__file__).parents[2] / "sample_data/robot"
    made = runpy.run_path(folder / "make_pairs.py")
    found = fringescan("handeye", "--pairs", folder / "pairs.json", "--mount", "hand", "--json").json
    error = Transform.from_matrix(np.array(found["flange_from_camera"])) @ made["FLANGE_FROM_CAMERA"].inverse()
    assert np.linalg.norm(error.translation) < 0.25 and np.degrees(np.linalg.norm(error.rotation_vector_rad)) < 0.03
    assert found["left_out"] == [made["WRONG"]]


def test_a_quarter_of_the_pairs_may_be_wrong():
    given = pairs("fixed", 16)
    given[0][SEEN] = given[0][SEEN] @ HALF_TURN
    given[3][FLANGE], given[9][FLANGE] = given[9][FLANGE], given[3][FLANGE]
    given[12][FLANGE][0, 3] += 3
    found = fringescan.handeye(pairs=given, mount="fixed")
    assert found.left_out == [0, 3, 9, 12] and error_mm(found) < 0.6


def test_repeats_of_one_pose_outvote_nothing_and_four_pairs_may_hold_a_wrong_one():
    found = fringescan.handeye(pairs=pairs(count=1) * 9 + pairs(count=6, seed=3), mount="hand")
    assert not found.left_out and error_mm(found) < 1
    given = pairs(count=4)
    given[1][SEEN] = given[1][SEEN] @ HALF_TURN
    assert fringescan.handeye(pairs=given, mount="hand").left_out == [1]


def _angles_swapped(matrix):
    return Transform(Rotation.from_euler("xyz", as_kuka(matrix)[3:], degrees=True).as_matrix(), matrix[:3, 3]).matrix


@pytest.mark.parametrize(
    ("given", "robot", "words"),
    [
        (changed(pairs(), FLANGE, scaled(1e-3)), None, "robot's positions are in metres"),
        (changed(pairs(), SEEN, scaled(1e-3)), None, "seem to be in metres"),
        (changed(pairs(), SEEN, scaled(1.25)), None, "1.25 times"),
        (changed(pairs(), FLANGE, np.linalg.inv), None, "inverted.*--mount fixed"),
        (changed(pairs(), FLANGE, _angles_swapped), None, "angle order"),
        (changed(pairs(), FLANGE, as_kuka), "fanuc", "--robot kuka"),
        (changed(pairs(), FLANGE, as_kuka), None, "Name the robot's format"),
        (changed(pairs(), FLANGE, np.transpose), None, "transposed"),
        (changed(pairs(), SEEN, lambda matrix: matrix * np.nan), None, "missing"),
        ([a | {SEEN: b[SEEN]} for a, b in zip(pairs(), pairs(seed=1), strict=True)], None, "same order"),
        (pairs(turns=(0, 0, 1)), None, "one axis.*Add poses that tilt"),
        (pairs(turns=(0, 0, 0)), None, "hardly turns"),
        (pairs(count=2), None, "at least 3"),
        ([], None, "one or more"),
    ],
)
def test_a_refusal_names_its_cause(given, robot, words):
    with pytest.raises(fringescan.InputError, match=words):
        fringescan.handeye(pairs=given, mount="hand", robot=robot)


@pytest.mark.parametrize(
    ("robot", "text"),
    [
        ("ur", "p[0.1, -0.2, 0.3, 0.07753, 0.38485, 0.48648]"),
        ("kuka", "DECL E6POS XP1={X 100.0,Y -200,Z 300,A 30,B 20,C 10,S 6,T 35,E1 0.0}"),
        ("kuka", "X;Y;Z;A;B;C\n100,0;-200,0;300,0;30,0;20,0;10,0"),
        ("fanuc", "P[1]{ GP1: UF : 0, UT : 1,\n X = 100 mm, Y = -200 mm, Z = 300 mm,\n W = 10 deg, P = 20, R = 30 };"),
        ("yaskawa", "///NPOS 1,0,0,0,0,0\nC00000=100.000,-200.000,300.000,10.00,20.00,30.00"),
        ("abb", "CONST robtarget p10:=[[100,-200,300],[0.95155,0.03813,0.18931,0.2393],[0,0,-1,0],[9E+09,9E+09]];"),
        ("abb", "MoveL [ [100, -200, 300], [.95155, .03813, .18931, .2393], [1, 0, 0, 0], [11, 9E9, 9E9] ], v50, z10;"),
        (
            "ros",
            "position:\n x: 0.1\n y: -0.2\n z: 0.3\norientation:\n x: 0.03813\n y: 0.18931\n z: 0.2393\n w: .95155",
        ),
        (None, "0.8138 -0.441 0.3785 100\n0.4698 0.8826 0.018 -200\n-0.342 0.1632 0.9254 300\n0 0 0 1"),
    ],
)
def test_each_makers_poses_are_read(robot, text):
    wanted = [[0.8138, -0.441, 0.3785, 100], [0.4698, 0.8826, 0.018, -200], [-0.342, 0.1632, 0.9254, 300], [0, 0, 0, 1]]
    assert np.allclose(parse_poses(f"{text}\n{text}\n", "They", robot).base_from_flange, [wanted] * 2, atol=2e-4)


def test_captures_of_a_symmetric_board():
    rig, board = virtual_geometry(DMD, (320, 256)), Board.parse("chess:7x5:20")
    views = virtual_poses(rig, board, 7)  # the last two are turned by 84° and by 176°
    captures = [photographed(pose, rig, board, seed=seed) for seed, pose in enumerate(views)]
    captures.append(photographed(Transform.from_vectors(translation=(900, 0, 600)), rig, board))
    for mount in ("hand", "fixed"):
        flanges = [flange_for(pose, mount) for pose in (*views, views[0])]
        found = fringescan.handeye(captures, flanges, mount=mount, rig=rig, board=board)
        assert error_mm(found) < 0.3 and not found.left_out
        assert "Left out capture 7" in found.warnings[0]


@pytest.mark.parametrize(("mount", "refine"), [("hand", "--refine"), ("fixed", "--no-refine")])
def test_the_commands_calibrate_and_merge(mount, refine, tmp_path, monkeypatch, fringescan):
    from fringescan import load_points
    from scanner.files.clouds import save_cloud

    monkeypatch.chdir(tmp_path)
    (tmp_path / "pairs.json").write_text(json.dumps({"pairs": pairs(mount, noise=0)}, default=np.ndarray.tolist))
    found = fringescan("handeye", "--pairs", "pairs.json", "--mount", mount, "-o", "eye.json", "--json").json
    assert np.allclose(found["flange_from_camera" if mount == "hand" else "base_from_camera"], CAMERA.matrix)
    random, lines, truth = np.random.default_rng(0), [], []
    for angle in (0, 40):
        points = view(Blob(1), random, pose := camera_pose(angle), 4000)
        save_cloud(f"{angle}.ply", points)
        lines.append(" ".join(map(str, as_kuka(flange_for(pose, mount).matrix))))
        truth.append((BOARD @ pose.inverse()).apply(points.xyz))
    (tmp_path / "poses.txt").write_text("\n".join(lines))
    place = ["place", "0.ply", "40.ply", "--handeye", "eye.json", "-o", "out.ply", refine]
    assert "Give the robot's pose" in fringescan(*place).stderr
    assert fringescan(*place, "--poses", "poses.txt", "--robot", "kuka").status == 0
    assert np.median(KDTree(np.concatenate(truth)).query(load_points("out.ply").xyz)[0]) < 0.5
