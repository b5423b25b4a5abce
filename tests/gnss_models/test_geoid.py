import pytest

from gnss_models.geoid import geoid_height_m


@pytest.mark.parametrize(
    ("lat_deg", "lon_deg", "height_m"),
    [  # the test points that NGA gives with EGM96
        (38.6281550, 269.7791550, -31.628),
        (-14.6212170, 305.0211140, -2.969),
        (46.8743190, 102.4487290, -43.575),
        (-23.6174460, 133.8747120, 15.871),
        (38.6254730, 359.9995000, 50.066),
        (-0.4667440, 0.0023000, 17.329),
    ],
)
def test_the_table_is_within_two_metres_of_the_published_model(lat_deg, lon_deg, height_m):
    assert geoid_height_m(lat_deg, lon_deg) == pytest.approx(height_m, abs=2)


def test_it_has_no_seam_at_the_date_line_or_the_poles():
    assert geoid_height_m(10, 179.999) == pytest.approx(geoid_height_m(10, -180), abs=0.01)
    assert geoid_height_m(90, 0) == geoid_height_m(90, 77) == pytest.approx(13.6, abs=0.1)
    assert geoid_height_m(-90, 0) == pytest.approx(-29.5, abs=0.1)
