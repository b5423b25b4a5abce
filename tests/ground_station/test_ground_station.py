from dataclasses import replace

import numpy as np
import pytest

from gnss_models.gps_time import SECOND_NS
from ground_station.combining import combine, variance_of_mean_m2
from messages.codec import decode_block
from tests.support import at_epochs, keep_messages, lose, world

DFREE, IFREE = 1, 2


def sent_at(messages, second):
    return [decode_block(block) for block in keep_messages(messages, lambda s, _: s == second).blocks]


def corrections_at(messages, second, measurement):
    blocks = [b for b in sent_at(messages, second) if b["type"] == 200 and b["measurement_type"] == measurement]
    return [record for block in blocks for record in block["measurements"]]


def test_combining_is_konnos_appendix_b():
    corrections_m = np.random.default_rng(2).normal(size=(4, 6)) + np.array([[1e5], [-3e4], [0], [77]])
    grid = corrections_m[:, None, None, :]
    combined = combine(grid, 0 * grid, np.ones_like(grid), np.arange(6))
    free_m = corrections_m - corrections_m.mean(axis=1, keepdims=True)
    b_m = [free_m.mean(axis=0) - np.delete(free_m, j, axis=0).mean(axis=0) for j in range(4)]
    assert combined.correction_m[0, 0] == pytest.approx(free_m.mean(axis=0), abs=1e-9)
    assert combined.b_m[:, 0, 0] == pytest.approx(np.array(b_m), abs=1e-9)
    assert combined.variance_m2[0, 0] == pytest.approx(1 / 4)


def test_clocks_come_from_the_common_satellites_and_a_lone_sighting_is_dropped():
    grid = (np.array([0.0, 2, 4, 30, 50]) + np.array([[100.0], [-7], [55]]))[:, None, None, :]
    grid[0, ..., 3:] = grid[1, ..., 4] = np.nan
    combined = combine(grid, 0 * grid, np.ones_like(grid), np.arange(5))
    np.testing.assert_allclose(combined.correction_m[0, 0], [-2, 0, 2, 28, np.nan], atol=1e-9)
    np.testing.assert_allclose(combined.b_m[:, 0, 0, 3], [np.nan, 0, 0], atol=1e-9)


def test_sigma_covers_the_mean_without_any_one_receiver():
    variance_m2 = np.random.default_rng(3).uniform(0.1, 10, (3, 50))
    broadcast_m2 = variance_of_mean_m2(variance_m2, np.ones((3, 50), dtype=bool))
    assert (broadcast_m2 >= variance_m2.sum(axis=0) / 9).all()
    assert (3 / 2 * broadcast_m2 >= (variance_m2.sum(axis=0) - variance_m2) / 4 - 1e-12).all()


def test_a_bias_at_one_receiver_shows_in_its_b_value():
    clean, biased = world(), world()
    biased.references[2].code_m[:, :, 1] += 3.0
    before, after = (
        corrections_at(each.broadcast(monitors={"enabled": False}), 300, DFREE)[1] for each in (clean, biased)
    )
    # A quarter of the bias is in the mean, less what the receiver's clock estimate takes.
    assert -0.75 <= after["b_m"][2] - before["b_m"][2] <= -0.45
    assert after["prc_m"] - before["prc_m"] == pytest.approx(after["b_m"][2] - before["b_m"][2], abs=0.06)


def test_the_rate_predicts_the_next_corrections():
    sim = world()
    for block in sim.references:
        block.code_m[:, :, 1] += 0.1 * np.arange(361)
        block.carrier_m[:, :, 1] += 0.1 * np.arange(361)
    messages = sim.broadcast(monitors={"enabled": False})
    now, later = (corrections_at(messages, second, IFREE) for second in (250, 260))
    change_m = np.array([b["prc_m"] - a["prc_m"] for a, b in zip(now, later, strict=True)])
    rates_m_s = np.mean([[r["rrc_mps"] for r in corrections_at(messages, s, IFREE)] for s in range(252, 262)], axis=0)
    assert np.abs(change_m).max() > 0.5
    assert 10 * rates_m_s == pytest.approx(change_m, abs=0.06)


def test_ephemeris_hand_over_comes_after_two_minutes_and_leaves_rates_and_position_alone():
    sim = world()
    messages = sim.broadcast()
    before, after = ([r for r in corrections_at(messages, s, DFREE) if r["system"] == 0] for s in (119, 120))
    assert {b["iod"] - a["iod"] for a, b in zip(before, after, strict=True)} == {1}
    assert max(abs(b["prc_m"] - a["prc_m"]) for a, b in zip(before, after, strict=True)) > 0.5
    assert max(abs(record["rrc_mps"]) for record in after) < 0.03
    assert np.abs(np.diff(sim.run(mode="dfree").vertical_error_m[115:125])).max() < 0.05


def test_a_flagged_satellite_is_still_broadcast_for_ifree():
    messages = world(
        front={"gradient_m_per_km": 0.4, "width_km": 200, "speed_m_s": 750, "direction_deg": 90, "start_km": -200}
    ).broadcast()
    pairs = zip(corrections_at(messages, 300, DFREE), corrections_at(messages, 300, IFREE), strict=True)
    flagged = [(dfree, ifree) for dfree, ifree in pairs if dfree["iono_flag"]]
    assert len(flagged) >= 3
    assert all(dfree["sigma_pr_gnd_m"] is None and ifree["sigma_pr_gnd_m"] < 2 for dfree, ifree in flagged)


@pytest.mark.parametrize("receivers", [1, 2, 3, 4])
def test_one_to_four_receivers(receivers):
    sim = world(airport={"receivers": receivers})
    messages = sim.broadcast()
    station = next(block for block in sent_at(messages, 300) if block["type"] == 2)
    assert station["ref_receivers_code"] == [3, 0, 1, 2][receivers - 1]
    highest = min(corrections_at(messages, 300, DFREE), key=lambda record: record["sigma_pr_gnd_m"])
    assert [b is not None for b in highest["b_m"]] == [1 < receivers > j for j in range(4)]
    assert highest["sigma_pr_gnd_m"] == pytest.approx(np.sqrt(0.17**2 / receivers + 0.08**2) + 0.01, abs=0.015)
    outcome = sim.run()
    assert outcome.misleading == 0
    assert outcome.available[200:].all()
    assert outcome.get(lambda s: s.chosen.fix.h1_protected).all() == (receivers > 1)
    assert any(event.reason == "no_h1_protection" for event in outcome.events) == (receivers == 1)


def test_receivers_that_drop_out_run_slowly_or_see_little_are_worked_around():
    sim = world()
    sim.references[0] = at_epochs(sim.references[0], slice(0, 150))
    sim.references[1] = at_epochs(sim.references[1], slice(0, None, 5))
    lose(sim.references[2], slice(250, 270), slice(1, None))
    outcome = sim.run()
    assert outcome.get(lambda s: s.chosen.fix.receivers)[[100, 101, 200, 201, 252]].tolist() == [4, 3, 3, 2, 1]
    assert outcome.available[100:].all()
    assert outcome.misleading == 0


def test_one_fast_receiver_does_not_broadcast_alone_between_the_others_epochs():
    sim = world(interval_s=0.5)
    sim.antennas_m[0] *= 1 + 15 / 6.37e6
    sim.references[1:] = [at_epochs(block, slice(0, None, 2)) for block in sim.references[1:]]
    outcome = sim.run(mode="dfree")
    assert outcome.get(lambda s: s.chosen.fix.h1_protected)[100:].all()
    assert outcome.misleading == 0


def test_min_receivers_holds_for_each_correction():
    sim = world()
    for block in sim.references[1:]:
        lose(block, slice(200, None), bands=slice(1, None))
    outcome = sim.run(ground={"min_receivers": 3})
    assert outcome.available[199]
    assert not outcome.available[200:].any()


def test_a_clock_step_at_a_reference_trips_no_monitor():
    sim = world(airport={"receivers": 1})
    sim.references[0].code_m[:, 200:] += 299_792.458
    assert sim.run().available[150:].all()


def test_fast_data_is_broadcast_twice_a_second_and_a_tag_of_x999_counts_as_the_whole_second():
    sim = world(interval_s=0.1, duration_s=20, airport={"receivers": 2})
    sim.references[1] = replace(sim.references[1], time_ns=sim.references[1].time_ns - SECOND_NS // 1000)
    times_ns = np.unique(sim.broadcast().time_ns)
    assert (times_ns - sim.aircraft.time_ns[0]).tolist() == [n * SECOND_NS // 2 for n in range(41)]


def test_station_data_go_out_every_five_seconds_and_at_once_when_health_changes():
    sim = world(duration_s=20)
    lose(sim.references[0], slice(7, 9))
    messages = sim.broadcast(ground={"min_receivers": 4})
    gcids = {s: block["gcid"] for s in range(21) for block in sent_at(messages, s) if block["type"] == 2}
    assert gcids == {0: 1, 5: 1, 8: 7, 9: 1, 10: 1, 15: 1, 20: 1}
