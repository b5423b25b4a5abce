"""Protection levels for each epoch. Equation numbers are those of Konno 2007.

`s` holds rows of the projection matrix: (epoch, axis, satellite), zero for a satellite not in use.
With one axis a level bounds that axis. With two it bounds every direction in their plane.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, count_of_few, zero_nan
from gnss_models.categories import Category
from gnss_models.constellations import System
from gnss_models.troposphere.anomalies import worst_sizes

LARGEST_LEVEL_M = 1e5  # written for a level that is unbounded, so that a row with a position has a number


def vertical_projection(s_runway: FloatArray, slope: float) -> FloatArray:
    """The row of S for the height above the glide path, which an along-track error changes too (eq. 2-32)."""
    return s_runway[..., 2:3, :] + slope * s_runway[..., 0:1, :]


def major_sigma_m(covariance_m2: FloatArray) -> FloatArray:
    """The sigma on one axis, or the major semi-axis of the error ellipse on two."""
    first_m2, last_m2 = covariance_m2[..., 0, 0], covariance_m2[..., -1, -1]
    if covariance_m2.shape[-1] == 1:
        return np.sqrt(first_m2)
    return np.sqrt((first_m2 + last_m2) / 2 + np.hypot((first_m2 - last_m2) / 2, covariance_m2[..., 0, 1]))


def position_sigma_m(s: FloatArray, variance_m2: FloatArray) -> FloatArray:
    """The sigma of the position, from the variances of the ranges (eq. 2-30 and 2-31)."""
    return major_sigma_m(np.einsum("...is,...js->...ij", s * variance_m2[..., None, :], s))


def _size(vectors: FloatArray) -> FloatArray:
    """The length of each column, over its one or two axes."""
    first, last = vectors[..., 0, :], vectors[..., -1, :]
    return np.abs(first) if vectors.shape[-2] == 1 else np.sqrt(first**2 + last**2)


def level_h0_m(sigma_m: FloatArray, k_ffmd: FloatArray | float) -> FloatArray:
    """No fault (eq. 2-43)."""
    return k_ffmd * sigma_m


def level_h1_m(
    s: FloatArray, variance_m2: FloatArray, ground_variance_m2: FloatArray, b_m: FloatArray, k_md: FloatArray | float
) -> FloatArray:
    """One faulty reference receiver (eq. 5-2, 2-44, 2-46). `b_m` is (epoch, satellite, receiver), NaN if unused."""
    used = ~np.isnan(b_m)
    remaining = np.maximum(count_of_few(used)[..., None] - 1.0, 1)
    # M / (M - 1) times the ground variance is that variance plus 1 / (M - 1) of it.
    without_m2 = variance_m2[..., None] + ground_variance_m2[..., None] * used / remaining
    sigma_m = position_sigma_m(s[..., None, :, :], without_m2.swapaxes(-1, -2))
    return np.max(np.asarray(k_md)[..., None] * sigma_m + _size(s @ zero_nan(b_m)), axis=-1)


def undetected_satellites(in_use: BoolArray) -> IntArray:
    """How many satellites one front may hit unseen, from the search of Konno 2007, appendix C.

    The last axis of `in_use` says for each constellation whether it is used. BeiDou counts for more than the others,
    as it has more satellites, and its geosynchronous ones move slowly and together.
    """
    count, has_beidou = np.count_nonzero(in_use, axis=-1), in_use[..., System.BEIDOU_2.facts.number]
    return np.where(has_beidou, np.array([0, 4, 5, 5])[count], np.array([0, 2, 3, 3])[count])


def bias_max_m(s: FloatArray, range_error_m: FloatArray, satellites: IntArray | int) -> FloatArray:
    """The most that one front does through this many satellites (eq. 6-20). It errs the same way on all."""
    effect_m = s * range_error_m[..., None, :]
    if s.shape[-2] == 1:
        # On one axis, only the satellites that push the same way add up.
        by_direction_m = np.stack([np.maximum(effect_m[..., 0, :], 0), np.maximum(-effect_m[..., 0, :], 0)])
    else:
        by_direction_m = _size(effect_m)[None]
    largest_first_m = -np.sort(-by_direction_m, axis=-1)
    is_hit = np.arange(s.shape[-1]) < np.asarray(satellites)[..., None]
    return (largest_first_m * is_hit).sum(axis=-1).max(axis=0)


def level_iono_m(sigma_m: FloatArray, bias_m: FloatArray, k_iono: float) -> FloatArray:
    """A front that the rate monitors miss (eq. 6-22)."""
    return k_iono * sigma_m + bias_m


def level_ephemeris_m(s: FloatArray, sigma_m: FloatArray, range_error_m: FloatArray, k_md_e: float) -> FloatArray:
    """One wrong orbit. The range error is P times the distance to the station."""
    return np.max(_size(s) * range_error_m, axis=-1, initial=0.0) + k_md_e * sigma_m


def level_range_fault_m(
    s: FloatArray, sigma_m: FloatArray, miss_m: FloatArray, miss_variance_m2: FloatArray, k: FloatArray | float
) -> FloatArray:
    """One bad range that the residual test has yet to see. This level is ours, on the pattern of H1.

    For each satellite: how far it moves the solution, plus k times the sigma of the solution without it.
    `miss_m` is its range less what the other satellites predict.
    """
    size = _size(s)
    sigma_without_m = np.sqrt(sigma_m[..., None] ** 2 + size**2 * miss_variance_m2)
    return np.max(size * np.abs(miss_m) + np.asarray(k)[..., None] * sigma_without_m, axis=-1)


class Misses(NamedTuple):
    """Each range less what the other satellites predict, and the variance of that."""

    miss_m: FloatArray
    variance_m2: FloatArray


class SharedFault(NamedTuple):
    """One unknown that moves every range in a known proportion."""

    per_unit_m: FloatArray  # (epoch, satellite)
    size: FloatArray  # as the residuals show it; zero where they show none
    variance: FloatArray


@dataclass(frozen=True)
class RangeErrors:
    """Arrays are (epoch, satellite), and zero for a satellite not in use."""

    variance_m2: FloatArray
    ground_variance_m2: FloatArray
    b_m: FloatArray | None  # None in a prediction: with B-values of zero, H1 is always under H0
    ephemeris_m: FloatArray | None
    front_m: FloatArray | None  # None where no ionosphere level applies
    misses: Misses | None = None  # for the range-fault level
    time_tag: SharedFault | None = None  # for the same
    anomalies_m: FloatArray | None = None  # (epoch, satellite, case)


@dataclass(frozen=True)
class Levels:
    """A part that does not apply is NaN."""

    sigma_m: FloatArray
    h0_m: FloatArray
    h1_m: FloatArray
    iono_m: FloatArray
    ephemeris_m: FloatArray
    range_fault_m: FloatArray
    difference_m: FloatArray  # GAST D's D_V or D_L, which the parts above include
    # These add to the largest of the others (Zhang 2018, eq. 7).
    duct_m: FloatArray
    wall_m: FloatArray
    latency_m: FloatArray  # what may have happened since the station's last ranges

    @cached_property
    def largest_m(self) -> FloatArray:
        """The protection level itself. It is NaN where the fault-free level is."""
        hypotheses_m = np.fmax.reduce([self.h0_m, self.h1_m, self.iono_m, self.ephemeris_m, self.range_fault_m])
        return np.maximum(self.h0_m, hypotheses_m) + np.nansum([self.duct_m, self.wall_m, self.latency_m], axis=0)


@dataclass(frozen=True)
class Multipliers:
    category: Category
    k_md_e: float
    k_iono: float
    undetected_satellites: IntArray | int
    range_fault_k: FloatArray | float = 0.0


def protection_levels(
    s: FloatArray,
    errors: RangeErrors,
    receivers: IntArray,
    k: Multipliers,
    range_difference_m: FloatArray | None = None,
) -> Levels:
    """Every part of the level on the axes of `s`. `range_difference_m` is the 30 s less 100 s range of GAST D."""
    sigma_m = position_sigma_m(s, errors.variance_m2)
    absent = np.full_like(sigma_m, np.nan)
    k_ffmd = np.array(k.category.k_ffmd)[receivers - 1]
    k_md = np.array(k.category.k_md)[receivers - 1]

    h1_m = iono_m = ephemeris_m = range_fault_m = absent
    if errors.b_m is not None and (receivers > 1).any():
        h1_m = level_h1_m(s, errors.variance_m2, errors.ground_variance_m2, errors.b_m, k_md)
    if errors.front_m is not None:
        iono_m = level_iono_m(sigma_m, bias_max_m(s, errors.front_m, k.undetected_satellites), k.k_iono)
    if errors.ephemeris_m is not None:
        ephemeris_m = level_ephemeris_m(s, sigma_m, errors.ephemeris_m, k.k_md_e)
    if errors.misses is not None and np.any(k.range_fault_k):
        misses = errors.misses
        range_fault_m = level_range_fault_m(s, sigma_m, misses.miss_m, misses.variance_m2, k.range_fault_k)
    if errors.time_tag is not None and np.any(k.range_fault_k):
        per_unit_m, size, variance = (each[..., None] for each in errors.time_tag)
        shared_m = level_range_fault_m(s @ per_unit_m, sigma_m, size, variance, k.range_fault_k)
        range_fault_m = np.maximum(range_fault_m, shared_m)

    difference_m = duct_m = wall_m = absent
    if range_difference_m is not None:
        difference_m = _size(s @ range_difference_m[..., None])[..., 0]
    if errors.anomalies_m is not None:
        duct_m, wall_m = worst_sizes(_size(s @ errors.anomalies_m))
    added_m = zero_nan(difference_m)
    return Levels(
        sigma_m=sigma_m,
        h0_m=level_h0_m(sigma_m, k_ffmd) + added_m,
        h1_m=h1_m + added_m,
        iono_m=iono_m + added_m,
        ephemeris_m=ephemeris_m + added_m,
        range_fault_m=range_fault_m + added_m,
        difference_m=difference_m,
        duct_m=duct_m,
        wall_m=wall_m,
        latency_m=absent,
    )


def filter_levels(
    axes: FloatArray, covariance_m2: FloatArray, k_ffmd: FloatArray, biases_m: FloatArray, latency_m: FloatArray
) -> Levels:
    """The level of a filter's position (Zhang 2018, eq. 18).

    `axes` is (epoch, axis, 3), and `biases_m` is (epoch, 3, case).
    """
    sigma_m = major_sigma_m(axes @ covariance_m2 @ axes.swapaxes(-1, -2))
    axis_length = major_sigma_m(axes @ axes.swapaxes(-1, -2))  # over 1 for an axis with a slope in it
    duct_m, wall_m = worst_sizes(_size(axes @ biases_m))
    absent = np.full_like(sigma_m, np.nan)
    return Levels(
        sigma_m=sigma_m,
        h0_m=level_h0_m(sigma_m, k_ffmd),
        h1_m=absent,
        iono_m=absent,
        ephemeris_m=absent,
        range_fault_m=absent,
        difference_m=absent,
        duct_m=duct_m,
        wall_m=wall_m,
        latency_m=axis_length * latency_m,
    )
