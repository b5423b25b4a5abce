"""The alert list, which every open page shares."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from dfgbas.monitor.headline import alert_text
from dfgbas.wording import words
from gnss_models.signals import SAT_COUNT
from receiver.exclusions import FIRST_FAULT, Exclusion

_KEPT = {"alert": 100, "stale": 30, "notice": 30, "exclusion": 100}  # of those that have ended
_MOST_STANDING = 500
# Satellites rise, set and lose lock all day. The sky plot shows those.
_ROUTINE = {reason.label for reason in Exclusion if reason < FIRST_FAULT} - {
    "iono_rate",
    "unhealthy",
    "ephemeris_mismatch",
}
_NOTICES = {"receiver_silent": "Silent", "no_h1_protection": "No H1 protection", "hybrid_uses_ifree": "Using IFree"}
_WHOLE_RECEIVER = ("receiver_fault", "receiver_silent")
_URGENT = ("alert", "stale")

Key = tuple[str, ...]  # the kind, the service that said it, the reason, and any receiver


@dataclass
class Entry:
    """It stands for each time that one thing has happened since anyone acknowledged it."""

    number: int
    kind: str  # alert, notice or exclusion; or stale, for what the monitor itself has lost
    who: str
    text: str
    time: str | None
    needs_acknowledging: bool
    times: int
    standing: bool = True
    value: float | None = None
    threshold: float | None = None
    satellites: list[str] = field(default_factory=list)


class AlertList:
    def __init__(self) -> None:
        self.version = 0
        self._entries: list[tuple[Key, Entry]] = []
        self._standing: dict[Key, Entry] = {}

    def _raise(self, key: Key, who: str, text: str, time: str | None) -> Entry | None:
        if key not in self._standing and (key[0] in _URGENT or len(self._standing) < _MOST_STANDING):
            unseen = [pair for pair in self._entries if pair[0] == key and pair[1].needs_acknowledging]
            self._entries = [pair for pair in self._entries if pair not in unseen]
            times, is_urgent = (
                1 + sum(entry.times for _, entry in unseen),
                key[0] in _URGENT or key[2] in _WHOLE_RECEIVER,
            )
            self.version += 1
            self._standing[key] = Entry(self.version, key[0], who, text, time, is_urgent, times)
            self._entries.append((key, self._standing[key]))
        return self._standing.get(key)

    def end(self, matches: Callable[[Key], bool]) -> None:
        for key in [*filter(matches, self._standing)]:
            self._standing.pop(key).standing = False
            self.version += 1
            ended = [pair for pair in self._entries if pair[1].kind == key[0] and not pair[1].standing]
            if len(ended) > _KEPT[key[0]]:
                self._entries.remove(min(ended, key=lambda pair: pair[1].needs_acknowledging))

    def set_standing(self, kind: str, who: str, reasons: Iterable[str], time: str | None) -> None:
        """From a full statement of what stands, so that no lost message leaves the list wrong."""
        keys = [(kind, who, reason) for reason in reasons]
        self.end(lambda key: key[:2] == (kind, who) and key not in keys)
        for key in keys:
            self._raise(key, who, alert_text(key[2]) if kind == "alert" else key[2], time)

    def add_event(self, who: str, event: Mapping[str, Any]) -> None:
        """Alerts come from solutions, and their events only add the figures."""
        kind, reason, is_raised = event["kind"], event["reason"] or "", event["state"] == "raised"
        if kind not in ("alert", "notice", "exclusion") or reason in _ROUTINE:
            return
        # A front reaches every reference receiver at once, and one line says that.
        source = "" if reason == "iono_rate" or event["source"] == "airborne" else event["source"] or ""
        key, satellite = (kind, who, reason, source)[: 3 if kind == "alert" else 4], event["satellite"]
        if is_raised and kind != "alert":
            text = f"Excluded: {words(reason)}" if kind == "exclusion" else _NOTICES.get(reason, words(reason))
            self._raise(key, source or who, text, event["time"])
        if not (entry := self._standing.get(key)):
            return
        self.version += 1
        if is_raised:
            if entry.value is None:
                entry.value, entry.threshold = event["value"], event["threshold"]
            entry.satellites = sorted({*entry.satellites, satellite} - {None})[:SAT_COUNT]
        elif rest := [each for each in entry.satellites if each != satellite]:
            entry.satellites = rest
        elif kind != "alert":
            self.end(lambda other: other == key)

    def acknowledge(self, numbers: Iterable[int]) -> None:
        wanted = set(numbers)
        for _, entry in self._entries:
            entry.needs_acknowledging &= entry.number not in wanted
        self.version += 1

    def view(self) -> list[dict[str, Any]]:
        """Alerts in force come first, then what is unacknowledged, then what else stands."""

        def rank(entry: Entry) -> tuple[bool, bool, bool, int]:
            return entry.standing and entry.kind in _URGENT, entry.needs_acknowledging, entry.standing, entry.number

        return [asdict(entry) for entry in sorted((entry for _, entry in self._entries), key=rank, reverse=True)]
