import csv
import json
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dfgbas
from dfgbas.pages.thinning import peak_indices
from tests.dfgbas.report.pages import Report
from tests.support import ROOT, column, read_csv

KML = {"": "http://www.opengis.net/kml/2.2"}


@pytest.fixture(scope="module")
def flown(example, tmp_path_factory):
    folder = tmp_path_factory.mktemp("flown")
    dfgbas.replay(config=example / "trial.toml", out=folder)
    return folder


@pytest.fixture
def run(flown, tmp_path):
    return shutil.copytree(flown, tmp_path / "run")


def rewrite(folder, rows):
    """As the run's solutions, with nothing left that would contradict them."""
    with (folder / "solution.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    summary = json.loads((folder / "summary.json").read_text())
    summary["figures"]["epochs"] = len(rows)
    (folder / "summary.json").write_text(json.dumps(summary))
    for name in ("modes.csv", "report.html", "track.kml", "site.toml"):
        (folder / name).unlink()


def lifted(row, height_m):
    lat, lon = np.radians([float(row["lat_deg"]), float(row["lon_deg"])])
    up = (np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat))
    return row | {
        f"{axis}_m": f"{float(row[f'{axis}_m']) + height_m * u:.4f}" for axis, u in zip("xyz", up, strict=True)
    }


@pytest.mark.parametrize("name", ["upc", "fujisawa"])
def test_figures_agree_with_the_independent_scorer(data, beside_data, sets, tmp_path, name):
    pair = sets[name]
    inputs = {key: data / pair[key] for key in ("rover", "nav", "truth")}
    dfgbas.replay(
        references=[dfgbas.Reference(data / pair["reference"], pair["reference_ecef"])], out=tmp_path, **inputs
    )
    command = [sys.executable, beside_data / "tools/score.py", tmp_path / "solution.csv", inputs["truth"]]
    scored, report = json.loads(subprocess.run(command, check=True, capture_output=True).stdout), Report(tmp_path)
    figures = report.table("figures")["Judged span"]
    labels = {
        "h95_m": "Horizontal 95%",
        "v95_m": "Height 95%",
        "v_max_m": "Largest height error",
        "vpl_median_m": "Median VPL",
    }
    for key, label in labels.items():
        assert float(figures[f"{label}, m"]) == pytest.approx(scored[key], abs=0.0011)
    assert figures["Truth epochs solved"] == f"{scored['coverage']:.2%}"
    assert report.table("mode-table")["hybrid (this run)"]["Beyond VPL"] == str(scored["beyond_vpl"])
    assert "faulty reference receiver" in report.text["part-verdict"]


def test_a_clean_approach_meets_everything_and_the_verdict_comes_first(flown):
    report = Report(flown)
    assert report.verdict == ["Met"] * 4
    assert next(name for name in report.text if name.startswith("part-")) == "part-verdict"
    assert "risk is under 0.8" in report.text["integrity"]
    rows, regions = read_csv(flown / "solution.csv"), report.stanford("vertical-stanford")
    assert regions["Nominal"] == sum(row["status"] == "available" for row in rows)
    assert regions["Unavailable"] == np.count_nonzero(column(rows, "vpl_m") > column(rows, "val_m")) > 0
    np.testing.assert_allclose(
        report.trace("vertical-history", "Size of error")["y"], abs(column(rows, "vertical_error_m")), atol=0.0011
    )


def test_each_mode_beside_is_what_that_mode_gives_alone(example, flown, tmp_path):
    dfgbas.replay(config=example / "trial.toml", mode="sfcs", out=tmp_path)
    beside, alone = Report(flown).table("mode-table"), Report(tmp_path).table("mode-table")
    assert [*beside.values()] == [*alone.values()]
    assert [*alone] == ["sfcs (this run)", "dfree", "ifree", "hybrid"]
    assert len({tuple(row.values()) for row in alone.values()}) == 4


@pytest.mark.parametrize(("height_m", "region"), [(9.9, "Misleading"), (40, "Hazardously misleading")])
@pytest.mark.parametrize("epoch", [150, 719])
def test_one_wrong_position_shown_as_safe_fails_integrity_even_outside_the_span(cli, run, epoch, height_m, region):
    rows = read_csv(run / "solution.csv")
    rows[epoch] = lifted(rows[epoch], height_m - float(rows[epoch]["vertical_error_m"]))
    rewrite(run, rows)
    assert cli("report", run, "--to", 300)[0] == 0
    report = Report(run)
    assert report.verdict == ["Met", "Not met", "Met", "Met"]
    assert report.stanford("vertical-stanford")[region] == 1


def test_an_unmonitored_fault_fails_accuracy_and_integrity(cli, example, tmp_path):
    (tmp_path / "fault.toml").write_text('[[antenna_moved]]\nreceiver = "ground"\nstart_s = 150\nup_m = 25\n')
    flags = ("--inject", tmp_path / "fault.toml", "--no-monitors", "--out", tmp_path / "out")
    assert cli("replay", "--config", example / "trial.toml", *flags)[0] == 0
    report, errors = (
        Report(tmp_path / "out"),
        json.loads((tmp_path / "out/summary.json").read_text())["figures"]["errors"],
    )
    assert report.verdict[:2] == ["Not met", "Not met"]
    assert report.stanford("vertical-stanford")["Hazardously misleading"] == errors["hazardously_misleading"] > 0
    assert "antenna moved 1" in report.text[""]
    assert "monitors would find, as they are off" in report.text["part-verdict"]


def test_an_outage_before_the_final_counts_only_in_a_span_that_is_asked_for(cli, example, tmp_path):
    dfgbas.replay(config=example / "trial.toml", inject=ROOT / "examples/faults/link_outage.toml", out=tmp_path)
    assert Report(tmp_path).verdict == ["Met"] * 4
    cli("report", tmp_path, "--overwrite", "--from", 100)
    report = Report(tmp_path)
    assert report.verdict == ["Met", "Met", "Not met", "Not met"]
    assert "1 loss in" in report.text["continuity"]
    assert "498 of 521" in report.text["availability"]
    assert report.table("alert-table")["2026-03-02 12:03:23.500"]["Lasted"] == "6.5 s"


def test_epochs_that_never_came_count_against_the_service(cli, run):
    rows = read_csv(run / "solution.csv")
    rewrite(run, rows[:400] + rows[440:])
    cli("report", run, "--from", 100)
    assert "481 of 521" in Report(run).text["availability"]
    assert "1 loss in" in Report(run).text["continuity"]


def test_a_watchdog_alert_between_two_good_epochs_is_a_loss(cli, run):
    event = json.loads((run / "alerts.jsonl").read_text().splitlines()[0])
    event |= {"kind": "alert", "reason": "stale_corrections", "source": "airborne", "satellite": None}
    lines = [
        event | {"state": state, "tow_s": event["tow_s"] + s} for state, s in (("raised", 200.1), ("cleared", 200.5))
    ]
    (run / "alerts.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    cli("report", run, "--overwrite", "--from", 100)
    assert Report(run).verdict[2:] == ["Not met", "Met"]


def test_without_truth_it_says_what_it_cannot_judge_and_takes_truth_later(cli, flown, run, tmp_path):
    (run / "truth.pos").rename(tmp_path / "later.pos")
    assert cli("report", run, "--overwrite")[0] == 0
    report = Report(run)
    assert report.verdict == ["Not judged", "Not judged", "Met", "Met"]
    assert "accuracy and integrity cannot be judged" in report.text["part-verdict"]
    assert not {"vertical-stanford", "vertical-histogram", "errors"} & set(report.plots)
    assert cli("report", run, "--truth", tmp_path / "later.pos", "--out", tmp_path / "again")[0] == 0
    assert Report(tmp_path / "again").text["part-verdict"] == Report(flown).text["part-verdict"]
    assert "later.pos" in Report(tmp_path / "again").text["inputs"]


@pytest.mark.parametrize("rows", [1, 70, 600])
def test_truth_for_a_part_passes_only_that_part(cli, run, rows):
    (run / "truth.pos").write_text("".join((run / "truth.pos").read_text().splitlines(keepends=True)[: 4 + rows]))
    cli("report", run, "--overwrite", "--from", 0)
    assert Report(run).verdict[:2] == ["Not judged"] * 2
    cli("report", run, "--overwrite", "--from", 0, "--to", (rows - 1) / 2)
    # The first 70 epochs are all under an alert.
    assert Report(run).verdict[:2] == {1: ["Not judged"] * 2, 70: ["Met", "Not judged"], 600: ["Met"] * 2}[rows]


def test_a_gap_across_an_end_of_the_span_counts_in_part(cli, run):
    rows = read_csv(run / "solution.csv")
    rewrite(run, rows[:150] + rows[560:])
    cli("report", run, "--from", 100)
    assert "161 of 521" in Report(run).text["availability"]
    cli("report", run, "--overwrite", "--from", 60, "--to", 99.5)
    assert "30 of 80" in Report(run).text["availability"]
    assert "1 loss" in Report(run).text["continuity"]


def test_a_receiver_that_dies_for_good_is_a_loss_unless_the_span_ends_first(cli, run):
    with (run / "alerts.jsonl").open("r+") as file:
        event = json.loads(file.readline()) | {"kind": "alert", "reason": "receiver_silent", "tow_s": 129_961.5}
        file.read()
        file.write(json.dumps(event) + "\n")
    for flags, expected in ((("--from", 100), "Not met"), (("--to", 360), "Met")):
        cli("report", run, "--overwrite", *flags)
        assert Report(run).verdict[2] == expected


@pytest.mark.parametrize("epochs", [1, 2])
def test_the_shortest_runs_have_a_report(cli, run, epochs):
    rewrite(run, read_csv(run / "solution.csv")[-epochs:])
    assert cli("report", run)[0] == 0
    assert Report(run).verdict == ["Not judged"] * 3 + ["Met"]


def test_a_run_with_no_position_still_has_a_report(cli, short, tmp_path):
    (tmp_path / "cut.toml").write_text("[[link_outage]]\nstart_s = 0\nduration_s = 99\n")
    assert cli("replay", "--config", short / "trial.toml", "--inject", tmp_path / "cut.toml", "--out", tmp_path)[0] != 0
    assert Report(tmp_path).verdict == ["Not judged", "Not judged", "Not judged", "Not met"]
    assert "The run failed" in Report(tmp_path).text[""]


def test_no_report_leaves_none_not_even_an_earlier_one(cli, example, run):
    status, out, _ = cli("replay", "--config", example / "trial.toml", "--no-report", "--overwrite", "--out", run)
    assert (status, "dfgbas report" in out) == (0, True)
    assert not {"report.html", "track.kml", "modes.csv"} & {path.name for path in run.iterdir()}
    assert cli("report", run)[0] == 0
    assert "mode hybrid alone" in Report(run).text["part-modes"]


def test_a_different_report_is_not_replaced_unasked(cli, run):
    before = (run / "report.html").read_bytes()
    assert cli("report", run)[0] == 0
    status, _, error = cli("report", run, "--from", 0)
    assert (status, "--overwrite" in error) == (2, True)
    assert (run / "report.html").read_bytes() == before


@pytest.mark.parametrize(
    ("name", "change", "flags", "cause"),
    [
        ("summary.json", None, (), "not the folder of a finished run"),
        ("summary.json", lambda t: t[:500], (), "not valid JSON"),
        ("summary.json", lambda t: t.replace(b'"format": 1', b'"format": 2'), (), "reads formats up to 1"),
        ("summary.json", lambda t: t.replace(b"epochs_without_h1", b"x"), (), "lacks 'epochs_without_h1'"),
        ("solution.csv", lambda t: t.replace(b",", b";"), (), "no column gps_week"),
        ("solution.csv", lambda t: t[: t.rindex(b"\n", 0, -1) + 1], (), "720 rows, but the run had 721"),
        ("satellites.csv", lambda t: t[:-40], (), "satellites.csv is not as dfgbas wrote it"),
        ("alerts.jsonl", lambda t: b"[]\n" + t, (), "alerts.jsonl, line 1"),
        ("truth.pos", lambda t: t, ("--from", 400), "from 0 to 360"),
        ("truth.pos", lambda t: t, ("--truth", "run/solution.csv"), "cannot be its own truth"),
        ("truth.pos", lambda t: t, ("--geoid-height", "nan"), "the geoid lies within"),
        (
            "truth.pos",
            lambda t: t.replace(b"2026/03/02", b"2026/03/03"),
            ("--truth", "run/truth.pos"),
            "no position at any",
        ),
    ],
)
def test_bad_input_is_named(cli, run, monkeypatch, name, change, flags, cause):
    monkeypatch.chdir(run.parent)
    (run / name).write_bytes(change((run / name).read_bytes())) if change else (run / name).unlink()
    status, _, error = cli("report", run, "--out", "new", *flags)
    assert (status, cause in error, (run.parent / "new").exists()) == (2, True, False), error


def test_the_kml_holds_every_position_and_marks_alerts(cli, run):
    crossing_m = (
        ElementTree.parse(run / "track.kml").find("Document/Folder", KML).findall(".//coordinates", KML)[-1].text
    )
    # San Francisco's runways lie 4 m above sea level.
    assert float(crossing_m.split(",")[-1]) == pytest.approx(4 + 15, abs=2)
    cli("report", run, "--geoid-height=-32", "--overwrite")
    track, alerts = ElementTree.parse(run / "track.kml").findall("Document/Folder", KML)
    rows, found = read_csv(run / "solution.csv"), {}
    for mark in track.findall("Placemark", KML):
        found |= dict.fromkeys(mark.find(".//coordinates", KML).text.split(), mark.find("styleUrl", KML).text[1:])
    expected = np.stack([column(rows, "lon_deg"), column(rows, "lat_deg"), column(rows, "height_m") + 32], axis=1)
    assert (abs(np.array([text.split(",") for text in found], dtype=float) - expected) <= [1e-8, 1e-8, 0.0051]).all()
    assert [*found.values()] == [row["status"] for row in rows]
    assert [name.text for name in alerts.findall("Placemark/name", KML)].count("VPL over limit") == 4


@given(st.integers(0, 10**6), st.integers(1, 3000), st.integers(1, 40))
def test_thinning_keeps_the_extremes_and_gaps_of_every_stretch(seed, length, buckets):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(length) < rng.choice([0, 0.01, 0.9]), np.nan, rng.standard_cauchy(length))
    kept, reach = peak_indices(values, buckets), -(-length // buckets)
    assert len(kept) <= 3 * buckets + 2
    for index in rng.integers(length, size=30):
        near = values[kept[abs(kept - index) < reach]]
        assert np.isnan(near).any() if np.isnan(values[index]) else np.nanmin(near) <= values[index] <= np.nanmax(near)


def test_a_day_at_1_hz_stays_small_and_shows_every_peak_and_alert(cli, run):
    rng, row = np.random.default_rng(5), read_csv(run / "solution.csv")[-1]
    noise, start_s = rng.uniform(4, 6, 86_400).round(3), float(row["tow_s"])
    rows = [row | {"tow_s": start_s + second, "vpl_m": noise[second]} for second in range(86_400)]
    alerted_s, wrong_s = (np.arange(50, 86_400, 200) + rng.integers(40, size=432) + shift for shift in (0, 100))
    for second in alerted_s:
        rows[second] |= {"status": "alert", "vpl_m": 11 + second / 1e4}
    for second in wrong_s:
        rows[second] = lifted(rows[second], 3)
    rewrite(run, rows)
    assert cli("report", run, "--truth", ",".join(row[f"{axis}_m"] for axis in "xyz"))[0] == 0
    report = Report(run)
    assert (run / "report.html").stat().st_size < 15e6
    for name, seconds in (("VPL", alerted_s), ("Size of error", wrong_s), ("No guidance", alerted_s)):
        shown = report.trace("vertical-history", name)["x"]
        assert set(seconds) <= set(shown)
        assert len(shown) < 7000


def test_in_a_browser_it_draws_offline_and_markup_stays_text(cli, short, tmp_path, page):
    nasty = "<img src=x onerror=alert(1)><!--&amp;"
    shutil.copy(short / "aircraft.obs", rover := tmp_path / f"{nasty}.obs")
    station = "</script></title><script>alert(2)</script>]]>"
    dfgbas.replay(config=short / "trial.toml", rover=rover, settings={"ground": {"name": station}}, out=tmp_path)
    with (tmp_path / "alerts.jsonl").open("r+") as file:
        event = json.loads(file.readlines()[0]) | {
            "kind": "alert",
            "state": "raised",
            "reason": "<a href='//x'>y</a></script>",
        }
        file.write(json.dumps(event) + "\n")
    assert cli("report", tmp_path, "--overwrite")[0] == 0
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert page.title() == page.inner_text("h1") == f"Flight-test report: {nasty}.obs at {station}"
    assert nasty in page.inner_text("#inputs")
    assert event["reason"] in page.text_content("#timeline .plot")
    assert page.locator("img, figure .plot a").count() == 0
    assert page.locator("figure").count() == page.locator("figure .js-plotly-plot").count() > 12
    assert "12:00:10" in page.text_content("#vertical-history .xaxislayer-above")  # GPS time, in any time zone
    with page.expect_download() as download:
        page.hover("#vertical-stanford")
        page.click("#vertical-stanford [data-title='Save as PNG']")
    assert download.value.suggested_filename == "vertical-stanford.png"
    assert (page.errors, [url for url in page.requests if not url.startswith(("file:", "blob:"))]) == ([], [])
    assert ElementTree.parse(tmp_path / "track.kml").find("Document/name", KML).text == f"{nasty}.obs at {station}"
