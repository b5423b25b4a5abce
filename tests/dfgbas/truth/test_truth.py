import re

import numpy as np
import pytest

import dfgbas
from dfgbas.settings.truth import TruthColumns, TruthSettings
from dfgbas.truth.files import load_truth
from gnss_models.gps_time import SECOND_NS, from_calendar
from messages.nmea_checksum import nmea_checksum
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
        "Week GPSTime Latitude Longitude H-Ell Q\n(weeks) (sec) (+/-D M S) (+/-D M S) (m)\n"
        "2408.00000 129600.00 -0 00 00.00000 89 59 60.00000 12.5 1\n",
        "tow,Lat (DMS),Lon (DMS),height\n129600,0 00 00.0,90 00 00.0,12.5\n",
        "Date,GPSTime,Latitude,Longitude,H-Ell\n03/02/2026,129600.0,0,90,12.5\n",
        "GPS Week,UTC,Latitude,Longitude,Height\n2408,11:59:42,0,90,12.5\n",
        "Time (GPS),Time (UTC),Lat,Lon,Height (ellipsoid),Height (MSL)\n12:00:00,11:59:42,0,90,12.5,75\n",
        "UTC Date,GPS Time,Lat,Lon,Height\n2026-03-02,12:00:00,0,90,12.5\n",
        "# week,tow,lat,lon,height\n2408,129600,0,90,12.5\n",
        "% tow lat lon height\n129600 0 90 12.5\n",
        "tow,lat,lon,Height (ftUS)\n129599,#N/A,#N/A,#N/A\n129600,0,90,41.01041667\n",
        "tow,lat,lon,Height (MSL),Height (ellipsoid)\n129600,0,90,75,12.5\n",
        "tow,lat,lon,Height (EGM96),Altitude (ellipsoid)\n129600,0,90,75,12.5\n",
        "tow,lat,lon,Height (foot)\n129600,0,90,41.01049869\n",
        "lat_deg, lon_deg, height_m\n0, 90, 12.5\n",
        "% GPST latitude(deg)\n2408 129600.000 0.0 90.0 12.5 1 9\n",
    ],
)
def test_forms_of_truth(tmp_path, content):
    np.testing.assert_allclose(truth_at(tmp_path, content), [PLACE_M], atol=1e-6)


@pytest.mark.parametrize(
    "content",
    [
        "GPST,latitude(deg),longitude(deg),height(m),Q,ns\n129600,0,90,12.5,1,9\n129601,0,90,18,5,9\n",
        "tow,lat,lon,height\n129600,0,90,12.5\n129601,0,0,0\n",
    ],
)
def test_a_row_with_no_fix_is_no_truth(tmp_path, content):
    np.testing.assert_allclose(truth_at(tmp_path, content, [0, 1]), [PLACE_M, [np.nan] * 3], atol=1e-6)


def test_a_track_may_really_pass_a_latitude_and_longitude_of_0(tmp_path):
    found_m = truth_at(tmp_path, "tow,lat,lon,height\n129600,0,0,0\n129601,0,0.001,0\n")
    np.testing.assert_allclose(found_m, [[6378137, 0, 0]], atol=1e-6)


@pytest.mark.parametrize(
    ("header", "row"), [("tow lat lon height", "{} 0 90 12.5"), ("% GPST", "2408 {} 0 90 12.5 1 9")]
)
def test_a_few_damaged_lines_are_counted_and_many_refuse_the_file(tmp_path, header, row):
    lines = [header, *(row.format(129_600 + second) for second in range(200))]
    (tmp_path / "truth").write_text("\n".join([*lines[:50], "a b c d", *lines[50:]]))
    truth = load_truth(tmp_path / "truth")
    assert (len(truth.time_ns), "1 damaged line passed over (line 51" in truth.notes[0]) == (200, True)
    (tmp_path / "truth").write_text("\n".join([*lines[:50], *["a b c d"] * 3, *lines[50:]]))
    with pytest.raises(dfgbas.InputError, match="line 51"):
        load_truth(tmp_path / "truth")


def _gga(second, separation, height="42.5"):
    body = f"GNGGA,1159{second},0000.0,N,09000.0,E,4,12,0.8,{height},M,{separation},M,1.0,0000"
    return f"${body}*{nmea_checksum(body.encode()):02X}"


TABLE = ["tow,lat,lon,height", *(f"{129_600 + second},0,90,12.500" for second in range(30))]
SENTENCES = [_gga(second, -30) for second in range(10, 40)]


@pytest.mark.parametrize(
    ("lines", "rows", "cause"),
    [
        ([*TABLE, "129630,0,90,1"], 30, "line 32: its last number is cut short"),
        ([*TABLE, "End,of,the,file"], 30, "line 32"),
        ([*TABLE, "129610,0,90,99.000"], 29, "line 32: a second position for one time"),
        ([*SENTENCES, _gga(40, -30, height="")], 30, "line 31: not a whole NMEA sentence"),
    ],
)
def test_one_bad_row_of_a_short_track_costs_only_its_own_time(tmp_path, lines, rows, cause):
    (tmp_path / "truth").write_text("\n".join(lines))
    truth = load_truth(tmp_path / "truth")
    np.testing.assert_allclose(truth.position_m, [PLACE_M] * rows, atol=1e-6)
    assert f"1 damaged line passed over ({cause}" in truth.notes[-1]


@pytest.mark.parametrize(
    ("first_s", "cause"),
    [(216_000, "read 2026-03-03 12:00:00.* as seconds of the week, but the run"), (129_600.1, "slower than 4 Hz")],
)
def test_a_truth_that_meets_no_epoch_is_refused_with_the_cause(cli, circuits, tmp_path, first_s, cause):
    (tmp_path / "truth").write_text("\n".join([TABLE[0], *(f"{first_s + k},0,90,12.5" for k in range(30))]))
    status, _, error = cli("report", circuits / "run", "--truth", tmp_path / "truth", "--out", tmp_path)
    assert (status, bool(re.search(cause, error))) == (2, True), error


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("\n".join([_gga(41, ""), _gga(42, -30), _gga(43, -30)]), {}),
        ("tow,lat,lon,Altitude,H-MSL\n129600,0,90,99,42.5", {"geoid_height_m": -30}),
        (_gga(42, -20), {"heights": "sea_level", "geoid_height_m": -30}),
        ("tow,lat,lon,H-Ell,H-MSL\n129600,0,90,12.5,42.5", {"heights": "sea_level", "geoid_height_m": -30}),
    ],
)
def test_the_geoid_is_added_once(tmp_path, content, settings):
    (tmp_path / "truth").write_text(content)
    truth = load_truth(tmp_path / "truth", TruthSettings(**settings))
    np.testing.assert_allclose(truth.position_m[0], PLACE_M, atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (TruthSettings(geoid_height_m=2), "Set truth.heights"),
        (TruthSettings(lever_arm_m=(1, 0, 0), columns=TruthColumns(pitch_deg="Nick")), "name truth.columns.roll_deg"),
    ],
)
def test_a_setting_that_would_be_ignored_is_questioned(tmp_path, settings, cause):
    (tmp_path / "truth").write_text("tow,lat,lon,height,Nick,heading\n129600,0,90,12.5,0,0")
    with pytest.raises(dfgbas.InputError, match=cause):
        load_truth(tmp_path / "truth", settings)


def test_fixed_coordinates_may_be_geodetic():
    np.testing.assert_allclose(load_truth((0, 90, 12.5)).position_m, PLACE_M, atol=1e-6)
    with pytest.raises(dfgbas.InputError, match="ECEF X,Y,Z in metres, or LAT,LON,H"):
        load_truth((4789.0, 176.6, 4195.0))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,lat,lon,depth\n", "needs the columns x_m, y_m, z_m or lat_deg"),
        ("time,lat,N/S,lon,E/W,height\n", "give west and south as negative"),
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
