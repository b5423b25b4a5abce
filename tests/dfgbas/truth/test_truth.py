import numpy as np
import pytest

import dfgbas
from dfgbas.truth.files import load_truth
from gnss_models.gps_time import SECOND_NS, from_calendar
from tests.support import column, read_csv

NOON_NS = from_calendar(2026, 3, 2, 12)
# On the equator at 90 degrees east, ECEF is plain: 0, the semi-major axis plus the height, 0.
PLACE_M = [0, 6_378_137 + 12.5, 0]


def truth_at(tmp_path, content, seconds=(0,), clock_offset_s=np.nan):
    (tmp_path / "truth.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    tag_ns = NOON_NS + np.rint(np.array(seconds) * SECOND_NS).astype(np.int64)
    return load_truth(tmp_path / "truth.txt").at(tag_ns, np.full(len(tag_ns), clock_offset_s))


@pytest.mark.parametrize(
    "content",
    [
        "gps_week,tow_s,x_m,y_m,z_m\n2408,129600,0,6378149.5,0\n",
        "time,lat_deg,lon_deg,height_m\n2026-03-02T12:00:00.000,0,90,12.5",
        '\ufeff"Note","Height_m","Time","LAT_DEG",lon_deg\r\n"a, b",12.5,2026/3/2 12:00:00,0,90\r\n,,,,\r\n',
        "sep=;\ngps_week;tow_s;lat_deg;lon_deg;height_m\n2408;129600,0;0,0;90,0;12,5\n",
        "# survey\ngps_week\ttow_s\tx_m\ty_m\tz_m\n2408\t129599\t\t\t\n2408\t129600\t0\t6378149.5\t0\n".encode(
            "utf-16"
        ),
        "Flight 7\n\nGPS Week,TOW (s),Lat (deg),Lon (deg),Height (m)\n2408.0,129600,0,90,12.5\n2408,129601,NaN,NaN,NaN",
        "gps_week,tow_s,lat_deg,lon_deg,height_m\n2408,129599,0,90,nan\n2408,129600,0,90,12.5\n",
        "lat_deg, lon_deg, height_m\n0, 90, 12.5\n",
        "% GPST latitude(deg)\n2408 129600.000 0.0 90.0 12.5 1 9\n",
    ],
)
def test_forms_of_truth(tmp_path, content):
    np.testing.assert_allclose(truth_at(tmp_path, content), [PLACE_M], atol=1e-6)


def test_fixed_coordinates_may_be_geodetic():
    np.testing.assert_allclose(load_truth((0, 90, 12.5)).position_m, PLACE_M, atol=1e-6)
    with pytest.raises(dfgbas.InputError, match="ECEF X,Y,Z in metres, or LAT,LON,H"):
        load_truth((4789.0, 176.6, 4195.0))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,lat,lon,depth\n", "needs the columns x_m, y_m, z_m or lat_deg"),
        ("time,lat,lon,alt\n", "Set truth.heights"),
        ("time,x_m,y_m,z_m\n", "no row with a position"),
        ("time,x_m,y_m,z_m\n02/03/2026 12:00,0,6378149,0\n", "line 2: expected a GPS time"),
        ("time,x_m,y_m,z_m\n02/03/2026 12:00:00,0,6378149,0\n", "line 2: the day and month"),
        ("time,x_m,y_m,z_m\n2026-03-02T12:00:00+01:00,0,6378149,0\n", "line 2: expected a GPS time"),
        ("gps_week,tow_s,lat_deg,lon_deg,height_m\n2408,129600,0,5,90,0,12,5\n", "line 2"),
        ("gps_week,tow_s,x_m,y_m,z_m\n2408,1,0,6378.149,0\n", "no place near the Earth"),
        ("gps_week,tow_s,x_m,y_m,z_m\n2408,1,0,nan,0\n", "no row with a position"),
        ("gps_week,tow_s,x_m,y_m,z_m\n2408,1,0,inf,0\n", "no place near the Earth"),
        ("gps_week,tow_s,x_m,y_m,z_m\n2408,1,0,6378149,0\n2408,1,1,6378149,0\n", "line 3: a second position"),
        ("row,x_m,y_m,z_m\n1,0,6378149,0\n2,1,6378149,0\n", "needs the columns gps_week and tow_s, or time"),
        ("x_m,y_m,z_m,x_m\n0,6378149,0,1", "two columns named x_m"),
    ],
)
def test_bad_truth_is_named(tmp_path, content, cause):
    with pytest.raises(dfgbas.InputError, match=cause):
        truth_at(tmp_path, content)


def test_a_dense_csv_is_read_at_the_true_time_and_a_gap_is_no_truth(tmp_path):
    rows = [f"2408,{129_600 + s:.3f},{70 * s:.4f},6378149.5,0" for s in (*np.arange(-0.037, 1, 0.1), 3.0, 4.0)]
    found_m = truth_at(tmp_path, "\n".join(["gps_week,tow_s,x_m,y_m,z_m", *rows]), [-1, 0, 0.5, 2, 3, 3.5], 0.001)
    np.testing.assert_allclose(found_m[:, 0], [np.nan, -0.07, 34.93, np.nan, 210, np.nan], atol=1e-3)


def test_a_replay_judges_alike_by_csv_and_by_pos(short, tmp_path):
    lines = [line.split() for line in (short / "truth.pos").read_text().splitlines() if line[0] != "%"]
    rows = ["time,x_m,y_m,z_m", *(",".join([" ".join(each[:2]), *each[2:5]]) for each in lines)]
    (tmp_path / "truth.csv").write_text("\n".join(rows))
    for name, truth in (("csv", tmp_path / "truth.csv"), ("pos", None)):
        dfgbas.replay(config=short / "trial.toml", truth=truth, out=tmp_path / name, report=False)
    by_csv, by_pos = (column(read_csv(tmp_path / name / "solution.csv"), "up_error_m") for name in ("csv", "pos"))
    assert np.isfinite(by_csv).all()
    assert by_csv.tolist() == by_pos.tolist()
