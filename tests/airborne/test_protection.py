import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from airborne.guidance import guidance, lateral_alert_limit_m, vertical_alert_limit_m
from airborne.protection import Multipliers, RangeErrors, bias_max_m, protection_levels
from gnss_models.categories import CATEGORIES
from gnss_models.constellations import SignalPair
from gnss_models.error_models import airborne_sigma_m, ground_receiver_sigma_m, ifree_noise_factor, iono_sigma_m
from gnss_models.frames import ecef_from_degrees
from gnss_models.least_squares import geometry_matrix, projection
from gnss_models.runway import ApproachPath
from gnss_models.signals import GAMMA
from messages.station import Approach

# Konno 2007, table 6-4.
AZIMUTH = np.radians([311.67, 156.00, 89.19, 26.11, 192.02, 167.23, 246.75])
ELEVATION = np.radians([33.00, 15.14, 42.37, 67.93, 12.46, 41.90, 15.70])
CAT3 = Multipliers(CATEGORIES["cat3"], k_md_e=5.0, k_iono=4.265, undetected_satellites=2)


def konno_vpl_m(kappa=None, without=None):
    """IFree with a kappa, otherwise DFree: AAD-B, GAD-C4, 5 km, no troposphere."""
    ground_m2 = ground_receiver_sigma_m(ELEVATION, "C") ** 2 / 4
    variance_m2 = ground_m2 + airborne_sigma_m(ELEVATION, "B") ** 2
    if kappa:
        variance_m2 *= ifree_noise_factor(GAMMA[SignalPair.L1_L5], kappa) ** 2
    else:
        variance_m2 += iono_sigma_m(ELEVATION, 4e-6, 5000.0) ** 2
    sight = np.stack([np.cos(ELEVATION) * np.sin(AZIMUTH), np.cos(ELEVATION) * np.cos(AZIMUTH), np.sin(ELEVATION)], -1)
    s, _ = projection(
        geometry_matrix(sight[None], np.zeros(7, dtype=int)), ((np.arange(7) != without) / variance_m2)[None]
    )
    front_m = None if kappa else np.full((1, 7), 2.0)
    errors = RangeErrors(variance_m2[None], ground_m2[None], np.zeros((1, 7, 4)), np.zeros((1, 7)), front_m)
    return protection_levels(s[:, 2:3], errors, np.array([4]), CAT3).largest_m[0]


def test_konnos_example_geometry():
    assert [konno_vpl_m(0.5), konno_vpl_m(1), konno_vpl_m()] == pytest.approx([9.088, 10.023, 8.727], abs=1e-3)
    expected_m = [9.060, 9.728, 8.688, 8.938, 8.750, 11.175, 8.692]
    assert [konno_vpl_m(without=sat) for sat in range(7)] == pytest.approx(expected_m, abs=1e-3)


def test_konnos_example_bias():
    assert bias_max_m(np.array([[-2.12, 0.67, 0.54, 0.03, 0.88]]), np.full(5, 2.0), 2) == pytest.approx(4.24)


@given(st.lists(st.floats(-3, 3), min_size=1, max_size=8), st.integers(0, 4))
def test_bias_is_the_worst_over_all_subsets(s, count):
    worst = max(abs(sum(subset)) for size in range(count + 1) for subset in itertools.combinations(s, size))
    assert bias_max_m(np.array([s]), np.ones(len(s)), count) == pytest.approx(worst)


def _random_case(seed, axes):
    rng = np.random.default_rng(seed)
    b_m = rng.normal(0, 0.5, (1, 8, 4))
    b_m[..., 3] = b_m[:, :2, 0] = np.nan
    ground_m2 = rng.uniform(0.01, 0.2, (1, 8))
    errors = RangeErrors(ground_m2 + 0.1, ground_m2, b_m, rng.uniform(0, 1, (1, 8)), np.full((1, 8), 2.0))
    return rng.normal(size=(1, axes, 8)), errors


@given(st.integers(0, 1000))
def test_h1_and_ephemeris_levels_are_the_standards_written_out(seed):
    s, errors = _random_case(seed, 1)
    levels, row, b_m = protection_levels(s, errors, np.array([3]), CAT3), s[0, 0], errors.b_m[0]
    by_receiver_m = []
    for j in range(3):
        ratio = [(m := np.isfinite(b).sum()) / (m - np.isfinite(b[j])) for b in b_m]
        sigma_m = np.sqrt(np.sum(row**2 * (ratio * errors.ground_variance_m2[0] + 0.1)))
        by_receiver_m.append(abs(np.nansum(row * b_m[:, j])) + 3.716 * sigma_m)
    sigma_m = np.sqrt(np.sum(row**2 * errors.variance_m2[0]))
    assert levels.h1_m[0] == pytest.approx(max(by_receiver_m))
    assert levels.ephemeris_m[0] == pytest.approx(max(abs(row) * errors.ephemeris_m[0]) + 5 * sigma_m)
    assert levels.h0_m[0] == pytest.approx(6.641 * sigma_m, rel=1e-4)


@given(st.integers(0, 1000))
def test_levels_in_a_plane_bound_every_direction(seed):
    s, errors = _random_case(seed, 2)
    plane = protection_levels(s, errors, np.array([3]), CAT3)
    directions = [np.array([[np.cos(angle), np.sin(angle)]]) for angle in np.radians(range(0, 180, 3))]
    each = [protection_levels(direction @ s, errors, np.array([3]), CAT3) for direction in directions]
    assert plane.h0_m[0] == pytest.approx(max(levels.h0_m[0] for levels in each), rel=1e-3)
    for part in ("h1_m", "iono_m", "ephemeris_m"):
        assert 1 <= getattr(plane, part)[0] / max(getattr(levels, part)[0] for levels in each) < 1.5


def test_alert_limits_meet_the_annex_at_its_corners():
    heights_m = np.array([50, 200, 770, 1340, 5000]) * 0.3048
    assert vertical_alert_limit_m(10, heights_m) == pytest.approx([10, 10, 26.67, 43.35, 43.35], abs=0.01)
    distances_m = np.array([-500, 873, 4000, 7500, 20_000])
    assert lateral_alert_limit_m(40, distances_m) == pytest.approx([40, 40, 53.75, 69.15, 69.15], abs=0.01)


def test_deviations_on_a_runway_that_points_north_from_the_equator():
    path = ApproachPath(0, 0, 0, 0.027, 0, tch_m=15, glide_path_deg=3, course_width_m=105)
    intercept_m = 15 / np.tan(np.radians(3))
    # Here x is up, y east and z north.
    offsets_m = [(15, -105, 0), ((4000 + intercept_m) * np.tan(np.radians(3.75)), 0, -4000), (0, 0, 4000)]
    found = guidance(ecef_from_degrees(0, 0, 0) + offsets_m, Approach("A", path, 25.0, 12.0), CATEGORIES["cat3"])
    assert found.lateral_m == pytest.approx([105, 0, 0], abs=1e-6)
    assert found.lateral_ddm[:2] == pytest.approx([0.155, 0])
    assert (found.vertical_ddm[1], found.to_threshold_m[1]) == pytest.approx((0.175, 4000))
    assert np.isnan([found.vertical_ddm[2], found.lateral_ddm[2]]).all()
    assert (found.val_m[0], found.lal_m[0]) == (10, 12)
    assert found.val_m[1] == pytest.approx(10 + 0.02925 * (15 + 209.63) / 0.3048 - 5.85, abs=0.01)
