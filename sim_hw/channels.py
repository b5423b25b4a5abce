"""What the binary outputs share: each channel's signal, and the lock time that a receiver would report for it."""

from collections.abc import Mapping

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.constellations import SAT_COUNT, Band, System, system_of
from receiver.observations import LOSS_OF_LOCK, ObservationBlock

_USUAL_CN0_DB_HZ = 45
NOT_SENT = -1

# For each signal's name, a protocol's number by tracking letters. The first entry serves any other letter.
SignalChoice = Mapping[str, Mapping[str, int]]


class SignalNumbers:
    def __init__(self, choice: SignalChoice) -> None:
        self._table = np.full((len(System), len(Band), 256), NOT_SENT)
        for system, band, name in ((s, band, each.name) for s in System for band, each in s.facts.signals.items()):
            numbers = choice[name]
            self._table[system, band] = next(iter(numbers.values()))
            for letters, number in numbers.items():
                self._table[system, band, list(letters.encode())] = number

    def of(self, block: ObservationBlock) -> IntArray:
        """(band, epoch, satellite); NOT_SENT where there is no code."""
        numbers = self._table[system_of(block.sats), np.arange(len(Band))[:, None, None], block.tracking]
        return np.where(np.isnan(block.code_m), NOT_SENT, numbers)


class LockTimes:
    """A channel counts as locked since long ago until a flag, or a change of the tracked code, says otherwise."""

    def __init__(self) -> None:
        self._since_ns = np.zeros((len(Band), SAT_COUNT), dtype=np.int64)
        self._tracking = np.zeros((len(Band), SAT_COUNT), dtype=np.uint8)

    def advance_ns(self, block: ObservationBlock, also_lost: BoolArray | None = None) -> IntArray:
        """(band, epoch, satellite); zero in the epoch of a loss, and only there."""
        # Row 0 is the state before the block. A gap carries the last tracked code forward.
        tracking = np.concatenate([self._tracking[:, None, block.sats], block.tracking], axis=1)
        last_row = np.maximum.accumulate((tracking != 0) * np.arange(len(block) + 1)[:, None], axis=1)
        tracking = np.take_along_axis(tracking, last_row, axis=1)
        lost = (block.flags & LOSS_OF_LOCK != 0) | ((tracking[:, 1:] != tracking[:, :-1]) & (tracking[:, :-1] != 0))
        if also_lost is not None:
            lost |= also_lost
        time_ns = block.time_ns[:, None]
        since_ns = np.maximum(np.maximum.accumulate(lost * time_ns, axis=1), self._since_ns[:, None, block.sats])
        self._since_ns[:, block.sats], self._tracking[:, block.sats] = since_ns[:, -1], tracking[:, -1]
        return np.maximum(time_ns - since_ns, 0)


def split_by_epoch(data: bytes, sizes: IntArray) -> list[bytes]:
    ends = np.cumsum(sizes).tolist()
    return [data[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def cn0_db_hz(block: ObservationBlock) -> FloatArray:
    """Within what both protocols can send. A file with no signal strengths gets a healthy one."""
    return np.clip(np.nan_to_num(block.cn0_db_hz, nan=_USUAL_CN0_DB_HZ), 10, 63)
