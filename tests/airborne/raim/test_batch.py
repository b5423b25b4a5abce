"""The structured batch against the paper's plain dense form, and its predictions against sampling."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import block_diag

from airborne.raim.batch import Batch, canonical_faults
from airborne.raim.error_model import common_errors_m, covariance_m2
from airborne.raim.risk import ResidualTest, allocate
from airborne.raim.settings import RaimSettings
from dfgbas.studies.raim.approach import PAPER, RaimApproach, _cut
from gnss_models.distributions import noncentral_chi_square_below, noncentral_chi_square_quantile
from gnss_models.ionosphere import obliquity

UP = np.array([0.0, 0.0, 1.0])


class Dense:
    """Eq. 4 to 9 and the appendix, with a column for every state. Rows are by satellite: carriers, then codes."""

    def __init__(self, window, s):
        sats, samples = window.present.shape
        own, noise, shared, self.rows = [], [], [], np.tile(window.present, 2)
        for sat in range(sats):
            at = np.flatnonzero(window.present[sat])
            since_s, sight = window.time_s[at] - window.time_s[at[0]], window.in_orbit_frame[sat, at]
            elevation, one = window.elevation_rad[sat, at], np.ones(len(at))
            path_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(window.pierce_m[sat, at], axis=0), axis=1)))
            legs_km = np.clip(path_m[:, None] / 1000 - 750 * np.arange(6), 0, 750)
            iono = obliquity(elevation)[:, None] * np.column_stack([s.iono_m * one, s.iono_gradient_m_per_km * legs_km])
            iono *= s.frequencies == 1
            orbit = np.hstack([s.orbit_m * sight, s.orbit_rate_m_s * since_s[:, None] * sight])
            alike = np.column_stack([orbit, s.clock_m * one, s.clock_rate_m_s * since_s])
            own.append(np.block([[one[:, None], -iono, alike], [0 * one[:, None], iono, alike]]))
            memory = np.exp(-np.abs(since_s[:, None] - since_s) / s.multipath_time_s)
            for white_m, multipath_m in (
                (s.carrier_noise_m, s.carrier_multipath_m),
                (s.code_noise_m, s.code_multipath_m),
            ):
                noise.append(window.noise_factor[sat] ** 2 * (white_m**2 * np.eye(len(at)) + multipath_m**2 * memory))
            slant, climbed_m = (0.002 + np.sin(elevation) ** 2) ** -0.5, window.height_m[at] - window.height_m[0]
            tropo = [s.zenith_m * slant, s.refractivity_sigma * 1e-6 * 15e3 * (1 - np.exp(-climbed_m / 15e3)) * slant]
            users = block_diag(*np.column_stack([window.geometry[sat], np.ones(samples)]))[at]
            shared.append(np.tile(np.column_stack([users, *tropo]), (2, 1)))
        self.h, self.v = np.hstack([np.vstack(shared), block_diag(*own)]), block_diag(*noise)
        self.has_prior = np.concatenate([np.zeros(4 * samples), [1, 1], np.tile([0] + [1] * 15, sats)])
        weight = np.linalg.inv(self.v)
        self.covariance = np.linalg.inv(np.diag(self.has_prior) + self.h.T @ weight @ self.h)
        self.s, self.up = self.covariance @ self.h.T @ weight, 4 * samples - 2
        self.visibility = weight @ (np.eye(len(weight)) - self.h @ self.s)
        self.sat_of_row = np.nonzero(self.rows)[0]

    def draw(self, rng, count):
        states = rng.standard_normal((len(self.has_prior), count)) * self.has_prior[:, None]
        return self.h @ states + np.linalg.cholesky(self.v) @ rng.standard_normal((len(self.v), count))

    def padded(self, vector):
        ranges_m = np.zeros(self.rows.shape)
        ranges_m[self.rows] = vector
        return ranges_m


def both_forms(touchdown_s, frequencies, sample_s=100):
    settings = RaimSettings(**PAPER | {"frequencies": frequencies, "sample_s": sample_s, "iono_segment_km": 750})
    window = _cut(
        RaimApproach((25.78, -80.22, 0), ("gps", "iridium"), touchdown_s, settings, 5)._sky[0], slice(-7, None)
    )
    window = window.select(window.present.any(axis=1))
    batch = Batch(window.geometry, window.present, covariance_m2(window, settings), common_errors_m(window, settings))
    return batch, Dense(window, settings), window, settings


@pytest.mark.parametrize("frequencies", [1, 2])
@pytest.mark.parametrize("touchdown_s", [3000, 41_000])
def test_estimate_residual_worst_fault_and_wave_bounds_equal_the_dense_form(touchdown_s, frequencies):
    batch, dense, window, _ = both_forms(touchdown_s, frequencies)
    ranges_m = dense.draw(np.random.default_rng(0), 1)[:, 0]
    state, square = batch.solve(dense.padded(ranges_m))
    assert not window.present.all()
    assert batch.freedom == len(ranges_m) - 4 * 7 - len(window.present)
    assert (state[2], square) == pytest.approx(
        (dense.s[dense.up] @ ranges_m, ranges_m @ dense.visibility @ ranges_m), abs=2e-3
    )
    assert batch.covariance_m2[2, 2] == pytest.approx(dense.covariance[dense.up, dense.up], rel=1e-3)
    slopes_m, felt_m, seen = [], [], []
    for sat in range(len(window.present)):
        # Eq. 24 to 29, on the faults that are not a constant of the carriers.
        rows = dense.sat_of_row == sat
        block, effect, count = dense.visibility[np.ix_(rows, rows)], dense.s[dense.up, rows], rows.sum() // 2
        values, vectors = np.linalg.eigh(block[1:, 1:])
        m_u_m_z = (effect[1:] @ vectors / np.sqrt(values))[None]
        slopes_m.append(np.sqrt(np.linalg.eigvalsh(m_u_m_z.T @ m_u_m_z)[-1]))
        delay = np.vstack([-np.eye(count), np.eye(count)])
        felt_m.append(0.1 * np.abs(effect @ delay).sum())
        seen.append(0.1 * np.sqrt(np.linalg.eigvalsh(delay.T @ block @ delay)[-1] * np.array([1, count])))
    assert np.sqrt(batch.worst_slopes_m2[:, 2, 2]) == pytest.approx(slopes_m, rel=2e-3, abs=1e-4)
    for for_each_sample, expected in zip((False, True), np.max(seen, axis=0), strict=True):
        assert batch.wave_bounds(0.1, UP[None], for_each_sample) == pytest.approx((max(felt_m), expected), rel=2e-3)


def test_each_subset_and_the_worst_slope_are_those_of_leaving_its_satellites_out():
    batch, dense, window, settings = both_forms(3000, 2)
    ranges_m = dense.padded(dense.draw(np.random.default_rng(1), 1)[:, 0])
    singles = np.eye(len(window.present), dtype=bool)
    left_out = np.vstack([singles, singles[0] | singles[3]])
    subsets = batch.subsets(ranges_m, left_out, 0.1, [UP[None]])
    assert subsets.covariance_m2[:-1] - batch.covariance_m2 == pytest.approx(batch.worst_slopes_m2, abs=1e-4)
    for row, others in enumerate(~left_out):
        part = window.select(others)
        without = Batch(part.geometry, part.present, covariance_m2(part, settings), common_errors_m(part, settings))
        position_m, square = without.solve(ranges_m[others])
        assert subsets.covariance_m2[row] == pytest.approx(without.covariance_m2, abs=1e-4)
        assert subsets.separation_m[row] == pytest.approx((position_m - batch.solve(ranges_m)[0])[:3], abs=1e-4)
        assert subsets.wave_bias_m[row, 0] == pytest.approx(without.wave_bounds(0.1, UP[None])[0], rel=1e-3)
        assert (subsets.square[row], subsets.freedom[row]) == (pytest.approx(square, abs=1e-3), without.freedom)


@given(st.integers(0, 86_400), st.sampled_from([1, 2]))
def test_no_fault_has_a_steeper_slope_than_the_worst_case(touchdown_s, frequencies):
    batch, *_ = both_forms(touchdown_s, frequencies)
    rng, worst, present = (
        np.random.default_rng(touchdown_s),
        batch.worst_faults[..., 2:],
        np.tile(batch.present, 2)[..., None],
    )
    noise = rng.standard_normal((*worst.shape[:2], 60))
    near = worst + noise * np.abs(worst).max(axis=1, keepdims=True) * np.geomspace(1e-5, 1, 60)
    faults = np.concatenate([noise, np.cumsum(noise, axis=1), near, canonical_faults(7) + 0 * worst], axis=-1) * present
    steepest_m = np.sqrt(batch.worst_slopes_m2[:, 2, 2])
    assert (batch.slopes_m(faults, UP).max(axis=1) <= steepest_m * 1.001 + 1e-5).all()
    assert batch.slopes_m(worst, UP)[:, 0] == pytest.approx(steepest_m, rel=0.01, abs=1e-3)
    assert (batch.worst_slopes_of_one_kind_m(UP) <= steepest_m * 1.001 + 1e-5).all()


@pytest.mark.parametrize("shape", ["none", "step", "ramp", "impulse", "worst"])
def test_false_alarms_and_missed_detections_are_as_frequent_as_predicted(shape):
    (batch, dense, *_), draws = both_forms(41_000, 1), 4000
    test, sat = ResidualTest(batch.freedom, 0.05), int(batch.worst_slopes_m2[:, 2, 2].argmax())
    shapes = dict(zip(("step", "ramp", "impulse"), canonical_faults(7).T[[42 + 4, 49 + 2, 56 + 6]], strict=True))
    fault = np.zeros(dense.rows.shape)
    fault[sat] = shapes.get(shape, batch.worst_faults[sat, :, 2]) * dense.rows[sat]
    size = 0.0 if shape == "none" else 4.0
    slope_m, sigma_m = batch.slopes_m(fault[..., None], UP)[sat, 0], np.sqrt(batch.covariance_m2[2, 2])
    fault *= size / np.sqrt(fault[sat] @ batch.visibility[sat] @ fault[sat])
    solved = [batch.solve(dense.padded(each) + fault) for each in dense.draw(np.random.default_rng(2), draws).T]
    error_m, passed = np.array([state[2] for state, _ in solved]), np.array([q < test.threshold for _, q in solved])
    limit_m = slope_m * size + 0.5 * sigma_m
    missed = test.missed_detection(size, slope_m, sigma_m, limit_m)
    for found, predicted in (
        (passed, test.passes(np.array([size]))[0]),
        (passed & (np.abs(error_m) > limit_m), missed),
    ):
        assert 0.04 < predicted < 0.96
        assert found.mean() == pytest.approx(predicted, abs=3.5 * np.sqrt(predicted * (1 - predicted) / draws))


@given(st.integers(1, 900), st.floats(0, 40), st.sampled_from([0.05, 8e-6]))
def test_the_noncentral_distribution_is_scipys(freedom, size, tail):
    threshold = noncentral_chi_square_quantile(tail, freedom, size)
    assert threshold == pytest.approx(stats.ncx2.isf(tail, freedom, size**2 + 1e-9), rel=1e-4)
    sizes = size + np.array([1.0, 5.0, 9.0])
    assert noncentral_chi_square_below(threshold, freedom, sizes) == pytest.approx(
        stats.ncx2.cdf(threshold, freedom, sizes**2), abs=1e-8
    )


@given(st.integers(2, 400), st.floats(0, 5), st.sampled_from([0, 7.0]), st.sampled_from([1e-2, 5e-4]))
def test_at_the_level_no_size_of_fault_is_missed_too_often_and_one_nearly_is(freedom, slope_m, leeway, allowed):
    test = ResidualTest.of(freedom, 8e-6, leeway)
    level_m, sizes = test.level_m(slope_m, 1.0, allowed), np.linspace(0, 60, 3000)

    def worst(limit_m):
        passes = stats.ncx2.cdf(test.threshold, freedom, np.maximum(sizes - leeway, 1e-6) ** 2)
        return np.max(passes * (stats.norm.sf(limit_m - slope_m * sizes) + stats.norm.sf(limit_m + slope_m * sizes)))

    assert worst(level_m) <= allowed
    assert level_m < 4.7 or worst(0.95 * level_m) > allowed


def test_the_papers_allocation():
    """Ten satellites for ten minutes leave 1.25e-8 to double faults."""
    found = allocate(RaimSettings(**PAPER), 600, 10)
    assert found.missed_detection == pytest.approx(0.99 * (2e-7 - 1.25e-8) / (1e-4 / 6), rel=1e-6)
    assert found.k_fault_free == pytest.approx(stats.norm.isf(0.01 * (2e-7 - 1.25e-8) / 2))
    assert allocate(replace(RaimSettings(), faults_per_h=1e-3), 600, 10) is None
