from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fringescan
from calibration import calibrate, check_rig, observe, refit_rig, save_calibration_report
from calibration.adjustment.model import OWN_COUNT, Model, Pose
from calibration.adjustment.residuals import linearise
from calibration.adjustment.shape import BoardShape
from calibration.boards.board import DEFAULT_BOARD, Board
from calibration.boards.virtual import virtual_poses
from scanner import Capture, InputError, Rig, ScannerError
from scanner.geometry.transform import Transform
from scanner.simulation.rigs import with_second_camera
from tests.support import boards
from tests.support.boards import computed, errors, knocked, photographed, rescanned, scan_errors

RIG = with_second_camera(boards.RIG)
BOARD = Board.parse("chess:7x5:24")
POSES = virtual_poses(RIG, BOARD)


def seen_by_both(rig=RIG, poses=POSES, first_misses=(), second_misses=(), **options):
    """Each view comes from OpenCV's projection, through a rig that has that camera alone."""
    options["noise_px"] = 0.005
    pose = rig.cameras["right"].from_camera
    second_rig = Rig(rig.cameras["right"].lens, rig.projector, rig.projector_from_camera @ pose.inverse())
    firsts = computed(rig, BOARD, poses, **options)
    seconds = computed(second_rig, BOARD, [pose @ own for own in poses], seed=1, **options)
    found = []
    for index, (first, second) in enumerate(zip(firsts, seconds, strict=True)):
        second = replace(second, camera="right")
        if index in first_misses:
            found.append(replace(second, unseen={"": "no board was found."}))
        elif index in second_misses:
            found.append(replace(first, unseen={"right": "no board was found."}))
        else:
            found.append(replace(first, others=(second,)))
    return found


def second_turned(turn_deg):
    own = RIG.cameras["right"]
    turn = Transform.from_vectors(np.radians(turn_deg))
    return replace(RIG, cameras={"right": replace(own, from_camera=turn @ own.from_camera)})


@cache
def calibrated():
    return calibrate(seen_by_both(first_misses=(2, 7), second_misses=(0, 4)), print_errors=False)


def true_disagreement_mm(found):
    """Between the two cameras' scans of the same points."""
    box = np.mgrid[-100:100:9j, -80:80:7j, 550:650:3j].reshape(3, -1).T
    second = rescanned(RIG.from_first("right").apply(box), RIG.seen_by("right"), found.seen_by("right"))
    second = found.from_first("right").inverse().apply(second)
    assert errors(second, box)[1] < 0.05
    return np.sqrt(np.mean((second - rescanned(box, RIG, found)) ** 2))


def test_the_jacobian_of_both_views_matches_differences():
    (seen,) = seen_by_both(poses=POSES[1:2])
    model = Model(RIG, BoardShape.flat(BOARD), (Pose(POSES[1]),))
    jacobian = linearise(model.rig, model.shape, model.poses[0], seen)[1]
    for index, column in enumerate(jacobian.T):
        step = 1e-3 / np.abs(column).max() * np.eye(jacobian.shape[1])[index]
        ends = (model.stepped(side * step[:-OWN_COUNT], [side * step[-OWN_COUNT:]]) for side in (1, -1))
        ahead, behind = (linearise(end.rig, end.shape, end.poses[0], seen)[0] for end in ends)
        assert np.abs((ahead - behind) / 2 - column * step[index]).max() < 1e-6, index


def test_poses_that_only_one_camera_sees_join_the_adjustment(tmp_path):
    found = calibrated()
    assert len(found.poses) == 10 and len(found.views) == 16 and not found.left_out
    assert scan_errors(found.rig, RIG)[1] < 3 * found.uncertainty.expected_mm < 0.1
    assert true_disagreement_mm(found.rig) < 0.02 and found.disagreement_um < 30
    save_calibration_report(str(tmp_path / "rig.html"), found)
    page = (tmp_path / "rig.html").read_text()
    assert "right_from_camera" in page and "pose_3 is used without the first camera" in page


def test_cameras_that_share_no_pose_are_tied_by_the_projector():
    poses = virtual_poses(RIG, BOARD, 12)
    found = calibrate(seen_by_both(poses=poses, first_misses=range(6), second_misses=range(6, 12)), print_errors=False)
    assert true_disagreement_mm(found.rig) < 0.1 and found.disagreement_um is None


def test_a_camera_with_too_few_poses_or_a_knock_is_named():
    with pytest.raises(InputError, match=r"camera 'right': it found the board in 3 of 10.*no board was found"):
        calibrate(seen_by_both(second_misses=range(7)))
    with pytest.raises(ScannerError, match="pose_6 on, the 'right' camera's picture has moved"):
        calibrate(seen_by_both()[:5] + seen_by_both(second_turned((0, 0.04, 0)))[5:], print_errors=False)


@pytest.mark.parametrize("moved", [knocked(RIG, (0, 0.02, 0)), second_turned((0, 0.02, 0))])
def test_a_check_shows_a_turn_that_one_camera_misses_and_a_refit_mends_it(moved):
    rig = calibrated().rig
    assert check_rig(rig, seen_by_both(poses=POSES[:1])[0]).passed
    seen, later = seen_by_both(moved, POSES[:2])
    found = check_rig(rig, seen)
    assert not found.passed and found.disagreement_um > 200 and "the cameras disagree by" in found.verdict
    assert check_rig(refit_rig(rig, seen), later).passed


def test_a_rig_without_a_projector_is_checked_by_its_cameras():
    (seen,) = seen_by_both(poses=POSES[:1], relief=lambda x, y: 0 * x)
    found = check_rig(Rig(RIG.camera, cameras=RIG.cameras), seen)
    assert found.passed and abs(found.trueness_percent) < 0.01 and "misalignment of the cameras" in found.verdict
    assert not check_rig(Rig(RIG.camera, cameras=second_turned((0.1, 0, 0)).cameras), seen).passed
    with pytest.raises(InputError, match="needs a calibrated projector"):
        refit_rig(Rig(RIG.camera, cameras=RIG.cameras), seen)


def test_a_camera_that_hangs_upside_down_numbers_the_board_alike_and_a_blind_one_is_named():
    rig, pose = second_turned((0, 0, 180)), virtual_poses(RIG, DEFAULT_BOARD)[0]
    second = photographed(rig.from_first("right") @ pose, rig.seen_by("right"))
    capture = replace(photographed(pose), cameras={"right": second})
    assert check_rig(rig, observe(capture, DEFAULT_BOARD)).disagreement_um < 30
    blind = replace(capture, cameras={"right": Capture(second.sequence, np.zeros_like(second.frames))})
    found = fringescan.check(blind, rig, DEFAULT_BOARD)
    assert found.passed and found.warnings[0].startswith("The camera 'right' is not checked")
