"""The commands that run until they are stopped."""

import json
import logging
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from dfgbas.cli.text import summary_text
from dfgbas.live.runtime import run_live
from dfgbas.live.storage import new_folder
from dfgbas.settings.trial import Configs, Trial, load_trial
from gnss_models.errors import InputError

_DEMO_SPEED = 4.0


def _trial(config: Configs, arguments: Namespace) -> Trial:
    def given(**flags: str) -> dict[str, Any]:
        return {key: value for key, flag in flags.items() if (value := getattr(arguments, flag, None)) is not None}

    return load_trial(
        config,
        {**given(mode="mode"), "live": given(speed="speed", aircraft="aircraft")}
        | (given(inject="inject") if arguments.command != "simulate" else {}),
    )


def _ground(arguments: Namespace) -> None:
    from dfgbas.live.ground_service import GroundService

    run_live(lambda stop: GroundService(_trial(arguments.config, arguments), arguments.out).run(stop))


def _airborne(arguments: Namespace) -> None:
    from dfgbas.live.airborne_service import AirborneService

    service = AirborneService(_trial(arguments.config, arguments), arguments.out)
    print(summary_text(run_live(service.run), service.folder))


def _broker(arguments: Namespace) -> None:
    from dfgbas.live.broker import serve_broker

    run_live(partial(serve_broker, arguments.listen, _trial(arguments.config, arguments).mqtt.port))


def _monitor(arguments: Namespace) -> None:
    from dfgbas.monitor.server import serve_monitor

    if arguments.folder is None:
        run_live(partial(serve_monitor, _trial(arguments.config, arguments), arguments.listen, arguments.port))
        return
    from dfgbas.monitor.playback import Playback
    from dfgbas.monitor.stored_run import StoredRun

    if arguments.config:
        raise InputError("a finished run has its own settings, so give no --config")
    stored = StoredRun(arguments.folder)
    run_live(partial(serve_monitor, stored.run.trial, arguments.listen, arguments.port, playback=Playback(stored)))


def _demo(arguments: Namespace) -> None:
    from dfgbas.demo.run import GROUND_FOLDER, DemoOptions, demo_settings, run_demo
    from dfgbas.report.writer import write_report

    speed = _DEMO_SPEED if arguments.speed is None else arguments.speed
    options = DemoOptions(speed, arguments.port, not arguments.no_browser, arguments.exit_when_done, arguments.ship)
    overrides = demo_settings(options)
    out = arguments.out or new_folder(Path("runs"), "demo")
    failures = run_live(partial(run_demo, out, options, overrides), logging.ERROR)
    finished = [folder for folder in (out, out / GROUND_FOLDER) if (folder / "summary.json").exists()]
    for folder in finished:
        write_report(folder)
    if out in finished:
        print(summary_text(json.loads((out / "summary.json").read_text()), out))
    else:
        print("The demo was stopped before it began.")
    if failures:
        raise OSError(failures[0])


def play(config: Configs, out: Path, arguments: Namespace) -> None:
    from dfgbas.live.hardware import serve_hardware

    ports = arguments.serve or ()
    run_live(partial(serve_hardware, _trial(config, arguments), out, arguments.protocol, ports, arguments.overwrite))


COMMANDS = {"ground": _ground, "airborne": _airborne, "broker": _broker, "monitor": _monitor, "demo": _demo}
