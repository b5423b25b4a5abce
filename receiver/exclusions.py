"""Why a satellite is not used."""

from collections.abc import Sequence
from enum import IntEnum, auto

import numpy as np
from numpy.typing import NDArray

from gnss_models.arrays import BoolArray

ExclusionArray = NDArray[np.uint8]


class Exclusion(IntEnum):
    NONE = 0
    NOT_TRACKED = auto()
    UNHEALTHY = auto()
    NO_EPHEMERIS = auto()
    GEOSTATIONARY = auto()
    BELOW_MASK = auto()
    NO_CARRIER = auto()
    NO_SECOND_FREQUENCY = auto()
    L5_UNHEALTHY = auto()
    SUSPECTED_SLIP = auto()
    IONO_RATE = auto()
    IONO_MONITOR_SETTLING = auto()
    NO_CORRECTION = auto()
    GROUND_IONO_RATE = auto()
    INVALID_CORRECTION = auto()
    EPHEMERIS_MISMATCH = auto()
    SIGNAL_MISMATCH = auto()
    JUST_ACQUIRED = auto()
    WEAK_SIGNAL = auto()
    SURVEY_UNCONFIRMED = auto()
    DUPLICATE_RECEIVER = auto()
    NO_GROUP_DELAY = auto()
    SURPLUS = auto()
    # From here on, each is a fault monitor's verdict.
    DIVERGENCE = auto()
    INNOVATION = auto()
    CARRIER_STEP = auto()
    CARRIER_ACCELERATION = auto()
    CARRIER_RAMP = auto()
    SIGNAL_POWER = auto()
    EPHEMERIS_JUMP = auto()
    CORRECTION_SIZE = auto()
    B_VALUE = auto()
    SIGMA = auto()
    MEAN = auto()
    SATELLITE_FAULT = auto()
    RECEIVER_FAULT = auto()
    RESIDUAL = auto()
    DSIGMA = auto()
    IONO_GRADIENT = auto()
    ANTENNA_MOVED = auto()
    BASELINE = auto()
    SURVEY = auto()

    @property
    def label(self) -> str:
        return self.name.lower()


FIRST_FAULT = Exclusion.DIVERGENCE


def casts_doubt_back(reasons: ExclusionArray) -> BoolArray:
    """These are found some time after they begin."""
    return (reasons >= FIRST_FAULT) | (reasons == Exclusion.IONO_RATE) | (reasons == Exclusion.UNHEALTHY)


def is_usable_unprotected(reasons: ExclusionArray) -> BoolArray:
    """Ranges that may serve a position which is not guidance: those in use, and those that are only doubted."""
    return (reasons == Exclusion.NONE) | (reasons == Exclusion.JUST_ACQUIRED) | (reasons == Exclusion.WEAK_SIGNAL)


def add_reasons(reasons: ExclusionArray, tests: Sequence[tuple[BoolArray, Exclusion]]) -> ExclusionArray:
    """Give each satellite that is still in use the first reason that applies to it."""
    added = np.zeros_like(reasons)
    for applies, reason in reversed(tests):
        np.copyto(added, np.uint8(reason), where=applies)
    return np.where(reasons == Exclusion.NONE, added, reasons)
