"""Alerts and exclusions as they are raised and cleared."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.constellations import SAT_COUNT, SAT_NAMES
from receiver.exclusions import Exclusion, ExclusionArray

Evidence = tuple[FloatArray | IntArray | float, FloatArray | IntArray | float]  # value and threshold
State = Literal["raised", "cleared"]
STATES: tuple[State, State] = ("cleared", "raised")
NO_EVIDENCE: Evidence = (math.nan, math.nan)


@dataclass(frozen=True)
class Event:
    """An alert forbids guidance. An exclusion takes one satellite out. A notice only informs."""

    time_ns: int
    source: str
    kind: Literal["alert", "exclusion", "notice"]
    state: State
    reason: str
    satellite: str | None = None
    mode: str | None = None
    value: float = math.nan
    threshold: float = math.nan


def evidence_at(evidence: Evidence, *place: int) -> tuple[float, float]:
    value, threshold = (float(each[place] if isinstance(each, np.ndarray) else each) for each in evidence)
    return value, threshold


class ExclusionEvents:
    """Turns one mode's exclusions into events."""

    def __init__(self, source: str, mode: str | None, of_satellites: bool = True) -> None:
        self._of_satellites = of_satellites
        self._source, self._mode = source, mode
        self._last = np.zeros(SAT_COUNT, dtype=np.uint8)

    def until_lost(
        self,
        time_ns: IntArray,
        sats: IntArray,
        exclusion: ExclusionArray,
        evidence: Mapping[Exclusion, Evidence],
        is_unknown: BoolArray | bool = False,
    ) -> list[Event]:
        """As `process`, but an exclusion ends when its satellite is lost. Where `is_unknown`, the last state stands."""
        shown = np.where(is_unknown, np.uint8(Exclusion.NOT_TRACKED), exclusion)
        is_lost = exclusion == Exclusion.NOT_TRACKED
        shown[is_lost] = Exclusion.NONE
        is_gone = self._last != Exclusion.NONE
        is_gone[sats] = False
        gone = np.flatnonzero(is_gone)
        ended = self.process(time_ns[:1], gone, np.zeros((1, len(gone)), dtype=np.uint8), {})
        events = ended + self.process(time_ns, sats, shown, evidence, is_lost)
        # In the order that one block with all these satellites would give.
        return (
            sorted(events, key=lambda each: (each.time_ns, SAT_NAMES.index(each.satellite or ""))) if ended else events
        )

    def process(
        self,
        time_ns: IntArray,
        sats: IntArray,
        exclusion: ExclusionArray,
        evidence: Mapping[Exclusion, Evidence],
        is_lost: BoolArray | None = None,
    ) -> list[Event]:
        """While a satellite is not tracked, its last state stands."""
        if ((exclusion == self._last[sats]) | (exclusion == Exclusion.NOT_TRACKED)).all():
            return []
        history = np.vstack([self._last[sats], exclusion])
        rows = np.where(history == Exclusion.NOT_TRACKED, 0, np.arange(len(history))[:, None])
        history = np.take_along_axis(history, np.maximum.accumulate(rows, axis=0), axis=0)
        self._last[sats], events = history[-1], []
        for epoch, column in np.argwhere(history[1:] != history[:-1]).tolist():
            for state, code in zip(STATES, history[epoch : epoch + 2, column].tolist(), strict=True):
                if reason := Exclusion(code):
                    has_figures = is_lost is None or not is_lost[epoch, column]
                    figures = evidence.get(reason, NO_EVIDENCE) if has_figures else NO_EVIDENCE
                    value, threshold = evidence_at(figures, epoch, column)
                    event = Event(
                        time_ns=int(time_ns[epoch]),
                        source=self._source,
                        kind="exclusion",
                        state=state,
                        reason=reason.label,
                        satellite=SAT_NAMES[sats[column]] if self._of_satellites else None,
                        mode=self._mode,
                        value=value,
                        threshold=threshold,
                    )
                    events.append(event)
        return events
