import numpy as np
import pytest

from airborne.alerts import Status
from gnss_models.signals import Smoothing
from receiver.exclusions import Exclusion
from tests.support import world

FRONT = {"gradient_m_per_km": 0.4, "width_km": 200, "speed_m_s": 750, "direction_deg": 90, "start_km": -200}
# Wide enough to cover every pierce point, and as slow to show as the steepest front at 75 m/s.
WHOLE_SKY = {"gradient_m_per_km": 0.04, "width_km": 6000, "speed_m_s": 750, "direction_deg": 0, "start_km": 3000}


def uses_ifree(outcome):
    return outcome.get(lambda s: s.chosen.method) == Smoothing.IFREE


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_hybrid_moves_to_ifree_in_the_front_and_stays_bounded(seed):
    quiet, stormy = world(seed=seed).run(), world(seed=seed, front=FRONT).run()
    assert not uses_ifree(quiet)[30:].any()
    assert uses_ifree(stormy)[255:330].all()
    assert stormy.available[60:].all()
    assert (np.abs(stormy.vertical_error_m) < stormy.vpl_m).all()
    assert stormy.misleading == 0
    lower_m = stormy.get(lambda s: np.fmin(*s.vpl_by_smoothing_m.values()))
    np.testing.assert_array_equal(stormy.vpl_m[60:], lower_m[60:])


def test_the_same_front_misleads_single_frequency_smoothing_with_no_monitor():
    unguarded = {"iono_monitor": {"enabled": False}, "monitors": {"enabled": False}}
    assert world(front=FRONT).run(mode="sfcs", **unguarded).misleading > 10
    assert world(front=FRONT).run(mode="sfcs").misleading == 0


def test_sfcs_keeps_a_satellite_out_while_its_filter_still_holds_the_front():
    outcome = world(seed=23, front=FRONT | {"direction_deg": 111, "start_km": 35}).run(mode="sfcs")
    assert outcome.get(lambda s: s.iono.sfcs_flagged & ~s.iono.flagged).sum() > 100
    assert outcome.misleading == 0


def test_strategy_iii_switches_on_the_first_flag():
    sim = world(front=FRONT)
    flagged = sim.run(mode="dfree").get(lambda s: s.iono.flagged | s.chosen.corrections.values.iono_flag).any(axis=1)
    third = uses_ifree(sim.run(airborne={"strategy": "III"}))
    assert third[60:].all()
    assert not third[30:][~flagged[30:]].any()
    assert not uses_ifree(sim.run())[100:200].any()
    assert not uses_ifree(world().run(airborne={"strategy": "III"}))[30:].any()


def test_a_front_over_all_satellites_is_caught_in_the_air_during_the_turn():
    sim = world(front=WHOLE_SKY)
    dfree, hybrid = sim.run(mode="dfree"), sim.run()
    exclusion = dfree.get(lambda s: s.chosen.exclusion)[250:310]
    assert set(np.unique(exclusion)) <= {Exclusion.IONO_RATE, Exclusion.BELOW_MASK, Exclusion.NOT_TRACKED}
    assert (dfree.status[30:] == Status.NO_SOLUTION).all()
    assert uses_ifree(hybrid).all()
    assert hybrid.available[100:].all()
    assert hybrid.misleading == 0


def test_a_steep_turn_trips_only_the_monitor_that_ignores_wind_up():
    sim = world(flight={"turn_deg": 360, "turn_rate_deg_s": 12})
    assert sim.run().air.screen.monitor.flagged_count == 0
    assert sim.run(iono_monitor={"wind_up_margin": 0}).air.screen.monitor.flagged_count > 50


def test_sfcs_sigma_grows_with_speed():
    slow, fast = (world(flight={"speed_m_s": speed}).run(mode="sfcs").parts[-1] for speed in (10, 200))
    added_m2 = fast.chosen.fix.sigma_m[-1] ** 2 - slow.chosen.fix.sigma_m[-1] ** 2
    overhead = np.nanargmax(fast.motion.elevation_rad[-1])
    # Konno 2007, eq. 2-38, 1.08 km from the station; the obliquity of the highest satellite is near 1.
    assert added_m2[overhead] == pytest.approx(0.004**2 * (41.08**2 - 3.08**2), rel=0.2)
