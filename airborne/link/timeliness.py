"""Which messages of one kind are fresh, and later than all before them."""

from collections import Counter

import numpy as np

from airborne.settings import AirborneSettings
from gnss_models.arrays import BoolArray, IntArray
from gnss_models.gps_time import to_ns
from receiver.memory import NEVER_NS
from receiver.observations import TAG_TOLERANCE_NS


class Timeliness:
    def __init__(self, settings: AirborneSettings, refused: Counter[str]) -> None:
        self._settings, self._refused, self._last_key = settings, refused, NEVER_NS

    def judge(
        self, time_ns: IntArray, part: IntArray, arrival_ns: IntArray, mine: BoolArray | bool = True
    ) -> tuple[BoolArray, IntArray]:
        """Which to keep, and from when each of those may be used."""
        old = mine & (arrival_ns - time_ns > to_ns(self._settings.max_correction_age_s))
        early = mine & (time_ns - arrival_ns > to_ns(self._settings.max_correction_lead_s))
        timely = mine & ~old & ~early
        # Times are whole milliseconds, so adding the part number orders the parts of one epoch.
        key = np.where(timely, time_ns + part, NEVER_NS)
        newest = np.maximum.accumulate(np.append(self._last_key, key))
        keep, self._last_key = key > newest[:-1], int(newest[-1])
        self._refused.update(old=int(old.sum()), early=int(early.sum()), repeated=int((timely & ~keep).sum()))
        # A message that outran the aircraft's own receiver waits for its epoch.
        return keep, np.maximum(arrival_ns, time_ns - TAG_TOLERANCE_NS)[keep]
