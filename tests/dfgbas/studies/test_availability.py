import csv
import gzip
import io
import json
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dfgbas
from dfgbas.studies.availability.outages import HISTORICAL_OUTAGES, joint_outages, subset_projections, subsets_of
from dfgbas.studies.common.constellations import load_sky
from dfgbas.studies.common.regions import grid_sites
from gnss_models.constellations import System
from gnss_models.frames import azimuth_rad, ecef_from_degrees, elevation_rad, enu_axes
from gnss_models.gps_time import from_calendar
from gnss_models.least_squares import geometry_matrix, projection
from gnss_models.orbits import range_and_direction
from receiver.formats.almanac import read_almanac
from tests.support import column, read_csv

SFO = "--site=37.619,-122.375"


@pytest.fixture
def study(cli):
    def run(*flags):
        status, out, error = cli("study", "availability", "--json", "--workers", 1, *flags)
        assert status == 0, error
        return json.loads(out)

    return run


@pytest.mark.parametrize(
    ("site", "dfree", "ifree"),
    [("37.619,-122.375", 99.980, 99.953), ("35.042,-89.977", 97.890, 97.860), ("40.640,-73.779", 99.977, 99.611)],
)
def test_konnos_sites_against_a_separate_implementation(study, site, dfree, ifree):
    found = study("--site", site, "--constellation", "konno24")["availability"]
    assert (100 * found["dfree"], 100 * found["ifree"]) == pytest.approx((dfree, ifree), abs=0.001)
    assert found["sfcs"] > found["hybrid"] >= found["dfree"] > found["dfree_l5"]


def test_konno24_gives_his_example_geometry():
    site_m, sky = (
        ecef_from_degrees(37.619, -122.375, 0),
        load_sky(["konno24"], None, np.array([23_118.1]), list(System), print),
    )
    direction = range_and_direction(sky.position_m[0], site_m)[1]
    seen = np.degrees([azimuth_rad(direction, enu_axes(site_m)), elevation_rad(direction, enu_axes(site_m)[2])]).T
    table = [
        (26.11, 67.93),
        (89.19, 42.37),
        (156.00, 15.14),
        (167.23, 41.90),
        (192.02, 12.46),
        (246.75, 15.70),
        (311.67, 33.00),
    ]
    np.testing.assert_allclose(sorted(seen[seen[:, 1] > 5].tolist()), table, atol=0.02)


def test_his_example_has_one_advantaged_geometry_by_the_printed_equations(study):
    """His own levels, 4 to 7% higher, give two. The second epoch is the example."""
    both, first = (study(SFO, "--constellation", "konno24", "--step", 23_118, "--hours", h) for h in (7, 1))
    example = both["epochs"][1]
    assert (example["dfree_vpl_m"], example["ifree_vpl_m"]) == pytest.approx((8.727, 9.088), abs=0.005)
    assert (both["advantaged"] - first["advantaged"], both["disadvantaged"] - first["disadvantaged"]) == (1, 0)
    assert (example["dfree_available"], example["dfree_survives_a_loss"]) == (1, 0)


@given(st.integers(0, 10**6), st.integers(4, 9), st.integers(0, 3))
def test_dropping_satellites_one_by_one_is_the_plain_solution(seed, count, galileo):
    rng, subsets = np.random.default_rng(seed), subsets_of(count, 3)
    direction = rng.normal(size=(1, count, 3))
    geometry = geometry_matrix(
        direction / np.linalg.norm(direction, axis=-1, keepdims=True), (np.arange(count) < galileo) * 1
    )
    weight = rng.uniform(1, 30, (1, count))
    (s,), (redundancy,) = subset_projections(geometry, weight, subsets)
    plain, spare = projection(np.repeat(geometry, len(subsets.keep), axis=0), weight * subsets.keep)
    sound = (spare >= 0) & (np.abs(np.nan_to_num(plain)).max(axis=(1, 2)) < 100)
    np.testing.assert_allclose(s[sound], plain[sound, :3], atol=1e-6)
    expected = 1 - np.einsum("si,kis->ks", geometry[0], plain)
    np.testing.assert_allclose(redundancy[sound][subsets.keep[sound]], expected[sound][subsets.keep[sound]], atol=1e-6)
    assert np.isnan(s[spare < 0]).all()


@given(st.integers(4, 7), st.integers(0, 4))
def test_chances_are_the_sum_over_every_state_of_the_constellation(in_view, hidden):
    subsets, total, expected = subsets_of(in_view, 3), in_view + hidden, {}
    for count, chance in enumerate(HISTORICAL_OUTAGES):
        for out in (states := list(combinations(range(total), count))):
            seen = tuple(sat not in out for sat in range(in_view))
            expected[seen] = expected.get(seen, 0) + chance / len(states)
    np.testing.assert_allclose(
        subsets.chances(HISTORICAL_OUTAGES, total), [expected[tuple(row)] for row in subsets.keep]
    )


def test_two_constellations_fail_independently():
    assert joint_outages((0.9, 0.1), 2) == pytest.approx((0.81, 0.18, 0.01))
    assert sum(joint_outages(HISTORICAL_OUTAGES, 2)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("mode", "settings"),
    [
        ("sfcs", ""),
        ("dfree", ""),
        ("ifree", "[receiver]\nkappa = 0.6"),
        ("dfree_l5", "[receiver]\ndfree_code = 'L5'\nmask_deg = 15"),
    ],
)
def test_the_prediction_is_what_the_airborne_side_then_gives(cli, study, tmp_path, mode, settings):
    (tmp_path / "scenario.toml").write_text(
        "duration_s = 600\ninterval_s = 1\n[flight]\nturn_deg = 1080\n[airport]\nreceivers = 3\n"
    )
    cli("simulate", tmp_path / "scenario.toml", "--out", tmp_path)
    with (config := tmp_path / "trial.toml").open("a") as file:
        file.write(settings)
    dfgbas.replay(config=config, mode=mode.removesuffix("_l5"), out=tmp_path / "run", report=False)
    last = read_csv(tmp_path / "run/solution.csv")[-1]
    flags = ("--start", "2026-03-02T12:10", "--hours", 0.05, "--distance-km", float(last["station_distance_m"]) / 1000)
    (epoch,) = study("--config", config, "--constellation", tmp_path / "broadcast.nav", "--mode", mode, *flags)[
        "epochs"
    ]
    assert epoch["satellites"] == int(last["n_sats"])
    # The broadcast rounds its sigmas up, and real residuals add to the range-fault level.
    assert 0.93 < epoch[f"{mode}_vpl_m"] / float(last["vpl_m"]) <= 1.001


def test_a_real_hour_is_predicted_from_its_navigation_file(data, sets, study, tmp_path):
    upc = sets["upc"]
    reference = dfgbas.Reference(data / upc["reference"], upc["reference_ecef"])
    dfgbas.replay(
        references=[reference],
        rover=data / upc["rover"],
        nav=data / upc["nav"],
        mode="ifree",
        out=tmp_path,
        report=False,
    )
    (tmp_path / "site.toml").write_text(
        f"[receiver]\ngps_second = 'L2'\n[[reference]]\necef_m = {upc['reference_ecef']}\n"
    )
    flags = ("--start", "2010-03-18T05:00", "--hours", 1, "--step", 60, "--distance-km", 0.04, "--mode", "ifree")
    epochs = study("--config", tmp_path / "site.toml", "--constellation", data / upc["nav"], *flags)["epochs"][6:]
    rows = read_csv(tmp_path / "solution.csv")[360::60]
    alike = column(rows, "n_sats") == [each["satellites"] for each in epochs]
    ratio = ([each["ifree_vpl_m"] for each in epochs] / column(rows, "vpl_m"))[alike]
    assert alike.mean() > 0.5
    assert 0.93 < np.median(ratio) <= ratio.max() < 1.01


def test_windows_hold_every_bad_epoch_and_csv_has_them_all(cli, study):
    flags = ("--site=35.042,-89.977", "--constellation", "konno24", "--step", 120, "--mode", "ifree")
    windows = study(*flags)["windows_to_avoid"]["ifree"]
    rows = list(csv.DictReader(io.StringIO(cli("study", "availability", "--csv", *flags)[1])))
    inside = np.array([any(w["start_s"] < time_s < w["end_s"] for w in windows) for time_s in column(rows, "offset_s")])
    assert (len(rows), inside.any()) == (720, True)
    np.testing.assert_array_equal(inside, column(rows, "ifree_vpl_m") > 10)


def test_a_map_point_is_that_sites_study_and_more_satellites_help(study):
    flags = ("--mode", "ifree", "--kappa", 1, "--step", 1200)
    point, _ = study("--map", "34,-90,34,-88", "--constellation", "konno24", *flags)["points"]
    shares = [
        study("--site=34,-90", "--constellation", name, *flags)["availability"]["ifree"]
        for name in ("konno24", "konno30", "konno24+galileo")
    ]
    assert point["availability"]["ifree"] == shares[0] < 0.99 < shares[1] < shares[2]


def test_regions():
    conus = {site[:2] for site in grid_sites("conus", 2)}
    assert {(40, -100), (28, -82), (46, -68), (48, -124), (28, -98)} <= conus
    assert not {(46, -76), (28, -90), (30, -108), (34, -122), (38, -72)} & conus
    assert [lon for _, lon, _ in grid_sites("0,176,0,-176", 4)] == [176, 180, 184]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "give --site"),
        (("--site=95,0",), "latitude and longitude in degrees"),
        ((SFO, "--constellation", "konno25"), "neither a file nor one of konno24"),
        ((SFO, "--constellation", "konno24+gps24"), "GPS is given twice"),
        ((SFO, "--start", "2026-01-01"), "belongs to no date"),
        ((SFO, "--outages", "0.9,0.2"), "add up to 1"),
        (("--map", "europe"), "conus, world or SOUTH"),
        (("--map", "world", "--grid", 0.1), "raise --grid"),
        (("--map", "1,1,1.5,1.5"), "lower --grid"),
        ((SFO, "--constellation", __file__), "test_availability.py"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(cli, tmp_path, flags, cause):
    status, _, error = cli("study", "availability", "--out", tmp_path / "out", *flags)
    assert (status, cause in error, (tmp_path / "out").exists()) == (2, True, False), error


def test_yuma_and_sem_agree_and_their_week_is_near_the_start(data, tmp_path):
    yuma, sem = (
        load_sky([str(data / "orbits" / name)], None, np.arange(0.0, 86_400, 3600), list(System), print)
        for name in ("yuma.txt", "current.al3")
    )
    assert (yuma.sats.tolist(), yuma.start_ns) == (sem.sats.tolist(), sem.start_ns)
    assert np.abs(yuma.position_m - sem.position_m).max() < 100
    text = (data / "orbits/yuma.txt").read_text()
    (tmp_path / "saved").write_bytes(gzip.compress(text.replace("\n", "\r\n").encode("utf-16")))
    records = read_almanac(tmp_path / "saved", from_calendar(2012, 1, 1), print)
    assert (len(records), sum(record.healthy for record in records)) == (31, len(yuma.sats))
    assert records[0].toe_ns == from_calendar(2016, 3, 2, 16, 44, 48)


def test_an_almanac_of_a_days_ephemerides_follows_the_precise_orbits(data, tmp_path):
    """No almanac and precise orbit share a week, so one is cut from the broadcast file, with no code of ours."""
    lines = (data / "orbits/brdc1820.10n").read_text().partition("END OF HEADER")[2].splitlines()[1:]
    first = next(n for n in range(0, len(lines), 8) if lines[n][:2] == " 2")
    v = [
        float(line[3 + 19 * k : 22 + 19 * k].replace("D", "E"))
        for line in lines[first + 1 : first + 6]
        for k in range(4)
    ]
    fields = {
        "ID": 2,
        "Health": 0,
        "Eccentricity": v[5],
        "Time of Applicability(s)": v[8],
        "Orbital Inclination(rad)": v[12],
    }
    fields |= {"Rate of Right Ascen(r/s)": v[15], "SQRT(A)  (m 1/2)": v[7], "Right Ascen at Week(rad)": v[10]}
    fields |= {"Argument of Perigee(rad)": v[14], "Mean Anom(rad)": v[3], "week": v[18] % 1024}
    (tmp_path / "alm").write_text("".join(f"{label}: {value}\n" for label, value in fields.items()))
    sky = load_sky(
        [str(tmp_path / "alm")], np.datetime64("2010-07-01T00:00").item(), np.arange(96) * 900.0, list(System), print
    )
    precise_km = [
        line.split()[1:4] for line in (data / "orbits/igs15904.sp3").read_text().splitlines() if line.startswith("PG02")
    ]
    assert np.linalg.norm(sky.position_m[:, 0] - 1000 * np.array(precise_km, dtype=float), axis=1).max() < 20_000


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("yuma.txt", lambda t: t.replace("0.5100727081E-002", "0,51"), "line 4: '0,51' is not a number"),
        ("yuma.txt", lambda t: t[:-120], "the record lacks its"),
        ("yuma.txt", lambda t: t.replace("5153.602539", "51.53"), "line 2: this is not the orbit"),
        ("current.al3", lambda t: t[:-60], "announces 31 satellites"),
    ],
)
def test_a_damaged_almanac_is_named(data, tmp_path, name, change, cause):
    (tmp_path / name).write_text(change((data / "orbits" / name).read_text()))
    with pytest.raises(dfgbas.InputError, match=cause):
        read_almanac(tmp_path / name, from_calendar(2016, 1, 1), print)


def test_an_old_almanac_is_warned_of(cli, data):
    flags = ("--constellation", data / "orbits/yuma.txt", "--start", "2016-06-01", "--mode", "sfcs", "--hours", 1)
    assert "some orbits are 90 days from" in cli("study", "availability", SFO, *flags)[2]


def test_a_trials_own_distance_limits_and_code_are_what_is_predicted(cli, study, short, tmp_path):
    def predicted(more, *flags):
        (tmp_path / "trial.toml").write_text((short / "trial.toml").read_text() + more)
        return study("--config", tmp_path / "trial.toml", "--hours", 1, *flags)

    # The station is 1 km past the threshold and 400 m aside, and the path is 60 m high 859 m before it.
    assert predicted("")["assumed"]["distance_km"] == 1.9
    tight = predicted("fasval_m = 2\n", "--constellation", "konno24")
    assert (tight["availability"]["dfree"], tight["windows_to_avoid"]["dfree"]) == (0, [{"start_s": 0, "end_s": 3600}])
    on_l5 = predicted('[receiver]\ndfree_code = "L5"\n')["epochs"][0]
    assert on_l5["dfree_vpl_m"] == on_l5["dfree_l5_vpl_m"] > predicted("")["epochs"][0]["dfree_vpl_m"]
    assert "in_code_modes" in predicted("[anomalies]\nin_code_modes = true\n")["assumed"]["cautions"][0]
    assert "max_distance_km" in cli("study", "availability", SFO, "--distance-km", 50)[2]


def test_a_fresh_file_does_not_hide_an_old_one(study, data):
    files = ("--constellation", data / "orbits/yuma.txt", "--constellation", data / "nagoya/base.nav")
    cautions = study(SFO, *files, "--start", "2024-06-24", "--hours", 1)["assumed"]["cautions"]
    assert any("days from the time" in each for each in cautions)


@pytest.mark.parametrize(
    ("file", "is_one_receivers"),
    [("nagoya/base.nav", True), ("upc/brdc0770.11n", True), ("orbits/brdc1820.10n", False), ("orbits/yuma.txt", False)],
)
def test_orbits_from_one_receiver_get_a_caution(study, data, file, is_one_receivers):
    cautions = study(SFO, "--constellation", data / file, "--hours", 1)["assumed"]["cautions"]
    assert any("from one receiver" in each for each in cautions) == is_one_receivers
