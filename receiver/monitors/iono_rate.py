"""The ionosphere rate monitor (Konno 2007, section 6.2), made safe against antenna wind-up."""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, median_or_zero, zero_nan
from gnss_models.signals import Smoothing, wind_up_iono_m_per_rad
from receiver.memory import ONE_COLUMN, LastTime, Probation, Recurrence
from receiver.settings import IonoMonitorSettings
from receiver.tracking.smoothing import SmoothedBlock

_NOMINAL_SIGMA_POLYNOMIAL = (2.00e-11, -7.29e-9, 9.75e-7, -5.99e-5, 1.59e-3)
_FORGETTING = 10  # time constants, after which a filter holds nothing of the steepest front


def rate_threshold_m_s(elevation_rad: FloatArray, settings: IonoMonitorSettings) -> FloatArray:
    """Eq. 6-10 to 6-12."""
    return settings.k_ffd * settings.sigma_inflation * np.polyval(_NOMINAL_SIGMA_POLYNOMIAL, np.degrees(elevation_rad))


def _share_taken_in(block: SmoothedBlock, weight: FloatArray) -> FloatArray:
    """How much of a steady rate the filter shows. It is well under 1 for a filter that has just restarted."""
    return 1 - (1 - weight) ** (block.iono_age_s / block.interval_s)


@dataclass(frozen=True)
class IonoRates:
    """Arrays are (epoch, satellite)."""

    rate_m_s: FloatArray  # NaN where the satellite is not being tested
    threshold_m_s: FloatArray
    flagged: BoolArray
    sfcs_flagged: BoolArray  # flagged, or its SFCS filter still lags from the front that was
    settling: BoolArray

    @property
    def excludes(self) -> BoolArray:
        """By smoothing. IFree needs no monitor."""
        return np.stack([self.sfcs_flagged, self.flagged, np.zeros_like(self.flagged), self.sfcs_flagged])


class IonoRateMonitor:
    def __init__(self, settings: IonoMonitorSettings, smoothing_time_constant_s: float) -> None:
        self._settings, self._smoothing_time_constant_s = settings, smoothing_time_constant_s
        self._rate_filter, self._turn_filter = Recurrence(), Recurrence()
        self._exceeded = LastTime()
        self._probation = Probation(settings.hold_s)
        self.tested_count = 0
        self.flagged_count = 0

    def process(
        self, block: SmoothedBlock, elevation_rad: FloatArray, turn_rate_rad_s: FloatArray | None = None
    ) -> IonoRates:
        """`elevation_rad` is NaN for a satellite that is not in use. A fixed antenna has no turn rate."""
        settings = self._settings
        weight = np.minimum(block.interval_s / settings.time_constant_s, 1.0)
        running = ~np.isnan(block.iono_step_m)
        raw_m_s = zero_nan(block.iono_step_m) / block.interval_s
        # The second filter forgets as slowly as SFCS does. Its output times 2 tau is that filter's lag.
        slow_weight = np.minimum(block.interval_s / self._smoothing_time_constant_s, 1.0)
        decay = np.stack([running * (1 - weight), (block.age_s[Smoothing.SFCS] > 0) * (1 - slow_weight)])
        rate_m_s, slow_m_s = self._rate_filter(decay, np.stack([weight, slow_weight]) * raw_m_s, block.sats)
        tested = running & ~block.doubtful[Smoothing.SFCS] & ~np.isnan(elevation_rad) & settings.enabled
        rate_m_s = np.where(tested, rate_m_s, np.nan)
        settling = (block.iono_age_s < settings.settling_s) & settings.enabled
        if turn_rate_rad_s is not None:
            rate_m_s -= self._wind_up_m_s(block, rate_m_s, weight, turn_rate_rad_s)

        threshold_m_s = rate_threshold_m_s(elevation_rad, settings)
        exceeds = np.abs(rate_m_s) > threshold_m_s
        since_flag_s = self._exceeded.age_s(exceeds, block.time_ns, block.sats)
        flagged = exceeds
        if exceeds.any() or not self._probation.is_empty:
            # A flag stays while the satellite cannot be tested, as when the front costs it its second frequency.
            passes = np.abs(rate_m_s) <= threshold_m_s * _share_taken_in(block, weight)
            flagged = self._probation.holds(exceeds, passes, block.time_ns, block.sats) & ~np.isnan(elevation_rad)
        # SFCS may use L1 alone. There a flag that cannot be tested lasts until the divergence monitor has had time to
        # see the front, or until L1 restarts, which leaves nothing of the front in the filter.
        untested_hold_s = np.minimum(settings.untested_hold_s, block.age_s[Smoothing.SFCS])
        sfcs_flagged = flagged & (tested | (since_flag_s <= np.maximum(untested_hold_s, settings.hold_s)))
        lagging = (np.abs(slow_m_s) > threshold_m_s) & (since_flag_s < _FORGETTING * self._smoothing_time_constant_s)
        self.tested_count += int(np.count_nonzero(tested))
        self.flagged_count += int(np.count_nonzero(flagged & tested))
        return IonoRates(rate_m_s, threshold_m_s, flagged, sfcs_flagged | lagging, settling)

    def _wind_up_m_s(
        self, block: SmoothedBlock, rate_m_s: FloatArray, weight: FloatArray, turn_rate_rad_s: FloatArray
    ) -> FloatArray:
        """The rate that all satellites share, but no more of it than the vehicle's turn explains.

        The bound is what keeps a front that covers the whole sky in view.
        """
        settings = self._settings
        fastest_rad_s = np.radians(settings.max_turn_rate_deg_s)
        turn_rad_s = np.clip(turn_rate_rad_s, -fastest_rad_s, fastest_rad_s)[:, None]
        turn_rad_s = np.abs(self._turn_filter(1 - weight, weight * turn_rad_s, ONE_COLUMN))
        bound_m_s = settings.wind_up_margin * wind_up_iono_m_per_rad(block.signal_pair) * turn_rad_s
        taken_in = _share_taken_in(block, weight)
        return np.clip(median_or_zero(rate_m_s / taken_in)[:, None] * taken_in, -bound_m_s, bound_m_s)
