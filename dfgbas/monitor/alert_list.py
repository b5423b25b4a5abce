"""The alert list, which every open page shares.

It is built from full statements of what stands, and not from events. So a lost message, or a monitor that starts late,
does not leave it wrong.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

_KEPT = {"alert": 100, "stale": 30, "receiver": 30, "disk": 30, "notice": 30, "exclusion": 100}  # once ended
_URGENT = ("alert", "stale", "receiver", "disk")
_MOST_STANDING = 500


@dataclass(eq=False)
class Entry:
    """It stands for each time that one thing has happened since anyone acknowledged it."""

    number: int
    kind: str
    who: str
    text: str
    time: str | None
    needs_acknowledging: bool
    times: int
    at_start_up: bool = False
    standing: bool = True
    figures: str | None = None
    satellites: list[str] = field(default_factory=list)


class AlertList:
    def __init__(self) -> None:
        self.version = 0
        self.is_starting = False  # an alert takes no guidance away yet, so it needs no acknowledging
        self._entries: list[Entry] = []
        self._standing: dict[tuple[str, str], dict[str, Entry]] = {}

    def _raise(self, kind: str, who: str, text: str, time: str | None) -> Entry:
        unseen = [e for e in self._entries if e.needs_acknowledging and (e.kind, e.who, e.text) == (kind, who, text)]
        self.version += 1
        at_start_up = self.is_starting and kind == "alert"
        needs_acknowledging = kind in _URGENT and not at_start_up
        times = 1 + sum(each.times for each in unseen)
        entry = Entry(self.version, kind, who, text, time, needs_acknowledging, times, at_start_up)
        self._entries = [*(each for each in self._entries if each not in unseen), entry]
        return entry

    def _end(self, entry: Entry) -> None:
        entry.standing = False
        self.version += 1
        ended = [each for each in self._entries if each.kind == entry.kind and not each.standing]
        if len(ended) > _KEPT[entry.kind]:
            self._entries.remove(min(ended, key=lambda each: each.needs_acknowledging))

    def state(self, kind: str, who: str, texts: Mapping[str, Sequence[str]] | Sequence[str], time: str | None) -> None:
        """All that stands of this kind for `who`. A mapping gives the satellites of each."""
        standing = self._standing.pop((kind, who), {})
        for text in [text for text in standing if text not in texts]:
            self._end(standing.pop(text))
        for text in texts:
            if text not in standing and (kind == "alert" or len(self._entries) < _MOST_STANDING + sum(_KEPT.values())):
                standing[text] = self._raise(kind, who, text, time)
            if text in standing and isinstance(texts, Mapping) and standing[text].satellites != texts[text]:
                standing[text].satellites = list(texts[text])
                self.version += 1
        if standing:
            self._standing[kind, who] = standing

    def end_start_up(self) -> None:
        """An alert that outlasts the start-up becomes an alert like any other."""
        self.is_starting = False
        self.version += 1
        for entry in self._entries:
            if entry.at_start_up and entry.standing:
                entry.at_start_up = False
                entry.needs_acknowledging = True

    def end_all(self) -> None:
        """End every entry that stands. What needed acknowledging still does."""
        for kind, who in list(self._standing):
            self.state(kind, who, [], None)

    def add_figures(self, who: str, text: str, figures: str) -> None:
        if entry := self._standing.get(("alert", who), {}).get(text):
            entry.figures = entry.figures or figures
            self.version += 1

    def acknowledge(self, numbers: Iterable[int]) -> None:
        wanted = set(numbers)
        for entry in self._entries:
            entry.needs_acknowledging &= entry.number not in wanted
        self.version += 1

    def view(self) -> list[dict[str, Any]]:
        """Alerts in force come first, then what is unacknowledged, then what else stands."""

        def rank(entry: Entry) -> tuple[bool, bool, bool, int]:
            return entry.standing and entry.kind in _URGENT, entry.needs_acknowledging, entry.standing, entry.number

        return [asdict(entry) for entry in sorted(self._entries, key=rank, reverse=True)]
