"""Passes over a reference receiver's few epochs whose measurements are of another time than their tags.

Such an epoch moves every range by its rate times the error. The other monitors would take that for a moved antenna.
"""

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray
from gnss_models.constellations import Band
from gnss_models.gps_time import SECOND_NS
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from receiver.memory import Previous
from receiver.observations import ObservationBlock

_HISTORY = 3  # epochs, through which each carrier is a parabola
_MOST_IN_A_ROW = 4
# An epoch is tested only if its tag breaks the rate, or its codes leave their curves, by so much.
_IRREGULAR_NS, _IRREGULAR_M = 50_000, 50.0
_LEAST_ERROR_S = 1e-4
_JERK_PER_S2 = 1e-7  # bounds a range's third derivative over its rate
_LEAST_SATELLITES = 5
_LEAST_RATE_M_S = 50.0  # between two satellites
_MOST_UNEXPLAINED = 0.1
_LONGEST_SPAN_S = 150.0


def _centred(values: FloatArray) -> FloatArray:
    return values - np.median(values, axis=-1, keepdims=True)


def _is_mistimed(block: ObservationBlock) -> bool:
    """Whether the last epoch's carriers are those of another time than its tag."""
    code_m, carrier_m = block.code_m[Band.L1], block.carrier_m[Band.L1]
    is_whole = ~np.isnan(code_m + carrier_m).any(axis=0)
    if np.count_nonzero(is_whole) < _LEAST_SATELLITES:
        return False
    # Tag less code is the time at which the signals left, however the receiver steps its clock.
    time_s = (block.time_ns - block.time_ns[-1]) / SECOND_NS
    time_s -= np.median((code_m - code_m[-1])[:, is_whole], axis=1) / SPEED_OF_LIGHT_M_S
    if np.ptp(time_s) > _LONGEST_SPAN_S or (np.diff(time_s) <= 0).any():
        return False
    path_m = _centred((carrier_m - carrier_m[-1])[:, is_whole])
    path_m -= path_m.mean(axis=1, keepdims=True)
    _, rate_m_s, miss_m = _centred(np.polyfit(time_s[:-1], path_m[:-1], 2))
    # The median slope of all pairs holds even if some satellites' lines are from the right epoch.
    apart_m_s, apart_m = (each[:, None] - each for each in (rate_m_s, miss_m))
    tells = apart_m_s > _LEAST_RATE_M_S
    if not tells.any():
        return False
    error_s = np.median(apart_m[tells] / apart_m_s[tells])
    unexplained_m = np.median(np.abs(_centred(miss_m - error_s * rate_m_s)))
    # With slow data, the parabola's own miss looks like an error of time.
    least_error_s = _LEAST_ERROR_S + _JERK_PER_S2 * abs(np.prod(time_s[:-1])) / 6
    return bool(abs(error_s) > least_error_s and unexplained_m < _MOST_UNEXPLAINED * np.median(np.abs(miss_m)))


class TimeTagScreen:
    """It passes over only a few epochs in a row. An error that lasts is left to the other monitors."""

    def __init__(self) -> None:
        self.passed_over = 0
        self._tags_ns = np.zeros(2, dtype=np.int64)  # the last two, whether they were kept or not
        self._differences = [Previous(np.nan) for _ in range(_HISTORY)]
        self._recent: list[ObservationBlock] = []  # the end of what was kept
        self._in_a_row = 0  # passed over, up to the last epoch

    def process(self, block: ObservationBlock) -> ObservationBlock:
        keep, is_suspect = np.ones(len(block), dtype=bool), self._is_irregular(block)
        for epoch in range(len(block)) if self._in_a_row or is_suspect.any() else ():
            is_tested = (is_suspect[epoch] or self._in_a_row) and self._in_a_row < _MOST_IN_A_ROW
            keep[epoch] = not (is_tested and self._leaves_its_curve(block, keep, epoch))
            self._in_a_row = 0 if keep[epoch] else self._in_a_row + 1
        self.passed_over += len(block) - int(np.count_nonzero(keep))
        block = block if keep.all() else block.select(keep)
        if len(block):
            end = block.select(slice(-_HISTORY, None)).copy() if len(block) > _HISTORY else block
            self._recent = [*self._recent, end][-_HISTORY:]
        return block

    def _is_irregular(self, block: ObservationBlock) -> BoolArray:
        """A quick test of each epoch. Lost lines can put the next epoch's values under a regular tag."""
        tags_ns = np.append(self._tags_ns, block.time_ns)
        self._tags_ns = tags_ns[-2:]
        bend_m = block.code_m[Band.L1]
        for previous in self._differences:
            bend_m = bend_m - previous(bend_m, block.sats)
        spread_m = np.fmax.reduce(bend_m, axis=1, initial=-np.inf) - np.fmin.reduce(bend_m, axis=1, initial=np.inf)
        return (np.abs(np.diff(tags_ns, 2)) > _IRREGULAR_NS) | (spread_m > _IRREGULAR_M)

    def _leaves_its_curve(self, block: ObservationBlock, keep: BoolArray, epoch: int) -> bool:
        """Test one epoch against the last ones that were kept."""
        start = max(epoch - _HISTORY * (_MOST_IN_A_ROW + 1), 0)
        lead = block.select(slice(start, epoch + 1)).select(keep[start : epoch + 1])
        lead = ObservationBlock.concatenate([*self._recent * (len(lead) <= _HISTORY), lead])
        return len(lead) > _HISTORY and _is_mistimed(lead.select(slice(-_HISTORY - 1, None)))
