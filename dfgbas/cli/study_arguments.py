"""The flags of `dfgbas study`, and those that every campaign shares."""

import argparse
from datetime import datetime
from pathlib import Path

from dfgbas.cli.argument_types import between, numbers, whole

AVAILABILITY_MODES = ("sfcs", "dfree", "dfree_l5", "ifree", "hybrid")
RAIM_METHODS: tuple[str, ...] = ("fault_free", "fault_free_tid", "canonical", "worst_case_joint", "worst_case")
RAIM_METHODS += ("extended_15", "plain_15", "extended_15_full", "extended_20")


def _moment(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = datetime.min
    if moment.tzinfo or not 1981 <= moment.year < 2100:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a GPS time such as 2026-03-02 or 2026-03-02T08:00, with no zone"
        )
    return moment


def add_workers(command: argparse.ArgumentParser) -> None:
    where = command.add_mutually_exclusive_group().add_argument
    where("--workers", type=whole(1), metavar="N", help="local processes (default: one a core)")
    where("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, such as tcp://127.0.0.1:8786")


def _add_site(add: "argparse._ActionsContainer", default: str) -> None:
    add.add_argument(
        "--site", type=numbers(2, 3), metavar="LAT,LON[,H]", help=f"degrees, and metres (default: {default})"
    )


def _add_availability(command: argparse.ArgumentParser) -> None:
    add, where = command.add_argument, command.add_mutually_exclusive_group()
    _add_site(where, "that of --config")
    where.add_argument("--map", metavar="REGION", help="conus, world, or SOUTH,WEST,NORTH,EAST")
    add("--grid", type=between(0.01, 90), default=2.0, metavar="DEG", help="between a map's points (default: 2)")
    skies = "konno24, gps24 (default), konno30, konno30b, galileo, beidou, an almanac or a navigation file"
    skies += "; repeat to combine"
    add("--constellation", action="append", metavar="NAME|FILE", help=skies)
    add("--start", type=_moment, metavar="TIME", help="GPS time, for a file's orbits (default: the start of its day)")
    add("--hours", type=between(0.01, 744), default=24.0, metavar="H", help="(default: 24)")
    add("--step", type=whole(1), default=300, metavar="S", help="between epochs (default: 300)")
    add("--mode", action="append", choices=AVAILABILITY_MODES, help="may repeat (default: all)")
    add("--models", choices=("konno", "airborne"), help="the paper's, or every level (default: konno for his orbits)")
    add("--kappa", type=between(0.1, 10), metavar="K", help="sigma of the second code over that of L1")
    add("--receivers", type=int, choices=(1, 2, 3, 4), help="reference receivers (default: those of --config, or 4)")
    add("--distance-km", type=between(0, 200), metavar="KM", help="from the station (default: by --config, or 5)")
    add("--outages", type=numbers(1, 5), metavar="P0,P1,...", help="chance that 0, 1, ... satellites are out")


def _add_troposphere(command: argparse.ArgumentParser) -> None:
    add, where = command.add_argument, command.add_mutually_exclusive_group()
    _add_site(where, "that of --config, or St. John's")
    where.add_argument("--run", type=Path, metavar="DIR", help="a run folder, in place of a nominal climb")
    day = whole(1, 366, "a day from 1 to 366")
    add("--day", type=day, metavar="N", help="of the year (default: 69, or the flight's)")
    add("--weather", type=numbers(3, 3), metavar="HPA,C,RH", help="measured on the ground, as the benchmark")


def _add_shipboard(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--step", type=whole(10), default=600, metavar="S", help="between approaches (default: 600)")
    add("--prefilter", type=between(0, 20_000), metavar="S", help="its lead on the filter (default: 420, and 1800)")


def _add_anomalies(command: argparse.ArgumentParser) -> None:
    add, duct = command.add_argument, command.add_mutually_exclusive_group().add_argument
    duct("--profile", type=Path, metavar="FILE.csv", help="height_m, pressure_hpa, temperature_c, humidity_percent")
    duct("--wedge", type=numbers(3, 3), metavar="BASE,THICKNESS,GRADIENT", help="metres, and refractivity per km")
    add("--weather", type=numbers(3, 3), metavar="HPA,C,RH", help="at the station")
    add("--wall-weather", type=numbers(3, 3), metavar="HPA,C,RH", help="beyond the wall")


def _add_raim(command: argparse.ArgumentParser) -> None:
    add, where = command.add_argument, command.add_mutually_exclusive_group()
    _add_site(where, "Miami")
    where.add_argument("--map", metavar="REGION", help="conus, world, or SOUTH,WEST,NORTH,EAST")
    add("--grid", type=between(0.01, 90), default=5.0, metavar="DEG", help="between a map's points (default: 5)")
    add(
        "--constellation",
        default="gps+iridium",
        metavar="NAMES",
        help="of gps, galileo, iridium (default: gps+iridium)",
    )
    add("--mask", type=between(0.1, 60), metavar="DEG", help="lowest elevation (default: 5, or that of --config)")
    add("--frequencies", type=int, choices=(1, 2), help="(default: 1)")
    add("--hours", type=between(0.01, 744), default=72.0, metavar="H", help="(default: 72)")
    add("--step", type=whole(1), metavar="S", help="between approaches (default: 610, or 2,590 on a map)")
    add("--method", action="append", choices=RAIM_METHODS, help="may repeat (default: all, or worst_case on a map)")


def _add_tid(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("files", type=Path, nargs="+", metavar="FILE", help="a fixed dual-frequency receiver's observations")
    add("--nav", type=Path, nargs="+", action="extend", default=[], metavar="FILE", help="a receiver log needs none")
    _add_site(command, "the header's")


def add_studies(command: argparse.ArgumentParser) -> None:
    studies = command.add_subparsers(dest="study", required=True, metavar="STUDY")
    meanings = {
        "availability": "when and where there will be guidance",
        "troposphere": "the delay models side by side",
        "shipboard": "carrier-phase landings under ducts and weather walls",
        "anomalies": "bounds for a duct or a weather wall, from your own weather",
        "raim": "availability of batch carrier-phase RAIM, with or without Iridium",
        "tid": "travelling ionospheric disturbances in a receiver's own data",
        "threat": "approaches through ionosphere fronts, in every mode",
        "faults": "each fault at three sizes, against the monitors",
        "undetectable": "how many satellites one front can hit unseen",
    }
    parsers = {
        name: studies.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in meanings.items()
    }
    _add_availability(parsers["availability"])
    _add_troposphere(parsers["troposphere"])
    _add_shipboard(parsers["shipboard"])
    _add_anomalies(parsers["anomalies"])
    _add_raim(parsers["raim"])
    _add_tid(parsers["tid"])
    parsers["threat"].add_argument("--approaches", type=whole(1), default=200, metavar="N", help="(default: 200)")
    parsers["threat"].add_argument("--seed", type=whole(0), default=1, metavar="N")
    parsers["undetectable"].add_argument("--step", type=whole(5), default=600, metavar="S", help="(default: 600)")
    for name, each in parsers.items():
        add, form = each.add_argument, each.add_mutually_exclusive_group().add_argument
        if name in ("threat", "faults"):
            add("--unprotected", action="store_true", help="turn off the monitors and VPL_iono")
        if name != "undetectable":
            add("--config", type=Path, action="append", metavar="TRIAL.toml", help="models and thresholds to use")
        form("--json", action="store_true", help="print JSON, which has more detail")
        if name in ("availability", "troposphere", "shipboard", "raim", "tid"):
            form("--csv", action="store_true", help="print CSV")
        add("--out", type=Path, metavar="DIR", help="write the results there; the same command then resumes")
        add("--overwrite", action="store_true", help="replace an earlier result in DIR")
        add_workers(each)
