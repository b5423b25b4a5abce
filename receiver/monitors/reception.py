"""Ranges that there is reason to doubt: those of a weak signal, and those of one that has only just come back."""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray
from gnss_models.gps_time import GAP_INTERVALS, to_ns
from gnss_models.signals import Smoothing
from receiver.memory import NEVER_NS, LastTime, Recurrence, previous_rows
from receiver.settings import MonitorSettings
from receiver.tracking.smoothing import SmoothedBlock, by_smoothing

_TRANSIENT_S = 5.0  # in which a tracking loop's first error fades
_TAG_SLACK_S = 0.05  # for time tags that drift


@dataclass(frozen=True)
class Reception:
    """Arrays are (smoothing, epoch, satellite) unless noted."""

    is_new: BoolArray  # it was reacquired a moment ago
    is_weak: BoolArray  # (epoch, satellite)
    noise_factor: FloatArray | float  # (epoch, satellite): the raw code's sigma over the model's
    variance_m2: FloatArray  # of the smoothed range, with these doubts in it


class ReceptionMonitor:
    def __init__(self, settings: MonitorSettings, is_airborne: bool) -> None:
        """The ground has its own test of signal power, which is among its fault monitors."""
        self._settings = settings
        self._is_airborne = is_airborne
        self._weakness_filter = Recurrence()
        self._last_seen = LastTime((2,))
        self._reacquisitions = LastTime((2,))
        # So the first epoch's satellites count as tracked already, as they usually are when data begin.
        self._last_ns = NEVER_NS
        self._last_interval_s = np.inf

    def process(self, block: SmoothedBlock, elevation_rad: FloatArray, model_sigma_m: FloatArray) -> Reception:
        settings = self._settings
        variance_m2 = model_sigma_m**2 * block.variance_factor
        is_weak = np.zeros(elevation_rad.shape, dtype=bool)
        noise_factor: FloatArray | float = 1.0
        if not settings.enabled:
            return Reception(np.zeros(variance_m2.shape, dtype=bool), is_weak, noise_factor, variance_m2)

        if self._is_airborne:
            at_horizon_db_hz = block.cn0_db_hz - settings.min_cn0_rise_db * np.sin(elevation_rad)
            is_weak = at_horizon_db_hz < settings.airborne_min_cn0_db_hz
            shortfall_db = np.fmax(settings.airborne_nominal_cn0_db_hz - at_horizon_db_hz, 0.0)
            excess = 4 ** (shortfall_db / settings.airborne_doubling_db) - 1
            # A filter remembers weak epochs for as long as it remembers their code.
            weight = block.code_weight[Smoothing.SFCS]
            remembered = self._weakness_filter(1 - weight, weight * excess, block.sats)
            variance_m2 *= 1 + remembered
            noise_factor = np.sqrt(1 + np.maximum(excess, remembered))

        since_s = self._since_reacquisition_s(block)
        recent = np.nonzero(since_s < block.time_constant_s)
        variance_m2[recent] += self._transient_m(block, since_s, recent) ** 2
        is_new = since_s < settings.reacquisition_wait_s - _TAG_SLACK_S
        return Reception(is_new, is_weak, noise_factor, variance_m2)

    def _since_reacquisition_s(self, block: SmoothedBlock) -> FloatArray:
        """The time since each smoothing's signals came back. A mere slip of a carrier leaves its code as it was."""
        time_ns, sats = block.time_ns, block.sats
        has_signal = np.stack([~np.isnan(block.raw_code_m), block.has_second_code])
        seen_ns = self._last_seen.before_ns(has_signal, time_ns, sats)
        previous_ns = previous_rows(self._last_ns, time_ns)[:, None]
        after_gap = block.interval_s > GAP_INTERVALS * previous_rows(self._last_interval_s, block.interval_s)
        is_back = has_signal & ((seen_ns != previous_ns) | (after_gap & (block.age_s[Smoothing.SFCS] == 0)))
        self._last_ns, self._last_interval_s = int(time_ns[-1]), float(block.interval_s[-1, 0])

        # A loop drifts little in a short outage, so it is taken to have served all but twice that time already.
        wait_ns = to_ns(self._settings.reacquisition_wait_s)
        served_ns = np.maximum(wait_ns - 2 * np.minimum(time_ns[:, None] - seen_ns, wait_ns), 0)
        l1_s, second_s = self._reacquisitions.age_s(is_back, time_ns, sats, served_ns)
        either_s = np.minimum(l1_s, second_s)
        return by_smoothing(l1=l1_s, dfree=either_s if block.dfree_is_on_second_code else l1_s, ifree=either_s)

    def _transient_m(self, block: SmoothedBlock, since_s: FloatArray, cells: tuple[np.ndarray, ...]) -> FloatArray:
        """What is left of the first error in a young filter, which is a plain mean of its epochs."""
        smoothing, epoch, column = cells
        interval_s = block.interval_s[epoch, 0]
        share = np.maximum(_TRANSIENT_S, interval_s) / (since_s[cells] + interval_s)
        first_error_m = self._settings.reacquisition_sigma_m * block.noise_factor[smoothing, 0, column]
        return first_error_m * np.minimum(share, 1.0)
