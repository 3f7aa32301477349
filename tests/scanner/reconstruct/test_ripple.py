"""Gamma on curved and slanted fringes, drawn from the contract's formula with exact projector columns."""

import numpy as np
import pytest

from scanner import Decoder
from scanner.patterns.sequence import GrayBlock, PhaseBlock
from tests.support.trials import full_hd, rms
from tests.support.twin import ideal_frames

DOWN, ACROSS = np.mgrid[-120:120, -130:130].astype(float)


def ball(radius_px):
    """Columns and shading, with nothing behind it."""
    height = np.sqrt((radius_px**2 - ACROSS**2 - DOWN**2).clip(0))
    return 1.9 * ACROSS + 0.7 * height, np.where(height > 0, (0.94 * height - 0.35 * ACROSS) / radius_px, 0).clip(0)


SCENES = {
    "slanted fringes": (1.5 * ACROSS + 1.4 * DOWN, 1),
    "wide fringes": (0.61 * ACROSS + 0.05 * DOWN, 1),
    "whole pixels": (ACROSS, 1),
    "bumps": (2 * ACROSS + 2.4 * np.sin(ACROSS / 6.1) * np.sin(DOWN / 5), 1),
    "ball": ball(100),
    "small ball": ball(55),
}


def decoded(scene, steps, shift_deg, gamma, remove_ripple=True):
    """The error in columns at the well-lit pixels, and that over its prediction."""
    fringes = PhaseBlock(axis="x", period=32, steps=steps, shift_deg=shift_deg)
    sequence = full_hd(fringes, GrayBlock(axis="x", bits=7, cell=16))
    columns, shading = SCENES[scene]
    light = 8 + 210 * shading * ideal_frames(sequence, 960 + columns, DOWN, 0.5, 0.5) ** gamma
    frames = np.rint(np.random.default_rng(1).normal(light, np.sqrt(0.1 + light / 120))).astype(np.uint8)
    result = Decoder(sequence, remove_ripple=remove_ripple)(frames)
    well_lit = np.broadcast_to(shading > 0.3, DOWN.shape)
    error_px = (result.projector[..., 0] - 960 - columns)[well_lit]
    assert np.isfinite(error_px).mean() > 0.99
    return error_px, error_px / result.sigma_px[..., 0][well_lit]


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(
    ("steps", "shift_deg", "most_error", "most_sigmas"), [(3, -120, 1.2, 1.1), (4, -90, 1, 1.1), (3, 90, 1.6, 1.35)]
)
def test_ripple_goes_and_sigma_stays_true_whatever_the_shape(scene, steps, shift_deg, most_error, most_sigmas):
    linear_px, _ = decoded(scene, steps, shift_deg, gamma=1)
    error_px, in_sigmas = decoded(scene, steps, shift_deg, gamma=2.2)
    assert rms(error_px) < most_error * rms(linear_px)
    assert 0.9 < rms(in_sigmas) < most_sigmas


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("steps", [3, 4])
def test_no_shape_is_taken_for_ripple(scene, steps):
    with_removal, without = (decoded(scene, steps, -360 / steps, 1, remove)[0] for remove in (True, False))
    np.testing.assert_array_equal(with_removal, without)


def test_a_shape_that_mimics_ripple_is_kept():
    sequence = full_hd(PhaseBlock(axis="x", period=240, steps=4), GrayBlock(axis="x", bits=4, cell=120))
    flat = 960 + 1.1 * ACROSS + 0.1 * DOWN
    columns = flat + 2 * np.sin(2 * np.pi * flat / 60)
    frames = np.random.default_rng(0).normal(ideal_frames(sequence, columns, DOWN), 0.5).round().astype(np.uint8)
    assert rms(Decoder(sequence)(frames).projector[..., 0] - columns) < 0.2
