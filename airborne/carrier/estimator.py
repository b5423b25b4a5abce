"""The relative position from single differences: prefilter, carrier filter, their join, and the fix.

The prefilter sees only the geometry-free widelane, and the carrier filter only carriers. Each epoch joins the two
afresh and fixes afresh, so no code is counted twice and no integer is ever fed back. All of this runs once with every
satellite and once without each, along the first axis of the arrays.
"""

from dataclasses import dataclass, replace

import numpy as np

from airborne.carrier.bank import COLUMNS, Bank
from airborne.carrier.consistency import Consistency
from airborne.carrier.error_model import CarrierErrorModel, Conditions, Differences
from airborne.carrier.fault_level import allowed_wrong_fix_risks
from airborne.carrier.fixing import Bootstrapped, bootstrap, k_ffmd
from airborne.carrier.kalman import Estimate, KalmanUpdate, double_differences, transposed
from airborne.carrier.settings import CarrierSettings
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.solution_separation import suspect
from receiver.settings import MonitorSettings

_SWAPS_PER_S, _FEWEST_SWAPS = 200, 100  # of the decorrelation, which goes on at the next epoch
_FEWEST_TO_BLAME = 5  # double differences; with fewer, leaving out any satellite ends a failure
_NONE = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Baseline:
    steps: (
        Estimate  # of each filter: east, north and up from the epoch's own baseline. Unsolved, its covariance is NaN.
    )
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


@dataclass(frozen=True)
class _Attempt:
    """What every filter would make of one epoch. No state has changed yet."""

    widelanes: Estimate
    carriers: Estimate
    floats: Estimate
    solved: BoolArray
    differences: int  # of the main filter
    float_excess: FloatArray
    fix: Bootstrapped | None
    fix_excess: FloatArray


def _on_both_bands(block: FloatArray) -> FloatArray:
    filters, rows, columns = block.shape
    both = np.zeros((filters, 2 * rows, 2 * columns))
    both[:, :rows, :columns] = both[:, rows:, columns:] = block
    return both


def _restarted(epoch: Differences, which: BoolArray) -> Differences:
    return replace(epoch, continued=epoch.continued & ~which)


class Estimator:
    def __init__(self, settings: CarrierSettings, monitors: MonitorSettings, mask_deg: float) -> None:
        self._settings, self._monitors, self._mask_rad = settings, monitors, np.radians(mask_deg)
        self._tests = Consistency(monitors, settings.hidden_slip_m)
        self._has_suspects = monitors.enabled or settings.satellite_fault_prior > 0
        self._bank = Bank(settings)
        self._time_s = -np.inf
        self._interval_s = np.inf

    def _begin(self, epoch: Differences, conditions: Conditions) -> CarrierErrorModel:
        self._interval_s, self._time_s = min(epoch.time_s - self._time_s, 1e6), epoch.time_s
        self._bank.wait(self._interval_s)
        self._bank.admit(epoch.sats[epoch.use & self._has_suspects], epoch.time_s)
        return CarrierErrorModel(epoch, conditions, self._settings, self._mask_rad, self._interval_s)

    def _differences(self, epoch: Differences) -> FloatArray:
        use = epoch.use & (self._bank.suspects[:, None] != epoch.sats)
        return double_differences(epoch.system, epoch.elevation_rad, use)

    def prefilter(self, epoch: Differences, conditions: Conditions) -> None:
        """With no test, so for studies alone."""
        model = self._begin(epoch, conditions)
        self._bank.prefilter.estimate = self._prefilter_update(epoch, model, self._differences(epoch)).posterior()

    def process(self, epoch: Differences, conditions: Conditions, faulty: IntArray = _NONE) -> FilterOutcome:
        """Take in one epoch. `faulty` are the satellites that a monitor has flagged, whose past is in doubt too."""
        model, bank, blamed = self._begin(epoch, conditions), self._bank, dict[int, float]()
        sigma_m = np.sqrt(2 * model.carrier_sigma_m**2 + model.carrier_white_m2)
        epoch, update = self._without_hidden_slips(epoch, model)
        if (bank.suspects[:, None] == faulty).any():
            bank.forget(faulty)
            update = self._carrier_update(epoch, model)
        while (attempt := self._attempt(epoch, model, update)) is not None:
            excess = np.maximum(attempt.float_excess, attempt.fix_excess)
            has_room = len(blamed) < self._monitors.max_residual_exclusions
            row = self._row_to_blame(attempt) if has_room and excess[0] > 1 else None
            if row is None and attempt.float_excess[0] > 1:
                bank.restart()
                return FilterOutcome(None, blamed, sigma_m, float(attempt.float_excess[0]))
            if row is None:
                bank.prefilter.estimate, bank.carriers.estimate = attempt.widelanes, attempt.carriers
                return FilterOutcome(self._baseline(attempt), blamed, sigma_m)
            sat = int(bank.suspects[row])
            blamed[sat] = float(excess[0])
            # Another satellite that could as well be the cause starts afresh, in case it is.
            could_be = (epoch.sats[:, None] == bank.suspects[excess <= 1]).any(axis=1)
            epoch = _restarted(replace(epoch, use=epoch.use & (epoch.sats != sat)), could_be)
            bank.adopt(row, refuted=excess > 1)
            update = self._carrier_update(epoch, model)
        return FilterOutcome(None, blamed, sigma_m)

    def _row_to_blame(self, attempt: _Attempt) -> int | None:
        """After a failure of the main filter. If only its fix has failed, there must be no doubt: it can stay float."""
        excess = np.maximum(attempt.float_excess, attempt.fix_excess)
        if attempt.float_excess[0] > 1:
            explains = attempt.float_excess <= 1
            is_clear = explains.any()
        else:
            explains = excess <= 1
            is_clear = np.count_nonzero(explains) == 1
        if not is_clear or attempt.differences < _FEWEST_TO_BLAME:
            return None
        left_out = np.eye(len(excess), dtype=bool)[:, 1:]
        return suspect(left_out, explains, np.where(attempt.solved, excess, np.inf))

    def _without_hidden_slips(
        self, epoch: Differences, model: CarrierErrorModel
    ) -> tuple[Differences, KalmanUpdate | None]:
        """A satellite that the others cannot check restarts, which may leave others unchecked in turn."""
        while True:
            unchecked, update = epoch.continued & epoch.use, self._carrier_update(epoch, model)
            if update is not None:
                of_main = double_differences(epoch.system, epoch.elevation_rad, epoch.use[None])[0]
                misses_per_m = update.misses_from(np.vstack([of_main, of_main]))
                unchecked &= self._tests.could_hide_a_slip(update.misses[0], int(update.freedom[0]), misses_per_m)
            if update is None or not unchecked.any():
                return epoch, update
            epoch = _restarted(epoch, unchecked)

    def _attempt(self, epoch: Differences, model: CarrierErrorModel, update: KalmanUpdate | None) -> _Attempt | None:
        self._bank.prefilter.follow(epoch.sats, epoch.continued)
        if update is None:
            return None
        differences = self._differences(epoch)
        prefiltered = self._prefilter_update(epoch, model, differences)
        carriers, widelanes = update.posterior(), prefiltered.posterior()
        joined = self._join(update, carriers, widelanes, model, differences * update.solved[:, None, None])
        excesses = [self._tests.excess(each.misses, each.freedom) for each in (update, prefiltered, joined)]
        floats = joined.posterior()
        fix = self._fix(floats, epoch)
        return _Attempt(
            widelanes=widelanes,
            carriers=carriers,
            floats=floats.first(3),
            solved=update.solved,
            differences=int(prefiltered.freedom[0]),
            float_excess=np.max(excesses, axis=0),
            fix=fix,
            fix_excess=self._tests.excess(fix.misses, fix.count) if fix else np.zeros(len(differences)),
        )

    def _baseline(self, attempt: _Attempt) -> Baseline:
        """A filter whose fix has failed its test gives its float solution."""
        settings, fix, steps = self._settings, attempt.fix, attempt.floats
        holds = attempt.fix_excess <= 1
        if fix:
            steps = Estimate(
                np.where(holds[:, None, None], fix.position.values, steps.values),
                np.where(holds[:, None, None], fix.position.covariance, steps.covariance),
            )
        fixed = int(fix.count[0] * holds[0]) if fix else 0
        return Baseline(
            steps=replace(steps, covariance=np.where(attempt.solved[:, None, None], steps.covariance, np.nan)),
            suspects=self._bank.suspects,
            k=k_ffmd(settings.integrity_risk, settings.wrong_fix_risk if fixed else 0.0),
            spare=attempt.differences - 3,
            excess=float(max(attempt.float_excess[0], attempt.fix_excess[0] * holds[0])),
            ambiguities=fix.integers.shape[1] if fix and fixed else 2 * attempt.differences,
            fixed=fixed,
            wrong_fix_risk=float(fix.wrong_fix_risk[0]) if fix and fixed else 0.0,
        )

    def _prefilter_update(self, epoch: Differences, model: CarrierErrorModel, differences: FloatArray) -> KalmanUpdate:
        (wide, narrow), states = model.lanes, self._bank.prefilter
        states.follow(epoch.sats, epoch.continued)
        free_m = np.sum(wide * epoch.carrier_m - narrow * epoch.code_m, axis=0)
        measured = Estimate(free_m[:, None], np.diag(model.widelane_white_m2())).of(differences)
        return KalmanUpdate(states.estimate, differences @ states.design(model.widelane_coefficients()), measured)

    def _carrier_update(self, epoch: Differences, model: CarrierErrorModel) -> KalmanUpdate | None:
        """None if the satellites give no position."""
        states = self._bank.carriers
        states.follow(epoch.sats, epoch.continued)
        if np.count_nonzero(epoch.use) < 4:
            return None
        differences = _on_both_bands(self._differences(epoch))
        measured_m = np.column_stack([epoch.carrier_m.ravel(), np.vstack([model.biases_m, model.biases_m])])
        measured = Estimate(measured_m, np.diag(np.tile(model.carrier_white_m2, 2))).of(differences)
        design = differences @ np.vstack(list(states.design(model.carrier_coefficients())))
        geometry = differences @ np.vstack([epoch.geometry, epoch.geometry])
        update = KalmanUpdate(states.estimate, design, measured, geometry)
        return update if update.solved[0] else None

    def _join(
        self,
        update: KalmanUpdate,
        carriers: Estimate,
        widelanes: Estimate,
        model: CarrierErrorModel,
        differences: FloatArray,
    ) -> KalmanUpdate:
        """On the position, the first band's ambiguities and the second's. The troposphere is in no widelane."""
        places, wide = np.append(self._bank.carriers.place(0), self._bank.carriers.place(1)), model.lanes[0]
        covariance = np.empty((len(differences), 3 + len(places), 3 + len(places)))
        covariance[:, :3, :3] = update.unknowns.covariance
        covariance[:, :3, 3:] = update.unknowns_with_states[..., places] * update.solved[:, None, None]
        covariance[:, 3:, :3] = transposed(covariance[:, :3, 3:])
        covariance[:, 3:, 3:] = carriers.covariance[:, places[:, None], places]
        prior = Estimate(np.concatenate([update.unknowns.values, carriers.values[:, places]], axis=1), covariance)
        design = np.hstack([np.zeros((wide.shape[1], 3)), np.diag(wide[0]), np.diag(wide[1])])
        own = self._bank.prefilter.place(0)
        measured_m = np.zeros((len(differences), len(own), COLUMNS))
        measured_m[..., 0] = widelanes.values[:, own, 0]
        noise_m2 = widelanes.covariance[:, own[:, None], own] + np.diag(model.widelane_floor_m2())
        return KalmanUpdate(prior, differences @ design, Estimate(measured_m, noise_m2).of(differences))

    def _fix(self, floats: Estimate, epoch: Differences) -> Bootstrapped | None:
        """None if there is nothing to fix."""
        if not self._settings.fixing:
            return None
        fixable: BoolArray = (epoch.use & (epoch.family >= 0)).ravel()
        names = [(sat, band) for band in range(2) for sat in epoch.sats.tolist()]
        families = epoch.family.ravel().tolist()
        members = [(names[place], families[place]) for place in np.flatnonzero(fixable).tolist()]
        in_cycles = np.diag(np.append(np.ones(3), 1 / epoch.wavelength_m))[np.append([True] * 3, fixable)]
        floats = floats.of(in_cycles)
        swaps = max(round(_SWAPS_PER_S * min(self._interval_s, 60)), _FEWEST_SWAPS)
        rows = self._bank.lattice.combinations(members, floats.covariance[:, 3:, 3:], swaps)
        filters, count, _ = rows.shape
        if not count:
            return None
        both = np.zeros((filters, 3 + count, 3 + len(members)))
        both[:, :3, :3], both[:, 3:, 3:] = np.eye(3), rows
        return bootstrap(floats.of(both), allowed_wrong_fix_risks(self._settings, filters))
