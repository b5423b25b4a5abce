"""Mode `carrier` on simulated data, through the ground station and the message bytes."""

from copy import deepcopy
from datetime import datetime, timedelta

import numpy as np
import pytest

from airborne.alerts import Alert
from airborne.carrier.coasting import Coaster
from airborne.solutions import FixState
from dfgbas.studies.shipboard.approach import PAPER_ERRORS
from gnss_models.constellations import SAT_NAMES, Band
from gnss_models.frames import enu_axes
from gnss_models.gps_time import to_ns
from gnss_models.orbits import range_and_direction
from gnss_models.signals import MILLISECOND_M
from messages.framing import TimedBlocks
from receiver.ephemeris_store import EphemerisStore
from receiver.navigation import NavigationData
from receiver.observations import HALF_CYCLE, LOSS_OF_LOCK
from tests.airborne.carrier.ship import DECK, ON_SHIP, circling, ship
from tests.support import WAVELENGTH_M, at_epochs, keep_messages, lose

# With no wall to allow for, the fix comes sooner.
NEAR = {
    "mode": "carrier",
    "anomalies": {"wall_amplitude_m": 0, "wall_floor_m": 0},
    "carrier": {"carrier_multipath_m": 0.003},
}
FLOAT = NEAR | {"carrier": {"fixing": False, "carrier_multipath_m": 0.003}}
BANDS = [Band.L1, Band.L5]


def fix_of(outcome):
    return outcome.get(lambda s: s.relative.fix_state)


def assert_sound(outcome, fixed_from=-1):
    assert not (np.abs(outcome.vertical_error_m) > outcome.vpl_m).any()
    assert not (np.abs(outcome.lateral_error_m) > outcome.lpl_m).any()
    assert (fix_of(outcome)[fixed_from:] >= FixState.PARTIAL).all()
    assert np.abs(outcome.vertical_error_m[fixed_from:]).max() < 0.03


def blamed(outcome):
    return {event.satellite for event in outcome.events if event.reason == "residual"}


def delayed(messages, delay_s):
    return TimedBlocks(messages.time_ns + to_ns(delay_s), messages.blocks)


def highest(block):
    return int(np.nanargmax(block.cn0_db_hz[Band.L1, 100, block.sats < 36]))


@pytest.fixture(scope="module")
def clean():
    return circling().run(**NEAR)


def test_it_goes_from_float_through_partial_to_fixed_within_the_allocated_risk(clean):
    assert list(dict.fromkeys(fix_of(clean))) == [FixState.NONE, FixState.FLOAT, FixState.PARTIAL, FixState.FIXED]
    assert 1e-10 < np.nanmax(clean.get(lambda s: s.relative.wrong_fix_risk)) <= 1e-8
    assert_sound(clean, 120)
    assert clean.vpl_m[-1] < 0.1 < 1 < clean.vpl_m[11]


def test_with_fixing_off_it_stays_float():
    outcome = circling().run(**FLOAT)
    assert set(fix_of(outcome)[10:]) == {FixState.FLOAT}


def test_the_fix_holds_while_the_reference_satellite_sets_another_rises_and_a_third_loses_lock():
    sim = circling()
    lose(sim.aircraft, slice(150, None), top := highest(sim.aircraft))
    lose(sim.references[0], slice(140), top - 1)
    sim.aircraft.carrier_m[Band.L1, 160:, -1] += 123 * WAVELENGTH_M[Band.L1]
    sim.aircraft.flags[Band.L1, 160, -1] = LOSS_OF_LOCK
    outcome = sim.run(**NEAR)
    assert_sound(outcome, 120)
    assert (blamed(outcome), fix_of(outcome)[-1]) == (set(), FixState.FIXED)


@pytest.mark.parametrize("delay_s", [0, 2.5])
@pytest.mark.parametrize("end", ["aircraft", "station"])
def test_a_slip_that_the_two_carriers_hide_from_each_other_is_blamed_on_its_satellite(end, delay_s):
    """4 cycles of L1 are within 4 mm of 3 cycles of L5. A moving station has no carrier monitor to see it."""
    sim, settings = circling(ship={"heave_m": 0}), NEAR | {"ground": {"moving": True, "max_acceleration_m_s2": 0}}
    block = sim.aircraft if end == "aircraft" else sim.references[0]
    block.carrier_m[BANDS, 130:, column := highest(block)] += (WAVELENGTH_M[BANDS] * [4, 3])[:, None]
    outcome = sim.run(delayed(sim.broadcast(**settings), delay_s), **settings)
    assert blamed(outcome) == {SAT_NAMES[block.sats[column]]}
    assert outcome.misleading == 0
    assert np.abs(outcome.vertical_error_m[125:133]).max() < 0.3


@pytest.mark.parametrize("delay_s", [0, 1.5])
def test_a_hidden_slip_among_few_locked_satellites_never_misleads(delay_s):
    """A bank shades most of the sky for a moment, or for good, and one of the satellites that stay slips."""
    rng = np.random.default_rng(3)
    for case in range(6):
        sim = circling(duration_s=140, interval_s=2)
        shaded = rng.permutation(np.flatnonzero(sim.aircraft.cn0_db_hz[Band.L1, 50] > 38))
        rest = np.setdiff1d(np.arange(len(sim.aircraft.sats)), shaded[: 4 + case // 2])
        lose(sim.aircraft, slice(50, 53) if case % 2 else slice(45, None), rest, BANDS[0])
        sim.aircraft.carrier_m[BANDS, 51:, shaded[0]] += (WAVELENGTH_M[BANDS] * [4, 3])[:, None]
        outcome = sim.run(delayed(sim.broadcast(**NEAR), delay_s), **NEAR)
        assert outcome.available[44]
        assert outcome.misleading == 0


def test_a_slip_during_an_outage_is_known_from_the_lock_time():
    sim = circling()
    sim.references[0].carrier_m[BANDS, 135:, 2] += (WAVELENGTH_M[BANDS] * [4, 3])[:, None]
    sim.references[0].flags[Band.L1, 135, 2] = LOSS_OF_LOCK
    outcome = sim.run(keep_messages(sim.broadcast(**NEAR), lambda second, _: not 130 <= second < 160), **NEAR)
    assert outcome.raised(Alert.STALE_CORRECTIONS)[133:160].all()
    assert np.isnan(outcome.vpl_m[133:160]).all()
    assert_sound(outcome, 160)
    assert blamed(outcome) == set()


def test_a_millisecond_step_of_the_carriers_alone_changes_nothing(clean):
    sim = circling()
    sim.aircraft.carrier_m[:, 70:] += MILLISECOND_M
    sim.references[0].carrier_m[:, 150:] -= MILLISECOND_M
    assert sim.run(**NEAR).vertical_error_m == pytest.approx(clean.vertical_error_m, abs=1e-3, nan_ok=True)


def test_half_and_quarter_cycles_are_never_fixed_as_whole_ones(clean):
    sim = circling()
    sim.aircraft.carrier_m[Band.L1, :, 1] += WAVELENGTH_M[Band.L1] / 2
    sim.aircraft.flags[Band.L1, :, 1] = HALF_CYCLE
    sim.references[0].carrier_m[Band.L5, :, 2:4] += WAVELENGTH_M[Band.L5] / 4
    sim.references[0].tracking[Band.L5, :, 2:4] = ord("I")
    outcome = sim.run(**NEAR)
    assert_sound(outcome, 150)
    assert outcome.parts[-1].relative.ambiguities[-1] == clean.parts[-1].relative.ambiguities[-1] - 2


def test_a_satellite_that_the_rate_monitor_flags_is_dropped_with_all_that_it_taught_the_filter():
    sim = circling()
    delay_m = 0.02 * np.maximum(np.arange(201) - 150, 0)
    sim.references[0].code_m[BANDS, :, 3] += np.outer([1, 1.793], delay_m)
    sim.references[0].carrier_m[BANDS, :, 3] -= np.outer([1, 1.793], delay_m)
    outcome = sim.run(**FLOAT)
    assert any(event.reason == "ground_iono_rate" for event in outcome.events)
    lose(sim.references[0], columns=3)
    assert outcome.vertical_error_m[165:] == pytest.approx(sim.run(**FLOAT).vertical_error_m[165:], abs=0.005)
    assert outcome.misleading == 0


@pytest.mark.parametrize(("rate_m_s", "code_too"), [(0.0005, False), (0.002, True), (0.02, False)])
def test_a_drift_of_one_satellite_never_passes_the_level_though_it_passes_the_fault_free_one(rate_m_s, code_too):
    """With six satellites, little checks the highest."""
    sim = circling(constellations=["GPS"], duration_s=600, interval_s=3)
    order = np.argsort(-np.nan_to_num(sim.aircraft.cn0_db_hz[Band.L1, 100]))
    lose(sim.aircraft, columns=order[7:])
    worst = 0
    for column in order[:2]:
        drifting = deepcopy(sim)
        for ranges_m in (drifting.aircraft.carrier_m, drifting.aircraft.code_m)[: 1 + code_too]:
            ranges_m[:, :, column] += rate_m_s * np.maximum(3 * np.arange(201) - 300, 0)
        outcome = drifting.run(**NEAR)
        assert not (np.abs(outcome.vertical_error_m) > outcome.vpl_m).any()
        assert not (np.abs(outcome.lateral_error_m) > outcome.lpl_m).any()
        fault_free_m = outcome.get(lambda s: s.chosen.fix.vertical.h0_m)
        worst = max(worst, np.nanmax(np.abs(outcome.vertical_error_m) / fault_free_m))
    assert worst > 0.7


def test_a_steady_half_cycle_costs_its_satellite_and_not_the_fix():
    sim = circling()
    sim.aircraft.carrier_m[Band.L1, :, column := highest(sim.aircraft)] += WAVELENGTH_M[Band.L1] / 2
    outcome = sim.run(**NEAR)
    assert blamed(outcome) == {SAT_NAMES[sim.aircraft.sats[column]]}
    assert (outcome.misleading, outcome.available[100:].all()) == (0, True)
    assert np.median(outcome.vpl_m[130:]) < 0.2


@pytest.mark.parametrize("trouble", ["lost", "mistyped", "one band", "three satellites"])
def test_another_reference_takes_over_from_the_first(trouble):
    sim = circling(constellations=["GPS"], airport=DECK | {"receivers": 3}, duration_s=300, interval_s=2)
    if trouble == "lost":
        sim.references[0] = at_epochs(sim.references[0], slice(20))
    elif trouble == "one band":
        lose(sim.references[0], slice(20, None), bands=slice(1, None))
    elif trouble == "three satellites":
        lose(sim.references[0], slice(20, None), slice(3, None))
    outcome = sim.mistyped([0], up=0.5 * (trouble == "mistyped")).run(**NEAR)
    assert outcome.get(lambda s: s.relative.antenna_m)[-1] == pytest.approx(sim.antennas_m[1], abs=0.001)
    assert not np.isnan(outcome.vpl_m[23:]).any()
    assert not (np.abs(outcome.vertical_error_m) > outcome.vpl_m).any()
    assert fix_of(outcome)[-1] >= FixState.PARTIAL


def test_two_antennas_that_disagree_give_no_carrier_guidance_even_before_that_is_settled():
    sim = circling(airport=DECK | {"receivers": 2}, duration_s=100, interval_s=2)
    assert not sim.mistyped([0], up=0.5).run(**NEAR).available.any()


@pytest.mark.parametrize(("receivers", "is_guided"), [(2, False), (3, True)])
@pytest.mark.parametrize("velocity_m_s", [(0, 0, -0.03), (0.02, 0.01, 0)])
def test_an_antenna_that_starts_to_move_is_given_up_within_two_samples(receivers, is_guided, velocity_m_s):
    sim = circling(airport=DECK | {"receivers": receivers}, duration_s=260, interval_s=2)
    block, store = sim.references[0], EphemerisStore(NavigationData(sim.ephemerides), 0)
    satellites_m, _ = store.orbits.at(store.preferred(block.time_ns, block.sats), block.time_ns[:, None], np.zeros(1))
    _, direction = range_and_direction(satellites_m, sim.antennas_m[0])
    moving_s = np.maximum(2 * np.arange(len(block)) - 200, 0)
    nearer_m = direction @ (velocity_m_s @ enu_axes(sim.antennas_m[0])) * moving_s[:, None]
    block.code_m[...] -= nearer_m
    block.carrier_m[...] -= nearer_m
    outcome = sim.run(**NEAR)
    is_beyond = (np.abs(outcome.vertical_error_m) > outcome.vpl_m) | (np.abs(outcome.lateral_error_m) > outcome.lpl_m)
    assert outcome.available[80:100].all()
    assert not (is_beyond & outcome.available)[moving_s >= 20].any()
    assert np.isfinite(outcome.vpl_m[-1]) == is_guided


def test_a_satellite_that_was_just_blamed_does_not_carry_the_position_forward(monkeypatch):
    is_covered, fit = [], Coaster._fit

    def spy(coaster, geometry, miss_m, sigma_m, lacks):
        is_covered.append(lacks.any(axis=0).all())
        return fit(coaster, geometry, miss_m, sigma_m, lacks)

    monkeypatch.setattr(Coaster, "_fit", spy)
    sim = circling(constellations=["GPS"], duration_s=70)
    messages, highest = delayed(sim.broadcast(**NEAR), 2.5), np.nanargmax(sim.aircraft.cn0_db_hz[0, 50])
    for ranges_m in (sim.aircraft.code_m, sim.aircraft.carrier_m):
        ranges_m[:, :, highest] += 0.08 * np.maximum(np.arange(71) - 56, 0)
    assert blamed(sim.run(messages, **NEAR))
    assert set(is_covered) == {True}


def test_there_is_no_solution_while_only_blamed_satellites_are_in_view():
    sim = circling(duration_s=60, ship={"heave_m": 0})
    aircraft = sim.aircraft
    highest = np.argsort(-np.nan_to_num(aircraft.cn0_db_hz[0, 50]) * (aircraft.sats < 36))[:4]
    for epoch, column in enumerate(highest, start=50):
        aircraft.carrier_m[BANDS, epoch:, column] += (WAVELENGTH_M[BANDS] * [4, 3])[:, None]
    lose(aircraft, slice(56, 58), np.setdiff1d(np.arange(len(aircraft.sats)), highest))
    outcome = sim.run(**NEAR | {"ground": {"moving": True, "max_acceleration_m_s2": 0}})
    assert len(blamed(outcome)) == 4
    assert np.isnan(outcome.vpl_m[56:58]).all()


def test_a_late_link_and_a_faster_aircraft_receiver_cost_a_fixed_station_centimetres(clean):
    sim = circling()
    sim.references = [at_epochs(sim.references[0], slice(None, None, 2))]
    outcome = sim.run(delayed(sim.broadcast(**NEAR), 0.3), **NEAR)
    assert_sound(outcome, 130)
    assert set(outcome.get(lambda s: s.chosen.corrections.link_age_s)[20:]) == {1, 2}
    assert (outcome.vpl_m[130:] > clean.vpl_m[130:]).all()


@pytest.mark.parametrize("limit_m_s2", [1.0, 0.0])
def test_a_heaving_antenna_is_bounded_between_its_epochs_even_if_its_limit_is_set_too_low(limit_m_s2):
    sim, settings = (
        circling(ship={"heave_m": 2}),
        NEAR | {"ground": {"moving": True, "max_acceleration_m_s2": limit_m_s2}},
    )
    outcome = sim.run(delayed(sim.broadcast(**settings), 0.3), **settings)
    latency_m = outcome.get(lambda s: s.chosen.fix.vertical.latency_m)
    assert 0.5 < np.abs(outcome.vertical_error_m[130:]).max() < latency_m[130:].max()
    assert not (np.abs(outcome.vertical_error_m) > outcome.vpl_m).any()


def test_the_approach_goes_with_the_ship_and_the_limit_narrows_to_touchdown():
    outcome = ship(ship={"speed_m_s": 40, "heave_m": 0}).run(**ON_SHIP)
    guidance = {
        name: outcome.get(lambda s, n=name: getattr(s.chosen.guidance, n))
        for name in ("vertical_m", "lateral_m", "val_m")
    }
    assert guidance["vertical_m"][45:] == pytest.approx(outcome.vertical_error_m[45:], abs=0.03)
    assert guidance["lateral_m"][5:] == pytest.approx(outcome.lateral_error_m[5:], abs=0.05)
    assert (guidance["val_m"][5], guidance["val_m"][-1]) == (35.15, 1.8)
    assert "position_is_relative" in {event.reason for event in outcome.events}


def test_without_the_ships_own_truth_no_error_is_claimed():
    sim = ship(duration_s=30)
    sim.true_antenna_m = sim.true_antenna_m * np.nan
    outcome = sim.run(**ON_SHIP)
    assert np.isnan(outcome.vertical_error_m).all()
    assert not np.isnan(outcome.vpl_m[-1])


def test_over_many_seeds_the_errors_agree_with_the_filters_sigma():
    """The simulator has the papers' errors and nothing else, and the filter is told so."""
    carrier = PAPER_ERRORS | {"code_white_share": 0.3, "carrier_white_share": 0.3, "fixing": False}
    ground = {"moving": True, "sigma_vig_m_per_km": 0, "refractivity_sigma": 0}
    settings = {"mode": "carrier", "carrier": carrier, "ground": ground, "airborne": {"troposphere": "unb3"}}
    # Konno's rate thresholds are for quieter carriers than the papers assume.
    settings |= {"iono_monitor": {"enabled": False}, "receiver": {"slip_threshold_m": 0.2}}
    errors, ratios = {"model": "shipboard", "vertical_iono_m": 0, "iono_gradient_m_per_km": 0}, []
    for seed in range(60):
        start = datetime(2026, 3, 2) + timedelta(minutes=23 * seed)
        outcome = ship(seed=seed, start=start, interval_s=17, errors=errors).run(**settings)
        sigmas_m = [
            outcome.get(lambda s, axis=axis: getattr(s.chosen.fix, axis).sigma_m) for axis in ("vertical", "lateral")
        ]
        ratios.append(np.divide([outcome.vertical_error_m, outcome.lateral_error_m], sigmas_m)[:, [1, 8, 15]])
    assert np.sqrt(np.mean(np.square(ratios), axis=(0, 1))) == pytest.approx(1, abs=0.2)
