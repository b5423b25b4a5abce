"""The commands that run until they are stopped."""

import asyncio
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from dfgbas.cli.demo_command import demo
from dfgbas.cli.text import ground_summary_text, summary_text
from dfgbas.live.recording import refuse_recording
from dfgbas.live.runtime import run_live
from dfgbas.settings.trial import Configs, Trial, load_trial
from gnss_models.errors import InputError


def _trial(config: Configs, arguments: Namespace) -> Trial:
    def given(**flags: str) -> dict[str, Any]:
        return {key: value for key, flag in flags.items() if (value := getattr(arguments, flag, None)) is not None}

    for file in arguments.config or ():
        refuse_recording(file, "a trial file")
    return load_trial(
        config,
        {**given(mode="mode"), "live": given(speed="speed", aircraft="aircraft")}
        | (given(inject="inject") if arguments.command != "simulate" else {}),
    )


def _ground(arguments: Namespace) -> None:
    from dfgbas.live.ground_service import GroundService

    async def serve(stop: asyncio.Event) -> str:
        service = GroundService(_trial(arguments.config, arguments), arguments.out)
        return ground_summary_text(await service.run(stop), service.folder)

    print(run_live(serve))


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


def play(config: Configs, out: Path, arguments: Namespace) -> None:
    from dfgbas.live.hardware import serve_hardware

    ports = arguments.serve or ()
    run_live(partial(serve_hardware, _trial(config, arguments), out, arguments.protocol, ports, arguments.overwrite))


COMMANDS = {"ground": _ground, "airborne": _airborne, "broker": _broker, "monitor": _monitor, "demo": demo}
