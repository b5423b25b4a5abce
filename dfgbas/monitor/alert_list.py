"""The alert list, which every open page shares."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from dfgbas.monitor.headline import alert_text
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


@dataclass
class Entry:
    number: int
    kind: str  # alert, notice or exclusion; or stale, for what the monitor itself has lost
    who: str
    text: str
    time: str | None
    needs_acknowledging: bool
    standing: bool = True
    value: float | None = None
    threshold: float | None = None


class AlertList:
    """A key is the kind, the service that said it, and whatever tells two such entries apart."""

    def __init__(self) -> None:
        self.version = 0
        self._entries: list[Entry] = []
        self._standing: dict[tuple[str, ...], Entry] = {}

    def _raise(self, key: tuple[str, ...], who: str, text: str, time: str | None) -> Entry | None:
        kind = key[0]
        if key not in self._standing and (kind in ("alert", "stale") or len(self._standing) < _MOST_STANDING):
            self.version += 1
            self._standing[key] = Entry(self.version, kind, who, text, time, kind in ("alert", "stale"))
            self._entries.append(self._standing[key])
        return self._standing.get(key)

    def end(self, matches: Callable[[tuple[str, ...]], bool]) -> None:
        for key in [*filter(matches, self._standing)]:
            self._standing.pop(key).standing = False
            self.version += 1
            ended = [entry for entry in self._entries if entry.kind == key[0] and not entry.standing]
            if len(ended) > _KEPT[key[0]]:
                self._entries.remove(ended[0])

    def set_standing(self, kind: str, who: str, reasons: Iterable[str], time: str | None) -> None:
        """From a full statement of what stands, so that no lost message leaves the list wrong."""
        keys = [(kind, who, reason) for reason in reasons]
        self.end(lambda key: key[:2] == (kind, who) and key not in keys)
        for key in keys:
            self._raise(key, who, alert_text(key[2]) if kind == "alert" else key[2], time)

    def add_event(self, who: str, event: Mapping[str, Any]) -> None:
        kind, reason, source = event["kind"], event["reason"] or "", event["source"] or ""
        if kind not in ("alert", "notice", "exclusion") or reason in _ROUTINE:
            return
        # A front reaches every receiver's channel at once, and one line says that.
        source = "" if reason == "iono_rate" or source == "airborne" else source
        key = (kind, who, reason) + (source, event["satellite"] or "") * (kind != "alert")
        if event["state"] != "raised":
            self.end(lambda other: other == key and kind != "alert")
            return
        out = f"{event['satellite'] or 'Receiver'} excluded: {alert_text(reason)}"
        text = out if kind == "exclusion" else _NOTICES.get(reason, alert_text(reason))
        entry = self._standing.get(key) if kind == "alert" else self._raise(key, source or who, text, event["time"])
        if entry and entry.value is None:
            entry.value, entry.threshold = event["value"], event["threshold"]
            self.version += 1

    def acknowledge(self, numbers: Iterable[int]) -> None:
        wanted = set(numbers)
        for entry in self._entries:
            entry.needs_acknowledging &= entry.number not in wanted
        self.version += 1

    def view(self) -> list[dict[str, Any]]:
        """What needs someone's eye comes first, then the newest."""
        urgent = sorted(
            self._entries,
            key=lambda e: (e.needs_acknowledging or (e.standing and e.kind in ("alert", "stale")), e.number),
        )
        return [asdict(entry) for entry in reversed(urgent)]
