"""The test for a time tag that is off, on the raw codes of mode `carrier`.

The filters cannot see such an offset well: it changes so slowly that their ambiguities take it up.
"""

from typing import NamedTuple

import numpy as np

from airborne.carrier.common_epochs import CommonEpochs
from airborne.carrier.differencing import code_biases_m
from airborne.carrier.settings import CarrierSettings, noise_growth
from airborne.fix import LEAST_REDUNDANCY
from airborne.time_tag import fit_time_tag
from gnss_models.arrays import FloatArray, norm
from gnss_models.constellations import system_of
from gnss_models.gps_time import SECOND_NS
from gnss_models.least_squares import apply, geometry_matrix, projection
from gnss_models.statistics import chi_square_quantile
from receiver.settings import MonitorSettings

_TIME_CONSTANT_S = 30.0
_SLOW_SHARE = 0.5  # of a code's variance, which a mean over that time leaves
_LEAST_CODE_M = 0.35  # however quiet a site is; the lasting biases of its codes must not raise an alarm
_HINT_SIGMAS = 2.5


class TagVerdict(NamedTuple):
    error_s: float = np.nan  # NaN unless the codes show an offset
    unseen_m: float = 0.0  # what one that they only hint at would do to the position


class TagMonitor:
    """Keeps a fading mean of the offset that fits each epoch's codes best."""

    def __init__(self, settings: CarrierSettings, monitors: MonitorSettings, code_bias_sigma_m: float) -> None:
        self._settings, self._code_bias_sigma_m = settings, code_bias_sigma_m
        self._limit = float(chi_square_quantile(monitors.residual_false_alarm, 1)) if monitors.enabled else np.inf
        self._last_s = -np.inf
        self._shift_m_s = 0.0
        self._epochs = 0.0
        self._information_per_s2 = 0.0
        self._weighted_per_s = 0.0

    def process(self, common: CommonEpochs) -> list[TagVerdict]:
        """The verdict after each epoch."""
        if not common.is_placed.any():
            return [TagVerdict()] * len(common.pairs)
        fits = zip(
            (common.own_tag_ns / SECOND_NS).tolist(), *(each.tolist() for each in self._fit(common)), strict=True
        )
        return [
            self._judge(*fit) if is_placed else TagVerdict()
            for is_placed, fit in zip(common.is_placed, fits, strict=True)
        ]

    def _judge(self, time_s: float, offset_s: float, information_per_s2: float, shift_m_s: float) -> TagVerdict:
        """Take in one epoch, and judge the mean."""
        if information_per_s2 > 0:
            self._shift_m_s = shift_m_s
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

    def _fit(self, common: CommonEpochs) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each epoch's offset, its weight, and how far the position moves for each second of it.

        The weight is zero with too few satellites, or if a fault of one of them fits better.
        """
        settings, sight = self._settings, common.sight
        # The mean of two bands' single differences is as noisy as one receiver's code on one.
        zenith_m = max(settings.code_multipath_m * max(settings.code_white_share, 1.0), _LEAST_CODE_M)
        multipath_m = zenith_m * noise_growth(sight.elevation_rad, settings.code_growth)
        weight = common.use / (multipath_m**2 + code_biases_m(common, self._code_bias_sigma_m).mean(axis=-1) ** 2)
        geometry = geometry_matrix(-sight.geometry, system_of(common.sats))
        matrix, spare = projection(geometry, weight)
        miss_m = np.where(common.use, common.code_m.mean(axis=-1), 0.0)
        residual_m = miss_m - apply(geometry, apply(matrix, miss_m))
        fit = fit_time_tag(common.air.rate_m_s, geometry, matrix, residual_m, weight)

        squares = weight * residual_m**2
        redundancy = np.maximum(1 - np.einsum("esi,eis->es", geometry, matrix), LEAST_REDUNDANCY)
        counts = (spare >= 2) & ((squares / redundancy).max(axis=1) <= np.maximum(fit.explained, self._limit))
        # Codes that are noisier than their model must not raise an alarm.
        misfit = np.maximum((squares.sum(axis=1) - fit.explained) / np.maximum(spare - 1, 1), 1.0)
        shift_m_s = norm(apply(matrix[:, :3], fit.range_rate_m_s))
        return fit.offset_s, np.where(counts, 1 / fit.variance_s2 / misfit, 0.0), shift_m_s
