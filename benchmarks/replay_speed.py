"""Replay against RTKLIB, RINEX reading against georinex, start-up against bare Python, and growth with length.

Name parts on the command line to run them alone: start, upc, reading, day.
"""

import gzip
import shutil
import statistics
import sys
import tempfile
import time
import tomllib
import warnings
from pathlib import Path
from typing import NamedTuple

from benchmarks.days import DAY_S, write_day
from benchmarks.timing import DFGBAS, growth_text, in_turns
from receiver.formats.sources import ObservationStream
from tests.support import DATA

# The same satellites as dfgbas uses: GPS (1) and Galileo (8), down to its default mask. Some builds ignore -sys.
RTKLIB_SETTINGS = "pos1-navsys=9\npos1-elmask=5\n"
CODE_DGPS, KINEMATIC = 1, 2


class Pair(NamedTuple):
    reference: Path
    rover: Path
    nav: Path
    ecef_m: list[float]


def ours(pair, folder, mode="hybrid", report=False):
    place = "--reference-ecef=" + ",".join(map(str, pair.ecef_m))
    files = ["--reference", pair.reference, place, "--rover", pair.rover, "--nav", pair.nav]
    output = ["--out", folder / "run", "--overwrite", *([] if report else ["--no-report"])]
    return [*DFGBAS, "replay", *files, "--mode", mode, *output]


def rnx2rtkp(pair, folder, positioning):
    settings = folder / "rtklib.conf"
    settings.write_text(RTKLIB_SETTINGS)
    files = ["-o", folder / "rtklib.pos", pair.rover, pair.reference, pair.nav]
    return ["rnx2rtkp", "-k", settings, "-p", positioning, "-r", *pair.ecef_m, *files]


def tell(title, mine, theirs):
    print(f"{title}: dfgbas {mine}; rnx2rtkp {theirs}")
    ratios = (theirs.wall_s / mine.wall_s, mine.processor_s / theirs.processor_s)
    print("  {:.2f} times as fast, in {:.2f} times its processor time".format(*ratios))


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
    return Pair(folder / "reference1.obs", folder / "aircraft.obs", folder / "broadcast.nav", ecef_m)


def plain_upc(folder):
    """Both programs get plain files, as RTKLIB would otherwise unpack next to the original."""
    upc = tomllib.loads((DATA / "sets.toml").read_text())["upc"]
    files = [folder / name for name in ("upc_reference.obs", "upc_rover.obs", "upc.nav")]
    for key, file in zip(("reference", "rover", "nav"), files, strict=True):
        data = (DATA / upc[key]).read_bytes()
        file.write_bytes(gzip.decompress(data) if upc[key].endswith(".gz") else data)
    return Pair(*files, upc["reference_ecef"])


def first_tenth(pair, folder):
    """Of upc, whose files have an epoch each second for an hour."""
    rover, text = folder / "upc_tenth.obs", pair.rover.read_text()
    rover.write_text(text[: text.index("\n 10  3 18  5  6  0.")] + "\n")
    return pair._replace(rover=rover)


def start(_):
    mine, bare = in_turns([[*DFGBAS, "--help"], [sys.executable, "-c", ""]], 15)
    print(f"dfgbas --help: {mine.wall_s:.3f} s, bare Python {bare.wall_s:.3f} s")


def upc(folder):
    pair = plain_upc(folder)
    tell("upc, an hour in hybrid", *in_turns([ours(pair, folder), rnx2rtkp(pair, folder, CODE_DGPS)], 7))
    in_carrier = [ours(each, folder, "carrier") for each in (first_tenth(pair, folder), pair)]
    tenth, whole, theirs = in_turns([*in_carrier, rnx2rtkp(pair, folder, KINEMATIC)], 5)
    tell("upc, an hour in carrier", whole, theirs)
    print(f"  against a tenth of it, {growth_text(tenth, whole)}")


def reading(folder):
    """georinex has a reader for each version, and they differ greatly in speed."""
    against_georinex("RINEX 2, the upc rover", plain_upc(folder).rover)
    fujisawa = tomllib.loads((DATA / "sets.toml").read_text())["fujisawa"]
    against_georinex("RINEX 3, the fujisawa rover", DATA / fujisawa["rover"])


def day(folder):
    tenth, whole = simulated(folder / "tenth", DAY_S // 10), simulated(folder / "day", DAY_S)
    commands = [ours(pair, folder, report=report) for report in (False, True) for pair in (tenth, whole)]
    *mine, theirs = in_turns([*commands, rnx2rtkp(whole, folder, CODE_DGPS)], 3)
    for title, (short, long) in (("no report", mine[:2]), ("with the report", mine[2:])):
        tell(f"A simulated day at 1 Hz, {title}", long, theirs)
        print(f"  against a tenth of it, {growth_text(short, long)}")


PARTS = {part.__name__: part for part in (start, upc, reading, day)}


if __name__ == "__main__":
    if not shutil.which("rnx2rtkp") or not (DATA / "sets.toml").exists():
        sys.exit(f"This needs RTKLIB's rnx2rtkp, and the real data in {DATA} (set DFGBAS_TEST_DATA).")
    for part in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as name:
            PARTS[part](Path(name))
