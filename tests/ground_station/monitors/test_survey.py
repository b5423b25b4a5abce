"""A typed antenna position against the antenna's own."""

from dataclasses import replace

import numpy as np
import pytest

from airborne.alerts import Alert
from dfgbas.text.not_covered import of_the_station
from gnss_models.frames import FOOT_M, ecef_from_geodetic, geodetic_from_ecef
from gnss_models.gps_time import SECOND_NS
from ground_station.monitors.survey import SurveyMonitor
from ground_station.settings import SurveySettings
from receiver.exclusions import Exclusion
from receiver.tracking.standalone import StandaloneFixes
from tests.support import on_l1_alone, raised, world


@pytest.mark.parametrize("constellations", [["GPS"], ["GPS", "Galileo"]])
def test_a_right_survey_is_confirmed_at_the_first_epoch(constellations):
    sim = world(constellations=constellations)
    station, broadcast = sim.ground()
    assert [event for event in broadcast.events if event.satellite is None] == []
    assert station.findings.warnings() == []
    for antenna in station.findings.figures(None)["antennas"].values():
        assert np.abs(antenna["offset_enu_m"]).max() < 3
    assert not sim.run(broadcast.messages).raised(Alert.UNHEALTHY_STATION).any()


@pytest.mark.parametrize("mode", ["sfcs", "hybrid", "carrier"])
@pytest.mark.parametrize(
    "offset", [{"up": 29}, {"up": -18}, {"east": 15}, {"north": -12, "up": 12}, {"east": 400}, {"north": 9000}]
)
def test_an_error_that_every_antenna_shares_gives_no_guidance_and_is_measured(mode, offset):
    sim = world(duration_s=120).mistyped(range(4), **offset)
    settings = {"mode": mode, "runway_check": {"confirmed": ["SIM"]}}
    station, broadcast = sim.ground(**settings)
    outcome = sim.run(broadcast.messages, **settings)
    assert outcome.raised(Alert.UNHEALTHY_STATION).all()
    assert np.isnan(outcome.vpl_m).all()
    measured_m = station.findings.figures(None)["antennas"]["reference 3"]["offset_enu_m"]
    typed_m = np.array([offset.get(axis, 0) for axis in ("east", "north", "up")])
    assert np.linalg.norm(measured_m + typed_m) < 3 + 0.002 * np.linalg.norm(typed_m)


@pytest.mark.parametrize(("wrong", "up_m"), [([0, 1], 29), ([1, 2], -20), ([2], 60)])
def test_the_right_antennas_carry_on_even_as_a_minority(wrong, up_m):
    sim = world(airport={"receivers": 3}).mistyped(wrong, up=up_m)
    settings = {"runway_check": {"confirmed": ["SIM"]}}
    _, broadcast = sim.ground(**settings)
    outcome = sim.run(broadcast.messages, **settings)
    assert {event.source for _, event in raised(broadcast.events, "survey")} == {f"reference {k + 1}" for k in wrong}
    assert (outcome.available[100:].all(), outcome.misleading) == (True, 0)


def test_a_wrong_antenna_that_drags_the_reference_point_away_stops_the_station():
    outcome = world(duration_s=30).mistyped([3], east=8000).run()
    assert outcome.raised(Alert.UNHEALTHY_STATION).all()


def _retyped(sim, change):
    return replace(sim, antennas_m=np.array([ecef_from_geodetic(*change(*geodetic_from_ecef(sim.antennas_m[0])))]))


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (lambda lat, lon, height: (lat, lon, height + 32), "Is its height above sea level?"),
        (lambda lat, lon, height: (lat, lon, height - 32), "a height that had it already"),
        (lambda lat, lon, height: (lat, lon, height / FOOT_M), "in feet"),
        (lambda lat, lon, height: (lat, lon, height - 15), "antenna height"),
        (lambda lat, lon, height: (lat, -lon, height), "sign of its longitude"),
        (lambda lat, lon, height: (-lat, lon, height), "sign of its latitude"),
        (lambda lat, lon, height: (lat + 1e-5, lon, height), "Check each digit"),
    ],
)
def test_the_likely_slip_is_named(change, advice):
    sim = _retyped(world(duration_s=120, airport={"receivers": 1, "height_m": 200}), change)
    station, _ = sim.ground(approach=[])
    (warning,) = station.findings.warnings()
    assert advice in warning


@pytest.mark.parametrize("late_s", [-18, 1])
def test_time_tags_that_are_seconds_off_are_named_beside_the_survey(late_s):
    sim = world(duration_s=60, airport={"receivers": 1})
    late = replace(sim.references[0], time_ns=sim.references[0].time_ns + late_s * SECOND_NS)
    station, _ = replace(sim, references=[late]).ground(approach=[])
    (warning,) = station.findings.warnings()
    assert "time tags" in warning


def test_swapped_antennas_are_named():
    sim = world(duration_s=30)
    station, _ = replace(sim, antennas_m=sim.antennas_m[[1, 0, 2, 3]]).ground()
    first, second = station.findings.warnings()
    assert "swapped? That is where reference 2" in first
    assert "swapped? That is where reference 1" in second


@pytest.mark.parametrize(("up_m", "is_used"), [(15, True), (45, False)])
def test_one_frequency_has_a_wider_bound(up_m, is_used):
    sim = world(duration_s=60, airport={"receivers": 1}).mistyped([0], up=up_m)
    station, _ = replace(sim, references=[on_l1_alone(sim.references[0])]).ground(approach=[])
    antenna = station.findings.figures(None)["antennas"]["reference 1"]
    assert (antenna["exclusion"] is None) == is_used
    assert 22 < antenna["unseen_m"][1] < 45
    assert ("is in use, but check its survey" in station.findings.warnings()[0]) == is_used
    assert "more under a strong ionosphere" in of_the_station(station.findings.figures(None))[0]


@pytest.mark.parametrize(("later_m", "reason"), [(15, Exclusion.SURVEY), (5, Exclusion.NONE)])
def test_an_antenna_that_failed_on_one_frequency_returns_only_within_the_narrow_bound(later_m, reason):
    """The ionosphere of a later hour may hide a part of a real error."""
    antenna_m = ecef_from_geodetic(0.0, 0.0, 0.0)
    monitor = SurveyMonitor(antenna_m, SurveySettings(time_constant_s=600), readmission_s=200)
    minutes = np.arange(120)
    position_m = antenna_m + np.outer(np.where(minutes < 20, 40, later_m), [1, 0, 0])
    fixes = StandaloneFixes(position_m, np.ones((120, 3)), np.full(120, 3), np.zeros(120, dtype=bool))
    standing = monitor.judge(minutes * 60 * SECOND_NS, np.zeros(120, dtype=bool), minutes, fixes)
    assert standing.reason[[19, -1]].tolist() == [Exclusion.SURVEY, reason]


@pytest.mark.parametrize("error_m", [10, 60, 3000])
def test_one_bad_satellite_does_not_pass_for_a_wrong_survey(error_m):
    sim = world()
    for block in (*sim.references, sim.aircraft):
        column = np.nanargmax(block.cn0_db_hz[0, 0])
        block.code_m[:, :, column] += error_m
    assert sim.ground()[0].findings.warnings() == []


def test_the_bound_tightens_as_data_comes_in():
    short, long = (world(duration_s=each, interval_s=5, airport={"receivers": 1}).ground()[0] for each in (5, 1800))
    early, late = (each.findings.figures(None)["antennas"]["reference 1"]["limit_m"][1] for each in (short, long))
    assert 9 < late < 10.5 < 13 < early


def test_a_setting_turns_it_off():
    sim = world(duration_s=60).mistyped(range(4), up=-18)
    assert sim.run(survey={"enabled": False}).misleading > 50


def test_a_cautious_kappa_does_not_keep_a_right_survey_unconfirmed():
    station, _ = world(duration_s=20, constellations=["GPS"]).ground(receiver={"kappa": 10})
    assert station.findings.warnings() == []
