"""Whole-process wall time of `dfgbas replay` over that of `rnx2rtkp -p 1`, on the same files in one run."""

import gzip
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

ROUNDS = 9
DATA = Path(os.environ.get("DFGBAS_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def wall_time_s(command: list[str]) -> float:
    start_s = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start_s


def unpacked(name: str, folder: Path) -> str:
    """Both programs get plain files, as RTKLIB would otherwise unpack next to the original."""
    target = folder / Path(name).name.removesuffix(".gz")
    data = (DATA / name).read_bytes()
    target.write_bytes(gzip.decompress(data) if name.endswith(".gz") else data)
    return str(target)


def main() -> None:
    if not shutil.which("rnx2rtkp") or not (DATA / "sets.toml").exists():
        sys.exit(f"This needs RTKLIB's rnx2rtkp, and the real data in {DATA} (set DFGBAS_TEST_DATA).")
    upc = tomllib.loads((DATA / "sets.toml").read_text())["upc"]
    ecef = [str(axis_m) for axis_m in upc["reference_ecef"]]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        reference, rover, nav = (unpacked(upc[key], folder) for key in ("reference", "rover", "nav"))
        ours = [sys.executable, "-m", "dfgbas", "replay", "--reference", reference, "--reference-ecef", ",".join(ecef)]
        ours += ["--rover", rover, "--nav", nav, "--mode", "hybrid", "--no-report", "--out", name, "--overwrite"]
        theirs = ["rnx2rtkp", "-p", "1", "-r", *ecef, "-o", str(folder / "rtklib.pos"), rover, reference, nav]
        # Taking turns spreads any change in the machine's load over both.
        rounds = [(wall_time_s(ours), wall_time_s(theirs)) for _ in range(ROUNDS)]
    ours_s, theirs_s = (statistics.median(times_s) for times_s in zip(*rounds, strict=True))
    print(f"upc, 3,600 epochs, median of {ROUNDS} rounds")
    print(f"  dfgbas replay --mode hybrid  {ours_s:.2f} s")
    print(f"  rnx2rtkp -p 1                {theirs_s:.2f} s")
    print(f"  ratio                        {ours_s / theirs_s:.2f}")


if __name__ == "__main__":
    main()
