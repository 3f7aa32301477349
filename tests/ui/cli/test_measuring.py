import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from scanner.files.clouds import load_points, save_cloud
from scanner.files.meshes import save_mesh
from scanner.mesh import TriangleMesh
from tests.support import small_capture
from tests.support.artefacts import ball_bar, cap, cloud, sheet
from tests.support.views import Facets, angle_mesh, camera_pose, view


@pytest.fixture
def folder(tmp_path):
    """Scans that just meet the stored limits file."""
    random = np.random.default_rng(0)
    for number in (2, 10):
        save_cloud(
            tmp_path / f"sphere_{number}.ply", cloud(random, [cap(random, (number, 0, 600), 12.5, 3000)], outliers=0)
        )
    save_cloud(tmp_path / "bar_<b>.ply", cloud(random, ball_bar(random)))
    save_cloud(tmp_path / "flat.ply", cloud(random, [sheet(random, (0, 0, 600), (200, 50), 5000)], outliers=0))
    shutil.copy(Path(__file__).parents[2] / "stored/format_1/limits.toml", tmp_path)
    return tmp_path


def test_measure_gives_the_promised_keys(fringescan, folder):
    sphere, plane, bar = (
        fringescan("measure", kind, folder / "bar_<b>.ply", "--json").json for kind in ("sphere", "plane", "ballbar")
    )
    assert sphere["diameter_mm"] == pytest.approx(25, abs=0.01)
    assert (sphere["form_mm"], plane["flatness_mm"]) == pytest.approx((0.12, 0.12), abs=0.015)
    assert bar["spacing_mm"] == pytest.approx(120, abs=0.005)
    assert (
        "centre (2.00, 0.00, 600.00)"
        in fringescan("measure", "Sphere", folder / "sphere_2.ply", "--near", "2,0,588").stdout
    )


def test_another_fit_counts_the_points_that_its_search_dropped(fringescan, folder):
    found = fringescan("measure", "plane", folder / "flat.ply", "--fit", "minimum-zone", "--json").json
    assert (found["points"], found["dropped"]) == (4985, 15)


def test_a_ball_bar_of_unlike_spheres_is_warned_of(fringescan, folder):
    random = np.random.default_rng(0)
    balls = [cap(random, (x, 0, 600), radius, 1500) for x, radius in ((-60, 12.5), (60, 20))]
    save_cloud(folder / "unlike.ply", cloud(random, balls, outliers=0))
    (warning,) = fringescan("measure", "ballbar", folder / "unlike.ply", "--json").json["warnings"]
    assert re.search(r"differ in size, 2[45]\.\d+ and (39|40)\.", warning)


def test_verify_reconstructs_a_capture_that_has_no_cloud(fringescan, tmp_path):
    small_capture.saved(tmp_path / "wall")
    (tmp_path / "limits.toml").write_text('[plane]\nscans = "wall"\nmax_flatness_mm = 1')
    outcome = fringescan("verify", tmp_path / "limits.toml", "--json")
    assert outcome.status == 0 and outcome.json["readings"][0]["points"] > 15_000


def test_a_diameter_from_a_small_cap_comes_with_its_uncertainty(fringescan, folder):
    random = np.random.default_rng(0)
    save_cloud(folder / "cap.ply", cloud(random, [cap(random, (0, 0, 600), 12.5, 150, 30)], outliers=0))
    outcome = fringescan("measure", "sphere", folder / "cap.ply", "--json")
    (doubt_mm,) = re.findall(r"diameter\s+([\d.]+)\s+mm\s+out", outcome.stderr)
    # Twice the diameter's sigma, for a cosine that is spread evenly from cos 30 degrees to 1.
    assert float(doubt_mm) == pytest.approx(4 * 0.02 / np.sqrt(150) * np.sqrt(12) / 0.134, rel=0.25)
    assert "Warning" not in fringescan("measure", "sphere", folder / "sphere_2.ply").stderr


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["ballbar", "sphere_2.ply"], 1, "only one"),
        (["sphere", "flat.ply"], 1, "No sphere"),
        (["sphere", "none.ply"], 2, "does not exist"),
        (["sphere", "flat.ply", "--near", "1,nan,2"], 2, "--near 10,-20,600"),
        (["sphere", "flat.ply", "--diameter", "-1"], 2, "above zero"),
    ],
)
def test_measure_says_what_is_wrong(fringescan, folder, monkeypatch, arguments, status, words):
    monkeypatch.chdir(folder)
    outcome = fringescan("measure", *arguments, "--json")
    assert (outcome.status, words in outcome.json["error"]) == (status, True)


def test_verify_passes_the_stored_limits_and_writes_both_reports(fringescan, folder):
    outcome = fringescan("verify", folder / "limits.toml", "--json")
    stored, page = json.loads((folder / "limits-report.json").read_text()), (folder / "limits-report.html").read_text()
    assert (outcome.status, stored["passed"], stored["readings"]) == (0, True, outcome.json["readings"])
    assert [r["scan"] for r in stored["readings"] if r["quantity"] == "probing form"] == [
        "sphere_2.ply",
        "sphere_10.ply",
    ]
    assert all(0 < r["dropped"] <= 0.003 * r["points"] for r in stored["readings"])
    assert "bar_&lt;b&gt;.ply" in page
    assert "A full test has 7 poses of the ball bar" in page


def test_verify_fails_on_a_short_bar_and_on_a_missing_sphere(fringescan, folder):
    random = np.random.default_rng(1)
    save_cloud(folder / "bar_short.ply", cloud(random, ball_bar(random, 119.95)))
    shutil.copy(folder / "flat.ply", folder / "sphere_3.ply")
    outcome = fringescan("verify", folder / "limits.toml", "--json")
    failed = {(r["quantity"], r["scan"]): r["value_mm"] for r in outcome.json["readings"] if not r["passed"]}
    assert outcome.status == 1
    assert failed == {
        ("sphere spacing", "bar_short.ply"): pytest.approx(-0.05, abs=0.005),
        ("probing form", "sphere_3.ply"): None,
        ("probing size", "sphere_3.ply"): None,
    }


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("max_form_mm", "max_from_mm", "Did you mean 'max_form_mm'"),
        ("format = 1", "format = 2", "newer"),
        ("bar_*", "rod_*", "No scan matches 'rod_*.ply'"),
        ("0.16", "nan", "finite"),
    ],
)
def test_verify_refuses_a_faulty_limits_file(fringescan, folder, old, new, words):
    path = folder / "limits.toml"
    path.write_text(path.read_text().replace(old, new), encoding="utf-16")
    outcome = fringescan("verify", path)
    assert (outcome.status, words in outcome.stderr) == (2, True)


def test_verify_does_not_load_open3d(folder):
    script = "import sys; sys.modules['open3d'] = None; from ui.cli.main import main; main()"
    assert subprocess.run([sys.executable, "-c", script, "verify", folder / "limits.toml"]).returncode == 0


def test_compare_writes_a_map_and_its_status_follows_the_tolerance(fringescan, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vertices, triangles = angle_mesh()
    save_cloud("scan.ply", view(Facets(vertices, triangles), np.random.default_rng(0), camera_pose(40, 30), 5000))
    save_mesh("inches.stl", TriangleMesh(vertices / 25.4, triangles))
    good = fringescan(
        "compare", "scan.ply", "inches.stl", "--scale", 25.4, "-o", "map.ply", "--report", "a.html", "--json"
    )
    assert (good.status, good.json["passed"], good.json["rms_mm"] < 0.03) == (0, True, True)
    assert (load_points("map.ply").colour.argmax(axis=1) == 1).all()
    assert Path("a.html").read_text().count("<img") == 2
    strict = fringescan("compare", "map.ply", "inches.stl", "--scale", 25.4, "--no-align", "--tolerance", 0.02)
    assert (strict.status, "Failed" in strict.stderr) == (1, True)
    assert fringescan("compare", "scan.ply", "inches.stl", "-o", "scan.ply").status == 2
