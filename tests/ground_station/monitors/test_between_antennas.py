"""Baselines, the ionosphere gradient, and the same data twice."""

from dataclasses import replace

import numpy as np
import pytest

from gnss_models.constellations import SAT_BY_NAME, Band
from gnss_models.gps_time import SECOND_NS
from ground_station.monitors.differences import Differences, wrapped_m
from ground_station.monitors.gradient import GradientMonitor
from receiver.settings import MonitorSettings
from sim_hw.flight import approach_path
from sim_hw.scenario import Scenario
from tests.support import WAVELENGTH_M, on_l1_alone, raised, world


def still_front(gradient_m_per_km, direction_deg):
    shape = {"width_km": 400, "start_km": 200, "speed_m_s": 0}
    return shape | {"gradient_m_per_km": gradient_m_per_km, "direction_deg": direction_deg}


def with_l1_alone(sim):
    return replace(sim, references=[*map(on_l1_alone, sim.references)])


@pytest.mark.parametrize("bands", [1, 2])
@pytest.mark.parametrize("offset", [{"up": 0.3}, {"east": -0.3}, {"north": 0.2, "up": -0.22}, {"up": 2}, {"east": 5}])
def test_one_wrong_antenna_is_outvoted_and_measured_to_a_centimetre(offset, bands):
    sim = world().mistyped([1], **offset)
    station, broadcast = (sim if bands == 2 else with_l1_alone(sim)).ground()
    ((second, event),) = raised(broadcast.events, "baseline")
    assert (event.source, second <= 180) == ("reference 2", True)
    baseline = station.findings.figures(None)["baselines"][0]
    typed_m = [offset.get(axis, 0) for axis in ("east", "north", "up")]
    assert baseline["offset_enu_m"] == pytest.approx(-np.array(typed_m), abs=0.01)
    # On L1 alone a wrong baseline may pass for a front until the sky has turned a little.
    assert bands == 1 or raised(broadcast.events, "iono_gradient") == []


def test_the_aircrafts_data_as_a_reference_is_not_taken_for_a_gradient():
    sim = world(airport={"receivers": 2})
    station, broadcast = replace(sim, references=[sim.references[0], sim.aircraft]).ground()
    assert raised(broadcast.events, "iono_gradient") == []
    assert [station.findings.health(number)["exclusion"] for number in (0, 1)] == [None, "survey"]


def test_of_two_antennas_that_disagree_neither_is_used():
    sim = world(airport={"receivers": 2}).mistyped([0], up=0.5)
    station, broadcast = sim.ground()
    assert not sim.run(broadcast.messages).available[100:].any()
    assert "0.50 m down" in station.findings.warnings()[0]
    assert "antenna height" in station.findings.warnings()[0]


def test_a_few_centimetres_are_measured_and_cost_nothing_on_two_frequencies():
    station, broadcast = world().mistyped([0], east=0.02, up=-0.03).ground()
    assert raised(broadcast.events, "baseline") == raised(broadcast.events, "iono_gradient") == []
    baseline = station.findings.figures(None)["baselines"][0]
    assert baseline["offset_enu_m"] == pytest.approx([0.02, 0, -0.03], abs=0.005)


def test_carriers_that_fit_no_offset_fail_nothing_and_are_said_to_be_untested():
    sim = world(airport={"receivers": 2})
    sim.references[1].carrier_m[...] += np.random.default_rng(1).uniform(
        0, 0.25, (len(Band), 1, len(sim.references[1].sats))
    )
    station, broadcast = sim.ground()
    assert raised(broadcast.events, "baseline") == raised(broadcast.events, "iono_gradient") == []
    figures = station.findings.figures(None)
    assert (figures["baselines"][0]["verdict"], figures["gradient_m_per_km"]) == ("unknown", None)


@pytest.mark.parametrize("direction_deg", [0, 45, 100, 250])
@pytest.mark.parametrize("gradient_m_per_km", [0.3, -0.3])
def test_a_still_front_is_flagged_on_l1_alone(gradient_m_per_km, direction_deg):
    _, broadcast = with_l1_alone(world(duration_s=120, front=still_front(gradient_m_per_km, direction_deg))).ground()
    assert raised(broadcast.events, "iono_gradient")[0][0] <= 60
    assert raised(broadcast.events, "baseline") == []


def test_a_flagged_satellite_leaves_sfcs_and_dfree_but_not_ifree():
    sim = world(duration_s=120, front=still_front(0.3, 45))
    _, broadcast = sim.ground()
    flagged = [SAT_BY_NAME[event.satellite] for _, event in raised(broadcast.events, "iono_gradient")]
    for mode, is_used in (("sfcs", False), ("dfree", False), ("ifree", True)):
        last = sim.run(broadcast.messages, mode=mode).parts[-1]
        assert set(last.chosen.exclusion[-1, np.isin(last.sats, flagged)] == 0) == {is_used}


def test_the_gradient_monitor_backs_e_ig_only_with_antennas_along_the_runway():
    path = approach_path(Scenario())
    four, one = (world(duration_s=20, airport={"receivers": n}).ground(mode="gast-d")[0] for n in (4, 1))
    assert four.findings.figures(path)["gradient_m_per_km"] == 0.26
    assert four.findings.figures(path)["e_ig"] == {"broadcast_m": 2.7, "unflagged_m": 1.37, "is_backed": True}
    assert one.findings.figures(path)["e_ig"]["is_backed"] is False


@pytest.mark.parametrize(("delay_m", "is_flagged"), [(0.01, False), (0.06, True), (0.11, True), (-0.14, True)])
@pytest.mark.parametrize("second", [Band.L2, Band.L5])
def test_a_second_band_clears_a_survey_error_but_not_a_delay_past_half_a_cycle(delay_m, is_flagged, second):
    wavelength_m = np.broadcast_to(WAVELENGTH_M[[Band.L1, second], None], (20, 2, 1))
    blank = Differences(np.arange(20) * 10 * SECOND_NS, *[None] * 5, wavelength_m, np.full((20, 1, 3), 0.707))

    def flags(carrier_m):
        samples = replace(blank, carrier_m=wrapped_m(carrier_m, wavelength_m))
        return GradientMonitor(400, MonitorSettings()).process(samples, np.array([1]))[-1, 0] > 1

    assert flags(delay_m * (wavelength_m / wavelength_m[:, :1]) ** 2) == is_flagged
    assert not flags(np.full((20, 2, 1), 0.04))


@pytest.mark.parametrize(("rounding_m", "clock_m"), [(0.001, 0), (0.018, 0), (0.001, 0.5)])
def test_a_copy_counts_as_the_same_receiver(rounding_m, clock_m):
    sim = world(airport={"receivers": 1})
    copy = sim.references[0].copy()
    copy.code_m[...] = np.rint(copy.code_m / rounding_m) * rounding_m + clock_m
    copy.carrier_m[...] += clock_m
    twice = replace(sim, references=[sim.references[0], copy], antennas_m=sim.antennas_m[[0, 0]])
    outcome = twice.run()
    assert not outcome.get(lambda each: each.chosen.fix.h1_protected).any()
    np.testing.assert_array_equal(outcome.vpl_m, sim.run().vpl_m)
