"""Several receivers' corrections into one: clock removal, averaging, B-values and sigma (Konno 2007, appendix B).

Arrays are (receiver, smoothing, epoch, satellite), with NaN where a receiver has no correction.
"""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, ordered_sum, zero_nan
from gnss_models.constellations import system_columns

# A receiver with under this share of the best one's satellites would shrink the common set too far.
_MIN_SHARE_OF_SATELLITES = 0.5


@dataclass(frozen=True)
class Combined:
    correction_m: FloatArray  # (smoothing, epoch, satellite), NaN where there is none
    rate_m_s: FloatArray
    variance_m2: FloatArray
    b_m: FloatArray  # (receiver, smoothing, epoch, satellite)
    used: BoolArray  # the same shape
    common: BoolArray  # (smoothing, epoch, satellite): the set that gave the clocks


def remove_clock(values: FloatArray, weight: FloatArray) -> FloatArray:
    """Eq. B-1 as a weighted mean. The weights are zero outside the common set, and alike for all receivers."""
    total = ordered_sum(weight)
    return values - (ordered_sum(zero_nan(values) * weight) / np.where(total > 0, total, np.nan))[..., None]


def mean_and_b_values_m(corrections_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Eq. B-2: how far each receiver moves the mean. A lone receiver has no B-value."""
    count = np.count_nonzero(~np.isnan(corrections_m), axis=0)
    mean_m = zero_nan(corrections_m).sum(axis=0) / np.where(count > 0, count, np.nan)
    return mean_m, (corrections_m - mean_m) / np.where(count > 1, count - 1, np.nan)


def variance_of_mean_m2(variance_m2: FloatArray, used: BoolArray) -> FloatArray:
    """The mean's variance, raised so that M / (M - 1) times it still holds when the best receiver is the faulty one."""
    count = np.count_nonzero(used, axis=0)
    total_m2 = np.where(used, variance_m2, 0.0).sum(axis=0)
    best_m2 = np.where(used, variance_m2, np.inf).min(axis=0)
    return np.where(count > 1, (total_m2 - best_m2) / np.maximum(count * (count - 1), 1), total_m2)


def combine(corrections_m: FloatArray, rates_m_s: FloatArray, variance_m2: FloatArray, sats: IntArray) -> Combined:
    """Each constellation has its own clock, as receivers delay their signals differently."""
    levelled_m, levelled_m_s = np.empty_like(corrections_m), np.empty_like(rates_m_s)
    common_set = np.zeros(corrections_m.shape[1:], dtype=bool)
    for columns in system_columns(sats):
        has = ~np.isnan(corrections_m[..., columns])
        count = np.count_nonzero(has, axis=-1, keepdims=True)
        active = (count > 0) & (count >= _MIN_SHARE_OF_SATELLITES * count.max(axis=0))
        has &= active
        common = common_set[..., columns] = (has | ~active).all(axis=0) & active.any(axis=0)
        worst_m2 = np.where(has, variance_m2[..., columns], 0.0).max(axis=0)
        weight = np.divide(1, worst_m2, out=np.zeros_like(worst_m2), where=common)
        levelled_m[..., columns] = np.where(has, remove_clock(corrections_m[..., columns], weight), np.nan)
        levelled_m_s[..., columns] = remove_clock(rates_m_s[..., columns], weight)

    used = ~np.isnan(levelled_m)
    # Where two receivers are at work, a satellite that only one sees would have no H1 protection.
    several = np.count_nonzero(used.any(axis=-1, keepdims=True), axis=0) > 1
    used &= ~several | (np.count_nonzero(used, axis=0) > 1)
    correction_m, b_m = mean_and_b_values_m(np.where(used, levelled_m, np.nan))
    rate_m_s, _ = mean_and_b_values_m(np.where(used, levelled_m_s, np.nan))
    return Combined(correction_m, rate_m_s, variance_of_mean_m2(variance_m2, used), b_m, used, common_set)
