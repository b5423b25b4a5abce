"""The checks between two reference receivers: the same data twice, the baseline, and the ionosphere gradient."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, median_or_zero, norm
from gnss_models.frames import enu_axes, in_axes
from gnss_models.gps_time import SECOND_NS
from ground_station.monitors.baseline import BaselineMonitor, Verdict
from ground_station.monitors.differences import Differences, ReceiverView, single_differences
from ground_station.monitors.gradient import GradientMonitor
from ground_station.monitors.scatter import ScatterMonitor
from ground_station.schedule import FRAME_NS
from receiver.memory import NEVER_NS, previous_rows
from receiver.settings import MonitorSettings

_SAMPLE_NS = 10 * SECOND_NS
_LONGEST_BASELINE_M = 1000.0  # over more, the atmosphere alone spoils whole cycles
_LEAST_CODES = 4
_SAME_CODE_M = 0.03  # the coarsest format rounds a code to 18 mm; two receivers' noise is ten times that


class _Verdicts(NamedTuple):
    is_same_data: bool
    agrees: bool
    differs: bool
    is_doubted: bool
    offset_m: float
    unbroken_since_ns: int


@dataclass(frozen=True)
class PairSamples:
    """What a pair found at its new samples. The verdicts have one more entry in front: that which stood before."""

    time_ns: IntArray
    sats: IntArray
    gradient_ratio: FloatArray  # (sample, satellite); NaN where it is not tested
    is_same_data: BoolArray
    agrees: BoolArray
    differs: BoolArray
    is_doubted: BoolArray  # it may be about to differ
    is_scattered: BoolArray  # its carriers have stopped fitting, which no baseline test may have seen yet
    offset_m: FloatArray  # the size of the baseline's error
    unbroken_since_ns: IntArray  # a receiver that is interrupted after this is no longer vouched for

    def latest(self, time_ns: IntArray) -> IntArray:
        """The index of the verdicts that stand at these times."""
        return np.searchsorted(self.time_ns // FRAME_NS, time_ns // FRAME_NS, side="right")


class PairMonitor:
    def __init__(self, first_m: FloatArray, second_m: FloatArray, settings: MonitorSettings) -> None:
        self._axes = enu_axes(first_m)
        self.baseline_enu_m = in_axes(second_m - first_m, self._axes)
        self.length_m = float(norm(self.baseline_enu_m))
        self.baseline = BaselineMonitor(settings.baseline_m, self.length_m)
        self._gradient = GradientMonitor(self.length_m, settings)
        self._scatter = ScatterMonitor()
        self._last_slot = -1
        self._both_stand = False
        self._unbroken_since_ns = NEVER_NS
        self.is_same_data = False

    def process(self, first: ReceiverView | None, second: ReceiverView | None) -> PairSamples:
        """Test the first frame in each ten seconds that both receivers have."""
        verdicts = [self._verdicts()]
        time_ns = sats = np.zeros(0, dtype=np.int64)
        ratio = np.zeros((0, 0))
        is_scattered = np.array([self._scatter.is_scattered])
        if first and second and (rows := self._sample_rows(first, second)):
            sats = np.intersect1d(first.block.sats, second.block.sats, assume_unique=True)
            differences = single_differences((first, second), rows, sats, self._axes)
            time_ns = differences.time_ns
            verdicts += self._judge(differences, sats)
            ratio = self._gradient.process(differences, sats)
            is_scattered = np.append(is_scattered, self._scatter.process(differences, sats))
        is_same_data, agrees, differs, is_doubted, offset_m, since_ns = map(np.array, zip(*verdicts, strict=True))
        ratio[~agrees[1:]] = np.nan
        return PairSamples(
            time_ns, sats, ratio, is_same_data, agrees, differs, is_doubted, is_scattered, offset_m, since_ns
        )

    def _sample_rows(self, first: ReceiverView, second: ReceiverView) -> tuple[IntArray, IntArray] | None:
        if min(first.time_ns[-1], second.time_ns[-1]) // _SAMPLE_NS <= self._last_slot:
            return None
        frames = (first.time_ns // FRAME_NS, second.time_ns // FRAME_NS)
        _, first_rows, second_rows = np.intersect1d(*frames, assume_unique=True, return_indices=True)
        if not len(first_rows):
            return None
        slots = first.time_ns[first_rows] // _SAMPLE_NS
        is_sample = slots != previous_rows(self._last_slot, slots)
        self._last_slot = int(slots[-1])
        return (first_rows[is_sample], second_rows[is_sample]) if is_sample.any() else None

    def _judge(self, differences: Differences, sats: IntArray) -> list[_Verdicts]:
        """The verdicts after each sample."""
        has_codes = np.count_nonzero(~np.isnan(differences.raw_code_m), axis=1) >= _LEAST_CODES
        # A converter may have taken the clock out of a copy.
        clock_m = median_or_zero(differences.raw_code_m)[:, None]
        codes_differ = np.logical_or.reduce(np.abs(differences.raw_code_m - clock_m) > _SAME_CODE_M, axis=1).tolist()
        can_test = self.length_m <= _LONGEST_BASELINE_M
        both_stand = differences.both_stand.tolist()
        since_ns = differences.unbroken_since_ns.tolist()
        verdicts, latest = [], self._verdicts()
        for row, time_ns in enumerate(differences.time_ns.tolist()):
            if has_codes[row] and self.is_same_data == codes_differ[row]:
                self.is_same_data = not codes_differ[row]
                latest = self._verdicts()
            if (since_ns[row], both_stand[row]) != (self._unbroken_since_ns, self._both_stand):
                self._unbroken_since_ns, self._both_stand = since_ns[row], both_stand[row]
                self.baseline.start_afresh()
            if can_test and time_ns >= self.baseline.due_ns and not self.is_same_data:
                self.baseline.test(differences.take(row), sats)
                latest = self._verdicts()
            verdicts.append(latest)
        return verdicts

    def _verdicts(self) -> _Verdicts:
        verdict = self.baseline.verdict
        offset_m = float(np.linalg.norm(self.baseline.offset_m))
        agrees, differs = verdict == Verdict.AGREES, verdict == Verdict.DIFFERS
        return _Verdicts(
            self.is_same_data, agrees, differs, self.baseline.is_doubted, offset_m, self._unbroken_since_ns
        )
