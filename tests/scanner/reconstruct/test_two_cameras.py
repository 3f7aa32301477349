from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fringescan
import scanner
from scanner import Capture, Filters, InputError, Reconstructor, Rig
from scanner.cloud import Status
from scanner.geometry.transform import Transform
from scanner.patterns.presets import preset_sequence
from scanner.patterns.sequence import GrayBlock
from scanner.simulation.rigs import virtual_geometry, with_second_camera
from scanner.simulation.virtual_rig import VirtualRig
from tests.support.trials import FULL_HD, SPHERES, STANDARD, WELL_LIT, full_hd, full_hd_rig, rms

RIG = with_second_camera(full_hd_rig((400, 320)))


def cameras_only(rig):
    return Rig(rig.camera, cameras=rig.cameras)


@cache
def virtual(rig):
    return VirtualRig(rig, SPHERES)


@cache
def second_virtual(rig):
    return VirtualRig(rig.seen_by("right"), SPHERES.moved(rig.cameras["right"].from_camera), seed=1)


def photographed(rig=RIG, sequence=STANDARD):
    return virtual(rig).capture(sequence).frames, {"right": second_virtual(rig).capture(sequence).frames}


def errors(cloud, rig=RIG):
    truth = virtual(rig).truth
    return np.where(truth.matte > WELL_LIT, cloud.xyz[..., 2] - truth.xyz[..., 2], np.nan)


def off_the_scene_mm(xyz):
    wall, *balls = SPHERES.bodies
    distances = [np.abs(wall.camera_from_body.inverse().apply(xyz)[:, 2])]
    distances += [
        np.abs(np.linalg.norm(xyz - ball.camera_from_body.translation, axis=1) - r)
        for ball, r in zip(balls, (45, 30), strict=True)
    ]
    return np.min(distances, axis=0)


def test_two_views_lower_the_noise_and_sigma_says_by_how_much():
    frames, cameras = photographed()
    one, two = (
        Reconstructor(STANDARD, replace(RIG, cameras={}))(frames),
        Reconstructor(STANDARD, RIG)(frames, cameras=cameras),
    )
    assert rms(errors(two)) < 0.8 * rms(errors(one))
    assert 0.9 < rms(errors(two) / two.sigma) < 1.12 and abs(np.nanmean(errors(two))) < 0.003
    assert (
        two.point_count > 0.999 * one.point_count and np.mean(two.views[two.valid] == 2) > 0.75
    )  # its view is narrower
    assert np.array_equal(two.views > 0, two.valid) and np.array_equal(np.isfinite(two.xyz).all(axis=2), two.valid)
    assert not two.warnings and two.disagreement_um < 10


def test_what_the_first_camera_cannot_see_is_added_once():
    frames, cameras = photographed()
    cloud = Reconstructor(STANDARD, RIG)(frames, cameras=cameras)
    truth, others = second_virtual(RIG).truth, cloud.others
    seen = RIG.cameras["right"].from_camera.inverse().apply(truth.xyz[truth.matte > WELL_LIT])
    pixels = RIG.camera.nearest_pixels(seen, frames.shape[1:])
    hidden = (pixels >= 0) & (virtual(RIG).truth.xyz.reshape(-1, 3)[pixels, 2] < seen[:, 2] - 10)
    assert hidden.sum() > 1000
    assert 0.95 < np.count_nonzero(RIG.camera.nearest_pixels(others.xyz, frames.shape[1:]) >= 0) / hidden.sum() < 1.3
    assert np.percentile(off_the_scene_mm(others.xyz) / others.sigma, 99.9) < 5
    assert len(cloud.all_points()) == cloud.point_count + len(others)


def test_an_added_point_keeps_its_own_pixels_colour_and_sigma():
    (frames, cameras), second = photographed(), RIG.cameras["right"]
    colour = np.random.default_rng(0).integers(0, 256, (*frames.shape[1:], 3), dtype=np.uint8)
    right = Capture(STANDARD, cameras["right"], colour)
    others = Reconstructor(STANDARD, RIG)(frames, cameras={"right": right}).others
    alone = Reconstructor(STANDARD, RIG.seen_by("right"))(right.frames)
    pixels = second.lens.nearest_pixels(second.from_camera.apply(others.xyz), alone.sigma.shape)
    assert len(np.unique(pixels)) == len(others) > 0.1 * alone.point_count
    assert np.array_equal(others.colour, colour.reshape(-1, 3)[pixels])
    assert np.array_equal(others.sigma, alone.sigma.reshape(-1)[pixels])


def test_a_dazzled_patch_is_filled_and_a_contradicted_one_is_dropped():
    frames, cameras = photographed()
    frames[:, 30:50, 150:180] = 255
    frames[:, 260:290, 150:190] = frames[:, 260:290, 151:191].copy()
    frames[:, 260:290, 250:290] = frames[:, 260:290, 249:289].copy()
    cloud = Reconstructor(STANDARD, RIG)(frames, cameras=cameras)
    assert (cloud.views[30:50, 150:180] == 1).mean() > 0.98
    assert 0.5 < rms((errors(cloud) / cloud.sigma)[30:50, 150:180]) < 1.25
    for columns in (np.s_[152:188], np.s_[252:288]):  # too far, and too near
        assert (cloud.status[262:288, columns] == Status.INCONSISTENT).mean() > 0.9
    confirmed = Reconstructor(STANDARD, RIG, Filters(confirmed_only=True))(frames, cameras=cameras)
    assert np.array_equal(confirmed.valid, cloud.views == 2) and not confirmed.others
    assert np.nanmax(np.abs(errors(confirmed))) < 0.6


@pytest.mark.parametrize(
    ("centre_mm", "sequence", "most_um"),
    [
        ((400, 0, 30), STANDARD, 40),
        ((-200, 20, 0), STANDARD, 90),
        ((10, -250, 0), preset_sequence("standard", FULL_HD, ("x", "y")), 80),
        ((400, 0, 30), full_hd(GrayBlock(axis="x", bits=8, cell=8, inverse=True)), 250),
    ],
    ids=["right", "left", "above", "gray alone"],
)
def test_cameras_match_without_a_calibrated_projector(centre_mm, sequence, most_um):
    rig = RIG if centre_mm[0] == 400 else with_second_camera(full_hd_rig((400, 320)), centre_mm)
    frames, cameras = photographed(rig, sequence)
    cloud = Reconstructor(sequence, cameras_only(rig))(frames, cameras=cameras)
    second, truth = rig.cameras["right"], virtual(rig).truth
    there = second.from_camera.apply(truth.xyz)
    pixels = second.lens.nearest_pixels(there, frames.shape[1:])
    shared = (
        (truth.matte > WELL_LIT)
        & (pixels >= 0)
        & (np.abs(second_virtual(rig).truth.xyz.reshape(-1, 3)[pixels, 2] - there[..., 2]) < 3)
    )
    error = errors(cloud, rig)
    assert cloud.valid[shared].mean() > 0.94 and not cloud.warnings
    assert 1e3 * rms(error) < most_um and np.nanmax(np.abs(error)) < 20e-3 * most_um
    if sequence.blocks[0].kind == "phase":
        assert abs(np.nanmean(error)) < 0.005 and 0.8 < rms(error / cloud.sigma) < 1.25
    assert (cloud.disagreement_um is not None) == (len(sequence.axes) == 2)


def test_stripes_along_the_baseline_are_refused():
    rig = with_second_camera(virtual_geometry(FULL_HD, (160, 128), (60, 0, 0)), (0, -250, 0))
    frames, cameras = photographed(rig)
    with pytest.raises(InputError, match=r"'right'.*other axis"):
        Reconstructor(STANDARD, cameras_only(rig))(frames, cameras=cameras)


def turned(rig, device, turn_deg):
    turn, right = Transform.from_vectors(np.radians(turn_deg)), rig.cameras["right"]
    if device == "projector":
        return replace(rig, projector_from_camera=turn @ rig.projector_from_camera)
    if device == "camera 'right'":
        return replace(rig, cameras={"right": replace(right, from_camera=turn @ right.from_camera)})
    moved = replace(right, from_camera=right.from_camera @ turn)
    return replace(rig, projector_from_camera=rig.projector_from_camera @ turn, cameras={"right": moved})


@pytest.mark.parametrize("device", ["projector", "first camera", "camera 'right'"])
@pytest.mark.parametrize("turn_deg", [(0, 0.05, 0), (0, 0, 0.05)])
def test_a_device_that_has_turned_is_named(device, turn_deg):
    frames, cameras = photographed()
    cloud = Reconstructor(STANDARD, turned(RIG, device, turn_deg))(frames, cameras=cameras)
    (warning,) = cloud.warnings
    assert device in warning.partition("Most likely")[2] and cloud.disagreement_um > 90
    assert np.mean(cloud.views[cloud.valid] == 2) > 0.75


def test_cameras_that_do_not_belong_are_named():
    frames, cameras = photographed()
    for rig, first, further, cause in (
        (RIG, cameras["right"], {"right": frames}, "'right' are exchanged"),
        (RIG, frames, {"right": cameras["right"][1:]}, r"'right'.*14 frames"),
        (RIG, frames, {"right": cameras["right"][:, 1:]}, "'right' is 400 x 320"),
        (RIG, frames, {"top": cameras["right"]}, r"'top'.*'right'"),
        (turned(RIG, "camera 'right'", (0, 3, 0)), frames, cameras, r"'right' show no surface"),
        (cameras_only(RIG), frames, {}, "no frames of the camera 'right'"),
    ):
        with pytest.raises(InputError, match=cause):
            Reconstructor(STANDARD, rig)(first, cameras=further)
    assert "'right'" in Reconstructor(STANDARD, RIG)(frames).warnings[0]


@pytest.mark.parametrize("rig", [RIG, cameras_only(RIG)], ids=["with a projector", "without"])
def test_a_capture_and_its_cloud_pass_through_files(rig, tmp_path):
    frames, cameras = photographed()
    capture = Capture(STANDARD, frames, cameras={"right": Capture(STANDARD, cameras["right"])})
    for force in (False, True):
        scan = fringescan.Scan(capture, rig).save(tmp_path / "scan", force=force)
    cloud = fringescan.reconstruct(tmp_path / "scan", output=tmp_path / "cloud.npz")
    np.testing.assert_allclose(cloud.xyz, scan.cloud.xyz, atol=1e-3)
    np.testing.assert_array_equal(np.load(tmp_path / "cloud.npz")["views"], cloud.views)
    fringescan.reconstruct_batch([tmp_path / "scan"], tmp_path / "batch")
    points = fringescan.load_points(cloud)
    assert len(points) == cloud.point_count + len(cloud.others or ()) and bool(cloud.others) == rig.has_projector
    for path in ("scan/cloud.ply", "cloud.npz", "batch/scan.ply"):
        np.testing.assert_allclose(fringescan.load_points(tmp_path / path).xyz, points.xyz, atol=1e-3)
    in_cm = fringescan.load(tmp_path / "cloud.npz", unit="cm")
    np.testing.assert_allclose(in_cm.all_points().xyz, 10 * points.xyz, rtol=1e-6)
    assert np.isin(fringescan.mesh(cloud).vertices[:, 2], cloud.xyz[..., 2]).all()  # through its own points
    next((tmp_path / "scan").glob("camera2_frame_07.png")).unlink()
    with pytest.raises(InputError, match=r"'right'.*camera2_frame_07.png is missing"):
        fringescan.reconstruct(tmp_path / "scan")


def test_the_real_bust(shared):
    folder = shared / "stereo/bust"
    cloud, capture = fringescan.reconstruct(folder), scanner.load_capture(folder)
    depth, wall = cloud.xyz[..., 2], cloud.xyz[80:300, 1520:1720].reshape(-1, 3).astype(float)
    assert cloud.point_count > 0.95 * 1_308_712 and not cloud.warnings
    np.testing.assert_allclose(np.nanpercentile(depth, [0.1, 95, 99.9]), (1077.0, 1382.4, 1390.5), atol=2)
    assert np.count_nonzero((depth < 1050) | (depth > 1420)) < 115
    probes = {
        (1500, 760): (161.05, 3.53, 1133.38),
        (1000, 200): (40.34, -145.33, 1221.01),
        (1650, 150): (242.51, -180.28, 1387.41),
    }
    assert max(np.linalg.norm(cloud.xyz[y, x] - point) for (x, y), point in probes.items()) < 0.7
    wall = wall[np.isfinite(wall[:, 2])]
    assert len(wall) > 43_000 and np.linalg.svd(wall - wall.mean(axis=0), compute_uv=False)[2] / len(wall) ** 0.5 < 0.59
    with pytest.raises(InputError, match="exchanged"):
        Reconstructor(capture.sequence, scanner.load_rig(folder))(
            capture.cameras["right"].frames, cameras={"right": capture.frames}
        )


def test_the_second_device_of_another_tools_file_is_what_the_capture_needs(shared):
    rig = scanner.load_rig(shared / "stereo/intrinsic.yml")
    assert rig.has_projector and rig.for_cameras(()) is rig
    both, true = rig.for_cameras(["other"]), scanner.load_rig(shared / "stereo/bust").cameras["right"]
    assert not both.has_projector and not both.assumptions and both.cameras["other"].lens.fx == true.lens.fx
    np.testing.assert_allclose(both.cameras["other"].from_camera.matrix, true.from_camera.matrix, atol=1e-9)


def test_asking_one_camera_for_confirmed_points_warns():
    alone = replace(RIG, cameras={})
    frames = VirtualRig(alone, SPHERES).capture(STANDARD).frames
    (warning,) = Reconstructor(STANDARD, alone, Filters(confirmed_only=True))(frames).warnings
    assert "confirms none" in warning
