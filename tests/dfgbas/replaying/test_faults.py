"""Each monitor against the fault that it is there for, through the real cores."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dfgbas
from dfgbas.settings.toml_tables import build_settings
from dfgbas.studies.common.flights import MODES, Flight
from gnss_models.constellations import SAT_BY_NAME
from gnss_models.gps_time import SECOND_NS
from sim_hw.faults import Faults
from sim_hw.scenario import Scenario
from tests.support import ROOT, read_events

G05 = {"satellite": "G05", "start_s": 200}
EXAMPLES = {
    "range_ramp": "residual",
    "antenna_moved": "antenna_moved",
    "clock_acceleration": "carrier_acceleration",
    "code_ramp": "innovation",
    "code_step": "residual",
    "cycle_slip": "carrier_step",
    "ephemeris_error": "ephemeris_jump",
    "front": "iono_rate",
    "iono_ramp": "iono_rate",
    "link_outage": "stale_corrections",
    "multipath": "b_value",
    "receiver_bias": "receiver_fault",
    "signal_fade": "signal_power",
}


@cache
def flight(receivers=4, duration_s=600, interval_s=1, constellations=("GPS", "Galileo")):
    table = {"duration_s": duration_s, "interval_s": interval_s, "constellations": constellations}
    return Flight.simulate(
        build_settings(Scenario, table | {"airport": {"receivers": receivers}, "flight": {"turn_deg": 1e5}})
    )


def fly(faults, modes=("hybrid",), settings=None, **options):
    sim = flight(**options)
    trial = sim.trial(settings or {})
    flown = sim.fly(trial, sim.store(trial), modes, build_settings(Faults, faults))
    for each in flown.values():
        assert settings or not (each.available & (each.vertical_error_m > each.vpl_m)).any()
    return flown[modes[0]]


def changes(flown, reason, state="raised"):
    """Second, source and satellite."""
    start_ns = flight().aircraft.time_ns[0]
    return [
        ((e.time_ns - start_ns) / SECOND_NS, e.source, e.satellite)
        for e in flown.events
        if (e.reason, e.state) == (reason, state)
    ]


def is_used(flown):
    return flown.used[:, flight().aircraft.sats.tolist().index(SAT_BY_NAME["G05"])]


def test_every_kind_of_fault_has_an_example():
    texts = [path.read_text() for path in (ROOT / "examples/faults").iterdir()]
    assert len(texts) == len(EXAMPLES)
    assert [kind for kind in vars(Faults()) if not any(f"[[{kind}]]" in text for text in texts)] == ["origin"]


@pytest.mark.parametrize(("name", "reason"), EXAMPLES.items())
def test_each_example_is_caught_in_replay_and_in_the_simulator(cli, tmp_path, name, reason):
    (tmp_path / "quiet.toml").write_text("interval_s = 1\n")
    faults, found = ROOT / f"examples/faults/{name}.toml", []
    for folder, to_simulate, to_replay in (("a", ["--inject", faults], None), ("b", [], faults)):
        assert cli("simulate", tmp_path / "quiet.toml", "--out", tmp_path / folder, *to_simulate)[::2] == (0, "")
        summary = dfgbas.replay(
            config=tmp_path / folder / "trial.toml", inject=to_replay, out=tmp_path / folder / "run", report=False
        )
        assert summary["figures"]["errors"]["beyond_vpl"] == 0
        assert len(summary["warnings"]) == (name == "antenna_moved")
        found.append(next(event for event in read_events(tmp_path / folder / "run") if event["reason"] == reason))
    assert found[0]["tow_s"] == pytest.approx(found[1]["tow_s"], abs=1)


def test_a_fault_that_touches_nothing_is_reported(cli, short, tmp_path):
    (tmp_path / "f.toml").write_text('[[cycle_slip]]\nreceiver = "reference4"\nsatellite = "G05"\nstart_s = 5\n')
    replay = ("replay", "--config", short / "trial.toml", "--inject", tmp_path / "f.toml", "--out", tmp_path / "out")
    assert "an injected cycle_slip touched no data" in cli(*replay)[2]
    (tmp_path / "f.toml").write_text('[[cycle_slip]]\nreceiver = "rover"\nsatellite = "G5"\nstart_s = 5\n')
    assert cli(*replay)[0] == 2
    (tmp_path / "f.toml").write_text("\n")
    assert "the file is empty" in cli(*replay)[2]


@pytest.mark.parametrize(
    "text",
    [
        "[[link_outage]]\nstart_s = 100\nduration_s = 5",
        '[[signal_fade]]\nreceiver = "all"\nstart_s = -100\nduration_s = 5\nloss_db = 9',
        "[[front]]\ngradient_m_per_km = 0.4\nwidth_km = 50\nspeed_m_s = 0\ndirection_deg = 0\nstart_km = 9000",
    ],
)
def test_so_is_one_that_misses_the_run(short, tmp_path, text):
    (tmp_path / "f.toml").write_text(text)
    (warning,) = dfgbas.replay(config=short / "trial.toml", inject=tmp_path / "f.toml", out=tmp_path)["warnings"]
    assert "touched no data" in warning


def test_an_antenna_that_is_knocked_stays_out_though_its_carriers_pass_again():
    flown = fly({"antenna_moved": [{"receiver": "reference1", "start_s": 200, "up_m": 15}]}, receivers=1)
    assert (flown.available[199], flown.available[200:].any()) == (True, False)


@pytest.mark.parametrize("bias_m", [5, 20, -40])
@pytest.mark.parametrize("receivers", [2, 3, 4])
def test_a_receiver_that_slowly_goes_wrong_is_the_one_blamed(receivers, bias_m):
    faults = {"receiver_bias": [{"receiver": "reference1", "start_s": 150, "rise_s": 300, "bias_m": bias_m}]}
    flown = fly(faults, MODES[::-1], receivers=receivers, duration_s=1000, interval_s=2, constellations=("GPS",))
    assert not (flown.vertical_error_m > flown.vpl_m).any()
    if receivers > 2:
        assert [source for _, source, _ in changes(flown, "receiver_fault")] == ["reference 1"]
        assert changes(flown, "satellite_fault") == []


def test_a_fault_at_one_receiver_costs_only_that_channel():
    flown = fly({"code_error": [G05 | {"receiver": "reference2", "rate_m_s": 0.015}]})
    assert [each[1:] for each in changes(flown, "b_value")] == [("reference 2", "G05")]
    assert changes(flown, "satellite_fault") == changes(flown, "receiver_fault") == []
    assert is_used(flown)[20:].all()


def test_two_receivers_cannot_tell_which_is_wrong_so_the_satellite_goes():
    flown = fly({"code_error": [G05 | {"receiver": "reference2", "rate_m_s": 0.015}]}, receivers=2)
    ((second, _, satellite),) = changes(flown, "satellite_fault")
    assert (satellite, is_used(flown)[int(second) :].any()) == ("G05", False)


def test_a_satellite_that_two_receivers_flag_is_out_for_all_and_comes_back_after_200_s():
    fades = [G05 | {"receiver": name, "loss_db": 25, "duration_s": 50} for name in ("reference1", "reference3")]
    flown = fly({"signal_fade": fades})
    assert changes(flown, "satellite_fault") == [(201, "ground", "G05")]
    assert np.flatnonzero(~is_used(flown)).tolist() == list(range(201, 450))


def test_a_receiver_that_flags_many_satellites_is_out_and_comes_back():
    flown = fly({"signal_fade": [{"receiver": "reference3", "start_s": 200, "loss_db": 25, "duration_s": 50}]})
    assert changes(flown, "receiver_fault") == [(201, "reference 3", None)]
    assert changes(flown, "receiver_fault", "cleared")[0][0] == pytest.approx(450, abs=1)
    assert flown.available[100:].all()


@pytest.mark.parametrize(
    ("reason", "faults", "latest_s"),
    [
        ("innovation", {"code_error": [G05 | {"receiver": "ground", "rate_m_s": 1}]}, 206),
        ("innovation", {"code_error": [G05 | {"receiver": "rover", "rate_m_s": 1, "band": "second"}]}, 215),
        ("divergence", {"code_error": [G05 | {"receiver": "rover", "rate_m_s": 0.1}]}, 260),
        ("carrier_ramp", {"clock_acceleration": [G05 | {"acceleration_m_s2": 0.005}]}, 230),
        ("correction_size", {"ephemeris_error": [G05 | {"start_s": -4000, "along_m": 30_000}]}, 200),
    ],
)
@pytest.mark.parametrize("receivers", [1, 4])
def test_channel_monitors(reason, faults, latest_s, receivers):
    settings = {"monitors": {"ephemeris_jump_m": 1e9}} if reason == "correction_size" else None
    second, _, satellite = changes(fly(faults, settings=settings, receivers=receivers), reason)[0]
    assert (satellite, second <= latest_s) == ("G05", True)


def test_the_ephemeris_level_covers_an_error_that_the_monitor_lets_through():
    flown = fly({"ephemeris_error": [G05 | {"along_m": 200}]}, MODES[::-1])
    assert is_used(flown)[20:].all()
    assert changes(fly({"ephemeris_error": [G05 | {"along_m": 300}]}), "ephemeris_jump")[0][0] == 320


@pytest.mark.parametrize(
    ("reason", "faults"),
    [
        ("sigma", {"multipath": [{"receiver": "reference2", "start_s": 0, "amplitude_m": 1.2}]}),
        ("mean", {"receiver_bias": [{"receiver": "reference2", "satellite": "G05", "start_s": 0, "bias_m": 1.0}]}),
    ],
)
def test_the_sigma_and_mean_monitors_find_what_single_b_values_do_not(reason, faults):
    long = {"duration_s": 3000, "interval_s": 2, "settings": {"monitors": {"b_value_k": 1e6}}}
    assert {source for _, source, _ in changes(fly(faults, **long), reason)} == {"reference 2"}
    assert changes(fly({}, **long), reason) == []


@pytest.mark.parametrize("name", ["G05", "G11", "G15"])
def test_a_slow_airborne_ramp_in_a_weak_geometry_passes_the_residual_test_but_not_the_level(name):
    sim = flight(constellations=("GPS",))
    sim = replace(sim, aircraft=sim.aircraft.of_satellites(sim.aircraft.sats != SAT_BY_NAME["G02"]))
    faults = build_settings(
        Faults, {"code_error": [{"receiver": "rover", "satellite": name, "start_s": 0, "rate_m_s": 0.015}]}
    )
    beyond = []
    for k in (0, 3.7):
        trial = sim.trial({"monitors": {"range_fault_k": k}})
        flown = sim.fly(trial, sim.store(trial), MODES, faults).values()
        beyond.append(any((each.available & (each.vertical_error_m > each.vpl_m)).any() for each in flown))
    assert beyond == [True, False]


def test_an_hour_with_no_fault_raises_nothing_and_its_errors_fit_their_sigma():
    flown = fly({}, MODES[::-1], duration_s=3600, interval_s=2)
    plain = {"below_mask", "no_correction", "invalid_correction", "iono_monitor_settling", "hybrid_uses_ifree"}
    assert {
        e.reason for e in flown.events if e.time_ns > flight().aircraft.time_ns[30] and e.state == "raised"
    } <= plain
    assert np.sqrt(np.mean((flown.vertical_error_m / flown.vpl_m * 6.673) ** 2)) < 1


def test_the_search_finds_pairs_for_gps_and_triplets_only_with_galileo(cli):
    groups = json.loads(cli("study", "undetectable", "--json")[1])["groups"]
    totals = {
        sky: [sum(g[key] for g in groups if g["constellations"] == sky) for key in ("two", "three", "four")]
        for sky in ("GPS", "GPS + Galileo")
    }
    assert totals["GPS"] == [pytest.approx(48, abs=14), 0, 0]  # Konno's count, within twice its Poisson scatter
    assert (totals["GPS + Galileo"][1] > 0, totals["GPS + Galileo"][2]) == (True, 0)


def test_the_threat_study_finds_misleading_approaches_only_without_protection(cli):
    protected, bare = (
        json.loads(cli("study", "threat", "--approaches", 40, "--json", *more)[1])["modes"]
        for more in ([], ["--unprotected"])
    )
    assert [protected[mode]["beyond_vpl_epochs"] for mode in ("dfree", "ifree", "hybrid")] == [0, 0, 0]
    assert len(protected["dfree"]["approaches_by_satellites_hit_unseen"]) > 1
    assert bare["sfcs"]["hazardously_misleading_approaches"] > 0
    assert bare["dfree"]["beyond_vpl_approaches"] > 0
