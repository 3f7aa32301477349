"""`snap` and `devices`. They see only the producers that are named here."""

from pathlib import Path

import genicam
import numpy as np

from scanner.files.images import read_image
from tests.support.gentl.camera import StandInCamera
from tests.support.hardware import dlpc900_hardware, x_screen

VIKY = Path(genicam.__file__).parent / "viky.cti"


def test_snap_from_an_independent_producer(fringescan, tmp_path):
    assert fringescan("snap", "--cti", VIKY, "-o", tmp_path / "a.png").status == 0
    assert np.ptp(read_image(tmp_path / "a.png")) > 0


def test_snap_keeps_the_cameras_region_and_exposure_and_outlasts_a_bad_frame(fringescan, tmp_path):
    camera = StandInCamera(64, 48, lambda exposure_us: exposure_us)
    camera.inject("incomplete")
    snap = ("snap", "--cti", camera.cti, "--pixel-format", "Mono16", "-o", tmp_path / "a.png")
    assert fringescan(*snap, "--json").json["camera"] == "Test Camera (A100)"
    assert np.array_equal(read_image(tmp_path / "a.png"), np.full((16, 32), 5000))
    assert "B200" in fringescan(*snap, "--serial", "B200", "--exposure", 12).stderr
    assert (read_image(tmp_path / "a.png") == 12_000).all()


def test_snap_through_a_set_up_lights_a_pattern_and_then_rests(fringescan, monkeypatch, tmp_path):
    rig = dlpc900_hardware(monkeypatch, tmp_path, "DLP6500")
    for pattern in ("white", "black"):
        fringescan("snap", "--setup", rig.setup_path, "--pattern", pattern, "-o", tmp_path / f"{pattern}.png")
    assert read_image(tmp_path / "white.png").mean() > 10 * read_image(tmp_path / "black.png").mean()
    assert rig.board.idle


def test_snap_names_a_bad_producer(fringescan, tmp_path):
    (tmp_path / "text.cti").write_text("no library")
    for options, status, words in (
        (("--cti", tmp_path / "absent.cti"), 2, "There is no producer"),
        (("--cti", tmp_path / "text.cti"), 2, "cannot be loaded"),
        ((), 1, "GENICAM_GENTL64_PATH"),
        (("-o", tmp_path / "a.ply"), 2, "ends in .png"),  # before a camera is looked for
    ):
        outcome = fringescan("snap", "-o", tmp_path / "a.png", *options)
        assert (outcome.status, words in outcome.stderr) == (status, True)
    assert not (tmp_path / "a.png").exists()


def test_devices_lists_what_is_attached(fringescan, monkeypatch, tmp_path):
    rig = dlpc900_hardware(monkeypatch, tmp_path, "DLP670S")
    monkeypatch.setenv("GENICAM_GENTL64_PATH", str(rig.camera.cti.parent))
    with x_screen(monkeypatch, tmp_path, 800, 600):
        found = fringescan("devices", "--json").json
    assert [board["dmd_name"] for board in found["boards"]] == ["DLP670S"]
    assert [(screen["width"], screen["height"]) for screen in found["screens"]] == [(800, 600)]
    assert [camera["serial"] for camera in found["cameras"]] == ["A100", "B200"]


def test_devices_says_why_each_is_missing(fringescan, monkeypatch, tmp_path):
    dlpc900_hardware(monkeypatch, tmp_path, "DLP670S").board.faults.unplugged = True
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    outcome = fringescan("devices")
    assert outcome.status == 0
    for reason in ("0451:c900", "DISPLAY is not set", "No GenTL producer"):
        assert reason in outcome.stdout
