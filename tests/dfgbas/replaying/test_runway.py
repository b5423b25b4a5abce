"""A mistyped runway, as the ground and the aircraft each see it."""

import json
import tomllib
from dataclasses import replace

import pytest

import dfgbas
from airborne.alerts import Alert
from gnss_models.frames import ecef_from_degrees
from gnss_models.runway import ApproachPath
from gnss_models.runway_check import RunwayCheckSettings, height_doubt
from tests.support import world


@pytest.fixture
def replay(short, tmp_path):
    approach = tomllib.loads((short / "trial.toml").read_text())["approach"][0]

    def run(change, **settings):
        settings["approach"] = [approach | change(approach)]
        return dfgbas.replay(config=short / "trial.toml", settings=settings, out=tmp_path, overwrite=True, report=False)

    return run


def both_ends(key, change):
    return lambda approach: {name: change(approach[name]) for name in (f"ltp_{key}", f"fpap_{key}")}


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (both_ends("lon_deg", abs), "sign of a longitude"),
        (both_ends("lat_deg", lambda lat_deg: -lat_deg), "sign of a latitude"),
        (both_ends("lat_deg", lambda lat_deg: lat_deg - 0.25), "28 km from the station.*decimal degrees"),
    ],
)
def test_a_threshold_far_from_the_station_is_refused(replay, tmp_path, change, advice):
    with pytest.raises(dfgbas.InputError, match=advice):
        replay(change)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"ltp_height_m": 4}, "above sea level?"),
        ({"ltp_height_m": -60}, "geoid added"),
        ({"ltp_height_m": 36}, "wrong sign"),
        ({"ltp_height_m": 28}, "sign of its height"),
        ({"ltp_height_m": -92}, "in feet?"),
        ({"ltp_height_m": 400}, "or mistyped"),
        ({"tch_m": 50}, "is that height in feet?"),
        ({"glide_path_deg": 30}, "is the decimal point misplaced?"),
        ({"glide_path_deg": 12}, "glide path is 12 degrees"),
    ],
)
def test_a_doubtful_height_gives_no_guidance_until_it_is_confirmed(replay, change, advice):
    summary = replay(lambda _: change)
    assert summary["figures"]["status"]["available"] == 0
    assert advice in summary["warnings"][0]
    assert 'runway_check.confirmed = ["SIM"]' in summary["warnings"][0]
    summary = replay(lambda _: change, runway_check={"confirmed": ["SIM"]})
    assert (summary["figures"]["status"]["available"], summary["warnings"]) == (61, [])


@pytest.mark.parametrize(("lat_deg", "lon_deg"), [(41.3, 2.1), (31.2, 121.4), (35.9, -86.7), (1.3, 104.0), (7, 80)])
@pytest.mark.parametrize("antennas_above_m", [-1, 2, 6])
def test_antennas_at_a_usual_height_raise_no_doubt_anywhere(lat_deg, lon_deg, antennas_above_m):
    path = ApproachPath(lat_deg, lon_deg, 100, lat_deg + 0.02, lon_deg, 15, 3, 105)
    station_m = ecef_from_degrees(lat_deg + 0.01, lon_deg, 100 + antennas_above_m)
    assert height_doubt("A", path, station_m, RunwayCheckSettings()) is None


@pytest.mark.parametrize(
    ("place", "typed_m"),
    [((51.505, 0.045, 54), 19), ((41.29, 2.07, 58), 20), ((50.03, 8.57, 161), 98), ((50.03, 8.57, 161), 122)],
    ids=["London City in feet", "Barcelona in feet", "Frankfurt, 12 m downhill", "Frankfurt, 12 m uphill"],
)
def test_a_charts_elevation_is_doubted_in_feet_and_on_a_slope(place, typed_m):
    lat_deg, lon_deg, antenna_height_m = place
    path = ApproachPath(lat_deg, lon_deg, typed_m, lat_deg + 0.02, lon_deg, 15, 3, 105)
    station_m = ecef_from_degrees(lat_deg + 0.01, lon_deg, antenna_height_m)
    assert "above sea level?" in height_doubt("A", path, station_m, RunwayCheckSettings())


@pytest.mark.parametrize("mode", ["sfcs", "carrier"])
@pytest.mark.parametrize(
    ("change", "alert"),
    [
        ({"ltp_height_m": 4}, Alert.RUNWAY_HEIGHT_UNCONFIRMED),
        ({"glide_path_deg": 0.3}, Alert.RUNWAY_HEIGHT_UNCONFIRMED),
        ({"ltp_lat_deg": 37.9, "fpap_lat_deg": 37.91}, Alert.RUNWAY_TOO_FAR),
    ],
)
def test_the_aircraft_checks_a_type_4_that_a_station_let_through(mode, change, alert):
    sim = world(duration_s=60)
    careless = replace(sim, approach=sim.approach | change)
    messages = careless.broadcast(mode=mode, runway_check={"confirmed": ["SIM"], "max_distance_km": 100})
    outcome = sim.run(messages, mode=mode)
    assert (outcome.available.any(), outcome.raised(alert)[20:].all()) == (False, True)
    assert "approach SIM" in outcome.air.warnings[alert]


def test_a_flight_that_never_flies_the_approach_or_flies_it_backwards_is_warned_of(replay, tmp_path):
    def reversed_ends(approach):
        pairs = (("ltp", "fpap"), ("fpap", "ltp"))
        return {f"{end}_{key}": approach[f"{other}_{key}"] for end, other in pairs for key in ("lat_deg", "lon_deg")}

    assert replay(lambda _: {})["warnings"] == []
    assert "only flown backwards" in replay(reversed_ends)["warnings"][0]
    assert "never flies approach SIM" in replay(both_ends("lat_deg", lambda lat_deg: lat_deg + 0.05))["warnings"][0]
    turned = replay(lambda approach: {"fpap_lat_deg": approach["fpap_lat_deg"] + 0.01})
    assert "never flies approach SIM" in turned["warnings"][0]
    assert "threshold that is mistyped" in " ".join(json.loads((tmp_path / "summary.json").read_text())["not_covered"])
