"""A flight of several approaches, judged one by one."""

import json
import shutil
import tomllib

import numpy as np
import pytest

import dfgbas
from dfgbas.file_tools.simulation import load_scenario
from sim_hw.flight import aircraft_state, approach_path
from tests.dfgbas.report.pages import Report
from tests.support import ROOT, column, read_csv

REQUIREMENTS = ("accuracy", "integrity", "continuity", "availability")


@pytest.fixture
def run(circuits, tmp_path):
    return shutil.copytree(circuits / "run", tmp_path / "run")


def test_five_approaches_of_which_only_the_one_with_an_outage_fails(circuits):
    rows = read_csv(circuits / "run/approaches.csv")
    assert [row["verdict"] for row in rows] == ["met", "met", "not_met", "met", "met"]
    assert [row["ending"] for row in rows] == ["threshold", "go_around", *["threshold"] * 3]
    assert [row["losses"] for row in rows] == list("00100")
    assert rows[2]["causes"].split()[0] == "stale_corrections"
    np.testing.assert_allclose(column(rows, "true_crossing_height_m"), [15, np.nan, 17, 13.5, 15], atol=0.1)
    assert np.diff(column(read_csv(circuits / "run/solution.csv"), "tow_s")).max() > 60
    assert [bool(rows[1][f"at_{gate}_vpl_m"]) for gate in ("1000ft", "200ft", "100ft", "threshold")] == [1, 1, 0, 0]


def test_the_gates_have_the_limits_of_annex_10(circuits):
    row = read_csv(circuits / "run/approaches.csv")[0]
    limits_m = [float(row[f"at_{gate}_val_m"]) for gate in ("1000ft", "200ft", "100ft", "threshold")]
    assert limits_m == pytest.approx([10 + 0.02925 * 1000 - 5.85, 10, 10, 10], abs=0.2)


def test_the_verdict_is_the_same_everywhere_and_needs_no_report(cli, circuits, tmp_path):
    expected = dict(zip(REQUIREMENTS, ("met", "met", "not_met", "not_met"), strict=True))
    status, out, error = cli("replay", "--flights", circuits / "trial.toml", "--no-report", "--out", tmp_path)
    summary = json.loads((tmp_path / "trial/summary.json").read_text())
    assert (status, summary["verdict"]) == (0, expected), error
    assert (tmp_path / "trial/approaches.csv").read_bytes() == (circuits / "run/approaches.csv").read_bytes()
    span = summary["verdict_basis"]["span"]
    assert [cell.strip() for cell in out.splitlines()[-1].split("|")][-6:-1] == [
        "met",
        "met",
        "not met",
        "not met",
        span,
    ]

    report = Report(circuits / "run")
    assert report.verdict == ["Met", "Met", "Not met", "Not met"]
    assert span in report.text["span"]
    assert summary["verdict_basis"]["availability"] in report.text["availability"]
    status, out, error = cli("report", tmp_path / "trial", "--require-pass")
    assert (status, span in out, "availability, continuity" in error) == (3, True, True)
    assert f"availability: not met ({summary['verdict_basis']['availability']})" in out


def test_require_pass_needs_all_four_met(cli, example, tmp_path):
    replay = ("replay", "--config", example / "trial.toml", "--no-report", "--overwrite", "--require-pass")
    assert cli(*replay, "--out", tmp_path)[0] == 0
    (tmp_path / "truth.pos").unlink()
    assert cli("report", tmp_path, "--require-pass")[0] == 3


def without_truth(run, is_dropped):
    solutions, lines = read_csv(run / "solution.csv"), (run / "truth.pos").read_text().splitlines(keepends=True)
    kept = [line for line, row in zip(lines[4:], solutions, strict=True) if not is_dropped(row)]
    (run / "truth.pos").write_text("".join(lines[:4] + kept))


def test_integrity_is_not_judged_without_truth_on_short_final(cli, run):
    last = read_csv(run / "approaches.csv")[-1]
    without_truth(run, lambda row: float(row["tow_s"]) > float(last["tow_s"]) + float(last["duration_s"]) - 7)
    cli("report", run, "--overwrite")
    assert Report(run).verdict[:2] == ["Met", "Not judged"]
    assert [row["Verdict"] for row in Report(run).table("approach-table").values()][-2:] == ["Met", "Not judged"]


def test_scattered_gaps_in_the_truth_stop_no_judgement(cli, run):
    without_truth(run, lambda row: float(row["tow_s"]) % 10 < 3)
    cli("report", run, "--overwrite")
    assert Report(run).verdict[:2] == ["Met", "Met"]


def cut_rover(folder, tmp_path, start_s, end_s):
    header, *epochs = (folder / "aircraft.obs").read_text().split("\n>")
    (tmp_path / "cut.obs").write_text("\n>".join([header, *epochs[:start_s], *epochs[end_s:]]))
    return tmp_path / "cut.obs"


@pytest.mark.parametrize(
    ("start_s", "end_s", "ending"),
    [(340, 350, "threshold"), (360, 500, "unfinished"), (360, 393, "unfinished"), (276, 500, "unfinished")],
)
def test_a_receiver_that_stops_on_final_fails_that_approach(circuits, tmp_path, start_s, end_s, ending):
    rover = cut_rover(circuits, tmp_path, start_s, end_s)
    dfgbas.replay(config=circuits / "trial.toml", rover=rover, out=tmp_path, report=False)
    first, second, *_ = read_csv(tmp_path / "approaches.csv")
    assert (first["continuity"], first["ending"], second["verdict"]) == ("not_met", ending, "met")
    assert "receiver_silent" in first["causes"]


def first_row(circuits, tmp_path, **arguments):
    summary = dfgbas.replay(config=circuits / "trial.toml", out=tmp_path / "out", report=False, **arguments)
    return read_csv(tmp_path / "out/approaches.csv")[0], summary


def test_a_gap_over_the_start_of_a_final_counts_and_one_between_finals_is_stated(circuits, tmp_path):
    row, summary = first_row(circuits, tmp_path, rover=cut_rover(circuits, tmp_path, 250, 300))
    assert (row["availability"], "receiver_silent" in row["causes"]) == ("not_met", True)
    assert "without data would not be seen" in summary["verdict_basis"]["gaps"]


def test_an_approach_that_only_the_truth_shows_leaves_the_run_unjudged(cli, circuits, tmp_path):
    header, *epochs = (circuits / "aircraft.obs").read_text().split("\n>")
    first_s, second_s = column(read_csv(circuits / "run/approaches.csv"), "tow_s")[:2].astype(int) - 129_600
    (tmp_path / "cut.obs").write_text("\n>".join([header, *epochs[: first_s - 20], *epochs[450 : second_s + 150]]))
    out = tmp_path / "out"
    summary = dfgbas.replay(config=circuits / "trial.toml", rover=tmp_path / "cut.obs", out=out, report=False)
    assert summary["verdict_basis"]["approaches"] == {"met": 1, "not_met": 0, "not_judged": 0}
    assert [summary["verdict"][name] for name in REQUIREMENTS] == ["met", "met", "not_judged", "not_judged"]
    for truth in ((), ("--truth", circuits / "truth.pos")):
        status, said, _ = cli("report", out, *truth, "--overwrite", "--require-pass")
        assert (status, "The truth shows 1 approach that the rover's data lack" in " ".join(said.split())) == (3, True)


def final_span_s(circuits, number):
    row = read_csv(circuits / "run/approaches.csv")[number]
    start_s = int(float(row["tow_s"])) - 129_600
    return start_s, start_s + int(float(row["duration_s"]))


def test_a_receiver_that_returns_on_short_final_fails_that_approach_even_with_no_truth(circuits, tmp_path):
    start_s, end_s = final_span_s(circuits, 0)
    rover = cut_rover(circuits, tmp_path, start_s - 40, end_s - 4)
    (tmp_path / "far.csv").write_text("sow,lat,lon,h\n100000,0,90,12.5\n100001,0,90,12.5")
    row, _ = first_row(circuits, tmp_path, rover=rover, truth=tmp_path / "far.csv")
    assert (float(row["tow_s"]) - 129_600 < end_s, row["availability"]) == (True, "not_met")


@pytest.mark.parametrize(("after_start_s", "before_end_s"), [(2, -30), (-40, 1)])
def test_an_approach_of_which_the_rover_has_an_epoch_or_two_is_not_forgotten(
    circuits, tmp_path, after_start_s, before_end_s
):
    start_s, end_s = final_span_s(circuits, 0)
    rover = cut_rover(circuits, tmp_path, start_s + after_start_s, end_s - before_end_s)
    _, summary = first_row(circuits, tmp_path, rover=rover)
    basis = summary["verdict_basis"]
    assert (sum(basis["approaches"].values()), basis["unlogged_approaches"]) == (4, {"in_gaps": 1, "outside": 0})


def test_approaches_after_the_rovers_last_epoch_are_stated(circuits, tmp_path):
    _, summary = first_row(circuits, tmp_path, rover=cut_rover(circuits, tmp_path, 450, 9999))
    assert "the truth also shows 4 approaches before" in summary["verdict_basis"]["gaps"]


def test_a_report_elsewhere_keeps_no_stale_table_and_never_replaces_its_truth(cli, circuits, tmp_path):
    table = tmp_path / "approaches.csv"
    table.write_bytes((circuits / "truth.pos").read_bytes())
    status, _, error = cli("report", circuits / "run", "--truth", table, "--out", tmp_path, "--overwrite")
    assert (status, "is an input" in error) == (2, True)
    assert cli("report", circuits / "run", "--out", tmp_path, "--overwrite")[0] == 0
    assert table.read_bytes() == (circuits / "run/approaches.csv").read_bytes()


def test_a_chosen_span_passes_only_if_each_approach_inside_it_does(cli, run):
    rows = read_csv(run / "approaches.csv")
    fourth_s, last_s = (float(row["tow_s"]) - 129_600 for row in rows[3:])
    without_truth(run, lambda row: float(row["tow_s"]) > float(rows[-1]["tow_s"]) + float(rows[-1]["duration_s"]) - 7)
    judge = ("report", run, "--overwrite", "--require-pass", "--from", fourth_s - 5)
    assert cli(*judge, "--to", last_s - 5)[0] == 0
    status, _, error = cli(*judge)
    assert (status, "1 approach, integrity" in error) == (3, True)


def test_a_log_that_ends_on_final_does_not_pass(cli, circuits, tmp_path):
    rover = cut_rover(circuits, tmp_path, 350, 10**6)
    flags = ("--rover", rover, "--no-report", "--require-pass", "--out", tmp_path / "out")
    status, _, error = cli("replay", "--config", circuits / "trial.toml", *flags)
    (row,) = read_csv(tmp_path / "out/approaches.csv")
    assert (status, "continuity" in error, row["continuity"]) == (3, True, "not_judged")


def test_a_long_receiver_timeout_hides_no_gap_and_a_gate_in_a_gap_has_no_figures(circuits, tmp_path):
    rover = cut_rover(circuits, tmp_path, 362, 380)
    row, _ = first_row(circuits, tmp_path, rover=rover, settings={"live": {"receiver_timeout_s": 20}})
    assert (row["availability"], row["at_1000ft_available"], row["at_200ft_available"]) == ("not_met", "1", "")


@pytest.mark.parametrize(
    ("added", "doubt"),
    [({"ltp_lat_deg": 0.0023, "fpap_lat_deg": 0.0023}, "the right runway?"), ({"glide_path_deg": 1.5}, "angle right?")],
)
def test_a_landing_on_a_parallel_runway_or_another_slope_does_not_pass(circuits, tmp_path, added, doubt):
    flown = tomllib.loads((circuits / "trial.toml").read_text())["approach"][0]
    beside = flown | {key: flown[key] + more for key, more in added.items()}
    rover = cut_rover(circuits, tmp_path, 500, 10**6)
    row, summary = first_row(circuits, tmp_path, rover=rover, settings={"approach": [beside]})
    assert row["verdict"] == "not_judged"
    assert doubt in summary["verdict_basis"]["continuity"]


def test_a_wrong_position_cannot_take_its_own_epochs_out_of_a_final(circuits, tmp_path):
    fault = '[[antenna_moved]]\nreceiver = "rover"\nstart_s = 360\nduration_s = 25\nup_m = 60\n'
    (tmp_path / "fault.toml").write_text(fault)
    row, _ = first_row(circuits, tmp_path, inject=tmp_path / "fault.toml")
    assert (row["integrity"], row["ending"]) == ("not_met", "threshold")


def test_a_final_that_was_flown_before_its_path_was_heard_has_no_guidance(cli, run, circuits, tmp_path):
    header, *rows = (line.split(",") for line in (run / "solution.csv").read_text().splitlines())
    for row in rows[:500]:
        row[header.index("to_threshold_m")] = ""
    (run / "solution.csv").write_text("".join(",".join(row) + "\n" for row in (header, *rows)))
    cli("report", run, "--truth", circuits / "truth.pos", "--out", tmp_path / "again")
    first, second, *_ = read_csv(tmp_path / "again/approaches.csv")
    assert (first["availability"], first["causes"], second["verdict"]) == ("not_met", "approach_unavailable", "met")


def test_the_runway_that_is_flown_to_is_found_among_those_on_offer(example, tmp_path):
    flown = tomllib.loads((example / "trial.toml").read_text())["approach"][0]
    ends = (("ltp", "fpap"), ("fpap", "ltp"))
    opposite = {f"{end}_{key}": flown[f"{other}_{key}"] for end, other in ends for key in ("lat_deg", "lon_deg")}
    parallel = {key: flown[key] + 0.0015 for key in ("ltp_lat_deg", "fpap_lat_deg")}
    steeper = flown | {"name": "HIGH", "glide_path_deg": 4.5}
    offered = [flown | opposite | {"name": "BACK"}, flown | parallel | {"name": "SIDE"}, steeper, flown]
    summary = dfgbas.replay(config=example / "trial.toml", settings={"approach": offered}, out=tmp_path / "three")
    dfgbas.replay(config=example / "trial.toml", out=tmp_path / "one", report=False)
    assert read_csv(tmp_path / "three/approaches.csv") == read_csv(tmp_path / "one/approaches.csv")
    assert (summary["warnings"], set(summary["verdict"].values())) == ([], {"met"})


def test_an_approach_to_another_runway_has_that_runways_own_causes(example, tmp_path):
    flown = tomllib.loads((example / "trial.toml").read_text())["approach"][0]
    parallel = flown | {"name": "SIDE"} | {key: flown[key] + 0.01 for key in ("ltp_lat_deg", "fpap_lat_deg")}
    settings = {"approach": [parallel, flown | {"tch_m": 31}]}
    summary = dfgbas.replay(config=example / "trial.toml", settings=settings, out=tmp_path, report=False)
    assert "runway_height_unconfirmed" in read_csv(tmp_path / "approaches.csv")[0]["causes"]
    assert "are for SIDE, which airborne.approach selects" in summary["verdict_basis"]["runways"]


def test_the_simulated_circuits_are_smooth_and_flown_at_one_speed():
    scenario = load_scenario(ROOT / "examples/circuits.toml", None)
    position_m, heading_rad = aircraft_state(scenario, approach_path(scenario), np.arange(0, scenario.duration_s, 0.5))
    assert np.linalg.norm(np.diff(position_m, axis=0), axis=1) / 0.5 == pytest.approx(70, rel=0.02)
    assert np.linalg.norm(np.diff(position_m, 2, axis=0), axis=1).max() / 0.25 < 5
    assert np.abs(np.diff(heading_rad)).max() <= np.radians(1.501)


@pytest.mark.parametrize("width", [1440, 768])
def test_in_a_browser_an_approach_is_drawn_when_it_is_opened(circuits, page, width):
    page.set_viewport_size({"width": width, "height": 1000})
    page.goto((circuits / "run/report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert [page.locator(f"#approach-{number} .js-plotly-plot").count() for number in (3, 5)] == [4, 0]
    page.click("#approach-table a >> text=5")
    page.wait_for_selector("#approach-5-lateral-level .js-plotly-plot")
    assert "95% band" in page.text_content("#approaches-vertical .plot")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.errors == []
