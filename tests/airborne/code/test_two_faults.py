"""The level for two bad ranges, and when it is used."""

from itertools import combinations

import numpy as np
import pytest

from airborne.code.distrust import RecentExclusions
from airborne.code.two_faults import Residuals, level_two_faults_m
from gnss_models.gps_time import SECOND_NS
from receiver.exclusions import Exclusion
from tests.support import world

K = 3.7


def _solution(geometry, variance_m2):
    """The projection and the covariance of weighted least squares, as in a textbook."""
    covariance = np.linalg.inv(geometry.T / variance_m2 @ geometry)
    return covariance @ geometry.T / variance_m2, covariance


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("axes", [[2], [0, 1]])
def test_the_level_is_that_of_solving_again_without_each_pair(seed, axes):
    rng = np.random.default_rng(seed)
    geometry = np.column_stack([rng.normal(size=(10, 3)), np.ones(10)])
    variance_m2, range_m = rng.uniform(0.1, 4, 10), rng.normal(0, 5, 10)
    variance_m2[3] = np.inf  # not in use
    matrix, covariance = _solution(geometry, variance_m2)

    def major_m(covariance):
        return np.sqrt(np.linalg.eigvalsh(covariance[np.ix_(axes, axes)]).max())

    expected_m = []
    for pair in combinations(range(10), 2):
        without, wider = _solution(geometry, np.where(np.isin(np.arange(10), pair), np.inf, variance_m2))
        expected_m.append(np.linalg.norm(((without - matrix) @ range_m)[axes]) + K * major_m(wider))

    residual_m = np.where(np.isinf(variance_m2), 0.0, range_m - geometry @ matrix @ range_m)
    residuals = Residuals(residual_m[None], variance_m2[None], (geometry @ matrix)[None])
    (level_m,) = level_two_faults_m(matrix[None, axes], np.array([major_m(covariance)]), residuals, K)
    # On two axes, the level adds the two ellipses' major axes, which is a little on the safe side.
    assert 0.999 * max(expected_m) < level_m < (1.001 if len(axes) == 1 else 1.1) * max(expected_m)


@pytest.mark.parametrize("block", [1, 3, 12])
def test_an_excluded_satellite_counts_once_and_also_after_it_is_lost(block):
    sats, time_ns = np.array([4, 7, 9]), np.arange(12) * SECOND_NS
    is_excluded = np.zeros((12, 3), dtype=bool)
    is_excluded[[1, 2], 0] = is_excluded[5, 2] = True
    recent, counts = RecentExclusions(memory_s=4), []
    for start in range(0, 12, block):
        epochs, columns = slice(start, start + block), slice(int(start >= 3), None)
        counts += recent.count(is_excluded[epochs, columns], time_ns[epochs], sats[columns]).tolist()
    assert counts == [0, 1, 1, 1, 1, 2, 2, 1, 1, 1, 0, 0]


@pytest.mark.parametrize("bad", [[1, 3], [1, 6], [4, 7]])
def test_the_level_holds_when_two_bad_ranges_get_good_ones_excluded(bad):
    sim = world(duration_s=120, constellations=["GPS"])
    sim.aircraft.code_m[:, :, bad] += 30
    sim.aircraft.carrier_m[:, :, bad] += 30
    outcome = sim.run(mode="sfcs")
    is_blamed = outcome.get(lambda each: each.chosen.exclusion == Exclusion.RESIDUAL)
    is_misled = (is_blamed.sum(axis=1) == 2) & ~is_blamed[:, bad].all(axis=1)
    assert is_misled.sum() > 20
    assert (np.abs(outcome.vertical_error_m) < outcome.vpl_m)[is_misled].all()
    assert outcome.misleading == 0
