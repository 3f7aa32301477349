import numpy as np
import pytest

from scanner import Filters, Reconstructor, Sequence
from scanner.acquisition.photometry import measure_response
from scanner.acquisition.response import light_at_each_level, nearest_gamma, nonlinearity, precorrected
from scanner.errors import DeviceError
from scanner.patterns.images import render_patterns
from scanner.patterns.sequence import GrayBlock, PhaseBlock
from scanner.simulation.scenes import wall_scene
from tests.support.hardware import depth_errors_mm
from tests.support.stations import virtual_station

THREE_STEPS = Sequence(
    width=1920, height=1080, blocks=(PhaseBlock(axis="x", period=32, steps=3), GrayBlock(axis="x", bits=7, cell=16))
)


def error_mm(station):
    cloud = Reconstructor(THREE_STEPS, station.rig, Filters.raw())(station.capture(THREE_STEPS).frames)
    return np.sqrt(np.nanmean(depth_errors_mm(cloud.xyz, station.virtual_rig) ** 2))


def test_corrected_patterns_scan_as_well_as_a_linear_projector():
    with virtual_station("DLP470NE", scene=wall_scene()) as station:
        linear_mm = error_mm(station)
    with virtual_station("DLP470NE", scene=wall_scene(), optics={"gamma": 2.2}) as station:
        uncorrected_mm = error_mm(station)
        station.response = measure_response(station)
        assert error_mm(station) < 1.1 * linear_mm < uncorrected_mm / 5


@pytest.mark.parametrize("gamma", [0.6, 1, 2.2])
def test_the_response_is_found_despite_shadows_and_room_light(gamma):
    with virtual_station(optics={"gamma": gamma, "ambient": 0.3, "full_scale_ms": 4}) as station:
        response = measure_response(station)
    assert np.allclose(response, np.linspace(0, 1, len(response)) ** gamma, atol=0.003)
    assert nearest_gamma(response) == pytest.approx(gamma, abs=0.02)


def test_a_response_that_is_clipped_at_both_ends_is_inverted():
    limited_range = tuple(np.clip((np.arange(256) - 16) / 219, 0, 1) ** 2)
    patterns = render_patterns(THREE_STEPS)
    corrected = precorrected(patterns, limited_range)
    assert np.allclose(
        light_at_each_level(limited_range)[corrected[0].image[0]], patterns[0].image[0] / 255, atol=0.005
    )
    assert corrected[3:] == patterns[3:]


def test_the_steps_of_a_low_bit_depth_are_not_taken_for_a_curve():
    with virtual_station(projector={"driver": "dlpc900-emulator"}, dlpc900={"bit_depth": 4}) as station:
        assert nonlinearity(measure_response(station)) < 0.003


def test_light_that_wanders_is_refused():
    with virtual_station(optics={"lamp_flicker": 0.06}) as station, pytest.raises(DeviceError, match="falls"):
        measure_response(station)
