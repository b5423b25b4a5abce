"""Corrected ranges of one smoothing, and their error model (Konno 2007, eq. 2-21 and 2-33)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from airborne.link.correction_stream import CurrentCorrections
from airborne.settings import AirborneSettings
from gnss_models.arrays import FloatArray
from gnss_models.error_models import iono_sigma_m, sfcs_lag_distance_m
from gnss_models.signals import GAMMA, Smoothing
from messages.station import StationData
from receiver.settings import ReceiverSettings
from receiver.tracking.motion import Measurements
from receiver.tracking.smoothing import code_bias_variance_m2, time_constant_s


@dataclass(frozen=True)
class Ranges:
    own: Measurements
    smoothing: Smoothing
    corrections: CurrentCorrections

    @cached_property
    def corrected_m(self) -> FloatArray:
        """All but the troposphere term, which depends on the height that is being solved for."""
        values, age_s = self.corrections.values, self.corrections.age_s
        return self.own.block.range_m[self.smoothing] + values.prc_m + values.rrc_m_s * age_s + self.own.states.clock_m


class ErrorModel:
    def __init__(
        self, ranges: Ranges, station: StationData, settings: AirborneSettings, receiver: ReceiverSettings
    ) -> None:
        own, smoothing, values = ranges.own, ranges.smoothing, ranges.corrections.values
        block, speed_m_s = own.block, own.motion.speed_m_s[:, None]
        differs = block.is_p_code != np.stack([values.first_code_is_p, values.second_code_is_p])
        bias_m2 = code_bias_variance_m2(differs[:, None], block.second_band, receiver)[smoothing]
        ageing_m = settings.correction_rate_sigma_m_s * ranges.corrections.age_s
        self._local_m2 = (
            own.model_sigma_m**2 * block.variance_factor[smoothing] + values.sigma_m**2 + bias_m2 + ageing_m**2
        )

        # Ionosphere delay on the smoothed code over that on L1.
        on_second_code = smoothing == Smoothing.DFREE and receiver.dfree_code == "L5"
        scale = GAMMA[block.second_band] ** on_second_code * (smoothing != Smoothing.IFREE)
        self._iono_sigma_per_m = scale * iono_sigma_m(
            own.motion.elevation_rad, station.sigma_gradient_m_per_m, np.ones(1)
        )
        speed_m_s = np.where(np.isnan(speed_m_s), settings.assumed_speed_m_s, speed_m_s)
        lags = smoothing in (Smoothing.SFCS, Smoothing.SFCS_30)
        self._lag_m = lags * sfcs_lag_distance_m(time_constant_s(smoothing, receiver), speed_m_s)
        # Only DFree has an ionosphere level: IFree needs none, and SFCS has no monitor to rest it on.
        self._front_per_m = settings.max_gradient_m_per_km / 1000 * scale if smoothing == Smoothing.DFREE else None

    def variance_m2(self, distance_m: FloatArray, tropo_sigma_m: FloatArray) -> FloatArray:
        iono_m = self._iono_sigma_per_m * (distance_m + self._lag_m)
        return self._local_m2 + tropo_sigma_m**2 + iono_m**2

    def front_error_m(self, distance_m: FloatArray) -> FloatArray | None:
        """Eq. 6-21."""
        return None if self._front_per_m is None else self._front_per_m * distance_m
