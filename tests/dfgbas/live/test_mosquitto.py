import gzip
import json
import signal
import subprocess
import sys
import time

import pytest

import dfgbas
from dfgbas.settings.trial import load_trial, trial_text
from tests.dfgbas.live.rig import ACCOUNTS, PASSWORDS, Processes, free_port, wait_for

pytestmark = pytest.mark.real_time


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as running:
        yield running


def write_config(folder, base, **overrides):
    (folder / "config.toml").write_text(trial_text(load_trial(base, overrides)))
    return "--config", folder / "config.toml"


def test_upc_over_pseudo_terminals_is_as_good_as_from_files_and_its_recording_replays(
    mosquitto, processes, beside_data, data, sets, tmp_path
):
    # The first 20 minutes, with their truth. A cut-off last epoch is passed over.
    upc, port = dict(sets["upc"]), free_port()
    for key in ("reference", "rover", "truth"):
        whole = (data / upc[key]).read_bytes()
        lines = (whole if key == "truth" else gzip.decompress(whole)).splitlines(keepends=True)
        upc[key] = tmp_path / key
        upc[key].write_bytes(b"".join(lines[: len(lines) * (32 if key == "truth" else 35) // 100]))
    config = write_config(
        tmp_path,
        None,
        mode="dfree",
        reference=[{"files": data / upc["reference"], "ecef_m": upc["reference_ecef"]}],
        replay={"rover": data / upc["rover"], "nav": data / upc["nav"]},
        # At 40 times real time, the usual 3.5 s would be a stall of 90 ms on a busy computer.
        airborne={"max_correction_age_s": 20, "max_correction_lead_s": 20},
        mqtt={"port": port, **ACCOUNTS},
    )
    processes.mosquitto(mosquitto, port)
    simulator = processes.dfgbas("simulate", *config, "--speed", 40, "--out", "bench")
    wait_for((tmp_path / "bench/live.toml").exists, "the ports")
    services = [processes.dfgbas(name, "--config", "bench/live.toml", "--out", name) for name in ("ground", "airborne")]
    assert simulator.wait(200) == 0
    for service in services:
        service.send_signal(signal.SIGINT)
    assert [service.wait(20) for service in services] == [0, 0]

    command = [sys.executable, beside_data / "tools/score.py", tmp_path / "airborne/solution.csv", data / upc["truth"]]
    scored = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    print(scored)
    assert (scored["beyond_vpl"], scored["coverage"] >= 0.98) == (0, True)
    files = {key: data / upc[key] for key in ("rover", "nav", "truth")}
    dfgbas.replay(
        references=[dfgbas.Reference(upc["reference"], upc["reference_ecef"])],
        **files,
        mode="dfree",
        out=tmp_path / "files",
        report=False,
    )
    command[2] = tmp_path / "files/solution.csv"
    expected = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    assert (scored["h95_m"], scored["v95_m"]) == pytest.approx((expected["h95_m"], expected["v95_m"]), abs=0.02)
    dfgbas.replay(rover=tmp_path / "airborne/airborne.rec", out=tmp_path / "again", report=False)
    for name in ("solution.csv", "alerts.jsonl"):
        assert (tmp_path / "again" / name).read_bytes() == (tmp_path / "airborne" / name).read_bytes()
    kept = [
        path for name in ("ground", "airborne") for path in (tmp_path / f"{name}.log", *(tmp_path / name).iterdir())
    ]
    assert not [path for path in kept if b"secret" in path.read_bytes()]


def test_a_wrong_password_is_refused_and_named(mosquitto, processes, short, tmp_path):
    processes.mosquitto(mosquitto, port := free_port())
    config = write_config(tmp_path, short / "trial.toml", mqtt={"port": port, **ACCOUNTS})
    assert processes.dfgbas("ground", *config, password="guess-secret").wait(20) == 2
    assert "refused the account 'ground' or its password" in processes.log("ground")
    assert "secret" not in processes.log("ground")
    assert processes.dfgbas("ground", *write_config(tmp_path, short / "trial.toml", mqtt={"port": port})).wait(20) == 2
    assert "refused a client with no account" in processes.log("ground")
    assert not list(tmp_path.rglob("*.rec"))


def test_only_the_ground_account_can_publish_corrections(mosquitto, processes):
    processes.mosquitto(mosquitto, port := free_port())
    monitor = processes.listener(port)
    for user in ("airborne", "monitor", "ground"):
        processes.listener(port, user).client.publish("dfgbas/GBAS/broadcast", user, qos=1).wait_for_publish(10)
    wait_for(lambda: monitor.on("broadcast"), "the ground's message")
    time.sleep(0.1)
    assert monitor.on("broadcast") == [b"ground"]


def test_paced_files_over_tls_through_a_lossy_link(mosquitto, processes, short, tmp_path):
    subject = ["-subj", "/CN=test broker", "-addext", "subjectAltName=IP:127.0.0.1"]
    openssl = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", "key", "-out", "crt", *subject]
    subprocess.run(openssl, cwd=tmp_path, check=True, capture_output=True)
    port, tls_port = free_port(), free_port()
    processes.mosquitto(mosquitto, port, f"listener {tls_port} 127.0.0.1\ncertfile crt\nkeyfile key\n")
    mqtt, monitor = {"port": tls_port, **ACCOUNTS}, processes.listener(port)

    assert (
        processes.dfgbas("ground", *write_config(tmp_path, short / "trial.toml", mqtt=mqtt | {"tls": True})).wait(20)
        == 2
    )
    assert "does not vouch" in processes.log("ground")

    (tmp_path / "password").write_text(PASSWORDS["airborne"] + "\r\n")
    mqtt |= {"ca_file": tmp_path / "crt", "password_file": tmp_path / "password"}
    link = {"delay_s": 1.2, "outage": [{"start_s": 30, "duration_s": 10}]}
    config = write_config(tmp_path, short / "trial.toml", mqtt=mqtt, link=link, live={"speed": 8})
    command = [sys.executable, "-m", "dfgbas", "airborne", *config, "--aircraft", "D-ATRA"]
    airborne = processes.start("airborne", command)
    wait_for(lambda: "connected" in processes.log("airborne"), "the aircraft")
    assert [processes.dfgbas("ground", *config).wait(40), airborne.wait(40)] == [0, 0]
    status = {round(each["tow_s"] - 129_600): each["status"] for each in monitor.on("D-ATRA/solution") if "x_m" in each}
    assert [status[second] for second in (25, 36, 50)] == ["available", "no_solution", "available"]
