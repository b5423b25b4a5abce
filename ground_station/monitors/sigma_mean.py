"""Whether the B-values still have the zero mean and the sigma that the broadcast promises.

Estimation over a window finds small departures sooner, and CUSUM large ones. Arrays are (receiver, smoothing, ...).
"""

from collections import deque

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, zero_nan
from gnss_models.constellations import SAT_COUNT
from gnss_models.gps_time import to_ns
from gnss_models.signals import Smoothing
from gnss_models.statistics import chi_square_quantile, normal_quantile
from receiver.exclusions import Exclusion
from receiver.memory import previous_rows
from receiver.monitors.readmission import Check
from receiver.settings import MonitorSettings

_WINDOW_SAMPLES = 18
# Each CUSUM is tuned to a doubled sigma, or to a mean of one sigma. Its sum is a log-likelihood ratio.
_SIGMA_RATIO, _MEAN_SHIFT = 2.0, 1.0
_CUSUM_CAP = 1.5  # times the threshold, so that a mended receiver is not held out for hours


def is_worst_receiver(score: FloatArray) -> BoolArray:
    """One receiver's error shows in the others' B-values too, so only the worst is blamed. Two receivers tie."""
    return np.abs(score) >= 0.999 * np.fmax.reduce(np.abs(score), axis=0)


class SigmaMeanMonitor:
    def __init__(self, receivers: int, settings: MonitorSettings) -> None:
        self._interval_ns, self._false_alarm = to_ns(settings.sigma_mean_interval_s), settings.sigma_mean_false_alarm
        shape = (receivers, len(Smoothing), SAT_COUNT)
        self._window: deque[FloatArray] = deque(maxlen=_WINDOW_SAMPLES)
        self._sigma_sum, self._mean_sums = np.zeros(shape[:2]), np.zeros((2, *shape))
        self._scores = np.full((4, *shape), np.nan)  # sigma, mean, and for each whether this receiver's is worst
        self._last_slot = -1

    def checks(self, normalised_b: FloatArray, time_ns: IntArray, sats: IntArray) -> list[Check]:
        """Each channel's sigma and mean statistics over their thresholds, as of the latest sample."""
        slots = time_ns // self._interval_ns
        is_sample = slots != previous_rows(self._last_slot, slots)
        self._last_slot, history = int(slots[-1]), [self._scores[..., sats]]
        for epoch in np.flatnonzero(is_sample):
            sample = np.full(self._scores.shape[1:], np.nan)
            sample[..., sats] = normalised_b[:, :, epoch]
            self._update(sample)
            history.append(self._scores[..., sats])
        scores, latest = np.stack(history, axis=-2), np.cumsum(is_sample)
        sigma, mean = scores[:2].take(latest, axis=-2)
        worst_sigma, worst_mean = (scores[2:] > 0).take(latest, axis=-2)
        # With no other receiver there is no B-value, and an old score is no test.
        is_tested = ~np.isnan(normalised_b)
        return [
            Check(Exclusion.SIGMA, sigma, 1.0, is_tested | (sigma > 1), is_to_blame=worst_sigma),
            Check(Exclusion.MEAN, mean, 1.0, is_tested | (mean > 1), is_to_blame=worst_mean),
        ]

    def _update(self, sample: FloatArray) -> None:
        self._window.append(sample)
        window, limit = np.array(self._window), -np.log(self._false_alarm)
        counts = np.count_nonzero(~np.isnan(window), axis=0)

        evidence = zero_nan(sample**2 * (1 - _SIGMA_RATIO**-2) / 2 - np.log(_SIGMA_RATIO)).sum(axis=-1)
        self._sigma_sum = np.clip(self._sigma_sum + evidence, 0, _CUSUM_CAP * limit)
        freedoms = counts.sum(axis=-1)
        bounds = [chi_square_quantile(self._false_alarm, max(each, 1)) for each in freedoms.ravel().tolist()]
        estimated = zero_nan(window**2).sum(axis=(0, -1)) / np.reshape(bounds, freedoms.shape)
        sigma = np.maximum(self._sigma_sum / limit, estimated)
        # The sums are capped, so the estimate says which receiver is the worst.
        worst_sigma = is_worst_receiver(estimated)

        evidence = zero_nan(_MEAN_SHIFT * (np.stack([sample, -sample]) - _MEAN_SHIFT / 2))
        self._mean_sums = np.clip(self._mean_sums + evidence, 0, _CUSUM_CAP * limit) * (counts > 0)
        estimated = np.abs(zero_nan(window).sum(axis=0)) / np.sqrt(np.maximum(counts, 1))
        estimated /= normal_quantile(self._false_alarm / 2)
        mean = np.maximum(self._mean_sums.max(axis=0) / limit, estimated)
        scores = (sigma[..., None], mean, worst_sigma[..., None], is_worst_receiver(estimated))
        self._scores = np.stack(np.broadcast_arrays(*scores))
