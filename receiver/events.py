"""Alerts and exclusions as they are raised and cleared."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gnss_models.arrays import FloatArray, IntArray
from gnss_models.signals import SAT_COUNT, SAT_NAMES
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
    """Turns one mode's exclusions into events. While a satellite is not tracked its last state stands."""

    def __init__(self, source: str, mode: str | None, of_satellites: bool = True) -> None:
        self._of_satellites = of_satellites
        self._source, self._mode = source, mode
        self._last = np.zeros(SAT_COUNT, dtype=np.uint8)

    def process(
        self, time_ns: IntArray, sats: IntArray, exclusion: ExclusionArray, evidence: Mapping[Exclusion, Evidence]
    ) -> list[Event]:
        if ((exclusion == self._last[sats]) | (exclusion == Exclusion.NOT_TRACKED)).all():
            return []
        history = np.vstack([self._last[sats], exclusion])
        rows = np.where(history == Exclusion.NOT_TRACKED, 0, np.arange(len(history))[:, None])
        history = np.take_along_axis(history, np.maximum.accumulate(rows, axis=0), axis=0)
        self._last[sats], events = history[-1], []
        for epoch, column in np.argwhere(history[1:] != history[:-1]).tolist():
            for state, code in zip(STATES, history[epoch : epoch + 2, column].tolist(), strict=True):
                if reason := Exclusion(code):
                    value, threshold = evidence_at(evidence.get(reason, NO_EVIDENCE), epoch, column)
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
