"""Replay against RTKLIB, RINEX reading against georinex, start-up against bare Python, and growth with length.

Peers take turns, which spreads any change in the machine's load over both, and the median round counts.
"""

import gzip
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from pathlib import Path

from benchmarks.days import DAY_S, write_day
from receiver.formats.sources import ObservationStream
from tests.support import DATA

DFGBAS = [sys.executable, "-m", "dfgbas"]
# A child's peak counts its parent's at the fork, so a small process does the starting.
LAUNCHER = """
import os, subprocess, sys, time
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]) if hasattr(os, "sched_setaffinity") else None
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its byte code
start_s = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start_s, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
sys.exit(status != 0)
"""


def in_turns(commands, rounds):
    """Each command's wall seconds and peak megabytes, as a whole process on one core."""

    def once(command):
        launch = [sys.executable, "-c", LAUNCHER, *map(str, command)]
        return [*map(float, subprocess.run(launch, check=True, capture_output=True).stdout.split())]

    results = [[once(command) for command in commands] for _ in range(rounds)]
    return [[*map(statistics.median, zip(*each, strict=True))] for each in zip(*results, strict=True)]


def ours(reference, rover, nav, ecef_m, out):
    files = ["--reference", reference, "--reference-ecef", ",".join(map(str, ecef_m)), "--rover", rover, "--nav", nav]
    return [*DFGBAS, "replay", *files, "--mode", "hybrid", "--no-report", "--out", out, "--overwrite"]


def against_rtklib(title, reference, rover, nav, ecef_m, out, rounds):
    theirs = ["rnx2rtkp", "-p", "1", "-r", *ecef_m, "-o", out.with_suffix(".pos"), rover, reference, nav]
    (ours_s, ours_mb), (theirs_s, theirs_mb) = in_turns([ours(reference, rover, nav, ecef_m, out), theirs], rounds)
    print(f"{title}: dfgbas {ours_s:.2f} s and {ours_mb:.0f} MB, rnx2rtkp -p 1 {theirs_s:.2f} s and {theirs_mb:.0f} MB")
    print(f"  {theirs_s / ours_s:.2f} times as fast")


def against_georinex(title, file):
    """Both read GPS and Galileo from the whole file, and are timed after their imports."""
    import georinex

    def read_ours():
        stream, epochs = ObservationStream([file], lambda _: None), 0
        while (last_ns := stream.upcoming_ns(1000)) is not None:
            epochs += len(stream.take_before(last_ns + 1))
        return epochs

    def read_theirs():
        with warnings.catch_warnings(action="ignore"):
            return georinex.load(file, use={"G", "E"}, useindicators=True).sizes["time"]

    def epochs_per_s(read):
        start_s = time.perf_counter()
        return read() / (time.perf_counter() - start_s)

    rounds = [(epochs_per_s(read_ours), epochs_per_s(read_theirs)) for _ in range(3)]
    ours_hz, theirs_hz = map(statistics.median, zip(*rounds, strict=True))
    print(f"Reading {title}: dfgbas {ours_hz:,.0f} epochs a second, georinex {theirs_hz:,.0f}")
    print(f"  {ours_hz / theirs_hz:,.0f} times as fast")


def simulated(folder, duration_s):
    ecef_m = tomllib.loads(write_day(folder, 1, duration_s).read_text())["reference"][0]["ecef_m"]
    return folder / "reference1.obs", folder / "aircraft.obs", folder / "broadcast.nav", ecef_m


def gzipped(reference, rover, nav, ecef_m):
    for path in (reference, rover):
        with path.open("rb") as plain, gzip.open(path.with_suffix(".gz"), "wb", compresslevel=1) as packed:
            shutil.copyfileobj(plain, packed)
    return reference.with_suffix(".gz"), rover.with_suffix(".gz"), nav, ecef_m


def growth(title, tenth, day, out):
    (short_s, short_mb), (long_s, long_mb) = in_turns([ours(*tenth, out), ours(*day, out)], 3)
    print(f"A tenth of the day and all of it, {title}: {short_s:.2f} and {long_s:.2f} s", end=", ")
    print(f"{short_mb:.0f} and {long_mb:.0f} MB")
    print(f"  {long_s / short_s:.1f} times the time, {long_mb / short_mb:.2f} the memory")


def main(folder):
    if not shutil.which("rnx2rtkp") or not (DATA / "sets.toml").exists():
        sys.exit(f"This needs RTKLIB's rnx2rtkp, and the real data in {DATA} (set DFGBAS_TEST_DATA).")
    (help_s, _), (bare_s, _) = in_turns([[*DFGBAS, "--help"], [sys.executable, "-c", ""]], 15)
    print(f"dfgbas --help: {help_s:.3f} s, bare Python {bare_s:.3f} s")

    # Both programs get plain files, as RTKLIB would otherwise unpack next to the original.
    sets, out = tomllib.loads((DATA / "sets.toml").read_text()), folder / "run"
    upc = sets["upc"]
    files = [folder / name for name in ("upc_reference.obs", "upc_rover.obs", "upc.nav")]
    for key, file in zip(("reference", "rover", "nav"), files, strict=True):
        data = (DATA / upc[key]).read_bytes()
        file.write_bytes(gzip.decompress(data) if upc[key].endswith(".gz") else data)
    against_rtklib("upc, an hour", *files, upc["reference_ecef"], out, 9)
    # georinex has a reader for each version, and they differ greatly in speed.
    against_georinex("RINEX 2, the upc rover", files[1])
    against_georinex("RINEX 3, the fujisawa rover", DATA / sets["fujisawa"]["rover"])

    tenth, day = simulated(folder / "tenth", DAY_S // 10), simulated(folder / "day", DAY_S)
    against_rtklib("A simulated day at 1 Hz", *day, out, 5)
    growth("plain", tenth, day, out)
    growth("gzipped", gzipped(*tenth), gzipped(*day), out)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
