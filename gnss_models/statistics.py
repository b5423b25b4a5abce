"""Tail quantiles of the normal and chi-square distributions."""

import math
from functools import cache
from statistics import NormalDist


def normal_quantile(tail_probability: float) -> float:
    """The multiple of sigma that one tail exceeds with this probability."""
    return -NormalDist().inv_cdf(tail_probability)


def _chi_square_tail(value: float, freedom: int) -> float:
    half = value / 2
    odd = freedom % 2
    tail = math.erfc(math.sqrt(half)) if odd else 0.0
    powers = (odd / 2 + step for step in range(freedom // 2))
    return tail + sum(math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)


@cache
def chi_square_quantile(tail_probability: float, freedom: int) -> float:
    low, high = freedom / 4, 2.0 * freedom + 200
    while high - low > 1e-6 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if _chi_square_tail(middle, freedom) > tail_probability else (low, middle)
    return high
