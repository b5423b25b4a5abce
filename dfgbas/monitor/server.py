"""Serves the page, and streams the board to it as server-sent events."""

import asyncio
import contextlib
import ipaddress
import json
import math
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any, Protocol

from aiohttp import web

from dfgbas.live.mqtt_client import MqttConnection
from dfgbas.live.runtime import every, listen_address, log, until_one_ends
from dfgbas.monitor.access import TOKEN_VARIABLE, choose_token, guard
from dfgbas.monitor.board import Board
from dfgbas.monitor.history import COLUMNS
from dfgbas.monitor.playback import Playback
from dfgbas.settings.trial import Trial
from messages.topics import EVERY_TOPIC

_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_LOOK_S, _REFRESH_S = 0.05, 0.25  # a change of state goes out at the next look
_MOST_POINTS = 200  # in one update, so that on a slow link the history does not hold up the status
_MOST_PLAYED_POINTS = 2000  # a whole history, so that the plots follow the slider at once
_STALLED_S = 5.0
_PLAY_S = 0.1
_RECONNECT_S = 2.5  # a page that has lost the stream calls again within this


class Buttons(Protocol):
    def view(self) -> list[dict[str, Any]]: ...

    def press(self, kind: str) -> bool:
        """False if that button does not exist, or cannot be pressed now."""


class Story(Protocol):
    """Explains what its board shows."""

    board: Board
    report: Path | None

    def follow(self, now_s: float) -> None:
        """Called whenever the board may have changed."""

    def view(self) -> dict[str, Any]: ...


class Monitor:
    def __init__(
        self,
        trial: Trial,
        buttons: Buttons | None = None,
        playback: Playback | None = None,
        story: Story | None = None,
    ) -> None:
        """With a `playback`, no broker is used."""
        self._live_board = story.board if story else Board(trial.ground.station_id)
        self._story = story
        self._buttons = buttons
        self._playback = playback
        self._mqtt = MqttConnection(trial.mqtt, trial.mqtt.monitor_user, watch=(EVERY_TOPIC, self._on_message))
        self.connected = self._mqtt.connected
        self._is_closing = False
        self._open_pages = 0
        self._page_lost_s = -math.inf
        self._files = {f"/{path.name}": path.read_bytes() for path in _PAGE.iterdir() if path.suffix in _TYPES}

    @property
    def _board(self) -> Board:
        return self._playback.board if self._playback else self._live_board

    def _on_message(self, topic: str, payload: bytes) -> None:
        self._board.on_broker(True, time.monotonic())
        self._board.on_message(topic, payload, time.monotonic())
        if self._story and topic.endswith("/solution"):
            self._story.follow(time.monotonic())

    def _look(self) -> list[str]:
        self._board.on_broker(bool(self._playback) or self._mqtt.connected.is_set(), time.monotonic())
        if self._story:
            self._story.follow(time.monotonic())
        return [each.state for each in self._board.headlines(time.monotonic()).values()]

    async def run(self) -> None:
        playback = self._playback
        feed = every(_PLAY_S, lambda: playback.advance(time.monotonic())) if playback else self._mqtt.run()
        await until_one_ends(feed, every(_LOOK_S, self._look))

    async def _file(self, request: web.Request) -> web.Response:
        name = "/index.html" if request.path == "/" else request.path
        return web.Response(
            body=self._files[name], content_type=_TYPES[Path(name).suffix], charset="utf-8", headers=_HEADERS
        )

    async def _report(self, _: web.Request) -> web.StreamResponse:
        """The report carries its own security policy."""
        if not (self._story and self._story.report):
            raise web.HTTPNotFound(text="The report is written when the flight is over.")
        return web.FileResponse(self._story.report, headers={"Cache-Control": "no-store"})

    def _new_points(self, serials: dict[str, int]) -> dict[str, Any]:
        """`serials` are the last that a page has had, by aircraft."""
        points, room = [], _MOST_PLAYED_POINTS if self._playback else _MOST_POINTS
        for name, history in self._board.histories.items():
            if new := history.since(serials.get(name, 0))[:room]:
                points.append([name, [[point[key] for key in COLUMNS] for point in new]])
                serials[name], room = new[-1]["serial"], room - len(new)
        return {"columns": COLUMNS, "points": points, "has_more_points": not room}

    async def _events(self, request: web.Request) -> web.StreamResponse:
        self._open_pages += 1
        try:
            return await self._stream_updates(request)
        finally:
            self._open_pages -= 1
            self._page_lost_s = time.monotonic()

    async def wait_for_pages(self) -> None:
        """Give a page that has just lost its stream the time to come back, so that it gets the last update."""
        while not self._open_pages and time.monotonic() - self._page_lost_s < _RECONNECT_S:
            await asyncio.sleep(_LOOK_S)

    async def _stream_updates(self, request: web.Request) -> web.StreamResponse:
        """Runs until the page goes, or until the server closes. Then it sends one last update."""
        stream = web.StreamResponse(headers={**_HEADERS, "Content-Type": "text/event-stream"})
        serials, alerts_version, shown, sent_s = dict[str, int](), -1, list[str](), 0.0
        with contextlib.suppress(ConnectionError, TimeoutError):
            await stream.prepare(request)
            while True:
                is_last = self._is_closing
                states, now_s, board = self._look(), time.monotonic(), self._board
                if is_last or states != shown or now_s - sent_s >= _REFRESH_S:
                    update = board.view(now_s) | {"clock_s": now_s, **self._new_points(serials)}
                    update["buttons"] = self._buttons.view() if self._buttons else []
                    update["playback"] = self._playback.view() if self._playback else None
                    update["story"] = self._story.view() if self._story else None
                    update["alerts"] = board.alerts.view() if board.alerts.version != alerts_version else None
                    alerts_version, shown, sent_s = board.alerts.version, states, now_s
                    async with asyncio.timeout(_STALLED_S):
                        await stream.write(b"data: %s\n\n" % json.dumps(update, separators=(",", ":")).encode())
                if is_last:
                    break
                await asyncio.sleep(_LOOK_S)
        return stream

    async def _acknowledge(self, request: web.Request) -> web.Response:
        try:
            self._board.alerts.acknowledge([int(number) for number in await request.json()])
        except (ValueError, TypeError, OverflowError, RecursionError):
            raise web.HTTPBadRequest(text="Send a list of the entries' numbers.") from None
        return web.json_response(True)

    async def _press(self, request: web.Request) -> web.Response:
        return web.json_response(self._buttons is not None and self._buttons.press(request.match_info["kind"]))

    async def _control(self, request: web.Request) -> web.Response:
        assert self._playback
        try:
            self._playback.control(await request.json(), time.monotonic())
        except (ValueError, RecursionError):
            raise web.HTTPBadRequest(text="Send any of playing, speed and position_s, within their ranges.") from None
        return web.json_response(True)

    def public_routes(self) -> list[web.RouteDef]:
        """The routes that other programs may use. Only the demo has buttons, and so /inject."""
        routes = [web.get("/events", self._events, allow_head=False), web.post("/acknowledge", self._acknowledge)]
        if self._buttons:
            routes.append(web.post("/inject/{kind}", self._press))
        return routes

    @contextlib.asynccontextmanager
    async def serving(self, address: str, port: int) -> AsyncIterator[str]:
        """Gives the page's address, with any token that was made for it. Port 0 takes a free one."""
        host = listen_address(address)
        token, is_made = choose_token(host.is_loopback)
        app = web.Application(middlewares=[guard(token)], client_max_size=1 << 16)
        app.add_routes(web.get(path, self._file) for path in ("/", *self._files))
        app.add_routes(self.public_routes())
        if self._playback:
            app.add_routes([web.post("/playback", self._control)])
        if self._story:
            app.add_routes([web.get("/report.html", self._report)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=4 * _LOOK_S, handler_cancellation=True)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, address, port).start()
            except OSError as error:
                raise OSError(
                    f"cannot serve the page on {address} port {port}: {error.strerror}; try another --port"
                ) from error
            shown = "127.0.0.1" if host.is_unspecified else f"[{host}]" if host.version == 6 else str(host)
            query = f"?token={token}" if is_made else f"?token=<{TOKEN_VARIABLE}>" if token else ""
            yield f"http://{shown}:{runner.addresses[0][1]}/{query}"
        finally:
            self._is_closing = True
            await runner.cleanup()


async def serve_monitor(
    trial: Trial, address: str, port: int, stop: asyncio.Event, playback: Playback | None = None
) -> None:
    monitor = Monitor(trial, playback=playback)
    async with monitor.serving(address, port) as url:
        print(f"The monitor page is at {url}", flush=True)
        if not ipaddress.ip_address(address).is_loopback:
            log.warning("other computers open it with this one's address and the token; the link is not encrypted")
        await until_one_ends(stop.wait(), monitor.run())
