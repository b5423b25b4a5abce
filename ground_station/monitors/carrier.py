"""Acceleration, ramp and step of a reference receiver's carriers, once orbit and clocks are taken out."""

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, median_or_zero, zero_nan
from gnss_models.signals import Smoothing
from receiver.exclusions import Exclusion
from receiver.memory import LastTime, Previous, Recurrence
from receiver.monitors.readmission import Check
from receiver.monitors.screening import SINGLE_FREQUENCY
from receiver.settings import MonitorSettings
from receiver.tracking.smoothing import SmoothedBlock

_CARRIERS = [Smoothing.SFCS, Smoothing.IFREE]
_CLEAR_SKY_RAD, _FEWEST_STEPPED = np.radians(10), 3
_CLOCK_STEP_M = 1.5e5  # half a millisecond
_TIME_CONSTANT_S = 2.0  # the span of Stanford's ten samples at 2 Hz, as two filters in a row


class RateFilter:
    """Low-pass rates from steps, without the receiver's clock. NaN steps restart it."""

    def __init__(self, rows: int, time_constant_s: float) -> None:
        self._time_constant_s, self._filter, self._restarts = time_constant_s, Recurrence(), LastTime((rows,))

    def process(
        self, step_m: FloatArray, time_ns: IntArray, interval_s: FloatArray, sats: IntArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The raw rate, the filtered rate, and the time since the restart."""
        raw_m_s = (step_m - median_or_zero(step_m)[..., None]) / interval_s
        age_s = self._restarts.age_s(np.isnan(raw_m_s), time_ns, sats)
        weight = interval_s / np.maximum(np.minimum(age_s, self._time_constant_s), interval_s)
        return raw_m_s, self._filter(1 - weight, weight * zero_nan(raw_m_s), sats), age_s


class CarrierMonitor:
    def __init__(self, settings: MonitorSettings) -> None:
        self._settings, self._has_moved = settings, False
        self._rate, self._last_rate, self._slow = (
            RateFilter(len(_CARRIERS), _TIME_CONSTANT_S),
            Previous(0.0),
            Recurrence(),
        )

    def checks(self, block: SmoothedBlock, geometric_step_m: FloatArray, elevation_rad: FloatArray) -> list[Check]:
        settings, sats, interval_s = self._settings, block.sats, block.interval_s
        step_m = np.where(block.doubtful[Smoothing.SFCS], np.nan, geometric_step_m - block.carrier_step_m[_CARRIERS])
        # Files differ on whether the time tag steps with the clock, so such an epoch proves nothing.
        step_m[np.abs(median_or_zero(step_m)) > _CLOCK_STEP_M] = np.nan
        raw_m_s, rate_m_s, age_s = self._rate.process(step_m, block.time_ns, interval_s, sats)
        miss_m = (raw_m_s - self._last_rate(rate_m_s, sats)) * interval_s
        settled = age_s > np.maximum(_TIME_CONSTANT_S, 1.5 * interval_s)
        weight = np.where(settled, np.minimum(interval_s / _TIME_CONSTANT_S, 1.0), 1.0)
        acceleration_m_s2 = (rate_m_s - self._slow(1 - weight, weight * rate_m_s, sats)) / _TIME_CONSTANT_S

        # IFree's carrier is blind to fronts, so it speaks for every smoothing. Without it L1 speaks for its own.
        has_ifree = ~np.isnan(step_m[1])
        applies = np.where(has_ifree, settled[1], settled[0] & SINGLE_FREQUENCY)
        scale = 1 / np.sqrt(np.sin(np.maximum(elevation_rad, np.radians(5))))
        tests = (
            (Exclusion.CARRIER_STEP, miss_m, settings.carrier_step_m + settings.carrier_step_growth_m_s * interval_s),
            (Exclusion.CARRIER_ACCELERATION, acceleration_m_s2, settings.carrier_acceleration_m_s2),
            (Exclusion.CARRIER_RAMP, rate_m_s, settings.carrier_ramp_m_s),
        )
        checks = [
            Check(why, np.where(has_ifree, both[1], both[0]), limit * scale, applies) for why, both, limit in tests
        ]
        return [self._antenna_check(checks[0], applies[Smoothing.SFCS] & (elevation_rad > _CLEAR_SKY_RAD)), *checks]

    def _antenna_check(self, step: Check, tested: BoolArray) -> Check:
        """Most carriers stepping at once is the antenna. They pass again once it rests, so this stays failed."""
        stepped = np.count_nonzero(tested & (np.abs(step.value) > step.threshold), axis=1)
        moved = np.logical_or.accumulate(stepped >= np.maximum(np.count_nonzero(tested, axis=1) / 2, _FEWEST_STEPPED))
        moved |= self._has_moved
        self._has_moved = bool(moved[-1])
        return Check(Exclusion.ANTENNA_MOVED, moved[:, None] * 1.0, 0.0)
