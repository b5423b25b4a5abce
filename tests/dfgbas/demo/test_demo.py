import json
import os
import signal
from urllib.request import urlopen

import pytest

from tests.dfgbas.live.rig import Processes, free_port, wait_for, wait_for_port
from tests.dfgbas.report.pages import Report
from tests.support import column, read_csv

pytestmark = pytest.mark.real_time


def assert_no_process_is_left(demo):
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)


def test_the_demo_flies_through_the_front_and_stays_bounded(tmp_path):
    with Processes(tmp_path) as processes:
        # Much faster, a busy computer rightly shows stale corrections.
        flags = ("--speed", 10, "--no-browser", "--exit-when-done", "--port", port := free_port(), "--out", "out")
        demo = processes.dfgbas("demo", *flags, start_new_session=True)
        wait_for_port(port)
        with urlopen(f"http://127.0.0.1:{port}/events", timeout=60) as stream:
            updates = [json.loads(line[5:]) for line in stream if line.startswith(b"data:")]
        assert demo.wait(200) == 0, processes.log("demo")
        assert_no_process_is_left(demo)
        told = processes.log("demo")
        assert "AVAILABLE  IFree has taken over" in told
        assert told.endswith(f"Open the report: {(report := (tmp_path / 'out/report.html').as_uri())}\n")
        assert processes.dfgbas("demo", *flags).wait(20) == 2
    assert (updates[-1]["phase"], updates[-1]["story"]["result"]["report"]) == ("ended", report)
    assert "approach" in updates[-1]["story"]["result"]["headline"]
    assert updates[-1]["aircraft"][0]["state"] == "stale"
    rows = read_csv(tmp_path / "out/solution.csv")
    available = [row for row in rows if row["status"] == "available"]
    assert (len(rows), len(available) > 360) == (721, True)
    assert {row["mode"] for row in available} == {"dfree", "ifree"}
    assert not (abs(column(rows, "up_error_m")) > column(rows, "vpl_m")).any()
    assert Report(tmp_path / "out").verdict[:2] == ["Met", "Met"]
    assert "after the last epoch" not in Report(tmp_path / "out").text["continuity"]


@pytest.mark.parametrize(
    ("whole_group", "after"), [(True, "out/solution.csv"), (False, "out/solution.csv"), (True, "out/setup/ground.log")]
)
def test_ctrl_c_leaves_whole_files_and_no_processes(tmp_path, whole_group, after):
    with Processes(tmp_path) as processes:
        demo = processes.dfgbas("demo", "--no-browser", "--out", "out", start_new_session=True)
        wait_for((tmp_path / after).exists, after)
        (os.killpg if whole_group else os.kill)(demo.pid, signal.SIGINT)
        assert demo.wait(30) == 0, processes.log("demo")
        assert_no_process_is_left(demo)
        assert "Traceback" not in processes.log("demo")
    assert not list(tmp_path.glob("out/setup/*.port"))
    if after == "out/solution.csv":
        assert "The flight ended before the threshold" in processes.log("demo")
        epochs = json.loads((tmp_path / "out/summary.json").read_text())["figures"]["epochs"]
        assert len(read_csv(tmp_path / after)) == epochs > 0
        assert json.loads((tmp_path / "out/ground/summary.json").read_text())["kind"] == "ground"


def test_the_broker_binds_loopback_and_names_a_port_in_use(tmp_path):
    (tmp_path / "trial.toml").write_text(f"[mqtt]\nport = {(port := free_port())}\n")
    with Processes(tmp_path) as processes:
        first = processes.dfgbas("broker", "--config", "trial.toml")
        wait_for_port(port)
        assert processes.dfgbas("broker", "--config", "trial.toml").wait(20) == 1
        first.terminate()
        assert first.wait(10) == 0
        assert f"listens on 127.0.0.1:{port}" in processes.log("broker")
        assert f"cannot listen on 127.0.0.1:{port}" in processes.log("broker")
        assert "Traceback" not in processes.log("broker")
