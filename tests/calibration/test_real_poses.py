"""Other people's photographs. The rig is judged with OpenCV's corners and geometry, not with our own."""

import cv2
import numpy as np
import pytest

from calibration import Board, calibrate, check_rig, observe
from calibration.sources import observe_folders
from scanner import Decoder, Reconstructor, load_capture, load_rig


@pytest.fixture(scope="module")
def slstudio(shared):
    return shared / "captures" / "slstudio"


@pytest.fixture(scope="module")
def found(slstudio):
    folder = slstudio / "calibration"
    poses = observe_folders([folder], Board.parse("chess:13x9:10"), folder / "sequence.toml")
    return calibrate(poses.observations, poses.left_out)


def corners_in_both(capture):
    decoded = Decoder(capture.sequence)(capture.frames)
    picture = cv2.resize(
        np.uint8(np.clip(2 * decoded.brightness, 0, 255)), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA
    )
    rough = (
        2
        * cv2.findChessboardCornersSB(picture, (13, 9), flags=cv2.CALIB_CB_EXHAUSTIVE | cv2.CALIB_CB_NORMALIZE_IMAGE)[1]
        + 0.5
    )
    corners = cv2.cornerSubPix(decoded.brightness, rough, (9, 9), (-1, -1), (3, 30, 1e-3)).reshape(-1, 2)
    lit = []
    for x, y in corners:
        rows, columns = np.mgrid[round(y) - 10 : round(y) + 11, round(x) - 10 : round(x) + 11].reshape(2, -1)
        values = decoded.projector[rows, columns]
        good = np.isfinite(values).all(axis=1)
        terms = np.column_stack([np.ones(len(rows)), columns - x, rows - y])
        lit.append(np.linalg.lstsq(terms[good], values[good], rcond=None)[0][0])
    return np.float64(corners), np.array(lit)


@pytest.mark.parametrize("number", range(1, 7))
def test_epipolar_miss_and_width_of_each_pose(slstudio, found, number):
    assert not found.left_out
    folder, rig = slstudio / "calibration", found.rig
    pixels = corners_in_both(load_capture(folder / f"calseq{number}", folder / "sequence.toml"))
    seen, lit = (
        cv2.undistortPoints(own[:, None], lens.matrix, np.array(lens.distortion)).reshape(-1, 2)
        for own, lens in zip(pixels, (rig.camera, rig.projector), strict=True)
    )
    pose = rig.projector_from_camera
    lines = np.cross(pose.translation, np.column_stack([seen, np.ones(117)]) @ pose.rotation.T)
    misses_px = rig.projector.fx * ((lines[:, :2] * lit).sum(axis=1) + lines[:, 2]) / np.hypot(*lines.T[:2])
    points = cv2.triangulatePoints(np.eye(3, 4), pose.matrix[:3], seen.T, lit.T)
    grid = (points[:3] / points[3]).T.reshape(9, 13, 3)
    width_percent = 100 * (np.linalg.norm(grid[:, -1] - grid[:, 0], axis=1).mean() / 120 - 1)
    miss_px = np.sqrt(np.mean(misses_px**2))
    print(f"calseq{number}: epipolar miss {miss_px:.3f} px, width {width_percent:+.3f} %")
    assert miss_px < 0.3 and abs(width_percent) < 0.15


def test_the_skull_reconstructs_with_the_new_rig(slstudio, found):
    capture = load_capture(slstudio / "skull_2x3")
    ours, theirs = (
        Reconstructor(capture.sequence, rig)(capture.frames)
        for rig in (found.rig, load_rig(slstudio / "calibration" / "calibration.xml"))
    )
    print(f"skull: {ours.point_count} points, depth differs by {np.nanmedian(ours.xyz[..., 2] - theirs.xyz[..., 2])}")
    assert ours.point_count > max(300_000, 0.99 * theirs.point_count)
    assert abs(np.nanmedian(ours.xyz[..., 2] - theirs.xyz[..., 2])) < 0.015 * 385


def test_the_check_tells_the_new_rig_from_the_authors(slstudio, found):
    theirs = load_rig(slstudio / "calibration" / "calibration.xml")
    for seen in found.fit.observations:
        assert check_rig(found.rig, seen).passed
        assert check_rig(theirs, seen).epipolar_px > 1.5


def test_a_real_pose_of_gray_code(shared):
    seen = observe(load_capture(shared / "captures/procam-calibration/capture_0"), Board.parse("chess:9x7:75"))
    assert len(seen.pixels) == 63 and len(seen.samples.pixels) > 90
    homography = cv2.findHomography(seen.samples.pixels, seen.samples.projector)[0]
    assert cv2.perspectiveTransform(np.float64([[[600, 600]]]), homography).ravel() == pytest.approx((425, 534), abs=1)
