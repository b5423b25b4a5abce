"""The commands and their flags. Nothing heavy is imported here, so that --help answers at once."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dfgbas import __version__

_NEGATIVE_TRIPLE = re.compile(r"-[\d.]+\s*,")


def triple(text: str) -> tuple[float, ...]:
    try:
        x, y, z = map(float, text.replace(",", " ").split())
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not three numbers with commas between them") from None
    return x, y, z


def _file_or_triple(text: str) -> Path | tuple[float, ...]:
    return triple(text) if text.count(",") == 2 and not Path(text).exists() else Path(text)


class _InOrder(argparse.Action):
    """Keeps the reference flags in the order typed, which is what ties a position to its file."""

    def __call__(
        self, _: argparse.ArgumentParser, space: argparse.Namespace, value: Any, flag: str | None = None
    ) -> None:
        setattr(space, self.dest, [*(getattr(space, self.dest) or []), (self.const, value)])


def _add_output(command: argparse.ArgumentParser, meaning: str, required: bool) -> None:
    command.add_argument("--out", type=Path, required=required, metavar="DIR", help=meaning)
    command.add_argument("--overwrite", action="store_true", help="replace an earlier result in DIR")


def _add_replay(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    files: dict[str, Any] = {"type": Path, "nargs": "+", "metavar": "FILE"}
    ordered: dict[str, Any] = {"action": _InOrder, "dest": "references"}
    add("--reference", const="files", help="one reference receiver's files; repeat for up to four", **files, **ordered)
    add("--reference-ecef", const="ecef_m", type=triple, metavar="X,Y,Z", help="its antenna, in metres", **ordered)
    add("--reference-llh", const="llh", type=triple, metavar="LAT,LON,H", help="or in degrees and metres", **ordered)
    add("--rover", action="extend", help="the airborne receiver's files", **files)
    add("--nav", action="extend", help="RINEX navigation files", **files)
    add("--mode", choices=("sfcs", "dfree", "ifree", "hybrid"), help="smoothing to navigate with (default: hybrid)")
    add("--category", choices=("cat1", "cat3"), help="alert limits and multipliers (default: cat3)")
    add("--max-correction-age", type=float, metavar="S", help="older corrections are stale (default: 3.5)")
    add("--truth", type=_file_or_triple, metavar="FILE", help="an RTKLIB .pos file, or a fixed ECEF X,Y,Z")
    add("--config", type=Path, metavar="TRIAL.toml", help="settings; a flag overrides the same setting there")
    add("--no-report", action="store_true", help="write no report.html (this release has none to write)")
    _add_output(command, "the run folder", required=True)


def _parser() -> argparse.ArgumentParser:
    description = "An open dual-frequency GBAS for research and flight test. Not certified for navigation."
    parser = argparse.ArgumentParser(prog="dfgbas", description=description, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"dfgbas {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, meaning: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=meaning, description=meaning, allow_abbrev=False)

    _add_replay(command("replay", "run recorded data through the ground station and the airborne side"))

    inspect = command("inspect", "show a file's format, epochs, rate, signals, ephemerides and gaps")
    inspect.add_argument("file", type=Path, metavar="FILE")
    inspect.add_argument("--json", action="store_true", help="print JSON")

    decode = command("decode", "print broadcast messages as JSON lines").add_mutually_exclusive_group(required=True)
    decode.add_argument("file", type=Path, nargs="?", metavar="FILE", help="a run's messages.log, raw blocks or hex")
    decode.add_argument("--hex", help="one or more blocks, in either bit order")

    simulate = command("simulate", "write a simulated approach as RINEX files, with truth and settings to replay it")
    simulate.add_argument("scenario", type=Path, metavar="SCENARIO.toml")
    simulate.add_argument("--seed", type=int, metavar="N", help="overrides the scenario's")
    _add_output(simulate, "where the files go (default: a folder named after the scenario)", required=False)
    return parser


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    # argparse takes "-3959400.6,3385704.5,3667523.1" for a flag unless it is joined to its own.
    joined: list[str] = []
    for word in words:
        if joined and joined[-1].startswith("--") and _NEGATIVE_TRIPLE.match(word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return _parser().parse_args(joined)
