"""The commands that run until they are stopped."""

import logging
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from dfgbas.cli.text import summary_text
from dfgbas.live.runtime import new_folder, run_live
from dfgbas.trial import Trial, load_trial

_DEMO_SPEED = 4.0


def _trial(config: Path | None, arguments: Namespace) -> Trial:
    def given(**flags: str) -> dict[str, Any]:
        return {key: value for key, flag in flags.items() if (value := getattr(arguments, flag, None)) is not None}

    return load_trial(
        config,
        {**given(mode="mode"), "live": given(speed="speed", aircraft="name")}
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


def _demo(arguments: Namespace) -> None:
    from dfgbas.live.demo import run_demo

    out = arguments.out or new_folder(Path("runs"), "demo")
    speed = _DEMO_SPEED if arguments.speed is None else arguments.speed
    summary = run_live(partial(run_demo, out, speed, arguments.exit_when_done), logging.ERROR)
    print("The demo was stopped before it began." if summary is None else summary_text(summary, out))


def play(config: Path, out: Path, arguments: Namespace) -> None:
    from dfgbas.live.hardware import serve_hardware

    ports = arguments.serve or ()
    run_live(partial(serve_hardware, _trial(config, arguments), out, arguments.protocol, ports, arguments.overwrite))


COMMANDS = {"ground": _ground, "airborne": _airborne, "broker": _broker, "demo": _demo}
