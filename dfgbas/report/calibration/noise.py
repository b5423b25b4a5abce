"""White noise, multipath and its correlation time, from how much a combination changes over each span of time.

Over a span t, half the variance of the change is white^2 + multipath^2 (1 - exp(-t / correlation time)).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from airborne.carrier.settings import noise_growth
from dfgbas.report.calibration.differences import Combination, SingleDifferences
from dfgbas.report.sigma_table import LEAST_INDEPENDENT, sampling_margin
from gnss_models.arrays import FloatArray, IntArray, zero_nan
from gnss_models.statistics import overbound_sigma

_SPANS = (1, 2, 3, 4, 6, 9, 12, 18, 24, 30)  # in samples
_LEAST_CHANGES, _LEAST_SPANS = 100, 5
_LEAST_SATELLITES = 3  # of a constellation, to tell their errors from the receivers' own
_GROWTHS = (1.0, 1.5, 2.5, 4.0, 6.0)  # times the default
_SHORTEST_INDEPENDENT_S = 60.0
_SHORTEST_SURVEY_S = 280.0  # five minutes, less a sample at each end
_LEAST_ARCS = 6
_NO_NOISE_M = 1e-5
_SHORTEST_ARC_S = 120.0


@dataclass(frozen=True)
class Noise:
    """Of one receiver on one band, overbounded, at the zenith."""

    white_m: float
    multipath_m: float
    time_s: float
    growth: float
    shortest_span_s: float
    longest_span_s: float  # no slower multipath can show
    independent: int  # samples


@dataclass(frozen=True)
class Floor:
    """The part of the code's single difference that lasts as long as its arc."""

    sigma_m: float
    most_m: float  # with the margin for so few arcs, and with no part put down to multipath
    arcs: int


def _own_parts(values: FloatArray, sigma: FloatArray, system: IntArray) -> FloatArray:
    """In sigmas, less each constellation's weighted mean at each sample, and scaled up by what that takes away."""
    weight, own = np.where(np.isnan(values), 0.0, sigma**-2), np.full(values.shape, np.nan)
    for number in np.unique(system):
        part = (slice(None), system == number)
        is_enough = np.count_nonzero(weight[part], axis=1)[:, None] >= _LEAST_SATELLITES
        share = weight[part] / np.where(is_enough, weight[part].sum(axis=1, keepdims=True), np.nan)
        mean = np.sum(share * zero_nan(values[part]), axis=1, keepdims=True)
        own[part] = (values[part] - mean) / sigma[part] / np.sqrt(1 - share)
    return own


def _changes(found: SingleDifferences, combination: Combination) -> Iterator[tuple[float, FloatArray]]:
    """Each span, with the changes over it that end at each sample. None passes a gap or a loss of lock."""
    if found.time_s[-1] < _SHORTEST_SURVEY_S:
        return
    spacing_s = found.spacing_s
    if found.step_s < spacing_s / 2:
        yield found.step_s, combination.step_m
    for span_s in (spacing_s * count for count in _SPANS):
        earlier = np.searchsorted(found.time_s, found.time_s - span_s - spacing_s / 10)
        is_there = np.abs(found.time_s - found.time_s[earlier] - span_s) < spacing_s / 10
        is_unbroken = is_there[:, None] & (found.lock_s >= span_s)
        yield span_s, np.where(is_unbroken, combination.value_m - combination.value_m[earlier], np.nan)


def _likeliest_growth(found: SingleDifferences, changes_m: list[FloatArray], factor: FloatArray, least: float) -> float:
    def cost(growth: float) -> float:
        sigma, total = factor * noise_growth(found.elevation_rad, growth), 0.0
        for change_m in changes_m:
            own = _own_parts(change_m, sigma, found.system)
            known = ~np.isnan(own)
            total += np.sum(np.log(np.mean(own[known] ** 2) * sigma[known] ** 2 + 1e-12))
        return total

    return min((least * each for each in _GROWTHS), key=cost)


def _shape(span_s: FloatArray, white_share: FloatArray | float, time_s: FloatArray | float) -> FloatArray:
    """The model's sigma over these spans, for a multipath of 1."""
    return np.sqrt(white_share**2 - np.expm1(-span_s / time_s))


def _closest_shape(span_s: FloatArray, rms_m: FloatArray) -> tuple[float, float]:
    """The share of white noise and the correlation time that fit best."""
    time_s, white_share = np.geomspace(span_s[0], span_s[-1], 30), np.geomspace(0.05, 10, 40)
    misfit = np.var(np.log(rms_m / _shape(span_s, white_share[:, None], time_s[:, None, None])), axis=-1)
    by_time, by_share = np.unravel_index(misfit.argmin(), misfit.shape)
    return float(white_share[by_share]), float(time_s[by_time])


def measure_noise(found: SingleDifferences, combination: Combination, least_growth: float) -> Noise | None:
    """None if there is too little data."""
    changes_m = {}
    for span_s, change_m in _changes(found, combination):
        count = np.isfinite(_own_parts(change_m, combination.factor, found.system)).sum()
        # Changes over spans that overlap are not independent.
        if count >= max(_LEAST_CHANGES, LEAST_INDEPENDENT * span_s / found.spacing_s):
            changes_m[span_s] = change_m
    if len(changes_m) < _LEAST_SPANS:
        return None
    growth = _likeliest_growth(found, list(changes_m.values())[::3], combination.factor, least_growth)
    sigma = np.sqrt(2) * combination.factor * noise_growth(found.elevation_rad, growth)
    grids_m = (_own_parts(change_m, sigma, found.system) for change_m in changes_m.values())
    own_m, spans_s = [grid_m[~np.isnan(grid_m)] for grid_m in grids_m], np.array(list(changes_m))
    rms_m = np.array([np.sqrt(np.mean(each_m**2)) for each_m in own_m]) + _NO_NOISE_M
    white_share, time_s = _closest_shape(spans_s, rms_m)
    shape = _shape(spans_s, white_share, time_s)
    # The model must cover the tails of all changes together, and the RMS over every span.
    tails_m = overbound_sigma(np.concatenate([each_m / size for each_m, size in zip(own_m, shape, strict=True)]))
    multipath_m = max(tails_m, float(np.max(rms_m / shape)))
    tracked_s = np.isfinite(combination.value_m).sum() * found.spacing_s
    independent = int(tracked_s / max(2 * time_s, _SHORTEST_INDEPENDENT_S))
    margin = sampling_margin(independent)
    return Noise(
        white_m=margin * white_share * multipath_m,
        multipath_m=margin * multipath_m,
        time_s=time_s,
        growth=growth,
        shortest_span_s=float(spans_s[0]),
        longest_span_s=float(spans_s[-1]),
        independent=independent,
    )


def measure_floor(found: SingleDifferences, code: Noise) -> Floor | None:
    """With no error, the widelanes of a constellation's arcs would differ by whole cycles. None with too few arcs."""
    turns = np.exp(2j * np.pi * (found.code.value_m / found.widelane_wavelength_m))
    sigma_per_m = noise_growth(found.elevation_rad, code.growth) / found.widelane_wavelength_m
    arcs = []
    for column, system in enumerate(found.system.tolist()):
        samples = np.flatnonzero(~np.isnan(turns[:, column]))
        is_new = found.lock_s[samples[1:], column] < np.diff(found.time_s[samples])
        for arc in np.split(samples, np.flatnonzero(is_new) + 1):
            if len(arc) and np.ptp(found.time_s[arc]) >= _SHORTEST_ARC_S:
                weight = sigma_per_m[arc, column] ** -2
                arcs.append(
                    (system, np.angle(weight @ turns[arc, column]), np.mean(weight) ** -0.5, np.ptp(found.time_s[arc]))
                )
    if not arcs:
        return None
    systems, angle_rad, sigma, length_s = map(np.array, zip(*arcs, strict=True))
    for system in np.unique(systems):
        own = systems == system
        shared = np.sum(np.exp(1j * angle_rad[own]) / sigma[own] ** 2)
        angle_rad[own] = np.angle(np.exp(1j * angle_rad[own]) / shared)
    errors_m = _own_parts(angle_rad[None] / (2 * np.pi), sigma[None], systems)
    errors_m = errors_m[~np.isnan(errors_m)]
    if len(errors_m) < _LEAST_ARCS:
        return None
    sigma_m = max(overbound_sigma(errors_m), float(np.sqrt(np.mean(errors_m**2))))
    # The filter has multipath apart, so what the longest arc's mean keeps of it must not count twice.
    spans = length_s.max() / code.time_s
    kept_m2 = np.nanmin(found.code.factor * code.multipath_m) ** 2 * 2 * (spans + np.expm1(-spans)) / spans**2
    floor_m = float(np.sqrt(max(sigma_m**2 - kept_m2, 0.0)))
    return Floor(floor_m, sigma_m * sampling_margin(len(errors_m)), len(errors_m))
