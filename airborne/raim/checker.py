"""The recurrence of mode `raim`: one epoch's ranges in, a tested position and its levels out."""

from dataclasses import dataclass, field

import numpy as np

from airborne.protection import major_sigma_m, vertical_projection
from airborne.raim.batch import Batch
from airborne.raim.error_model import common_errors_m, covariance_m2
from airborne.raim.history import History, Ranges, Sample
from airborne.raim.risk import ResidualTest, allocate
from airborne.raim.settings import RaimSettings
from gnss_models.arrays import BoolArray, FloatArray, norm
from gnss_models.frames import enu_axes
from gnss_models.gps_time import to_ns
from gnss_models.runway import ApproachPath
from gnss_models.signals import SAT_COUNT, system_of
from receiver.memory import NEVER_NS
from receiver.settings import MonitorSettings

_LINEAR_M, _MOST_STEPS = 50.0, 4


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
    test: ResidualTest


def _spare(ranges: Ranges, left_out: BoolArray) -> int:
    sats = ranges.sat[~left_out]
    return len(sats) - 3 - max(len(set(system_of(sats).tolist())), 1)


class Checker:
    def __init__(
        self, history: History, settings: RaimSettings, monitors: MonitorSettings, path: ApproachPath | None
    ) -> None:
        self._history, self._settings, self._monitors, self._path = history, settings, monitors, path
        self._wave_m = settings.tid_bound_m * (settings.frequencies == 1)
        self._blamed_ns, self._blamed = np.full(SAT_COUNT, NEVER_NS), np.full((2, SAT_COUNT), np.nan)
        self._rough_error_m = np.zeros(3)

    def advance(self, tag_ns: int, ranges: Ranges, rough_m: FloatArray) -> Checked:
        self._blamed[:, tag_ns - self._blamed_ns > to_ns(self._monitors.readmission_s)] = np.nan
        ranges = ranges.take(np.isnan(self._blamed[0, ranges.sat]))
        left_out, position_m = np.zeros(len(ranges.sat), dtype=bool), rough_m - self._rough_error_m
        if _spare(ranges, left_out) < 0 or np.isnan(rough_m[0]):
            return Checked(self._blamed.copy(), min(_spare(ranges, left_out), -1))
        for _ in range(_MOST_STEPS):
            sample = self._history.sample(tag_ns, ranges, position_m)
            tested = self._test(sample, left_out)
            while self._may_exclude(tested, _spare(ranges, left_out), left_out):
                worst = np.flatnonzero(~left_out)[tested.batch.explained_by_each(tested.ranges_m).argmax()]
                left_out[worst], self._blamed_ns[ranges.sat[worst]] = True, tag_ns
                self._blamed[:, ranges.sat[worst]] = tested.square, tested.test.threshold
                tested = self._test(sample, left_out)
            position_m = position_m + tested.step_m @ enu_axes(position_m)
            if norm(tested.step_m) < _LINEAR_M:
                self._rough_error_m = rough_m - position_m
                self._history.keep(sample)
                levels_m, threshold = self._levels_m(tested, position_m), tested.test.threshold
                return Checked(
                    self._blamed.copy(), _spare(ranges, left_out), position_m, levels_m, tested.square, threshold
                )
            if not norm(tested.step_m) < 1e5:
                break
        self._rough_error_m = np.zeros(3)
        return Checked(self._blamed.copy(), _spare(ranges, left_out), square=np.inf, threshold=tested.test.threshold)

    def _may_exclude(self, tested: _Tested, spare: int, left_out: BoolArray) -> bool:
        monitors = self._monitors
        has_room = spare >= 2 and int(left_out.sum()) < monitors.max_residual_exclusions
        return monitors.enabled and has_room and tested.square > tested.test.threshold

    def _test(self, sample: Sample, left_out: BoolArray) -> _Tested:
        settings, (window, ranges_m) = self._settings, self._history.window(sample, left_out)
        batch = Batch(
            window.geometry, window.present, covariance_m2(window, settings), common_errors_m(window, settings)
        )
        leeway = batch.wave_bounds(self._wave_m, np.eye(3))[1] if self._wave_m else 0.0
        step_m, square = batch.solve(ranges_m)
        return _Tested(
            batch, ranges_m, step_m[:3], square, ResidualTest.of(max(batch.freedom, 1), settings.false_alarm, leeway)
        )

    def _levels_m(self, tested: _Tested, position_m: FloatArray) -> FloatArray:
        """Any satellite in use may be the faulty one, so eq. 75 is shared among them all."""
        batch, path, settings, count = tested.batch, self._path, self._settings, len(tested.ranges_m)
        frame = np.eye(3) if path is None else path.axes @ enu_axes(position_m).T
        allocation = allocate(settings, settings.window_s + settings.sample_s, count, count)
        levels_m = np.full((2, 3), np.inf)
        for row, axes in enumerate((vertical_projection(frame, path.slope if path else 0.0), frame[bool(path) : 2])):
            sigma_m = levels_m[row, 0] = float(major_sigma_m(axes @ batch.covariance_m2 @ axes.T))
            slope_m = float(np.max(major_sigma_m(axes @ batch.worst_slopes_m2 @ axes.T)))
            bias_m = batch.wave_bounds(self._wave_m, axes)[0] if self._wave_m else 0.0
            if allocation:
                faulted_m = tested.test.level_m(slope_m, sigma_m, allocation.missed_detection)
                levels_m[row, 1:] = allocation.k_fault_free * sigma_m + bias_m, faulted_m + bias_m
        return levels_m
