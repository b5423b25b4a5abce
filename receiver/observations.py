"""The observation record that every decoder feeds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_models.arrays import BoolArray, ByteArray, FloatArray, IntArray
from gnss_models.constellations import Band
from gnss_models.gps_time import SECOND_NS

LOSS_OF_LOCK = 1
HALF_CYCLE = 2
# A time tag is the receiver's own clock, which may be some milliseconds off the epoch that it means.
TAG_TOLERANCE_NS = SECOND_NS // 50

_IS_P_CODE = np.isin(np.arange(256), list(b"PWYD"))


def is_p_code(tracking: ByteArray) -> BoolArray:
    """GPS P(Y) ranges differ from the civil ones by a bias of each satellite's own.

    The letters also cover BeiDou's pilot and data codes, which differ likewise from the two tracked together.
    """
    return _IS_P_CODE[tracking]


@dataclass(frozen=True)
class ObservationBlock:
    """Consecutive epochs of one receiver. The arrays are (band, epoch, satellite); NaN is a missing value."""

    time_ns: IntArray
    sats: IntArray  # sorted
    code_m: FloatArray
    carrier_m: FloatArray
    flags: ByteArray  # LOSS_OF_LOCK and HALF_CYCLE
    tracking: ByteArray  # the RINEX 3 attribute letter, such as ord("W") for L2W
    cn0_db_hz: FloatArray

    def __len__(self) -> int:
        return len(self.time_ns)

    @staticmethod
    def blank(time_ns: IntArray, sats: IntArray) -> "ObservationBlock":
        shape = (len(Band), len(time_ns), len(sats))
        code_m, carrier_m = np.full(shape, np.nan), np.full(shape, np.nan)
        return ObservationBlock(
            time_ns, sats, code_m, carrier_m, np.zeros(shape, np.uint8), np.zeros(shape, np.uint8), code_m.copy()
        )

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        return self.code_m, self.carrier_m, self.flags, self.tracking, self.cn0_db_hz

    def select(self, epochs: slice | BoolArray) -> "ObservationBlock":
        """These epochs, and the satellites seen in them."""
        block = ObservationBlock(self.time_ns[epochs], self.sats, *(values[:, epochs] for values in self.arrays))
        return block.of_satellites(np.count_nonzero(~np.isnan(block.code_m), axis=(0, 1)) > 0)

    def copy(self) -> "ObservationBlock":
        return ObservationBlock(self.time_ns, self.sats, *(values.copy() for values in self.arrays))

    def of_satellites(self, keep: BoolArray) -> "ObservationBlock":
        if keep.all():
            return self
        return ObservationBlock(self.time_ns, self.sats[keep], *(a.compress(keep, axis=2) for a in self.arrays))

    @staticmethod
    def concatenate(blocks: Sequence["ObservationBlock"]) -> "ObservationBlock":
        if len(blocks) < 2:
            return blocks[0] if blocks else no_observations()
        sats = union_of([block.sats for block in blocks])
        joined = ObservationBlock.blank(np.concatenate([block.time_ns for block in blocks]), sats)
        start = 0
        for block in blocks:
            columns = slice(None) if len(block.sats) == len(sats) else np.searchsorted(sats, block.sats)
            for target, source in zip(joined.arrays, block.arrays, strict=True):
                target[:, start : start + len(block), columns] = source
            start += len(block)
        return joined


def no_observations() -> ObservationBlock:
    return ObservationBlock.blank(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64))


def union_of(sat_lists: Sequence[IntArray]) -> IntArray:
    return np.flatnonzero(np.bincount(np.concatenate([np.zeros(0, dtype=np.int64), *sat_lists])))
