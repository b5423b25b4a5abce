"""Finds losses of lock from lock times, so that one is seen even if the epoch that had it was lost."""

import numpy as np

from gnss_models.arrays import ByteArray, IntArray
from gnss_models.gps_time import SECOND_NS
from receiver.formats.binary.measurements import CHANNELS, HALF_CYCLE_ADDED, Measurements
from receiver.observations import HALF_CYCLE, LOSS_OF_LOCK

# Lock times do not advance in exact step with the time tags.
_LOCK_SLACK_S = 0.05
_REPORT = np.dtype([("time_ns", np.int64), ("lock_s", np.float64), ("half_cycle", np.int64)])


class LockWatch:
    """Remembers the last report of each carrier."""

    def __init__(self) -> None:
        self._last = np.zeros(CHANNELS, dtype=_REPORT)
        self._is_known = np.zeros(CHANNELS, dtype=bool)

    def flags(self, time_ns: IntArray, measured: Measurements) -> ByteArray:
        """Return each row's RINEX loss-of-lock digit. The rows go channel by channel, each in the order received."""
        rows = np.flatnonzero(~np.isnan(measured.cycles))
        channel, longest_lock_s = measured.channel[rows], measured.longest_lock_s[rows]
        now = np.empty(len(rows), dtype=_REPORT)
        now["time_ns"] = time_ns[rows]
        now["lock_s"] = measured.lock_s[rows]
        now["half_cycle"] = measured.half_cycle[rows]

        follows = np.flatnonzero(channel[1:] == channel[:-1]) + 1
        before, has_before = self._last.take(channel), self._is_known[channel]
        before[follows], has_before[follows] = now.take(follows - 1), True
        is_last = np.ones(len(rows), dtype=bool)
        is_last[follows - 1] = False
        self._last[channel[is_last]], self._is_known[channel] = now[is_last], True

        # A coarser count may be lower with no loss, so it is its upper end that must have fallen.
        has_fallen = (now["lock_s"] < before["lock_s"]) & (longest_lock_s <= before["lock_s"])
        due_s = before["lock_s"] + (now["time_ns"] - before["time_ns"]) / SECOND_NS
        is_too_short = longest_lock_s + _LOCK_SLACK_S < due_s
        # The receiver has added half a cycle, and no change of HALF_CYCLE announces it.
        has_jumped = (now["half_cycle"] ^ before["half_cycle"]) == HALF_CYCLE_ADDED
        is_lost = ~(now["lock_s"] > 0) | (has_before & (has_fallen | is_too_short | has_jumped))

        flags = np.zeros(len(time_ns), dtype=np.uint8)
        flags[rows] = LOSS_OF_LOCK * is_lost | now["half_cycle"] & HALF_CYCLE
        return flags
