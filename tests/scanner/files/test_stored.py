"""Files as the first release wrote them. Every later one must still open them: never regenerate them."""

from pathlib import Path

import numpy as np
import pytest

from scanner import load_capture, load_rig
from scanner.files.clouds import load_cloud, load_points
from scanner.files.images import read_image
from scanner.geometry.lens import Lens
from scanner.geometry.rig import CameraNoise
from scanner.patterns.sequence import GrayBlock, PhaseBlock, PlainBlock

STORED = Path(__file__).parents[2] / "stored" / "format_1"


def test_capture():
    capture = load_capture(STORED / "capture")  # its glob also matches a preview, which is passed over
    sequence = capture.sequence
    assert (sequence.width, sequence.height, sequence.exposures_ms) == (64, 48, (2, 12.5))
    assert sequence.blocks == (
        PhaseBlock(axis="x", period=16, steps=3, start_deg=-120, shift_deg=90, binary=True),
        GrayBlock(axis="x", bits=1, cell=32, offset=0.5, carrier=8),
        PlainBlock(kind="white"),
    )
    np.testing.assert_array_equal(capture.frames, 50 * np.arange(72).reshape(12, 2, 3))
    np.testing.assert_array_equal(capture.colour, np.arange(18).reshape(2, 3, 3))


@pytest.mark.parametrize("name", ["capture/rig.json", "rig_opencv.yml"])
def test_rig(name):
    rig = load_rig(STORED / name)
    assert rig.camera == Lens(3, 2, 2700, 2701, 1, 0.5, (-0.1, 0.2, 0.001, -0.002, 0.03))
    assert rig.projector == Lens(64, 48, 90, 91, 32, 50)
    np.testing.assert_allclose(rig.projector_from_camera.apply(np.array([0, 0, 100])), [-140, 1, 82])
    if name.endswith(".json"):
        assert (rig.camera_noise, rig.calibration) == (CameraNoise(0.25, 0.03), {"note": "pièce"})


@pytest.mark.parametrize("suffix", [".ply", ".pcd", ".xyz", ".npz"])
def test_points(suffix):
    points = load_points(STORED / f"cloud{suffix}")
    assert points.xyz.tolist() == [[0, -1, 600], [1, -1, 600], [-1, 0, 600], [0, 0, 600], [1, 0, 600]]
    np.testing.assert_allclose(points.normal, [[0, 0, -1]] * 5, atol=1e-6)
    if suffix != ".xyz":
        assert points.colour.ravel().tolist() == list(range(3, 18))
        assert points.sigma.tolist() == [0.125] * 5
        assert points.filled.tolist() == [False, False, False, True, False]
        assert points.pixel.tolist() == [[1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]


def test_grids():
    cloud = load_cloud(STORED / "cloud.npz")
    assert (cloud.point_count, cloud.rejected["saturated"], cloud.warnings) == (5, 1, ("a warning",))
    assert (cloud.projector[1, 0].tolist(), cloud.modulation[1, 0]) == ([29, 30], 100)
    np.testing.assert_array_equal(read_image(STORED / "depth.tif"), [[np.nan, 600, 600], [600] * 3])
