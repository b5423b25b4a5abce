"""Whole replays of real data, judged by a scorer that shares no code with the product."""

import gzip
import json
import subprocess
import sys

import numpy as np
import pytest

import dfgbas
from dfgbas.truth.files import load_truth
from gnss_models.frames import ecef_from_degrees, enu_axes, in_axes
from tests.support import column, read_csv

PAIRS = ["upc", "garraf", "fujisawa", "nagoya", "gsi"]
UPC2_ECEF_M = [4789031.3100, 176583.4030, 4195015.1114]


@pytest.fixture
def replay(data, sets, tmp_path):
    def run(name, more=(), **options):
        pair = sets[name]
        references = [dfgbas.Reference(data / pair["reference"], pair["reference_ecef"]), *more]
        inputs = {key: data / pair[key] for key in ("rover", "nav", "truth")}
        return dfgbas.replay(
            references=references, out=tmp_path, overwrite=True, **{"report": False} | inputs | options
        )

    return run


@pytest.fixture
def score(beside_data, data, sets, tmp_path):
    def run(name):
        command = [
            sys.executable,
            beside_data / "tools/score.py",
            tmp_path / "solution.csv",
            data / sets[name]["truth"],
        ]
        return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)

    return run


def excluded_share(summary):
    """By the slip tests, the rate monitor and the fault monitors, at the worse end."""
    receivers = summary["figures"]["receivers"].values()
    return max((r["fault_excluded"] + r["iono_flagged"] + r["unflagged_slips"]) / r["fault_tested"] for r in receivers)


@pytest.mark.parametrize("mode", ["sfcs", "gast-d", "dfree", "ifree", "hybrid"])
@pytest.mark.parametrize("name", PAIRS)
def test_accuracy_coverage_and_bounding(replay, score, sets, name, mode):
    summary = replay(name, mode=mode)
    scored = score(name)
    assert scored["beyond_vpl"] == summary["figures"]["errors"]["beyond_lpl"] == 0
    assert scored["coverage"] >= 0.98
    assert "inconsistent_ranges" not in summary["figures"]["alerts"]
    assert summary["warnings"] == []
    if mode == "dfree":
        assert excluded_share(summary) < (0.02 if name == "fujisawa" else 0.005)
        assert scored["h95_m"] <= sets[name]["h95_m"]
        assert scored["v95_m"] <= sets[name]["v95_m"]


@pytest.mark.parametrize("name", PAIRS)
def test_carrier_navigation_fixes_rightly_and_stays_bounded(replay, score, tmp_path, name):
    summary = replay(name, mode="carrier")
    scored, rows = score(name), read_csv(tmp_path / "solution.csv")
    assert scored["beyond_vpl"] == summary["figures"]["errors"]["beyond_lpl"] == 0
    assert (scored["coverage"], summary["warnings"]) == (1, [])
    assert scored["v95_m"] < 0.5 or name != "fujisawa"
    error_m = np.linalg.norm([column(rows, f"{axis}_error_m") for axis in ("east", "north", "up")], axis=0)
    # A wrong integer moves the position by many of the sigmas that it leaves.
    sigma_m = np.hypot(column(rows, "sigma_vertical_m"), np.sqrt(2) * column(rows, "sigma_lateral_m"))
    assert np.nanmax(error_m / sigma_m) < 2
    if name in ("upc", "nagoya"):
        first = [row["fix"] for row in rows].index("fixed")
        assert first < 300
        assert np.nanpercentile(error_m[first:], 95) < 0.03


def test_a_real_reference_taken_as_moving_gives_the_same_baseline(replay, sets, tmp_path):
    names = [f"baseline_{axis}_m" for axis in ("east", "north", "up")]
    replay("nagoya", mode="carrier")
    fixed = read_csv(tmp_path / "solution.csv")[-100:]
    summary = replay("nagoya", mode="carrier", settings={"ground": {"moving": True}})
    moving = read_csv(tmp_path / "solution.csv")[-100:]
    assert all(column(moving, name) == pytest.approx(column(fixed, name), abs=0.001) for name in names)
    assert column(moving, "reference_x_m") == pytest.approx(sets["nagoya"]["reference_ecef"][0], abs=5)
    assert "--reference-truth" in summary["warnings"][0]


def test_garraf_with_two_references_has_b_values_and_h1(replay, score, data, sets, tmp_path):
    summary = replay("garraf", [dfgbas.Reference(data / sets["upc"]["rover"], UPC2_ECEF_M)], mode="dfree")
    scored, used = score("garraf"), [row for row in read_csv(tmp_path / "satellites.csv") if not row["exclusion"]]
    assert (scored["beyond_vpl"], scored["coverage"], summary["figures"]["epochs_without_h1"]) == (0, 1, 0)
    assert scored["v95_m"] <= sets["garraf"]["v95_m"]
    assert summary["figures"]["fault_exclusions"] == {}
    assert column(used, "b1_m") == pytest.approx(-column(used, "b2_m"))
    assert 0.3 < np.std(column(used, "b1_m") / column(used, "sigma_pr_gnd_m")) < 1


def test_either_troposphere_correction_lessens_garrafs_height_bias(replay, score, tmp_path):
    means_m = {}
    for kind in ("off", "standard", "unb3"):
        settings = {"airborne": {"troposphere": kind}, "troposphere": {"geoid_height_m": 49}}
        replay("garraf", mode="dfree", settings=settings)
        means_m[kind] = np.nanmean(column(read_csv(tmp_path / "solution.csv"), "up_error_m"))
        assert score("garraf")["beyond_vpl"] == 0
    # 468 m of air is 0.14 m at the zenith, and a zenith error shows about three times over in height.
    assert means_m["standard"] - means_m["off"] == pytest.approx(3 * 0.14, abs=0.1)
    assert abs(means_m["unb3"] - means_m["standard"]) < 0.15
    assert max(abs(means_m["standard"]), abs(means_m["unb3"])) < abs(means_m["off"])


@pytest.mark.parametrize("name", ["upc", "fujisawa", "nagoya"])
def test_the_fall_back_position_is_as_good_as_rtklibs_and_never_guidance(rtklib, replay, data, sets, tmp_path, name):
    replay(name, settings={"link": {"outage": [{"start_s": 120, "duration_s": 1e5}]}})
    rows = read_csv(tmp_path / "solution.csv")
    assert all(bool(row["fallback_height_m"]) == (row["status"] == "no_solution") for row in rows)
    lost = rows[130:]
    assert {(row["status"], row["x_m"], row["vpl_m"], row["lateral_ddm"]) for row in lost} == {
        ("no_solution", "", "", "")
    }
    time_ns = np.rint((column(lost, "gps_week") * 604_800 + column(lost, "tow_s")) * 1e9).astype(np.int64)
    true_m = load_truth(data / sets[name]["truth"]).at(time_ns, np.zeros(len(lost)))
    fallback_m = ecef_from_degrees(*(column(lost, f"fallback_{key}") for key in ("lat_deg", "lon_deg", "height_m")))
    error_m = in_axes(fallback_m - true_m, enu_axes(true_m))
    rover = (data / sets[name]["rover"]).read_bytes()
    (tmp_path / "rover").write_bytes(gzip.decompress(rover) if name == "upc" else rover)
    (tmp_path / "conf").write_text(
        "pos1-ionoopt=dual-freq\npos1-tropopt=saas\npos1-navsys=9\npos1-elmask=5\nout-timeform=tow\n"
    )
    command = ["rnx2rtkp", "-k", tmp_path / "conf", "-p", "0", "-e", tmp_path / "rover", data / sets[name]["nav"]]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    week, tow_s, *theirs_m = np.loadtxt(lines, comments="%", usecols=range(5))[130:].T
    true_m = load_truth(data / sets[name]["truth"]).at(
        np.rint((week * 604_800 + tow_s) * 1e9).astype(np.int64), 0 * week
    )
    ours_m, theirs_m = (
        np.nanpercentile(np.linalg.norm(e, axis=1), 95) for e in (error_m, np.transpose(theirs_m) - true_m)
    )
    assert ours_m < theirs_m
    # Without the troposphere model the height would be some 7 m too great.
    assert abs(np.nanmean(error_m[:, 2])) < 3


@pytest.mark.parametrize(("mode", "expected_m"), [("sfcs", 7.6), ("dfree", 2.0), ("ifree", 0.0)])
def test_konnos_failure_test_on_upc(replay, tmp_path, tmp_path_factory, mode, expected_m):
    """Konno 2007, 4.4: the delay falls by 0.028 m/s for 600 s, to 2 m at the decision point."""
    faults = tmp_path_factory.mktemp("faults") / "ramp.toml"
    faults.write_text(
        '[[iono_ramp]]\nreceiver = "rover"\nsatellite = "G06"\nstart_s = 600\nstep_m = 18.8\nrate_m_s = -0.028\n'
    )
    heights_m = []
    for inject in (None, faults):
        replay(
            "upc",
            mode=mode,
            inject=inject,
            settings={"monitors": {"enabled": False}, "iono_monitor": {"enabled": False}},
        )
        row = read_csv(tmp_path / "solution.csv")[1200]
        heights_m.append(float(row["height_m"]))
    detail = next(
        r for r in read_csv(tmp_path / "satellites.csv") if (r["tow_s"], r["satellite"]) == (row["tow_s"], "G06")
    )
    added_m = (heights_m[1] - heights_m[0]) / float(detail["s_vertical"])
    print(f"{mode}: {added_m:.3f} m")
    assert added_m == pytest.approx(expected_m, abs=0.1)


def flagged_share(summary):
    counts = summary["figures"]["receivers"]["airborne"]
    return counts["iono_flagged"] / counts["iono_tested"]


def test_the_turns_of_the_fujisawa_rover_do_not_trip_the_rate_monitor(replay):
    assert flagged_share(replay("fujisawa")) < 0.005
    assert flagged_share(replay("fujisawa", settings={"iono_monitor": {"wind_up_margin": 0}})) > 0.05


@pytest.mark.parametrize(("day", "low", "high"), [(301, 0, 0.005), (303, 0.05, 1)])
def test_the_rate_monitor_tells_a_quiet_day_from_a_storm(data, tmp_path, day, low, high):
    file, nav = data / f"storm/garl{day}0.03o.gz", data / f"storm/brdc{day}0.03n.gz"
    summary = dfgbas.replay(references=[dfgbas.Reference(file)], rover=file, nav=nav, out=tmp_path)
    assert low <= flagged_share(summary) < high


@pytest.mark.parametrize("settings", [{"gps_second": "L5"}, {"dfree_code": "L5"}, {"galileo_second": "E5b"}])
def test_other_frequency_pairs_stay_bounded(replay, score, settings):
    replay("fujisawa", settings={"receiver": settings})
    assert (score("fujisawa")["beyond_vpl"], score("fujisawa")["coverage"]) == (0, 1)


def test_p1_at_one_end_works_with_a_warning(replay, score, data, sets, tmp_path_factory):
    rover = tmp_path_factory.mktemp("p1") / "rover"
    text = gzip.decompress((data / sets["upc"]["rover"]).read_bytes())
    rover.write_bytes(text.replace(b"C1    L1    L2", b"S1    L1    L2"))
    (warning,) = replay("upc", rover=rover)["warnings"]
    assert "has the C1 code" in warning
    assert (score("upc")["beyond_vpl"], score("upc")["coverage"]) == (0, 1)


@pytest.mark.parametrize(("name", "mode"), [("fujisawa", "hybrid"), ("gsi", "sfcs")])
def test_block_size_changes_no_file(replay, tmp_path, name, mode):
    results = []
    for epochs in (1, 7, 1000):
        figures = replay(name, mode=mode, settings={"replay": {"block_epochs": epochs}})["figures"]
        results.append((figures, {p.name: p.read_bytes() for p in tmp_path.iterdir() if p.name != "summary.json"}))
    assert len(results[0][1]) == 7
    assert results[0] == results[1] == results[2]
