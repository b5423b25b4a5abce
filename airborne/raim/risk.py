"""The residual's threshold, and the paper's own protection levels, which the study uses (sections II and VI.C)."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from airborne.raim.settings import RaimSettings
from gnss_models.arrays import FloatArray
from gnss_models.distributions import (
    chance_beyond,
    noncentral_chi_square_below,
    noncentral_chi_square_quantile,
    normal_quantiles,
)
from gnss_models.solution_separation import chance_of_more_faults
from gnss_models.statistics import normal_quantile

_FAULT_SIZES = 400
_ROUNDING = 1.05  # of lambda_FF, upward, so that thresholds can be kept


@dataclass(frozen=True)
class Allocation:
    k_fault_free: float  # eq. 73
    missed_detection: float  # eq. 75


def allocate(settings: RaimSettings, window_s: float, satellites: int) -> Allocation | None:
    """None if double faults among `satellites` take the whole risk (eq. 72)."""
    prior = settings.faults_per_h * max(window_s + settings.fault_lasts_s, settings.sample_s) / 3600
    if (left := settings.integrity_risk - chance_of_more_faults(satellites, prior, 1)) <= 0:
        return None
    share = settings.fault_free_share
    return Allocation(normal_quantile(share * left / 2), min((1 - share) * left / prior, 0.25))


@dataclass(frozen=True)
class ResidualTest:
    """`leeway` is the non-centrality that mis-modelling may cause with no fault: lambda_FF."""

    freedom: int
    false_alarm: float
    leeway: float = 0.0

    @staticmethod
    def of(freedom: int, false_alarm: float, leeway: float = 0.0) -> "ResidualTest":
        rounded = _ROUNDING ** math.ceil(math.log(max(leeway, 0.01), _ROUNDING)) if leeway else 0.0
        return ResidualTest(freedom, false_alarm, rounded)

    @property
    def threshold(self) -> float:
        """On the residual's square."""
        return noncentral_chi_square_quantile(self.false_alarm, self.freedom, self.leeway)

    def passes(self, size: FloatArray) -> FloatArray:
        """The chance of no alarm under a fault whose own non-centrality is `size` squared (eq. 45)."""
        return noncentral_chi_square_below(self.threshold, self.freedom, np.maximum(size - self.leeway, 0.0))

    def missed_detection(
        self, size: float, slope_m: float, sigma_m: float, limit_m: float, bias_m: float = 0.0
    ) -> float:
        """Eq. 20. The error and the residual are independent."""
        mean_m = slope_m * size + bias_m
        beyond = float(chance_beyond(limit_m, mean_m, sigma_m))
        return beyond * float(self.passes(np.array([size]))[0])

    def level_m(self, slope_m: float, sigma_m: float, missed_detection: float) -> float:
        """A limit at which no size of fault has a larger chance of a missed detection; the least, from 4 sigma on."""
        sizes, multiples = _multiples(self, float(f"{0.99 * missed_detection:.2e}"))
        return float(np.max(slope_m * sizes + sigma_m * multiples))


@lru_cache(maxsize=4096)
def _multiples(test: ResidualTest, missed_detection: float) -> tuple[FloatArray, FloatArray]:
    """Each step of fault size takes the error of its upper end and the detection of its lower, so none is missed."""
    # The residual's norm is at least the fault's less one normal error.
    largest = np.sqrt(test.threshold) + test.leeway + normal_quantile(missed_detection)
    sizes = np.linspace(0, largest, _FAULT_SIZES)
    passes = test.passes(sizes[:-1])
    count = np.count_nonzero(passes > missed_detection)
    near = normal_quantiles(missed_detection / passes[:count])
    # The last entry keeps the far tail within the 1% that `level_m` sets aside.
    return np.append(sizes[1 : count + 1], 0.0), np.append(near, normal_quantile(missed_detection / 250))
