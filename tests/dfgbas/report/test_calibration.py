"""site.toml: the noise that it finds in a simulation, and what it does for real pairs."""

import gzip
import re
import tomllib

import numpy as np
import pytest

import dfgbas
from dfgbas.settings.trial import load_trial
from tests.support import ROOT, column, read_csv

ZHANGS_WEATHERS = {"wall_amplitude_m": 0.22 * 1.36, "wall_floor_m": 0.22 * 0.17}


def test_the_simulators_known_noise_is_covered_and_not_by_much(cli, tmp_path):
    """The papers' errors: 0.35 m and 7 mm of multipath, over 60 s at one end and 30 s at the other."""
    flight = "[flight]\nspeed_m_s = 10\nfinal_m = 500\nturn_deg = 5400\n[airport]\nreceivers = 1\n"
    (tmp_path / "s.toml").write_text(f'duration_s = 1800\ninterval_s = 2\n[errors]\nmodel = "shipboard"\n{flight}')
    assert cli("simulate", tmp_path / "s.toml", "--out", tmp_path)[0] == 0
    quiet = {"iono_monitor": {"enabled": False}, "receiver": {"slip_threshold_m": 0.2}, "monitors": {"enabled": False}}
    dfgbas.replay(config=tmp_path / "trial.toml", settings=quiet, out=tmp_path / "run")
    carrier = load_trial(tmp_path / "run/site.toml", {}).carrier
    print(carrier)
    assert 0.3 < carrier.code_multipath_m < 0.5
    assert 0.006 < carrier.carrier_multipath_m < 0.01
    assert 25 < carrier.code_multipath_time_s < 70
    assert 25 < carrier.air_multipath_time_s < 70


def test_too_little_data_gives_a_file_that_sets_nothing_and_says_why(cli, short, tmp_path):
    assert cli("replay", "--config", short / "trial.toml", "--out", tmp_path)[0] == 0
    text = (tmp_path / "site.toml").read_text()
    assert tomllib.loads(text) == {"format": 1}
    assert "No sigma table" in text
    assert "No noise for mode carrier" in text
    again = ("--config", short / "trial.toml", "--config", tmp_path / "site.toml", "--out", tmp_path, "--overwrite")
    assert "is an input" in cli("replay", *again)[2]


def test_a_later_settings_file_goes_over_an_earlier_one(cli, short, tmp_path):
    (tmp_path / "more.toml").write_text('mode = "sfcs"\n[ground]\nsigma_vig_m_per_km = 0.002\n')
    files = ("--config", short / "trial.toml", "--config", tmp_path / "more.toml")
    assert cli("replay", *files, "--no-report", "--out", tmp_path)[0] == 0
    assert {row["mode"] for row in read_csv(tmp_path / "solution.csv")} == {"sfcs"}
    assert load_trial([ROOT / "examples/live.toml", tmp_path / "more.toml"], {}).ground.station_id == "UPC"


@pytest.fixture
def fly(data, sets, tmp_path):
    """Calibrates in mode dfree on the first rover, and gives the rows of mode carrier on each of the others."""

    def run(name, first, *others, **settings):
        pair = sets[name]
        inputs = {key: data / pair[key] for key in ("nav", "truth")}
        inputs["references"] = [dfgbas.Reference(data / pair["reference"], pair["reference_ecef"])]
        dfgbas.replay(**inputs, rover=first, mode="dfree", out=tmp_path / "site")
        assert tomllib.loads((tmp_path / "site/site.toml").read_text()).keys() <= {"format", "ground", "carrier"}
        inputs |= {"config": tmp_path / "site/site.toml", "settings": settings, "report": False, "overwrite": True}
        for rover in others:
            errors = dfgbas.replay(**inputs, rover=rover, mode="carrier", out=tmp_path / "run")["figures"]["errors"]
            assert errors["beyond_vpl"] == errors["beyond_lpl"] == 0
            yield read_csv(tmp_path / "run/solution.csv")

    return run


def test_upc_calibrated_on_its_first_half_hour_fixes_rightly_in_its_second(fly, data, sets, tmp_path):
    header, *epochs = re.split(rb"(?m)^(?= 10  3 18 )", gzip.decompress((data / sets["upc"]["rover"]).read_bytes()))
    files = []
    for start, count in [(0, 1800), (1800, 90), (2250, 90), (2700, 90), (3150, 90)]:
        files.append(tmp_path / f"{start}.obs")
        files[-1].write_bytes(b"".join([header, *epochs[start : start + count]]))
    for rows in fly("upc", *files):
        assert column(rows, "vpl_m")[-1] < 0.15
        assert np.nanmax(np.abs(column(rows, "up_error_m") / column(rows, "sigma_vertical_m"))) < 3


def test_calibrated_nagoya_fixes_within_half_a_minute(fly, data, sets):
    (rows,) = fly("nagoya", *[data / sets["nagoya"]["rover"]] * 2)
    assert [row["fix"] for row in rows].index("fixed") < 30


def test_a_rover_on_the_references_own_antenna_calibrates_nothing(data, sets, tmp_path):
    pair = sets["nagoya"]
    reference = dfgbas.Reference(data / pair["reference"], pair["reference_ecef"])
    dfgbas.replay(references=[reference], rover=data / pair["reference"], nav=data / pair["nav"], out=tmp_path)
    text = (tmp_path / "site.toml").read_text()
    assert "carrier" not in tomllib.loads(text)
    assert "multipath cancels" in text


@pytest.mark.parametrize(("prior", "warned"), [(1e-5, []), (1e-4, ["4"]), (3e-5, ["13"])])
def test_a_prior_that_leaves_no_room_for_a_full_sky_is_named(short, tmp_path, prior, warned):
    settings = {"carrier": {"satellite_fault_prior": prior}}
    summary = dfgbas.replay(config=short / "trial.toml", mode="carrier", settings=settings, out=tmp_path, report=False)
    assert re.findall(r"no guidance with more than (\d+) satellites", " ".join(summary["warnings"])) == warned


def test_calibrated_fujisawa_is_mostly_available_in_a_mild_climate(fly, data, sets):
    climate = {"ground": {"sigma_vig_m_per_km": 0.002}, "anomalies": ZHANGS_WEATHERS}
    (rows,) = fly("fujisawa", *[data / sets["fujisawa"]["rover"]] * 2, **climate)
    assert np.mean([row["status"] == "available" for row in rows]) > 0.7


def test_a_users_own_site_toml_is_never_replaced(short, tmp_path):
    (tmp_path / "site.toml").write_text('mode = "sfcs"\n')
    for overwrite in (False, True):
        dfgbas.replay(config=[short / "trial.toml", tmp_path / "site.toml"], out=tmp_path, overwrite=overwrite)
    assert ((tmp_path / "site.toml").read_text(), (tmp_path / "report.html").exists()) == ('mode = "sfcs"\n', True)
