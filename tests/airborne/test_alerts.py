"""The airborne core against a link and a sky that go wrong."""

from dataclasses import replace

import numpy as np
import pytest

from airborne.alerts import Alert, Status
from airborne.hold_off import HoldOff
from gnss_models.constellations import Band, SignalPair
from gnss_models.gps_time import SECOND_NS
from messages.codec import decode_block, encode_block
from messages.framing import TimedBlocks, frame, mirror
from receiver.exclusions import Exclusion
from tests.support import FIRST_GALILEO, keep_messages, lose, world

MODES = ["sfcs", "dfree", "ifree", "hybrid"]


def type_of(block):
    return mirror(block)[4]


def rewritten(messages, message_type, change):
    blocks = [encode_block(change(decode_block(b))) if type_of(b) == message_type else b for b in messages.blocks]
    return TimedBlocks(messages.time_ns, blocks)


def last_exclusions(outcome):
    return [Exclusion(code) for code in outcome.parts[-1].chosen.exclusion[-1]]


@pytest.mark.parametrize("mode", MODES)
def test_an_outage_raises_its_alert_after_the_limit_and_clears_unaided(mode):
    sim = world()
    outcome = sim.run(keep_messages(sim.broadcast(), lambda second, _: not 200 < second < 210), mode=mode)
    assert np.flatnonzero(outcome.raised(Alert.STALE_CORRECTIONS)).tolist() == list(range(204, 210))
    assert (outcome.status[204:210] == Status.NO_SOLUTION).all()
    assert (outcome.alerts[210:214] == Alert.HOLD_OFF).all()
    assert outcome.available[np.r_[150:204, 215:361]].all()
    assert outcome.vpl_m[203] > sim.run(mode=mode).vpl_m[203]
    events = [(e.state, e.value, e.threshold) for e in outcome.events if e.reason == "stale_corrections"]
    assert events == [("raised", 4, 3.5), ("cleared", 0, 3.5)]


def test_old_corrections_are_carried_forward_by_their_rate():
    sim = world()
    for block in (*sim.references, sim.aircraft):
        block.code_m[:, :, 1] += 0.5 * np.arange(361)
        block.carrier_m[:, :, 1] += 0.5 * np.arange(361)
    sparse = keep_messages(sim.broadcast(monitors={"enabled": False}), lambda second, _: second % 4 == 0)
    errors_m = np.subtract(
        *(sim.run(each, mode="dfree").vertical_error_m for each in (sparse, sim.broadcast(monitors={"enabled": False})))
    )
    assert np.abs(errors_m[100:]).max() < 0.1


def test_with_no_bytes_there_is_no_position():
    outcome = world().run(TimedBlocks.empty())
    assert (outcome.status == Status.NO_SOLUTION).all()
    assert (outcome.alerts == Alert.NO_STATION_DATA | Alert.STALE_CORRECTIONS).all()


def test_station_data_that_stop_raise_an_alert():
    sim = world()
    outcome = sim.run(keep_messages(sim.broadcast(), lambda second, block: type_of(block) != 2 or 30 <= second <= 100))
    assert np.flatnonzero(~outcome.raised(Alert.NO_STATION_DATA)).tolist() == list(range(30, 161))
    assert (outcome.status[:30] == Status.NO_SOLUTION).all()


def ground_that_restarts(first, second, at_s):
    """The messages of one ground up to that second, and then those of another."""
    before = keep_messages(first, lambda sent_s, _: sent_s < at_s)
    return TimedBlocks.merge([before, keep_messages(second, lambda sent_s, _: sent_s >= at_s)])


@pytest.mark.parametrize("renamed", [True, False])
def test_an_approach_that_is_no_longer_broadcast_gives_no_guidance(renamed):
    sim = world()
    later = sim.broadcast(approach=[sim.approach | {"name": "NEW"}] * renamed)
    outcome = sim.run(ground_that_restarts(sim.broadcast(), later, 200))
    assert np.flatnonzero(outcome.raised(Alert.APPROACH_UNAVAILABLE)).tolist() == list(range(256, 361))


@pytest.mark.parametrize("moved", ["runway", "station"])
def test_a_broadcast_that_moves_the_runway_or_the_station_gives_no_guidance_until_it_is_steady(moved):
    sim = world()
    lower = replace(sim, approach=sim.approach | {"ltp_height_m": sim.approach["ltp_height_m"] - 5})
    ours, other = sim.broadcast(), (lower if moved == "runway" else sim.mistyped(range(4), up=2)).broadcast()
    restarted = sim.run(ground_that_restarts(ours, other, 200))
    assert np.flatnonzero(restarted.raised(Alert.STATION_DATA_CHANGED)).tolist() == list(range(200, 220))
    assert restarted.available[230:].all()
    both = sim.run(TimedBlocks.merge([ours, other]))
    assert not both.available.any()
    assert "two stations" in both.air.warnings[Alert.STATION_DATA_CHANGED]


def test_the_hold_off_counts_from_a_watchdogs_alert_though_older_epochs_follow_it():
    hold_off, time_ns = HoldOff(5.0), np.arange(30) * SECOND_NS
    hold_off.process(time_ns[:10], np.zeros(10, dtype=int))
    hold_off.note_alert(20 * SECOND_NS)
    is_held = hold_off.process(time_ns[10:], np.where(time_ns[10:] < 20 * SECOND_NS, Alert.LATE_EPOCH.value, 0))
    assert (10 + np.flatnonzero(is_held)).tolist() == list(range(20, 26))


@pytest.mark.parametrize(
    ("settings", "alert"),
    [
        ({"ground": {"healthy": False}}, Alert.UNHEALTHY_STATION),
        ({"airborne": {"approach": "G09A"}}, Alert.APPROACH_UNAVAILABLE),
        ({"airborne": {"max_gradient_m_per_km": 10}, "mode": "dfree"}, Alert.VPL_OVER_LIMIT),
    ],
)
def test_a_position_may_stand_under_an_alert(settings, alert):
    outcome = world().run(**settings)
    assert outcome.raised(alert)[200:].all()
    assert (outcome.status[200:] == Status.ALERT).all()


def test_out_of_range_follows_dmax_rounded_down():
    outcome = world().run(ground={"max_distance_km": 5.9})
    distance_m = outcome.get(lambda s: s.chosen.fix.distance_m)
    assert 0 < np.count_nonzero(distance_m > 4000) < 361
    assert (outcome.raised(Alert.OUT_OF_RANGE) == (distance_m > 4000)).all()


@pytest.mark.parametrize(
    ("change", "alert"),
    [
        ({"fasval_m": None}, Alert.APPROACH_UNAVAILABLE),
        ({"faslal_m": None}, Alert.APPROACH_UNAVAILABLE),
        ({"fasval_m": 1.0}, Alert.VPL_OVER_LIMIT),
        ({"faslal_m": 0.2}, Alert.LPL_OVER_LIMIT),
    ],
)
def test_the_limits_come_from_the_broadcast(change, alert):
    sim = world()
    messages = rewritten(sim.broadcast(), 4, lambda f: f | {"data_sets": [f["data_sets"][0] | change]})
    assert sim.run(messages).alerts[-1] == alert


def test_the_named_approach_is_the_one_flown():
    sim = world()
    other = sim.approach | {"name": "WEST", "ltp_lon_deg": -122.376}
    first, named = (sim.run(approach=[other, sim.approach], airborne=each) for each in ({}, {"approach": "SIM"}))
    assert abs(first.parts[-1].chosen.guidance.lateral_m[-1]) > 30
    assert abs(named.parts[-1].chosen.guidance.lateral_m[-1]) < 0.5


def test_with_no_approach_the_limits_are_fixed_and_the_level_covers_any_direction():
    plain, on_approach = world().run(approach=[], category="cat1"), world().run(category="cat1")
    limits = plain.parts[0].chosen.guidance
    assert (set(limits.val_m), set(limits.lal_m)) == ({10}, {40})
    assert np.isnan(limits.vertical_m).all()
    assert plain.lpl_m[-1] > on_approach.lpl_m[-1]
    assert on_approach.parts[0].chosen.guidance.val_m.max() > 25


@pytest.mark.parametrize("left", [0, 3, 4])
def test_too_few_satellites(left):
    sim = world()
    lose(sim.aircraft, slice(200, 205), slice(left, None))
    outcome = sim.run()
    assert np.flatnonzero(outcome.raised(Alert.TOO_FEW_SATELLITES)).tolist() == list(range(200, 205))
    assert np.isnan(outcome.vpl_m[200:205]).all() or left == 4
    assert outcome.misleading == 0


@pytest.mark.parametrize("error_m", [30, 3000, 299_792.458, 2e7])
@pytest.mark.parametrize("mode", MODES)
def test_a_gross_range_error_is_never_shown_as_safe(mode, error_m):
    sim = world()
    sim.aircraft.code_m[:, 200:, 1] += error_m
    outcome = sim.run(mode=mode)
    assert outcome.misleading == 0
    assert all(
        reason != Exclusion.NONE
        for reason in outcome.get(lambda s: s.chosen.exclusion[:, 1])[outcome.available & (np.arange(361) >= 200)]
    )


def test_hybrid_does_not_escape_a_failed_residual_test_by_switching():
    sim = world(constellations=["GPS"])
    sim.aircraft.code_m[Band.L1, 200:, 1] += 0.15 * np.arange(161)
    test_alone = {"max_residual_exclusions": 0, "divergence_k": 1e6, "innovation_k": 1e6}
    dfree, ifree, hybrid = (
        sim.run(mode=mode, monitors=test_alone).raised(Alert.INCONSISTENT_RANGES) for mode in MODES[1:]
    )
    assert (dfree & ~ifree).any()
    assert hybrid[dfree].all()


def test_h1_covers_a_faulty_reference_receiver_that_h0_does_not():
    sim = world()
    sim.references[0].code_m[:, :, 1] += 20
    outcome = sim.run(mode="dfree", monitors={"enabled": False})
    assert (outcome.get(lambda s: s.chosen.fix.vertical.h1_m - s.chosen.fix.vertical.h0_m)[250:] > 0).all()
    assert outcome.misleading == 0


@pytest.mark.parametrize("mode", ["sfcs", "hybrid"])
def test_bad_messages_are_counted_and_change_nothing(mode):
    sim = world(duration_s=60)
    good = sim.broadcast()
    poisoned = good
    for message_type in (1, 200):
        poisoned = rewritten(poisoned, message_type, lambda f: f | {"measurements": f["measurements"][:2]})
    one = keep_messages(poisoned, lambda second, block: second == 20 and type_of(block) in (1, 200))
    bad = {
        "damaged": (20, [block[:-1] + bytes([block[-1] ^ 1]) for block in one.blocks] + [b"", bytes(300)]),
        "foreign": (20, [encode_block(decode_block(block) | {"gbas_id": "ELSE"}) for block in one.blocks]),
        "test": (20, [encode_block(decode_block(block) | {"mbi": 0xFF}) for block in one.blocks]),
        "malformed": (20, [frame("GBAS", message_type, b"\1\2\3") for message_type in (1, 2, 4, 200)]),
        "repeated": (21, one.blocks),
        "old": (30, one.blocks),
        "early": (14, one.blocks),
    }
    clean = sim.run(good, mode=mode)
    for cause, (second, blocks) in bad.items():
        extra = TimedBlocks(np.full(len(blocks), good.time_ns[0] + second * SECOND_NS), blocks)
        outcome = sim.run(TimedBlocks.merge([extra, good]), mode=mode)
        assert list(+outcome.air.inbox.refused) == [cause]
        np.testing.assert_array_equal(outcome.vpl_m, clean.vpl_m)


@pytest.mark.parametrize("mode", ["sfcs", "dfree"])
@pytest.mark.parametrize("change", [{"issue": 99}, {"crs": 50.0}])
def test_a_satellite_with_another_ephemeris_is_dropped(mode, change):
    sim = world()
    sats = sim.aircraft.sats[[0, -1]]
    own = [replace(each, **change) if each.sat in sats else each for each in sim.ephemerides]
    reasons = last_exclusions(sim.run(air=sim.airborne(own, mode=mode)))
    assert reasons[0] == reasons[-1] == Exclusion.EPHEMERIS_MISMATCH
    assert reasons.count(Exclusion.EPHEMERIS_MISMATCH) == 2


def test_type1_satellites_get_the_worst_p_until_their_turn():
    p = world().run(mode="sfcs").parts[0].chosen.corrections.values.decorrelation[:, :8]
    assert np.count_nonzero(p[0] > 1e-3) == np.count_nonzero(~np.isnan(p[0])) - 1
    assert np.nanmax(p[8]) < 1.6e-4


def test_dfree_works_across_different_second_frequencies_and_ifree_refuses():
    sim = world()
    gps = sim.aircraft.sats < FIRST_GALILEO
    for values in sim.aircraft.arrays:
        values[Band.L2] = values[Band.L5]
    for mode, expected in (("dfree", False), ("ifree", True)):
        reasons = np.array(
            last_exclusions(sim.run(air=sim.airborne(pairing=(SignalPair.L1_L2, SignalPair.L1_L5), mode=mode)))
        )
        assert (reasons[gps] == Exclusion.SIGNAL_MISMATCH).any() == expected
        assert Exclusion.SIGNAL_MISMATCH not in reasons[~gps]


def test_dfree_on_l5_has_the_larger_front_bias_and_needs_the_ground_to_agree():
    sim, on_l5 = world(), {"receiver": {"dfree_code": "L5"}, "mode": "dfree"}
    l1, l5 = (o.parts[-1].chosen.fix.vertical for o in (sim.run(mode="dfree"), sim.run(**on_l5)))
    assert (l5.iono_m - 4.265 * l5.sigma_m)[-1] / (l1.iono_m - 4.265 * l1.sigma_m)[-1] == pytest.approx(1.79, abs=0.02)
    assert np.abs(sim.run(**on_l5).vertical_error_m[100:]).max() < 1
    assert (sim.run(sim.broadcast(), **on_l5).status == Status.NO_SOLUTION).all()


@pytest.mark.parametrize("mode", ["sfcs", "dfree"])
@pytest.mark.parametrize("end", ["air", "ground"])
def test_p1_at_one_end_widens_the_levels(mode, end):
    sim = world()
    for block in [sim.aircraft] if end == "air" else sim.references:
        block.tracking[Band.L1, :, block.sats < FIRST_GALILEO] = ord("P")
    assert sim.run(mode=mode).vpl_m[-1] > 1.1 * world().run(mode=mode).vpl_m[-1]
