import subprocess
import tomllib
from datetime import datetime

import numpy as np
import pytest

from dfgbas.settings.toml_tables import build_settings
from dfgbas.truth.files import load_truth
from gnss_models.constellations import Band
from gnss_models.runway import ApproachPath
from receiver.observations import ObservationBlock
from sim_hw.scenario import Scenario
from sim_hw.simulation import Simulation
from tests.support import assert_same_observations, read_all, world


def test_rtklib_finds_the_true_track_in_the_simulated_files(rtklib, cli, tmp_path):
    (tmp_path / "quiet.toml").write_text("duration_s = 200\ninterval_s = 1\n[flight]\nfinal_m = 2000\n")
    assert cli("simulate", tmp_path / "quiet.toml", "--out", tmp_path)[0] == 0
    antenna_m = tomllib.loads((tmp_path / "trial.toml").read_text())["reference"][0]["ecef_m"]
    (tmp_path / "rtk.conf").write_text("pos1-tropopt=saas\npos1-ionoopt=brdc\npos1-navsys=9\n")
    command = ["rnx2rtkp", "-k", "rtk.conf", "-p", "2", "-f", "3", "-e", "-r", *map(str, antenna_m), "-o", "rtk.pos"]
    subprocess.run([*command, "aircraft.obs", "reference1.obs", "broadcast.nav"], cwd=tmp_path, check=True)
    fixed, truth = load_truth(tmp_path / "rtk.pos"), load_truth(tmp_path / "truth.pos")
    error_m = fixed.position_m - truth.position_m[np.rint((fixed.time_ns - truth.time_ns[0]) / 1e9).astype(int)]
    assert len(error_m) > 180
    assert np.linalg.norm(error_m, axis=1).max() < 0.1


def test_the_seed_alone_decides_the_data():
    scenario = build_settings(Scenario, {"interval_s": 1})
    in_sevens = ObservationBlock.concatenate([block.aircraft for block in Simulation(scenario).blocks(7)])
    assert_same_observations(in_sevens, world().aircraft)
    assert (world(seed=2).aircraft.code_m[Band.L1, 0, :5] != in_sevens.code_m[Band.L1, 0, :5]).all()


def test_the_files_hold_what_was_simulated(short):
    (from_file, warnings), simulated = read_all(short / "aircraft.obs"), world(duration_s=60).aircraft
    np.testing.assert_allclose(from_file.code_m, simulated.code_m, rtol=0, atol=0.00051)
    np.testing.assert_allclose(from_file.carrier_m, simulated.carrier_m, rtol=0, atol=0.00013)
    assert warnings == []


@pytest.mark.parametrize("turn_deg", [90, -180])
def test_the_aircraft_turns_at_the_standard_rate_onto_a_3_degree_path(turn_deg):
    sim = world(flight={"turn_deg": turn_deg})
    track_m = ApproachPath(**{k: v for k, v in sim.approach.items() if k != "name"}).in_runway_frame_m(sim.true_m)
    along, left, up = np.diff(track_m, axis=0).T
    heading_deg = np.degrees(np.unwrap(np.arctan2(-left, along)))
    assert np.hypot(along, left) == pytest.approx(70, abs=0.01)
    assert heading_deg[-1] - heading_deg[0] == pytest.approx(turn_deg)
    assert np.abs(np.diff(heading_deg)).max() == pytest.approx(3, abs=0.01)
    assert np.degrees(np.arctan(-up[-45:] / along[-45:])) == pytest.approx(3)
    assert track_m[-1] == pytest.approx([0, 0, 15], abs=0.05)


def test_errors_over_many_seeds_match_the_share_of_sigma_that_was_asked_for():
    ratios = []
    for seed in range(25):
        outcome = world(seed=seed, interval_s=2, errors={"code_scale": 1}).run(mode="ifree")
        ratios.append((outcome.vertical_error_m / outcome.get(lambda s: s.chosen.fix.vertical.sigma_m))[100::20])
    assert 0.75 < np.std(ratios) < 1.15


def test_with_no_noise_the_solution_is_the_truth_across_the_end_of_the_week():
    errors = {"code_scale": 0, "carrier_sigma_m": 0, "wind_up": False, "refractivity": 0}
    outcome = world(start=datetime(2026, 3, 7, 23, 57), errors=errors).run(mode="ifree", ground={"refractivity": 16})
    assert np.abs(outcome.vertical_error_m).max() < 0.04
    assert np.abs(outcome.lateral_error_m).max() < 0.02
