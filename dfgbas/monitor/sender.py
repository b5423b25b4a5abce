"""What one service last said, and how old that is. Times are seconds on the monitor's own steady clock."""

import math
from collections.abc import Mapping
from typing import Any

from gnss_models.gps_time import WEEK_S

HEALTH_LIMIT_S = 2.5  # it comes once a second

_CLOCK_DRIFT = 1e-3  # between two computers, generously
_CLOCKS_AGREE_S = 1.0
_RIVAL_MEMORY_S = 5.0


def gps_time_s(message: Mapping[str, Any]) -> float:
    """NaN if it has none."""
    week, tow_s = message["gps_week"], message["tow_s"]
    return (
        week * WEEK_S + tow_s if None not in (week, tow_s) and 0 <= week < 7000 and 0 <= tow_s <= WEEK_S else math.nan
    )


class Sender:
    def __init__(self) -> None:
        self.latest: dict[str, dict[str, Any]] = {}  # by the topic's last level, in the order heard
        self.run: str | None = None
        self._sent_s: dict[str, float] = {}
        self._former_runs: list[str | None] = []
        self._rival_s = self._heard_s = -math.inf
        self._started_s, self._is_offline = math.inf, False
        self._uptimes_s: set[float | None] = set()

    def hear(self, leaf: str, message: dict[str, Any], now_s: float) -> None:
        if leaf == "health" and message["state"] != "online":
            # The will of a process that has been replaced says nothing of its successor.
            if message["run"] not in self._former_runs:
                self.forget()
                self._is_offline = True
            return
        if message["run"] != self.run:
            self._rival_s = now_s if message["run"] in self._former_runs else self._rival_s
            self._former_runs = [run for run in (*self._former_runs[-8:], self.run) if run != message["run"]]
            self.run, self._started_s = message["run"], math.inf
            self.forget()
        # The promptest message so far shows when the sender's clock began, and so how long each other one was held up.
        uptime_s = now_s if message["uptime_s"] is None else message["uptime_s"]
        self._started_s = min(self._started_s + _CLOCK_DRIFT * (now_s - self._heard_s), now_s - uptime_s)
        self.latest.pop(leaf, None)
        self.latest[leaf], self._sent_s[leaf], self._heard_s = message, self._started_s + uptime_s, now_s
        self._is_offline = False
        if len(self._uptimes_s) < 2:
            self._uptimes_s.add(uptime_s)

    def set_clock_by(self, other: "Sender", now_s: float, may_age: bool) -> None:
        """GPS time in both services' health shows a delay that was always there, or a clock that has paused."""
        own, theirs = self.latest["health"], other.latest.get("health")
        if theirs and not other.trouble(now_s):
            sent_s = other._sent_s["health"] + (gps_time_s(own) - gps_time_s(theirs)) / (own["speed"] or 1)
            shift_s = min(sent_s, now_s) - self._sent_s["health"]
            if sent_s < now_s + _CLOCKS_AGREE_S and (abs(shift_s) if may_age else shift_s) > _CLOCKS_AGREE_S:
                self._started_s += shift_s
                self._sent_s = {leaf: each_s + min(shift_s, 0) for leaf, each_s in self._sent_s.items()}
                self._sent_s["health"] += max(shift_s, 0)

    def said_later(self, leaf: str, other_leaf: str) -> bool:
        order = [each for each in self.latest if each in (leaf, other_leaf)]
        return order[-1] == leaf

    def forget(self, leaf: str | None = None) -> None:
        """What was said stays to be shown, but counts as old."""
        self._sent_s = {key: sent_s for key, sent_s in self._sent_s.items() if leaf not in (None, key)}
        self._uptimes_s = self._uptimes_s if leaf else set()

    def age_s(self, leaf: str, now_s: float) -> float:
        return now_s - self._sent_s.get(leaf, -math.inf)

    def trouble(self, now_s: float) -> str | None:
        """Why this service cannot be taken to be running."""
        if now_s - self._rival_s < _RIVAL_MEMORY_S:
            return "is one of two with the same name"
        if self._is_offline:
            return "has stopped, or has lost the broker"
        # One message alone may be a retained one, from long ago.
        if len(self._uptimes_s) < 2 or "health" not in self._sent_s:
            return "has not been heard yet"
        if (age_s := self.age_s("health", now_s)) <= HEALTH_LIMIT_S:
            return None
        return "has gone silent" if age_s - (now_s - self._heard_s) < HEALTH_LIMIT_S else f"is heard {age_s:.0f} s late"
