"""Real data live, with the base through RTKLIB's str2str as an NTRIP caster that encodes it as RTCM."""

import gzip
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import dfgbas
from dfgbas.settings.trial import load_trial, trial_text
from tests.dfgbas.live.rig import Bench, Processes, free_port, wait_for, wait_for_port
from tests.support import column, read_csv, read_events

pytestmark = pytest.mark.real_time

SPEED = 30
SHARE_OF_THE_HOUR = float(os.environ.get("DFGBAS_CASTER_SHARE", "0.25"))
MESSAGES = os.environ.get("DFGBAS_CASTER_MESSAGES", "1004,1005(10)")
PASSWORD = "caster-secret"


def start_of(file, copy):
    lines = gzip.decompress(file.read_bytes()).splitlines(keepends=True)
    copy.write_bytes(b"".join(lines[: round(len(lines) * SHARE_OF_THE_HOUR)]))
    return copy


def test_upc_through_a_caster_that_sends_no_ephemerides_and_is_killed(rtklib, beside_data, data, sets, tmp_path):
    upc, caster_port = sets["upc"], free_port()
    base, rover = (start_of(data / upc[key], tmp_path / key) for key in ("reference", "rover"))
    settings = {
        "mode": "dfree",
        "reference": [{"files": base, "ecef_m": upc["reference_ecef"]}],
        "replay": {"rover": rover, "nav": data / upc["nav"]},
        # At this speed, the usual 3.5 s would be a stall of 120 ms on a busy computer.
        "airborne": {"max_correction_age_s": 20, "max_correction_lead_s": 20},
        "live": {"speed": SPEED},
        "mqtt": {"port": free_port()},
    }
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    with (
        Bench(load_trial(None, settings), tmp_path, "ubx", ["tcp://:0", "pty"]) as bench,
        Processes(tmp_path) as processes,
    ):
        source = bench.hardware.outlets[0].address.replace("tcp:", "tcpcli:")
        mount = f"ntripc://me:{PASSWORD}@:{caster_port}/UPC#rtcm3"
        command = ["str2str", "-in", f"{source}#ubx", "-out", mount, "-msg", MESSAGES, "-px", *upc["reference_ecef"]]
        reference = {"port": f"ntrip://me@127.0.0.1:{caster_port}/UPC", "password_file": tmp_path / "password"}
        through_the_caster = {
            "reference": [reference | {"ecef_m": upc["reference_ecef"]}],
            "ephemerides": {"files": data / upc["nav"]},
        }
        (tmp_path / "caster.toml").write_text(trial_text(load_trial(bench.config, through_the_caster)))
        caster = processes.start("caster", command)
        processes.dfgbas("broker", "--config", "caster.toml")
        wait_for_port(settings["mqtt"]["port"])
        listener = processes.listener(settings["mqtt"]["port"])
        services = [processes.dfgbas(name, "--config", "caster.toml", "--out", name) for name in ("ground", "airborne")]
        wait_for(lambda: "opened ntrip://" in processes.log("ground"), "the login")
        playing = bench.play()

        first = listener.next("solution", lambda each: each.get("x_m"), "a position")
        listener.next("solution", lambda each: each["tow_s"] > first["tow_s"] + 300, "five minutes")
        caster.kill()
        listener.next("solution", lambda each: "stale_corrections" in each["alerts"], "the alert")
        processes.start("caster", command)
        listener.next("solution", lambda each: each.get("x_m"), "a position again")
        playing.result(400)
        for service in services:
            service.send_signal(signal.SIGINT)
        assert [service.wait(20) for service in services] == [0, 0]

    assert "stale_corrections" in {event["reason"] for event in read_events(tmp_path / "airborne")}
    solution = tmp_path / "airborne/solution.csv"
    score = [sys.executable, beside_data / "tools/score.py", solution, data / upc["truth"]]
    scored = json.loads(subprocess.run(score, check=True, capture_output=True).stdout)
    print(scored)
    assert scored["beyond_vpl"] == 0
    assert scored["h95_m"] < upc["h95_m"]
    assert scored["v95_m"] < upc["v95_m"]
    kept = [tmp_path / "ground.log", *(tmp_path / "ground").iterdir()]
    assert not [path for path in kept if PASSWORD.encode() in path.read_bytes()]

    # The ground's recording holds the ephemerides too.
    references = [dfgbas.Reference(tmp_path / "ground/ground.rec")]
    dfgbas.replay(references=references, rover=rover, out=tmp_path / "again", report=False)
    assert np.isfinite(column(read_csv(tmp_path / "again/solution.csv"), "x_m")).mean() > 0.7
