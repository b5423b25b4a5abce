"""`dfgbas demo`: broker, ground and airborne as real processes, on five simulated receivers, with the page."""

import asyncio
import contextlib
import json
import os
import socket
import sys
import threading
import webbrowser
from collections.abc import Awaitable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from dfgbas.demo.faults import DemoFaults
from dfgbas.demo.services import Service, running
from dfgbas.demo.status_display import StatusDisplay
from dfgbas.file_tools.simulation import write_scenario
from dfgbas.live.hardware import Hardware, open_hardware
from dfgbas.live.mqtt_client import MqttConnection
from dfgbas.live.runtime import until_one_ends
from dfgbas.monitor.server import Monitor
from dfgbas.run_folder.staging import StagedFiles
from dfgbas.settings.trial import load_trial
from gnss_models.errors import InputError
from messages.topics import Topics
from sim_hw.front import FrontSettings
from sim_hw.scenario import (
    AirportSettings,
    DuctSettings,
    FlightSettings,
    Scenario,
    ShipSettings,
    WallSettings,
)

DEMO_SCENARIO = Scenario(
    front=FrontSettings(gradient_m_per_km=0.4, width_km=200, speed_m_s=750, direction_deg=90, start_km=-200)
)
SHIP_SCENARIO = Scenario(
    duration_s=530,
    airport=AirportSettings(39.9, 120.3, 20, 45, 500, station_along_m=100, station_left_m=-25, receivers=1),
    flight=FlightSettings(final_m=9300, turn_deg=0, tch_m=4),
    ship=ShipSettings(),
    duct=DuctSettings(),
    wall=WallSettings(azimuth_deg=220),
)
GROUND_FOLDER = "ground"

_SETUP = "setup"


def _check_free(port: int) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise OSError(f"port {port} is not free; try another --port") from error


async def _whole_line(file: Path) -> None:
    while not (file.exists() and file.read_text().endswith("\n")):
        await asyncio.sleep(0.02)


def _open_browser(url: str) -> None:
    """With no screen, Python would start a text browser in the demo's own terminal."""
    if sys.platform in ("win32", "darwin") or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & set(os.environ):
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()


@dataclass(frozen=True)
class DemoOptions:
    speed: float
    port: int  # of the page; 0 takes a free one
    opens_browser: bool
    exits_when_done: bool
    is_ship: bool


class _Demo:
    """Once the aircraft is flying, the demo outlives any service, so that the page can show its loss."""

    def __init__(self, out: Path, options: DemoOptions, stack: contextlib.AsyncExitStack, stop: asyncio.Event) -> None:
        self._out, self._options, self._stack, self._stop = out, options, stack, stop
        self._services: dict[str, Service] = {}
        self._has_landed = False
        self.failures: list[str] = []

    async def _start(self, name: str, module: str, *words: str | Path) -> None:
        self._services[name] = await self._stack.enter_async_context(running(name, self._out / _SETUP, module, *words))

    async def _while_all_run(self, work: Awaitable[Any]) -> None:
        async def fail(service: Service) -> None:
            if failure := await service.end(self._stop):
                raise OSError(failure)
            await asyncio.Future()

        await until_one_ends(work, *map(fail, self._services.values()))

    async def _note_end(self, service: Service) -> None:
        if failure := await service.end(self._stop):
            self.failures.append(failure)
            print(f"{failure[0].upper()}{failure[1:]}", flush=True)
        await asyncio.Future()

    async def _fly(self, hardware: Hardware, faults: DemoFaults) -> None:
        faults.is_flying = True
        await hardware.play()
        faults.is_flying, self._has_landed = False, True
        if not self._options.exits_when_done:
            print("The aircraft is at the threshold and the receivers have stopped. Ctrl-C ends the demo.")
            await asyncio.Future()

    async def _start_broker(self) -> int | None:
        """Returns its port, or None if the demo was stopped first."""
        port_file = self._out / _SETUP / "broker.port.txt"
        await self._start("broker", "dfgbas.demo.broker", port_file)
        await self._while_all_run(until_one_ends(self._stop.wait(), _whole_line(port_file)))
        return None if self._stop.is_set() else int(port_file.read_text())

    async def _start_and_fly(self, hardware: Hardware, faults: DemoFaults, watcher: MqttConnection) -> None:
        config = hardware.trial_file
        await self._while_all_run(watcher.connected.wait())
        await self._start("ground", "dfgbas.demo.ground", config, self._out / GROUND_FOLDER)
        await self._start("airborne", "dfgbas", "airborne", "--config", config, "--out", self._out)
        await self._while_all_run(hardware.wait_for_readers())
        await until_one_ends(self._fly(hardware, faults), *map(self._note_end, self._services.values()))

    def _amend_summaries(self, faults: DemoFaults) -> None:
        """Add the injected faults, and whether the flight ended as planned, to each summary.json."""
        for path in (folder / "summary.json" for folder in (self._out, self._out / GROUND_FOLDER)):
            if path.exists():
                known = {"faults": asdict(faults.faults), "ended_as_planned": self._has_landed}
                with StagedFiles(path.parent, [path.name], overwrite=True) as files:
                    files.write(path.name, json.dumps(json.loads(path.read_text()) | known, indent=2).encode() + b"\n")
                    files.commit()

    async def run(self, overrides: dict[str, Any]) -> None:
        setup, speed, is_ship = self._out / _SETUP, self._options.speed, self._options.is_ship
        scenario = SHIP_SCENARIO if is_ship else DEMO_SCENARIO
        what = "to a ship through a duct and a weather wall" if is_ship else "through an ionosphere front"
        config = write_scenario(scenario, setup, False, lambda _: None)
        if (port := await self._start_broker()) is None:
            return
        trial = load_trial(config, overrides | {"mqtt": {"port": port}})
        hardware = await self._stack.enter_async_context(open_hardware(trial, setup, "ubx", ()))
        faults = DemoFaults(trial, hardware.player, setup / "injected.toml", lambda s: self._services["ground"].tell(s))
        self._stack.callback(self._amend_summaries, faults)
        monitor = Monitor(trial, faults)
        url = await self._stack.enter_async_context(monitor.serving("127.0.0.1", self._options.port))
        print(f"The monitor page is at {url}", flush=True)
        if self._options.opens_browser:
            _open_browser(url)
        display = StatusDisplay(f"dfgbas demo: an approach {what}, at {speed:g} times real time")
        solutions = Topics(trial.ground.station_id).aircraft(trial.live.aircraft, "solution")
        watcher = MqttConnection(trial.mqtt, None, handlers={solutions: display.on_solution})
        with display:
            flight = self._start_and_fly(hardware, faults, watcher)
            await until_one_ends(self._stop.wait(), watcher.run(), monitor.run(), flight)


def demo_settings(options: DemoOptions) -> dict[str, Any]:
    """Refuses whatever can be refused before any file is made."""
    _check_free(options.port)
    overrides = {
        "live": {"speed": options.speed},
        "ground": {"name": "Simulated ship" if options.is_ship else "Simulated airport"},
    }
    load_trial(None, overrides)
    return overrides


async def run_demo(out: Path, options: DemoOptions, overrides: dict[str, Any], stop: asyncio.Event) -> list[str]:
    """Returns a line for each service that ended during the flight."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists already and is not an empty folder; choose another --out")
    async with contextlib.AsyncExitStack() as stack:
        demo = _Demo(out, options, stack, stop)
        await demo.run(overrides)
    return demo.failures
