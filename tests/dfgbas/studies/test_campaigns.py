"""Real processes: workers that are killed, and commands that are interrupted."""

import json
import os
import shutil
import signal
import sys

import pytest

from tests.dfgbas.live.rig import Processes, free_port, wait_for, wait_for_port

MAP = ("study", "availability", "--map", "30,-100,40,-84", "--constellation", "konno24", "--mode", "hybrid")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    with Processes(folder := tmp_path_factory.mktemp("whole")) as processes:
        assert processes.dfgbas(*MAP, "--workers", 1, "--out", ".").wait(100) == 0
    return (folder / "availability.json").read_bytes()


def tasks_done(folder):
    journal = folder / "availability.campaign.jsonl"
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


def group_has_ended(process):
    """Nothing may reap a killed parent's children at once, so the dead do not count."""
    listed = os.popen(f"ps -o stat= -g {process.pid}").read().split()
    return all(state.startswith("Z") for state in listed)


@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_an_interrupted_campaign_resumes_to_the_same_result(tmp_path, expected, how):
    with Processes(tmp_path) as processes:
        first = processes.dfgbas(*MAP, "--workers", 2, "--out", "out", start_new_session=True)
        wait_for(lambda: tasks_done(tmp_path / "out") >= 3, "some tasks")
        os.killpg(first.pid, signal.SIGINT) if how == "ctrl-c" else first.kill()
        assert first.wait(10) != 0
        wait_for(lambda: group_has_ended(first), "the workers to end", 10)
        assert not (tmp_path / "out/availability.json").exists()
        done = tasks_done(tmp_path / "out")
        with (tmp_path / "out/availability.campaign.jsonl").open("ab") as journal:
            journal.write(b'\n["cut sho')
        assert processes.dfgbas(*MAP, "--out", "out").wait(100) == 0
        assert f"resuming: {done} of 27 tasks" in processes.log("study")
        assert "Traceback" not in processes.log("study")
    assert (tmp_path / "out/availability.json").read_bytes() == expected
    assert not (tmp_path / "out/availability.campaign.jsonl").exists()


def test_a_journal_serves_only_the_tasks_that_made_it(cli, tmp_path, monkeypatch):
    flags = ("study", "availability", "--site=35,-90", "--hours", 1, "--json", "--out", tmp_path, "--overwrite")
    monkeypatch.setattr("pathlib.Path.unlink", lambda *_, **__: None)  # so the journal stays
    first, again, other = cli(*flags), cli(*flags), cli(*flags, "--kappa", 0.5)
    assert ("resuming" in again[2], "resuming" in other[2]) == (True, False)
    assert first[1] == again[1] != other[1]


def test_dask_gives_the_same_numbers_also_when_a_worker_is_killed(cli, short, tmp_path, expected):
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    with Processes(tmp_path) as processes:
        processes.start("scheduler", [sys.executable, "-m", "dask", "scheduler", "--port", port, *LOOPBACK])
        wait_for_port(port)
        command = [sys.executable, "-m", "dask", "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK]
        workers = [processes.start("worker", [*command, "--local-directory", tmp_path]) for _ in range(2)]
        wait_for(lambda: processes.log("worker").count("Registered to") == 2, "both workers")
        assert processes.dfgbas(*MAP, "--scheduler", address, "--out", "both").wait(100) == 0
        wounded = processes.dfgbas(*MAP, "--scheduler", address, "--out", "one")
        wait_for(lambda: tasks_done(tmp_path / "one") >= 2, "some tasks")
        workers[0].kill()
        assert tasks_done(tmp_path / "one") < 20
        assert wounded.wait(100) == 0, processes.log("study")
        threat = ("study", "threat", "--approaches", 2, "--json")
        assert cli(*threat, "--scheduler", address)[:2] == cli(*threat)[:2]
        assert (
            cli("replay", "--flights", short / "trial.toml", "--no-report", "--scheduler", address, "--out", tmp_path)[
                0
            ]
            == 0
        )
    assert {(tmp_path / name / "availability.json").read_bytes() for name in ("both", "one")} == {expected}
    assert (tmp_path / "trial/solution.csv").exists()


def test_a_scheduler_address_that_is_none_is_named(cli):
    status, _, error = cli("study", "undetectable", "--scheduler", "pigeon://127.0.0.1:1")
    assert (status, "no Dask scheduler answers at pigeon" in error) == (2, True)


def test_a_list_of_flights_goes_on_past_a_bad_one_and_resumes(cli, short, tmp_path):
    files = [shutil.copytree(short, tmp_path / name) / "trial.toml" for name in ("am", "pm")]
    (tmp_path / "common.toml").write_text("mode = 'ifree'\ncategory = 'cat1'\n")
    out, flags = (
        tmp_path / "out",
        ("--config", tmp_path / "common.toml", "--mode", "sfcs", "--no-report", "--workers", 1),
    )
    command = ("replay", "--flights", *files, *flags, "--out", out)
    (tmp_path / "am/aircraft.obs").rename(tmp_path / "away")
    status, table, error = cli(*command)
    assert (status, "am: " in error, "aircraft.obs" in error, "| am     | failed" in table) == (2, True, True, True)
    settings = json.loads((out / "pm/summary.json").read_text())["settings"]
    assert (settings["mode"], settings["category"]) == ("sfcs", "cat1")

    (tmp_path / "away").rename(tmp_path / "am/aircraft.obs")
    made_ns = (out / "pm/solution.csv").stat().st_mtime_ns
    assert cli(*command)[0] == 0
    assert (out / "pm/solution.csv").stat().st_mtime_ns == made_ns
    cli(
        "replay",
        "--config",
        files[0],
        "--mode",
        "sfcs",
        "--category",
        "cat1",
        "--no-report",
        "--out",
        tmp_path / "alone",
    )
    assert (out / "am/solution.csv").read_bytes() == (tmp_path / "alone/solution.csv").read_bytes()

    status, _, error = cli(*command, "--category", "cat3")
    assert (status, "holds another run" in error) == (2, True)
    assert (out / "pm/solution.csv").stat().st_mtime_ns == made_ns
    assert cli(*command, "--category", "cat3", "--overwrite")[0] == 0
    assert "needs a file name" in cli("replay", "--flights", files[0], files[0], "--out", out)[2]
