"""An approach that was flown with no position must not drop out of the verdict."""

import numpy as np
import pytest

import dfgbas
from dfgbas.judging.finding import _passes
from dfgbas.judging.judgement import judge
from dfgbas.judging.run import load_run
from dfgbas.judging.unseen import lost_in_flight_s
from gnss_models.runway import ApproachPath
from tests.support import read_csv


def _lose_every_position(run, epochs):
    run.runways[0].where_m[epochs] = run.runways[0].true_m[epochs] = np.nan


def test_a_failed_approach_in_which_all_positions_are_lost_leaves_the_run_unjudged(circuits):
    run = load_run(circuits / "run")
    failed = judge(run).approaches[2].final
    _lose_every_position(run, slice(failed.first - 5, failed.last + 5))
    fields = judge(run).summary_fields()
    assert fields["verdict_basis"]["approaches"] == {"met": 4, "not_met": 0, "not_judged": 0}
    assert (fields["verdict"]["continuity"], fields["verdict"]["availability"]) == ("not_judged", "not_judged")
    assert "s of flight with no position" in fields["verdict_basis"]["availability"]


@pytest.mark.parametrize(("lost_s", "height_m", "counted_s"), [(20, 300, 0), (90, 300, 90), (90, 3, 0)])
def test_a_short_loss_or_a_cold_start_on_the_ground_hides_no_approach(circuits, lost_s, height_m, counted_s):
    run = load_run(circuits / "run")
    span = judge(run).span
    _lose_every_position(run, slice(lost_s))
    run.runways[0].where_m[lost_s, 2] = height_m
    assert lost_in_flight_s(run, span) == counted_s


@pytest.mark.parametrize(("gap_s", "on_m", "passes"), [(150, 10_500, 1), (400, 10_500, 2), (150, 0, 2)])
def test_a_long_gap_parts_two_approaches_only_if_a_circuit_fits_into_it(gap_s, on_m, passes):
    path = ApproachPath(0, 0, 0, 0.03, 0, 15, 3, 105)
    flown_s = np.arange(80.0)
    is_after = flown_s >= 40
    to_go_m = 16_500 - 70 * flown_s - on_m * is_after
    where_m = np.column_stack([to_go_m, 0 * to_go_m, path.height_on_path_m(to_go_m)])
    assert len(_passes(path, where_m, flown_s + gap_s * is_after)) == passes


def test_an_approach_to_a_ship_with_the_link_down_is_found_and_fails(cli, tmp_path):
    airport = "[airport]\nreceivers = 1\nstation_along_m = 50\n[ship]\nspeed_m_s = 5\n"
    flight = "[flight]\nfinal_m = 7000\n" + "[[flight.circuit]]\n" * 3
    (tmp_path / "ship.toml").write_text(f"format = 1\ninterval_s = 3\n{airport}{flight}")
    (tmp_path / "outage.toml").write_text("[[link_outage]]\nstart_s = 630\nduration_s = 170\n")
    assert cli("simulate", tmp_path / "ship.toml", "--out", tmp_path / "sim")[0] == 0
    files = {"config": tmp_path / "sim/trial.toml", "inject": tmp_path / "outage.toml"}
    summary = dfgbas.replay(**files, out=tmp_path / "run", report=False)
    rows = read_csv(tmp_path / "run/approaches.csv")
    assert [row["availability"] for row in rows] == ["met", "not_met", "met"]
    assert ("stale_corrections" in rows[1]["causes"], summary["verdict"]["availability"]) == (True, "not_met")
