"""Position and protection levels from one smoothing's corrected ranges."""

from dataclasses import dataclass

import numpy as np

from airborne.correction_stream import CurrentCorrections
from airborne.motion import Motion
from airborne.protection import Levels, Multipliers, RangeErrors, protection_levels, vertical_projection
from airborne.settings import AirborneSettings
from gnss_models.arrays import BoolArray, FloatArray, IntArray, norm, zero_nan
from gnss_models.categories import Category
from gnss_models.error_models import airborne_sigma_m, iono_sigma_m, sfcs_lag_distance_m
from gnss_models.frames import ecef_from_degrees, geodetic_from_ecef
from gnss_models.least_squares import apply, geometry_matrix, projection
from gnss_models.orbits import range_and_direction
from gnss_models.runway import ApproachPath
from gnss_models.signals import GAMMA, SPEED_OF_LIGHT_M_S, Smoothing, system_of
from gnss_models.statistics import normal_quantile
from gnss_models.troposphere import differential_delay_m
from messages.station import StationData
from receiver.satellite_states import SatelliteStates
from receiver.settings import ReceiverSettings
from receiver.smoothing import SmoothedBlock, code_bias_variance_m2

# The second pass moves a sound solution by centimetres. More means that some range is kilometres wrong.
_CONVERGED_M = 1.0


@dataclass(frozen=True)
class Measurements:
    """What the aircraft has by itself."""

    block: SmoothedBlock
    states: SatelliteStates
    motion: Motion


@dataclass(frozen=True)
class Fix:
    """NaN where there is no solution. The last three arrays are (epoch, satellite)."""

    position_m: FloatArray
    clock_offset_s: FloatArray
    distance_m: FloatArray  # to the station's reference point
    satellites: IntArray
    spare_satellites: IntArray  # beyond the unknowns; negative where there are too few
    receivers: IntArray
    h1_protected: BoolArray
    chi_square: FloatArray  # infinite where the solution did not converge
    vertical: Levels
    lateral: Levels
    sigma_m: FloatArray
    residual_m: FloatArray
    s_vertical: FloatArray


class Positioner:
    def __init__(
        self, smoothing: Smoothing, category: Category, settings: AirborneSettings, receiver: ReceiverSettings
    ) -> None:
        self._smoothing, self._category, self._settings, self._receiver = smoothing, category, settings, receiver

    def solve(
        self,
        own: Measurements,
        corrections: CurrentCorrections,
        use: BoolArray,
        station: StationData,
        path: ApproachPath | None,
    ) -> Fix:
        block, motion, values = own.block, own.motion, corrections.values
        station_m = ecef_from_degrees(station.lat_deg, station.lon_deg, station.height_m)
        corrected_m = block.range_m[self._smoothing] + values.prc_m + values.rrc_m_s * corrections.age_s
        corrected_m += own.states.clock_m
        local_m2 = self._local_variance_m2(own, corrections)

        def at(position_m: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
            """Range misses, their variances and the distance to the station."""
            above_m = geodetic_from_ecef(position_m)[2][:, None] - station.height_m
            distance_m = norm(position_m - station_m)[:, None]
            # Below a few scale heights the model overflows; no receiver is there.
            above_m = np.maximum(above_m, -3 * station.scale_height_m)
            per_refractivity_m = differential_delay_m(1.0, station.scale_height_m, above_m, motion.elevation_rad)
            geometric_m, _ = range_and_direction(own.states.position_m, position_m[:, None])
            miss_m = corrected_m + station.refractivity * per_refractivity_m - geometric_m
            variance_m2 = local_m2 + (station.refractivity_sigma * per_refractivity_m) ** 2
            variance_m2 += self._iono_sigma_m(own, station, distance_m) ** 2
            return np.where(use, miss_m, 0.0), np.where(use, variance_m2, np.inf), distance_m

        # The rough position is close enough for the geometry and the weights, but not for the troposphere.
        miss_m, variance_m2, _ = at(motion.position_m)
        geometry = geometry_matrix(motion.direction, system_of(block.sats))
        matrix, spare = projection(geometry, zero_nan(1 / variance_m2))
        position_m = motion.position_m + apply(matrix[:, :3], miss_m)
        miss_m, variance_m2, distance_m = at(position_m)
        step_m = apply(matrix, miss_m)
        residual_m = miss_m - apply(geometry, step_m)
        solved = (spare >= 0) & (norm(step_m[:, :3]) < _CONVERGED_M)
        chi_square = np.where(solved | (spare < 0), np.sum(residual_m**2 / variance_m2, axis=1), np.inf)

        s_local = (motion.axes if path is None else path.axes) @ np.where(solved[:, None, None], matrix[:, :3], np.nan)
        s_vertical = vertical_projection(s_local, 0.0 if path is None else path.slope)
        errors = RangeErrors(
            variance_m2=np.where(use, variance_m2, 0.0),
            ground_variance_m2=np.where(use, values.sigma_m**2, 0.0),
            b_m=np.where(use[..., None], values.b_m, np.nan),
            ephemeris_m=np.where(use, values.decorrelation * distance_m, 0.0),
            front_m=self._front_error_m(block, distance_m),
        )
        has_b = ~np.isnan(errors.b_m)
        receivers = np.maximum(np.count_nonzero(has_b.any(axis=1), axis=1), 1)
        k_iono = normal_quantile(self._settings.iono_risk)
        k = Multipliers(self._category, station.k_md_e, k_iono, self._settings.undetected_satellites)
        clock_m = np.where(step_m[:, 3] != 0, step_m[:, 3], step_m[:, 4])
        return Fix(
            position_m=np.where(solved[:, None], position_m + step_m[:, :3], np.nan),
            clock_offset_s=np.where(solved, clock_m / SPEED_OF_LIGHT_M_S, np.nan),
            distance_m=np.where(solved, distance_m[:, 0], np.nan),
            satellites=np.count_nonzero(use, axis=1),
            spare_satellites=spare,
            receivers=receivers,
            h1_protected=solved & ((np.count_nonzero(has_b, axis=2) > 1) | ~use).all(axis=1),
            chi_square=chi_square,
            vertical=protection_levels(s_vertical, errors, receivers, k),
            lateral=protection_levels(s_local[:, :2] if path is None else s_local[:, 1:2], errors, receivers, k),
            sigma_m=np.where(use, np.sqrt(variance_m2), np.nan),
            residual_m=np.where(use, residual_m, np.nan),
            s_vertical=np.where(use, s_vertical[:, 0], np.nan),
        )

    def _local_variance_m2(self, own: Measurements, corrections: CurrentCorrections) -> FloatArray:
        """The part of Konno 2007, eq. 2-33 that does not depend on where the aircraft is."""
        block, values = own.block, corrections.values
        air_m2 = airborne_sigma_m(own.motion.elevation_rad, self._settings.aad) ** 2
        differs = block.is_p_code != np.stack([values.first_code_is_p, values.second_code_is_p])
        bias_m2 = code_bias_variance_m2(differs[:, None], block.second_band, self._receiver)[self._smoothing]
        ageing_m = self._settings.correction_rate_sigma_m_s * corrections.age_s
        return air_m2 * block.variance_factor[self._smoothing] + values.sigma_m**2 + bias_m2 + ageing_m**2

    def _iono_scale(self, block: SmoothedBlock) -> FloatArray:
        """Ionosphere delay on the smoothed code over that on L1."""
        on_second_code = self._smoothing == Smoothing.DFREE and self._receiver.dfree_code == "L5"
        return GAMMA[block.second_band] ** on_second_code * (self._smoothing != Smoothing.IFREE)

    def _iono_sigma_m(self, own: Measurements, station: StationData, distance_m: FloatArray) -> FloatArray:
        if self._smoothing == Smoothing.SFCS:
            speed_m_s = np.where(np.isnan(own.motion.speed_m_s), self._settings.assumed_speed_m_s, own.motion.speed_m_s)
            distance_m = distance_m + sfcs_lag_distance_m(self._receiver.time_constant_s, speed_m_s[:, None])
        sigma_m = iono_sigma_m(own.motion.elevation_rad, station.sigma_gradient_m_per_m, distance_m)
        return sigma_m * self._iono_scale(own.block)

    def _front_error_m(self, block: SmoothedBlock, distance_m: FloatArray) -> FloatArray | None:
        """Eq. 6-21. Only DFree has this level: IFree needs none, and SFCS has no monitor to rest it on."""
        if self._smoothing != Smoothing.DFREE:
            return None
        return self._settings.max_gradient_m_per_km / 1000 * distance_m * self._iono_scale(block)
