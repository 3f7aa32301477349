import io
import json
import shutil
from contextlib import nullcontext

import cv2
import numpy as np
import pytest

from calibration import DEFAULT_BOARD, virtual_poses
from calibration.live import hold_virtual_board
from scanner import load_rig
from scanner.acquisition.setup import Setup, save_setup
from scanner.files.captures import save_capture
from scanner.simulation.scenes import wall_scene
from scanner.simulation.virtual_rig import VirtualRig
from tests.support.boards import FRINGES, RIG, knocked, photographed, scan_errors
from ui.cli.commands import calibrate as command
from ui.cli.main import run

SMALL = Setup().changed(projector={"dmd": "1024x768"}, camera={"size": (640, 512)})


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


def test_the_virtual_rig_calibrates_unattended_and_keeps_the_earlier_rig(fringescan, tmp_path):
    setup, rig = tmp_path / "setup.toml", tmp_path / "rig.json"
    save_setup(setup, SMALL.changed(rig=rig))
    rig.write_text('{"earlier": true}')
    outcome = fringescan("calibrate", "--setup", setup, "--count", 4, "-o", rig, "--json")
    assert outcome.status == 0 and outcome.json["simulated"] and len(outcome.json["poses"]) == 4
    assert scan_errors(load_rig(rig))[1] < 0.02
    assert [json.loads(path.read_text()) for path in tmp_path.glob("rig-*.json")] == [{"earlier": True}]
    assert fringescan("check", "--setup", setup).status == 0


def test_an_operator_is_prompted_and_each_pose_is_saved(monkeypatch, capsys, tmp_path):
    """The virtual rig stands in for devices, and the keyboard moves the board: not at all the first time."""
    with command.connected(SMALL) as station:

        class Operator(io.StringIO):
            def readline(self):
                if self.tell():
                    hold_virtual_board(station, DEFAULT_BOARD, self.tell())
                return super().readline()

        monkeypatch.setattr(command, "connected", lambda _: nullcontext(station))
        monkeypatch.setattr(Setup, "simulated", False)
        monkeypatch.setattr("sys.stdin", Operator("\n\ndone\n"))
        poses = command._take_poses(
            Setup.model_construct(projector=SMALL.projector.model_copy(update={"driver": "video"})),
            DEFAULT_BOARD,
            4,
            tmp_path,
        )
    assert list(poses.left_out) == ["pose_01"] and [seen.name for seen in poses.observations] == ["pose_02"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["pose_01", "pose_02"]
    assert "Pose 2 of 4. Put the board" in capsys.readouterr().err


def test_board(fringescan, tmp_path):
    outcome = fringescan("board", "charuco:9x6:20", "--paper", "letter", "-o", tmp_path / "b.pdf", "--json")
    assert outcome.json["paper"] == "Letter" and (tmp_path / "b.pdf").read_bytes().startswith(b"%PDF")
    assert fringescan("board", "-o", tmp_path / "b.png").status == 2
