"""Alerts and exclusions as they are raised and cleared."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gnss_models.arrays import FloatArray, IntArray
from gnss_models.signals import SAT_COUNT, SAT_NAMES, Smoothing
from receiver.exclusions import Exclusion, ExclusionArray
from receiver.iono_monitor import IonoRates
from receiver.memory import previous_rows

Evidence = tuple[FloatArray | float, FloatArray | float]  # value and threshold
NO_EVIDENCE: Evidence = (math.nan, math.nan)


@dataclass(frozen=True)
class Event:
    """An alert forbids guidance. An exclusion takes one satellite out. A notice only informs."""

    time_ns: int
    source: str
    kind: Literal["alert", "exclusion", "notice"]
    state: Literal["raised", "cleared"]
    reason: str
    satellite: str | None = None
    mode: str | None = None
    value: float = math.nan
    threshold: float = math.nan


def evidence_at(evidence: Evidence, *place: int) -> tuple[float, float]:
    value, threshold = (float(each[place] if isinstance(each, np.ndarray) else each) for each in evidence)
    return value, threshold


def channel_evidence(iono: IonoRates, elevation_rad: FloatArray, mask_deg: float) -> dict[Exclusion, Evidence]:
    return {
        Exclusion.IONO_RATE: (iono.rate_m_s, iono.threshold_m_s),
        Exclusion.BELOW_MASK: (np.degrees(elevation_rad), mask_deg),
    }


class ExclusionEvents:
    """Turns one smoothing's exclusions into events. A satellite that is not tracked is no exclusion."""

    def __init__(self, source: str, smoothing: Smoothing | None) -> None:
        self._source, self._mode = source, None if smoothing is None else smoothing.label
        self._last = np.zeros(SAT_COUNT, dtype=np.uint8)

    def process(
        self, time_ns: IntArray, sats: IntArray, exclusion: ExclusionArray, evidence: Mapping[Exclusion, Evidence]
    ) -> list[Event]:
        now = np.zeros((len(time_ns), SAT_COUNT), dtype=np.uint8)
        now[:, sats] = np.where(exclusion == Exclusion.NOT_TRACKED, Exclusion.NONE, exclusion)
        before, self._last = previous_rows(self._last, now), now[-1]
        columns, events = {sat: column for column, sat in enumerate(sats.tolist())}, []
        for epoch, sat in np.argwhere(now != before).tolist():
            for state, code in zip(STATES, (before[epoch, sat], now[epoch, sat]), strict=True):
                if reason := Exclusion(code):
                    known = evidence.get(reason, NO_EVIDENCE) if sat in columns else NO_EVIDENCE
                    what = (reason.label, SAT_NAMES[sat], self._mode, *evidence_at(known, epoch, columns.get(sat, 0)))
                    events.append(Event(int(time_ns[epoch]), self._source, "exclusion", state, *what))
        return events


STATES: tuple[Literal["cleared"], Literal["raised"]] = ("cleared", "raised")
