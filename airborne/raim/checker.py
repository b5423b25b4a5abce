"""The recurrence of mode `raim`: one epoch's ranges in, a tested position and its levels out."""

from dataclasses import dataclass, field

import numpy as np

from airborne.protection import major_sigma_m, vertical_projection
from airborne.raim.batch import Batch
from airborne.raim.error_model import common_errors_m, covariance_m2
from airborne.raim.history import BatchRanges, RangeHistory, Sample
from airborne.raim.risk import ResidualTest, allocate
from airborne.raim.settings import RaimSettings
from gnss_models.arrays import BoolArray, FloatArray, IntArray, norm
from gnss_models.frames import enu_axes
from gnss_models.gps_time import to_ns
from gnss_models.runway import ApproachPath
from gnss_models.signals import SAT_COUNT, system_of
from gnss_models.statistics import normal_quantile
from receiver.memory import NEVER_NS
from receiver.settings import MonitorSettings

_LINEAR_M, _WILD_M, _MOST_STEPS = 50.0, 5e6, 6


@dataclass
class Checked:
    """NaN with no position. `levels_m` is (vertical or lateral, sigma or fault-free or single-fault)."""

    blamed: FloatArray  # (2, every satellite): for one that is held out, the residual's square and threshold then
    spare: int
    position_m: FloatArray = field(default_factory=lambda: np.full(3, np.nan))
    levels_m: FloatArray = field(default_factory=lambda: np.full((2, 3), np.nan))
    square: float = np.nan
    threshold: float = np.nan


@dataclass(frozen=True)
class _Tested:
    batch: Batch
    ranges_m: FloatArray
    step_m: FloatArray
    square: float
    threshold: float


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
                levels_m = self._levels_m(tested, position_m)
                return Checked(self._blamed.copy(), spare, position_m, levels_m, tested.square, tested.threshold)
        self._rough_error_m = np.zeros(3)
        return Checked(self._blamed.copy(), spare, square=np.inf, threshold=tested.threshold)

    def _test_and_exclude(self, sample: Sample) -> tuple[_Tested, dict[int, tuple[float, float]]]:
        sats, blamed = sample.ranges.sat, dict[int, tuple[float, float]]()
        while True:
            left_out = np.isin(sats, list(blamed))
            tested, has_room = self._test(sample, left_out), len(blamed) < self._monitors.max_residual_exclusions
            if not (tested.square > tested.threshold and has_room and _spare(sats[~left_out]) >= 2):
                return tested, blamed
            worst = sats[~left_out][tested.batch.explained_by_each(tested.ranges_m).argmax()]
            blamed[int(worst)] = tested.square, tested.threshold

    def _test(self, sample: Sample, left_out: BoolArray) -> _Tested:
        settings, (window, ranges_m) = self._settings, self._history.window(sample, left_out)
        batch = Batch(
            window.geometry, window.present, covariance_m2(window, settings), common_errors_m(window, settings)
        )
        leeway = batch.wave_bounds(self._wave_m, np.eye(3))[1] if self._wave_m else 0.0
        step_m, square = batch.solve(ranges_m)
        test = ResidualTest.of(max(batch.freedom, 1), settings.residual_false_alarm, leeway)
        return _Tested(batch, ranges_m, step_m[:3], square, test.threshold if self._monitors.enabled else np.inf)

    def _levels_m(self, tested: _Tested, position_m: FloatArray) -> FloatArray:
        """Under a fault, the error is at most that satellite's separation plus the error of the solution without it.

        The paper's level (eq. 20) counts on noise to fill most of the threshold. A receiver that is quieter than its
        model leaves that room to the fault, so its level can be passed; this one cannot.
        """
        batch, path, settings, count = tested.batch, self._path, self._settings, len(tested.ranges_m)
        frame = np.eye(3) if path is None else path.axes @ enu_axes(position_m).T
        # Any satellite may be the faulty one, and after an exclusion any may have been the one left out.
        exposed = count * (count + 1 if np.isfinite(self._blamed).any() else 1)
        allocation, levels_m = allocate(settings, settings.window_s, count, exposed), np.full((2, 3), np.inf)
        separations_m = batch.separations_m(tested.ranges_m)
        for row, axes in enumerate((vertical_projection(frame, path.slope if path else 0.0), frame[bool(path) : 2])):
            sigma_m = levels_m[row, 0] = float(major_sigma_m(axes @ batch.covariance_m2 @ axes.T))
            without_m2 = axes @ (batch.covariance_m2 + batch.worst_slopes_m2) @ axes.T
            if allocation and (np.einsum("sii->si", without_m2) > 0).all():
                k_faulted = normal_quantile(allocation.missed_detection / 2)
                faulted_m = np.linalg.norm(separations_m @ axes.T, axis=1) + k_faulted * major_sigma_m(without_m2)
                fault_free_m = allocation.k_fault_free * sigma_m
                if self._wave_m:
                    fault_free_m += batch.wave_bounds(self._wave_m, axes)[0]
                    faulted_m += batch.wave_biases_without_each_m(self._wave_m, axes)
                levels_m[row, 1:] = fault_free_m, faulted_m.max()
        return levels_m
