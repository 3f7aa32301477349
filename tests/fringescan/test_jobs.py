"""What only a Python program can ask of the jobs."""

import json
import subprocess
import sys
import threading
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import cv2
import numpy as np
import pytest

import fringescan
from scanner import Reconstructor, load_capture
from scanner.acquisition.setup import Setup
from tests.support import small_capture

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def scanner():
    with fringescan.Scanner(Setup(projector={"dmd": "1024x768"}, camera={"size": (160, 128)})) as opened:
        yield opened


@pytest.fixture(scope="module")
def cloud():
    return fringescan.reconstruct(small_capture.capture(), small_capture.RIG)


def test_a_scan_brings_its_rig_and_filters(cloud):
    cropping = fringescan.Filters(depth_range_mm=(0, 600))
    scan = fringescan.Scan(small_capture.capture(), small_capture.RIG, cropping)
    assert (
        0 < fringescan.reconstruct(scan).point_count == np.count_nonzero(cloud.xyz[..., 2] <= 600) < cloud.point_count
    )
    assert fringescan.reconstruct(scan, filters=fringescan.Filters()).point_count == cloud.point_count


def test_each_public_name_has_a_docstring_and_hides_no_module():
    modules = {path.stem for path in (ROOT / "fringescan").glob("*.py")}
    for package in map(import_module, ("fringescan", "scanner", "calibration")):
        for name in package.__all__:  # a dataclass without one is given its signature
            assert not (getattr(package, name).__doc__ or f"{name}(").startswith(f"{name}(")
    assert not modules & set(fringescan.__all__)


@pytest.mark.parametrize("name", ["scanner.py", "calibration.py", "calibration/__init__.py"])
def test_a_file_that_hides_one_of_our_packages_is_named(name, tmp_path, monkeypatch):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("raise SystemExit('it was run')")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    done = subprocess.run([sys.executable, "-c", "import fringescan"], cwd=tmp_path, capture_output=True, text=True)
    assert f"{Path(name)} hides fringescan's own package" in done.stderr


def test_importing_loads_nothing_heavy_and_a_folder_of_data_hides_nothing(tmp_path, monkeypatch):
    (tmp_path / "calibration").mkdir()
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    script = "import sys, fringescan; assert not {'numpy', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_the_iterator_takes_each_scan_when_it_is_asked_for(scanner, capsys):
    scans = scanner.scans(exposure_ms=[100 / 6, 50], filters=fringescan.Filters(depth_range_mm=(0, 640)))
    before_a_wall = next(scans)
    scanner.turn_virtual_table(90)
    turned = next(scans)
    scans.close()
    scanner.turn_virtual_table(None)
    assert before_a_wall.capture.sequence.exposures_ms == pytest.approx((100 / 6, 50))
    assert np.nanmax(turned.cloud.xyz[..., 2]) <= 640
    assert turned.cloud.rejected["shadowed"] > 2 * before_a_wall.cloud.rejected["shadowed"]
    assert capsys.readouterr() == ("", "")


def test_a_series_captures_while_the_scan_before_is_written(scanner, tmp_path, monkeypatch):
    second_began, save = threading.Event(), fringescan.Scan.save
    monkeypatch.setattr(fringescan.Scan, "save", lambda *given: second_began.wait(30) and save(*given))
    folders = [tmp_path / name for name in "abc"]
    saved = scanner.save_series(folders, before_view=lambda index: index and second_began.set())
    assert [(one.folder, one.error) for one in saved] == [(folder, None) for folder in folders]


def test_frames_survive_a_failed_reconstruction(scanner, tmp_path, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(Reconstructor, "__call__", exhausted)
    scan = scanner.capture()
    with pytest.raises(fringescan.ScannerError, match=r"too little memory.*frames are safe"):
        scan.save(tmp_path / "scan")
    assert np.array_equal(load_capture(tmp_path / "scan").frames, scan.capture.frames)


def test_a_saved_scan_comes_back_and_spares_a_file_of_the_users(scanner, tmp_path):
    scan = scanner.scan("fast", filters=fringescan.Filters(smooth_px=1))
    scan.save(tmp_path / "ours")
    again = fringescan.load_scan(tmp_path / "ours").reconstructed()
    assert again.simulated and np.array_equal(again.cloud.xyz, scan.cloud.xyz, equal_nan=True)
    (tmp_path / "scan.json").write_text("[1]")
    scan.save(tmp_path)
    assert json.loads((tmp_path / "scan.json").read_text()) == [1]


def test_an_empty_cloud_says_why_and_goes_no_further(tmp_path):
    nothing = fringescan.Filters(depth_range_mm=(1, 2))
    empty = fringescan.reconstruct(small_capture.capture(), small_capture.RIG, filters=nothing)
    assert "depth range" in empty.warnings[-1]
    for job in (lambda: empty.save(tmp_path / "a.ply"), lambda: fringescan.mesh(empty)):
        with pytest.raises(fringescan.ScannerError, match="depth range"):
            job()


@pytest.mark.parametrize("suffix", [".ply", ".pcd", ".xyz", ".npz"])
def test_points_with_warnings_are_saved_and_loaded(cloud, suffix, tmp_path):
    points = replace(cloud.points(), warnings=("Mind this.",))
    points.save(tmp_path / f"points{suffix}")
    assert np.allclose(fringescan.load(tmp_path / f"points{suffix}").xyz, points.xyz, atol=1e-3)


def test_open3d_and_notebooks(cloud):
    points, mesh = cloud.to_open3d(), fringescan.mesh(cloud)
    assert np.array_equal(points.points, cloud.xyz[cloud.valid]) and points.has_normals() and points.has_colors()
    assert mesh.to_open3d().get_surface_area() == pytest.approx(np.linalg.norm(mesh.area_vectors(), axis=1).sum())
    assert cv2.imdecode(np.frombuffer(cloud._repr_png_(), np.uint8), cv2.IMREAD_COLOR).shape == (128, 160, 3)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (lambda cloud: fringescan.measure("ball bar", cloud), "Did you mean 'ballbar'"),
        (lambda cloud: fringescan.measure("sphere", cloud, near=(1, 2)), "x, y and z"),
        (lambda cloud: fringescan.measure("sphere", cloud.xyz), "no cloud"),
        (lambda cloud: fringescan.mesh(cloud, resolution_mm=0), "above zero"),
        (lambda cloud: fringescan.merge("one.ply"), "a list"),
        (lambda cloud: fringescan.reconstruct(small_capture.capture()), "rig="),
    ],
)
def test_bad_arguments_are_explained(cloud, job, words):
    with pytest.raises(fringescan.InputError, match=words):
        job(cloud)
