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
    JUST_ACQUIRED = 16
    # From here on, each is a fault monitor's verdict.
    DIVERGENCE = 17
    INNOVATION = 18
    CARRIER_STEP = 19
    CARRIER_ACCELERATION = 20
    CARRIER_RAMP = 21
    SIGNAL_POWER = 22
    EPHEMERIS_JUMP = 23
    CORRECTION_SIZE = 24
    B_VALUE = 25
    SIGMA = 26
    MEAN = 27
    SATELLITE_FAULT = 28
    RECEIVER_FAULT = 29
    RESIDUAL = 30
    DSIGMA = 31
    ANTENNA_MOVED = 32

    @property
    def label(self) -> str:
        return self.name.lower()


FIRST_FAULT = Exclusion.DIVERGENCE


def casts_doubt_back(reasons: ExclusionArray) -> BoolArray:
    """These are found some time after they begin."""
    return (reasons >= FIRST_FAULT) | (reasons == Exclusion.IONO_RATE) | (reasons == Exclusion.UNHEALTHY)


def add_reasons(reasons: ExclusionArray, tests: Sequence[tuple[BoolArray, Exclusion]]) -> ExclusionArray:
    """Give each satellite that is still in use the first reason that applies to it."""
    added = np.zeros_like(reasons)
    for applies, reason in reversed(tests):
        np.copyto(added, np.uint8(reason), where=applies)
    return np.where(reasons == Exclusion.NONE, added, reasons)
