"""Times whole processes. Peers take turns, which spreads any change of load over all, and the median round counts."""

import statistics
import subprocess
import sys
from typing import NamedTuple

DFGBAS = [sys.executable, "-m", "dfgbas"]
# A child's peak memory counts its parent's at the fork, so a small process does the starting.
_LAUNCHER = """
import os, subprocess, sys, time
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its byte code
start_s = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
print(time.perf_counter() - start_s, usage.ru_utime + usage.ru_stime, peak_mb)
sys.exit(status != 0)
"""


class Cost(NamedTuple):
    wall_s: float
    processor_s: float
    peak_mb: float

    def __str__(self):
        return f"{self.wall_s:.2f} s, {self.processor_s:.2f} s of processor time, {self.peak_mb:.0f} MB"


def _cost(command):
    launch = [sys.executable, "-c", _LAUNCHER, *map(str, command)]
    return Cost(*map(float, subprocess.run(launch, check=True, capture_output=True).stdout.split()))


def in_turns(commands, rounds):
    """The median cost of each command."""
    results = [[_cost(command) for command in commands] for _ in range(rounds)]
    return [Cost(*map(statistics.median, zip(*each, strict=True))) for each in zip(*results, strict=True)]


def growth_text(short, long):
    return f"{long.wall_s / short.wall_s:.1f} times the time and {long.peak_mb / short.peak_mb:.2f} times the memory"
