"""Integer bootstrapping, for as many combinations as the risk of an incorrect fix allows."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from airborne.carrier.kalman import Estimate, inverse_of_lower, transposed
from airborne.carrier.lattice import factorise
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.distributions import chance_beyond
from gnss_models.statistics import normal_quantile
from gnss_models.troposphere.anomalies import worst_sizes


@cache
def k_ffmd(integrity_risk: float, wrong_fix_risk: float) -> float:
    """Zhang 2018, eq. 10 and 11: an incorrect fix is taken to be always beyond the level."""
    return normal_quantile((integrity_risk - wrong_fix_risk) / (1 - wrong_fix_risk) / 2)


def wrong_rounding_risk(sigma: FloatArray | float, bias: FloatArray | float) -> FloatArray:
    """The chance that a value with this sigma and bias, in cycles, rounds to the wrong integer (Teunissen 2001)."""
    return chance_beyond(0.5, bias, sigma)


@dataclass(frozen=True)
class Bootstrapped:
    """One row for each filter at each epoch. Only the first `count` of its combinations are fixed."""

    position: Estimate
    count: IntArray
    integers: FloatArray
    wrong_fix_risk: FloatArray
    misses: FloatArray  # (..., combination, column), in sigmas; zero beyond the count


def _integers(floats: FloatArray, given_earlier: FloatArray, is_fixed: BoolArray) -> FloatArray:
    """Each value rounded in turn, given the integers before it. Plain rounding is nearly always that already."""
    integers = np.rint(floats)
    for _ in range(floats.shape[-1]):
        change = np.rint(given_earlier @ (floats - integers)[..., None])[..., 0] * is_fixed
        if not change.any():
            break
        integers += change * (np.cumsum(change != 0, axis=-1) == 1)
    return integers


def bootstrap(floats: Estimate, allowed_risk: FloatArray) -> Bootstrapped:
    """`floats` holds the position and then the integer combinations, in the order to be fixed."""
    lower, variance = factorise(floats.covariance[..., 3:, 3:])
    given_earlier, sigma = inverse_of_lower(lower), np.sqrt(variance)
    values = floats.values[..., 3:, :].copy()
    biases = np.add(*worst_sizes(given_earlier @ values[..., 1:]))
    # Adding the steps' risks overstates the whole by no more than their products.
    risks = np.cumsum(wrong_rounding_risk(sigma, biases), axis=-1)
    is_fixed = risks <= allowed_risk[:, None]
    integers = _integers(values[..., 0], given_earlier, is_fixed)
    values[..., 0] -= integers
    whiten = given_earlier * (is_fixed / sigma)[..., None]
    misses, gain = whiten @ values, floats.covariance[..., :3, 3:] @ transposed(whiten)
    position = floats.first(3)
    position = Estimate(position.values - gain @ misses, position.covariance - gain @ transposed(gain))
    return Bootstrapped(position, is_fixed.sum(axis=-1), integers, np.max(risks * is_fixed, axis=-1), misses)
