"""Corrected ranges of one smoothing, and their error model (Konno 2007, eq. 2-21 and 2-33)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from airborne.link.correction_stream import CurrentCorrections
from airborne.settings import AirborneSettings
from gnss_models.arrays import FloatArray
from gnss_models.error_models import iono_sigma_m, sfcs_lag_distance_m
from gnss_models.signals import PAIR_IONO_SCALE, Smoothing
from messages.station import StationData
from receiver.settings import ReceiverSettings
from receiver.tracking.motion import Measurements
from receiver.tracking.smoothing import code_bias_variance_m2, time_constant_s


@dataclass(frozen=True)
class Ranges:
    """The aircraft's ranges in one smoothing, with the station's corrections for them."""

    measured: Measurements
    smoothing: Smoothing
    airborne_variance_m2: FloatArray  # of the smoothed ranges
    corrections: CurrentCorrections

    @cached_property
    def corrected_m(self) -> FloatArray:
        """Eq. 2-21 without the troposphere term, which depends on the height that is being solved for."""
        values = self.corrections.values
        smoothed_m = self.measured.block.range_m[self.smoothing]
        return smoothed_m + values.prc_m + values.rrc_m_s * self.corrections.age_s + self.measured.states.clock_m


class ErrorModel:
    """The variance of each corrected range (eq. 2-33), at any distance from the station."""

    def __init__(
        self, ranges: Ranges, station: StationData, settings: AirborneSettings, receiver: ReceiverSettings
    ) -> None:
        smoothing, values = ranges.smoothing, ranges.corrections.values
        block, motion = ranges.measured.block, ranges.measured.motion
        code_differs = block.is_p_code != np.stack([values.first_code_is_p, values.second_code_is_p])
        bias_m2 = code_bias_variance_m2(code_differs[:, None], block.signal_pair, receiver)[smoothing]
        ageing_m = settings.correction_rate_sigma_m_s * ranges.corrections.age_s
        self._at_station_m2 = ranges.airborne_variance_m2 + values.sigma_m**2 + bias_m2 + ageing_m**2

        # The ionosphere delay on the smoothed code, over that on L1.
        is_on_second_code = smoothing == Smoothing.DFREE and receiver.dfree_code == "L5"
        iono_scale = PAIR_IONO_SCALE[block.signal_pair, int(is_on_second_code)] * (smoothing != Smoothing.IFREE)
        on_l1_per_m = iono_sigma_m(motion.elevation_rad, station.sigma_gradient_m_per_m, distance_m=np.ones(1))
        self._iono_sigma_per_m = iono_scale * on_l1_per_m

        self._lag_m: FloatArray | float = 0.0
        if smoothing in (Smoothing.SFCS, Smoothing.SFCS_30):
            speed_m_s = np.where(np.isnan(motion.speed_m_s), settings.assumed_speed_m_s, motion.speed_m_s)
            self._lag_m = sfcs_lag_distance_m(time_constant_s(smoothing, receiver), speed_m_s[:, None])

        # Only DFree has an ionosphere level: IFree needs none, and SFCS has no monitor to rest it on.
        self._front_per_m = settings.max_gradient_m_per_km / 1000 * iono_scale if smoothing == Smoothing.DFREE else None

    def variance_m2(self, distance_m: FloatArray, tropo_sigma_m: FloatArray) -> FloatArray:
        iono_m = self._iono_sigma_per_m * (distance_m + self._lag_m)
        return self._at_station_m2 + tropo_sigma_m**2 + iono_m**2

    def front_error_m(self, distance_m: FloatArray) -> FloatArray | None:
        """The range error of the steepest front (eq. 6-21), or None if this smoothing has no ionosphere level."""
        return None if self._front_per_m is None else self._front_per_m * distance_m
