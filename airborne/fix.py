"""A position with its protection levels, as every navigator gives it."""

from dataclasses import dataclass

import numpy as np

from airborne.protection import Levels
from gnss_models.arrays import BoolArray, FloatArray, IntArray, median_or_zero
from gnss_models.orbits import geometric_range_m
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from receiver.tracking.motion import Measurements

LEAST_REDUNDANCY = 1e-6  # keeps the level finite for a satellite that nothing else checks


@dataclass(frozen=True)
class Fix:
    """NaN where there is no solution. The last five arrays are (epoch, satellite)."""

    position_m: FloatArray
    clock_offset_s: FloatArray
    distance_m: FloatArray  # to the station's reference point
    satellites: IntArray
    spare_satellites: IntArray  # beyond the unknowns; negative where there are too few
    receivers: IntArray
    h1_protected: BoolArray
    chi_square: FloatArray  # infinite where the solution did not converge
    chi_square_limit: FloatArray
    time_tag_error_s: FloatArray  # NaN unless the ranges show that the time tag is off
    vertical: Levels
    lateral: Levels
    sigma_m: FloatArray
    residual_m: FloatArray
    s_vertical: FloatArray
    excluded_at: FloatArray  # the chi-square at which the residual test excluded a satellite
    excluded_over: FloatArray  # and its limit then

    @property
    def solved(self) -> BoolArray:
        return ~np.isnan(self.position_m[:, 0])


def clock_offset_s(measured: Measurements, position_m: FloatArray, use: BoolArray) -> FloatArray:
    """The receiver's clock offset at a known position. The atmosphere is left in, so it is good to 0.1 microsecond."""
    range_m = geometric_range_m(measured.states.position_m, position_m[:, None])
    miss_m = np.where(use, measured.block.raw_code_m + measured.states.clock_m - range_m, np.nan)
    return np.where(np.isnan(position_m[:, 0]), np.nan, median_or_zero(miss_m) / SPEED_OF_LIGHT_M_S)
