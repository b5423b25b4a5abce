"""The filters and the fixing against plain batch formulas, sampling and the papers' numbers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from airborne.carrier.error_model import CarrierErrorModel, Conditions, carrier_states, inflation_m, widelane_states
from airborne.carrier.estimator import Estimator
from airborne.carrier.fixing import bootstrap, k_ffmd
from airborne.carrier.kalman import Estimate
from airborne.carrier.lattice import Lattice, decorrelate, factorise
from airborne.carrier.settings import CarrierSettings
from dfgbas.studies.shipboard.study import ZHANG
from gnss_models.troposphere.anomalies import CASES, AnomalyBounds
from receiver.settings import MonitorSettings

CONDITIONS = Conditions(4e-6, 0.01, AnomalyBounds())


def test_the_papers_multipliers():
    assert k_ffmd(1e-7, 1e-8) == pytest.approx(5.35, abs=0.005)
    assert k_ffmd(6e-7, 0) == pytest.approx(5, abs=0.01)


def test_inflation_is_khanafsehs_eq_17_and_19():
    settings, duct_m = CarrierSettings(integrity_risk=6e-7, fixing=False), 0.006 * np.array([1.0, 2.0, 2.0])
    assert inflation_m(duct_m, 0.006 * 7.7, replace(settings, duct_protection="A")) == pytest.approx(
        0.006 * 3 / 5, 0.01
    )
    assert inflation_m(duct_m, 0.006 * 7.7, replace(settings, duct_protection="B")) == pytest.approx(
        0.006 * 26.7 / 5, 0.01
    )


def _batch_covariance(epochs, coefficients, sigma, time_s, shared):
    """Of all epochs' single differences at once, from the processes' correlation functions."""
    rows = [
        (epoch.time_s, sat, table[band, place])
        for epoch, table in zip(epochs, coefficients, strict=True)
        for band in range(len(table))
        for place, sat in enumerate(epoch.sats)
    ]
    at_s, sats, weights = map(np.array, zip(*rows, strict=True))
    same = (sats[:, None] == sats)[..., None] | (np.arange(len(sigma)) < shared)
    correlation = np.exp(-np.abs(at_s[:, None] - at_s)[..., None] / time_s) * same
    return np.einsum("ik,jk,ijk,k->ij", weights, weights, correlation, sigma**2), sats


def _blocks(matrices):
    result = np.zeros(np.sum([each.shape for each in matrices], axis=0))
    row = column = 0
    for each in matrices:
        result[row : row + len(each), column : column + each.shape[1]] = each
        row, column = row + len(each), column + each.shape[1]
    return result


@pytest.mark.parametrize("seed", range(3))
def test_the_recursion_equals_one_batch_over_all_epochs_whichever_satellite_is_the_reference(seed):
    """One satellite rises and the highest sets. The batch differences against the first satellite instead."""
    rng, settings = np.random.default_rng(seed), CarrierSettings(fixing=False)
    sky = replace(ZHANG, prefilter_s=0).sky(["GPS"], 20_000 * seed + 5000)[:12:2]
    always = np.array(sorted(set.intersection(*(set(epoch.sats) for epoch in sky))))
    highest, epochs = sky[0].sats[sky[0].elevation_rad.argmax()], []
    for k, epoch in enumerate(sky):
        gone = highest if k >= 4 else always[always != highest][-1] if k < 2 else -1
        keep = np.isin(epoch.sats, always) & (epoch.sats != gone)
        cut = {
            n: v[keep] if n == "geometry" else v[..., keep]
            for n, v in vars(epoch).items()
            if n not in ("time_s", "baseline_enu_m")
        }
        noise = {"code_m": rng.normal(0, 0.5, (2, keep.sum())), "carrier_m": rng.normal(0, 0.01, (2, keep.sum()))}
        epochs.append(replace(epoch, **cut | noise))
    estimator = Estimator(settings, MonitorSettings(enabled=False), 5)
    found = [estimator.process(epoch, CONDITIONS) for epoch in epochs][-1].baseline.steps.take(0)

    models = [CarrierErrorModel(epoch, CONDITIONS, settings, 0.1) for epoch in epochs]
    minus_first = [np.eye(len(epoch.sats))[1:] - np.eye(len(epoch.sats))[0] for epoch in epochs]
    last, (wide, narrow) = epochs[-1], models[-1].lanes

    # The widelane ambiguities, as Gaussian conditioning on every double difference.
    covariance, sats = _batch_covariance(
        epochs, [m.widelane_coefficients()[None] for m in models], *widelane_states(settings), 0
    )
    covariance += np.diag(np.concatenate([m.widelane_white_m2() for m in models]))
    free_m = np.concatenate([wide[:, 0] @ e.carrier_m - narrow[:, 0] @ e.code_m for e in epochs])
    differences = _blocks(minus_first)
    seen = 400.0 * (last.sats[:, None] == sats) @ differences.T
    gain = seen @ np.linalg.inv(differences @ covariance @ differences.T)
    widelane_m = minus_first[-1] @ gain @ differences @ free_m
    widelane_m2 = 400 * np.eye(len(last.sats)) - gain @ seen.T + np.diag(models[-1].widelane_floor_m2())

    # Then generalised least squares for every epoch's position, on all carriers and those widelanes.
    covariance, sats = _batch_covariance(
        epochs, [m.carrier_coefficients() for m in models], *carrier_states(settings), 1
    )
    covariance += np.diag(np.concatenate([np.tile(m.carrier_white_m2, 2) for m in models]))
    lane = np.concatenate([np.repeat(wide[:, 0], len(epoch.sats)) for epoch in epochs])
    across = 400.0 * (last.sats[:, None] == sats) * lane
    own = 400 * np.sum(wide[:, 0] ** 2) * np.eye(len(last.sats)) + widelane_m2
    differences = _blocks([each for each in minus_first for _ in range(2)] + minus_first[-1:])
    covariance = differences @ np.block([[covariance, across.T], [across, own]]) @ differences.T
    design = _blocks([np.tile(d @ e.geometry, (2, 1)) for d, e in zip(minus_first, epochs, strict=True)])
    design = np.vstack([design, np.zeros((len(widelane_m), design.shape[1]))])
    measured = [
        d @ np.column_stack([e.carrier_m[band], m.biases_m])
        for d, e, m in zip(minus_first, epochs, models, strict=True)
        for band in range(2)
    ]
    measured = np.vstack([*measured, np.pad(widelane_m[:, None], ((0, 0), (0, CASES)))])
    weighted = np.linalg.solve(covariance, design).T
    expected_m2 = np.linalg.inv(weighted @ design)
    assert found.values == pytest.approx((expected_m2 @ weighted @ measured)[-3:], abs=1e-5)
    assert found.covariance == pytest.approx(expected_m2[-3:, -3:], abs=1e-6)


def _covariance(rng, count):
    """Three wide directions over a narrow floor, as a float position leaves in the ambiguities."""
    wide = rng.normal(0, 3, (count, 3))
    return wide @ wide.T + np.diag(rng.uniform(0.001, 0.004, count))


@given(st.integers(0, 10**6), st.integers(2, 14), st.sampled_from([1, 10, 10**5]))
def test_decorrelation_keeps_the_integers_however_early_it_stops(seed, count, swaps):
    covariance = _covariance(np.random.default_rng(seed), count)
    rows = decorrelate(np.eye(count), covariance, swaps)
    assert (rows == np.rint(rows)).all()
    assert abs(np.linalg.det(rows)) == pytest.approx(1)
    lower, variance = factorise(rows @ covariance @ rows.T)
    if swaps > 10:
        link = np.diag(lower, -1) - np.rint(np.diag(lower, -1))
        assert (variance[1:] + link**2 * variance[:-1] >= 0.989 * variance[:-1]).all()


def test_rounding_noise_does_not_choose_the_combinations():
    """Two double differences of like satellites have a link of one half."""
    noises = [sign * 1e-12 * (1 - np.eye(2)) for sign in (-1, 1)]
    for shared in (1.0, 3.0):
        covariance = np.array([[2.0, shared], [shared, 1.0 + (shared**2 - 1) / 2]])
        assert np.array_equal(*(decorrelate(np.eye(2), covariance + noise, 100) for noise in noises))


@given(st.integers(0, 10**6))
def test_the_lattice_holds_every_integer_difference_and_no_other_as_satellites_come_and_go(seed):
    rng, lattice = np.random.default_rng(seed), Lattice()
    covariance = _covariance(rng, 12)
    for _ in range(6):
        present = rng.permutation(np.flatnonzero(rng.random(12) < 0.7))
        family = present % 3
        members = list(zip(present, family, strict=True))
        ((rows,),) = lattice.combinations(members, covariance[np.ix_(present, present)][None, None], [500])
        firsts = np.unique(family, return_index=True)[1]
        assert not (rows @ (family[:, None] == np.arange(3))).any()
        assert abs(np.linalg.det(np.delete(rows, firsts, axis=1))) == pytest.approx(1)


@pytest.mark.parametrize("bias", [0.0, 0.15])
def test_wrong_fixes_are_as_frequent_as_predicted(bias):
    rng = np.random.default_rng(1)
    mixing = np.eye(7) + np.tril(rng.normal(0, 0.4, (7, 7)), -1)
    root = 0.2 * mixing
    covariance, biases = root @ root.T, np.zeros((7, CASES))
    biases[3:, 0] = bias
    integers, draws = np.array([3.0, -8.0, 20.0, 1.0]), 3000
    values = np.append(np.zeros(3), integers) + biases[:, 0] + rng.standard_normal((draws, 7)) @ root.T
    floats = np.concatenate([values[..., None], np.broadcast_to(biases, (draws, *biases.shape))], axis=-1)
    result = bootstrap(Estimate(floats, np.broadcast_to(covariance, (draws, 7, 7))), np.full(draws, 5.0))
    is_right = (result.integers == integers).all(axis=1)
    wrong, errors_m = np.count_nonzero(~is_right), -np.diff(result.position.values[is_right, :, :2])[..., 0]
    # The prediction adds the steps' risks, so it may overstate, but by no more than its own square.
    risk, doubt = result.wrong_fix_risk[0], 3 * np.sqrt(0.25 / draws)
    assert 0.1 < risk - risk**2 / 2 - doubt < wrong / draws < risk + doubt
    assert np.std(errors_m, axis=0) == pytest.approx(np.sqrt(np.diag(result.position.covariance[0])), rel=0.07)
    assert np.abs(np.mean(errors_m, axis=0)).max() < 0.02


def test_fixing_stops_where_the_risk_or_a_bias_would_pass_its_allocation():
    covariance, values = np.diag([1, 1, 1, 0.05**2, 0.07**2, 0.1**2]), np.zeros((3, 6, 1 + CASES))
    values[1, 4, 20] = 0.15
    floats = Estimate(values, np.broadcast_to(covariance, (3, 6, 6)))
    assert bootstrap(floats, np.array([1e-8, 1e-8, 1e-4])).count.tolist() == [2, 1, 3]


def test_each_filter_of_the_bank_is_the_filter_that_never_had_its_satellite():
    rng, settings = np.random.default_rng(0), CarrierSettings(carrier_multipath_m=0.002, code_multipath_m=0.1)
    sky = replace(ZHANG, prefilter_s=0).sky(["GPS", "BeiDou"], 5000)[-8:]
    shapes = [epoch.code_m.shape for epoch in sky]
    sky = [
        replace(e, code_m=rng.normal(0, 0.1, s), carrier_m=rng.normal(0, 0.002, s))
        for e, s in zip(sky, shapes, strict=True)
    ]

    def solved(without):
        estimator = Estimator(replace(settings, fixing=False), MonitorSettings(enabled=False), 5)
        return [estimator.process(replace(e, use=e.sats != without), CONDITIONS) for e in sky][-1].baseline

    bank = solved(without=-1)
    assert len(bank.suspects) > 12
    for row, sat in list(enumerate(bank.suspects))[1::3]:
        alone = solved(without=sat).steps
        assert bank.steps.values[row] == pytest.approx(alone.values[0], abs=1e-6)
        assert bank.steps.covariance[row] == pytest.approx(alone.covariance[0], abs=1e-8)
