import numpy as np
import pytest

from scanner import Reconstructor
from scanner.acquisition.exposure import allowed_exposures_ms, choose_exposures
from scanner.errors import DeviceError, InputError
from scanner.simulation.scene import Body, Scene
from scanner.simulation.scenes import placed, wall_scene
from scanner.simulation.shapes import Sheet, Sphere
from tests.support.stations import virtual_station


def plates(*albedos):
    width_mm = 280 / len(albedos)
    return Scene(
        tuple(
            Body(Sheet(width_mm - 8, 200), placed((index + 0.5) * width_mm - 140, 0, 600), albedo)
            for index, albedo in enumerate(albedos)
        )
    )


def coverage_and_noise_mm(station, exposures_ms, body):
    capture = station.capture(station.sequence().with_exposures(exposures_ms))
    cloud, truth = Reconstructor(capture.sequence, station.rig)(capture.frames), station.virtual_rig.truth
    errors_mm = (cloud.xyz[..., 2] - truth.xyz[..., 2])[truth.body == body]
    return np.isfinite(errors_mm).mean(), np.nanstd(errors_mm)


def test_albedos_60_to_1_apart_are_both_measured_as_well_as_alone():
    with virtual_station("DLP670S", (320, 256), plates(0.9, 0.015)) as station:
        chosen_ms = choose_exposures(station, station.sequence(), budget_s=30)
        assert len(chosen_ms) == 2
        truth, optics = station.virtual_rig.truth, station.virtual_rig.optics
        for body in (0, 1):
            brightest = (truth.matte + optics.ambient * truth.albedo)[truth.body == body].max()
            _, best_mm = coverage_and_noise_mm(station, (0.97 * optics.full_scale_ms / brightest,), body)
            coverage, noise_mm = coverage_and_noise_mm(station, chosen_ms, body)
            assert coverage > 0.99
            assert noise_mm < 1.15 * best_mm


@pytest.mark.parametrize("full_scale_ms", [0.3, 18, 150])
def test_an_ordinary_scene_with_shadows_takes_one_bright_exposure(full_scale_ms):
    with virtual_station(optics={"full_scale_ms": full_scale_ms}) as station:
        (exposure_ms,) = choose_exposures(station, station.sequence())
        frames = station.capture(station.sequence(), exposure_ms).frames
    assert frames.max() > 215
    assert (frames == 255).any(axis=0).mean() < 0.002


def test_more_exposures_come_only_with_more_range_and_stay_within_the_budget():
    with virtual_station(scene=plates(0.9, 0.06, 0.004), optics={"full_scale_ms": 2}) as station:
        sequence = station.sequence()
        assert len(choose_exposures(station, sequence, budget_s=20)) == 3
        hurried_ms = choose_exposures(station, sequence, budget_s=1)
        assert 0.5 < station.plan(sequence.with_exposures(hurried_ms)).scan_s <= 1
        with pytest.raises(InputError, match="over the budget"):
            choose_exposures(station, sequence, budget_s=0.01)


@pytest.mark.parametrize("backdrop_albedo", [0.02, 0.2])
def test_a_small_part_is_not_lost_to_its_dark_backdrop(backdrop_albedo):
    scene = Scene((Body(Sheet(20, 20), placed(0, 0, 600), 0.9), Body(Sheet(), placed(0, 0, 650), backdrop_albedo)))
    with virtual_station(size=(200, 160), scene=scene) as station:
        chosen_ms = choose_exposures(station, station.sequence())
        assert len(chosen_ms) == 2
        assert coverage_and_noise_mm(station, chosen_ms, 0)[0] > 0.9
        assert choose_exposures(station, station.sequence(), most=1)[0] > 3 * chosen_ms[0]


def test_a_tiny_part_that_saturates_the_first_probe_is_probed_further():
    scene = Scene((Body(Sphere(4), placed(0, 0, 600), 0.9),))
    with virtual_station(size=(200, 160), scene=scene, optics={"full_scale_ms": 0.5}) as station:
        assert 0.4 < choose_exposures(station, station.sequence(), most=1)[0] < 1


def test_a_dim_part_is_found_where_the_budget_stops_the_probes_early():
    with virtual_station(scene=plates(0.5), optics={"full_scale_ms": 200}) as station:
        chosen_ms = choose_exposures(station, station.sequence(), budget_s=1.5)
        assert coverage_and_noise_mm(station, chosen_ms, 0)[0] > 0.95


def test_stripes_under_strong_room_light_are_found_and_exposed_well_enough():
    with virtual_station(scene=plates(0.9, 0.2), optics={"ambient": 4.5, "full_scale_ms": 90}) as station:
        chosen_ms = choose_exposures(station, station.sequence())
        assert len(chosen_ms) == 2
        assert coverage_and_noise_mm(station, chosen_ms, 1)[0] > 0.9


@pytest.mark.parametrize("optics", [{"ambient_flicker": 0.1}, {"full_well_e": 4000}])
def test_neither_flicker_nor_noise_passes_for_stripes(optics):
    no_contrast = {"ambient": 2, "black_level": 1, **optics}
    with (
        virtual_station(scene=wall_scene(), optics=no_contrast) as station,
        pytest.raises(DeviceError, match="sees no"),
    ):
        choose_exposures(station, station.sequence())


def test_whole_cycles_of_the_mains_remove_the_error_from_flickering_lamps():
    optics = {"ambient": 0.5, "ambient_flicker": 0.5, "full_scale_ms": 18, "mains_hz": 50}
    noise_mm = {}
    for mains_hz in (None, 50):
        with virtual_station(scene=wall_scene(), optics=optics, exposure={"mains_hz": mains_hz}) as station:
            chosen_ms = choose_exposures(station, station.sequence())
            noise_mm[mains_hz] = coverage_and_noise_mm(station, chosen_ms, 0)[1]
    assert chosen_ms == (10,)
    assert noise_mm[50] < noise_mm[None] / 2


def test_video_takes_whole_frames_that_are_also_whole_cycles_where_they_can_be():
    assert allowed_exposures_ms(1000 / 60, 160, 1e6 / 60, 50) == pytest.approx([50 / 3, 100 / 3, 50, 100, 150])
    assert allowed_exposures_ms(1000 / 60, 50, 1e6 / 60, 60) == pytest.approx([50 / 3, 100 / 3, 50])
    with virtual_station("DLP470NE", scene=plates(0.9, 0.05), exposure={"mains_hz": 50}) as station:
        short_ms, long_ms = choose_exposures(station, station.sequence())
    assert short_ms == pytest.approx(1000 / 60)
    assert long_ms * 0.06 == pytest.approx(round(long_ms * 0.06))
    assert abs(np.sinc(long_ms / 10)) < 0.01  # what is left of the flicker


def test_the_dlpc900s_shortest_exposure_is_respected():
    sections = {"projector": {"driver": "dlpc900-emulator"}, "optics": {"full_scale_ms": 3}}
    with virtual_station(scene=plates(0.9, 0.3), **sections) as station:
        assert choose_exposures(station, station.sequence())[0] >= 4.046
        assert choose_exposures(station, station.sequence("binary"))[0] < 3.5


@pytest.mark.parametrize("scene", [Scene(()), wall_scene(albedo=1e6)])
def test_a_scene_that_shows_no_pattern_is_named(scene):
    with virtual_station(scene=scene) as station, pytest.raises(DeviceError, match="sees no pattern"):
        choose_exposures(station, station.sequence())
