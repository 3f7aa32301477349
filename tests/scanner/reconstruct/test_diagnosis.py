"""Each kind of capture that does not fit its description, and the sound ones that look like it."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from fringescan import reconstruct
from scanner import Decoder, Filters, Reconstructor, Sequence, load_capture
from scanner.capture import Capture
from scanner.cloud import Status
from scanner.files.captures import save_capture
from scanner.files.clouds import load_cloud, load_points
from scanner.patterns.sequence import GrayBlock, PhaseBlock, PlainBlock
from scanner.reconstruct.decoding.findings import Findings
from scanner.reconstruct.diagnosis import diagnose
from scanner.simulation.virtual_rig import Optics, VirtualRig
from tests.support import spoiling
from tests.support.twin import ideal_frames
from ui.desktop.state.maps import map_picture, values_at

RIG = spoiling.rigs()["whole"]
DOWN, ACROSS = np.mgrid[:120, :240].astype(float)
PLAIN = (PlainBlock(kind="white"), PlainBlock(kind="black"))


def described(*blocks):
    return Sequence(width=1280, height=720, blocks=blocks)


GRAY = described(*PLAIN, GrayBlock(axis="x", bits=8, cell=5))
PAIRED = described(*PLAIN, GrayBlock(axis="x", bits=8, cell=5, inverse=True))
BINARY = described(*PLAIN, GrayBlock(kind="binary", axis="x", bits=8, cell=5))
FRINGED = described(PhaseBlock(axis="x", period=32, steps=4), GrayBlock(axis="x", bits=7, cell=16))
HETERODYNE = described(*(PhaseBlock(axis="x", period=1280 / fringes, steps=4) for fringes in (32, 29, 27)))


@cache
def photographs(sequence, scene="spheres"):
    return VirtualRig(RIG, spoiling.SCENES[scene](), Optics(samples=2)).capture(sequence).frames


def noisy(light, deviation=1.0):
    return np.random.default_rng(0).normal(light, deviation).round().clip(0, 255).astype(np.uint8)


def with_frame(frames, index, frame):
    frames = frames.copy()
    frames[index] = frame
    return frames


def refusal(sequence, frames):
    cloud = Reconstructor(sequence, RIG)(frames)
    assert cloud.point_count == 0
    return cloud.warnings[0]


@pytest.mark.parametrize(("sequence", "first"), [(GRAY, 2), (BINARY, 2), (PAIRED, 2), (FRINGED, 0), (HETERODYNE, 0)])
def test_any_black_or_repeated_frame_is_named(sequence, first):
    frames = photographs(sequence)
    for index in range(first, len(frames)):
        assert f"frame {index + 1} of {len(frames)} is black" in refusal(sequence, with_frame(frames, index, 0))
        if index > first:
            again = with_frame(frames, index, noisy(frames[index - 1]))
            assert f"frames {index} and {index + 1} of {len(frames)} are the same" in refusal(sequence, again)


def test_a_bad_frame_of_a_check_block_is_named():
    shiny = spoiling.sequences("x")["shiny"]
    frames, count = photographs(shiny), shiny.frame_count
    assert shiny.blocks[-1].check and not Reconstructor(shiny, RIG)(frames).warnings
    for index in range(count - shiny.blocks[-1].steps, count):
        assert f"frame {index + 1} of {count} is black" in refusal(shiny, with_frame(frames, index, 0))
    repeated = Reconstructor(shiny, RIG)(with_frame(frames, -1, noisy(frames[-2])))
    assert f"{count} of {count}" in repeated.warnings[0]


def test_a_bad_frame_is_counted_through_the_exposures():
    sequence = FRINGED.with_exposures((4, 16))
    assert "frame 17 of 22 is black" in refusal(sequence, with_frame(photographs(sequence), 16, 0))


def test_a_dim_frame_is_named():
    frames = photographs(FRINGED)
    assert "frame 2 of 11 has 60% of" in refusal(FRINGED, with_frame(frames, 1, 0.6 * frames[1]))


@pytest.mark.parametrize("sequence", [GRAY, FRINGED])
def test_a_displaced_frame_is_named(sequence):
    frames = noisy(ideal_frames(sequence, 200 + 1.5 * ACROSS, DOWN))
    moved = with_frame(frames, 6, noisy(ideal_frames(sequence, 187 + 1.5 * ACROSS, DOWN)[6]))
    assert f"frame 7 of {len(frames)} lie apart" in Decoder(sequence)(moved).warnings[0]


@pytest.mark.parametrize("sequence", [GRAY, PAIRED, FRINGED])
@pytest.mark.parametrize("left_px", [20, 330, 650, 980])
def test_a_small_part_within_one_wide_stripe_is_accepted(sequence, left_px):
    part = np.hypot(DOWN - 60, ACROSS - 120) < 40
    light = 6 + part * ideal_frames(sequence, left_px + 1.2 * (ACROSS - 80), DOWN, 90, 90)
    decoded = Decoder(sequence)(noisy(light))
    assert not decoded.warnings
    assert (decoded.status == 0)[part].mean() > 0.97


@pytest.mark.parametrize(
    ("shown", "written", "cause"),
    [
        (BINARY, GRAY, 'kind = "binary"'),
        (GRAY, BINARY, 'kind = "gray"'),
        (
            HETERODYNE,
            described(PhaseBlock(axis="x", period=160, steps=9), PhaseBlock(axis="x", period=1280, steps=3)),
            "layout",
        ),
        (
            HETERODYNE,
            described(PhaseBlock(axis="x", period=40, steps=6), GrayBlock(axis="x", bits=6, cell=20)),
            "layout",
        ),
        (HETERODYNE, described(*HETERODYNE.blocks[::-1]), "reverse order"),
        (FRINGED, described(PhaseBlock(axis="x", period=40, steps=4), FRINGED.blocks[1]), "periods"),
    ],
)
def test_a_wrong_description_is_refused_without_a_rig(shown, written, cause):
    decoded = Decoder(written)(photographs(shown))
    assert np.isnan(decoded.projector).all()
    assert cause in decoded.warnings[0]
    assert "moved" not in decoded.warnings[0]


def test_a_rig_that_the_stripes_do_not_fit_is_refused():
    assert "face away" in refusal(GRAY, photographs(GRAY)[:, :, ::-1])
    rows = described(*PLAIN, GrayBlock(axis="y", bits=8, cell=5))
    assert "axis" in refusal(GRAY, photographs(rows))
    pose = RIG.projector_from_camera
    other_side = replace(RIG, projector_from_camera=replace(pose, translation=-pose.translation))
    assert "behind the rig" in Reconstructor(GRAY, other_side)(photographs(GRAY)).warnings[0]


@pytest.mark.parametrize("scene", ["pins", "boxes"])
@pytest.mark.parametrize("sequence", [GRAY, BINARY, FRINGED, HETERODYNE])
def test_clutter_is_no_fault(sequence, scene):
    assert not Reconstructor(sequence, RIG)(photographs(sequence, scene)).warnings


def test_finest_stripes_that_land_a_pixel_off_are_no_fault():
    sequence = Sequence(width=128, height=64, blocks=(GrayBlock(axis="x", bits=7, cell=1, inverse=True),))
    light = ideal_frames(sequence, 10 + ACROSS / 3, DOWN)
    light[-2:] = ideal_frames(sequence, 11 + ACROSS / 3, DOWN)[-2:]
    decoded = Decoder(sequence)(noisy(light))
    assert not decoded.warnings
    assert np.nanmax(np.abs(decoded.projector[..., 0] - 10 - ACROSS / 3)) < 3


def test_speckle_that_changes_from_frame_to_frame_is_not_motion():
    random = np.random.default_rng(1)
    speckle = np.array([cv2.GaussianBlur(random.normal(0, 30, DOWN.shape), (0, 0), 1.5) for _ in range(12)])
    assert not Decoder(HETERODYNE)(
        noisy(ideal_frames(HETERODYNE, 200 + 1.5 * ACROSS, DOWN, 120, 60) + speckle, 0.5)
    ).warnings


def test_a_noisy_heterodyne_capture_is_not_refused():
    sequence = described(*(PhaseBlock(axis="x", period=1280 / fringes, steps=3) for fringes in (59, 64, 70)))
    light = 20 + 100 * ideal_frames(sequence, 200 + 1.5 * ACROSS, DOWN, 0.5, 0.5) ** 1.3
    for blur_px in (0.1, 1.0):
        grain = np.array(
            [cv2.GaussianBlur(frame, (0, 0), blur_px) for frame in np.random.default_rng(2).normal(size=light.shape)]
        )
        assert diagnose(Findings(noisy(light + 5 * grain / grain.std(), 0.1), sequence)).fault is None


def test_overexposed_stripes_are_no_fault():
    light = ideal_frames(PAIRED, 100 + 0.8 * ACROSS, DOWN, 400, 395)
    found = diagnose(Findings(noisy([cv2.GaussianBlur(frame, (0, 0), 2) for frame in light]), PAIRED))
    assert (found.fault, found.remarks) == (None, ())


def test_flicker_in_bands_is_blamed_on_the_light():
    bands = 1 + 0.05 * np.sin(DOWN / 9 + 2.1 * np.arange(11)[:, np.newaxis, np.newaxis])
    decoded = Decoder(FRINGED)(noisy(bands * ideal_frames(FRINGED, 300 + 2 * ACROSS, DOWN)))
    assert "light changed" in decoded.warnings[0]
    assert "moved" not in decoded.warnings[0]
    assert (decoded.status == 0).mean() > 0.97


def test_a_part_that_moves_before_a_still_wall_is_told():
    def seen(index):
        part = np.hypot(DOWN - 60, ACROSS - 120) < 55
        return ideal_frames(FRINGED, 300 + 2 * ACROSS + part * (40 + 0.7 * index), DOWN)[index]

    assert "moved" in Decoder(FRINGED)(noisy([seen(index) for index in range(11)])).warnings[0]


@pytest.mark.parametrize("sequence", [PAIRED, FRINGED])
@pytest.mark.parametrize("turned", [False, True])
def test_a_ghost_is_dropped_and_dark_paint_stays(sequence, turned):
    paint, ghost = ACROSS < 40, (ACROSS > 185) & (ACROSS < 230) & (DOWN > 20) & (DOWN < 100)
    strength = np.select([paint, ACROSS < 170, ghost], [0.12, 1, 0.12], 0)
    light = 8 + strength * ideal_frames(sequence, 200 + 2 * np.where(ghost, 345 - ACROSS, ACROSS), DOWN, 100, 100)
    frames, back = (noisy(light).transpose(0, 2, 1), np.transpose) if turned else (noisy(light), np.asarray)
    status = back(Decoder(sequence)(frames).status)
    assert (status == Status.REFLECTION)[ghost].mean() > 0.97
    assert (status == 0)[ACROSS < 170].mean() > 0.97
    assert back(Decoder(sequence, keep_doubtful=True)(frames).doubtful)[ghost].mean() > 0.9


@pytest.fixture
def spoiled(tmp_path):
    save_capture(tmp_path / "spoiled", Capture(GRAY, with_frame(photographs(GRAY), 5, 0)), RIG)
    return tmp_path / "spoiled"


@pytest.mark.parametrize("job", ["decode", "reconstruct"])
def test_a_refusal_writes_nothing_unless_doubtful_points_are_asked_for(fringescan, spoiled, tmp_path, job):
    refused = fringescan(job, spoiled, "-o", tmp_path / "out.npz")
    assert refused.status == 1
    assert "frame 6 of 10" in refused.stderr
    assert not (tmp_path / "out.npz").exists()
    kept = fringescan(job, spoiled, "-o", tmp_path / "out.npz", "--keep-doubtful")
    assert kept.status == 0
    assert "frame 6 of 10" in kept.stderr
    with np.load(tmp_path / "out.npz") as arrays:
        assert np.array_equal(arrays["doubtful"], arrays["status"] == 0)
        assert arrays["doubtful"].mean() > 0.3


def test_doubtful_points_stay_marked_in_files_and_batches(fringescan, spoiled, tmp_path):
    cloud = reconstruct(spoiled, filters=Filters(keep_doubtful=True, fill_holes_px=9))
    for name in ("cloud.ply", "cloud.pcd", "cloud.npz"):
        cloud.save(tmp_path / name)
        assert load_points(tmp_path / name).doubtful.all()
    assert load_cloud(tmp_path / "cloud.npz").doubtful.any()
    assert fringescan("reconstruct", spoiled, "-o", tmp_path / "clouds").status == 1
    assert fringescan("reconstruct", spoiled, "-o", tmp_path / "clouds", "--keep-doubtful").status == 0
    assert load_points(tmp_path / "clouds/spoiled.ply").doubtful.all()
    assert Reconstructor(GRAY, RIG, Filters(keep_doubtful=True))(photographs(GRAY)).doubtful is None


@pytest.mark.parametrize("seed", range(len(spoiling.sequences("x"))))
def test_a_slice_of_the_spoiling_trial(seed):
    for outcome in spoiling.outcomes(seed, spoilings=2, scenes=("wall", "spheres")):
        assert not (outcome.kind == "sound" and outcome.warnings), outcome
        assert not outcome.missed or outcome.could_be_sound or outcome.one_period, outcome


@pytest.mark.parametrize(
    "name",
    [
        "slstudio/skull_gray",
        "slstudio/skull_2x3",
        "slmaster/L",
        "procam-calibration/capture_0",
        "phase-shifting/object1",
    ],
)
def test_crops_of_real_captures_are_accused_only_if_spoiled(shared, name):
    capture = load_capture(shared / "captures" / name)
    random = np.random.default_rng(0)
    for frames in spoiling.crops(capture.frames, 12, random):
        assert diagnose(Findings(frames, capture.sequence)).fault is None
    for index in random.choice(np.arange(2, min(len(capture.frames), 12)), 3, replace=False):
        fault = diagnose(Findings(with_frame(capture.frames, index, 0), capture.sequence)).fault
        assert f"frame {index + 1} of" in fault


@pytest.mark.parametrize(
    ("job", "case", "sequence", "cause"),
    [
        ("reconstruct", "spoiled-frame", "capture.toml", "frame 6 of 10 is black"),
        ("reconstruct", "spoiled-frame", "repeated.toml", "frames 5 and 6 of 10 are the same"),
        ("reconstruct", "binary-code", "capture.toml", "plain binary code"),
        ("decode", "false-motion", "slstudio-nstep:1920x1080", "layout"),
        ("decode", "false-motion", "slmaster:1920x1080:steps=6", "layout"),
    ],
)
def test_the_shared_cases_that_must_be_refused(fringescan, shared, tmp_path, job, case, sequence, cause):
    folder = shared / "cases" / case
    sequence = folder / sequence if sequence.endswith(".toml") else sequence
    outcome = fringescan(job, folder, "--sequence", sequence, "-o", tmp_path / "out.npz")
    assert (outcome.status, list(tmp_path.iterdir())) == (1, [])
    assert cause in outcome.stderr


@pytest.mark.parametrize(("case", "within_px"), [("false-motion", 8), ("false-exchange", 3), ("ghost", 5)])
def test_the_shared_cases_that_are_sound(shared, case, within_px):
    capture = load_capture(shared / "cases" / case)
    decoded = Decoder(capture.sequence)(capture.frames)
    assert not decoded.warnings
    with np.load(shared / "cases" / case / "truth.npz") as truth:
        error_px = np.abs(decoded.projector - truth["projector"])[np.isfinite(truth["projector"])]
        assert "unlit" not in truth or np.count_nonzero(decoded.status[truth["unlit"]] == 0) < 500
    assert np.mean(error_px < within_px) > 0.95
    assert np.mean(error_px > within_px) < 0.005


def test_the_app_maps_doubtful_points():
    cloud = Reconstructor(GRAY, RIG, Filters(keep_doubtful=True))(with_frame(photographs(GRAY), 5, 0))
    document = SimpleNamespace(cloud=cloud, decoded=None)
    legend = " ".join(text for _, text in map_picture(document, "Rejected")[1].swatches)
    assert "doubtful" in legend
    assert "Measured" not in legend
    assert "doubtful" in values_at(document, *np.argwhere(cloud.valid)[0][::-1])
