"""One ground station at 2 Hz in real time, Mosquitto as shipped, and 50 aircraft clients that count what they get.

Each client is the airborne service's own connection, on the airborne account. One is a whole airborne service.
"""

import asyncio
import json
import logging
import os
import shutil
import signal
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.days import write_day
from dfgbas.live.mqtt_client import PASSWORD_VARIABLE, MqttConnection
from dfgbas.live.recording import Kind, Recording
from dfgbas.live.runtime import until_one_ends
from dfgbas.settings.trial import load_trial
from messages.topics import Topics
from tests.dfgbas.live.rig import ACCOUNTS, PASSWORDS, Bench, Processes, free_port

AIRCRAFT, DURATION_S = 50, 120


def broadcasts_in(recording):
    return [record.data for record in Recording(recording, print).records() if record.kind == Kind.BROADCAST]


async def listen(trial, bench):
    """Returns what each client heard, and when each payload reached them."""
    heard, arrivals_s, topics = [[] for _ in range(AIRCRAFT)], defaultdict(list), Topics(trial.ground.station_id)

    def client(number):
        def on_broadcast(payload):
            heard[number].append(payload)
            arrivals_s[payload].append(time.perf_counter())
            # An aircraft answers each frame with a solution of about this size.
            connection.publish(topics.aircraft(f"a{number}", "solution"), bytes(1500))

        health = topics.aircraft(f"a{number}", "health")
        connection = MqttConnection(trial.mqtt, "airborne", health, {topics.broadcast: on_broadcast})
        return connection

    async def play():
        for each in clients:
            await each.connected.wait()
        await asyncio.wrap_future(await asyncio.to_thread(bench.play))
        await asyncio.sleep(1)

    clients = [client(number) for number in range(AIRCRAFT)]
    await until_one_ends(play(), *(each.run() for each in clients))
    return heard, arrivals_s


def main(folder):
    if not (mosquitto := shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")):
        sys.exit("This needs Mosquitto.")
    logging.disable()
    os.environ[PASSWORD_VARIABLE] = PASSWORDS["airborne"]
    trial = load_trial(write_day(folder, 4, DURATION_S, 0.5), {"mqtt": {"port": free_port(), **ACCOUNTS}})
    with Bench(trial, folder) as bench, Processes(folder) as processes:
        processes.mosquitto(mosquitto, trial.mqtt.port)
        services = [processes.dfgbas(name, "--config", bench.config, "--out", name) for name in ("ground", "airborne")]
        heard, arrivals_s = asyncio.run(listen(trial, bench))
        for process in services:
            process.send_signal(signal.SIGINT)
            process.wait(20)
    sent = broadcasts_in(folder / "ground/ground.rec")
    heard.append(broadcasts_in(folder / "airborne/airborne.rec"))
    lost = sum(len(set(sent) - set(each)) for each in heard)
    spread_ms = np.percentile([1000 * (each[-1] - each[0]) for each in arrivals_s.values()], [50, 99])
    status = json.loads((folder / "airborne/summary.json").read_text())["figures"]["status"]
    print(f"{len(sent)} frames in {DURATION_S} s, to {AIRCRAFT} clients and an airborne service: {lost} lost")
    print(f"  every frame once and in order at {sum(each == sent for each in heard)} of {len(heard)}")
    print(
        "  first client to last, all in one process: median {:.0f} ms, p99 {:.0f} ms of a 500 ms frame".format(
            *spread_ms
        )
    )
    print(f"  the airborne service's epochs: {status}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
