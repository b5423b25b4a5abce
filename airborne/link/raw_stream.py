"""The station's raw ranges, waiting for the aircraft's epochs."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from airborne.link.timeliness import Timeliness
from gnss_models.arrays import IntArray
from messages.raw_ranges import Antenna, RawMessages, RawRanges


@dataclass(frozen=True)
class StationEpoch:
    antenna: Antenna  # one row, without its axis
    ranges: RawRanges  # in the order of their satellites


class RawStream:
    def __init__(self, timeliness: Timeliness) -> None:
        self._timeliness = timeliness
        self._waiting: deque[tuple[int, RawMessages, int]] = deque()  # from when, and which message

    def accept(self, messages: RawMessages, arrival_ns: IntArray) -> None:
        keep, usable_ns = self._timeliness.judge(messages.antenna.time_ns, messages.part, arrival_ns[messages.frame])
        self._waiting += [
            (at_ns, messages, k) for at_ns, k in zip(usable_ns.tolist(), np.flatnonzero(keep).tolist(), strict=True)
        ]

    def take(self, time_ns: int, wanted: Callable[[int], bool]) -> StationEpoch | None:
        """Of all that have come by this time, the latest whose own time is `wanted`. The others are dropped."""
        due = []
        while self._waiting and self._waiting[0][0] <= time_ns:
            due.append(self._waiting.popleft()[1:])
        for sent_ns, group in groupby(reversed(due), lambda each: int(each[0].antenna.time_ns[each[1]])):
            if wanted(sent_ns):
                parts = list(group)
                spans = (each.rows.take(slice(*np.searchsorted(each.rows.group, [k, k + 1]))) for each, k in parts)
                ranges, (messages, k) = RawRanges.concatenate(list(spans)), parts[0]
                return StationEpoch(messages.antenna.take(k), ranges.take(np.unique(ranges.sat, return_index=True)[1]))
        return None
