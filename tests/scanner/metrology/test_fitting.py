"""Fits against NIST's reference pairs, and against shapes whose answers are known."""

from pathlib import Path

import numpy as np
import pytest

import fringescan
from scanner.geometry.transform import Transform

PAIRS = sorted((Path(__file__).resolve().parents[4] / "shared/inspection/fits").glob("*.ds"))
POSE = Transform.from_vectors((0.4, -1.1, 0.7), (700, -300, 900))


def fitted(kind, xyz, **options):
    return fringescan.measure(kind, fringescan.Points(xyz), **{"all_points": True, "unit": "mm"} | options)


def revolved(radius, turn, height):
    return np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height + 0 * turn])


@pytest.mark.parametrize("path", PAIRS, ids=lambda path: path.stem)
def test_nist_pairs_match(path, tmp_path, fringescan):
    kind = {"pla": "plane", "sph": "sphere", "cyl": "cylinder", "con": "cone"}[path.stem[:3]]
    (tmp_path / "points.xyz").write_text(path.read_text().split("\n", 1)[1])
    found = fringescan("measure", kind, tmp_path / "points.xyz", "--all-points", "--json").json
    truth = np.loadtxt(path.with_suffix(".fit"))
    offset = truth[:3] - found["centre_mm" if kind == "sphere" else "point_mm"]
    if kind != "sphere":
        direction = found["normal" if kind == "plane" else "axis"]
        assert np.linalg.norm(np.cross(direction, truth[3:6])) < 1e-8
        offset = offset @ direction if kind == "plane" else np.cross(offset, direction)
    assert np.linalg.norm(offset) < 1e-7
    if kind != "plane":
        assert found["apex_angle_deg" if kind == "cone" else "diameter_mm"] == pytest.approx(truth[-1], abs=1e-7)


@pytest.mark.parametrize(("arc_deg", "long_mm", "apex_deg"), [(90, 400, 0), (90, 2, 0), (100, 30, 2), (120, 3, 160)])
def test_partial_arcs_need_no_first_guess(arc_deg, long_mm, apex_deg):
    turn, height = np.random.default_rng(1).random((2, 14)) * [[np.radians(arc_deg)], [long_mm]]
    xyz = POSE.apply(revolved(20 + height * np.tan(np.radians(apex_deg / 2)), turn, height))
    found = fitted("cone" if apex_deg else "cylinder", xyz)
    assert np.linalg.norm(np.cross(found.axis, POSE.rotation[:, 2])) < 1e-7
    assert found.apex_angle_deg == pytest.approx(apex_deg) if apex_deg else found.diameter_mm == pytest.approx(40)


@pytest.mark.parametrize("kind", ["circle", "cylinder"])
def test_the_four_fits_of_a_lobed_bore(kind):
    turn = np.radians(np.arange(720.0))
    lobes = 0.03 * np.cos(3 * turn) + 0.01 * np.cos(6 * turn)
    xyz = POSE.apply(revolved(10 + lobes, turn, (kind == "cylinder") * 20 * (np.arange(720) // 360)))
    middle = (lobes.max() + lobes.min()) / 2
    radii = {"least-squares": 0, "minimum-zone": middle, "inscribed": lobes.min(), "circumscribed": lobes.max()}
    for fit, extra in radii.items():
        assert fitted(kind, xyz, fit=fit).diameter_mm == pytest.approx(20 + 2 * extra, abs=1e-5)
    with pytest.raises(fringescan.ScannerError, match="more than half"):
        fitted(kind, xyz[np.arange(720) % 360 < 150], fit="inscribed")


def test_the_minimum_zone_is_narrower_than_least_squares():
    x, y = np.mgrid[0:1:21j, 0:1:5j].reshape(2, -1)
    xyz = POSE.apply(np.column_stack([100 * x, 50 * y, 0.1 * x**4]))
    assert fitted("plane", xyz, fit="minimum-zone").flatness_mm == pytest.approx(0.1 * (x - x**4).max(), abs=1e-6)
    assert fitted("plane", xyz).flatness_mm > 0.05


def test_shapes_are_found_in_clutter():
    random = np.random.default_rng(0)
    x, y = np.mgrid[-40:40:0.5, -25:25:0.5].reshape(2, -1) + random.uniform(-0.1, 0.1, (2, 16_000))
    solid = (np.hypot(x + 25, y) > 8) & (np.hypot(np.maximum(np.abs(x - 15) - 10, 0), y + 12) > 5)
    turn, height = random.random((2, 3000)) * [[2.6], [20]]
    pin, cone = revolved(6, turn, height) + np.array([0, 10, 0]), revolved(10 - height / 4, turn, height)
    xyz = np.vstack([np.column_stack([x, y, 0 * x])[solid], pin, cone + np.array([25, 10, 0])])
    xyz = POSE.apply(xyz + random.normal(0, 0.02, xyz.shape))
    assert fitted("cylinder", xyz, all_points=False).diameter_mm == pytest.approx(12, abs=0.01)
    assert fitted("cone", xyz, all_points=False).apex_angle_deg == pytest.approx(28.07, abs=0.05)
    assert fitted("circle", xyz, all_points=False, fit="inscribed").diameter_mm == pytest.approx(16, abs=0.1)
    slot = fitted("slot", xyz, all_points=False, fit="inscribed")
    assert (slot.width_mm, slot.length_mm) == pytest.approx((10, 30), abs=0.3)
    with pytest.raises(fringescan.ScannerError, match="No such cylinder"):
        fitted("cylinder", xyz, all_points=False, diameter_mm=30, near=POSE.apply(pin[0]))


@pytest.mark.parametrize(("kind", "taper", "dent_mm"), [("cylinder", 0, -0.3), ("cone", 0.2, 0.3), ("cylinder", 0, 0)])
def test_a_round_form_keeps_a_dent_but_no_shoulder_or_step(kind, taper, dent_mm):
    random = np.random.default_rng(0)
    turn, height = np.mgrid[0:2.6:70j, 0:26:70j].reshape(2, -1)
    dent = dent_mm * np.exp(-((10 * (turn - 1.3)) ** 2 + (height - 10) ** 2) / 4)
    shaft = revolved(10 + taper * height + dent - 0.4 * (height > 21), turn, height)
    shoulder = revolved(*np.mgrid[10.3:15:14j, 0:2.6:70j].reshape(2, -1), 0)
    xyz = np.vstack([shaft, shoulder])
    found = fitted(kind, POSE.apply(xyz + random.normal(0, 0.005, xyz.shape)), all_points=False)
    assert found.form_mm == pytest.approx(abs(dent_mm) or 0.03, rel=0.2)
    assert found.points > 3000 and found.index.max() < len(shaft) and height[found.index].max() < 21


def test_a_small_pin_is_found_before_a_wall():
    random = np.random.default_rng(0)
    wall = random.uniform((-150, -150, -20), (150, 150, -20), (60_000, 3))
    xyz = np.vstack([wall, revolved(4, *random.random((2, 120)) * [[2.6], [8]])])
    xyz = POSE.apply(xyz + random.normal(0, 0.02, xyz.shape))
    assert fitted("cylinder", xyz, all_points=False).diameter_mm == pytest.approx(8, abs=0.05)
