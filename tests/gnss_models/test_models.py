import numpy as np
import pytest
from scipy import stats

from gnss_models.categories import CATEGORIES
from gnss_models.constellations import Band, SignalPair
from gnss_models.error_models import ground_receiver_sigma_m, ifree_noise_factor
from gnss_models.frames import ecef_from_degrees
from gnss_models.ionosphere import obliquity
from gnss_models.least_squares import closed_form_position_m, geometry_matrix, projection
from gnss_models.signals import GAMMA, wind_up_iono_m_per_rad
from gnss_models.statistics import chi_square_quantile, normal_quantile
from gnss_models.troposphere.standard import differential_delay_m


def test_cat3_multipliers_are_konnos():
    assert CATEGORIES["cat3"].k_ffmd == pytest.approx([6.538, 6.598, 6.641, 6.673], abs=5e-4)
    assert normal_quantile(1e-10 / 1e-5) == pytest.approx(4.265, abs=5e-4)


@pytest.mark.parametrize("receivers", [2, 3, 4])
def test_multipliers_follow_their_risk_allocations(receivers):
    share = receivers / (receivers + 1)
    assert CATEGORIES["cat3"].k_md[receivers - 1] == pytest.approx(
        stats.norm.isf(stats.norm.sf(3.7) * share / 0.8), abs=5e-4
    )
    cat1 = CATEGORIES["cat1"]
    assert cat1.k_ffmd[receivers - 1] == pytest.approx(stats.norm.isf(5e-8 / 4 / (receivers + 1)), abs=5e-4)
    assert cat1.k_md[receivers - 1] == pytest.approx(stats.norm.isf(5e-8 / 2 * share / 1e-5), abs=5e-4)


@pytest.mark.parametrize("freedom", [1, 2, 3, 8, 25, 67, 400])
def test_chi_square_quantile_is_scipys(freedom):
    assert chi_square_quantile(1e-7, freedom) == pytest.approx(stats.chi2.isf(1e-7, freedom), rel=2e-6)


def test_printed_figures():
    assert ifree_noise_factor(GAMMA[SignalPair.L1_L5], 0.5) == pytest.approx(2.35, abs=0.005)  # Konno 5.1
    assert GAMMA[SignalPair.L1_L5] == pytest.approx(1.79, abs=0.005)
    assert 2 * np.pi * wind_up_iono_m_per_rad(np.array([Band.L2, Band.L5])) == pytest.approx(0.082, abs=0.002)
    assert obliquity(np.radians([90, 5])) == pytest.approx([1, 3.04], abs=0.005)


def test_only_gad_c_is_flat_at_low_elevation():
    low = np.radians([10, 30])
    assert ground_receiver_sigma_m(low, "C").tolist() == [0.24, 0.24]
    assert ground_receiver_sigma_m(low, "B") == pytest.approx([0.721, 0.314], abs=0.001)


def test_troposphere_correction_is_the_integral_of_the_refractivity():
    height_m = np.linspace(0, 500, 5001)
    zenith_m = np.trapezoid(320e-6 * np.exp(-height_m / 7500), height_m)
    assert differential_delay_m(320, 7500, 500.0, np.radians(30)) == pytest.approx(2 * zenith_m, rel=0.005)
    assert differential_delay_m(320, 7500, -50.0, np.radians(30)) < 0


def _sky(count):
    rng = np.random.default_rng(count)
    directions = rng.normal(size=(1, count, 3))
    directions[..., 2] = np.abs(directions[..., 2])
    return directions / np.linalg.norm(directions, axis=-1, keepdims=True)


def test_projection_is_the_weighted_pseudo_inverse_with_a_clock_for_each_system():
    geometry, weight = geometry_matrix(_sky(9), np.arange(9) // 5), np.linspace(0, 4, 9)[None]
    matrix, spare = projection(geometry, weight)
    root = np.sqrt(weight[0])
    assert matrix[0] == pytest.approx(np.linalg.pinv(geometry[0] * root[:, None]) * root, abs=1e-9)
    assert spare.tolist() == [3]


@pytest.mark.parametrize(("systems", "spare"), [([0, 0, 0, 0], 0), ([0, 0, 0, 1], -1), ([1, 1, 1], -1), ([], -4)])
def test_projection_needs_a_satellite_for_each_unknown(systems, spare):
    matrix, found = projection(geometry_matrix(_sky(len(systems)), np.array(systems)), np.ones((1, len(systems))))
    assert found.tolist() == [spare]
    assert np.isnan(matrix).all() == (spare < 0)


def test_satellites_on_one_cone_give_no_solution():
    angle = np.linspace(0, 5, 6)
    cone = np.stack([0.8 * np.cos(angle), 0.8 * np.sin(angle), np.full(6, 0.6)], axis=-1)[None]
    assert projection(geometry_matrix(cone, np.zeros(6, dtype=int)), np.ones((1, 6)))[1] < 0


@pytest.mark.parametrize("count", [4, 5, 12])
def test_closed_form_position_needs_no_guess(count):
    receiver_m = ecef_from_degrees(89, 10, 9000)
    satellite_m = receiver_m + _sky(count) * np.linspace(2.0e7, 2.4e7, count)[:, None]
    range_m = np.linalg.norm(satellite_m - receiver_m, axis=-1) + 299_792.0
    found_m = closed_form_position_m(satellite_m, range_m, np.ones((1, count), dtype=bool))
    assert found_m[0] == pytest.approx(receiver_m, abs=0.01)


def test_closed_form_position_never_takes_the_false_root():
    rng = np.random.default_rng(0)
    satellite_m = rng.normal(size=(20_000, 30, 3))
    satellite_m *= np.repeat([2.66e7, 2.96e7], 15)[:, None] / np.linalg.norm(satellite_m, axis=-1, keepdims=True)
    receiver_m = ecef_from_degrees(90, 0, 0)
    range_m = np.linalg.norm(satellite_m - receiver_m, axis=-1) + rng.uniform(-3e6, 3e6, (20_000, 1))
    use = satellite_m[..., 2] > 8e6
    error_m = closed_form_position_m(satellite_m, range_m, use) - receiver_m
    assert np.abs(error_m[use.sum(axis=1) > 5]).max() < 1
