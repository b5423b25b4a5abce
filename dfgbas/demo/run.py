"""`dfgbas demo`: broker, ground and airborne as real processes, on five simulated receivers, with the page."""

import asyncio
import contextlib
import json
import os
import socket
import sys
import threading
import webbrowser
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from dfgbas.demo.faults import DemoFaults
from dfgbas.demo.result import result_of
from dfgbas.demo.services import Service, running
from dfgbas.demo.status_display import StatusDisplay
from dfgbas.demo.story import DemoStory
from dfgbas.file_tools.simulation import write_scenario
from dfgbas.live.hardware import Hardware, open_hardware
from dfgbas.live.runtime import until_one_ends
from dfgbas.monitor.board import Board
from dfgbas.monitor.planned_flight import PlannedFlight
from dfgbas.monitor.server import Monitor
from dfgbas.report.writer import write_report
from dfgbas.run_folder.staging import StagedFiles
from dfgbas.settings.trial import load_trial
from gnss_models.errors import InputError
from gnss_models.gps_time import SECOND_NS
from sim_hw.front import FrontSettings
from sim_hw.scenario import (
    AirportSettings,
    DuctSettings,
    FlightSettings,
    Scenario,
    ShipSettings,
    WallSettings,
)

# The front reaches its first satellite after the filters have settled, and takes five of them before the final.
DEMO_SCENARIO = Scenario(
    front=FrontSettings(gradient_m_per_km=0.4, width_km=200, speed_m_s=750, direction_deg=165, start_km=-290)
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

Summarise = Callable[[Mapping[str, Any], Path], str]  # a run's summary and its folder, as text for the terminal

_SETUP = "setup"
_POLL_S = 0.02
_LAST_EPOCH_WAIT_S = 5.0  # for a busy airborne service to solve it


def _check_free(port: int) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise OSError(f"port {port} is not free; try another --port") from error


async def _whole_line(file: Path) -> None:
    while not (file.exists() and file.read_text().endswith("\n")):
        await asyncio.sleep(_POLL_S)


async def _fly(hardware: Hardware, faults: DemoFaults, board: Board) -> None:
    """Play the receivers' data, and wait until the aircraft has reported its last epoch."""
    faults.is_flying = True
    try:
        await hardware.play()
    finally:
        faults.is_flying = False
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_LAST_EPOCH_WAIT_S):
            while board.phase != "ended":
                await asyncio.sleep(_POLL_S)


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


def _add_faults_to_summaries(out: Path, faults: DemoFaults) -> None:
    """The services are not told what is injected, but their reports must say it."""
    for path in (folder / "summary.json" for folder in (out, out / GROUND_FOLDER)):
        if path.exists():
            summary = json.loads(path.read_text()) | {"faults": asdict(faults.faults)}
            with StagedFiles(path.parent, [path.name], overwrite=True) as files:
                files.write(path.name, json.dumps(summary, indent=2).encode() + b"\n")
                files.commit()


def _write_reports(out: Path) -> dict[str, Any] | None:
    """Write a report for each service that finished. Returns the airborne summary, if there is one."""
    for folder in (out, out / GROUND_FOLDER):
        if (folder / "summary.json").exists():
            write_report(folder)
    return json.loads((out / "summary.json").read_text()) if (out / "summary.json").exists() else None


class _Demo:
    """Once the aircraft is flying, the demo outlives any service, so that the page can show its loss."""

    def __init__(self, out: Path, options: DemoOptions, summarise: Summarise, stop: asyncio.Event) -> None:
        self._out = out
        self._options = options
        self._summarise = summarise
        self._stop = stop
        self._services: dict[str, Service] = {}
        self._running = contextlib.AsyncExitStack()  # the services and the receivers; the page outlives them
        what = "to a ship through a duct and a weather wall" if options.is_ship else "through an ionosphere front"
        self._opening = f"The demo flies an approach {what}, at {options.speed:g} times real time."
        self._display = StatusDisplay()

    async def _start(self, name: str, module: str, *words: str | Path) -> None:
        service = running(name, self._out / _SETUP, module, *words)
        self._services[name] = await self._running.enter_async_context(service)

    async def _while_all_run(self, work: Awaitable[Any]) -> None:
        async def fail(service: Service) -> None:
            if failure := await service.end(self._stop):
                raise OSError(failure)
            await asyncio.Future()

        await until_one_ends(work, *map(fail, self._services.values()))

    async def _note_end(self, service: Service, story: DemoStory) -> None:
        if failure := await service.end(self._stop):
            story.failures.append(failure)
        await asyncio.Future()

    async def _start_broker(self) -> int | None:
        """Returns its port, or None if the demo was stopped first."""
        port_file = self._out / _SETUP / "broker.port.txt"
        await self._start("broker", "dfgbas.demo.broker", port_file)
        await self._while_all_run(until_one_ends(self._stop.wait(), _whole_line(port_file)))
        return None if self._stop.is_set() else int(port_file.read_text())

    async def _start_and_fly(self, hardware: Hardware, faults: DemoFaults, monitor: Monitor, story: DemoStory) -> None:
        config = hardware.trial_file
        await self._while_all_run(monitor.connected.wait())
        await self._start("ground", "dfgbas.demo.ground", config, self._out / GROUND_FOLDER)
        await self._start("airborne", "dfgbas", "airborne", "--config", config, "--out", self._out)
        await self._while_all_run(hardware.wait_for_readers())
        watchers = [self._note_end(service, story) for service in self._services.values()]
        await until_one_ends(_fly(hardware, faults, story.board), *watchers)

    async def _conclude(self, story: DemoStory) -> None:
        """Stop the services, write the reports, and show the result."""
        # Ctrl-C is a planned end too, unless the page has a lost service to show.
        if self._stop.is_set() and not story.failures:
            story.board.end()
        story.board.end_start_up()
        await self._running.aclose()
        summary = await asyncio.to_thread(_write_reports, self._out)
        if summary:
            self._display.say(f"\n{self._summarise(summary, self._out)}\n")
        story.conclude(result_of(summary, self._out))

    async def run(self, overrides: dict[str, Any]) -> list[str]:
        """Returns a line for each service that ended during the flight."""
        setup = self._out / _SETUP
        scenario = SHIP_SCENARIO if self._options.is_ship else DEMO_SCENARIO
        self._display.say(self._opening)
        config = write_scenario(scenario, setup, False, lambda _: None)
        async with self._running:
            if (port := await self._start_broker()) is None:
                self._display.say("The demo was stopped before it began.")
                return []
            trial = load_trial(config, overrides | {"mqtt": {"port": port}})
            hardware = await self._running.enter_async_context(open_hardware(trial, setup, "ubx", ()))
            faults = DemoFaults(trial, hardware.player, setup / "injected.toml", self._cut_link)
            self._running.callback(_add_faults_to_summaries, self._out, faults)
            plan = PlannedFlight(last_epoch_s=scenario.start_ns / SECOND_NS + scenario.duration_s)
            story = DemoStory(Board(trial.ground.station_id, plan), faults, self._display, self._options.speed)
            await self._show_flight(hardware, faults, Monitor(trial, faults, story=story), story)
        return story.failures

    def _cut_link(self, duration_s: float) -> None:
        self._services["ground"].tell(duration_s)

    async def _show_flight(self, hardware: Hardware, faults: DemoFaults, monitor: Monitor, story: DemoStory) -> None:
        """Serve the page from before the services start until after the result."""
        async with monitor.serving("127.0.0.1", self._options.port) as url:
            self._display.say(f"The monitor page is at {url}\n")
            if self._options.opens_browser:
                _open_browser(url)
            with self._display:
                flight = self._start_and_fly(hardware, faults, monitor, story)
                await until_one_ends(self._stop.wait(), monitor.run(), flight)
            await self._conclude(story)
            if not (self._options.exits_when_done or self._stop.is_set()):
                self._display.say(f"The page stays at {url} until you press Ctrl-C.")
                await self._stop.wait()
            await monitor.wait_for_pages()


def demo_settings(options: DemoOptions) -> dict[str, Any]:
    """Refuses whatever can be refused before any file is made."""
    _check_free(options.port)
    overrides = {
        "live": {"speed": options.speed},
        "ground": {"name": "Simulated ship" if options.is_ship else "Simulated airport"},
    }
    load_trial(None, overrides)
    return overrides


async def run_demo(
    out: Path, options: DemoOptions, overrides: dict[str, Any], summarise: Summarise, stop: asyncio.Event
) -> list[str]:
    """Returns a line for each service that ended during the flight."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists already and is not an empty folder; choose another --out")
    return await _Demo(out, options, summarise, stop).run(overrides)
