"""Truth as inertial systems, RTKLIB and spreadsheets export it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dfgbas
from dfgbas.file_tools.simulation import load_scenario
from dfgbas.judging.judgement import judge
from dfgbas.judging.run import load_run
from dfgbas.settings.truth import TruthColumns, TruthSettings
from dfgbas.truth.files import load_truth
from gnss_models.errors import InputError
from gnss_models.frames import enu_axes, geodetic_from_ecef
from gnss_models.gps_time import SECOND_NS, from_calendar
from gnss_models.leap_seconds import gps_less_utc_ns
from sim_hw.flight import aircraft_state, approach_path
from tests.dfgbas.report.pages import Report
from tests.dfgbas.truth.test_truth import NOON_NS, PLACE_M
from tests.support import ROOT, column, read_csv

FILES = ["utc.pos", "dms.pos", "semi.pos", "explorer.txt", "pospac.txt", "names.csv", "units-row.csv", "gga.nmea"]
ERRORS = ("east_error_m", "north_error_m", "up_error_m")


@pytest.fixture(scope="module")
def fujisawa(data, sets, tmp_path_factory):
    pair, folder = sets["fujisawa"], tmp_path_factory.mktemp("fujisawa")
    reference = dfgbas.Reference(data / pair["reference"], pair["reference_ecef"])
    dfgbas.replay(
        references=[reference], out=folder, report=False, **{key: data / pair[key] for key in ("rover", "nav", "truth")}
    )
    return folder


def test_fujisawas_scattered_gaps_stop_no_judgement(fujisawa):
    judgement = judge(load_run(fujisawa))
    assert [judgement.findings[name].outcome.label for name in ("Accuracy", "Integrity")] == ["met", "met"]
    assert judgement.hint is None


@pytest.mark.parametrize("name", [*FILES, "titled-utc.csv"])
def test_each_real_export_gives_the_same_track(beside_data, fujisawa, name):
    apart_m = load_run(fujisawa, beside_data / "cases/truth" / name).true_m - load_run(fujisawa).true_m
    # They come from another RTKLIB solution, with 46 fixed epochs. The tables hold its float ones too, unmarked.
    assert np.count_nonzero(~np.isnan(apart_m[:, 0])) >= 46
    assert np.nanmax(np.abs(apart_m)) < (0.03 if name.endswith((".pos", ".nmea")) else 0.2)


def test_heights_above_sea_level_are_pointed_out_and_a_setting_mends_them(beside_data, fujisawa):
    truth = beside_data / "cases/truth/sea-level.pos"
    assert "looks like the geoid, which is 3" in judge(load_run(fujisawa, truth)).hint
    for geoid_m, tolerance_m in ((None, 2), (37.559, 0.03)):
        mended = load_run(fujisawa, truth, TruthSettings(heights="sea_level", geoid_height_m=geoid_m))
        assert np.nanmax(np.abs(mended.true_m - load_run(fujisawa).true_m)) < tolerance_m


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("time,lat,lon,h\n2026-03-02T11:59:42Z,0,90,12.5", {}),
        ("time,lat,lon,h\n2026-03-02 11:59:42,0,90,12.5", {"time_system": "UTC"}),
        ("# All times are UTC\ntime,lat,lon,h\n2026-03-02 11:59:42,0,90,12.5", {}),
        ("UTC Offset: 18 s\nDate Time Lat Lon H-Ell\n2026/03/02 12:00:00 0 90 12.5", {}),
        ("Time Lat Lon Height (m)\n2026-03-02 12:00:00 0 90 12.5", {}),
        ("time;lat;lon;height\n02.03.2026 12:00:00;0;90;12,5", {}),
        ("time,lat,lon,height\n3/2/2026 12:00:00 PM,0,90,12.5", {}),
        ("time,lat,lon,height\n46083.5,0,90,12.5", {}),
        ("timestamp,lat,lon,height\n1772452782.0,0,90,12.5", {}),
        ("GPS Time,lat,lon,height\n1456488000,0,90,12.5", {}),
        ("UTC,lat,lon,height\n11:59:41,0,90,\n11:59:42,0,90,12.5", {}),
        ("sow,Lat (rad),Lon (rad),Height (ft)\n129600,0,1.5707963267948966,41.010499", {}),
        ("sow,lat,lon,height\n(s),(deg),(deg),(ft)\n129600,0,90,41.010499", {}),
        ("sow,lat,lon,height_ft\n(s),(deg),(deg),(ft)\n129600,0,90,41.010499", {}),
        ("sow,lat,lon,Height (ft MSL)\n129600,0,90,8.2021", {"geoid_height_m": 10}),
        ("sow     lat    lon    H-Ell     Q  Sats\n(s)    (deg)  (deg)   (usft)\n129600  0  90  41.010417  1  9", {}),
        ("time,lat,lon,h\n(UTC),(deg),(deg),(m)\n2026-03-02 11:59:42,0,90,12.5", {}),
        ("UTC Date,Time,lat,lon,h\n2026-03-02,11:59:42,0,90,12.5", {}),
        ("# Exported 2026-03-03 10:00 UTC\ntime,lat,lon,h\n2026-03-02 12:00:00,0,90,12.5", {}),
        ("Time system: GPS (GPS-UTC = 18 s)\ntime,lat,lon,h\n2026-03-02 12:00:00,0,90,12.5", {}),
        ("sow,lat,lon,H-MSL\n129600,0,90,2.5", {"geoid_height_m": 10}),
        ("sow,lat,lon,alt\n129600,0,90,12.5", {"heights": "ellipsoid"}),
        (
            "Zeit,B,L,Höhe\n129600,0,90,12.5",
            {"columns": TruthColumns(tow_s="zeit", lat_deg="B", lon_deg="L", height_m="Höhe")},
        ),
        ("sow,lat,lon,Altitude (MSL),Altitude (WGS84)\n129600,0,90,99,12.5", {}),
        ("sow,lat,lon,H-MSL,Altitude\n129600,0,90,99,12.5", {"heights": "ellipsoid"}),
        ("sow,lat,lon,Ellipsoid Height,Altitude\n129600,0,90,99,2.5", {"heights": "sea_level", "geoid_height_m": 10}),
        ("sow,lat,lon,Ortho Height (m),Ellip Height (m)\n129600,0,90,99,12.5", {}),
        ("sow,lat,lon,Height (AGL),Geoid Height,Altitude (HAE)\n129600,0,90,99,99,12.5", {}),
        ("sow,Lat (deg),Lon (deg),Height (m),H-Ell\n129600,0,90,99,12.5\n129601,0,90,99,12.5", {}),
        ("sow,lat,lon,H (m),h (m)\n129600,0,90,99,12.5", {}),
        ("sow,lat,lon,Elevation,Altitude\n129600,0,90,99,12.5", {"heights": "ellipsoid"}),
        ("sow,lat,lon,Height (relative to ellipsoid)\n129600,0,90,12.5", {}),
        ("Station TOW Lat Lon Height Remark\nA 129600 0 90 12.5", {}),
        ("sow,lat,lon,Height (m above sea level)\n129600,0,90,2.5", {"geoid_height_m": 10}),
        ("sow,lat,lon,HeightFt\n129600,0,90,41.010499", {}),
        ("sow,lat,lon,height,accel\ns,deg,deg,ft,m/s^2\n129600,0,90,41.010499,0", {}),
        ("sow,lat,lon,height\n------\ns,deg,deg,ft\n129600,0,90,41.010499", {}),
        ("# sow,lat,lon,height\n# s,deg,deg,ft\n129600,0,90,41.010499", {}),
        ("======\n2026-03-03\nsow,lat,lon,height\n129600,0,90,12.5", {}),
        ("GPS Time  Ground Speed  Latitude  Longitude  Ellipsoid Height\n129600 70 0 90 12.5", {}),
        ("TOW Lat Lon Height Ground Speed\n129600 0 90 12.5 70", {}),
        ("Date,Time (s),lat,lon,h\n2026-03-02,43200,0,90,12.5", {}),
        ("Time (GMT),lat,lon,h\n11:59:42,0,90,12.5", {}),
        ("Made at 10:00 AM UTC\nTimes are GPS (not UTC)\ntime,lat,lon,h\n2026-03-02 12:00:00,0,90,12.5", {}),
        ("sow,lat,lon,h,Q,NS\n129600,0,90,99,2,9\n129600,0,90,12.5,1,9", {}),
        ("%  JST  latitude(deg)\n2026/03/02 20:59:42.000 0 90 12.5 1 9", {}),
    ],
)
def test_forms_of_time_and_of_titles(tmp_path, content, settings):
    (tmp_path / "truth.txt").write_text(content, encoding="utf-8")
    truth = load_truth(tmp_path / "truth.txt", TruthSettings(**settings), NOON_NS)
    np.testing.assert_allclose(truth.at(np.array([NOON_NS]), np.zeros(1)), [PLACE_M], atol=1e-4)


@pytest.mark.parametrize(
    ("lines", "settings", "cause"),
    [
        (["TOW Lat Lon Ellipsoid Height Roll", "129600 0 90 12.5 0.5"], {}, "Is 'Ellipsoid' only part of a title"),
        (["sow,lat,lon,GPS Altitude", "129600,0,90,12.5"], {}, "Set truth.heights"),
        (["sow,lat,lon,Radar Alt", "129600,0,90,3"], {"columns": TruthColumns(height_m="Radar Alt")}, "above neither"),
        (["time,lat,lon,h", *(f"{46083.5 + k / 86400:.5f},0,90,12.5" for k in range(30))], {}, "only 5 decimals"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(tmp_path, lines, settings, cause):
    (tmp_path / "truth.txt").write_text("\n".join(lines))
    with pytest.raises(InputError, match=cause):
        load_truth(tmp_path / "truth.txt", TruthSettings(**settings), NOON_NS)


@pytest.mark.parametrize(("statuses", "notes"), [("111", 0), ("121", 1)])
def test_a_status_that_changes_and_is_not_read_gets_a_note(tmp_path, statuses, notes):
    rows = [f"{129_600 + k},0,90,12.5,{status}" for k, status in enumerate(statuses)]
    (tmp_path / "truth.csv").write_text("\n".join(["sow,lat,lon,h,Fix Type", *rows]))
    assert sum("fix_type" in note for note in load_truth(tmp_path / "truth.csv").notes) == notes


@pytest.mark.parametrize(
    ("above", "titles", "cells"),
    [
        ("# converted from UTC to GPS time", "", ""),
        ("Times are GPS time (UTC + 18 s)", "", ""),
        ("Flight 12 exported 2026-03-03 UTC", "", ""),
        ("Truth in ECEF X Y Z", "", ""),
        ("# WGS84 latitude longitude height", "", ""),
        ("", "height_ft,h,hae,lat,lon,", "41,3,,1,91,"),
        ("", "time_s,Time (local),date,", "5,07:00:00,2026-03-02,"),
        ("", "x,y,z,E/W,", "1,2,3,E,"),
        ("", "raw,", '"$GPGGA,120000.00,3737.14,N,12222.50,W,1,08,0.9,5.4,M,-32,M,,*47",'),
    ],
)
def test_our_own_column_names_count_whatever_else_a_file_holds(tmp_path, above, titles, cells):
    rows = [f"{cells}2026-03-02 12:00:0{second},0,90,12.5" for second in range(2)]
    (tmp_path / "truth.csv").write_text("\n".join([above, f"{titles}time,lat_deg,lon_deg,height_m", *rows]))
    truth = load_truth(tmp_path / "truth.csv", near_ns=NOON_NS)
    np.testing.assert_allclose(truth.at(np.array([NOON_NS]), np.zeros(1)), [PLACE_M], atol=1e-4)


@pytest.mark.parametrize(
    "content",
    [
        "name,date,lat_deg,lon_deg,height_m\nA,2019-05-01,0,90,12.5",
        "% antenna latitude longitude height\n2408 129600 0 90 12.5 1 9",
        "% GPST x y z q ns\n2408 129600 0 6378149.5 0 1 9",
    ],
)
def test_a_date_or_a_comment_does_not_change_what_kind_of_file_it_is(tmp_path, content):
    (tmp_path / "truth").write_text(content)
    truth = load_truth(tmp_path / "truth", near_ns=NOON_NS)
    np.testing.assert_allclose(truth.at(np.array([NOON_NS]), np.zeros(1)), [PLACE_M], atol=1e-4)


def test_leap_seconds():
    dates = [(1980, 6, 1), (2003, 10, 30), (2011, 3, 18), (2016, 12, 31), (2017, 1, 2)]
    assert (gps_less_utc_ns(np.array([from_calendar(*each) for each in dates])) / SECOND_NS).tolist() == [
        0,
        13,
        15,
        17,
        18,
    ]


@pytest.mark.parametrize("interval_s", [0.1, 1])
def test_a_pos_file_15_ms_off_the_epochs_is_carried_to_them(tmp_path, interval_s):
    rows = [f"2408 {129_600 + s:.3f} {70 * s:.4f} 6378149.5 0 1 9" for s in np.arange(-1.015, 2, interval_s)]
    (tmp_path / "truth.pos").write_text("\n".join(rows))
    assert load_truth(tmp_path / "truth.pos").at(np.array([NOON_NS]), np.zeros(1))[0, 0] == pytest.approx(0, abs=1e-3)


@pytest.fixture(scope="module")
def flown(example, tmp_path_factory):
    folder = tmp_path_factory.mktemp("flown")
    dfgbas.replay(config=example / "trial.toml", out=folder, report=False)
    return folder


def write_inertial(path, has_attitude, late_s=0):
    """The example's flight at 20 Hz, at a point 3 m aft of the antenna and 2.6 m below it. It banks in the turn."""
    scenario = load_scenario(ROOT / "examples/approach.toml", None)
    elapsed_s = np.arange(-0.987, scenario.duration_s + 1, 0.05)
    antenna_m, left_rad = aircraft_state(scenario, approach_path(scenario), elapsed_s)
    heading_deg = scenario.airport.runway_heading_deg - np.degrees(left_rad)
    tilt_deg = (
        [np.full(len(elapsed_s), 4.0), 7 * np.gradient(heading_deg, elapsed_s)] if has_attitude else [0 * elapsed_s] * 2
    )
    attitude_deg = np.column_stack([heading_deg, *tilt_deg])
    north_m, east_m, down_m = Rotation.from_euler("ZYX", attitude_deg, degrees=True).apply([3, 0, -2.6]).T
    point_m = antenna_m - np.einsum("ei,eij->ej", np.column_stack([east_m, north_m, -down_m]), enu_axes(antenna_m))
    lat_rad, lon_rad, height_m = geodetic_from_ecef(point_m)
    table = np.column_stack([129_600 + elapsed_s + late_s, *np.degrees([lat_rad, lon_rad]), height_m, attitude_deg])
    titles = ["GPSTime", "Latitude", "Longitude", "H-Ell", "Heading", "Pitch", "Roll"][: 7 if has_attitude else 4]
    np.savetxt(path, table[:, : len(titles)], "%.10f", header=" ".join(titles), comments="")
    return path


@pytest.mark.parametrize(
    ("has_attitude", "how", "tolerance_m"), [(True, "file's attitude", 0.02), (False, "the track", 0.05)]
)
def test_a_lever_arm_gives_the_clean_errors_through_a_turn(example, flown, tmp_path, has_attitude, how, tolerance_m):
    truth, settings = write_inertial(tmp_path / "ins.txt", has_attitude), {"truth": {"lever_arm_m": [3, 0, -2.6]}}
    summary = dfgbas.replay(config=example / "trial.toml", truth=truth, settings=settings, out=tmp_path, report=False)
    clean, found = read_csv(flown / "solution.csv"), read_csv(tmp_path / "solution.csv")
    for name in ERRORS:
        np.testing.assert_allclose(column(found, name), column(clean, name), atol=tolerance_m)
    assert (how in summary["truth_notes"][0], summary["verdict_basis"]["hint"]) == (True, None)
    assert np.nanmax(np.abs(load_run(tmp_path).true_m - load_run(flown).true_m)) < 2 * tolerance_m


@pytest.mark.parametrize("misread", [np.radians, lambda heading_deg: 90 - heading_deg])
def test_a_heading_in_radians_or_from_the_east_is_refused(tmp_path, misread):
    truth = write_inertial(tmp_path / "ins.txt", has_attitude=True)
    titles, table = truth.read_text().partition("\n")[0], np.loadtxt(truth, skiprows=1)
    table[:, 4] = misread(table[:, 4])
    np.savetxt(truth, table, "%.10f", header=titles, comments="")
    with pytest.raises(InputError, match="degrees off its track"):
        load_truth(truth, TruthSettings(lever_arm_m=(3, 0, -2.6)))


def test_without_the_setting_the_hint_stands_beside_the_verdict(cli, flown, tmp_path):
    truth = write_inertial(tmp_path / "ins.txt", has_attitude=True)
    _, out, _ = cli("report", flown, "--truth", truth, "--out", tmp_path / "a")
    hint = Report(tmp_path / "a").text["truth-hint"]
    assert "constant lever arm" in hint
    assert "constant lever arm" in out
    assert np.fromstring(hint.partition("[")[2].partition("]")[0], sep=",") == pytest.approx([3, 0, -2.6], abs=0.5)
    (tmp_path / "arm.toml").write_text("[truth]\nlever_arm_m = [3, 0, -2.6]\n")
    flags = ("--truth", truth, "--config", tmp_path / "arm.toml", "--require-pass", "--out", tmp_path / "b")
    assert cli("report", flown, *flags)[0] == 0


def test_a_truth_in_utc_that_does_not_say_so_is_pointed_out(flown, tmp_path):
    truth = write_inertial(tmp_path / "ins.txt", has_attitude=True, late_s=-18)
    settings = TruthSettings(lever_arm_m=(3, 0, -2.6))
    assert 'time_system = "UTC"' in judge(load_run(flown, truth, settings)).hint
    assert judge(load_run(flown, truth, replace(settings, time_system="UTC"))).hint is None


def test_a_truth_with_west_as_positive_is_pointed_out(cli, flown, tmp_path):
    truth = write_inertial(tmp_path / "ins.txt", has_attitude=False)
    truth.write_text(truth.read_text().replace(" -122.", " 122."))
    _, out, _ = cli("report", flown, "--truth", truth, "--out", tmp_path / "a")
    assert "west and south are negative" in " ".join(out.split())
