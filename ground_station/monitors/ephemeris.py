"""Each new ephemeris against the last one that passed."""

import numpy as np

from gnss_models.arrays import FloatArray, IntArray, norm
from gnss_models.ephemeris import Ephemeris
from gnss_models.gps_time import SECOND_NS
from receiver.ephemeris_store import EphemerisStore

# Further apart, two sound ephemerides may differ by more than the threshold.
_COMPARABLE_NS = 4 * 3600 * SECOND_NS
_SAMPLE_OFFSETS_S = np.array([-900.0, 0.0, 900.0])


class EphemerisMonitor:
    def __init__(self, store: EphemerisStore, threshold_m: float) -> None:
        self._store, self._threshold_m = store, threshold_m
        self._difference_m: dict[int, float] = {}
        self._judged: dict[int, Ephemeris] = {}

    def difference_m(self, index: IntArray) -> FloatArray:
        """NaN for an ephemeris with nothing to be compared to, which is taken on trust."""
        distinct, place = np.unique(index, return_inverse=True)
        return np.array([self._of(each) if each >= 0 else np.nan for each in distinct.tolist()])[place].reshape(
            index.shape
        )

    def _is_judged(self, index: int) -> bool:
        """A dead record's index goes to a new one."""
        return self._judged.get(index) is self._store.records[index]

    def _of(self, index: int) -> float:
        if not self._is_judged(index):
            passed = None
            for each in self._store.history(index):
                if not self._store.records[each].healthy:
                    passed = None  # it may have been moved
                    continue
                if not self._is_judged(each):
                    self._judged[each] = self._store.records[each]
                    self._difference_m[each] = np.nan if passed is None else self._compare(passed, each)
                passed = passed if self._difference_m[each] > self._threshold_m else each
        return self._difference_m[index]

    def _compare(self, old: int, new: int) -> float:
        old_ns, new_ns = (self._store.records[each].toe_ns for each in (old, new))
        if abs(new_ns - old_ns) > _COMPARABLE_NS:
            return np.nan
        index, time_ns = np.repeat([[old], [new]], 3, axis=1), np.full((2, 3), old_ns + (new_ns - old_ns) // 2)
        position_m, _ = self._store.orbits.at(index, time_ns, _SAMPLE_OFFSETS_S)
        return float(norm(position_m[1] - position_m[0]).max())
