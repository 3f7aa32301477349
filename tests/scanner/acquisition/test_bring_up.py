"""Each check of `fringescan doctor`, on a rig that has the fault that it looks for."""

import errno

import numpy as np
import pytest
import usb.core

from scanner.acquisition.bring_up import bring_up
from scanner.acquisition.setup import Setup, load_setup
from scanner.simulation.virtual_rig import VirtualRig
from tests.support.hardware import dlpc900_hardware, hardware, x_screen

SMALL = Setup(projector={"dmd": "DLP500YX"}, camera={"size": (240, 192)})


def troubles(setup):
    return {finding.check: finding for finding in bring_up(setup) if finding.verdict != "ok"}


def test_a_sound_dlpc900_rig_passes(fringescan, monkeypatch, tmp_path):
    rig = dlpc900_hardware(monkeypatch, tmp_path, "DLP500YX", size=(240, 192))
    monkeypatch.setattr("scanner.acquisition.bring_up._USBFS_LIMIT", tmp_path / "absent")
    outcome = fringescan("doctor", "--setup", rig.setup_path, "--json")
    assert outcome.status == 0
    checks = ["permissions", "connection", "exposure", "trigger", "orientation", "seam", "linearity", "rig"]
    assert [(f["check"], f["verdict"]) for f in outcome.json["findings"]] == [(c, "ok") for c in checks]
    assert rig.board.violations == []
    assert rig.board.idle


def halves(image):
    return np.hsplit(image, 2)


@pytest.mark.parametrize(
    ("spoil", "check", "words"),
    [
        (lambda image: image[:, ::-1], "orientation", "mirrored"),
        (lambda image: np.hstack(halves(image)[::-1]), "seam", "not seen to meet"),
        (lambda image: np.hstack([halves(image)[0], 0 * halves(image)[1]]), "seam", "not seen to meet"),
        (lambda image: np.hstack([halves(image)[0], np.roll(halves(image)[1], -1, axis=1)]), "seam", "by 1.0 col"),
        (lambda image: 255 - image, "trigger", "do not show the patterns"),
        (lambda image: 0 * image, "exposure", "sees no pattern"),
    ],
)
def test_a_spoilt_picture_is_named(monkeypatch, spoil, check, words):
    photograph = VirtualRig.photograph
    monkeypatch.setattr(VirtualRig, "photograph", lambda rig, image, ms: photograph(rig, spoil(image), ms))
    finding = troubles(SMALL)[check]
    assert finding.verdict == "failed"
    assert words in finding.detail


def test_an_upside_down_projector_is_harmless_and_saturation_is_not(monkeypatch):
    photograph = VirtualRig.photograph
    monkeypatch.setattr(VirtualRig, "photograph", lambda rig, image, ms: photograph(rig, image[::-1, ::-1], ms))
    found = troubles(SMALL.changed(exposure={"times_ms": 50}))
    assert list(found) == ["exposure"]
    assert "Close the aperture, or set exposure.times_ms = 1" in found["exposure"].detail


def test_missing_permissions_give_the_udev_rule(fringescan, monkeypatch, tmp_path):
    rig = dlpc900_hardware(monkeypatch, tmp_path, "DLP670S")
    (tmp_path / "usbfs").write_text("16\n")
    monkeypatch.setattr("scanner.acquisition.bring_up._USBFS_LIMIT", tmp_path / "usbfs")

    def denied(device):
        raise usb.core.USBError("Access denied", -3, errno.EACCES)

    rig.board.open_device = denied
    outcome = fringescan("doctor", "--setup", rig.setup_path)
    assert outcome.status == 1
    assert 'ATTR{idProduct}=="c900"' in outcome.stderr
    assert "16 MB of buffers" in outcome.stderr


def test_a_video_projectors_latency_and_gamma_are_saved(fringescan, monkeypatch, tmp_path):
    rig = hardware(tmp_path, "640x480", "video", optics={"gamma": 2.2}, rig=None)
    monkeypatch.setattr("scanner.acquisition.bring_up.safe_latency_ms", lambda measured_ms: 1)
    monkeypatch.setattr("scanner.acquisition.passes._CONFIRM_AFTER_S", 0)  # Xvfb has no latency to wait for
    with x_screen(monkeypatch, tmp_path, 640, 480) as screen:
        rig.camera.light = lambda us: rig.virtual_rig.photograph(screen()[..., 1].copy(), us / 1000)
        outcome = fringescan("doctor", "--setup", rig.setup_path, "-o", tmp_path / "measured.toml")
    assert outcome.status == 0, outcome.stderr
    assert "like a gamma of 2.2" in outcome.stderr
    assert "There is none yet" in outcome.stderr
    assert fringescan("doctor", "--setup", rig.setup_path, "-o", rig.setup_path).status == 2
    measured = load_setup(tmp_path / "measured.toml").projector
    assert measured.latency_ms == 1
    assert np.allclose(measured.response, np.linspace(0, 1, 52) ** 2.2, atol=0.004)


def test_a_pre_stored_set_up_can_be_checked_and_exposed_automatically(fringescan, tmp_path):
    assert fringescan("project", "--dmd", "DLP6500", "--export", tmp_path / "flash").status == 0
    (tmp_path / "stored.toml").write_text(
        '[projector]\ndriver = "dlpc900-emulator"\ndmd = "DLP6500"\n[camera]\nsize = [160, 128]\n'
        '[dlpc900]\nmode = "pre-stored"\nmanifest = "flash/manifest.toml"\n[exposure]\nautomatic = true\n'
    )
    assert list(troubles(load_setup(tmp_path / "stored.toml"))) == ["flash"]
    outcome = fringescan("scan", "--setup", tmp_path / "stored.toml", "-o", tmp_path / "scan", "--json")
    assert outcome.json["exposures_ms"] == [pytest.approx(19, abs=2)]
