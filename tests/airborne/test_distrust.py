"""Ranges that the aircraft has reason to doubt, and what it does when too few others are left."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from airborne.alerts import Alert, Status
from airborne.hold_off import HoldOff
from airborne.time_tag import KnownOffset, TimeTagFit
from gnss_models.constellations import Band
from gnss_models.gps_time import MILLISECOND_NS, SECOND_NS
from gnss_models.signals import Smoothing
from receiver.exclusions import Exclusion
from tests.support import WAVELENGTH_M, lose, on_l1_alone, world


def highest(sim, epoch):
    return int(np.nanargmax(sim.aircraft.cn0_db_hz[Band.L1, epoch]))


@pytest.mark.parametrize("mode", ["sfcs", "gast-d", "hybrid", "carrier", "raim"])
@pytest.mark.parametrize(("outage_s", "sigma_m"), [(5, 8), (1, 8), (20, 4), (5, 25)])
def test_every_satellite_returns_with_a_transient(mode, outage_s, sigma_m):
    sim = world(duration_s=260, constellations=["GPS"], airport={"receivers": 2})
    rng, back, count = np.random.default_rng(outage_s), 200 + outage_s, len(sim.aircraft.sats)
    sim.aircraft.code_m[:, back:] += rng.normal(0, sigma_m, count) * np.exp(-np.arange(261 - back) / 5)[:, None]
    sim.aircraft.carrier_m[:, back:] += (rng.integers(-99, 99, (len(Band), count)) * WAVELENGTH_M[:, None])[:, None]
    lose(sim.aircraft, slice(200, back))
    outcome = sim.run(mode=mode)
    assert outcome.available[199]
    assert outcome.misleading == 0


@pytest.mark.parametrize("mode", ["sfcs", "gast-d", "ifree", "raim"])
@pytest.mark.parametrize(("outage_s", "wait_s"), [(8, 10), (1, 4)])
def test_a_satellite_waits_after_its_signal_returns(mode, outage_s, wait_s):
    sim = world(duration_s=80, constellations=["GPS"])
    column, back = highest(sim, 50), 50 + outage_s
    lose(sim.aircraft, slice(50, back), column)
    exclusion = sim.run(mode=mode).get(lambda each: each.chosen.exclusion[:, column])
    assert np.flatnonzero(exclusion[1:] == Exclusion.JUST_ACQUIRED).tolist() == list(range(back - 1, back - 1 + wait_s))


def test_with_only_new_satellites_there_is_a_position_under_an_alert():
    sim = world(duration_s=80)
    lose(sim.aircraft, slice(50, 58))
    outcome = sim.run(mode="sfcs")
    assert (outcome.status[58:68] == Status.ALERT).all()
    assert np.flatnonzero(outcome.raised(Alert.DOUBTFUL_RANGES)).tolist() == list(range(58, 68))


def test_a_weak_signal_weighs_less_and_a_very_weak_one_is_out():
    sim = world(duration_s=60)
    column, sigmas_m = highest(sim, 0), []
    for fade_db in (0, 12, 6):  # a strong signal is 8 dB over the nominal one
        sim.aircraft.cn0_db_hz[:, :, column] -= fade_db
        last = sim.run(mode="dfree").parts[-1].chosen
        sigmas_m.append(last.fix.sigma_m[-1, column])
    assert sigmas_m[1] > 1.8 * sigmas_m[0]
    assert last.exclusion[-1, column] == Exclusion.WEAK_SIGNAL


def test_the_level_allows_for_a_wrong_exclusion_for_a_while():
    sim = world(constellations=["GPS"])
    error_m = 25 * np.exp(-(((np.arange(361) - 200) / 25.0) ** 2))
    for values_m in (sim.aircraft.code_m, sim.aircraft.carrier_m):
        values_m[:, :, highest(sim, 200)] += error_m
    messages = sim.broadcast()
    wary, trusting = (sim.run(messages, mode="dfree", monitors={"distrust_s": each}) for each in (30, 0))
    last = np.flatnonzero(wary.get(lambda each: (each.chosen.exclusion == Exclusion.RESIDUAL).any(axis=1)))[-1]
    assert (wary.vpl_m[last + 1 : last + 6] > 1.1 * trusting.vpl_m[last + 1 : last + 6]).all()
    np.testing.assert_array_equal(wary.vpl_m[last + 31 :], trusting.vpl_m[last + 31 :])


@pytest.mark.parametrize("mode", ["sfcs", "hybrid"])
@pytest.mark.parametrize("constellations", [["GPS"], ["GPS", "Galileo"]])
@pytest.mark.parametrize("late_ms", [1, 3, -6, 20, -15, 400])
def test_a_time_tag_that_is_off_from_its_measurements(mode, constellations, late_ms):
    sim = world(constellations=constellations)
    sim.aircraft = replace(sim.aircraft, time_ns=sim.aircraft.time_ns + late_ms * MILLISECOND_NS)
    outcome = sim.run(mode=mode)
    assert outcome.misleading == 0
    if abs(late_ms) > 10:
        assert outcome.raised(Alert.TIME_TAG_ERROR)[100:].all()
        measured_s = outcome.get(lambda each: each.chosen.fix.time_tag_error_s)[100:]
        assert measured_s == pytest.approx(late_ms / 1000, abs=0.002)
        assert f"ms {'late' if late_ms > 0 else 'early'}" in outcome.air.warnings[Alert.TIME_TAG_ERROR]


@pytest.mark.parametrize("mode", ["sfcs", "gast-d", "ifree", "hybrid"])
@pytest.mark.parametrize(("minute", "late_ms"), [(58, 10), (58, 25), (61, 25)])
def test_a_wrong_time_tag_never_passes_for_one_bad_satellite(mode, minute, late_ms):
    """Some 3 minutes into this sky of six satellites, G12 comes to explain the residuals as well as the offset does."""
    start = datetime(2026, 3, 2, 17) + timedelta(minutes=minute)
    sim = world(start=start, duration_s=300, constellations=["GPS"], flight={"final_m": 15_000, "turn_deg": 360})
    sim.aircraft = replace(sim.aircraft, time_ns=sim.aircraft.time_ns + late_ms * MILLISECOND_NS)
    assert sim.run(mode=mode).misleading == 0


def test_a_known_offset_outlasts_a_blind_geometry_and_ends_when_the_ranges_refute_it():
    offsets_ms, sigmas_ms = np.array([0, 20, 5, 19, 1, 9]), np.array([1, 1, 50, 4, 1, 5])
    is_found = np.arange(6) == 1
    for cut in range(1, 6):
        known = KnownOffset()
        parts = [slice(cut), slice(cut, None)]
        fits = [TimeTagFit(offsets_ms[each] / 1e3, (sigmas_ms[each] / 1e3) ** 2, None) for each in parts]
        in_force_s = np.concatenate([known.process(fit, is_found[each]) for fit, each in zip(fits, parts, strict=True)])
        np.testing.assert_array_equal(in_force_s, [np.nan, 0.02, 0.02, 0.02, np.nan, np.nan])


@pytest.mark.parametrize("late_ms", [0, 4, -7, 12])
def test_mode_carrier_sees_a_wrong_time_tag_in_its_codes(late_ms):
    sim = world(duration_s=120, constellations=["GPS"])
    sim.aircraft = replace(sim.aircraft, time_ns=sim.aircraft.time_ns + late_ms * MILLISECOND_NS)
    outcome = sim.run(mode="carrier")
    assert outcome.misleading == 0
    assert outcome.raised(Alert.TIME_TAG_ERROR).any() == (late_ms != 0)


def test_hybrid_has_a_position_whenever_sfcs_has_and_says_what_it_lacks():
    sim = world()
    sim.aircraft.code_m[:, 200:260], sim.aircraft.carrier_m[:, 200:260] = (
        values_m[:, 200:260] for values_m in on_l1_alone(sim.aircraft).arrays[:2]
    )
    hybrid, sfcs = sim.run(), sim.run(mode="sfcs")
    assert (hybrid.status != Status.NO_SOLUTION).all()
    assert (hybrid.get(lambda each: each.chosen.method)[200:260] == Smoothing.SFCS).all()
    assert hybrid.raised(Alert.NO_IONOSPHERE_LEVEL)[200:260].all()
    np.testing.assert_allclose(hybrid.vertical_error_m[200:260], sfcs.vertical_error_m[200:260], atol=1e-6)


@pytest.mark.parametrize(
    ("alerts", "held"),
    [
        ("SSS.......", ".........."),  # nothing has been lost yet
        ("....S.....", ".....HHH.."),
        ("....V.....", ".........."),  # geometry alone, after a steady spell
        ("....V..V.....", "........HHH.."),  # but not when it flickers
        ("....SVV.....", ".......HHH.."),
    ],
)
@pytest.mark.parametrize("block", [1, 4, 99])
def test_the_hold_off(alerts, held, block):
    flags = np.array([{".": 0, "S": Alert.STALE_CORRECTIONS, "V": Alert.VPL_OVER_LIMIT}[each] for each in alerts])
    hold_off, time_ns = HoldOff(3.0), np.arange(len(flags)) * SECOND_NS
    cuts = [slice(start, start + block) for start in range(0, len(flags), block)]
    is_held = np.concatenate([hold_off.process(time_ns[cut], flags[cut]) for cut in cuts])
    assert "".join(".H"[each] for each in is_held.tolist()) == held
    assert not HoldOff(0.0).process(time_ns, flags).any()
