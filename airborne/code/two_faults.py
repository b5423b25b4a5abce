"""The protection level for two bad ranges at once.

When the residual test excludes two different satellites within moments, two ranges may be bad. Two bad ranges can make
good ones look worst, so both may still be in use. This level is `protection.level_range_fault_m` for pairs.
"""

from dataclasses import dataclass

import numpy as np

from airborne.fix import LEAST_REDUNDANCY
from airborne.protection import LARGEST_LEVEL_M, major_sigma_m
from gnss_models.arrays import FloatArray


@dataclass(frozen=True)
class Residuals:
    """Of a weighted least-squares fit. A satellite that is not in use has an infinite variance."""

    residual_m: FloatArray  # (epoch, satellite)
    variance_m2: FloatArray  # (epoch, satellite): of the ranges
    fitted: FloatArray  # (epoch, satellite, satellite): G times S, which turns ranges into fitted ranges


def level_two_faults_m(s: FloatArray, sigma_m: FloatArray, residuals: Residuals, k: float) -> FloatArray:
    """For each pair: how far it moves the solution, plus k times the sigma of the solution without it.

    `s` is (epoch, axis, satellite), and `sigma_m` is the sigma of the solution with all satellites.
    """
    count = s.shape[-1]
    pairs = np.transpose(np.triu_indices(count, 1))
    # Each range is scaled by its sigma, so that the residuals' covariance is a projection.
    range_sigma_m = np.sqrt(np.where(np.isinf(residuals.variance_m2), 1.0, residuals.variance_m2))
    scaled_fitted = residuals.fitted * range_sigma_m[:, None, :] / range_sigma_m[:, :, None]
    scaled_fitted[np.isinf(residuals.variance_m2)] = 0.0
    covariance = (1 + LEAST_REDUNDANCY) * np.eye(count) - scaled_fitted
    scaled_residuals = residuals.residual_m / range_sigma_m

    # From here on, arrays have the axes (epoch, pair) in front.
    miss_covariance = np.linalg.inv(covariance[:, pairs[:, :, None], pairs[:, None, :]])
    misses = miss_covariance @ scaled_residuals[:, pairs, None]
    effect_m = (s * range_sigma_m[:, None, :])[:, :, pairs].swapaxes(1, 2)
    separation_m = np.linalg.norm(effect_m @ misses, axis=(-2, -1))
    added_sigma_m = major_sigma_m(effect_m @ miss_covariance @ effect_m.swapaxes(-1, -2))
    levels_m = separation_m + k * np.hypot(sigma_m[:, None], added_sigma_m)
    return np.minimum(levels_m.max(axis=-1), LARGEST_LEVEL_M)
