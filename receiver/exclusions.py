"""Why a satellite is not used."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from gnss_models.arrays import BoolArray

ExclusionArray = NDArray[np.uint8]


class Exclusion(IntEnum):
    NONE = 0
    NOT_TRACKED = 1
    UNHEALTHY = 2
    NO_EPHEMERIS = 3
    BELOW_MASK = 4
    NO_CARRIER = 5
    NO_SECOND_FREQUENCY = 6
    L5_UNHEALTHY = 7
    SUSPECTED_SLIP = 8
    IONO_RATE = 9
    IONO_MONITOR_SETTLING = 10
    NO_CORRECTION = 11
    GROUND_IONO_RATE = 12
    INVALID_CORRECTION = 13
    EPHEMERIS_MISMATCH = 14
    SIGNAL_MISMATCH = 15

    @property
    def label(self) -> str:
        return self.name.lower()


def add_reasons(reasons: ExclusionArray, tests: Sequence[tuple[BoolArray, Exclusion]]) -> ExclusionArray:
    """Give each satellite that is still in use the first reason that applies to it."""
    added = np.zeros_like(reasons)
    for applies, reason in reversed(tests):
        np.copyto(added, np.uint8(reason), where=applies)
    return np.where(reasons == Exclusion.NONE, added, reasons)
