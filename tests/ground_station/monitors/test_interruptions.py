"""Antennas that change, and partners that stop, across a gap or a total loss of lock."""

from dataclasses import replace

import numpy as np
import pytest

from receiver.observations import LOSS_OF_LOCK, ObservationBlock
from tests.support import WAVELENGTH_M, at_epochs, on_l1_alone, raised, world


def _relocked(block, epochs):
    part = at_epochs(block, epochs)
    part.flags[:, 0] |= LOSS_OF_LOCK
    part.carrier_m[...] += WAVELENGTH_M[:, None, None] * np.random.default_rng(3).integers(-999, 999, len(part.sats))
    return part


def _moved(sim, number, east_m=0.0, up_m=0.0):
    """That reference's data as they would be if its antenna were moved."""
    placed = {"station_left_m": 400 + east_m, "height_m": -28 + up_m}
    return world(duration_s=len(sim.aircraft) - 1, airport={"receivers": number + 1, **placed}).references[number]


@pytest.mark.parametrize("gap_s", [0, 5, 90])
@pytest.mark.parametrize("move", [{"east_m": 140}, {"east_m": 8}, {"up_m": 8}, {"up_m": -20}])
def test_another_antenna_after_an_interruption_is_caught(move, gap_s):
    sim = world(duration_s=600, airport={"receivers": 1})
    later = _relocked(_moved(sim, 0, **move), slice(300 + gap_s, None))
    joined = ObservationBlock.concatenate([at_epochs(sim.references[0], slice(300)), later])
    station, broadcast = replace(sim, references=[joined]).ground()
    outcome = sim.run(broadcast.messages)
    assert outcome.misleading <= 2
    assert not outcome.available[460 + gap_s :].any()
    assert "another antenna" in " ".join(station.findings.warnings())


@pytest.mark.parametrize("gap_s", [0, 5, 90])
def test_the_same_antenna_returns_after_an_interruption(gap_s):
    sim = world(duration_s=600, airport={"receivers": 1})
    sim.references[0].flags[:, 300 + gap_s] |= LOSS_OF_LOCK
    sim.references[0] = at_epochs(sim.references[0], np.r_[:300, 300 + gap_s : 601])
    station, broadcast = sim.ground()
    assert station.findings.warnings() == []
    assert sim.run(broadcast.messages).available[400 + gap_s :].all()


@pytest.mark.parametrize("offset", [{"up": 15}, {"up": -6}, {"east": 5}])
@pytest.mark.parametrize("settings", [{}, {"survey": {"enabled": False}, "monitors": {"baseline_m": 1000}}])
def test_a_flagged_receiver_stays_out_when_its_partner_stops(offset, settings):
    sim = world(duration_s=600, airport={"receivers": 2}).mistyped([0], **offset)
    sim.references[1] = at_epochs(sim.references[1], slice(150))
    outcome = sim.run(**settings)
    assert (outcome.misleading, outcome.available[160:].any()) == (0, False)


def test_a_long_gap_soon_after_a_short_one_has_the_survey_confirmed_again():
    sim = world(duration_s=2000, airport={"receivers": 1})
    own, other = sim.references[0], _moved(sim, 0, up_m=15)
    parts = [at_epochs(own, slice(300)), _relocked(own, slice(315, 330)), _relocked(other, slice(1800, None))]
    outcome = replace(sim, references=[ObservationBlock.concatenate(parts)]).run()
    assert not outcome.available[1800:].any()


def test_l1_alone_does_not_readmit_what_two_bands_failed():
    sim = world(duration_s=600, airport={"receivers": 1}).mistyped([0], up=18)
    parts = [at_epochs(sim.references[0], slice(100)), at_epochs(on_l1_alone(sim.references[0]), slice(200, None))]
    assert not replace(sim, references=[ObservationBlock.concatenate(parts)]).run(mode="sfcs").available.any()


def test_a_second_band_that_comes_late_lets_no_wrong_survey_through():
    sim = world(duration_s=90, airport={"receivers": 1}).mistyped([0], up=-19)
    parts = [at_epochs(on_l1_alone(sim.references[0]), slice(30)), at_epochs(sim.references[0], slice(30, None))]
    assert not replace(sim, references=[ObservationBlock.concatenate(parts)]).run(mode="sfcs").available.any()


def test_a_flagged_receiver_stays_out_when_its_partner_fails_by_itself():
    sim = world(duration_s=500, airport={"receivers": 2}).mistyped([0], up=7)
    parts = [at_epochs(sim.references[1], slice(180)), _relocked(_moved(sim, 1, east_m=20), slice(200, None))]
    sim.references[1] = ObservationBlock.concatenate(parts)
    assert not sim.run().available.any()


@pytest.mark.parametrize("third_stops", [False, True])
def test_an_agreement_lapses_at_an_interruption(third_stops):
    sim = world(duration_s=600, airport={"receivers": 3})
    parts = [at_epochs(sim.references[0], slice(400)), _relocked(_moved(sim, 0, up_m=1), slice(420, None))]
    sim.references[0] = ObservationBlock.concatenate(parts)
    sim.references[2] = at_epochs(sim.references[2], slice(100 if third_stops else None))
    _, broadcast = sim.ground()
    ((second, event),) = raised(broadcast.events, "baseline")
    assert (event.source, 420 < second <= 520) == ("reference 1", True)


def test_a_jump_with_the_carriers_running_is_explained():
    sim = world(duration_s=60, airport={"receivers": 1})
    parts = [at_epochs(sim.references[0], slice(30)), at_epochs(_moved(sim, 0, up_m=5), slice(30, None))]
    station, _ = replace(sim, references=[ObservationBlock.concatenate(parts)]).ground()
    assert station.findings.health(0)["exclusion"] == "antenna_moved"
    assert "stepped at once" in station.findings.warnings()[0]
