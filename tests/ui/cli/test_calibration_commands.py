import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest

from calibration.boards.board import DEFAULT_BOARD
from calibration.boards.virtual import virtual_poses
from calibration.sources import observe_folders
from scanner import load_rig
from scanner.files.captures import save_capture
from scanner.files.rigs import save_rig
from scanner.patterns.sequence import PhaseBlock
from scanner.simulation.scenes import wall_scene
from scanner.simulation.virtual_rig import VirtualRig
from tests.support.boards import FRINGES, RIG, knocked, photographed, scan_errors
from ui.cli.main import run


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """Ten poses and an empty one, two fresh captures, and the rig that the command makes of the poses."""
    folder = tmp_path_factory.mktemp("board [é]")
    *poses, fresh = virtual_poses(RIG, DEFAULT_BOARD, 11)
    for number, pose in enumerate(poses, start=1):
        save_capture(folder / "poses" / f"pose {number}", photographed(pose, seed=number))
    save_capture(folder / "poses" / "wall", VirtualRig(RIG, wall_scene()).capture(FRINGES))
    save_capture(folder / "fresh", photographed(fresh))
    save_capture(folder / "knocked", photographed(fresh, knocked(RIG, (0.05, 0.1, 0))))
    outputs = ["-o", folder / "rig.json", "--opencv", folder / "rig.yml"]
    assert run([str(word) for word in ("calibrate", folder / "poses", "--board", DEFAULT_BOARD, *outputs)]) == 0
    return folder


def test_ten_poses_of_a_sagging_board(work):
    rig = load_rig(work / "rig.json")
    scale_percent, shape_mm = scan_errors(rig)
    assert abs(scale_percent) < 0.02 and shape_mm < 0.02
    assert rig.projector.cy > rig.projector.height
    assert rig.calibration["poses"] == [f"pose {number}" for number in range(1, 11)]
    assert "no board" in rig.calibration["left_out"]["wall"]
    assert "Left out wall" in (work / "rig.html").read_text(encoding="utf-8")
    storage = cv2.FileStorage((work / "rig.yml").read_text(), cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
    matrices = [storage.getNode(key).mat() for key in storage.root().keys() if storage.getNode(key).isMap()]  # noqa: SIM118
    assert any(matrix.shape == (3, 3) and np.allclose(matrix, rig.projector.matrix) for matrix in matrices)


def refusal(fringescan, tmp_path, *arguments):
    outcome = fringescan("calibrate", *arguments, "-o", tmp_path / "out" / "rig.json")
    assert outcome.status == 2 and not (tmp_path / "out").exists()
    return outcome.stderr


def test_five_copies_of_one_pose(fringescan, work, tmp_path):
    copies = [shutil.copytree(work / "fresh", tmp_path / f"copy{number}") for number in range(5)]
    assert "too similar" in refusal(fringescan, tmp_path, *copies, "--board", DEFAULT_BOARD)


def test_a_wrong_board_size(fringescan, work, tmp_path):
    poses = [work / "poses" / f"pose {number}" for number in (1, 2)]
    assert "Give the board as chess:13x10:14" in refusal(fringescan, tmp_path, *poses, "--board", "chess:14x11:14")


def test_mismatched_frame_counts(fringescan, work, tmp_path):
    short = shutil.copytree(work / "fresh", tmp_path / "short")
    (short / "frame_07.png").unlink()
    message = refusal(fringescan, tmp_path, work / "poses", short, "--board", DEFAULT_BOARD)
    assert "short" in message and "15" in message and "16" in message


def test_wrong_usage(fringescan, work, tmp_path):
    assert "--board" in refusal(fringescan, tmp_path, work / "poses")
    assert "missing" in refusal(fringescan, tmp_path, tmp_path / "missing", "--board", DEFAULT_BOARD)
    assert fringescan("calibrate", "-o", tmp_path / "rig.yml").status == 2
    for option, name in (("--report", "report.png"), ("--opencv", "rig.txt")):
        assert f"{name}. Give a file" in refusal(fringescan, tmp_path, work / "poses", option, tmp_path / name)
    (tmp_path / "kept" / "pose_12").mkdir(parents=True)
    assert "holds pose_12. Give --keep" in refusal(fringescan, tmp_path, "--keep", tmp_path / "kept")
    assert "--sequence describes" in fringescan("check", "--sequence", "opencv").stderr
    assert "does not exist" in fringescan("check", tmp_path / "missing").stderr
    assert "--rig" in fringescan("check", work / "fresh").stderr
    assert fringescan("check", work / "fresh", "--rig", work / "rig.json", "-o", work / "rig.json").status == 2


def test_check_and_refit(fringescan, work, tmp_path):
    rig = shutil.copy(work / "rig.json", tmp_path / "rig.json")
    holds = fringescan("check", work / "fresh", "--rig", rig, "--json")
    assert holds.status == 0 and abs(holds.json["trueness_percent"]) < 0.01 and holds.json["flatness_mm"] < 0.1
    assert fringescan("check", work / "fresh", "--rig", rig, "--flatness", 0.001).status == 1
    fails = fringescan("check", work / "knocked", "--rig", rig)
    assert fails.status == 1 and "does not hold" in fails.stderr
    refitted = fringescan("check", work / "knocked", "--rig", rig, "--refit", "--json").json["refitted"]
    assert [str(path) for path in tmp_path.glob("rig-2*.json")] == [refitted]
    assert rig.read_bytes() == (work / "rig.json").read_bytes()
    assert scan_errors(load_rig(refitted), knocked(RIG, (0.05, 0.1, 0)))[1] < 0.05


def test_a_check_takes_a_layouts_size_from_the_rig_or_says_that_it_guessed(fringescan, tmp_path):
    both_axes = tuple(
        PhaseBlock(axis=axis, period=extent / fringes, steps=3)
        for axis, extent in (("x", 1024), ("y", 768))
        for fringes in (16, 1)
    )
    pose = virtual_poses(RIG, DEFAULT_BOARD)[0]
    save_capture(tmp_path / "pose", photographed(pose, sequence=FRINGES.model_copy(update={"blocks": both_axes})))
    save_rig(tmp_path / "sized.json", RIG)
    save_rig(tmp_path / "bare.json", replace(RIG, projector=replace(RIG.projector, width=None, height=None)))
    check = ("check", tmp_path / "pose", "--board", DEFAULT_BOARD, "--sequence", "slstudio-calibration", "--rig")
    sized = fringescan(*check, tmp_path / "sized.json")
    assert sized.status == 0 and "taken to be" not in sized.stderr, sized.stderr
    assert "The projector was taken to be" in fringescan(*check, tmp_path / "bare.json").stderr
    guessed = observe_folders([tmp_path / "pose"], DEFAULT_BOARD, "slstudio-calibration")
    assert "The projector was taken to be" in guessed.observations[0].warnings[0]


def test_board(fringescan, tmp_path):
    outcome = fringescan("board", "charuco:9x6:20", "--paper", "letter", "-o", tmp_path / "b.pdf", "--json")
    assert outcome.json["paper"] == "Letter" and (tmp_path / "b.pdf").read_bytes().startswith(b"%PDF")
    assert fringescan("board", "-o", tmp_path / "b.png").status == 2
