import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_models.arrays import median_or_zero, ordered_sum
from gnss_models.frames import azimuth_rad, ecef_from_degrees, elevation_rad, enu_axes, geodetic_from_ecef
from gnss_models.gps_time import SECOND_NS, WEEK_NS, from_calendar, nearest_with_remainder, time_text, week_and_tow


def test_week_roll_overs_fall_on_their_published_dates():
    week, tow_s = week_and_tow(np.array([from_calendar(1999, 8, 22), from_calendar(2019, 4, 6, 23, 59, 59.5)]))
    assert week.tolist() == [1024, 2047]
    assert tow_s.tolist() == [0.0, 604799.5]


def test_time_keeps_the_100_ns_of_rinex():
    assert from_calendar(2026, 1, 1, 0, 0, 59.9999999) - from_calendar(2026, 1, 1) == 59_999_999_900
    assert time_text(from_calendar(2026, 1, 1, 0, 0, 59.999)) == "2026-01-01 00:00:59.999"


def test_time_of_week_resolves_across_the_end_of_the_week():
    assert nearest_with_remainder(10 * SECOND_NS, WEEK_NS, 2000 * WEEK_NS - 1) == 2000 * WEEK_NS + 10 * SECOND_NS
    assert nearest_with_remainder(WEEK_NS - 5, WEEK_NS, 2000 * WEEK_NS + 1) == 2000 * WEEK_NS - 5


def test_wgs84_axes():
    assert ecef_from_degrees(0, 90, 10) == pytest.approx([0, 6378147.0, 0], abs=1e-6)
    assert ecef_from_degrees(90, 0, 0)[2] == pytest.approx(6356752.3142, abs=1e-4)


@given(st.floats(-90, 90), st.floats(-179.9, 179.9), st.floats(-500, 20_000))
def test_geodetic_round_trip(lat_deg, lon_deg, height_m):
    ecef_m = ecef_from_degrees(lat_deg, lon_deg, height_m)
    lat_rad, lon_rad, back_m = geodetic_from_ecef(ecef_m)
    assert ecef_from_degrees(np.degrees(lat_rad), np.degrees(lon_rad), back_m) == pytest.approx(ecef_m, abs=1e-4)


def test_look_angles_at_the_equator():
    axes = enu_axes(ecef_from_degrees(0, 0, 0))
    up_and_west = np.array([1.0, -1.0, 0.0]) / np.sqrt(2)
    assert np.degrees(azimuth_rad(up_and_west, axes)) == pytest.approx(270)
    assert np.degrees(elevation_rad(up_and_west, axes[2])) == pytest.approx(45)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=30), st.integers(0, 30))
def test_reductions_ignore_empty_columns(values, place):
    place = min(place, len(values))
    assert ordered_sum(np.insert(values, place, [0.0] * 9)) == ordered_sum(np.array(values))
    assert median_or_zero(np.insert(values, place, [np.nan] * 9)) == np.median(values)
