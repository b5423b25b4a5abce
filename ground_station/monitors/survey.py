"""An antenna's own position, from its measurements, against the one that was typed.

This is a sanity check and not a protection level: its bounds come from the errors of real stations.
"""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, Rows
from gnss_models.frames import enu_axes, in_axes
from gnss_models.gps_time import SECOND_NS
from ground_station.settings import SurveySettings
from receiver.exclusions import Exclusion, ExclusionArray
from receiver.memory import NEVER_NS, previous_rows
from receiver.tracking.standalone import StandaloneFixes

# From which age of the mean, and how many seconds between samples. An early verdict is wanted soon.
_SAMPLE_AGES_S, _SAMPLE_INTERVALS_S = np.array([30, 600]), np.array([1, 10, 60])
_INDEPENDENT_S = 300.0  # orbit errors and multipath hardly change in less
_CONFIRMING_SIGMAS = 2.0
_SECOND_BAND_WAIT_S = 60.0  # a receiver may lock on it well after L1
_LARGEST_STORM_ERROR_M = 200.0  # of a position on L1


def _horizontal_and_vertical(enu: FloatArray) -> FloatArray:
    return np.array([np.hypot(enu[0], enu[1]), abs(enu[2])])


@dataclass(frozen=True)
class SurveyEstimate:
    """Pairs are horizontal and vertical."""

    offset_m: FloatArray  # the measured position less the typed one: east, north and up
    sigma_m: FloatArray  # a pair
    bound_m: FloatArray  # a pair
    narrow_bound_m: FloatArray  # the pair that two frequencies get
    is_on_l1: bool
    measured_s: float

    @property
    def size_m(self) -> FloatArray:
        return _horizontal_and_vertical(self.offset_m)

    @property
    def is_vague(self) -> bool:
        """Whether noise alone could carry it from zero to a bound."""
        return bool((_CONFIRMING_SIGMAS * self.sigma_m > self.bound_m).any())

    @property
    def needs_wide_bound(self) -> bool:
        return bool((self.size_m > self.narrow_bound_m).any())

    @property
    def may_be_a_storm(self) -> bool:
        return self.is_on_l1 and bool(self.size_m.max() < _LARGEST_STORM_ERROR_M)

    @property
    def is_confirmed(self) -> bool:
        """Within the bounds, and known well enough to rule out an error of twice as much."""
        size_m = self.size_m
        return bool(((size_m <= self.bound_m) & (size_m + _CONFIRMING_SIGMAS * self.sigma_m <= 2 * self.bound_m)).all())


class _FadingMean:
    """The mean of offsets, weighted by their precision and by the time that each stands for."""

    def __init__(self, settings: SurveySettings, is_on_l1: bool) -> None:
        self._time_constant_s = settings.time_constant_s
        self._is_on_l1 = is_on_l1
        factor = settings.single_frequency_factor if is_on_l1 else 1.0
        self._narrow_bound_m = np.array([settings.horizontal_m, settings.vertical_m])
        self._bound_m = factor * self._narrow_bound_m
        self._measured_s = 0.0
        self._remembered_s = 0.0
        self._weight = np.zeros(3)
        self._weighted_m = np.zeros(3)
        self.estimate: SurveyEstimate | None = None

    def add(self, interval_s: float, offset_m: FloatArray, variance_m2: FloatArray) -> SurveyEstimate:
        kept = 1 - min(interval_s / self._time_constant_s, 1.0)
        weight = interval_s / variance_m2
        self._weight = kept * self._weight + weight
        self._weighted_m = kept * self._weighted_m + weight * offset_m
        self._remembered_s = kept * self._remembered_s + interval_s
        self._measured_s += interval_s

        independent_samples = 1 + self._remembered_s / _INDEPENDENT_S
        sigma_m = _horizontal_and_vertical(np.sqrt(self._remembered_s / self._weight / independent_samples))
        mean_m = self._weighted_m / self._weight
        self.estimate = SurveyEstimate(
            mean_m, sigma_m, self._bound_m, self._narrow_bound_m, self._is_on_l1, self._measured_s
        )
        return self.estimate


@dataclass(frozen=True)
class Standing(Rows):
    """Whether a whole receiver may be used, at each epoch."""

    reason: ExclusionArray
    value: FloatArray
    threshold: FloatArray


class SurveyMonitor:
    """An antenna is not used until its position is confirmed, and fails once it is off by more than noise explains."""

    def __init__(self, antenna_m: FloatArray, settings: SurveySettings, readmission_s: float) -> None:
        self._antenna_m = antenna_m
        self._axes = enu_axes(antenna_m)
        self._settings = settings
        self._readmission_s = readmission_s
        self._start_afresh()
        self._last_sample_ns = NEVER_NS
        self._started_ns = NEVER_NS
        self._last_slot = -1
        self._passed_s = 0.0
        self._has_failed_on_two_bands = False
        self._figures_m = (np.nan, np.nan)
        self.reason = Exclusion.SURVEY_UNCONFIRMED
        self.failed_with: SurveyEstimate | None = None  # at the latest failure

    def _start_afresh(self) -> None:
        self._on_two_bands = _FadingMean(self._settings, is_on_l1=False)
        self._on_l1 = _FadingMean(self._settings, is_on_l1=True)
        self.estimate: SurveyEstimate | None = None

    def sample_epochs(self, time_ns: IntArray, restarts: BoolArray) -> IntArray:
        """The epochs whose own position `judge` needs. `restarts` marks those from which the mean starts afresh."""
        if self._started_ns == NEVER_NS:
            self._started_ns = int(time_ns[0])
        started_ns = np.maximum.accumulate(np.where(restarts, time_ns, self._started_ns))
        self._started_ns = int(started_ns[-1])
        age_s = (time_ns - started_ns + SECOND_NS // 20) // SECOND_NS
        slot = age_s - age_s % _SAMPLE_INTERVALS_S[np.searchsorted(_SAMPLE_AGES_S, age_s, side="right")]
        is_sample = restarts | (slot != previous_rows(self._last_slot, slot))
        self._last_slot = int(slot[-1])
        return np.flatnonzero(is_sample)

    def judge(self, time_ns: IntArray, restarts: BoolArray, epochs: IntArray, fixes: StandaloneFixes) -> Standing:
        """Take in the positions of the sampled `epochs`. Each verdict stands until the next sample."""
        offsets_m = in_axes(fixes.position_m - self._antenna_m, self._axes)
        verdicts = [(self.reason, *self._figures_m)]
        for row, epoch in enumerate(epochs.tolist()):
            if restarts[epoch]:
                self._start_afresh()
                self.reason = Exclusion.SURVEY if self.reason == Exclusion.SURVEY else Exclusion.SURVEY_UNCONFIRMED
            # With no spare satellite, one bad range would pass for a wrong survey.
            if fixes.spare_satellites[row] >= 1:
                self._take(int(time_ns[epoch]), offsets_m[row], fixes.variance_m2[row], bool(fixes.is_ifree[row]))
            verdicts.append((self.reason, *self._figures_m))
        reason, value_m, threshold_m = np.array(verdicts)[np.searchsorted(epochs, np.arange(len(time_ns)), "right")].T
        return Standing(reason.astype(np.uint8), value_m, threshold_m)

    def limit_m(self, estimate: SurveyEstimate) -> FloatArray:
        """The horizontal and the vertical offset at which an antenna fails. They tighten as data comes in."""
        return estimate.bound_m + self._settings.k * estimate.sigma_m

    def unseen_m(self, estimate: SurveyEstimate) -> FloatArray:
        """The largest survey error that could pass, if the measurement's own error hid a part of it."""
        return self.limit_m(estimate) + _CONFIRMING_SIGMAS * estimate.sigma_m

    def _fails(self, estimate: SurveyEstimate, share_of_limit: float) -> bool:
        """An antenna that is still unconfirmed is out anyway, so its verdict can wait for better evidence."""
        if self.reason != Exclusion.SURVEY_UNCONFIRMED:
            return share_of_limit > 1
        if estimate.measured_s >= _INDEPENDENT_S and not estimate.is_vague:
            return bool((estimate.size_m > estimate.bound_m).any())
        return share_of_limit > 1 and not estimate.may_be_a_storm

    def _confirms(self, estimate: SurveyEstimate) -> bool:
        """The wider bound of L1 must not let in an antenna that has failed, or that two bands are about to fail."""
        if estimate.is_on_l1:
            has_failed = self.reason == Exclusion.SURVEY
            if has_failed and self._has_failed_on_two_bands:
                return False
            if (has_failed or estimate.measured_s < _SECOND_BAND_WAIT_S) and estimate.needs_wide_bound:
                return False
        return estimate.is_confirmed

    def _take(self, time_ns: int, offset_m: FloatArray, variance_m2: FloatArray, is_ifree: bool) -> None:
        """Add one position to the mean of its kind, and judge the antenna by that mean."""
        since_s = (time_ns - self._last_sample_ns) / SECOND_NS
        interval_s = min(since_s, float(_SAMPLE_INTERVALS_S[-1])) if self.estimate else 1.0
        self._last_sample_ns = time_ns
        # L1 alone is far less sure, and worst in a storm, which is when the second band drops out.
        if not is_ifree and (better := self._on_two_bands.estimate) and (better.is_confirmed or not better.is_vague):
            return
        estimate = self.estimate = (self._on_two_bands if is_ifree else self._on_l1).add(
            interval_s, offset_m, variance_m2
        )
        size_m, limit_m = estimate.size_m, self.limit_m(estimate)
        worse = int((size_m / limit_m).argmax())
        self._figures_m = (size_m[worse], limit_m[worse])
        if self._fails(estimate, size_m[worse] / limit_m[worse]):
            self.failed_with = estimate
            self._has_failed_on_two_bands |= is_ifree
            self.reason, self._passed_s = Exclusion.SURVEY, 0.0
        elif self.reason != Exclusion.NONE and self._confirms(estimate):
            self._passed_s += interval_s
            if self.reason == Exclusion.SURVEY_UNCONFIRMED or self._passed_s > self._readmission_s:
                self.reason = Exclusion.NONE
