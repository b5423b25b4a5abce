"""`dfgbas demo`: broker, ground and airborne as real processes, on five simulated receivers."""

import asyncio
import contextlib
import json
import socket
import sys
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from dfgbas.live.hardware import Hardware, open_hardware
from dfgbas.live.runtime import until_one_ends
from dfgbas.live.status_display import StatusDisplay
from dfgbas.simulation import write_scenario
from dfgbas.trial import load_trial
from gnss_models.errors import InputError
from messages.mqtt_client import MqttConnection
from messages.topics import Topics
from sim_hw.front import FrontSettings
from sim_hw.scenario import Scenario

DEMO_SCENARIO = Scenario(
    front=FrontSettings(gradient_m_per_km=0.4, width_km=200, speed_m_s=750, direction_deg=90, start_km=-200)
)
_STOP_WAIT_S = 10.0


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class _Service:
    def __init__(self, name: str, process: asyncio.subprocess.Process, log_file: Path) -> None:
        self._name, self._process, self._log_file = name, process, log_file

    async def fail_if_it_ends(self, stop: asyncio.Event) -> None:
        status = await self._process.wait()
        # Ctrl-C reaches the services too, and they may answer it first.
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), 0.5)
            return
        raise OSError(f"the {self._name} service ended with status {status}; see {self._log_file}")


@contextlib.asynccontextmanager
async def _service(name: str, trial_file: Path, logs: Path, *flags: str | Path) -> AsyncIterator[_Service]:
    log_file = logs / f"{name}.log"
    with log_file.open("wb") as output:
        command = (sys.executable, "-m", "dfgbas", name, "--config", trial_file, *flags)
        process = await asyncio.create_subprocess_exec(*command, stdout=output, stderr=output)
    try:
        yield _Service(name, process, log_file)
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.terminate()
        try:
            await asyncio.wait_for(process.wait(), _STOP_WAIT_S)
        except TimeoutError:
            process.kill()
            await process.wait()
            raise OSError(f"the {name} service would not stop, and was killed; see {log_file}") from None


async def _fly(hardware: Hardware, exit_when_done: bool) -> None:
    await hardware.wait_for_readers()
    await hardware.play()
    if not exit_when_done:
        print("The aircraft is at the threshold and the receivers have stopped. Ctrl-C ends the demo.")
        await asyncio.Future()


async def run_demo(out: Path, speed: float, exit_when_done: bool, stop: asyncio.Event) -> dict[str, Any] | None:
    """Returns the airborne summary, or None if the demo was stopped before that side had started."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists already and is not an empty folder; choose another --out")
    setup, overrides = out / "setup", {"live": {"speed": speed}, "mqtt": {"port": _free_port()}}
    load_trial(None, overrides)
    trial = load_trial(write_scenario(DEMO_SCENARIO, setup, False, lambda _: None), overrides)
    display = StatusDisplay(f"dfgbas demo: an approach through an ionosphere front, at {speed:g} times real time")
    solutions = Topics(trial.ground.station_id).aircraft(trial.live.aircraft, "solution")
    watcher = MqttConnection(trial.mqtt, None, handlers={solutions: display.on_solution})

    async with contextlib.AsyncExitStack() as stack:
        hardware = await stack.enter_async_context(open_hardware(trial, setup, "ubx", ()))
        services = [await stack.enter_async_context(_service("broker", hardware.trial_file, setup))]

        async def start_and_fly() -> None:
            await watcher.connected.wait()
            for name, folder in (("ground", out / "ground"), ("airborne", out)):
                services.append(
                    await stack.enter_async_context(_service(name, hardware.trial_file, setup, "--out", folder))
                )
            await until_one_ends(_fly(hardware, exit_when_done), *(each.fail_if_it_ends(stop) for each in services[1:]))

        with display:
            await until_one_ends(stop.wait(), watcher.run(), start_and_fly(), services[0].fail_if_it_ends(stop))
    summary = out / "summary.json"
    return json.loads(summary.read_text()) if summary.exists() else None
