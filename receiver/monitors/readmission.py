"""What every fault monitor shares: a statistic against a threshold, and the rule for readmission."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.gps_time import to_ns
from gnss_models.signals import Smoothing
from receiver.events import Evidence
from receiver.exclusions import Exclusion, ExclusionArray
from receiver.memory import NEVER_NS, LastTime


@dataclass(frozen=True)
class Check:
    """The arrays broadcast to (..., smoothing, epoch, satellite). A NaN value passes."""

    reason: Exclusion
    value: FloatArray
    threshold: FloatArray | float
    applies: BoolArray | bool = True


@dataclass(frozen=True)
class Verdicts:
    reason: ExclusionArray
    failures: dict[Exclusion, tuple[FloatArray, FloatArray]]  # value and threshold where a check failed just then

    def evidence(self, *leading: int) -> dict[Exclusion, Evidence]:
        """For each epoch and satellite, from the first smoothing that failed."""
        found: dict[Exclusion, Evidence] = {}
        for reason, (value, threshold) in self.failures.items():
            first = np.argmax(~np.isnan(value[leading]), axis=0)[None]
            value, threshold = (np.take_along_axis(each[leading], first, axis=0)[0] for each in (value, threshold))
            found[reason] = (value, threshold)
        return found


class Readmission:
    """A channel that fails a check stays out until it has passed that check for `hold_s`.

    A failure in a `shared` smoothing blames the L1 code, which every smoothing uses.
    """

    def __init__(self, leading: tuple[int, ...], hold_s: float, shared: Sequence[Smoothing]) -> None:
        self._leading, self._hold_s, self._shared = leading, hold_s, list(shared)
        self._failed: dict[Exclusion, LastTime] = defaultdict(lambda: LastTime(leading))
        self._latest_ns: dict[Exclusion, int] = defaultdict(lambda: NEVER_NS)

    def process(
        self, checks: Sequence[Check], time_ns: IntArray, sats: IntArray, watched: BoolArray | bool
    ) -> Verdicts:
        """Where several checks hold a channel out, the first gives the reason."""
        shape = (*self._leading, len(time_ns), len(sats))
        faults = Verdicts(np.zeros(shape, dtype=np.uint8), {})
        for check in reversed(checks):
            fails = (np.abs(check.value) > check.threshold) & check.applies & watched
            if fails.any():
                fails, self._latest_ns[check.reason] = np.broadcast_to(fails, shape), int(time_ns[-1])
                faults.failures[check.reason] = (
                    np.where(fails, check.value, np.nan),
                    np.where(fails, check.threshold, np.nan),
                )
            if time_ns[0] - self._latest_ns[check.reason] <= to_ns(self._hold_s):
                fails = np.broadcast_to(fails, shape)
                for_all = fails[..., self._shared, :, :].any(axis=-3, keepdims=True)
                age_s = self._failed[check.reason].age_s(fails | for_all, time_ns, sats)
                faults.reason[age_s <= self._hold_s] = check.reason
        return faults
