"""What every fault monitor shares: a statistic against a threshold, and the rule for readmission."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.signals import Smoothing
from receiver.events import Evidence
from receiver.exclusions import Exclusion, ExclusionArray
from receiver.memory import Probation


@dataclass(frozen=True)
class Check:
    """A statistic against its threshold. The arrays broadcast to (..., smoothing, epoch, satellite).

    A channel is tested where the check `applies` and its value is not NaN. Elsewhere it neither fails nor passes.
    """

    reason: Exclusion
    value: FloatArray
    threshold: FloatArray | float
    applies: BoolArray | bool = True
    is_to_blame: BoolArray | bool = True  # where a value over the threshold is this channel's own failure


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
    """A channel that fails a check stays out until that check has tested and passed it for `hold_s`.

    A failure in a `shared` smoothing blames the L1 code, which every smoothing uses. Each then has to pass for itself.
    """

    def __init__(self, leading: tuple[int, ...], hold_s: float, shared: Sequence[Smoothing]) -> None:
        self._leading = leading
        self._shared = list(shared)
        self._probations: dict[Exclusion, Probation] = defaultdict(lambda: Probation(hold_s, leading))

    def process(
        self, checks: Sequence[Check], time_ns: IntArray, sats: IntArray, watched: BoolArray | bool
    ) -> Verdicts:
        """Where several checks hold a channel out, the first gives the reason."""
        shape = (*self._leading, len(time_ns), len(sats))
        faults = Verdicts(np.zeros(shape, dtype=np.uint8), {})
        for check in reversed(checks):
            size = np.abs(check.value)
            fails = (size > check.threshold) & check.applies & check.is_to_blame & watched
            probation = self._probations[check.reason]
            if fails.any():
                fails = np.broadcast_to(fails, shape)
                faults.failures[check.reason] = (
                    np.where(fails, check.value, np.nan),
                    np.where(fails, check.threshold, np.nan),
                )
            elif probation.is_empty:
                continue
            passes = np.broadcast_to((size <= check.threshold) & check.applies & watched, shape)
            fails = np.broadcast_to(fails, shape)
            fails = fails | fails[..., self._shared, :, :].any(axis=-3, keepdims=True)
            faults.reason[probation.holds(fails, passes, time_ns, sats)] = check.reason
        return faults
