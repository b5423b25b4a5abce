"""Integer bootstrapping, for as many combinations as the risk of an incorrect fix allows."""

from dataclasses import dataclass

import numpy as np

from airborne.carrier.kalman import Estimate
from airborne.carrier.lattice import factorise
from gnss_models.arrays import FloatArray
from gnss_models.distributions import chance_beyond
from gnss_models.statistics import normal_quantile
from gnss_models.troposphere.anomalies import worst_sizes


def k_ffmd(integrity_risk: float, wrong_fix_risk: float) -> float:
    """Zhang 2018, eq. 10 and 11: an incorrect fix is taken to be always beyond the level."""
    return normal_quantile((integrity_risk - wrong_fix_risk) / (1 - wrong_fix_risk) / 2)


def wrong_rounding_risk(sigma: FloatArray | float, bias: FloatArray | float) -> FloatArray:
    """The chance that a value with this sigma and bias, in cycles, rounds to the wrong integer (Teunissen 2001)."""
    return chance_beyond(0.5, bias, sigma)


@dataclass(frozen=True)
class Bootstrapped:
    position: Estimate
    integers: FloatArray
    wrong_fix_risk: float
    misses: FloatArray  # (fixed combination, column), in sigmas


def bootstrap(floats: Estimate, allowed_risk: float) -> Bootstrapped:
    """`floats` holds the position and then the integer combinations, in the order to be fixed."""
    lower, variance = factorise(floats.covariance[3:, 3:])
    given_earlier, sigma = np.linalg.inv(lower), np.sqrt(variance)
    misses = given_earlier @ floats.values[3:]
    biases = np.add(*worst_sizes(misses[:, 1:]))
    # Adding the steps' risks overstates the whole by no more than their products.
    risks = np.cumsum(np.append(0.0, wrong_rounding_risk(sigma, biases)))
    count = int(np.searchsorted(risks[1:], allowed_risk, side="right"))
    conditional, integers = floats.values[3 : 3 + count, 0].copy(), np.zeros(count)
    for k in range(count):
        integers[k] = round(conditional[k])
        misses[k, 0] = conditional[k] - integers[k]
        conditional[k + 1 :] -= lower[k + 1 : count, k] * misses[k, 0]
    misses = misses[:count] / sigma[:count, None]
    gain = floats.covariance[:3, 3:] @ given_earlier[:count].T / sigma[:count]
    position = Estimate(floats.values[:3] - gain @ misses, floats.covariance[:3, :3] - gain @ gain.T)
    return Bootstrapped(position, integers, float(risks[count]), misses)
