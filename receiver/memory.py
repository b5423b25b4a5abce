"""State that a stage carries from block to block. Arrays are (..., epoch, satellite).

State is held for every satellite, because the columns of consecutive blocks differ. A satellite
that a block lacks is treated just as one whose column is empty.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.gps_time import SECOND_NS
from gnss_models.signals import SAT_COUNT

NEVER_NS = -(2**62)
ONE_COLUMN = np.zeros(1, dtype=np.int64)  # stands for the satellites where a state belongs to none


def previous_rows(first: NDArray[Any] | float, values: NDArray[Any], axis: int = 0) -> NDArray[Any]:
    """`values` moved one epoch later, with `first` in front."""
    previous = np.empty_like(values)
    moved, source = previous.swapaxes(0, axis), values.swapaxes(0, axis)
    moved[0], moved[1:] = first, source[:-1]
    return previous


class _Memory:
    def __init__(self, absent: float) -> None:
        self._absent = absent
        self._last: NDArray[Any] | None = None

    def _recall(self, like: NDArray[Any], sats: IntArray) -> NDArray[Any]:
        if self._last is None:
            return np.full((*like.shape[:-2], len(sats)), self._absent, dtype=like.dtype)
        return self._last.take(sats, axis=-1)

    def _keep(self, values: NDArray[Any], sats: IntArray) -> None:
        self._last = np.full((*values.shape[:-2], SAT_COUNT), self._absent, dtype=values.dtype)
        self._last[..., sats] = values[..., -1, :]


class Previous(_Memory):
    """Gives each value's predecessor in time, for arrays with at most one leading axis."""

    def __call__(self, values: NDArray[Any], sats: IntArray) -> NDArray[Any]:
        previous = previous_rows(self._recall(values, sats), values, axis=-2)
        self._keep(values, sats)
        return previous


class Recurrence(_Memory):
    """x[k] = decay[k] x[k-1] + drive[k]: the one loop over time that every filter shares."""

    def __init__(self) -> None:
        super().__init__(0.0)

    def __call__(self, decay: FloatArray, drive: FloatArray, sats: IntArray) -> FloatArray:
        state = self._recall(drive, sats)
        by_epoch = drive.swapaxes(0, -2).copy()
        for row, factor in zip(by_epoch, np.ascontiguousarray(decay.swapaxes(0, -2)), strict=True):
            row += factor * state
            state = row
        result = by_epoch.swapaxes(0, -2)
        self._keep(result, sats)
        return result


class RunningSum:
    """Each satellite's sum over time. It outlives an absence."""

    def __init__(self, leading: tuple[int, ...]) -> None:
        self._total = np.zeros((*leading, 1, SAT_COUNT))

    def __call__(self, steps: FloatArray, sats: IntArray) -> FloatArray:
        sums = np.cumsum(np.concatenate([self._total[..., sats], steps], axis=-2), axis=-2)[..., 1:, :]
        self._total[..., sats] = sums[..., -1:, :]
        return sums


class LastTime:
    """How long ago something last held for each satellite. It outlives an absence."""

    def __init__(self, leading: tuple[int, ...] = ()) -> None:
        self._last_ns = np.full((*leading, SAT_COUNT), NEVER_NS)

    def age_s(self, holds: BoolArray, time_ns: IntArray, sats: IntArray) -> FloatArray:
        marks = np.where(holds, time_ns[:, None], self._last_ns.take(sats, axis=-1)[..., None, :])
        latest = np.maximum.accumulate(marks, axis=-2)
        self._last_ns[..., sats] = latest[..., -1, :]
        return (time_ns[:, None] - latest) / SECOND_NS
