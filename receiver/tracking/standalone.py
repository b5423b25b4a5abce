"""A position from one receiver's own ranges, good to metres. It has no protection, and is never guidance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, Rows, norm, zero_nan
from gnss_models.constellations import system_columns, system_of
from gnss_models.frames import elevation_rad, enu_axes, geodetic_from_ecef
from gnss_models.gps_time import day_of_year
from gnss_models.ionosphere import obliquity
from gnss_models.least_squares import RobustFit, closed_form_position_m, geometry_matrix, robust_fit
from gnss_models.orbits import range_and_direction
from gnss_models.signals import Smoothing
from gnss_models.troposphere.unb import TroposphereSettings, Unb
from receiver.tracking.satellite_states import SatelliteStates
from receiver.tracking.smoothing import SmoothedBlock

_ORBIT_AND_CLOCK_SIGMA_M = 1.0
# With one frequency: the usual vertical delay, and how far each satellite's may be from it.
_VERTICAL_IONO_M, _VERTICAL_IONO_SIGMA_M = 4.0, 2.0
_LEAST_FOR_IFREE = 6  # a spare satellite, even with two clocks; each further clock takes one more
_MOST_NOISE_FACTOR = 4.0  # a cautious kappa is for the levels; here the misfit shows a code that is really noisy
_LINEAR_M = 100.0  # within this step of where it was worked out, the model holds to a few centimetres
_MOST_STEPS = 3


@dataclass(frozen=True)
class StandaloneFixes(Rows):
    """One row for each epoch, NaN where there is no position."""

    position_m: FloatArray
    variance_m2: FloatArray  # east, north and up
    spare_satellites: IntArray
    is_ifree: BoolArray


@dataclass(frozen=True)
class _Ranges(Rows):
    """Arrays have a row for each epoch, and then a column for each satellite."""

    time_ns: IntArray
    is_ifree: BoolArray
    range_m: FloatArray  # with the satellite's clock taken out; NaN if it is not to be used
    variance_factor: FloatArray
    satellite_m: FloatArray


class Standalone:
    """Solves by IFree, or with too few satellites for that by L1. A range that does not fit is left out."""

    def __init__(
        self, model_sigma_m: Callable[[FloatArray], FloatArray], mask_deg: float, troposphere: TroposphereSettings
    ) -> None:
        """`model_sigma_m` gives the receiver's GAD or AAD curve at any elevation."""
        self._model_sigma_m = model_sigma_m
        self._mask_rad = np.radians(mask_deg)
        self._troposphere = troposphere

    def solve(
        self,
        block: SmoothedBlock,
        states: SatelliteStates,
        group_delay_m: FloatArray,
        usable: BoolArray,
        epochs: IntArray,
    ) -> StandaloneFixes:
        """Solve these epochs of the block. `usable` is (smoothing, epoch, satellite)."""
        ranges = _chosen_ranges(block, states, group_delay_m, usable, epochs)
        unknown = np.full((len(epochs), 3), np.nan)
        fixes = StandaloneFixes(unknown, unknown.copy(), np.full(len(epochs), -1), ranges.is_ifree)
        if not len(epochs):
            return fixes
        start_m = closed_form_position_m(ranges.satellite_m, ranges.range_m, ~np.isnan(ranges.range_m))
        rows = np.flatnonzero(~np.isnan(start_m[:, 0]))
        position_m = start_m[rows]
        for _ in range(_MOST_STEPS):
            if not len(rows):
                break
            axes = enu_axes(position_m)
            fit = self._fit(ranges.take(rows), block.sats, position_m, axes)
            position_m = position_m + np.einsum("ei,eij->ej", fit.states[:, :3], axes)
            is_done = norm(fit.states) < _LINEAR_M
            fixes.position_m[rows[is_done]] = position_m[is_done]
            fixes.variance_m2[rows[is_done]] = np.einsum("eii->ei", fit.covariance)[is_done, :3]
            fixes.spare_satellites[rows[is_done]] = fit.spare[is_done]
            goes_on = ~is_done & (fit.spare >= 0)
            rows, position_m = rows[goes_on], position_m[goes_on]
        return fixes

    def positions_m(
        self,
        block: SmoothedBlock,
        states: SatelliteStates,
        group_delay_m: FloatArray,
        usable: BoolArray,
        wanted: BoolArray,
    ) -> FloatArray:
        """A position for each epoch of the block, which is NaN unless it is `wanted`."""
        position_m = np.full((len(wanted), 3), np.nan)
        if wanted.any():
            position_m[wanted] = self.solve(block, states, group_delay_m, usable, np.flatnonzero(wanted)).position_m
        return position_m

    def _fit(self, ranges: _Ranges, sats: IntArray, position_m: FloatArray, axes: FloatArray) -> RobustFit:
        """The step from `position_m`, in east, north and up."""
        geometric_m, direction = range_and_direction(ranges.satellite_m, position_m[:, None])
        elevation = elevation_rad(direction, axes[:, None, 2])
        elevation = np.where(elevation >= self._mask_rad, elevation, np.nan)
        lat_rad, _, height_m = (each[:, None] for each in geodetic_from_ecef(position_m))
        air = Unb.from_table("unb3", np.degrees(lat_rad), day_of_year(ranges.time_ns)[:, None])
        tropo_m = air.slant_m(self._troposphere.above_sea_m(height_m), elevation)
        iono_slant = ~ranges.is_ifree[:, None] * obliquity(elevation)
        miss_m = ranges.range_m - geometric_m - tropo_m - _VERTICAL_IONO_M * iono_slant
        variance_m2 = (
            self._model_sigma_m(elevation) ** 2 * ranges.variance_factor
            + _ORBIT_AND_CLOCK_SIGMA_M**2
            + (_VERTICAL_IONO_SIGMA_M * iono_slant) ** 2
        )
        geometry = geometry_matrix(zero_nan(direction) @ axes.swapaxes(1, 2), system_of(sats))
        return robust_fit(geometry, miss_m, variance_m2)


def _chosen_ranges(
    block: SmoothedBlock, states: SatelliteStates, group_delay_m: FloatArray, usable: BoolArray, epochs: IntArray
) -> _Ranges:
    range_m = np.where(usable[:, epochs], block.range_m[:, epochs], np.nan) + states.clock_m[epochs]
    # The clock is the first signal's, and the combination has another group delay.
    range_m[Smoothing.IFREE] += group_delay_m[epochs]
    has_ifree = ~np.isnan(range_m[Smoothing.IFREE])
    clocks = sum(has_ifree[:, columns].any(axis=1).astype(np.int64) for columns in system_columns(block.sats))
    is_ifree = np.count_nonzero(has_ifree, axis=1) >= _LEAST_FOR_IFREE + np.maximum(clocks, 2) - 2
    smoothing = np.where(is_ifree, Smoothing.IFREE, Smoothing.SFCS)
    relief = np.minimum(_MOST_NOISE_FACTOR / block.noise_factor, 1.0) ** 2
    return _Ranges(
        time_ns=block.time_ns[epochs],
        is_ifree=is_ifree,
        range_m=range_m[smoothing, np.arange(len(epochs))],
        variance_factor=block.variance_factor[smoothing, epochs] * relief[smoothing, 0],
        satellite_m=states.position_m[epochs],
    )
