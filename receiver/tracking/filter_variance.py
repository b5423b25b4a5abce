"""How much noisier a smoothing filter is than the converged 100 s filter that the error models describe."""

import numpy as np

from gnss_models.arrays import FloatArray, IntArray
from gnss_models.error_models import STANDARD_TIME_CONSTANT_S
from receiver.memory import Previous, Recurrence


class FilterVariance:
    """Carries a Gauss-Markov code error of unit variance through the filter's own weights.

    So a filter that is young, short, thinly sampled or just past a gap gets the variance that it really has.
    """

    def __init__(self, correlation_time_s: float) -> None:
        self._correlation_time_s = correlation_time_s
        self._covariance, self._last_covariance, self._variance = Recurrence(), Previous(0.0), Recurrence()

    def factor(self, weight: FloatArray, interval_s: FloatArray, sats: IntArray) -> FloatArray:
        """At least 1: the models are not taken to be pessimistic."""
        carried = (1 - weight) * np.exp(-interval_s / self._correlation_time_s)
        covariance = self._last_covariance(self._covariance(carried, weight, sats), sats)  # of output and input
        variance = self._variance((1 - weight) ** 2, weight * (weight + 2 * carried * covariance), sats)
        return np.maximum(variance * (1 + STANDARD_TIME_CONSTANT_S / self._correlation_time_s), 1.0)
