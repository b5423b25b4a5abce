"""The test for a time tag that is off, on the raw codes of mode `carrier`.

The filters cannot see such an offset well: it changes so slowly that their ambiguities take it up.
"""

from typing import NamedTuple

import numpy as np

from airborne.carrier.differencing import Matched
from airborne.carrier.error_model import noise_growth
from airborne.carrier.settings import CarrierSettings
from airborne.time_tag import fit_time_tag
from gnss_models.arrays import norm
from gnss_models.least_squares import apply, geometry_matrix, projection
from gnss_models.statistics import chi_square_quantile
from receiver.settings import MonitorSettings

_TIME_CONSTANT_S = 30.0
_SLOW_SHARE = 0.5  # of a code's variance, which a mean over that time leaves
_HINT_SIGMAS = 2.5
_LEAST_REDUNDANCY = 1e-6


class TagVerdict(NamedTuple):
    error_s: float = np.nan  # NaN unless the codes show an offset
    unseen_m: float = 0.0  # what one that they only hint at would do to the position


class TagMonitor:
    """Keeps a fading mean of the offset that fits each epoch's codes best."""

    def __init__(self, settings: CarrierSettings, monitors: MonitorSettings) -> None:
        self._settings = settings
        self._limit = float(chi_square_quantile(monitors.residual_false_alarm, 1)) if monitors.enabled else np.inf
        self._last_s = -np.inf
        self._shift_m_s = 0.0
        self._epochs = 0.0
        self._information_per_s2 = 0.0
        self._weighted_per_s = 0.0

    def process(self, matched: Matched) -> TagVerdict:
        """Take in one epoch, and judge the mean."""
        if (found := self._fit(matched)) is not None:
            offset_s, information_per_s2, self._shift_m_s = found
            time_s = matched.differences.time_s
            kept = np.exp((self._last_s - time_s) / _TIME_CONSTANT_S)
            self._last_s = time_s
            self._epochs = kept * self._epochs + 1
            self._information_per_s2 = kept * self._information_per_s2 + information_per_s2
            self._weighted_per_s = kept * self._weighted_per_s + information_per_s2 * offset_s
        if not self._epochs:
            return TagVerdict()
        mean_s = self._weighted_per_s / self._information_per_s2
        variance_s2 = (_SLOW_SHARE * self._epochs + 1) / self._information_per_s2
        if mean_s**2 > self._limit * variance_s2:
            return TagVerdict(error_s=mean_s)
        is_hinted = mean_s**2 > _HINT_SIGMAS**2 * variance_s2 and self._limit < np.inf
        return TagVerdict(unseen_m=is_hinted * abs(mean_s) * self._shift_m_s)

    def _fit(self, matched: Matched) -> tuple[float, float, float] | None:
        """One epoch's offset, its weight, and how far the position moves for each second of it.

        None with too few satellites, or if a fault of one of them fits better.
        """
        epoch, settings = matched.differences, self._settings
        # The mean of two bands' single differences is as noisy as one receiver's code on one.
        multipath_m = settings.code_multipath_m * noise_growth(epoch.elevation_rad, settings.code_growth)
        weight = (epoch.use / (multipath_m**2 + epoch.code_bias_m.mean(axis=0) ** 2))[None]
        geometry = geometry_matrix(-epoch.geometry, epoch.system)[None]
        matrix, spare = projection(geometry, weight)
        if spare[0] < 2:
            return None
        miss_m = epoch.code_m.mean(axis=0)[None]
        residual_m = miss_m - apply(geometry, apply(matrix, miss_m))
        fit = fit_time_tag(matched.own.ranges.rate_m_s[None], geometry, matrix, residual_m, weight)

        squares, explained = weight * residual_m**2, float(fit.explained[0])
        redundancy = np.maximum(1 - np.einsum("esi,eis->es", geometry, matrix), _LEAST_REDUNDANCY)
        if (squares / redundancy).max() > max(explained, self._limit):
            return None
        # Codes that are noisier than their model must not raise an alarm.
        misfit = max((squares.sum() - explained) / (spare[0] - 1), 1.0)
        shift_m_s = norm(apply(matrix[:, :3], fit.range_rate_m_s))
        return float(fit.offset_s[0]), float(1 / fit.variance_s2[0] / misfit), float(shift_m_s[0])
