import numpy as np
import pytest

import fringescan
from fringescan import InputError
from scanner.acquisition.setup import Setup
from scanner.files.rigs import save_rig
from scanner.geometry.rig import Rig
from scanner.simulation.rigs import with_second_camera

USUAL = ("DLP670S", "2448x2048", 3.45, 200, 600)


def test_the_lens_obeys_the_thin_lens_equation():
    design, sensor_mm = fringescan.design(*USUAL), 2448 * 3.45e-3
    assert 1 / design.ideal_focal_length_mm == pytest.approx(1 / 600 + 1 / (600 * sensor_mm / 200))
    assert design.stock_focal_length_mm == 25 and not design.warnings
    assert pytest.approx((1 + 200 / sensor_mm) / design.stock_distance_mm) == 1 / 25


@pytest.mark.parametrize(
    ("wish", "preset"),
    [
        (("DLP6500", "480x400", 3.45, 200, 600), "standard"),
        (("DLP4500", "400x300", 5.86, 60, 150), "precise"),
        (("1280x800", "320x240", 2.2, 1200, 2000), "fast"),
    ],
)
def test_a_scan_by_the_designs_virtual_rig_has_the_predicted_noise_and_spacing(wish, preset, tmp_path):
    design = fringescan.design(*wish, preset)
    with fringescan.Scanner(design.save(tmp_path)) as scanner:
        cloud, truth = scanner.scan(preset).cloud, scanner.station.virtual_rig.truth
    wall = np.where(truth.body == 0, cloud.xyz[..., 2] - wish[4], np.nan)
    assert np.isfinite(wall).mean() > 0.9 and not cloud.warnings
    assert np.sqrt(np.nanmean(wall**2)) == pytest.approx(design.depth_noise_mm, rel=0.2)
    assert np.nanmedian(np.diff(cloud.xyz[..., 0], axis=1)) == pytest.approx(design.point_spacing_mm, rel=0.02)


def test_the_virtual_rig_scans_a_users_mesh(tmp_path):
    import trimesh

    trimesh.creation.icosphere(4, 30).apply_translation((500, 0, 70)).export(tmp_path / "ball.stl")
    design = fringescan.design("DLP6500", (400, 320), 3.45, 200, 600)
    with fringescan.Scanner(design.save(tmp_path / "design", tmp_path / "ball.stl")) as scanner:
        assert fringescan.measure("sphere", scanner.scan().cloud).diameter_mm == pytest.approx(60, abs=0.1)
    with pytest.raises(InputError, match="already holds"):
        design.save(tmp_path / "design")


def test_the_virtual_table_turns_the_users_mesh(tmp_path):
    import trimesh

    trimesh.creation.box((80, 50, 20)).export(tmp_path / "box.stl")
    design = fringescan.design("DLP6500", (160, 128), 3.45, 150, 300)
    with fringescan.Scanner(design.save(tmp_path / "design", tmp_path / "box.stl")) as scanner:
        for angle_deg, width_mm in ((0, 80), (90, 20)):
            scanner.turn_table(angle_deg)
            x = scanner.station.virtual_rig.truth.xyz[..., 0]
            assert np.nanmax(x) - np.nanmin(x) == pytest.approx(width_mm, abs=2)


def test_a_rig_that_cannot_be_simulated_is_refused(tmp_path):
    design = fringescan.design(*USUAL)
    cameras_alone = Rig(design.rig.camera, cameras=with_second_camera(design.rig).cameras)
    save_rig(tmp_path / "rig.json", cameras_alone)
    with pytest.raises(InputError, match="lacks a calibrated projector"):
        fringescan.Scanner(Setup(virtual={"rig": tmp_path / "rig.json"}))


def test_the_scan_time_of_a_dlp4500_allows_for_its_slow_flash(tmp_path):
    setup = Setup(projector={"driver": "dlpc350-emulator", "dmd": "DLP4500"}, camera={"size": (160, 128)})
    fringescan.export_for_flash(setup, tmp_path / "flash")
    with fringescan.Scanner(setup.changed(dlpc350={"mode": "pre-stored", "manifest": tmp_path / "flash"})) as scanner:
        played_s = scanner.station.plan(scanner.sequence()).scan_s
    assert fringescan.design("DLP4500", "160x128", 3.45, 200, 600).scan_time_s == pytest.approx(played_s, rel=0.25)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({1: "120x100", 2: 20}, "too few to measure"),
        ({3: 10}, "macro"),
        ({4: 9000}, "as long"),
        ({3: 4000}, "as short"),
    ],
)
def test_a_design_that_cannot_work_says_why(changes, warning):
    assert warning in " ".join(
        fringescan.design(*(changes.get(place, own) for place, own in enumerate(USUAL))).warnings
    )


@pytest.mark.parametrize("changes", [{1: "5 MP"}, {1: "0x0"}, {2: 0}, {3: float("nan")}, {4: -1}])
def test_impossible_numbers_are_refused(changes):
    with pytest.raises(InputError, match="Give"):
        fringescan.design(*(changes.get(place, own) for place, own in enumerate(USUAL)))
