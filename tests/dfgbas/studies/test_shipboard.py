"""The ship example and the shipboard study, as a user runs them."""

import json
from dataclasses import replace

import numpy as np
import pytest

from dfgbas.cli.main import main
from dfgbas.demo.run import SHIP_SCENARIO
from dfgbas.file_tools.simulation import load_scenario
from dfgbas.studies.shipboard.study import ZHANG
from dfgbas.studies.shipboard.zhangs_wall import chosen_sides, epochs_behind_the_wall
from gnss_models.troposphere.anomalies import AnomalyBounds
from tests.dfgbas.report.pages import Report
from tests.support import ROOT, column, read_csv


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ship")
    (folder / "ship.toml").write_text((ROOT / "examples/ship.toml").read_text().replace("_s = 0.5", "_s = 2"))
    assert main(["simulate", str(folder / "ship.toml"), "--out", str(folder)]) == 0
    return folder


def test_the_example_is_the_demos():
    assert load_scenario(ROOT / "examples/ship.toml", None) == SHIP_SCENARIO


def test_the_example_lands_and_its_report_judges_the_baseline(cli, files, tmp_path):
    status, text, _ = cli("replay", "--config", files / "trial.toml", "--out", tmp_path)
    assert (status, "Not covered       the position on the Earth" in text) == (0, True)
    rows = read_csv(tmp_path / "solution.csv")[5:]
    assert {row["status"] for row in rows} == {"available"}
    parts_m = sum(column(rows, f"vpl_{part}_m") for part in ("range", "duct", "wall", "latency"))
    assert parts_m == pytest.approx(column(rows, "vpl_m"), abs=0.003)
    report = Report(tmp_path)
    assert report.verdict == ["Met"] * 4
    assert "float" in report.text["fixes"]
    status, _, error = cli("report", tmp_path, "--truth", files / "truth.pos", "--overwrite")
    assert (status, "--reference-truth" in error) == (2, True)
    assert {json.loads(line)["type"] for line in cli("decode", tmp_path / "messages.log")[1].splitlines()} == {
        2,
        4,
        201,
        202,
    }


def test_flags_alone_replay_a_moving_reference_with_no_survey(cli, files, tmp_path):
    data = {"reference": "reference1.obs", "rover": "aircraft.obs", "nav": "broadcast.nav", "truth": "truth.pos"}
    flags = [
        *(f"--{flag}={files / name}" for flag, name in data.items()),
        "--no-report",
        "--overwrite",
        "--out",
        tmp_path,
    ]
    status, _, error = cli("replay", *flags, "--moving-reference")
    assert (status, "use `carrier`" in error) == (2, True)
    status, _, error = cli(
        "replay", *flags, "--moving-reference", "--mode=carrier", f"--reference-truth={files}/ship_truth.pos"
    )
    assert (status, error) == (0, "")
    assert abs(column(read_csv(tmp_path / "solution.csv"), "up_error_m")[-1]) < 0.5
    # Taken as fixed, the ship must not give guidance.
    cli("replay", *flags, "--mode=carrier")
    assert "available" not in {row["status"] for row in read_csv(tmp_path / "solution.csv")}


def test_the_study_keeps_the_papers_orderings_and_zhangs_duct_figures(cli, tmp_path):
    status, text, _ = cli("study", "shipboard", "--step", 10_500, "--workers", 1, "--out", tmp_path)
    result = json.loads((tmp_path / "shipboard.json").read_text())
    bias, a, b = (np.array(result["ducts"]["availability"][method]) for method in ("bias", "A", "B"))
    assert (status, bias[0]) == (0, a[0])
    assert (bias >= a).all()
    assert (a >= b).all()
    assert bias[-1] > 0.7 > a[-1]
    assert a[4] > 0.5 > b[4]
    for cases, published_m in zip(result["anomalies"]["constellations"].values(), (0.083, 0.085, 0.079), strict=True):
        nominal_m, duct_m, wall_m, both_m, his_wall_m, _ = (each["mean_vpl_m"] for each in cases.values())
        assert nominal_m < his_wall_m < wall_m
        assert both_m > wall_m > duct_m > nominal_m
        assert duct_m - nominal_m == pytest.approx(published_m, rel=0.2)
    assert "(0.583)" in text
    assert len(read_csv(tmp_path / "shipboard.csv")) == 48


def test_zhangs_rule_puts_the_geostationary_satellites_behind_the_wall_as_often_as_he_prints():
    bounds, behind = AnomalyBounds(), []
    for touchdown_s in range(0, 86_400, 600):
        sky = replace(ZHANG, prefilter_s=0).sky(["BeiDou"], touchdown_s)[::5]
        behind.append(np.divide(epochs_behind_the_wall(sky, chosen_sides(sky, bounds), bounds), len(sky)))
    assert 100 * np.mean(behind, axis=0) == pytest.approx([85.20, 98.69, 100, 98.83, 90.39], abs=8)
