"""The few quantiles that every replay needs.

They do without scipy, whose import takes a third as long as replaying an hour. The rest is in distributions.py.
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray

_CORE_SHARE = 0.5  # of samples; no protection level rests on errors so small


def normal_quantile(tail_probability: float) -> float:
    """The multiple of sigma that one tail exceeds with this probability."""
    return -NormalDist().inv_cdf(tail_probability)


def overbound_sigma(errors: FloatArray) -> float:
    """The least sigma of a zero-mean Gaussian whose tails hold at least the samples' share, outside their core."""
    sizes = np.sort(np.abs(errors))[::-1][: max(int(len(errors) * _CORE_SHARE), 1)]
    tails = np.minimum(np.arange(1, len(sizes) + 1) / len(errors), _CORE_SHARE) / 2
    quantiles = -np.fromiter(map(NormalDist().inv_cdf, tails.data), np.float64, len(tails))
    return float(np.max(sizes / quantiles))


def _chi_square_tail(value: float, freedom: int) -> float:
    half = value / 2
    odd = freedom % 2
    tail = math.erfc(math.sqrt(half)) if odd else 0.0
    powers = (odd / 2 + step for step in range(freedom // 2))
    return tail + sum(math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)


@cache
def chi_square_quantile(tail_probability: float, freedom: int) -> float:
    """The value that a chi-square variable exceeds with this probability."""
    low, high = freedom / 4, 2.0 * freedom + 200
    while high - low > 1e-6 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if _chi_square_tail(middle, freedom) > tail_probability else (low, middle)
    return high


def is_beyond(error_m: FloatArray, bound_m: FloatArray) -> BoolArray:
    """An error with no bound counts as beyond it. An unknown error does not."""
    return ~np.isnan(error_m) & ~(np.abs(error_m) <= bound_m)
