from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from scanner import Decoder, Reconstructor
from scanner.geometry.transform import Transform
from scanner.patterns.presets import preset_sequence
from scanner.patterns.sequence import GrayBlock, PhaseBlock
from scanner.simulation.scenes import demo_scene, placed
from scanner.simulation.virtual_rig import Optics, VirtualRig
from tests.support.trials import FULL_HD, SPHERES, STANDARD, full_hd, full_hd_rig, groove_scene
from tests.support.twin import ideal_frames

RIG = full_hd_rig((400, 320))
FAST = preset_sequence("fast", FULL_HD)
GRAY = full_hd(GrayBlock(axis="x", bits=8, cell=8, inverse=True))


@cache
def frames_of(sequence):
    return VirtualRig(RIG, SPHERES).capture(sequence).frames


def swapped(count, a, b):
    order = list(range(count))
    order[a], order[b] = b, a
    return order


@pytest.mark.parametrize(
    ("sequence", "order", "cause"),
    [
        (STANDARD, [0, 7, 6, 5, 4, 3, 2, 1, *range(8, 15)], "other direction"),
        (STANDARD, [4, 5, 6, 7, 0, 1, 2, 3, *range(8, 15)], "180 to start_deg"),
        (STANDARD, [*range(8), *range(14, 7, -1)], "finest bit"),
        (STANDARD, list(range(14, -1, -1)), "reverse order"),
        (STANDARD, sorted(range(15), key=str), "text order"),
        (STANDARD, [14, *range(14)], "latency"),
        (STANDARD, swapped(15, 2, 3), "frames 3 and 4"),
        *((STANDARD, swapped(15, first, first + 1), "wrong order") for first in range(8, 14)),
        (FAST, [0, 3, 2, 1, 4, 7, 6, 5], "other direction"),
        (GRAY, [index ^ 1 for index in range(16)], "after its inverse"),
    ],
)
def test_a_wrong_description_is_named_and_gives_no_points(sequence, order, cause):
    cloud = Reconstructor(sequence, RIG)(frames_of(sequence)[order])
    assert cause in " ".join(cloud.warnings)
    assert cloud.point_count == 0


def test_decoding_warns_too():
    decoded = Decoder(STANDARD)(frames_of(STANDARD)[swapped(15, 2, 3)])
    assert "wrong order" in decoded.warnings[0]
    assert np.isnan(decoded.projector).all()


@pytest.mark.parametrize("seed", range(4))
def test_shuffled_frames_never_pass_in_silence(seed):
    order = np.random.default_rng(seed).permutation(15)
    assert Reconstructor(STANDARD, RIG)(frames_of(STANDARD)[order]).warnings


@pytest.mark.parametrize(
    ("optics", "cause"),
    [
        (Optics(motion_per_frame=placed(0, 0, 0.15)), "moved"),
        (Optics(motion_per_frame=placed(0, 0, 0.3), gamma=2.2), "moved"),
        (Optics(lamp_flicker=0.04, full_scale_ms=22), "light changed"),
        (Optics(ambient=0.4, ambient_flicker=0.8, full_scale_ms=30), "light changed"),
    ],
)
def test_motion_and_flicker_are_named(optics, cause):
    cloud = Reconstructor(STANDARD, RIG)(VirtualRig(RIG, SPHERES, optics).capture(STANDARD).frames)
    assert cause in " ".join(cloud.warnings)
    assert cloud.point_count > 0.7 * cloud.status.size


def test_steady_scans_give_no_warning():
    virtual = VirtualRig(RIG, demo_scene())
    for optics in (Optics(), Optics(gamma=2.6), Optics(defocus_px=3, camera_blur_px=0.8), Optics(bits=16, noise=False)):
        virtual.optics = optics
        for preset in ("standard", "fast", "binary", "concave"):
            sequence = preset_sequence(preset, FULL_HD)
            assert not Reconstructor(sequence, RIG)(virtual.capture(sequence).frames).warnings, (optics, preset)


@pytest.mark.parametrize("preset", ["binary", "precise"])
def test_fringes_that_the_camera_barely_resolves_are_no_fault(preset):
    rig, sequence = full_hd_rig((160, 128)), preset_sequence(preset, FULL_HD)
    cloud = Reconstructor(sequence, rig)(VirtualRig(rig, demo_scene(), Optics(defocus_px=2)).capture(sequence).frames)
    assert cloud.point_count > 0.8 * cloud.status.size
    assert not cloud.warnings


def test_a_wrong_period_is_noticed_where_it_runs_off_the_projector():
    shown = full_hd(PhaseBlock(axis="x", period=24, steps=8), GrayBlock(axis="x", bits=8, cell=12))
    written = full_hd(PhaseBlock(axis="x", period=32, steps=8), GrayBlock(axis="x", bits=8, cell=16))
    assert "periods, cells" in Reconstructor(written, RIG)(frames_of(shown)).warnings[0]


def test_fast_in_a_groove_points_to_concave():
    frames = VirtualRig(RIG, groove_scene(), Optics(bounces=2)).capture(FAST, 13).frames
    assert "concave" in Reconstructor(FAST, RIG)(frames).warnings[0]


def test_a_knocked_rig_is_noticed_with_both_axes():
    sequence = preset_sequence("calibration", FULL_HD)
    knock = Transform.from_vectors((0.002, 0, 0))
    stale = replace(RIG, projector_from_camera=knock @ RIG.projector_from_camera)
    cloud = Reconstructor(sequence, stale)(frames_of(sequence))
    assert "epipolar" in cloud.warnings[0]
    assert cloud.point_count > 0.8 * cloud.status.size


def test_ambient_light_in_the_shadows_of_an_hdr_capture_is_no_fault():
    sequence = STANDARD.with_exposures((2, 10))
    down, across = np.mgrid[:200, :260]
    lit = np.hypot(down - 100, across - 130) < 85
    light = 30 + lit * 120 * ideal_frames(STANDARD, 700 + 1.1 * across, down, 0.5, 0.5) ** 2.2
    frames = np.random.default_rng(0).normal(np.concatenate([0.5 * light, 2.5 * light]), 0.7).round().clip(0, 255)
    decoded = Decoder(sequence)(frames.astype(np.uint8))
    assert (decoded.status == 0)[lit].mean() > 0.99
    assert not decoded.warnings


def test_two_periods_described_as_a_beat_are_noticed():
    shown = full_hd(PhaseBlock(axis="x", period=120, steps=3), PhaseBlock(axis="x", period=1920, steps=3))
    written = full_hd(*(PhaseBlock(axis="x", period=1920 / fringes, steps=3) for fringes in (32, 33)))
    assert "periods" in Decoder(written)(frames_of(shown)).warnings[0]
