"""Passes over a reference receiver's epoch whose time tag alone is wrong.

Such an epoch moves every range by its rate times the error. The other monitors would take that for a moved antenna.
"""

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.constellations import Band
from gnss_models.gps_time import SECOND_NS
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from receiver.observations import ObservationBlock

_HISTORY = 3  # epochs, through which each carrier is a parabola
_IRREGULAR_NS = 50_000  # an epoch is tested only if it breaks the rate by so much
_LEAST_ERROR_S = 1e-4
_LEAST_SATELLITES = 5
_LEAST_RATE_M_S = 50.0  # against the median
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
    tells = np.abs(rate_m_s) > _LEAST_RATE_M_S
    if not tells.any():
        return False
    error_s = np.median(miss_m[tells] / rate_m_s[tells])
    unexplained_m = np.median(np.abs(_centred(miss_m - error_s * rate_m_s)))
    return bool(abs(error_s) > _LEAST_ERROR_S and unexplained_m < _MOST_UNEXPLAINED * np.median(np.abs(miss_m)))


class TimeTagScreen:
    """It never passes over two epochs in a row. An error that lasts is left to the other monitors."""

    def __init__(self) -> None:
        self.passed_over = 0
        self._tags_ns = np.zeros(2, dtype=np.int64)  # the last two, whether they were kept or not
        self._recent: list[ObservationBlock] = []  # the end of what was kept
        self._last_dropped_ns = -1

    def process(self, block: ObservationBlock) -> ObservationBlock:
        tags_ns = np.append(self._tags_ns, block.time_ns)
        self._tags_ns, keep = tags_ns[-2:], np.ones(len(block), dtype=bool)
        for epoch in np.flatnonzero(np.abs(np.diff(tags_ns, 2)) > _IRREGULAR_NS).tolist():
            start = max(epoch - 2 * _HISTORY, 0)
            lead = block.select(slice(start, epoch + 1)).select(keep[start : epoch + 1])
            lead = ObservationBlock.concatenate([*self._recent * (len(lead) <= _HISTORY), lead])
            follows_a_drop = tags_ns[epoch + 1] == self._last_dropped_ns
            if len(lead) > _HISTORY and not follows_a_drop and _is_mistimed(lead.select(slice(-_HISTORY - 1, None))):
                keep[epoch], self._last_dropped_ns = False, int(block.time_ns[epoch])
                self.passed_over += 1
        block = block if keep.all() else block.select(keep)
        if len(block):
            end = block.select(slice(-_HISTORY, None)).copy() if len(block) > _HISTORY else block
            self._recent = [*self._recent, end][-_HISTORY:]
        return block
