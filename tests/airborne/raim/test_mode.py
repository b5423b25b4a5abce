"""Mode `raim`, with no reference receiver: on real files, on simulated faults, and live."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pynmea2
import pytest

import dfgbas
from airborne import nmea
from airborne.alerts import Alert, Status
from dfgbas.live.recording import Kind, Record
from dfgbas.live.sessions import AirborneSide
from dfgbas.run_folder.solution_table import as_values, solution_fields
from dfgbas.settings.trial import load_trial
from gnss_models.constellations import SAT_NAMES, Band
from gnss_models.gps_time import to_ns
from gnss_models.signals import MILLISECOND_M
from messages.framing import TimedBlocks
from receiver.formats.sources import ObservationStream, load_navigation
from sim_hw.faults import Faults
from sim_hw.playback import receiver_output
from tests.support import WAVELENGTH_M, column, lose, read_csv, read_events, world

BANDS = [Band.L1, Band.L5]


def alone(sim, **settings):
    return sim.run(TimedBlocks.empty(), mode="raim", **settings)


def flight(**more):
    return world(**{"duration_s": 900, "interval_s": 6, "flight": {"turn_deg": 2700}} | more)


def blamed(outcome):
    return {event.satellite for event in outcome.events if event.reason == "residual"}


@pytest.mark.parametrize("name", ["upc", "nagoya", "garl"])
def test_real_receivers_stay_bounded_with_few_alarms(data, sets, tmp_path, name):
    files = sets.get(name, {"rover": "storm/garl3010.03o.gz", "nav": "storm/brdc3010.03n.gz"})
    rover, nav = data / files["rover"], data / files["nav"]
    truth = data / files["truth"] if "truth" in files else ObservationStream([rover], print).header_position_m.tolist()
    figures = dfgbas.replay(rover=rover, nav=nav, truth=truth, mode="raim", out=tmp_path, report=name == "nagoya")[
        "figures"
    ]
    assert len(read_csv(tmp_path / "solution.csv")) == figures["epochs"]
    assert figures["errors"]["epochs"] > 0.99 * figures["epochs"]
    assert (figures["errors"]["beyond_vpl"], figures["errors"]["beyond_lpl"]) == (0, 0)
    alarms = figures["alerts"].get("inconsistent_ranges", 0) + figures["satellite_epochs_excluded"].get("residual", 0)
    assert alarms < 0.005 * figures["epochs"]


def test_a_ramp_on_a_real_satellite_is_excluded_before_the_error_passes_the_level(cli, data, sets, tmp_path):
    files = [f"--{flag}={data / sets['nagoya'][flag]}" for flag in ("rover", "nav", "truth")]
    (tmp_path / "f.toml").write_text('[[range_ramp]]\nsatellite = "G05"\nstart_s = 100\nrate_m_s = 0.05\n')
    assert (
        cli("replay", *files, "--mode=raim", "--no-report", "--inject", tmp_path / "f.toml", "--out", tmp_path)[0] == 0
    )
    (event,) = [each for each in read_events(tmp_path) if each["reason"] == "residual" and each["state"] == "raised"]
    rows = read_csv(tmp_path / "solution.csv")
    assert (event["satellite"], 100 < event["tow_s"] - column(rows, "tow_s")[0] < 130) == ("G05", True)
    assert np.nanmax(np.abs(column(rows, "up_error_m")) / column(rows, "vpl_m")) < 0.3


def _with_step(data, sets, folder, name, satellite, start_s, step_m, **raim):
    (folder / "f.toml").write_text(
        f'[[range_ramp]]\nsatellite = "{satellite}"\nstart_s = {start_s}\nstep_m = {step_m}\n'
    )
    files = {key: data / sets[name][key] for key in ("rover", "nav", "truth")}
    return dfgbas.replay(
        **files, mode="raim", inject=folder / "f.toml", settings={"raim": raim}, out=folder, report=False
    )["figures"]


def test_a_bias_that_a_quiet_receiver_leaves_under_the_threshold_is_within_the_level(data, sets, tmp_path):
    """Joerger's own level would be passed here. The residual misses the bias, and a separation sees it."""
    figures = _with_step(data, sets, tmp_path, "gsi", "G04", 0, -77.9, sample_s=30)
    assert figures["satellite_epochs_excluded"]["residual"] > 0
    assert (figures["errors"]["beyond_vpl"], figures["errors"]["beyond_lpl"]) == (0, 0)


def test_a_millisecond_error_costs_only_its_own_satellite(data, sets, tmp_path):
    figures = _with_step(data, sets, tmp_path, "gsi", "G20", 900, MILLISECOND_M)
    assert {each["satellite"] for each in read_events(tmp_path) if each["reason"] == "residual"} == {"G20"}
    assert (figures["status"]["no_solution"], figures["errors"]["vertical_m"]["max"] < 10) == (1, True)


@pytest.mark.parametrize("rate_m_s", [0.0, 0.004, 0.05, 3.0])
@pytest.mark.parametrize("constellations", [["GPS"], ["GPS", "Galileo"]])
def test_a_ramp_of_code_and_carrier_together_never_passes_the_level(constellations, rate_m_s):
    sim = flight(constellations=constellations)
    top = int(np.nanargmax(sim.aircraft.cn0_db_hz[Band.L1, 0]))
    for ranges_m in (sim.aircraft.code_m, sim.aircraft.carrier_m):
        ranges_m[:, :, top] += rate_m_s * np.maximum(6 * np.arange(151) - 300, 0)
    outcome = alone(sim)
    assert not (np.abs(outcome.vertical_error_m) > outcome.vpl_m).any()
    assert not (np.abs(outcome.lateral_error_m) > outcome.lpl_m).any()
    assert not np.isnan(outcome.vpl_m[1:]).any()
    assert (
        blamed(outcome) == {SAT_NAMES[sim.aircraft.sats[top]]}
        if rate_m_s > 0.01
        else len(blamed(outcome)) <= (rate_m_s > 0)
    )


@pytest.mark.parametrize("size_m", [10, 20, 30])
def test_two_faulty_satellites_never_mislead_where_the_prior_makes_pairs_count(size_m):
    for first, second in np.random.default_rng(size_m).permutation(8).reshape(4, 2):
        sim = flight(constellations=["GPS"], duration_s=240)
        for ranges_m in (sim.aircraft.code_m, sim.aircraft.carrier_m):
            ranges_m[:, :, [first, second]] += size_m
        outcome = alone(sim, raim={"faults_per_h": 1e-4, "val_m": 1e4, "lal_m": 1e4})
        assert outcome.available.any()
        assert outcome.misleading == 0


@pytest.mark.parametrize("turn_m", [15, 60, 300])
def test_a_fault_of_all_galileo_orbits_is_bounded_and_a_large_one_excluded(turn_m):
    sim = flight(duration_s=240)
    sim.ephemerides = [replace(each, omega0=each.omega0 + each.system * turn_m / 6.4e6) for each in sim.ephemerides]
    outcome = alone(sim, raim={"val_m": 1e4, "lal_m": 1e4})
    assert (outcome.available[1:].all(), outcome.misleading) == (True, 0)
    if turn_m >= 60:
        assert {name[0] for name in blamed(outcome)} == {"E"}
        assert np.abs(outcome.lateral_error_m[1:]).max() < 5


def test_a_satellite_that_predicts_a_poor_accuracy_weighs_less():
    sim = flight(constellations=["GPS"], duration_s=60)
    sat = sim.aircraft.sats[top := int(np.nanargmax(sim.aircraft.cn0_db_hz[Band.L1, 0]))]
    clean_m = alone(sim).vertical_error_m[-1]
    for ranges_m in (sim.aircraft.code_m, sim.aircraft.carrier_m):
        ranges_m[:, :, top] += 6
    trusted_m = alone(sim).vertical_error_m[-1]
    sim.ephemerides = [replace(each, accuracy_m=32.0) if each.sat == sat else each for each in sim.ephemerides]
    assert abs(alone(sim).vertical_error_m[-1] - clean_m) < 0.3 * abs(trusted_m - clean_m)


def test_slips_clock_steps_and_new_ephemerides_raise_no_alarm():
    """Every simulated issue has errors of its own, and GPS's all change at 14:00."""
    sim = flight(start=datetime(2026, 3, 2, 13, 55))
    sim.aircraft.carrier_m[Band.L1, 70:, 2] += 50 * WAVELENGTH_M[Band.L1]
    sim.aircraft.carrier_m[:, 90:] += MILLISECOND_M
    lose(sim.aircraft, slice(100, 104), 4)
    outcome = alone(sim)
    assert (blamed(outcome), outcome.raised(Alert.INCONSISTENT_RANGES).any()) == (set(), False)
    assert np.abs(outcome.vertical_error_m[20:]).max() < 3


def test_a_fault_that_cannot_be_excluded_is_an_alert():
    sim = flight(constellations=["GPS"], duration_s=300)
    order = np.argsort(-np.nan_to_num(sim.aircraft.cn0_db_hz[Band.L1, 0]))
    lose(sim.aircraft, columns=order[5:])
    for ranges_m in (sim.aircraft.code_m, sim.aircraft.carrier_m):
        ranges_m[:, 30:, order[0]] += 100
    outcome = alone(sim, raim={"val_m": 1e4, "lal_m": 1e4})
    assert (outcome.available[29], outcome.raised(Alert.INCONSISTENT_RANGES)[30:].all()) == (True, True)


def test_one_frequency_works_by_a_setting_and_its_level_allows_for_a_wave():
    sim, settings = flight(tid={"amplitude_m": 0.03}), {"frequencies": 1}
    lose(sim.aircraft, bands=Band.L5)
    assert np.isnan(alone(sim).vpl_m).all()
    bounded, bare = alone(sim, raim=settings), alone(sim, raim=settings | {"tid_bound_m": 0})
    assert (blamed(bounded), bounded.misleading) == (set(), 0)
    assert (bounded.vpl_m[1:] > bare.vpl_m[1:]).all()
    assert np.abs(bounded.vertical_error_m[1:]).max() < 15


def test_blocks_change_nothing_and_a_trial_with_references_compares_the_modes(short, tmp_path):
    for epochs in (1, 1000):
        settings = {"replay": {"block_epochs": epochs}, "raim": {"sample_s": 10}}
        dfgbas.replay(
            config=short / "trial.toml", mode="raim", settings=settings, out=tmp_path / str(epochs), report=epochs > 1
        )
    assert (tmp_path / "1/solution.csv").read_bytes() == (tmp_path / "1000/solution.csv").read_bytes()
    assert "dfree_vpl_m" in read_csv(tmp_path / "1000/modes.csv")[0]
    assert abs(column(read_csv(tmp_path / "1/solution.csv"), "vertical_deviation_m")[-1]) < 5


def test_live_it_needs_no_broadcast_and_its_nmea_claims_no_corrections(short):
    air = AirborneSide(replace(load_trial(short / "trial.toml", {"mode": "raim"}), reference=()), Faults(), print)
    ephemerides = load_navigation([short / "broadcast.nav"], print).ephemerides
    for second, (_, data) in enumerate(
        receiver_output(ObservationStream([short / "aircraft.obs"], print), ephemerides, "sbf")
    ):
        solutions = air.handle(Record(Kind.RECEIVER, 0, to_ns(second), data)).solutions[-1]
        assert air.handle(Record(Kind.TICK, 0, to_ns(second + 0.9))) is None
    assert solutions.status[-1] == Status.AVAILABLE
    gga = pynmea2.parse(nmea.sentences(as_values(solution_fields(solutions, None), 0), 18).decode().splitlines()[0])
    assert (gga.gps_qual, gga.age_gps_data) == (1, "")
    assert air.handle(Record(Kind.TICK, 0, to_ns(63))).watchdog.alerts == Alert.RECEIVER_SILENT
