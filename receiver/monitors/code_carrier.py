"""Monitors of each smoothing's code against its own carrier: divergence and innovation.

DFree and IFree cancel the ionosphere between the two, so in them these monitors see code faults alone.
"""

import numpy as np

from gnss_models.arrays import FloatArray, zero_nan
from gnss_models.error_models import STANDARD_TIME_CONSTANT_S
from receiver.exclusions import Exclusion
from receiver.memory import Previous, Recurrence
from receiver.monitors.readmission import Check
from receiver.settings import MonitorSettings
from receiver.tracking.smoothing import SmoothedBlock


def divergence_gain_per_s(age_s: FloatArray, time_constant_s: float, correlation_time_s: FloatArray) -> FloatArray:
    """Sigma of the twice-filtered rate over that of a Gauss-Markov code error. The first sample's error fades out."""
    steady = correlation_time_s / (2 * time_constant_s * (time_constant_s + correlation_time_s) ** 2)
    return np.sqrt(steady + (age_s / time_constant_s**2 * np.exp(-age_s / time_constant_s)) ** 2)


class CodeMonitors:
    def __init__(self, settings: MonitorSettings, correlation_time_s: float) -> None:
        self._settings, self._correlation_time_s = settings, correlation_time_s
        self._first, self._second = Recurrence(), Recurrence()
        self._last_hit, self._earlier_hit = Previous(False), Previous(False)

    def checks(self, block: SmoothedBlock, model_sigma_m: FloatArray) -> list[Check]:
        """`model_sigma_m` is this receiver's GAD or AAD curve, which describes smoothed L1 code."""
        settings, sats = self._settings, block.sats
        raw_sigma_m = (
            model_sigma_m * np.sqrt(1 + STANDARD_TIME_CONSTANT_S / self._correlation_time_s) * block.noise_factor
        )

        weight = -np.expm1(-block.interval_s / settings.divergence_time_constant_s)
        decay = (block.age_s > 0) * (1 - weight)
        rate_m_s = self._first(decay, weight * zero_nan(block.divergence_m) / block.interval_s, sats)
        rate_m_s = self._second(decay, weight * rate_m_s, sats)
        independent_s = np.maximum(self._correlation_time_s, block.interval_s / 2)
        gain_per_s = divergence_gain_per_s(block.age_s, settings.divergence_time_constant_s, independent_s)

        limit_m = settings.innovation_k * raw_sigma_m
        hit = np.abs(block.innovation_m) > limit_m
        last_hit = self._last_hit(hit, sats)
        is_second_hit = last_hit | self._earlier_hit(last_hit, sats)
        return [
            Check(Exclusion.INNOVATION, block.innovation_m, limit_m, is_to_blame=is_second_hit),
            Check(Exclusion.DIVERGENCE, rate_m_s, settings.divergence_k * gain_per_s * raw_sigma_m, block.age_s > 0),
        ]
