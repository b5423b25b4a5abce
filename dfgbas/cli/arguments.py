"""The commands and their flags. Nothing heavy is imported here, so that --help answers at once."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from dfgbas.cli.argument_types import numbers, whole
from dfgbas.cli.study_arguments import add_studies, add_workers
from dfgbas.version import __version__

_MODES = ("sfcs", "gast-d", "dfree", "ifree", "hybrid", "carrier", "raim")
_NEGATIVE_TRIPLE = re.compile(r"-[\d.]+\s*,")


_triple, _week, _port = numbers(3, 3), whole(0, 5119, "a GPS week"), whole(0, 65_535, "a port from 0 to 65535")


def _file_or_triple(text: str) -> Path | tuple[float, ...]:
    return _triple(text) if text.count(",") == 2 and not Path(text).exists() else Path(text)


class _InOrder(argparse.Action):
    """Keeps the reference flags in the order typed, which is what ties a position to its file."""

    def __call__(
        self, _: argparse.ArgumentParser, space: argparse.Namespace, value: Any, flag: str | None = None
    ) -> None:
        setattr(space, self.dest, [*(getattr(space, self.dest) or []), (self.const, value)])


def _add_output(command: argparse.ArgumentParser, meaning: str, required: bool) -> None:
    command.add_argument("--out", type=Path, required=required, metavar="DIR", help=meaning)
    command.add_argument("--overwrite", action="store_true", help="replace an earlier result in DIR")


def _add_inject(command: argparse.ArgumentParser) -> None:
    command.add_argument("--inject", type=Path, metavar="FAULTS.toml", help="put these faults into the data")


def _add_truth(command: argparse.ArgumentParser) -> None:
    meaning = "an RTKLIB .pos file, a table, NMEA, or a fixed X,Y,Z or LAT,LON,H"
    command.add_argument("--truth", type=_file_or_triple, metavar="FILE", help=meaning)


def _add_require_pass(command: argparse.ArgumentParser) -> None:
    command.add_argument("--require-pass", action="store_true", help="exit status 3 unless every requirement is met")


def _add_replay(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    files: dict[str, Any] = {"type": Path, "nargs": "+", "metavar": "FILE"}
    ordered: dict[str, Any] = {"action": _InOrder, "dest": "references"}
    add("--reference", const="files", help="one reference receiver's files; repeat for up to four", **files, **ordered)
    add("--reference-ecef", const="ecef_m", type=_triple, metavar="X,Y,Z", help="its antenna, in metres", **ordered)
    add("--reference-llh", const="llh", type=_triple, metavar="LAT,LON,H", help="or in degrees and metres", **ordered)
    add("--moving-reference", action="store_true", help="the reference antenna moves; needs --mode carrier")
    add("--rover", action="extend", help="the airborne receiver's files, or an airborne.rec", **files)
    add("--broadcast", type=Path, metavar="FILE", help="any station's logged messages, in place of --reference")
    add("--nav", action="extend", help="RINEX navigation files", **files)
    add("--mode", choices=_MODES, help="what to navigate with (default: hybrid)")
    add("--category", choices=("cat1", "cat3"), help="alert limits and multipliers (default: cat3)")
    add("--max-correction-age", type=float, metavar="S", help="older corrections are stale (default: 3.5)")
    _add_truth(command)
    add("--reference-truth", type=Path, metavar="FILE", help="the same for a moving reference antenna")
    add(
        "--config",
        type=Path,
        action="append",
        metavar="TRIAL.toml",
        help="settings; a later file goes over an earlier one, and a flag over all",
    )
    _add_inject(command)
    add("--no-monitors", action="store_true", help="turn off every monitor, to see what a fault does unchecked")
    add("--no-report", action="store_true", help="write no report, and leave the other modes unsolved")
    add("--flights", type=Path, nargs="+", metavar="TRIAL.toml", help="replay each into a folder of its own under DIR")
    _add_require_pass(command)
    add_workers(command)
    _add_output(command, "the run folder", required=True)


def _add_report(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("folder", type=Path, metavar="DIR", help="the folder of a replay, or of a live service that has ended")
    _add_truth(command)
    add("--config", type=Path, action="append", metavar="TRIAL.toml", help="its [truth] says how to read --truth")
    _add_require_pass(command)
    add(
        "--from",
        dest="start_s",
        type=float,
        metavar="S",
        help="judge from so long after the first epoch (default: each final approach, or else from 100)",
    )
    add("--to", dest="end_s", type=float, metavar="S", help="and up to this (default: the end)")
    add("--geoid-height", dest="geoid_height_m", type=float, metavar="M", help="for the KML (default: EGM96)")
    _add_output(command, "where the files go (default: the run folder)", required=False)


def _add_speed(command: argparse.ArgumentParser, meaning: str) -> None:
    command.add_argument("--speed", type=float, metavar="N", help=meaning)


def _add_simulate(command: argparse.ArgumentParser) -> None:
    add, source = command.add_argument, command.add_mutually_exclusive_group(required=True).add_argument
    source("scenario", type=Path, nargs="?", metavar="SCENARIO.toml")
    source(
        "--config",
        type=Path,
        action="append",
        metavar="TRIAL.toml",
        help="play this trial's files live, in place of a scenario",
    )
    add("--seed", type=int, metavar="N", help="overrides the scenario's")
    add("--live", action="store_true", help="also play the scenario on ports, and write live.toml for the services")
    add("--protocol", choices=("ubx", "sbf"), default="sbf", help="what the receivers speak (default: sbf)")
    add("--serve", action="append", metavar="PORT", help="pty (default), a device or tcp://:N; references, then rover")
    _add_inject(command)
    _add_speed(command, "times real time")
    _add_output(command, "where the files go (default: a folder named after the scenario)", required=False)


def _add_live_commands(command: Callable[[str, str], argparse.ArgumentParser]) -> None:
    ground = command("ground", "run the ground station live")
    airborne = command("airborne", "run the airborne side live")
    for service in (ground, airborne):
        service.add_argument("--config", type=Path, action="append", required=True, metavar="TRIAL.toml")
        service.add_argument("--out", type=Path, metavar="DIR", help="a new run folder (default: one under runs)")
        _add_inject(service)
        _add_speed(service, "pace of simulated or paced data, in times real time")
    airborne.add_argument("--mode", choices=_MODES, help="what to navigate with (default: hybrid)")
    airborne.add_argument("--aircraft", metavar="NAME", help="this aircraft's name in topics (default: aircraft)")

    broker = command("broker", "run an MQTT broker with no accounts")
    broker.add_argument(
        "--config", type=Path, action="append", metavar="TRIAL.toml", help="gives the port (default: 1883)"
    )
    broker.add_argument("--listen", default="127.0.0.1", metavar="ADDRESS", help="(default: 127.0.0.1)")

    monitor = command("monitor", "serve a live page of what the services publish, or play a finished run on it")
    monitor.add_argument("folder", type=Path, nargs="?", metavar="RUN_DIR", help="a finished run to play")
    monitor.add_argument(
        "--config", type=Path, action="append", metavar="TRIAL.toml", help="names the broker and the station"
    )
    monitor.add_argument("--port", type=_port, default=8080, metavar="N", help="of the page (default: 8080)")
    listen = "any but loopback needs a token (default: 127.0.0.1)"
    monitor.add_argument("--listen", default="127.0.0.1", metavar="ADDRESS", help=listen)

    demo = command("demo", "fly a simulated approach through an ionosphere front, with every service live")
    _add_speed(demo, "times real time (default: 4)")
    demo.add_argument("--ship", action="store_true", help="land on a moving ship by carrier phase instead")
    demo.add_argument("--no-browser", action="store_true", help="print the monitor page's address, but do not open it")
    demo.add_argument("--port", type=_port, default=0, metavar="N", help="of the page (default: a free one)")
    demo.add_argument("--exit-when-done", action="store_true", help="end at the threshold, without Ctrl-C")
    demo.add_argument("--out", type=Path, metavar="DIR", help="a new run folder (default: one under runs)")


def command_parser() -> argparse.ArgumentParser:
    description = "An open dual-frequency GBAS for research and flight test. Not certified for navigation."
    parser = argparse.ArgumentParser(prog="dfgbas", description=description, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"dfgbas {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, meaning: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=meaning, description=meaning, allow_abbrev=False)

    init = command("init", "write a trial file to edit, and the examples; no existing file is changed")
    init.add_argument("folder", type=Path, metavar="DIR", help="where they go; it is made if need be")

    replay = command("replay", "run recorded data through the ground station and the airborne side")
    _add_replay(replay)
    _add_report(command("report", "write report.html and track.kml for a finished run"))

    compare = command("compare", "put finished runs side by side on one page")
    compare.add_argument("folders", type=Path, nargs="+", metavar="RUN_DIR")
    _add_output(compare, "where compare.html goes", required=True)

    inspect = command("inspect", "show a file's format, epochs, rate, signals, ephemerides and gaps")
    inspect.add_argument("file", type=Path, metavar="FILE")
    inspect.add_argument("--json", action="store_true", help="print JSON")

    decode = command("decode", "print broadcast messages as JSON lines").add_mutually_exclusive_group(required=True)
    decode.add_argument("file", type=Path, nargs="?", metavar="FILE", help="a run's messages.log, raw blocks or hex")
    decode.add_argument("--hex", help="one or more blocks, in either bit order")

    convert = command("convert", "write a receiver log as RINEX 3")
    convert.add_argument("log", type=Path, metavar="LOG", help="UBX, SBF, RTCM 3 or NovAtel")
    _add_output(convert, "where the .obs and .nav files go", required=True)
    for reads_logs in (replay, inspect, convert):
        reads_logs.add_argument("--week", type=_week, metavar="N", help="GPS week, for RTCM with no ephemerides")

    _add_simulate(command("simulate", "simulate an approach to RINEX files, or play receivers on ports"))
    _add_live_commands(command)
    add_studies(command("study", "predict availability, compare models, or fly many simulated cases"))
    return parser


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    # argparse takes "-3959400.6,3385704.5,3667523.1" for a flag unless it is joined to its own.
    joined: list[str] = []
    for word in words:
        if joined and joined[-1].startswith("--") and _NEGATIVE_TRIPLE.match(word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return command_parser().parse_args(joined)
