"""All that the page shows, from the messages of one station. It does no I/O, and is told the time."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

from dfgbas.monitor.alert_list import AlertList
from dfgbas.monitor.headline import Headline, alerts_in_force, headline, silence_limit_s
from dfgbas.monitor.history import History
from dfgbas.monitor.planned_flight import Phase, PlannedFlight
from dfgbas.monitor.reading import SHAPES, UnreadableError, read_message
from dfgbas.monitor.sender import Sender
from dfgbas.monitor.statements import note_aircraft, note_disk, note_ground

GROUND = "ground station"  # no aircraft's name has a space

_MOST_AIRCRAFT, _MOST_OTHER_STATIONS = 100, 5
_RECONNECTING_S = 5.0  # after the broker's return, the services may take this long to be heard
_ENDED = Headline("stale", "The flight is over")


class Board:
    def __init__(self, station_id: str, plan: PlannedFlight | None = None) -> None:
        """Without a `plan`, the phase is always "running". A phase never makes guidance count as available."""
        self._station_id, self._has_broker = station_id, False
        self._ground, self._aircraft = Sender(), dict[str, Sender]()
        self._broadcast_s = self._connected_s = -math.inf
        self._time: str | None = None
        self._other_stations: set[str] = set()
        self._once_live: set[str] = set()
        self._unreadable = 0
        self.histories: dict[str, History] = {}
        self.alerts = AlertList()
        self._plan = plan
        self.phase: Phase = "starting" if plan else "running"
        self.alerts.is_starting = self.phase == "starting"

    def end_start_up(self) -> None:
        if self.phase == "starting":
            self.phase = "running"
            self.alerts.end_start_up()

    def end(self) -> None:
        """Take the flight as over by plan. The board hears no more, and counts no silence as a loss."""
        self.phase = "ended"
        self.alerts.end_all()

    def on_broker(self, is_connected: bool, now_s: float) -> None:
        if is_connected != self._has_broker:
            self._has_broker, self._connected_s = is_connected, now_s
            for sender in (self._ground, *self._aircraft.values()):
                sender.forget()

    def on_message(self, topic: str, payload: bytes, now_s: float) -> None:
        if self.phase == "ended":
            return
        match topic.split("/"):
            case ["dfgbas", station, *_] if station != self._station_id:
                self._other_stations |= {station[:20]} if len(self._other_stations) < _MOST_OTHER_STATIONS else set()
            case ["dfgbas", _, "broadcast"]:
                self._broadcast_s = now_s
            case ["dfgbas", _, "ground", leaf] if leaf in SHAPES and leaf != "solution":
                self._hear(GROUND, self._ground, leaf, payload, now_s)
            case ["dfgbas", _, "aircraft", name, leaf] if leaf in SHAPES and payload and name != GROUND:
                if name not in self._aircraft and len(self._aircraft) < _MOST_AIRCRAFT:
                    self._aircraft[name], self.histories[name] = Sender(), History()
                if name in self._aircraft:
                    self._hear(name, self._aircraft[name], leaf, payload, now_s)

    def recall(self, name: str, solutions: Iterable[Mapping[str, Any]]) -> None:
        """Give a new aircraft a history, which raises no alert."""
        self._aircraft[name], self.histories[name] = Sender(), History()
        for solution in solutions:
            self.histories[name].add(solution)

    def _hear(self, who: str, sender: Sender, leaf: str, payload: bytes, now_s: float) -> None:
        try:
            message = read_message(leaf, payload)
        except UnreadableError:
            # It may have been an alert.
            sender.forget(leaf)
            self._unreadable += 1
            return
        sender.hear(leaf, message, now_s)
        if sender.latest.get(leaf) is not message:
            return
        self._time = message["time"] or self._time
        if leaf == "health":
            note_disk(self.alerts, who, message)
            for other in self._aircraft.values() if who == GROUND else [self._ground]:
                sender.set_clock_by(other, now_s, may_age=who != GROUND)
        if leaf == "solution":
            self.histories[who].add(message)
        (note_ground if who == GROUND else note_aircraft)(self.alerts, who, sender, leaf)
        if self._plan and leaf == "solution":
            phase = self._plan.phase_after(message, alerts_in_force(sender))
            if phase != "starting":
                self.end_start_up()
            if phase == "ended":
                self.end()

    def headlines(self, now_s: float) -> dict[str, Headline]:
        """The ground's, then each aircraft's. Call it often: it also notes in the alert list who has been lost."""
        if self.phase == "ended":
            return dict.fromkeys([GROUND, *sorted(self._aircraft)], _ENDED)
        found = self._live_headlines(now_s)
        if any(found[who].state == "stale" for who in self._once_live):
            self.end_start_up()
        return found

    def _live_headlines(self, now_s: float) -> dict[str, Headline]:
        trouble = self._ground.trouble(now_s)
        found = {GROUND: Headline("stale", f"The ground service {trouble}") if trouble else Headline("available", "")}
        found |= {name: headline(self._aircraft[name], now_s) for name in sorted(self._aircraft)}
        if not self._has_broker:
            lost = Headline("stale", "The monitor has no connection to the broker")
            self.alerts.state("stale", "monitor", [lost.reason] * bool(self._once_live), self._time)
            return dict.fromkeys(found, lost)
        self.alerts.state("stale", "monitor", [], self._time)
        for who, each in found.items():
            self._once_live |= {who} if each.state != "stale" else set()
            is_lost = each.state == "stale" and who in self._once_live
            if not is_lost or now_s - self._connected_s > _RECONNECTING_S:
                self.alerts.state("stale", who, ["Contact lost"] * is_lost, self._time)
        return found

    @staticmethod
    def _sender_view(sender: Sender, line: Headline, now_s: float) -> dict[str, Any]:
        channels_are_fresh = line.state != "stale" and sender.age_s("satellites", now_s) <= silence_limit_s(sender)
        return {
            **asdict(line),
            "health": sender.latest.get("health"),
            "solution": sender.latest.get("solution"),
            "solution_age_s": round(min(sender.age_s("solution", now_s), 1e6), 1),
            "channels": sender.latest.get("satellites", {}).get("receivers", {}),
            "channels_are_fresh": channels_are_fresh,
        }

    def view(self, now_s: float) -> dict[str, Any]:
        lines, broadcast_age_s = self.headlines(now_s), now_s - self._broadcast_s
        others = ", ".join(sorted(self._other_stations))
        waiting = (
            f"No aircraft has been heard on station {self._station_id}"
            + f", though the broker has {others}" * bool(others)
        )
        return {
            "station_id": self._station_id,
            "phase": self.phase,
            "without_aircraft": waiting if self._has_broker and self.phase != "ended" else lines[GROUND].reason,
            "unreadable": self._unreadable,
            "broadcast_age_s": round(broadcast_age_s, 1) if math.isfinite(broadcast_age_s) else None,
            "ground": self._sender_view(self._ground, lines.pop(GROUND), now_s),
            "aircraft": [
                {"name": name, **self._sender_view(self._aircraft[name], line, now_s)} for name, line in lines.items()
            ],
        }
