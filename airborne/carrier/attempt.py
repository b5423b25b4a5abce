"""What every filter of the bank makes of a run of epochs: prefilter, carrier filter, their join, and the fix.

The prefilter sees only the geometry-free widelane, and the carrier filter only carriers. Each epoch joins the two
afresh and fixes afresh, so no code is counted twice and no integer is ever fed back. Only the two filters loop over
time. Arrays have the axes (epoch, filter) in front.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from airborne.carrier.bank import COLUMNS, Bank
from airborne.carrier.consistency import Consistency
from airborne.carrier.error_model import CarrierErrorModel, Differences
from airborne.carrier.fault_level import allowed_wrong_fix_risks
from airborne.carrier.filtering import Filtered, run_filters
from airborne.carrier.fixing import Bootstrapped, bootstrap
from airborne.carrier.kalman import Estimate, KalmanUpdate, as_diagonal, double_differences
from airborne.carrier.lattice import Lattice
from airborne.carrier.settings import CarrierSettings
from gnss_models.arrays import BoolArray, FloatArray, IntArray

_SWAPS_PER_S, _FEWEST_SWAPS = 200, 100  # of the decorrelation, which goes on at the next epoch


@dataclass(frozen=True)
class Attempt:
    """The filters' results and the figures of their tests. The bank has not yet taken them."""

    widelanes: Estimate  # the states after the last epoch
    carriers: Estimate  # the same
    floats: Estimate
    solved: BoolArray
    differences: IntArray  # (epoch): of the main filter
    float_excess: FloatArray
    fix: Bootstrapped | None
    fix_excess: FloatArray

    @property
    def excess(self) -> FloatArray:
        """The worst of the tests. Over 1 has failed."""
        return np.maximum(self.float_excess, self.fix_excess)


def _on_both_bands(block: FloatArray) -> FloatArray:
    rows, columns = block.shape[-2:]
    both = np.zeros((*block.shape[:-2], 2 * rows, 2 * columns))
    both[..., :rows, :columns] = both[..., rows:, columns:] = block
    return both


def _for_each_filter(values: FloatArray, variances: FloatArray, differences: FloatArray) -> Estimate:
    """Single differences with independent noise, as each filter's double differences."""
    return Estimate(values[:, None], as_diagonal(variances)[:, None]).of(differences)


class Attempter:
    """Works on one run with one error model. The bank must have been carried to the run's first epoch."""

    def __init__(self, bank: Bank, run: Differences, model: CarrierErrorModel, intervals_s: FloatArray) -> None:
        self._run = run
        self._bank, self._model, self._intervals_s = bank, model, intervals_s

    @cached_property
    def _differences(self) -> FloatArray:
        """Each filter's double differences. There must be a satellite."""
        use = self._run.use & (self._bank.suspects[:, None] != self._run.sats)
        return double_differences(self._run.system, self._run.elevation_rad, use)

    def filter_widelanes(self) -> Filtered:
        run, model, states = self._run, self._model, self._bank.prefilter
        wide, narrow = model.lanes
        states.follow(run.sats, run.continued)
        free_m = np.sum(wide * run.carrier_m - narrow * run.code_m, axis=-2)
        measured = _for_each_filter(free_m[..., None], model.widelane_white_m2(), self._differences)
        design = self._differences @ states.design(model.widelane_coefficients())[:, None]
        return run_filters(states, self._intervals_s, design, measured, states.place(0))

    def filter_carriers(self) -> Filtered | None:
        """The position, the first band's ambiguities and the second's. None with under four satellites."""
        run, model, states = self._run, self._model, self._bank.carriers
        states.follow(run.sats, run.continued)
        if np.count_nonzero(run.use) < 4:
            return None
        differences, rows = _on_both_bands(self._differences), (run.epoch_count, 2 * len(run.sats), -1)
        measured_m = np.concatenate([run.carrier_m.reshape(rows), np.tile(model.biases_m, (2, 1))], axis=-1)
        measured = _for_each_filter(measured_m, np.tile(model.carrier_white_m2, 2), differences)
        design = differences @ states.design(model.carrier_coefficients()).reshape(rows)[:, None]
        geometry = differences @ np.tile(run.geometry, (2, 1))[:, None]
        ambiguities = np.append(states.place(0), states.place(1))
        return run_filters(states, self._intervals_s, design, measured, ambiguities, geometry)

    def could_hide_a_slip(self, carriers: Filtered, tests: Consistency) -> BoolArray:
        """(epoch, satellite): those that go on from the epoch before, though the others cannot check them."""
        run = self._run
        of_main = self._differences[:, 0]
        misses_per_m = carriers.main_whitening @ np.tile(of_main, (2, 1))
        unchecked = run.use & tests.could_hide_a_slip(carriers.misses[:, 0], carriers.freedom[:, 0], misses_per_m)
        unchecked[0] &= run.continued
        return unchecked

    def attempt(self, carriers: Filtered, lattice: Lattice, tests: Consistency, settings: CarrierSettings) -> Attempt:
        """Go on from the carrier filter to the fix. `lattice` is brought up to date."""
        widelanes = self.filter_widelanes()
        joined = self._join(carriers, widelanes)
        floats = joined.posterior()
        fix = self._fix(floats, lattice, settings) if settings.fixing else None
        excesses = [tests.excess(each.misses, each.freedom) for each in (carriers, widelanes, joined)]
        return Attempt(
            widelanes=widelanes.last,
            carriers=carriers.last,
            floats=floats.first(3),
            solved=carriers.solved,
            differences=widelanes.freedom[:, 0],
            float_excess=np.max(excesses, axis=0),
            fix=fix,
            fix_excess=tests.excess(fix.misses, fix.count) if fix else np.zeros(carriers.solved.shape),
        )

    def _join(self, carriers: Filtered, widelanes: Filtered) -> KalmanUpdate:
        """The prefilter's widelanes as measurements of the carrier filter's ambiguities. They have no troposphere."""
        wide, differences = self._model.lanes[0], self._differences * carriers.solved[..., None, None]
        design = np.hstack([np.zeros((wide.shape[1], 3)), np.diag(wide[0]), np.diag(wide[1])])
        noise_m2 = widelanes.chosen.covariance + as_diagonal(self._model.widelane_floor_m2())[:, None]
        measured = Estimate(widelanes.chosen.values, noise_m2).of(differences)
        measured_m = np.zeros((*differences.shape[:-1], COLUMNS))
        measured_m[..., :1] = measured.values
        return KalmanUpdate(carriers.chosen, differences @ design, Estimate(measured_m, measured.covariance))

    def _fix(self, floats: Estimate, lattice: Lattice, settings: CarrierSettings) -> Bootstrapped | None:
        """None if there is nothing to fix."""
        run = self._run
        fixable: BoolArray = (run.use & (run.family >= 0)).ravel()
        names = [(sat, band) for band in range(2) for sat in run.sats.tolist()]
        families = run.family.ravel().tolist()
        members = [(names[place], families[place]) for place in np.flatnonzero(fixable).tolist()]
        in_cycles = np.diag(np.append(np.ones(3), 1 / run.wavelength_m))[np.append([True] * 3, fixable)]
        covariance = in_cycles[3:] @ floats.covariance @ in_cycles[3:].T
        swaps = np.maximum(np.rint(_SWAPS_PER_S * np.minimum(self._intervals_s, 60)), _FEWEST_SWAPS).astype(np.int64)
        rows = lattice.combinations(members, covariance, swaps)
        epochs, filters, count, _ = rows.shape
        if not count:
            return None
        both = np.zeros((epochs, filters, 3 + count, 3 + len(members)))
        both[..., :3, :3], both[..., 3:, 3:] = np.eye(3), rows
        return bootstrap(floats.of(both @ in_cycles), allowed_wrong_fix_risks(settings, filters))
