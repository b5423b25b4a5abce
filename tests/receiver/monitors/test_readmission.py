"""Readmission counts only the time in which a channel was tested and passed."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gnss_models.constellations import Band
from gnss_models.gps_time import SECOND_NS
from gnss_models.signals import Smoothing
from receiver.exclusions import Exclusion
from receiver.memory import ONE_COLUMN, Probation
from receiver.monitors.readmission import Check, Readmission
from tests.support import lose, world


@given(st.lists(st.sampled_from(["fails", "passes", "passes", "untested"]), min_size=1, max_size=40), st.integers(1, 9))
def test_probation_is_a_plain_count_of_passes_however_the_epochs_are_cut(outcomes, block):
    expected, passes = [], None
    for outcome in outcomes:
        passes = 0 if outcome == "fails" else None if passes is None else passes + (outcome == "passes")
        expected.append(passes is not None and passes <= 3)
    probation, grid, time_ns = Probation(3.0), np.array(outcomes)[:, None], np.arange(len(outcomes)) * SECOND_NS
    cuts = [slice(start, start + block) for start in range(0, len(outcomes), block)]
    held = [probation.holds(grid[cut] == "fails", grid[cut] == "passes", time_ns[cut], ONE_COLUMN) for cut in cuts]
    assert np.concatenate(held)[:, 0].tolist() == expected


def held(values, time_s):
    check = Check(Exclusion.B_VALUE, np.array(values, dtype=float)[:, None], 1.0)
    time_ns = np.array(time_s) * SECOND_NS
    verdicts = Readmission((len(Smoothing),), 2.0, []).process([check], time_ns, ONE_COLUMN, True)
    return (verdicts.reason[0, :, 0] != 0).tolist()


def test_a_statistic_that_is_nan_does_not_pass():
    assert held([9, *[np.nan] * 5, 0, 0, 0], range(9)) == [True] * 8 + [False]


def test_a_gap_in_the_data_does_not_count():
    assert held([9, 0, 0, 0, 0], [0, 1000, 1001, 1002, 1003]) == [True] * 4 + [False]


def test_a_rate_flag_outlasts_the_loss_of_the_second_frequency():
    sim = world()
    column = int(np.nanargmax(sim.aircraft.cn0_db_hz[Band.L1, 200]))
    delay_m = 0.03 * np.maximum(np.arange(len(sim.aircraft)) - 200, 0)
    for band, gamma in ((Band.L1, 1.0), (Band.L5, 1.7933)):
        sim.aircraft.code_m[band, :, column] += gamma * delay_m
        sim.aircraft.carrier_m[band, :, column] -= gamma * delay_m
    lose(sim.aircraft, slice(208, None), column, Band.L5)
    exclusion = sim.run(mode="sfcs").get(lambda each: each.chosen.exclusion[:, column])
    assert (exclusion[206:265] == Exclusion.IONO_RATE).all()
