from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import dfgbas
from gnss_models.gps_time import day_of_year, from_datetime
from gnss_models.troposphere.niell import niell_mapping
from gnss_models.troposphere.older_models import altshuler_elevation_factor, nato_m
from gnss_models.troposphere.unb import Unb, Weather
from tests.support import lose, world

PLACES = (st.floats(-90, 90), st.integers(1, 366))


@pytest.mark.parametrize(
    ("lat_deg", "height_m", "day", "elevation_deg", "expected_m"),
    [
        (45, 0, 28, 90, (2.3178, 0.0616, 2.3794)),
        (45, 0, 210, 5, (2.3076, 0.1867, 25.3268)),
        (-37, 1500, 28, 10, (1.9399, 0.1134, 11.4130)),
        (47.67, 6000, 69, 7, (1.0417, 0.0078, 8.1011)),
    ],
)
def test_unb3_against_a_separate_implementation(lat_deg, height_m, day, elevation_deg, expected_m):
    air = Unb.from_table("unb3", lat_deg, day)
    assert (*air.zenith_m(height_m), air.slant_m(height_m, np.radians(elevation_deg))) == pytest.approx(
        expected_m, abs=1e-4
    )


def test_figures_that_collins_prints():
    five_rad, standard = np.radians(5), Unb.from_table("unb1", 45, 1)
    assert standard.zenith_m(0) == pytest.approx((2.30, 0.12), abs=0.01)
    assert standard.refractivity(0) == pytest.approx(324.8, abs=2.5)
    assert niell_mapping(45, 119, 0, five_rad) == pytest.approx((10.1441, 10.7467), abs=0.02)
    assert Unb.from_table("unb3", 45, 119).sigma_m(0, five_rad) == pytest.approx(0.49, abs=0.003)
    assert altshuler_elevation_factor(np.array(90.0)) == pytest.approx(2.29286, abs=1e-5)
    polar = [Unb.from_table(name, 75, 28) for name in ("unb3", "unb4")]
    assert polar[1].temperature_k - polar[0].temperature_k == pytest.approx(20, abs=1)
    assert polar[0].zenith_m(0)[1] - polar[1].zenith_m(0)[1] == pytest.approx(0.001, abs=0.001)
    assert Unb.from_table("unb2", np.array([-60, 60, 85]), 1).pressure_hpa.tolist() == [988.5, 1012.4, 1015.0]


@pytest.mark.parametrize("height_km", [0, 0.5, 1, 4, 9, 12])
def test_nato_is_the_integral_of_its_profile(height_km):
    fall = -7.32 * np.exp(0.005577 * 324.8)

    def refractivity(km):
        middle = (324.8 + fall) * (105 / (324.8 + fall)) ** ((km - 1) / 8)
        return 324.8 + fall * km if km < 1 else middle if km < 9 else 105 * np.exp(-0.1424 * (km - 9))

    # The model's rounded constants are 5 mm from the integrals.
    expected_m = quad(refractivity, height_km, 200, points=[1, 9, 20][(height_km >= 1) + (height_km >= 9) :])[0] / 1000
    assert nato_m(np.array(height_km * 1000.0), np.radians(90)) == pytest.approx(expected_m, abs=0.008)


@given(st.sampled_from(["unb1", "unb2", "unb3", "unb4"]), *PLACES, st.floats(-400, 9000))
def test_delay_falls_with_height_at_the_rate_of_the_refractivity(name, lat_deg, day, height_m):
    air = Unb.from_table(name, lat_deg, day)
    lost_m = sum(air.zenith_m(height_m - 1)) - sum(air.zenith_m(height_m + 1))
    assert lost_m / 2e-6 == pytest.approx(air.refractivity(height_m), rel=0.01)


@given(*PLACES, st.floats(0, 3000))
def test_measured_weather_gives_saastamoinens_delay_where_it_was_measured(lat_deg, day, height_m):
    weather = Weather(pressure_hpa=850, temperature_c=20, humidity_percent=50)
    air = Unb.from_table("unb3", lat_deg, day).measured(weather, height_m)
    assert weather.vapour_hpa == pytest.approx(23.39 / 2, abs=0.05)
    assert air.zenith_m(height_m)[0] == pytest.approx(
        0.0022768 * 850 / (1 - 0.00266 * np.cos(np.radians(2 * lat_deg)) - 2.8e-7 * height_m), abs=2e-4
    )
    assert air.refractivity(height_m) == pytest.approx(77.6 * 850 / 293.15 + 3.73e5 * 11.7 / 293.15**2, abs=1.5)


@given(st.datetimes(datetime(1981, 1, 1), datetime(2099, 1, 1)))
def test_day_of_year(moment):
    assert day_of_year(np.array([from_datetime(moment)]))[0] == moment.timetuple().tm_yday


def station_heard(sim, **settings):
    return sim.run(mode="ifree", **settings).air.inbox.service.station


def test_the_ground_broadcasts_the_climate_of_its_place_and_day_unless_told():
    def heard(lat_deg, month, **settings):
        station = station_heard(
            world(duration_s=2, start=datetime(2026, month, 28), airport={"lat_deg": lat_deg}), **settings
        )
        return station.refractivity, station.refractivity * station.scale_height_m * 1e-6

    assert heard(45, 1) == (pytest.approx(314, abs=3), pytest.approx(2.39, abs=0.03))
    assert heard(45, 7)[0] == heard(-45, 1)[0] == pytest.approx(352, abs=3)
    assert heard(45, 1, ground={"refractivity": 280, "scale_height_m": 10_000}) == (280, pytest.approx(2.8))
    dry = {"pressure_hpa": 1000, "temperature_c": 40, "humidity_percent": 0}
    assert heard(45, 1, troposphere={"weather": dry})[0] == pytest.approx(77.6 * 1000 / 313.15, abs=1.5)
    assert (
        heard(45, 1, troposphere={"geoid_height_m": -100})[0] < heard(45, 1, troposphere={"geoid_height_m": 100})[0] - 5
    )


def test_qnh_at_a_high_airport_is_refused():
    weather = {"pressure_hpa": 1013, "temperature_c": 15, "humidity_percent": 40}
    with pytest.raises(dfgbas.InputError, match="not QNH"):
        world(duration_s=2, airport={"height_m": 1600}).run(troposphere={"weather": weather})


def test_high_and_far_unb3_differencing_removes_what_the_standard_formula_leaves():
    errors = {"code_scale": 0, "carrier_sigma_m": 0, "wind_up": False}
    sim = world(duration_s=420, errors=errors, flight={"final_m": 30_000, "turn_deg": 0})
    worst_m = {}
    for kind in ("off", "standard", "unb3"):
        outcome = sim.run(mode="ifree", airborne={"troposphere": kind})
        worst_m[kind] = np.abs(outcome.vertical_error_m).max()
        assert outcome.misleading == 0
    assert worst_m["off"] > 0.7
    assert worst_m["unb3"] < 0.04 < worst_m["standard"] < 0.4


def test_the_fall_back_needs_no_station_and_makes_do_with_one_frequency():
    sim = world(duration_s=150, errors={"code_scale": 0})
    for limit_m in (3, 12):
        silent = sim.broadcast().select(np.zeros(len(sim.broadcast().blocks), dtype=bool))
        outcome = sim.run(silent)
        assert np.isnan(outcome.vpl_m).all()
        assert np.linalg.norm(outcome.get(lambda s: s.fallback_m) - sim.true_m, axis=1).max() < limit_m
        lose(sim.aircraft, bands=slice(1, None))
