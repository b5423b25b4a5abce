"""Coverage-guided fuzzing: python -m tests.fuzz.run [--seconds S] [--out DIR] [TARGET...]. It needs the `fuzz` extra.

Each target keeps its corpus in DIR, and one input for each place that failed. Exit status is 1 if any did.
"""

import argparse
import os
import random
import re
import shutil
import subprocess
import sys
import traceback
import warnings
from pathlib import Path

from tests.fuzz.mutations import AWKWARD_BYTES, AWKWARD_TEXT, overwrite, replace_value

PACKAGES = ["gnss_models", "messages", "receiver", "ground_station", "airborne", "sim_hw", "dfgbas"]
HANG_S, MEMORY_MB, LONGEST_INPUT = 10, 1000, 16_384


def fuzz(name, folder, seconds):
    """Never returns: libFuzzer ends the process."""
    import atheris

    with atheris.instrument_imports(include=PACKAGES):
        from tests.fuzz.targets import TARGETS

    target, seen = TARGETS[name], set()
    for number, seed in enumerate(target.seeds()):
        (folder / "corpus" / f"seed{number}").write_bytes(seed)
    warnings.simplefilter("error", RuntimeWarning)

    def try_one(data):
        try:
            target.accepts(data)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            if (key := f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}") not in seen:
                seen.add(key)
                (folder / "findings" / key).write_bytes(data)
                (folder / "findings" / f"{key}.txt").write_text(traceback.format_exc(), errors="backslashreplace")

    def mutate(data, most_bytes, seed):
        chance = random.Random(seed)
        if chance.random() < 0.5:
            return atheris.Mutate(data, most_bytes)
        edit, values = (replace_value, AWKWARD_TEXT) if target.is_text else (overwrite, AWKWARD_BYTES)
        return edit(data, chance.randrange(LONGEST_INPUT), chance.choice(values))[:most_bytes]

    options = {"max_total_time": seconds, "timeout": HANG_S, "rss_limit_mb": MEMORY_MB, "max_len": LONGEST_INPUT}
    options |= {"print_final_stats": 1, "artifact_prefix": f"{folder / 'findings'}{os.sep}"}
    words = [name, str(folder / "corpus"), *(f"-{key}={value}" for key, value in options.items())]
    atheris.Setup(words, try_one, custom_mutator=mutate)
    atheris.Fuzz()


def fuzz_apart(name, out, seconds):
    """In a process of its own. Returns the count of findings."""
    folder = out / name
    shutil.rmtree(folder / "findings", ignore_errors=True)
    for part in ("corpus", "findings", "scratch"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "tests.fuzz.run", "--here", f"--seconds={seconds}", f"--out={out}", name]
    with (folder / "log.txt").open("wb") as log:
        environment = os.environ | {"TMPDIR": str((folder / "scratch").absolute()), "OPENBLAS_NUM_THREADS": "1"}
        status = subprocess.run(command, stdout=log, stderr=log, env=environment).returncode
    shutil.rmtree(folder / "scratch")
    counted = re.search(rb"number_of_executed_units: (\d+)", (folder / "log.txt").read_bytes())
    findings = [path.name for path in (folder / "findings").iterdir() if path.suffix != ".txt"]
    findings += [f"exit status {status}, see log.txt"] * bool(status)
    print(f"{name:20}{int(counted[1]) if counted else 0:>11,}  {', '.join(findings)}", flush=True)
    return len(findings)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help="by default, all")
    parser.add_argument("--seconds", type=int, default=30, help="for each target")
    parser.add_argument("--out", type=Path, default=Path("build/fuzz"))
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        fuzz(arguments.targets[0], arguments.out / arguments.targets[0], arguments.seconds)
    from tests.fuzz.targets import TARGETS

    if unknown := set(arguments.targets) - set(TARGETS):
        parser.error(f"{min(unknown)} is none of {', '.join(TARGETS)}")
    print(f"{'target':20}{'executions':>11}  findings")
    return int(sum(fuzz_apart(name, arguments.out, arguments.seconds) for name in arguments.targets or TARGETS) > 0)


if __name__ == "__main__":
    sys.exit(main())
