"""A position from one receiver's own ranges, good to metres. It has no protection, and is never guidance."""

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, norm, zero_nan
from gnss_models.frames import geodetic_from_ecef
from gnss_models.gps_time import day_of_year
from gnss_models.ionosphere import obliquity
from gnss_models.least_squares import apply, geometry_matrix, projection
from gnss_models.orbits import geometric_range_m
from gnss_models.signals import Smoothing, system_of
from gnss_models.troposphere.unb import TroposphereSettings, Unb
from receiver.exclusions import Exclusion, ExclusionArray
from receiver.tracking.motion import Measurements

_ORBIT_AND_CLOCK_SIGMA_M = 1.0
_VERTICAL_IONO_SIGMA_M = 5.0
_LEAST_FOR_IFREE = 6  # a spare satellite, even with two clocks
_CONVERGED_M = 10.0


def standalone_position_m(
    measured: Measurements,
    exclusion: ExclusionArray,
    group_delay_m: FloatArray,
    settings: TroposphereSettings,
    wanted: BoolArray,
) -> FloatArray:
    """By IFree, or with too few satellites for that by L1 with its whole ionosphere delay. NaN unless `wanted`."""
    result_m, block = np.full((len(wanted), 3), np.nan), measured.block
    epochs: IntArray = np.flatnonzero(wanted & ~np.isnan(measured.motion.position_m[:, 0]))
    if not len(epochs):
        return result_m
    usable, elevation_rad = exclusion[:, epochs] == Exclusion.NONE, measured.motion.elevation_rad[epochs]
    is_ifree = np.count_nonzero(usable[Smoothing.IFREE], axis=1, keepdims=True) >= _LEAST_FOR_IFREE

    def chosen(by_smoothing: np.ndarray) -> np.ndarray:
        return np.where(is_ifree, by_smoothing[Smoothing.IFREE], by_smoothing[Smoothing.SFCS])

    # The clock is L1's, and the combination is free of the group delay that it holds.
    range_m = chosen(block.range_m[:, epochs]) + measured.states.clock_m[epochs] + is_ifree * group_delay_m[epochs]
    variance_m2 = (
        measured.model_sigma_m[epochs] ** 2 * chosen(block.variance_factor[:, epochs]) + _ORBIT_AND_CLOCK_SIGMA_M**2
    )
    variance_m2 += ~is_ifree * (_VERTICAL_IONO_SIGMA_M * obliquity(elevation_rad)) ** 2
    use, position_m = chosen(usable) & ~np.isnan(range_m + variance_m2), measured.motion.position_m[epochs]
    lat_rad, _, height_m = (each[:, None] for each in geodetic_from_ecef(position_m))
    air = Unb.from_table("unb3", np.degrees(lat_rad), day_of_year(block.time_ns[epochs])[:, None])
    weight = np.where(use, 1 / (variance_m2 + air.sigma_m(0.0, elevation_rad) ** 2), 0.0)
    matrix, _ = projection(geometry_matrix(measured.motion.direction[epochs], system_of(block.sats)), weight)
    for _ in range(2):
        geometric_m = geometric_range_m(measured.states.position_m[epochs], position_m[:, None])
        miss_m = range_m - air.slant_m(settings.above_sea_m(height_m), elevation_rad) - geometric_m
        step_m = apply(matrix[:, :3], zero_nan(miss_m) * use)
        position_m = position_m + step_m
        height_m = geodetic_from_ecef(position_m)[2][:, None]
    result_m[epochs] = np.where(norm(step_m)[:, None] < _CONVERGED_M, position_m, np.nan)
    return result_m
