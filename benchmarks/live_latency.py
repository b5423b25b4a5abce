"""Latency and load of the live services at 10 Hz with 20 satellites, in real time: `hybrid` with five receivers, and
`carrier` on a moving ship. `beidou` is `hybrid` with 40 satellites of three constellations. Name a case on the command
line to run it alone.

Latency runs from the aircraft's last serial byte to a subscriber's receipt of that epoch's solution. The same run
times the broker alone, to show the share that is not ours.

Each runs twice. In the field the two sides have a computer each, so the first run gives them a core each. The second
leaves them to the scheduler, which may wake both on one core, as their bytes come from one process at once.
"""

import asyncio
import json
import logging
import sys
import tempfile
import time
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import psutil

from dfgbas.demo.run import SHIP_SCENARIO
from dfgbas.file_tools.simulation import write_scenario
from dfgbas.live.feeds import pace
from dfgbas.live.hardware import open_hardware
from dfgbas.live.mqtt_client import MqttConnection
from dfgbas.live.runtime import Clock, every, until_one_ends
from dfgbas.settings.trial import load_trial
from gnss_models.constellations import ALL_NAMES
from messages.topics import Topics
from sim_hw.scenario import AirportSettings, Scenario
from sim_hw.simulation import Simulation
from tests.dfgbas.live.rig import free_port

DURATION_S, WARM_UP_S = 90, 15
IN_ASIA = Scenario(constellations=ALL_NAMES, airport=AirportSettings(lat_deg=10.0, lon_deg=112.0))
SCENARIOS = {"hybrid": Scenario(), "carrier": SHIP_SCENARIO, "beidou": IN_ASIA}


def with_enough_satellites(base: Scenario) -> Scenario:
    for minute in range(0, 14_400, 10):
        start = datetime(2026, 3, 2) + timedelta(minutes=minute)
        block = next(Simulation(replace(base, start=start, duration_s=DURATION_S, interval_s=45)).blocks()).aircraft
        if np.isfinite(block.code_m[0]).sum(axis=1).min() >= (40 if base is IN_ASIA else 20):
            return replace(base, start=start, duration_s=DURATION_S, interval_s=0.1)
    sys.exit("no such sky")


async def measure(base: Scenario, folder: Path, cores: list[int]) -> None:
    settings = {"mqtt": {"port": free_port()}, "receiver": {"mask_deg": 3}}
    trial = load_trial(write_scenario(with_enough_satellites(base), folder, False, lambda _: None), settings)
    written_s, solved, echoes_s = [], [], []
    handlers = {
        Topics("GBAS").aircraft("aircraft", "solution"): lambda data: solved.append((time.perf_counter(), data)),
        "echo": lambda data: echoes_s.append(time.perf_counter() - float(data)),
    }
    listener = MqttConnection(trial.mqtt, None, handlers=handlers)

    logging.disable()
    async with open_hardware(trial, folder, "ubx", ()) as hardware:

        def write(number: int, data: bytes) -> None:
            hardware.outlets[number].write(data)
            if number == len(trial.reference):
                written_s.append(time.perf_counter())

        def start(name: str) -> psutil.Popen:
            with (folder / f"{name}.log").open("w") as log:
                command = [sys.executable, "-m", "dfgbas", name, "--config", hardware.trial_file]
                return psutil.Popen(command, cwd=folder, stdout=log, stderr=log)

        def cpu_s() -> np.ndarray:
            return np.array([sum(process.cpu_times()[:2]) for process in processes])

        async def play() -> None:
            # Encoded beforehand, so that this process is idle while the services work.
            output = list(hardware.player.output())
            await listener.connected.wait()
            await hardware.wait_for_readers()
            before_s = cpu_s()
            psutil.cpu_times_percent()
            await pace(output, Clock(1), output[0][0], write)
            load.extend((cpu_s() - before_s) / DURATION_S)
            load.append(getattr(psutil.cpu_times_percent(), "steal", 0) / 100)

        processes, load = [start(name) for name in ("ground", "airborne", "broker")], []
        try:
            for process, core in zip(processes, cores, strict=False):
                process.cpu_affinity([core])
            echo = every(0.37, lambda: listener.publish("echo", str(time.perf_counter()).encode()))
            await until_one_ends(listener.run(), play(), echo)
        finally:
            for process in processes:
                process.terminate()
                process.wait()

    epochs = [(at_s, row) for at_s, data in solved if "x_m" in (row := json.loads(data))]
    assert len(epochs) == len(written_s), "an epoch was lost"
    latency_ms = [1000 * (at_s - sent_s) for (at_s, _), sent_s in zip(epochs, written_s, strict=True)][10 * WARM_UP_S :]
    median_ms, p99_ms = np.percentile(latency_ms, [50, 99])
    print(f"{len(latency_ms)} epochs at 10 Hz, {np.median([row['n_sats'] for _, row in epochs]):.0f} satellites in use")
    print(f"  serial byte to solution  median {median_ms:.1f} ms, p99 {p99_ms:.1f} ms ({p99_ms / 100:.2f} of an epoch)")
    print(f"  the broker alone         median {1000 * np.median(echoes_s):.1f} ms")
    print("  share of one core        ground {:.1%}, airborne {:.1%}, broker {:.1%}".format(*load))
    print(f"  taken by a virtual machine's host  {load[-1]:.1%} of the time")


if __name__ == "__main__":
    usable = psutil.Process().cpu_affinity() if hasattr(psutil.Process, "cpu_affinity") else []
    runs = {"A core for each side": usable[:2]} if len(usable) > 1 else {}
    for mode in sys.argv[1:] or SCENARIOS:
        for title, pinned in (runs | {"Left to the scheduler": []}).items():
            print(f"{title}, {mode}", end=": ", flush=True)
            with tempfile.TemporaryDirectory() as name:
                asyncio.run(measure(SCENARIOS[mode], Path(name), pinned))
