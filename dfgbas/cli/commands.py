"""The commands that make runs and judge them."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dfgbas.api import Reference, replay
from dfgbas.cli.progress import progress_bar, tell, tell_warnings
from dfgbas.cli.text import summary_text, verdict_text
from dfgbas.settings.trial import load_trial
from dfgbas.text.wording import counted
from gnss_models.errors import InputError, NotPassedError


def _require_pass(arguments: Namespace, *judged: Mapping[str, Any]) -> None:
    short = {name for each in judged for name, label in each.get("verdict", {"all": None}).items() if label != "met"}
    tallies = [each["verdict_basis"]["approaches"] for each in judged if "verdict_basis" in each]
    if count := sum(each["not_met"] + each["not_judged"] for each in tallies):
        short.add(counted(count, "approach", "approaches"))
    if arguments.require_pass and short:
        raise NotPassedError(f"not every requirement is met: {', '.join(sorted(short))}")


def _references(flags: list[tuple[str, Any]]) -> list[Reference]:
    """With a position for every receiver they pair up in order. Otherwise each follows its own --reference."""
    files = [value for kind, value in flags if kind == "files"]
    positions = [{kind: value} for kind, value in flags if kind != "files"]
    if len(positions) != len(files):
        positions = []
        for kind, value in flags:
            if kind == "files":
                positions.append({})
            elif not positions or positions[-1]:
                raise InputError("each --reference-ecef or --reference-llh must follow a --reference of its own")
            else:
                positions[-1][kind] = value
    return [Reference(each, **position) for each, position in zip(files, positions, strict=True)]


def _replay_flights(arguments: Namespace, settings: dict[str, Any]) -> None:
    from dfgbas.studies.common.campaign import Campaign
    from dfgbas.studies.flight_list import flights_text, replay_flights

    if any(getattr(arguments, key) for key in ("references", "rover", "nav", "truth", "reference_truth", "broadcast")):
        raise InputError("with --flights, each trial file names its own data and truth")
    settings |= {"mode": arguments.mode} if arguments.mode else {}
    settings |= {"inject": arguments.inject.absolute()} if arguments.inject else {}
    with progress_bar("Replaying") as on_progress:
        campaign = Campaign(arguments.workers, arguments.scheduler, None, on_progress, tell)
        job = (arguments.out, not arguments.no_report, arguments.overwrite, campaign)
        summaries = replay_flights(arguments.flights, arguments.config, settings, *job)
    tell_warnings([f"{name}: {text}" for name, each in summaries.items() for text in each.get("warnings", ())])
    print(flights_text(summaries))
    if failed := {name: each for name, each in summaries.items() if each["failure"]}:
        kind = InputError if all(each["is_bad_input"] for each in failed.values()) else OSError
        raise kind("".join(f"\n  {name}: {each['failure']}" for name, each in failed.items()))
    _require_pass(arguments, *summaries.values())


def _replay(arguments: Namespace) -> None:
    settings: dict[str, Any] = {"category": arguments.category} if arguments.category else {}
    if arguments.max_correction_age is not None:
        settings["airborne"] = {"max_correction_age_s": arguments.max_correction_age}
    if arguments.no_monitors:
        settings |= {"monitors": {"enabled": False}, "iono_monitor": {"enabled": False}}
    if arguments.week is not None:
        settings["receiver"] = {"gps_week": arguments.week}
    if arguments.moving_reference:
        settings["ground"] = {"moving": True}
    if arguments.reference_truth:
        settings["replay"] = {"reference_truth": arguments.reference_truth}
    if arguments.flights:
        _replay_flights(arguments, settings)
        return
    if arguments.workers or arguments.scheduler:
        raise InputError("--workers and --scheduler share out --flights; one replay runs on one core")
    with progress_bar("Replaying") as on_progress:
        summary = replay(
            references=_references(arguments.references or []),
            settings=settings,
            on_progress=on_progress,
            report=not arguments.no_report,
            **{
                key: getattr(arguments, key)
                for key in ("out", "rover", "nav", "mode", "truth", "config", "inject", "broadcast", "overwrite")
            },
        )
    tell_warnings(summary["warnings"])
    print(summary_text(summary, arguments.out))
    _require_pass(arguments, summary)


def _report(arguments: Namespace) -> None:
    from dfgbas.report.writer import write_report

    options = {
        key: getattr(arguments, key) for key in ("out", "truth", "start_s", "end_s", "geoid_height_m", "overwrite")
    }
    if arguments.config and arguments.truth is None:
        raise InputError("--config says how to read a truth, so it needs --truth")
    settings = load_trial(arguments.config, {}).truth if arguments.config else None
    paths, judged = write_report(arguments.folder, truth_settings=settings, **options)
    print(verdict_text(f"Wrote {' and '.join(map(str, paths))}", judged))
    if arguments.truth is not None and arguments.out is None:
        print("summary.json and approaches.csv keep the run's own verdict. With --out you get a new approaches.csv.")
    _require_pass(arguments, judged)


def _compare(arguments: Namespace) -> None:
    from dfgbas.report.comparison import write_comparison

    print("Wrote", write_comparison(arguments.folders, arguments.out, arguments.overwrite))


def _simulate(arguments: Namespace) -> None:
    from dfgbas.file_tools.simulation import load_scenario, write_scenario
    from dfgbas.settings.injection import load_faults

    trial, out = arguments.config, arguments.out or Path((arguments.scenario or arguments.config[0]).stem)
    if trial is None:
        scenario = load_scenario(arguments.scenario, arguments.seed)
        with progress_bar("Simulating") as on_progress:
            trial = write_scenario(
                scenario,
                out,
                arguments.overwrite,
                on_progress,
                [arguments.scenario],
                load_faults(arguments.inject),
                lambda text: tell_warnings([text]),
            )
        print(f"Wrote RINEX files and truth to {out}. To replay them:\n  dfgbas replay --config {trial} --out DIR")
    elif arguments.seed is not None or arguments.inject:
        raise InputError("--config plays files as they are: --seed needs a scenario, and --inject goes to the services")
    if arguments.config or arguments.live or arguments.serve or arguments.speed is not None:
        from dfgbas.cli.live_commands import play

        play(trial, out, arguments)


COMMANDS = {"replay": _replay, "report": _report, "compare": _compare, "simulate": _simulate}
