"""Plays a finished run onto a board, with pause, speed and a place in time. It is told the time."""

import json
from typing import Any

import numpy as np

from dfgbas.monitor.board import Board
from dfgbas.monitor.history import LENGTH_S
from dfgbas.monitor.stored_run import Message, StoredRun
from dfgbas.run_folder.writer import time_fields
from gnss_models.gps_time import GAP_INTERVALS, to_ns
from messages.topics import JSON_FORMAT, Topics

FASTEST = 100.0
_LONGEST_STEP_S = 0.5  # of real time; a slow computer plays more slowly, and skips nothing
_MOST_HISTORY = 1500  # solutions, after a jump


class Playback:
    def __init__(self, stored: StoredRun) -> None:
        self._stored = stored
        self._run = run = stored.run
        self._topics = Topics(run.trial.ground.station_id)
        self._elapsed_s = np.maximum.accumulate(run.elapsed_s)
        self._length_s = float(self._elapsed_s[-1])
        self._healths = (stored.aircraft_health, stored.ground_health)
        self.board = Board(run.trial.ground.station_id)
        self._is_playing = True
        self._speed = 1.0
        self._position_s = 0.0
        self._next_epoch = 0
        self._last_s: float | None = None

    def view(self) -> dict[str, Any]:
        return {
            "playing": self._is_playing,
            "speed": self._speed,
            "position_s": round(self._position_s, 3),
            "length_s": self._length_s,
        }

    def control(self, wanted: Any, now_s: float) -> None:
        """Take any of `playing`, `speed` and `position_s`. Raises ValueError for anything else."""
        limits = {"speed": (0.01, FASTEST), "position_s": (0, self._length_s + 1), "playing": (False, True)}
        if not isinstance(wanted, dict) or wanted.keys() - limits.keys():
            raise ValueError("unknown key")
        if not all(
            isinstance(value, int | float) and limits[key][0] <= value <= limits[key][1]
            for key, value in wanted.items()
        ):
            raise ValueError("out of range")
        self._speed = float(wanted.get("speed", self._speed))
        self._is_playing = bool(wanted.get("playing", self._is_playing))
        if "position_s" in wanted:
            self._jump(min(wanted["position_s"], self._length_s), now_s)
        elif wanted.get("playing") and self._position_s >= self._length_s:
            self._jump(0.0, now_s)

    def _jump(self, position_s: float, now_s: float) -> None:
        """Start a new board there, with the history that leads up to it and an empty list of alerts."""
        version = self.board.alerts.version
        self.board = Board(self._run.trial.ground.station_id)
        self.board.alerts.version = version + 1
        first, end = np.searchsorted(self._elapsed_s, [position_s - LENGTH_S, position_s], side="right").tolist()
        stride = -(-(end - first) // _MOST_HISTORY) or 1
        # Each loss of guidance stays in view, however the rest is thinned.
        changes = first + np.flatnonzero(np.diff(self._run.track.available[first:end]))[:_MOST_HISTORY] + 1
        epochs = np.union1d(np.arange(first, end, stride), changes)
        self.board.recall(self._run.trial.live.aircraft, [self._stored.solution(each) for each in epochs.tolist()])
        self._position_s, self._next_epoch = position_s, end
        # A service counts as heard from its second message.
        self.advance(now_s - 1e-3, moves=False)
        self.advance(now_s, moves=False)

    def _send(self, topic: str, message: Message, now_s: float) -> None:
        self.board.on_message(topic, json.dumps({"format": JSON_FORMAT, "run": "stored", **message}).encode(), now_s)

    def advance(self, now_s: float, moves: bool = True) -> None:
        """Call it several times a second. A paused run repeats itself, as the board takes silence for a loss."""
        if self._is_playing and moves and self._last_s is not None:
            step_s = self._speed * min(now_s - self._last_s, _LONGEST_STEP_S)
            self._position_s = min(self._position_s + step_s, self._length_s)
            self._is_playing = self._position_s < self._length_s
        self._last_s = now_s
        self.board.on_broker(True, now_s)
        end = int(np.searchsorted(self._elapsed_s, self._position_s, side="right"))
        epochs, self._next_epoch = range(min(self._next_epoch, end - 1), end), end

        trial, time_ns = self._run.trial, int(self._run.time_ns[0]) + to_ns(self._position_s)
        aircraft = trial.live.aircraft
        solutions = [self._stored.solution(each) for each in epochs]
        air, ground = self._stored.channels(time_ns)
        silence_s = max(trial.live.receiver_timeout_s, GAP_INTERVALS * self._run.interval_s)
        if self._position_s - self._elapsed_s[end - 1] > silence_s:
            solutions[-1] = {**time_fields(time_ns), "status": "no_solution", "alerts": ["receiver_silent"]}
            air, ground = {}, {}
        health = {"state": "online", **time_fields(time_ns)}
        self._send(self._topics.ground("health"), health | self._healths[1], now_s)
        self._send(self._topics.ground("satellites"), time_fields(time_ns) | {"receivers": ground}, now_s)
        for solution in solutions:
            self._send(self._topics.aircraft(aircraft, "solution"), solution, now_s)
        alerts = list(dict.fromkeys([*solutions[-1]["alerts"], *self._stored.alerts(time_ns)]))
        self._send(self._topics.aircraft(aircraft, "health"), health | self._healths[0] | {"alerts": alerts}, now_s)
        self._send(self._topics.aircraft(aircraft, "satellites"), time_fields(time_ns) | {"receivers": air}, now_s)
        if "stale_corrections" not in alerts:
            self.board.on_message(self._topics.broadcast, b"", now_s)
