import numpy as np
import pytest

from airborne.alerts import Alert, Status
from gnss_models.constellations import Band
from messages.codec import decode_block
from receiver.exclusions import Exclusion
from sim_hw.injector import add_iono_delay
from tests.airborne.test_alerts import type_of
from tests.support import FIRST_GALILEO, keep_messages, lose, world

GAST_D = {"mode": "gast-d"}
QUIET = {"code_scale": 0.3}


def single_frequency(**scenario):
    sim = world(errors=QUIET, **scenario)
    for block in (sim.aircraft, *sim.references):
        lose(block, bands=Band.L5)
    return sim


def test_type_11_and_block_3_go_out_only_when_asked_for():
    sim = world(duration_s=200)
    assert 11 not in map(type_of, sim.broadcast().blocks)
    sent = {
        each["type"]: each
        for each in map(decode_block, keep_messages(sim.broadcast(**GAST_D), lambda s, _: s == 200).blocks)
    }
    assert (sent[2]["gcid"], sent[2]["adb3"]["y_eig_m"], sent[11]["z_count_s"]) == (2, 2.7, sent[1]["z_count_s"])
    for long, short in zip(sent[1]["measurements"], sent[11]["measurements"], strict=True):
        assert (short["id"], short["sigma_pr_gnd_d_m"]) == (long["id"], long["sigma_pr_gnd_m"])
        assert short["sigma_pr_gnd_30_m"] > short["sigma_pr_gnd_d_m"]


def test_it_flies_on_gps_l1_alone():
    outcome = single_frequency().run(**GAST_D)
    assert outcome.available[100:].all()
    assert outcome.misleading == 0
    part = outcome.parts[0]
    assert (part.sats[(part.chosen.exclusion == Exclusion.NONE).any(axis=0)] < FIRST_GALILEO).all()


def test_a_ramp_shows_in_d_v_as_the_two_filters_lags_differ():
    """A delay that grows by r leaves a filter 2 tau r behind, so the two differ by 140 s times r."""
    clean, ramped = (
        single_frequency(duration_s=900, flight={"turn_deg": 3000}),
        single_frequency(duration_s=900, flight={"turn_deg": 3000}),
    )
    add_iono_delay(ramped.aircraft, 0.004 * np.arange(901)[:, None] * (np.arange(len(ramped.aircraft.sats)) == 1))
    before, after = (
        sim.run(**GAST_D, monitors={"max_residual_exclusions": 0}).parts[0].chosen for sim in (clean, ramped)
    )
    assert after.dsigma_m[-1, 1] - before.dsigma_m[-1, 1] == pytest.approx(140 * 0.004, abs=0.07)
    expected_m = abs(np.nansum(after.fix.s_vertical[-1] * after.dsigma_m[-1]))
    vertical = after.fix.vertical
    assert vertical.difference_m[-1] == pytest.approx(expected_m, abs=1e-6)
    assert vertical.h0_m[-1] == pytest.approx(6.673 * vertical.sigma_m[-1] + expected_m, abs=1e-3)


def test_dsigma_excludes_a_satellite_in_a_front():
    sim = single_frequency()
    add_iono_delay(
        sim.aircraft, 0.014 * np.maximum(np.arange(361) - 150, 0)[:, None] * (np.arange(len(sim.aircraft.sats)) == 1)
    )
    outcome = sim.run(**GAST_D)
    (event,) = [each for each in outcome.events if each.reason == "dsigma"][:1]
    assert (event.satellite, event.value > event.threshold == 0.976) == ("G05", True)
    assert outcome.misleading == 0


@pytest.mark.parametrize(
    ("settings", "alert"),
    [
        ({"monitors": {"dsigma_position_m": 1e-4}}, Alert.DSIGMA),
        ({"monitors": {"max_s_vertical": 0.5}}, Alert.WEAK_GEOMETRY),
        ({"monitors": {"max_s_vertical_pair": 1.0}}, Alert.WEAK_GEOMETRY),
        ({"ground": {"m_eig_m_per_km": 0.1}}, Alert.GAST_D_UNAVAILABLE),
    ],
)
def test_its_alerts(settings, alert):
    assert world(errors=QUIET).run(**GAST_D, **settings).alerts[-1] == alert


def test_it_needs_a_gast_d_station_and_matching_z_counts():
    sim = world(errors=QUIET)
    outcome = sim.run(sim.broadcast(), **GAST_D)
    assert outcome.raised(Alert.GAST_D_UNAVAILABLE).all()
    outcome = sim.run(
        keep_messages(sim.broadcast(**GAST_D), lambda s, block: (s, type_of(block)) != (300, 11)), **GAST_D
    )
    assert outcome.status[[299, 300, 306]].tolist() == [Status.AVAILABLE, Status.NO_SOLUTION, Status.AVAILABLE]
