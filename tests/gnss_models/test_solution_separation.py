"""The engine against the worked example of Blanch et al. 2012, appendix J, and against sampling."""

from collections import Counter

import numpy as np
import pytest

from gnss_models.solution_separation import (
    FaultPriors,
    fault_hypotheses,
    measured_level_m,
    predicted_level_m,
    suspect,
    threshold_multiple,
)

# East, north, up, and the integrity variance.
EXAMPLE = np.array(
    [
        [0.0225, 0.9951, -0.0966, 3.8865],
        [0.6750, -0.6900, -0.2612, 1.4377],
        [0.0723, -0.6601, -0.7477, 0.8604],
        [-0.9398, 0.2553, -0.2269, 1.6383],
        [-0.5907, -0.7539, -0.2877, 1.3229],
        [-0.3236, -0.0354, -0.9455, 0.8434],
        [-0.6748, 0.4356, -0.5957, 0.8963],
        [0.0938, -0.7004, -0.7075, 0.8669],
        [0.5571, 0.3088, -0.7709, 0.8573],
        [0.6622, 0.6958, -0.2780, 1.3616],
    ]
)
SYSTEM, VARIANCE_M2 = (0,) * 5 + (1,) * 5, EXAMPLE[:, 3]
PAPER = FaultPriors(1e-4, (1e-4, 1e-4), counts_mixed_faults=False)


def projections(left_out):
    """(axis, hypothesis, satellite)"""
    geometry, root = np.column_stack([EXAMPLE[:, :3], np.eye(2)[list(SYSTEM)]]), ~left_out / np.sqrt(VARIANCE_M2)
    return (np.linalg.pinv(geometry * root[..., None]) * root[:, None])[:, :3].swapaxes(0, 1)


def test_the_papers_example():
    hypotheses = fault_hypotheses(SYSTEM, PAPER)
    assert Counter(hypotheses.left_out.sum(axis=1).tolist()) == {0: 1, 1: 10, 2: 45, 5: 2}
    s = projections(hypotheses.left_out)
    sigma_m, bias_m = np.sqrt(s**2 @ VARIANCE_M2), 0.5 * np.abs(s).sum(axis=-1)
    apart_m = np.sqrt((s - s[:, :1]) ** 2 @ (VARIANCE_M2 - 0.3125))
    published = [[2.5760, 2.5577], [1.5307, 1.5292], [2.8935, 2.0875]]
    assert np.array([sigma_m, apart_m, bias_m])[:, 2, -2:] == pytest.approx(np.array(published), abs=2e-3)

    share, levels_m = 1 - hypotheses.unmonitored / 1e-7, []
    for axis, (risk, false_alarm) in enumerate([(1e-9, 4.5e-8), (1e-9, 4.5e-8), (9.8e-8, 3.9e-6)]):
        k_fa = threshold_multiple(false_alarm, len(hypotheses.prior))
        levels_m.append(
            predicted_level_m(hypotheses.prior, sigma_m[axis], bias_m[axis], k_fa * apart_m[axis], share * risk)
        )
    assert k_fa == pytest.approx(5.3953, abs=1e-4)
    assert (levels_m[2], np.hypot(*levels_m[:2])) == pytest.approx((19.7, 14.9), abs=0.1)


@pytest.mark.parametrize(
    ("satellite_prior", "sizes"), [(1e-5, {0: 1, 1: 20, 10: 1}), (1e-4, {0: 1, 1: 20, 2: 190, 10: 2, 11: 6})]
)
def test_the_usual_priors_monitor_galileo_as_a_whole_and_pairs_when_they_matter(satellite_prior, sizes):
    hypotheses = fault_hypotheses((0,) * 10 + (1,) * 10, FaultPriors(satellite_prior, (1e-8, 1e-4), 4.5e-8))
    assert Counter(hypotheses.left_out.sum(axis=1).tolist()) == sizes
    assert 1e-8 < hypotheses.unmonitored < 9e-8


@pytest.mark.parametrize("fault_m", [0, 2, 5, 50])
def test_the_measured_level_is_passed_no_more_often_than_its_risk(fault_m):
    """Faults are made common enough to sample. The worst satellite for the vertical has them all."""
    rng, draws, prior, risk = np.random.default_rng(fault_m), 40_000, 0.02, 0.01
    s = projections(np.eye(11, 10, -1, dtype=bool))[2]
    errors_m = rng.normal(0, np.sqrt(VARIANCE_M2), (draws, 10))
    errors_m[:, np.abs(s[0]).argmax()] += fault_m * (rng.random(draws) < prior)
    solutions_m, priors = errors_m @ s.T, np.append(1, np.full(10, prior))
    level_m = measured_level_m(
        priors, np.sqrt(s**2 @ VARIANCE_M2), 0 * priors, np.abs(solutions_m - solutions_m[:, :1]), risk
    )
    assert 0 < np.mean(np.abs(solutions_m[:, 0]) > level_m) < risk


@pytest.mark.parametrize(("prior", "is_bounded"), [(1e-9, True), (1e-6, False)])
def test_a_hypothesis_with_no_solution_uses_up_its_prior(prior, is_bounded):
    level_m = measured_level_m(np.array([1, prior]), np.array([1, np.inf]), np.zeros(2), np.array([0, np.nan]), 1e-7)
    assert level_m == (pytest.approx(5.33, abs=0.01) if is_bounded else np.inf)


def test_the_suspect_is_the_smallest_hypothesis_that_explains_the_alarm():
    left_out = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 1, 1]], dtype=bool)
    misfit = np.array([90.0, 50.0, 40.0, 2.0, 1.0])
    for explains, expected in (([0, 1, 0, 1, 1], 1), ([0, 0, 0, 1, 1], 4), ([0, 0, 0, 0, 0], 2)):
        assert suspect(left_out, np.array(explains, dtype=bool), misfit) == expected
