"""Ducts and weather walls: the models, their bounds, and what they add to a position."""

import json
import tomllib

import numpy as np
import pytest

from airborne.alerts import Alert
from dfgbas.settings.trial import load_trial
from gnss_models.troposphere.anomalies import DUCT, AnomalyBounds
from gnss_models.troposphere.ducts import Duct, Profile
from gnss_models.troposphere.unb import Weather
from gnss_models.troposphere.weather_wall import fit_bound, hopfield_delay_m
from tests.airborne.carrier.ship import ON_SHIP, ship
from tests.support import ROOT, world

PROFILE = ROOT / "examples/duct_profile.csv"


def test_zhangs_slant_errors_of_a_duct():
    """He gives 15 mm as 11.49 cm at 7.5 degrees, by 1 / sin. His eq. 3 maps 5% less there."""
    slant_m = AnomalyBounds(0.015).duct_m(np.array([500.0, 250.0]), np.radians(7.5))
    assert slant_m == pytest.approx([0.1149 * 0.946, 0.1149 * 0.473], rel=0.001)


def test_a_wedge_is_the_integral_of_its_profile_until_the_duct_ends():
    height_m = np.arange(0.0, 501, 10)
    profile = Profile(height_m, 330 - 0.04 * height_m - 0.46 * np.clip(height_m - 50, 0, 150))
    (duct,) = profile.ducts()
    assert duct == Duct(50, 150, pytest.approx(-500))
    at_m = np.array([30.0, 125.0, 200.0, 500.0])
    assert duct.wedge_error_m(at_m) == pytest.approx([0, -0.46e-6 * 75**2 / 2, -0.005175, -0.005175])
    # The real profile never recovers, which is why Zhang finds seven times Khanafseh's error.
    expected_m = duct.wedge_error_m(at_m) - [0, 0, 0, 69e-6 * 300]
    assert profile.error_m(at_m, 330, 330 / 0.04) == pytest.approx(expected_m, abs=2e-4)


def test_the_modified_hopfield_delay_agrees_with_saastamoinen():
    weather, elevation_rad = (
        Weather(pressure_hpa=1013.25, temperature_c=15, humidity_percent=60),
        np.radians([90, 30, 15]),
    )
    bending_hpa = 1.156 / np.tan(elevation_rad) ** 2
    expected_m = (
        0.002277 / np.sin(elevation_rad) * (1013.25 + (1255 / 288.15 + 0.05) * weather.vapour_hpa - bending_hpa)
    )
    assert hopfield_delay_m(weather, elevation_rad) == pytest.approx(expected_m, rel=0.003)
    assert hopfield_delay_m(weather, elevation_rad, 10.0) == pytest.approx(10 * 318.2e-6, rel=0.002)


def test_the_fit_recovers_zhangs_constants_and_covers_what_it_cannot_follow():
    degrees = np.arange(5.0, 90)
    error_m = 1.36 * np.exp(-degrees / 15.11) + 0.17
    assert fit_bound(np.radians(degrees), -error_m) == pytest.approx((1.36, 15.11, 0.17), abs=1e-6)
    amplitude_m, decay_deg, floor_m = fit_bound(np.radians(degrees), rough_m := error_m + 0.05 * np.sin(degrees / 5))
    assert (amplitude_m * np.exp(-degrees / decay_deg) + floor_m - rough_m).min() == pytest.approx(0, abs=1e-9)


def test_the_study_prints_settings_that_bound_the_profile_and_the_wall(cli):
    flags = ("--profile", PROFILE, "--weather", "990,33,50", "--wall-weather", "1004,20,100")
    text, result = cli("study", "anomalies", *flags)[1], json.loads(cli("study", "anomalies", *flags, "--json")[1])
    bounds = load_trial(None, tomllib.loads(text[text.index("[anomalies]") :])).anomalies
    duct, wall = result["duct"], result["wall"]
    assert [(each["base_m"], each["thickness_m"]) for each in duct["ducts"]] == [(100, 100)]
    margin_m = bounds.duct_zenith_m * np.array(duct["height_m"]) / bounds.duct_height_m - np.abs(duct["error_m"])
    assert -1e-6 <= margin_m.min() < 2e-5
    margin_m = bounds.wall_m(np.array(18e3), np.radians(wall["elevation_deg"]), np.zeros(1)) - np.abs(wall["error_m"])
    assert 0 <= margin_m.min() < 0.003


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("humidity_percent", "rh"), "check humidity_percent"),
        (("150,992.7", "90,992.7"), "line 6: heights must rise"),
        (("25.0,62", "298.15,62"), "line 6: temperature_c"),
        (("25.0,62", "25.0,"), "line 6: humidity_percent must be a plain number"),
        (("25.0,62", "25,0,62"), "line 6: it has more cells"),
        (("\n500,953.8,24.6,42\n600,942.9,23.9,41", ""), "must reach 500 m"),
    ],
)
def test_a_bad_profile_names_its_line(cli, tmp_path, change, cause):
    (tmp_path / "p.csv").write_text(PROFILE.read_text().replace(*change))
    status, _, error = cli("study", "anomalies", "--profile", tmp_path / "p.csv")
    assert (status, cause in error) == (2, True), error


def test_a_profile_from_a_european_spreadsheet_reads_the_same(cli, tmp_path):
    text = PROFILE.read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    (tmp_path / "p.csv").write_text(text, encoding="utf-8-sig")
    assert cli("study", "anomalies", "--profile", tmp_path / "p.csv") == cli("study", "anomalies", "--profile", PROFILE)


@pytest.fixture(scope="module")
def calm():
    return ship().run(**ON_SHIP)


@pytest.mark.parametrize(
    "anomalies", [{"duct": {}}, {"wall": {"azimuth_deg": 50}}, {"duct": {}, "wall": {"azimuth_deg": 220}}]
)
def test_the_predicted_bias_is_the_error_added_and_the_level_bounds_it(calm, anomalies):
    outcome = ship(**anomalies).run(**ON_SHIP)
    cases = [DUCT] * ("duct" in anomalies) + [1 + each["azimuth_deg"] // 10 for each in anomalies.values() if each]
    predicted_m = outcome.get(lambda s: s.relative.vertical_biases_m)[:, cases].sum(axis=1)
    added_m, telling = outcome.vertical_error_m - calm.vertical_error_m, np.abs(predicted_m) > 0.02
    assert telling.sum() > 40
    assert added_m[telling] == pytest.approx(predicted_m[telling], rel=0.03)
    assert not (np.abs(outcome.vertical_error_m) > outcome.vpl_m).any()
    assert not [event for event in outcome.events if event.reason == "residual"]
    parts = outcome.get(lambda s: s.chosen.fix.vertical.duct_m + s.chosen.fix.vertical.wall_m)
    assert (np.abs(predicted_m) <= parts + 1e-9)[telling].all()


def test_the_code_modes_add_the_same_bounds_by_least_squares():
    settings = {"mode": "dfree", "anomalies": {"in_code_modes": True}}
    plain, calm = world(duration_s=100).run(mode="dfree"), world(duration_s=100).run(**settings)
    ducted = world(duration_s=100, duct={}).run(**settings)
    duct_m, wall_m = (
        calm.get(lambda s, part=part: getattr(s.chosen.fix.vertical, part))[20:] for part in ("duct_m", "wall_m")
    )
    assert calm.vpl_m[20:] == pytest.approx(plain.vpl_m[20:] + duct_m + wall_m)
    assert np.abs(ducted.vertical_error_m - calm.vertical_error_m)[20:80] == pytest.approx(duct_m[:60], rel=0.1)
    added_m = [
        world(duration_s=100, wall={"azimuth_deg": deg}).run(**settings).vertical_error_m for deg in (0, 90, 200)
    ]
    largest = np.max(np.abs(added_m - calm.vertical_error_m)[:, 20:] / wall_m)
    assert 0.5 < largest < 1.05


def test_an_aircraft_that_wants_the_bounds_has_no_guidance_from_a_station_that_sends_none():
    sim = world(duration_s=30)
    outcome = sim.run(sim.broadcast(), anomalies={"in_code_modes": True})
    assert outcome.raised(Alert.NO_STATION_DATA).all()
    assert np.isnan(outcome.vpl_m).all()
