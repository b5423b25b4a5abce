"""The ionosphere gradient between two antennas, from their L1 carriers (Khanafseh, Pullen and Warburton 2012).

Over a surveyed baseline a double difference is a whole number of cycles. What is left over is the gradient times the
baseline, so a front shows even if it stands still and was there before the satellite rose.
"""

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, zero_nan
from gnss_models.gps_time import SECOND_NS
from gnss_models.signals import wrapped_m
from ground_station.monitors.differences import Differences
from receiver.memory import NEVER_NS, Recurrence, previous_rows
from receiver.settings import MonitorSettings

_GROWTH = 0.75  # the power of 1 / sin(elevation) by which real antennas' carrier multipath grows
_USUAL_GRADIENT_M_PER_M = 1e-4  # a threat is steeper than this
_STEEPEST_GRADIENT_M_PER_M = 1e-3  # no front on record is steeper
_FITS_M = 0.025


def threshold_m(sine_of_elevation: FloatArray | float, length_m: float, settings: MonitorSettings) -> FloatArray:
    """NaN where the baseline is too short for any front to reach the threshold."""
    noise_m = settings.gradient_m / np.maximum(sine_of_elevation, 0.01) ** _GROWTH
    limit_m = np.maximum(noise_m, _USUAL_GRADIENT_M_PER_M * length_m)
    return np.where(noise_m < _STEEPEST_GRADIENT_M_PER_M * length_m, limit_m, np.nan)


class GradientMonitor:
    def __init__(self, length_m: float, settings: MonitorSettings) -> None:
        self._length_m = length_m
        self._settings = settings
        self._filter = Recurrence()
        self._last_ns = NEVER_NS

    def process(self, differences: Differences, sats: IntArray) -> FloatArray:
        """Each satellite's filtered double difference over its threshold. NaN where it is not tested."""
        time_ns, settings = differences.time_ns, self._settings
        if self._last_ns == NEVER_NS:
            self._last_ns = int(time_ns[0])
        interval_s = (time_ns - previous_rows(self._last_ns, time_ns)) / SECOND_NS
        self._last_ns = int(time_ns[-1])
        weight = -np.expm1(-interval_s[:, None] / settings.gradient_time_constant_s)
        carrier_m = differences.carrier_m.swapaxes(0, 1)
        is_missing = np.isnan(carrier_m)
        filtered_m = self._filter((1 - weight) * ~is_missing, weight * zero_nan(carrier_m), sats)
        l1_m, second_m = np.where(is_missing, np.nan, filtered_m)
        ratio = np.abs(l1_m) / threshold_m(differences.direction[..., 2], self._length_m, settings)

        # The ionosphere moves a second carrier 0.5 to 0.8 times further than L1. A survey error moves it no further,
        # and multipath at random. So where both are measured, a second carrier that falls well short clears L1.
        further_m = np.sign(l1_m) * wrapped_m(second_m - l1_m, differences.wavelength_m[:, 1])
        is_cleared = further_m < 0.3 * np.abs(l1_m)
        if (is_cleared & (ratio > 1)).any():
            is_cleared &= ~self._fits_a_steeper_front(l1_m, second_m, differences.wavelength_m)
        return np.where(is_cleared & (ratio > 1), 0.0, ratio)

    def _fits_a_steeper_front(self, l1_m: FloatArray, second_m: FloatArray, wavelength_m: FloatArray) -> BoolArray:
        """Whether both carriers fit a delay that is one L1 cycle further from zero, either way."""
        l1_wavelength_m, second_wavelength_m = wavelength_m.swapaxes(0, 1)
        delay_m = np.stack([l1_m - l1_wavelength_m, l1_m + l1_wavelength_m])
        miss_m = wrapped_m(second_m - delay_m * (second_wavelength_m / l1_wavelength_m) ** 2, second_wavelength_m)
        is_possible = np.abs(delay_m) < _STEEPEST_GRADIENT_M_PER_M * self._length_m
        return np.logical_or.reduce(is_possible & (np.abs(miss_m) < _FITS_M))
