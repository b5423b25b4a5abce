"""One live system of real processes, broken in one way after another. It must mend itself each time."""

import json
import random
import resource
import signal
import socket
import time
from types import SimpleNamespace

import pynmea2
import pytest

import dfgbas
from dfgbas.file_tools.simulation import write_scenario
from dfgbas.settings.trial import load_trial
from sim_hw.scenario import FlightSettings, Scenario
from tests.dfgbas.live.rig import Bench, Processes, free_port, wait_for, wait_for_port
from tests.support import read_csv

pytestmark = pytest.mark.real_time
SPEED = 4
ROVER = 4
# In the data's time. The watchdog's own tick is 0.02 s; the rest allows for a busy computer.
SLACK_S = 1.0


def is_available(solution):
    return solution["status"] == "available"


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    folder, port, nmea_port = tmp_path_factory.mktemp("live"), free_port(), free_port()
    scenario = Scenario(duration_s=900, flight=FlightSettings(speed_m_s=10, final_m=10_000))
    overrides = {"live": {"speed": SPEED}, "mqtt": {"port": port}, "nmea": {"port": f"tcp://:{nmea_port}"}}
    trial = load_trial(write_scenario(scenario, folder, False, lambda _: None), overrides)
    # One reference comes over TCP, and the others over pseudo-terminals.
    with Bench(trial, folder, "ubx", ["pty", "pty", "pty", "tcp://:0", "pty"]) as bench, Processes(folder) as processes:

        def start(name, *flags):
            return processes.dfgbas(name, "--config", bench.config, *flags)

        running = {"ground": start("ground"), "airborne": start("airborne", "--out", "air"), "broker": start("broker")}
        wait_for_port(port)
        listener = processes.listener(port)
        bench.play()
        yield SimpleNamespace(**locals(), air=folder / "air")


@pytest.fixture(autouse=True)
def healthy_before_and_after(system):
    def has_recovered(solution):
        return is_available(solution) and solution["n_receivers"] == 4

    # A test that failed half way must not fail all those after it.
    system.bench.tamper = lambda _, data: data
    for name in ("broker", "ground"):
        if system.running[name].poll() is not None:
            system.running[name] = system.start(name)
    system.healthy_tow_s = system.listener.next("solution", has_recovered, "guidance to start with")["tow_s"]
    yield
    if system.running["airborne"].poll() is None:
        system.listener.next("solution", has_recovered, "guidance to come back unaided")


def raised(system, reason):
    """Waits for the airborne side to log this alert, later than the guidance that the test began with.

    The log is written some time after the solutions are published, so only an event's own time says that it is new.
    """

    def is_new(event):
        return (event["reason"], event["state"]) == (reason, "raised") and event["tow_s"] > system.healthy_tow_s

    def find():
        *whole_lines, _being_written = (system.air / "alerts.jsonl").read_text().split("\n")
        return next(filter(is_new, map(json.loads, whole_lines)), None)

    event = wait_for(find, reason)
    print(f"{reason}: {event['value']} s against {event['threshold']} s")
    return event


def test_kill_the_broker(system):
    system.running["broker"].kill()
    event = raised(system, "stale_corrections")
    assert event["threshold"] < event["value"] < 3.5 + SLACK_S
    time.sleep(1)
    restarted_s = time.monotonic()
    system.running["broker"] = system.start("broker")
    system.listener.next("solution", is_available, "guidance")
    health = system.listener.next("ground/health", lambda each: each["state"] == "online", "the ground's health")
    assert health["dropped_publications"] > 5
    # Frames come 8 times a second. A backlog would add those of the outage.
    assert len(system.listener.on("broadcast", restarted_s)) <= 2 * SPEED * (time.monotonic() - restarted_s)
    assert "old" not in system.listener.next("aircraft/health", bool, "health")["refused_messages"]


def test_kill_the_ground(system):
    system.running["ground"].kill()
    event = raised(system, "stale_corrections")
    assert event["threshold"] < event["value"] < 3.5 + SLACK_S
    wait_for(lambda: system.listener.on("ground/health")[-1]["state"] == "offline", "the last will")
    assert system.listener.next("solution", bool, "a solution")["status"] == "no_solution"
    system.running["ground"] = system.start("ground")
    system.listener.next("solution", is_available, "guidance")
    assert len(list((system.folder / "runs").glob("ground-*/ground.rec"))) == 2


@pytest.mark.parametrize("number", [0, 3])
def test_unplug_a_reference_receiver(system, number):
    unplugged_s = time.monotonic()
    with system.bench.unplugged(number):
        system.listener.next("solution", lambda each: each["n_receivers"] == 3, "three receivers")
        name = f"reference {number + 1}"
        system.listener.next("ground/health", lambda each: each["receivers"][name]["silent"], "its health")
    assert all(map(is_available, system.listener.on("solution", unplugged_s)))
    events = [event for message in system.listener.on("ground/alerts", unplugged_s) for event in message["events"]]
    assert (name, "receiver_silent") in [(event["source"], event["reason"]) for event in events]


def test_unplug_the_airborne_receiver(system):
    with socket.create_connection(("127.0.0.1", system.nmea_port), timeout=20) as nmea, nmea.makefile() as lines:
        good = pynmea2.parse(lines.readline(), check=True)
        with system.bench.unplugged(ROVER):
            event = raised(system, "receiver_silent")
            reminder = system.listener.next("solution", lambda each: "x_m" not in each, "the watchdog")
        bad = next(each for each in map(pynmea2.parse, lines) if not each.is_valid)
    assert event["threshold"] < event["value"] < 1.5 + SLACK_S
    assert (reminder["status"], reminder["alerts"]) == ("no_solution", ["receiver_silent"])
    assert (good.gps_qual, bad.gps_qual, bad.lat) == (2, 0, "")


def test_corrupt_bytes_from_receivers_and_on_the_link(system):
    rng, counts, started_s = random.Random(1), [0] * 5, time.monotonic()

    def corrupt(number, data):
        counts[number] += 1
        place = rng.randrange(20, 200)
        damaged = data[:place] + bytes([data[place] ^ 0x10]) + data[place + 1 :]
        return b"$GPTXT,noise\r\n" + (damaged if counts[number] % 7 == number else data)

    system.bench.tamper = corrupt
    for _ in range(20):
        payload = system.listener.on("broadcast")[-1]
        for junk in (rng.randbytes(300), payload[:40] + bytes(9) + payload[49:], b"", payload):
            system.listener.client.publish("dfgbas/GBAS/broadcast", junk)
        time.sleep(0.1)
    system.bench.tamper = lambda _, data: data
    health = system.listener.next("aircraft/health", bool, "health")
    assert health["receivers"]["airborne"]["damaged_frames"] > 0
    assert min(health["refused_messages"][cause] for cause in ("damaged", "repeated")) >= 20
    assert all(map(is_available, system.listener.on("solution", started_s)))


def test_a_flood_of_broadcasts_is_cut_short(system):
    size = (system.air / "airborne.rec").stat().st_size
    for _ in range(60):
        for _ in range(50):
            system.listener.client.publish("dfgbas/GBAS/broadcast", bytes(1000))
        time.sleep(0.02)
    health = system.listener.next("aircraft/health", lambda each: "flood" in each["refused_messages"], "the refusal")
    assert health["refused_messages"]["flood"] > 0
    assert (system.air / "airborne.rec").stat().st_size - size < 3000 * 1000


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux, to stop a running process's files")
def test_a_full_disk_is_announced_and_guidance_goes_on(system):
    def stop_files_at(size):
        for name in ("ground", "airborne"):
            resource.prlimit(system.running[name].pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def notices(topic):
        events = [event for message in system.listener.on(topic, full_s) for event in message["events"]]
        return [event["state"] for event in events if event["reason"] == "disk_full"]

    full_s = time.monotonic()
    for size, problem, states in [(1, "the disk is full", ["raised"]), (-1, None, ["raised", "cleared"])]:
        stop_files_at(size)
        for side in ("ground", "aircraft"):
            system.listener.next(f"{side}/health", lambda each, said=problem: each["disk_problem"] == said, "health")
            wait_for(lambda side=side, states=states: notices(f"{side}/alerts") == states, "the notice")
    solutions = system.listener.on("solution", full_s)
    assert len(solutions) > 4
    assert all(map(is_available, solutions))


def test_after_sigkill_the_recording_replays_to_all_that_was_written(system):
    system.running["airborne"].send_signal(signal.SIGKILL)
    system.running["airborne"].wait()
    wait_for(lambda: system.listener.on("aircraft/health")[-1]["state"] == "offline", "the last will")
    again = system.folder / "again"
    summary = dfgbas.replay(rover=system.air / "airborne.rec", truth=system.folder / "truth.pos", out=again)
    for name in ("solution.csv", "alerts.jsonl", "satellites.csv", "messages.log"):
        lines = (system.air / name).read_bytes().splitlines(keepends=True)
        assert (again / name).read_bytes().startswith(b"".join(line for line in lines if b"disk_full" not in line))
    assert float(read_csv(again / "solution.csv")[-1]["tow_s"]) >= system.listener.on("solution")[-1]["tow_s"]
    assert summary["figures"]["errors"]["beyond_vpl"] == 0

    system.running["ground"].send_signal(signal.SIGINT)
    assert system.running["ground"].wait(10) == 0
    ground = max((system.folder / "runs").glob("ground-*"))
    assert json.loads((ground / "summary.json").read_text())["figures"]["frames_sent"] > 0
    both = dfgbas.replay(
        references=[dfgbas.Reference(ground / "ground.rec")],
        rover=system.air / "airborne.rec",
        truth=system.folder / "truth.pos",
        mode="ifree",
        out=system.folder / "both",
    )
    assert (len(both["reference_ecef_m"]), both["figures"]["errors"]["beyond_vpl"]) == (4, 0)
    assert both["figures"]["errors"]["epochs"] > 10
