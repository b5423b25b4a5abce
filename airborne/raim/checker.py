"""The recurrence of mode `raim`: one epoch's ranges in, a tested position and its levels out."""

from dataclasses import dataclass, field

import numpy as np

from airborne.protection import major_sigma_m, vertical_projection
from airborne.raim.batch import Batch, Subsets
from airborne.raim.error_model import common_errors_m, covariance_m2
from airborne.raim.history import BatchRanges, RangeHistory, Sample
from airborne.raim.risk import ResidualTest
from airborne.raim.settings import RaimSettings
from gnss_models.arrays import BoolArray, FloatArray, IntArray, norm
from gnss_models.constellations import ALL_NAMES, CONSTELLATION_NUMBER, SAT_COUNT, system_of
from gnss_models.frames import enu_axes
from gnss_models.gps_time import to_ns
from gnss_models.runway import ApproachPath
from gnss_models.solution_separation import (
    FaultPriors,
    Hypotheses,
    fault_hypotheses,
    measured_level_m,
    suspect,
    threshold_multiple,
)
from gnss_models.statistics import normal_quantile
from receiver.memory import NEVER_NS
from receiver.settings import MonitorSettings

_LINEAR_M, _WILD_M, _MOST_STEPS = 50.0, 5e6, 6
_UNMONITORED = 0.2  # of the integrity risk, for faults of satellites, and again for those of constellations
_UNSOLVED_M = 300.0  # so large a sigma is only the batch's loose prior


@dataclass
class Checked:
    """NaN with no position. `levels_m` is (vertical or lateral, sigma or fault-free or with faults)."""

    blamed: FloatArray  # (2, every satellite): for one that is held out, the residual's square and threshold then
    spare: int
    position_m: FloatArray = field(default_factory=lambda: np.full(3, np.nan))
    levels_m: FloatArray = field(default_factory=lambda: np.full((2, 3), np.nan))
    square: float = np.nan
    threshold: float = np.nan


@dataclass(frozen=True)
class _Tested:
    """Arrays have a row for each hypothesis. The statistic is the worse of the residual's and the separations'."""

    step_m: FloatArray
    axes: tuple[FloatArray, FloatArray]  # vertical and lateral
    hypotheses: Hypotheses
    subsets: Subsets
    square: float
    threshold: float
    explains: BoolArray  # whether leaving its satellites out would end the alarm


def _spare(sats: IntArray) -> int:
    return len(sats) - 3 - max(len(set(system_of(sats).tolist())), 1)


class Checker:
    def __init__(
        self, history: RangeHistory, settings: RaimSettings, monitors: MonitorSettings, path: ApproachPath | None
    ) -> None:
        self._history, self._settings, self._monitors, self._path = history, settings, monitors, path
        self._wave_m = settings.tid_bound_m * (settings.frequencies == 1)
        self._blamed_ns, self._blamed = np.full(SAT_COUNT, NEVER_NS), np.full((2, SAT_COUNT), np.nan)
        self._rough_error_m = np.zeros(3)
        others = [settings.constellation_fault_prior] * (len(ALL_NAMES) - 1)
        self._priors = FaultPriors(
            settings.satellite_fault_prior, (settings.gps_fault_prior, *others), _UNMONITORED * settings.integrity_risk
        )

    def advance(self, tag_ns: int, ranges: BatchRanges, rough_m: FloatArray) -> Checked:
        self._blamed[:, tag_ns - self._blamed_ns > to_ns(self._monitors.readmission_s)] = np.nan
        ranges = ranges.take(np.isnan(self._blamed[0, ranges.sat]))
        spare, position_m = _spare(ranges.sat), rough_m - self._rough_error_m
        if spare < 0 or np.isnan(rough_m[0]):
            return Checked(self._blamed.copy(), min(spare, -1))
        for _ in range(_MOST_STEPS):
            # A large fault spoils the rough position, and about that every satellite looks bad. So blame waits.
            sample = self._history.sample(tag_ns, ranges, position_m)
            tested, blamed = self._test_and_exclude(sample)
            if not norm(tested.step_m) < _WILD_M:
                break
            position_m = position_m + tested.step_m @ enu_axes(position_m)
            if norm(tested.step_m) < _LINEAR_M:
                for sat, evidence in blamed.items():
                    self._blamed_ns[sat], self._blamed[:, sat] = tag_ns, evidence
                self._rough_error_m, spare = rough_m - position_m, _spare(np.setdiff1d(ranges.sat, list(blamed)))
                self._history.keep(sample)
                levels_m = self._levels_m(tested)
                return Checked(self._blamed.copy(), spare, position_m, levels_m, tested.square, tested.threshold)
        self._rough_error_m = np.zeros(3)
        return Checked(self._blamed.copy(), spare, square=np.inf, threshold=tested.threshold)

    def _test_and_exclude(self, sample: Sample) -> tuple[_Tested, dict[int, tuple[float, float]]]:
        """Also gives the satellites that had to go, each with the statistic and threshold of its alarm."""
        sats, blamed = sample.ranges.sat, dict[int, tuple[float, float]]()
        tested = self._test(sample, np.zeros(len(sats), dtype=bool))
        for _ in range(self._monitors.max_residual_exclusions):
            in_use = np.setdiff1d(sats, list(blamed))
            if tested.square <= tested.threshold:
                break
            left_out = tested.hypotheses.left_out
            faulty = left_out[suspect(left_out, tested.explains, tested.subsets.square)]
            if not faulty.any() or _spare(in_use[~faulty]) < 1:
                break
            blamed |= dict.fromkeys(in_use[faulty].tolist(), (tested.square, tested.threshold))
            tested = self._test(sample, np.isin(sats, list(blamed)))
        return tested, blamed

    def _axes(self, position_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The vertical axis and the lateral ones, in east, north and up."""
        if self._path is None:
            return np.eye(3)[2:], np.eye(3)[:2]
        frame = self._path.axes @ enu_axes(position_m).T
        return vertical_projection(frame, self._path.slope), frame[1:2]

    def _test(self, sample: Sample, left_out: BoolArray) -> _Tested:
        settings, (window, ranges_m) = self._settings, self._history.window(sample, left_out)
        batch = Batch(
            window.geometry, window.present, covariance_m2(window, settings), common_errors_m(window, settings)
        )
        hypotheses = fault_hypotheses(tuple(CONSTELLATION_NUMBER[window.system].tolist()), self._priors)
        axes = self._axes(sample.position_m)
        step_m, square = batch.solve(ranges_m)
        subsets = batch.subsets(ranges_m, hypotheses.left_out, self._wave_m, axes)
        leeway = batch.wave_bounds(self._wave_m, np.eye(3))[1] if self._wave_m else 0.0

        def limit(freedom: int) -> float:
            return ResidualTest.of(max(freedom, 1), settings.residual_false_alarm, leeway).threshold

        # The residual sees any fault. A separation is quicker to see one that moves the position.
        apart, apart_limit = _worst_separation(subsets), (self._separation_limit(hypotheses) + leeway) ** 2
        worse = max((square, limit(batch.freedom)), (apart, apart_limit), key=lambda each: each[0] / each[1])
        explains = np.zeros(len(subsets.square), dtype=bool)
        if worse[0] > worse[1]:
            explains = subsets.square <= [*map(limit, subsets.freedom.tolist())]
            explains &= (square - subsets.square >= 0.9 * apart) | (apart <= apart_limit)
        threshold = worse[1] if self._monitors.enabled else np.inf
        return _Tested(step_m[:3], axes, hypotheses, subsets, worse[0], threshold, explains)

    def _separation_limit(self, hypotheses: Hypotheses) -> float:
        """In sigmas. The three axes share the false alarms."""
        return threshold_multiple(self._settings.residual_false_alarm / 3, len(hypotheses.prior))

    def _levels_m(self, tested: _Tested) -> FloatArray:
        """Joerger's own level (eq. 20) counts on noise to fill most of the threshold. A receiver that is quieter than
        its model leaves that room to the fault, so his level can be passed; one by measured separations cannot.
        """
        subsets, prior = tested.subsets, tested.hypotheses.prior
        risk = self._settings.integrity_risk - tested.hypotheses.unmonitored
        if np.isfinite(self._blamed).any():
            # Any hypothesis might have been the one that was excluded, so each such outcome gets its share.
            risk /= len(prior)
        sigma_m = np.array([major_sigma_m(axes @ subsets.covariance_m2 @ axes.T) for axes in tested.axes])
        separation_m = np.array([np.linalg.norm(subsets.separation_m @ axes.T, axis=1) for axes in tested.axes])
        bias_m = subsets.wave_bias_m.T
        level_m = measured_level_m(prior, np.where(sigma_m < _UNSOLVED_M, sigma_m, np.inf), bias_m, separation_m, risk)
        fault_free_m = normal_quantile(self._settings.integrity_risk / 2) * sigma_m[:, 0] + bias_m[:, 0]
        return np.column_stack([sigma_m[:, 0], fault_free_m, level_m])


def _worst_separation(subsets: Subsets) -> float:
    """The square of the largest separation, in its own sigmas, on any axis."""
    variance_m2 = np.einsum("hii->hi", subsets.covariance_m2 - subsets.covariance_m2[0])
    return float(np.max(subsets.separation_m**2 / np.maximum(variance_m2, 1e-6)))
