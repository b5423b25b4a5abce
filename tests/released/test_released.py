"""What a release took and stored must work in every later one. The files in format1 are never made again."""

import json
import shutil
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import dfgbas
from airborne.settings import Mode
from dfgbas.file_tools.simulation import load_scenario
from dfgbas.settings.injection import load_faults
from dfgbas.settings.trial import load_trial
from tests.released.surface import RELEASED, surface
from tests.support import column, read_csv, read_events

STORED = Path(__file__).with_name("format1")
AIRBORNE, GROUND = STORED / "airborne", STORED / "ground"


def keys_of(value, prefix=""):
    pairs = value.items() if isinstance(value, dict) else ()
    return {name for key, inner in pairs for name in (prefix + key, *keys_of(inner, f"{prefix}{key}."))}


def test_no_public_name_is_gone_and_every_one_is_listed():
    listed, present = set(RELEASED.read_text().splitlines()), set(surface())
    assert not listed - present, "a released name must keep working"
    assert not present - listed, "run python -m tests.released.surface"


def test_the_command_line_offers_every_mode():
    offered = {line.split()[-1] for line in surface() if line.startswith("dfgbas replay --mode ")}
    assert offered == set(get_args(Mode))


def test_settings_open():
    assert len(load_trial(STORED / "trial.toml", {}).reference) == 2
    assert load_scenario(STORED / "scenario.toml", None).duration_s == 15
    assert load_faults(STORED / "faults.toml").code_error[0].step_m == 50


def test_a_recording_replays_to_its_own_positions_columns_and_keys(tmp_path):
    summary = dfgbas.replay(rover=AIRBORNE / "airborne.rec", truth=AIRBORNE / "truth.pos", out=tmp_path, report=False)
    assert summary["warnings"] == []
    then, now = read_csv(AIRBORNE / "solution.csv"), read_csv(tmp_path / "solution.csv")
    for name in ("tow_s", "x_m", "y_m", "z_m", "vpl_m"):
        np.testing.assert_allclose(column(now, name), column(then, name), rtol=0, atol=0.01)
    for table in ("solution.csv", "satellites.csv", "channels.csv"):
        assert set(read_csv(AIRBORNE / table)[0]) <= set(read_csv(tmp_path / table)[0])
    assert set(read_events(AIRBORNE)[0]) <= set(read_events(tmp_path)[0])
    assert keys_of(json.loads((AIRBORNE / "summary.json").read_text())) <= keys_of(summary)


def test_both_recordings_replay_together(tmp_path):
    references = [dfgbas.Reference(GROUND / "ground.rec")]
    summary = dfgbas.replay(references=references, rover=AIRBORNE / "airborne.rec", out=tmp_path, report=False)
    assert (len(summary["reference_ecef_m"]), summary["figures"]["status"]["no_solution"]) == (2, 0)


@pytest.mark.parametrize("folder", [AIRBORNE, GROUND])
def test_a_run_folder_gets_its_report_and_its_messages_decode(cli, tmp_path, folder):
    run = shutil.copytree(folder, tmp_path / "run")
    assert cli("report", run)[0] == 0
    assert (run / "report.html").stat().st_size > 0
    status, out, _ = cli("decode", run / "messages.log")
    assert (status, {json.loads(line)["type"] for line in out.splitlines()}) == (0, {1, 2, 4, 200})
