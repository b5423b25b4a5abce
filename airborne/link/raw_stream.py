"""The station's raw ranges, waiting for the aircraft's epochs."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from airborne.link.timeliness import Timeliness
from gnss_models.arrays import IntArray
from gnss_models.constellations import SAT_COUNT
from messages.raw_ranges import Antenna, RawMessages, RawRanges


@dataclass(frozen=True)
class StationEpoch:
    antenna: Antenna  # one row, without its axis
    ranges: RawRanges  # in the order of their satellites


def _by_satellite(rows: RawRanges, message: IntArray | int) -> RawRanges:
    """Message by message, the first row of each satellite, in their order."""
    return rows.take(np.unique(message * SAT_COUNT + rows.sat, return_index=True)[1])


class RawStream:
    def __init__(self, timeliness: Timeliness) -> None:
        self._timeliness = timeliness
        self._waiting: deque[tuple[int, StationEpoch]] = deque()  # each message, and from when it may be used

    def accept(self, messages: RawMessages, arrival_ns: IntArray) -> None:
        keep, usable_ns = self._timeliness.judge(messages.antenna.time_ns, messages.part, arrival_ns[messages.frame])
        rows = _by_satellite(messages.rows, messages.rows.group)
        cuts = np.searchsorted(rows.group, np.arange(len(keep) + 1)).tolist()
        for at_ns, k in zip(usable_ns.tolist(), np.flatnonzero(keep).tolist(), strict=True):
            self._waiting.append(
                (at_ns, StationEpoch(messages.antenna.take(k), rows.take(slice(cuts[k], cuts[k + 1]))))
            )

    def take(self, time_ns: int, wanted: Callable[[int], bool]) -> StationEpoch | None:
        """Of all that have come by this time, the latest whose own time is `wanted`. The others are dropped."""
        due = []
        while self._waiting and self._waiting[0][0] <= time_ns:
            due.append(self._waiting.popleft()[1])
        for sent_ns, group in groupby(reversed(due), lambda each: int(each.antenna.time_ns)):
            if wanted(sent_ns):
                parts = list(group)
                if len(parts) == 1:
                    return parts[0]
                return StationEpoch(
                    parts[0].antenna, _by_satellite(RawRanges.concatenate([p.ranges for p in parts]), 0)
                )
        return None
