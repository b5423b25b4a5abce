"""Starting the simulator and the services again, in folders that they have used."""

import asyncio

import pytest

from dfgbas.live.hardware import open_hardware
from dfgbas.live.recording import Recorder
from dfgbas.live.storage import LiveFiles
from dfgbas.settings.trial import load_trial
from gnss_models.errors import InputError
from sim_hw.faults import Faults


def start_and_stop(short, folder, speed=1, overwrite=False):
    async def run():
        trial = load_trial(short / "trial.toml", {"live": {"speed": speed}})
        async with open_hardware(trial, folder, "ubx", (), overwrite):
            pass

    asyncio.run(run())
    return sorted(file.name for file in folder.iterdir())


def test_a_second_start_loses_no_settings(short, tmp_path):
    assert start_and_stop(short, tmp_path) == start_and_stop(short, tmp_path) == ["live.toml"]
    edited = (tmp_path / "live.toml").read_text() + "# mine\n"
    (tmp_path / "live.toml").write_text(edited)
    assert start_and_stop(short, tmp_path) == ["live-1.toml", "live.toml"]
    assert start_and_stop(short, tmp_path, speed=2) == ["live-1.toml", "live-2.toml", "live.toml"]
    assert len(start_and_stop(short, tmp_path, speed=3, overwrite=True)) == 3
    assert (tmp_path / "live-1.toml").read_text() == edited
    assert load_trial(tmp_path / "live.toml", {}).live.speed == 3


@pytest.mark.asyncio
async def test_a_second_simulator_cannot_take_the_ports_of_a_running_one(short, tmp_path):
    trial = load_trial(short / "trial.toml", {})
    async with open_hardware(trial, tmp_path, "ubx", ()):
        device = (tmp_path / "rover.port").readlink()
        with pytest.raises(InputError, match="a simulator is running"):
            await open_hardware(trial, tmp_path, "ubx", (), overwrite=True).__aenter__()
        assert (tmp_path / "rover.port").readlink() == device


@pytest.mark.parametrize(
    ("command", "text"),
    [
        ("ground", None),
        ("ground", '[[reference]]\nfiles = "ground.rec"'),
        ("ground", '[[reference]]\nfiles = "ground.rec"\nllh = [37.6, -122.4, 0]'),
        ("airborne", '[replay]\nrover = "ground.rec"'),
        ("simulate", '[replay]\nrover = "ground.rec"\n[[reference]]\nfiles = "ground.rec"'),
    ],
)
def test_a_live_command_sends_a_recording_to_replay(cli, tmp_path, command, text):
    with LiveFiles(tmp_path, ["ground.rec"], print) as files:
        Recorder(files, "ground", load_trial(None, {}), Faults())
    (tmp_path / "trial.toml").write_text(text or "")
    config = tmp_path / ("trial.toml" if text else "ground.rec")
    status, _, err = cli(command, "--config", config, "--out", tmp_path / "out")
    assert (status, "is a live service's recording" in err, "dfgbas replay --rover" in err) == (2, True, True)
