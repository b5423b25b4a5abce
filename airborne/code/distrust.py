"""How many satellites the residual test has lately excluded. The more it has, the less its choices are trusted."""

import numpy as np

from gnss_models.arrays import BoolArray, IntArray
from receiver.memory import LastTime


class RecentExclusions:
    def __init__(self, memory_s: float) -> None:
        self._memory_s = memory_s
        self._last_excluded = LastTime()
        # A satellite still counts after its signal is lost, when later blocks have no column for it.
        self._ever_excluded = np.zeros(0, dtype=np.int64)

    def count(self, is_excluded: BoolArray, time_ns: IntArray, sats: IntArray) -> IntArray:
        """For each epoch, the number of different satellites that were excluded at it or within the memory."""
        self._ever_excluded = np.union1d(self._ever_excluded, sats[is_excluded.any(axis=0)])
        in_own_columns = is_excluded @ (sats[:, None] == self._ever_excluded)
        age_s = self._last_excluded.age_s(in_own_columns, time_ns, self._ever_excluded)
        return np.count_nonzero(age_s <= self._memory_s, axis=1)
