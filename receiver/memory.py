"""State that a stage carries from block to block. Arrays are (..., epoch, satellite).

State is held for every satellite, because the columns of consecutive blocks differ. A satellite
that a block lacks is treated just as one whose column is empty.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.constellations import SAT_COUNT
from gnss_models.gps_time import SECOND_NS, to_ns

NEVER_NS = -(2**62)
ONE_COLUMN = np.zeros(1, dtype=np.int64)  # stands for the satellites where a state belongs to none

_STRIDE = 32
_LONGEST_STEP_NS = 61 * SECOND_NS  # between epochs of the slowest data


def previous_rows(first: NDArray[Any] | float, values: NDArray[Any], axis: int = 0) -> NDArray[Any]:
    """`values` moved one epoch later, with `first` in front."""
    previous = np.empty_like(values)
    moved, source = previous.swapaxes(0, axis), values.swapaxes(0, axis)
    moved[0], moved[1:] = first, source[:-1]
    return previous


class Previous:
    """Gives each value's predecessor in time, for arrays with at most one leading axis."""

    def __init__(self, absent: float) -> None:
        self._absent = absent
        self._last: NDArray[Any] | None = None

    def __call__(self, values: NDArray[Any], sats: IntArray) -> NDArray[Any]:
        previous = previous_rows(self._absent if self._last is None else self._last.take(sats, axis=-1), values, -2)
        self._last = np.full((*values.shape[:-2], SAT_COUNT), self._absent, dtype=values.dtype)
        self._last[..., sats] = values[..., -1, :]
        return previous


def _accumulate(gains: FloatArray, sums: FloatArray, gain: FloatArray | float, total: FloatArray | float) -> None:
    """Turns each step's decay and drive into those of all steps up to it, in place, along the first axis."""
    for next_gain, next_total in zip(gains, sums, strict=True):
        next_total += next_gain * total
        next_gain *= gain
        gain, total = next_gain, next_total


class Recurrence:
    """x[k] = decay[k] x[k-1] + drive[k]: the one loop over time that every filter shares.

    Within a stride of epochs, x is a gain times x at the stride's start, plus a sum. So all strides of a block advance
    together. They are counted from the first epoch, and not from the block's, so that no cut changes the rounding.
    """

    def __init__(self) -> None:
        self._last: FloatArray | None = None  # of the latest stride: the gain, the sum, and x at its start
        self._to_go = 0  # epochs left in that stride

    def __call__(self, decay: FloatArray, drive: FloatArray, sats: IntArray) -> FloatArray:
        count, leading = drive.shape[-2], drive.shape[:-2]
        decay = np.broadcast_to(decay, drive.shape)
        state = np.zeros((3, *leading, len(sats))) if self._last is None else self._last.take(sats, axis=-1)
        result = np.empty(drive.shape)
        # First the rest of the stride under way, then the whole strides, then the start of another.
        head = min(self._to_go, count)
        tail = count - (count - head) % _STRIDE
        if head:
            state = _within_a_stride(decay[..., :head, :], drive[..., :head, :], result[..., :head, :], state)
        if tail > head:
            middle = slice(head, tail)
            state = _whole_strides(decay[..., middle, :], drive[..., middle, :], result[..., middle, :], state)
        if count > tail:
            gain, total, start = state
            fresh = np.array([np.ones_like(gain), np.zeros_like(gain), gain * start + total])
            state = _within_a_stride(decay[..., tail:, :], drive[..., tail:, :], result[..., tail:, :], fresh)
        self._to_go = (self._to_go - count) % _STRIDE
        self._last = np.zeros((3, *leading, SAT_COUNT))
        self._last[..., sats] = state
        return result


def _within_a_stride(decay: FloatArray, drive: FloatArray, result: FloatArray, state: FloatArray) -> FloatArray:
    """Fill `result` for epochs that lie in one stride, which has come as far as `state`. Return the new state."""
    gain, total, start = state
    gains, sums = decay.swapaxes(0, -2).astype(float), drive.swapaxes(0, -2).astype(float)
    _accumulate(gains, sums, gain, total)
    result.swapaxes(0, -2)[...] = gains * start + sums
    return np.array([gains[-1], sums[-1], start])


def _whole_strides(decay: FloatArray, drive: FloatArray, result: FloatArray, state: FloatArray) -> FloatArray:
    """Fill `result` for whole strides, which follow the one that ended in `state`. Return the new state."""

    def by_step(values: FloatArray) -> FloatArray:
        """A view as (step, stride, ..., satellite)."""
        split = values.reshape(*values.shape[:-2], -1, _STRIDE, values.shape[-1])
        return np.moveaxis(split, (-2, -3), (0, 1))

    gains, sums = by_step(decay).astype(float, order="C"), by_step(drive).astype(float, order="C")
    _accumulate(gains, sums, 1.0, 0.0)
    gain, total, start = state
    starts = np.empty_like(gains[0])
    for stride, (its_gain, its_total) in enumerate(zip(gains[-1], sums[-1], strict=True)):
        start = starts[stride] = gain * start + total
        gain, total = its_gain, its_total
    state = np.array([gain, total, start])
    gains *= starts
    np.add(gains, sums, out=by_step(result))
    return state


class RunningSum:
    """Each satellite's sum over time. It outlives an absence."""

    def __init__(self, leading: tuple[int, ...]) -> None:
        self._total = np.zeros((*leading, 1, SAT_COUNT))

    def __call__(self, steps: FloatArray, sats: IntArray) -> FloatArray:
        sums = np.cumsum(np.concatenate([self._total[..., sats], steps], axis=-2), axis=-2)[..., 1:, :]
        self._total[..., sats] = sums[..., -1:, :]
        return sums


class Probation:
    """Holds each satellite from a failure until it has been tested, and has passed, for so long.

    Time in which it was absent or could not be tested does not count.
    """

    def __init__(self, length_s: float, leading: tuple[int, ...] = ()) -> None:
        self._length_ns = to_ns(length_s)
        self._served_ns = np.full((*leading, SAT_COUNT), self._length_ns + 1)
        self._last_ns = NEVER_NS

    @property
    def is_empty(self) -> bool:
        """Whether no satellite is held. Epochs with no failure may then be left out."""
        return bool((self._served_ns > self._length_ns).all())

    def holds(self, fails: BoolArray, passes: BoolArray, time_ns: IntArray, sats: IntArray) -> BoolArray:
        """Which cells are held. One that neither fails nor passes was not tested."""
        interval_ns = time_ns - previous_rows(self._last_ns, time_ns)
        # A pass stands for the time since the epoch before, but not for a gap in the data.
        step_ns = np.where(interval_ns > _LONGEST_STEP_NS, 0, interval_ns)
        self._last_ns = int(time_ns[-1])
        earlier_ns = self._served_ns.take(sats, axis=-1)[..., None, :]
        total_ns = earlier_ns + np.cumsum((passes & ~fails) * step_ns[:, None], axis=-2)
        served_ns = total_ns - np.maximum.accumulate(total_ns * fails, axis=-2)
        self._served_ns[..., sats] = np.minimum(served_ns[..., -1, :], self._length_ns + 1)
        return served_ns <= self._length_ns


class LastTime:
    """How long ago something last held for each satellite. It outlives an absence."""

    def __init__(self, leading: tuple[int, ...] = ()) -> None:
        self._last_ns = np.full((*leading, SAT_COUNT), NEVER_NS)

    def _latest_ns(self, holds: BoolArray, mark_ns: IntArray, sats: IntArray) -> IntArray:
        earlier_ns = self._last_ns.take(sats, axis=-1)[..., None, :]
        marks_ns = np.where(holds, mark_ns, earlier_ns)
        marks_ns[..., :1, :] = np.maximum(marks_ns[..., :1, :], earlier_ns)
        latest_ns = np.maximum.accumulate(marks_ns, axis=-2)
        self._last_ns[..., sats] = latest_ns[..., -1, :]
        return latest_ns

    def age_s(
        self, holds: BoolArray, time_ns: IntArray, sats: IntArray, backdated_ns: IntArray | int = 0
    ) -> FloatArray:
        """The seconds since it last held, which are zero where it holds now."""
        return (time_ns[:, None] - self._latest_ns(holds, time_ns[:, None] - backdated_ns, sats)) / SECOND_NS

    def before_ns(self, holds: BoolArray, time_ns: IntArray, sats: IntArray) -> IntArray:
        """The time at which it last held before each epoch."""
        earlier_ns = self._last_ns.take(sats, axis=-1)
        return previous_rows(earlier_ns, self._latest_ns(holds, time_ns[:, None], sats), axis=-2)
