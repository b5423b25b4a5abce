"""Each new ephemeris against the last one that passed."""

from itertools import pairwise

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
        distinct = np.unique(index[index >= 0]).tolist()
        self._judge([each for each in distinct if not self._is_judged(each)])
        by_index_m = np.full(max(distinct, default=0) + 2, np.nan)  # the last entry serves every negative index
        by_index_m[distinct] = [self._difference_m[each] for each in distinct]
        return by_index_m[np.maximum(index, -1)]

    def _is_judged(self, index: int) -> bool:
        """A dead record's index goes to a new one."""
        return self._judged.get(index) is self._store.records[index]

    def _judge(self, indices: list[int]) -> None:
        """Judge these records, and those of their satellites that were heard before them."""
        records, histories = self._store.records, [self._store.history(index) for index in indices]
        # Nearly every record is compared with the one just before it, so those pairs are worked out together.
        neighbours = [pair for history in histories for pair in pairwise(history) if not self._is_judged(pair[1])]
        known_m = dict(zip(neighbours, self._compare(neighbours), strict=True))
        for history in histories:
            passed = None
            for each in history:
                if not records[each].healthy:
                    passed = None  # it may have been moved
                    continue
                if not self._is_judged(each):
                    self._judged[each] = records[each]
                    if passed is not None and (passed, each) not in known_m:
                        (known_m[passed, each],) = self._compare([(passed, each)])
                    self._difference_m[each] = np.nan if passed is None else known_m[passed, each]
                passed = passed if self._difference_m[each] > self._threshold_m else each

    def _compare(self, pairs: list[tuple[int, int]]) -> list[float]:
        """How far apart each pair of records puts its satellite. NaN if their times are too far apart."""
        if not pairs:
            return []
        index = np.array(pairs).T
        old_ns, new_ns = np.array([[self._store.records[each].toe_ns for each in side] for side in index.tolist()])
        samples = np.repeat(index[..., None], len(_SAMPLE_OFFSETS_S), axis=-1)
        midway_ns = old_ns + (new_ns - old_ns) // 2
        position_m, _ = self._store.orbits.at(samples, midway_ns[:, None], _SAMPLE_OFFSETS_S)
        apart_m = norm(position_m[1] - position_m[0]).max(axis=-1)
        return np.where(np.abs(new_ns - old_ns) > _COMPARABLE_NS, np.nan, apart_m).tolist()
