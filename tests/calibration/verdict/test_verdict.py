import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import calibration
from calibration import Board, calibrate, check_rig, refit_rig
from calibration.boards.virtual import virtual_poses
from calibration.record import describe_rig, recorded_shape
from calibration.verdict.coverage import measure_coverage
from calibration.verdict.figures import coverage_figure
from scanner import load_rig
from scanner.errors import InputError, ScannerError
from scanner.simulation.scenes import placed
from tests.support.boards import RIG, computed, knocked, scan_errors

BOARD = Board("chess", 9, 7, 18.0)
POSES = computed(board=BOARD)
FRESH = [placed(15, 10, 590, (-12, 14, 170))]


@pytest.fixture(scope="module")
def found():
    return calibrate([replace(POSES[0], name="<b>$1_$ 板"), *POSES[1:]], {"dark": "no board was found."})


def with_projector(observations, change):
    return [replace(o, samples=replace(o.samples, projector=change(o.samples.projector))) for o in observations]


@pytest.mark.parametrize(
    ("observations", "reason"),
    [
        ([], "Too few poses"),
        (POSES[:3], "Too few poses: 3 of 3"),
        (POSES[:1] * 5, "too similar: all 5 show the board in the same place"),
        (POSES[:2] * 3, "too similar"),
        (computed(board=BOARD, poses=[placed(9 * n, 0, 550 + 30 * n, (20, 5, 0)) for n in range(6)]), "tilt varies"),
        (with_projector(POSES, lambda at: at * [-1, 1] + [1023, 0]), "mirrored"),
        (with_projector(POSES, lambda at: at * [1, np.nan]), "codes only the projector's columns"),
        ([*POSES[:4], replace(POSES[4], camera_size=(800, 600))], "pose_5 .* camera of 800 x 600"),
        (computed(board=BOARD, misprint_mm=BOARD.corners_mm * [0.05, -0.05])[:4], "implausible"),
        (computed(replace(RIG, camera=replace(RIG.camera, fy=900.0)), BOARD)[:5], "far from square"),
        (POSES[:3] + computed(knocked(RIG, (0, 0.3, 0)), BOARD)[3:6], "do not agree|implausible"),
    ],
)
def test_refusals(observations, reason):
    with pytest.raises(ScannerError, match=reason):
        calibrate(observations, print_errors=False)


@pytest.mark.parametrize("turn_deg", [0.01, 1.0])
def test_a_pose_that_disagrees_is_left_out_by_name(turn_deg):
    stray = computed(knocked(RIG, (turn_deg, turn_deg, 0)), BOARD)[2]
    result = calibrate([*POSES[:2], stray, *POSES[3:7], replace(POSES[0], name="again")], print_errors=False)
    assert set(result.left_out) == {"pose_3", "again"}
    assert "misses the rig" in result.left_out["pose_3"] and "in pose_1" in result.left_out["again"]
    assert scan_errors(result.rig)[1] < 0.02


def test_a_knock_that_the_lenses_could_soak_up_is_refused():
    after = computed(knocked(RIG, (0, 0.03, 0)), BOARD, virtual_poses(RIG, BOARD))
    with pytest.raises(ScannerError, match=r"from pose_6 on, the projector's picture has moved by 0\.7 px"):
        calibrate(POSES[:5] + after[5:], print_errors=False)


def test_a_pose_that_only_scatters_more_is_kept():
    poses = computed(board=BOARD, noise_px=0.005)[:6]
    poses[3].pixels[:] += np.random.default_rng(0).normal(0, 0.08, poses[3].pixels.shape)
    result = calibrate(poses, print_errors=False)
    assert not result.left_out and scan_errors(result.rig)[1] < 0.01


def test_hints_ask_for_what_is_missing():
    def hint(*poses):
        return measure_coverage(computed(board=BOARD, poses=poses)).hint

    tilts = [(25, 0, 0), (-25, 0, 0), (0, 25, 0), (0, -25, 0)]
    assert "middle" in hint()
    # A positive turn about x takes the bottom edge away, and one about y the left edge.
    for missing, edge in zip(tilts, ("bottom", "top", "left", "right"), strict=True):
        assert f"its {edge} edge" in hint(*(placed(0, 0, 600, tilt) for tilt in tilts if tilt != missing))
    assert "a tenth" in hint(*(placed(0, 0, 600, tilt) for tilt in tilts))
    assert "right of the picture" in hint(*(placed(-60, 0, 560 + 40 * n, tilt) for n, tilt in enumerate(tilts)))
    assert measure_coverage(POSES).ready and not measure_coverage(POSES[:3]).ready


def test_the_record(found):
    record = found.rig.calibration
    assert record["board"] == "chess:9x7:18" and len(record["poses"]) == 10 and "dark" in record["left_out"]
    assert record["working_volume"]["min_mm"][2] < 550 < 650 < record["working_volume"]["max_mm"][2]
    assert record["quality"]["grade"] == "good" and " mm RMS" in found.verdict
    assert describe_rig(found.rig).startswith("Calibrated today, adds 0.0")


def test_the_verdicts_bounds_are_two_deviations(found):
    quality = found.rig.calibration["quality"]
    bounds = [float(number) for number in re.findall(r"within ([0-9.]+)", found.verdict)]
    assert bounds == pytest.approx([2 * quality["scale_sigma_percent"], 2 * quality["position_error_mm"]], rel=0.05)


def test_the_report_shows_names_as_text(found, tmp_path):
    calibration.save_calibration_report(tmp_path / "report.html", found)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 5 and "&lt;b&gt;$1_$ 板" in page and "Left out dark: no board" in page
    coverage_figure(measure_coverage([])).savefig(tmp_path / "empty.png")


def test_a_sound_rig_holds_with_the_board_either_way_round(found):
    (seen,) = computed(board=BOARD, poses=FRESH, noise_px=0.005)
    for turns in (0, 2):
        result = check_rig(found.rig, seen.turned(turns))
        assert result.passed and result.board_shape_known
        assert abs(result.trueness_percent) < 0.01 and result.flatness_mm < 0.08
    assert not check_rig(found.rig, seen, flatness_mm=0.005).passed
    assert check_rig(RIG, seen).passed and check_rig(RIG, seen).flatness_mm > 0.1  # its bow is not known


def test_trueness_is_the_error_of_scale(found):
    pose = found.rig.projector_from_camera
    longer = replace(found.rig, projector_from_camera=replace(pose, translation=1.003 * pose.translation))
    result = check_rig(longer, computed(board=BOARD, poses=FRESH)[0])
    assert result.trueness_percent == pytest.approx(0.3, abs=0.01) and not result.passed


@pytest.mark.parametrize("turn_deg", [(0, 0.1, 0), (0.1, 0, 0), (1, -2, 0.5)])
def test_a_knock_is_noticed_and_refitted(found, turn_deg):
    true = knocked(RIG, turn_deg)
    (seen,) = computed(true, BOARD, FRESH)
    assert not check_rig(found.rig, seen).passed
    refitted = refit_rig(found.rig, seen)
    assert (refitted.camera, refitted.projector) == (found.rig.camera, found.rig.projector)
    assert refitted.calibration["refit"]["turn_deg"] == pytest.approx(np.linalg.norm(turn_deg), abs=0.02)
    assert scan_errors(refitted, true)[1] < 0.05
    assert check_rig(refitted, computed(true, BOARD)[3]).passed


def test_a_zoomed_lens_is_not_refitted(found):
    zoomed = replace(RIG, camera=replace(RIG.camera, fx=1300.0, fy=1300.0))
    with pytest.raises(ScannerError, match="Calibrate again"):
        refit_rig(found.rig, computed(zoomed, BOARD)[1])
    with pytest.raises(InputError, match="640 x 512"):
        check_rig(found.rig, replace(POSES[0], camera_size=(320, 256)))


@pytest.mark.parametrize("junk", [None, "text", [1], {"degree": 1e99, "values_mm": [[1], 2], "date": 3}])
def test_an_edited_record_does_no_harm(junk):
    record = {"board": str(BOARD), **dict.fromkeys(("date", "quality", "board_shape", "refit"), junk)}
    rig = replace(RIG, calibration=record)
    assert describe_rig(rig) == "No record of its calibration"
    assert check_rig(rig, POSES[0]).passed


def test_every_public_name_loads_and_is_in_the_manual():
    page = (Path(__file__).parents[3] / "docs/reference/python.md").read_text(encoding="utf-8")
    for name in calibration.__all__:
        assert getattr(calibration, name).__name__ == name and f"`{name}" in page


def test_a_rig_of_format_1_still_opens():
    rig = load_rig(Path(__file__).parents[2] / "stored" / "format_1" / "calibrated_rig.json")
    assert scan_errors(rig)[1] < 0.02 and "own noise" in describe_rig(rig)
    assert recorded_shape(rig, BOARD).bow_mm == pytest.approx(0.2, abs=0.03)
    assert check_rig(rig, computed(board=BOARD, poses=FRESH, noise_px=0.005)[0]).flatness_mm < 0.08
