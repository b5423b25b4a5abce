"""A simulated day through the real ground, airborne and monitor services, at high speed and with random outages.

The link drops out, the broker is killed, and receivers fall silent. Give a number of hours for another length,
and then the seconds between epochs: `168 15` is a week at 900 times real time.
"""

import csv
import hashlib
import json
import random
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import psutil

from benchmarks.days import DAY_S, write_day
from dfgbas.live.recording import Kind, Recording
from dfgbas.settings.trial import load_trial
from receiver.formats.sources import load_navigation
from tests.dfgbas.live.rig import Bench, Processes, free_port, wait_for_port

EPOCHS_PER_S, REFERENCES, SEED = 60, 2, 1
MEAN_GAP_S = 1800  # between outages of each kind, in the data's time


def outages(rng, duration_s, longest_s):
    starts_s = [rng.uniform(0, duration_s) for _ in range(round(duration_s / MEAN_GAP_S))]
    return [{"start_s": round(start_s), "duration_s": rng.randint(2, longest_s)} for start_s in starts_s]


class Receivers:
    """Silences each receiver now and then, and keeps account of what it did send."""

    def __init__(self, rng, duration_s, interval_s):
        self._interval_s = interval_s
        self.silences = [outages(rng, duration_s, 60) for _ in range(REFERENCES + 1)]
        self._silent_s = [
            {each["start_s"] + second for each in silences for second in range(each["duration_s"])}
            for silences in self.silences
        ]
        self.second, self.epochs, self.digests = Counter(), Counter(), defaultdict(hashlib.sha256)

    def tamper(self, number, data):
        self.second[number] += self._interval_s
        if self.second[number] in self._silent_s[number]:
            return b""
        self.epochs[number] += not data.startswith(b"$PDFG,END")  # the notice that the data end is no epoch
        self.digests[number].update(data)
        return data


def recorded_digests(path, first_number):
    digests = defaultdict(hashlib.sha256)
    for record in Recording(path, print).records():
        if record.kind == Kind.RECEIVER:
            digests[first_number + record.channel].update(record.data)
    return digests


def fly(folder, trial, receivers, rng):
    """Returns each service's megabytes through the day, and the count of brokers killed."""
    port, sizes_mb, kills = trial.mqtt.port, defaultdict(list), 0
    with Bench(trial, folder, "sbf", ["tcp://:0"] * (REFERENCES + 1)) as bench, Processes(folder) as processes:

        def start(name, *flags):
            return processes.dfgbas(name, "--config", bench.config, *flags)

        broker = start("broker")
        wait_for_port(port)
        services = {name: start(name, "--out", name) for name in ("ground", "airborne")}
        services["monitor"] = start("monitor", "--port", free_port())
        bench.tamper = receivers.tamper
        playing = bench.play()
        while not playing.done():
            time.sleep(1)
            for name, process in {**services, "broker": broker}.items():
                sizes_mb[name].append(psutil.Process(process.pid).memory_info().rss / 1e6)
            # Only in the first day, so that the last broker's growth can be seen.
            if receivers.second[0] < DAY_S and rng.random() < EPOCHS_PER_S / MEAN_GAP_S / 5:
                broker.kill()
                broker.wait()
                broker, kills = start("broker"), kills + 1
        playing.result()
        time.sleep(2)
        for name, process in services.items():
            process.send_signal(signal.SIGINT)
            assert process.wait(20) == 0, processes.log(name)
    return sizes_mb, kills


def main(folder, duration_s, interval_s):
    rng, speed, patience_s = random.Random(SEED), EPOCHS_PER_S * interval_s, 20 * interval_s
    link, receivers = {"loss": 0.01, "outage": outages(rng, duration_s, 120)}, Receivers(rng, duration_s, interval_s)
    settings = {
        "link": link,
        "mqtt": {"port": free_port()},
        # At this speed the usual limits would be stalls of 15 to 35 ms. The levels widen with a correction's age.
        "live": {"speed": speed, "receiver_timeout_s": patience_s},
        "airborne": {"max_correction_age_s": patience_s, "max_correction_lead_s": min(patience_s, 60)},
    }
    trial = load_trial(write_day(folder, REFERENCES, duration_s, interval_s), settings)
    sizes_mb, kills = fly(folder, trial, receivers, rng)

    ephemerides = len(load_navigation(trial.replay.nav, print).ephemerides)
    silences = sum(map(len, receivers.silences))
    print(f"{duration_s / 3600:g} h at {speed} times real time, with {ephemerides:,} ephemerides in the sky")
    print(f"  {len(link['outage'])} link outages, {silences} receiver silences, {kills} brokers killed")
    for name, values_mb in sizes_mb.items():
        ends_mb = [each[-1] for each in np.array_split(values_mb, max(duration_s // DAY_S, 4))]
        shown = ", ".join(f"{each:.1f}" for each in ends_mb)
        print(f"  {name}, after each equal part: {shown} MB; at most {max(ends_mb) - ends_mb[0]:.1f} MB over the first")
    kept = recorded_digests(folder / "ground/ground.rec", 0) | recorded_digests(
        folder / "airborne/airborne.rec", REFERENCES
    )
    whole = sum(kept[number].digest() == sent.digest() for number, sent in receivers.digests.items())
    print(f"  recordings with every byte that was sent: {whole} of {REFERENCES + 1} receivers")
    figures = json.loads((folder / "airborne/summary.json").read_text())["figures"]
    with (folder / "airborne/solution.csv").open() as file:
        by_week = Counter(row["gps_week"] for row in csv.DictReader(file) if row["status"] == "available")
    print(f"  {figures['epochs']:,} rows for {receivers.epochs[REFERENCES]:,} epochs sent; {figures['status']}")
    print(f"  available, by GPS week: {dict(by_week)}; alerts: {figures['alerts']}")
    errors = figures["errors"]
    print(
        f"  of {errors['epochs']:,} positions, {errors['beyond_vpl']} beyond VPL and {errors['beyond_lpl']} beyond LPL"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        hours, interval_s = [*sys.argv[1:], *("24", "1")[len(sys.argv) - 1 :]]
        main(Path(name), round(float(hours) * 3600), int(interval_s))
