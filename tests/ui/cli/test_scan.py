import io
import subprocess
import sys

import numpy as np
import pytest

from scanner import load_capture
from scanner.files.clouds import load_points
from scanner.files.images import read_image


@pytest.fixture
def scan(fringescan, tmp_path):
    """Scans into tmp_path/out with a small virtual camera."""
    (tmp_path / "small.toml").write_text("[camera]\nsize = [160, 128]\n")
    return lambda *options: fringescan("scan", "--setup", tmp_path / "small.toml", "-o", tmp_path / "out", *options)


def test_the_first_scan_needs_no_set_up_and_no_device_library(tmp_path):
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['PySide6', 'harvesters', 'genicam', 'usb', 'open3d']));"
        "from ui.cli.main import main; main()"
    )
    run = subprocess.run(
        [sys.executable, "-c", program, "scan", "-o", tmp_path / "demo"], capture_output=True, text=True
    )
    assert (run.returncode, run.stdout) == (0, ""), run.stderr
    assert "Simulated" in run.stderr
    assert len(load_points(tmp_path / "demo" / "cloud.ply")) > 1_000_000
    assert read_image(tmp_path / "demo" / "preview.png").shape == (1024, 1280, 3)


@pytest.mark.parametrize(
    ("dmd", "preset"),
    [
        ("dlp500yx", "fast"),
        ("DLP660TE", "binary"),
        ("DLP781NE", "precise"),
        ("DLP470NE", "concave"),
        ("1280x800", "calibration"),
    ],
)
def test_the_folder_reconstructs_to_its_own_cloud(scan, fringescan, tmp_path, dmd, preset):
    (tmp_path / "small.toml").write_text("[camera]\nsize = [320, 256]\n")
    outcome = scan("--dmd", dmd, "--preset", preset, "--json")
    assert outcome.json["points"] > 0.85 * 320 * 256
    assert fringescan("reconstruct", tmp_path / "out", "-o", tmp_path / "again.ply").status == 0
    assert np.allclose(load_points(tmp_path / "again.ply").xyz, load_points(tmp_path / "out").xyz)


def test_exposures_are_taken_and_stored(scan, tmp_path):
    assert scan("--exposure", "2, 16ms").status == 0
    capture = load_capture(tmp_path / "out")
    assert capture.sequence.exposures_ms == (2, 16)
    assert capture.frames[15:].mean() == pytest.approx(8 * capture.frames[:15].mean(), rel=0.02)
    assert scan("--exposure", "auto", "--force", "--json").json["exposures_ms"] == [pytest.approx(19, abs=2)]


def test_an_existing_capture_is_kept(scan, tmp_path):
    scan("--preset", "fast")
    outcome = scan()
    assert outcome.status == 2
    assert "--force" in outcome.stderr
    assert len(load_capture(tmp_path / "out").frames) == 8


def test_an_empty_cloud_fails_with_its_cause_and_keeps_the_frames(scan, tmp_path):
    outcome = scan("--depth-range", "10,20", "--json")
    assert outcome.status == 1
    assert "depth range" in outcome.json["error"]
    assert len(load_capture(tmp_path / "out").frames) == 15
    assert not (tmp_path / "out" / "cloud.ply").exists()


def test_a_turntable_series_asks_between_views(scan, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n\n"))
    outcome = scan("--count", 4, "--turn-deg", 90)
    assert outcome.status == 1
    assert "View 3 of 4: turn the table to 180 degrees" in outcome.stderr
    assert "ended before view 4" in outcome.stderr
    front, _, back = (load_points(folder).xyz for folder in sorted((tmp_path / "out").iterdir()))
    for points, ball_centre in ((front, (106, -62, 618)), (back, (-106, -62, 612))):
        assert np.isclose(np.linalg.norm(points - ball_centre, axis=1), 32, atol=0.3).sum() > 400


@pytest.mark.parametrize(
    "options",
    [
        ("--dmd", "DLP9999"),
        ("--preset", "quick"),
        ("--exposure", "0"),
        ("--exposure", "nan"),
        ("--exposure", "long"),
        ("--exposure", ""),
        ("--exposure", "1e9"),
        ("--exposure", "1e-9"),
        ("--exposure", "1e308"),
        ("--count", "0"),
        ("--turn-deg", "45"),
        ("--usb-trace", "trace.txt"),
        ("--setup", "absent.toml"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(scan, tmp_path, options):
    outcome = scan(*options, "--json")
    assert outcome.status == 2
    assert f"Error: {outcome.json['error']}" in outcome.stderr
    assert not (tmp_path / "out").exists()
