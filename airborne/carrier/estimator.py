"""The relative position from single differences, and what is done when a test fails.

Everything runs once with every satellite and once without each: those are the filters of the bank. Epochs in which
nothing changes and no test fails are worked out together. Any other epoch is taken alone.
"""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from airborne.carrier.attempt import Attempt, Attempter
from airborne.carrier.bank import Bank
from airborne.carrier.consistency import Consistency
from airborne.carrier.error_model import CarrierErrorModel, Conditions, Differences
from airborne.carrier.filtering import Filtered
from airborne.carrier.fixing import k_ffmd
from airborne.carrier.kalman import Estimate
from airborne.carrier.settings import CarrierSettings
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.solution_separation import suspect
from receiver.settings import MonitorSettings

_FEWEST_TO_BLAME = 5  # double differences; with fewer, leaving out any satellite ends a failure
_LONGEST_INTERVAL_S = 1e6
_MOST_CELLS = 2500  # epochs x filters x satellites of a run; more would leave the processor's cache
_NONE = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Baseline:
    # Of each filter: east, north and up from the epoch's own baseline. Unsolved, its covariance is NaN.
    steps: Estimate
    suspects: IntArray  # the satellite that each filter lacks
    k: float
    spare: int
    excess: float  # the worst of the tests; over 1 has failed
    ambiguities: int
    fixed: int = 0
    wrong_fix_risk: float = 0.0


@dataclass(frozen=True)
class FilterOutcome:
    baseline: Baseline | None
    blamed: dict[int, float]  # satellites, with the excess that each caused
    sigma_m: FloatArray  # of each single-difference carrier
    failed_at: float = 0.0  # the excess of a failure that no satellite explains


class _Taken(NamedTuple):
    outcomes: list[FilterOutcome]  # of all the epochs that were offered, or of none
    quiet_epochs: int  # that come before the first one which needs a decision


def _restarted(run: Differences, which: BoolArray) -> Differences:
    return replace(run, continued=run.continued & ~which)


class Estimator:
    def __init__(self, settings: CarrierSettings, monitors: MonitorSettings, mask_deg: float) -> None:
        self._settings, self._monitors, self._mask_rad = settings, monitors, np.radians(mask_deg)
        self._tests = Consistency(monitors, settings.hidden_slip_m)
        self._has_suspects = monitors.enabled or settings.satellite_fault_prior > 0
        self._bank = Bank(settings)
        self._time_s = -np.inf
        self._quiet_epochs = 0  # in a row, up to now

    def prefilter(self, epoch: Differences, conditions: Conditions) -> None:
        """Give one epoch to the prefilter only. There is no test, so this is for studies alone."""
        run = epoch.as_run()
        intervals_s = self._begin(run)
        attempter = Attempter(self._bank, run, self._model(run, conditions, intervals_s), intervals_s)
        self._bank.prefilter.estimate = attempter.filter_widelanes().last

    def process(self, epoch: Differences, conditions: Conditions) -> FilterOutcome:
        """Take in one epoch."""
        return self.process_run(epoch.as_run(), conditions)[0]

    @property
    def useful_run_length(self) -> int:
        """Work on a run is lost if a test fails in it, so runs grow only while none does."""
        return max(min(self._quiet_epochs, _MOST_CELLS // len(self._bank.suspects) ** 2), 1)

    def process_run(self, run: Differences, conditions: Conditions, faulty: IntArray = _NONE) -> list[FilterOutcome]:
        """Take in the first epoch of this run and maybe more. Return the outcome of each that was taken.

        `faulty` are the satellites that a monitor has flagged, whose past is in doubt too.
        """
        intervals_s = self._begin(run)
        must_forget = bool((self._bank.suspects[:, None] == faulty).any())
        count = 1 if must_forget else self._bank.epochs_with_these_rows(self._suspected(run), np.asarray(run.time_s))
        while count > 1:
            first = slice(count)
            taken = self._take_if_quiet(run.epochs(first), conditions.epochs(first), intervals_s[first])
            if taken.outcomes:
                return taken.outcomes
            count = taken.quiet_epochs
        first = slice(1)
        forgotten = faulty if must_forget else _NONE
        return [self._take_alone(run.epochs(first), conditions.epochs(first), intervals_s[first], forgotten)]

    def _suspected(self, run: Differences) -> IntArray:
        return run.sats[run.use & self._has_suspects]

    def _begin(self, run: Differences) -> FloatArray:
        """Carry the bank to the run's first epoch. Return the interval before each epoch."""
        time_s = np.asarray(run.time_s)
        intervals_s = np.minimum(time_s - np.append(self._time_s, time_s[:-1]), _LONGEST_INTERVAL_S)
        self._time_s = float(time_s[0])
        self._bank.wait(float(intervals_s[0]))
        self._bank.admit(self._suspected(run), self._time_s)
        return intervals_s

    def _model(self, run: Differences, conditions: Conditions, intervals_s: FloatArray) -> CarrierErrorModel:
        return CarrierErrorModel(run, conditions, self._settings, self._mask_rad, intervals_s)

    def _take_if_quiet(self, run: Differences, conditions: Conditions, intervals_s: FloatArray) -> _Taken:
        """Take all these epochs, or none if any needs a decision."""
        bank, model = self._bank, self._model(run, conditions, intervals_s)
        attempter, lattice = Attempter(bank, run, model, intervals_s), deepcopy(bank.lattice)
        if (carriers := attempter.filter_carriers()) is None:
            return _Taken([], 0)
        attempt = attempter.attempt(carriers, lattice, self._tests, self._settings)
        is_quiet = attempt.solved[:, 0] & (attempt.excess[:, 0] <= 1)
        is_quiet &= ~attempter.could_hide_a_slip(carriers, self._tests).any(axis=1)
        if not is_quiet.all():
            self._quiet_epochs = 0
            return _Taken([], int(is_quiet.argmin()))
        self._quiet_epochs += run.epoch_count
        self._time_s = float(np.asarray(run.time_s)[-1])
        bank.admit(self._suspected(run), self._time_s)
        bank.lattice = lattice
        return _Taken(self._accept(attempt, model, blamed={}), run.epoch_count)

    def _take_alone(
        self, run: Differences, conditions: Conditions, intervals_s: FloatArray, faulty: IntArray
    ) -> FilterOutcome:
        """Take a run of one epoch, and leave out the satellites that are to blame for a failure."""
        bank, model, blamed = self._bank, self._model(run, conditions, intervals_s), dict[int, float]()
        self._quiet_epochs += 1
        attempter, carriers = self._filter_carriers(run, model, intervals_s)
        # A satellite that the others cannot check restarts, which may leave others unchecked in turn.
        while carriers and (unchecked := attempter.could_hide_a_slip(carriers, self._tests)[0]).any():
            self._quiet_epochs = 0
            run = _restarted(run, unchecked)
            attempter, carriers = self._filter_carriers(run, model, intervals_s)
        if len(faulty):
            bank.forget(faulty)
            attempter, carriers = self._filter_carriers(run, model, intervals_s)

        while carriers:
            attempt = attempter.attempt(carriers, bank.lattice, self._tests, self._settings)
            excess, float_excess = attempt.excess[0], float(attempt.float_excess[0, 0])
            if excess[0] > 1:
                self._quiet_epochs = 0
            has_room = len(blamed) < self._monitors.max_residual_exclusions
            row = self._row_to_blame(attempt) if has_room and excess[0] > 1 else None
            if row is None and float_excess > 1:
                bank.restart()
                return FilterOutcome(None, blamed, model.difference_sigma_m[0], float_excess)
            if row is None:
                return self._accept(attempt, model, blamed)[0]
            sat = int(bank.suspects[row])
            blamed[sat] = float(excess[0])
            # Another satellite that could as well be the cause starts afresh, in case it is.
            could_be = (run.sats[:, None] == bank.suspects[excess <= 1]).any(axis=1)
            run = _restarted(replace(run, use=run.use & (run.sats != sat)), could_be)
            bank.adopt(row, refuted=excess > 1)
            attempter, carriers = self._filter_carriers(run, model, intervals_s)
        self._quiet_epochs = 0
        bank.prefilter.follow(run.sats, run.continued)
        return FilterOutcome(None, blamed, model.difference_sigma_m[0])

    def _filter_carriers(
        self, run: Differences, model: CarrierErrorModel, intervals_s: FloatArray
    ) -> tuple[Attempter, Filtered | None]:
        """Of a run of one epoch. There is no result if the satellites give no position."""
        attempter = Attempter(self._bank, run, model, intervals_s)
        carriers = attempter.filter_carriers()
        return attempter, carriers if carriers and carriers.solved[0, 0] else None

    def _row_to_blame(self, attempt: Attempt) -> int | None:
        """After a failure of the main filter. If only its fix has failed, there must be no doubt: it can stay float."""
        excess, float_excess = attempt.excess[0], attempt.float_excess[0]
        if float_excess[0] > 1:
            explains = float_excess <= 1
            is_clear = explains.any()
        else:
            explains = excess <= 1
            is_clear = np.count_nonzero(explains) == 1
        if not is_clear or attempt.differences[0] < _FEWEST_TO_BLAME:
            return None
        left_out = np.eye(len(excess), dtype=bool)[:, 1:]
        return suspect(left_out, explains, np.where(attempt.solved[0], excess, np.inf))

    def _accept(self, attempt: Attempt, model: CarrierErrorModel, blamed: dict[int, float]) -> list[FilterOutcome]:
        """Give the bank the attempt's states. A filter whose fix has failed its test gives its float solution."""
        self._bank.prefilter.estimate, self._bank.carriers.estimate = attempt.widelanes, attempt.carriers
        holds, values, covariance = attempt.fix_excess <= 1, attempt.floats.values, attempt.floats.covariance
        if fix := attempt.fix:
            values = np.where(holds[..., None, None], fix.position.values, values)
            covariance = np.where(holds[..., None, None], fix.position.covariance, covariance)
        steps = Estimate(np.ascontiguousarray(values), np.where(attempt.solved[..., None, None], covariance, np.nan))
        return [
            FilterOutcome(self._baseline(attempt, epoch, steps.take(epoch)), blamed, sigma_m)
            for epoch, sigma_m in enumerate(model.difference_sigma_m)
        ]

    def _baseline(self, attempt: Attempt, epoch: int, steps: Estimate) -> Baseline:
        settings, fix, main = self._settings, attempt.fix, (epoch, 0)
        differences, fix_excess = attempt.differences.item(epoch), attempt.fix_excess.item(main)
        holds = fix_excess <= 1
        fixed = fix.count.item(main) if fix and holds else 0
        return Baseline(
            steps=steps,
            suspects=self._bank.suspects,
            k=k_ffmd(settings.integrity_risk, settings.wrong_fix_risk if fixed else 0.0),
            spare=differences - 3,
            excess=max(attempt.float_excess.item(main), fix_excess * holds),
            ambiguities=fix.integers.shape[-1] if fix and fixed else 2 * differences,
            fixed=fixed,
            wrong_fix_risk=fix.wrong_fix_risk.item(main) if fix and fixed else 0.0,
        )
