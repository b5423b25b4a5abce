"""The relative position from single differences: prefilter, carrier filter, their join, and the fix.

The prefilter sees only the geometry-free widelane, and the carrier filter only carriers. Each epoch joins the two
afresh and fixes afresh, so no code is counted twice and no integer is ever fed back.
"""

from dataclasses import dataclass, replace

import numpy as np

from airborne.carrier.consistency import Consistency
from airborne.carrier.error_model import CarrierErrorModel, Conditions, Differences, carrier_states, widelane_states
from airborne.carrier.fixing import bootstrap, k_ffmd
from airborne.carrier.kalman import Estimate, KalmanUpdate, MarkovStates
from airborne.carrier.lattice import Lattice
from airborne.carrier.settings import CarrierSettings
from gnss_models.arrays import BoolArray, FloatArray
from gnss_models.troposphere.anomalies import CASES
from receiver.settings import MonitorSettings

_COLUMNS = 1 + CASES
_SWAPS_PER_S, _FEWEST_SWAPS = 200, 100  # of the decorrelation, which goes on at the next epoch


def _for_each_band(block: FloatArray, bands: int) -> FloatArray:
    return (np.eye(bands)[:, None, :, None] * block[:, None, :]).reshape(bands * len(block), -1)


@dataclass(frozen=True)
class Baseline:
    step: Estimate  # east, north and up from the epoch's own baseline, in metres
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


class _Failure(Exception):
    def __init__(self, excess: float, suspects: list[int]) -> None:
        self.excess, self.suspects = excess, suspects  # places of the satellites that could each explain it, best first


def _restarted(epoch: Differences, places: list[int] | BoolArray) -> Differences:
    continued = epoch.continued.copy()
    continued[places] = False
    return replace(epoch, continued=continued)


class Estimator:
    def __init__(self, settings: CarrierSettings, monitors: MonitorSettings, mask_deg: float) -> None:
        self._settings, self._monitors, self._mask_rad = settings, monitors, np.radians(mask_deg)
        self._tests = Consistency(monitors, settings.hidden_slip_m)
        self._prefilter = MarkovStates(*widelane_states(settings), shared=0, columns=1)
        self._carriers = MarkovStates(*carrier_states(settings), shared=1, columns=_COLUMNS)
        self._lattice, self._time_s = Lattice(), -np.inf

    def _wait_until(self, time_s: float) -> float:
        interval_s, self._time_s = min(time_s - self._time_s, 1e6), time_s
        for states in (self._prefilter, self._carriers):
            states.wait(interval_s)
        return interval_s

    def prefilter(self, epoch: Differences, conditions: Conditions) -> None:
        """With no test, so for studies alone."""
        self._wait_until(epoch.time_s)
        self._prefilter.follow(epoch.sats, epoch.continued)
        model = CarrierErrorModel(epoch, conditions, self._settings, self._mask_rad)
        self._prefilter.estimate = self._prefilter_update(epoch, model).posterior()

    def process(self, epoch: Differences, conditions: Conditions, is_tainted: bool = False) -> FilterOutcome:
        """What a faulty satellite did before it was caught is in every ambiguity, but not in the others' widelanes.

        So the carrier filter restarts if it `is_tainted` by one, or if a test here fails.
        """
        interval_s, blamed, has_failed = self._wait_until(epoch.time_s), dict[int, float](), False
        while True:
            model = CarrierErrorModel(epoch, conditions, self._settings, self._mask_rad)
            sigma_m = np.sqrt(2 * model.carrier_sigma_m**2 + model.carrier_white_m2)
            try:
                epoch, update = (epoch, None) if has_failed else self._without_hidden_slips(epoch, model)
                if is_tainted or has_failed:
                    self._test(update, epoch, 2)
                    self._carriers.restart()
                    update = self._carrier_update(epoch, model)
                return FilterOutcome(self._solve(epoch, model, update, interval_s), blamed, sigma_m)
            except _Failure as failure:
                if not failure.suspects or len(blamed) >= self._monitors.max_residual_exclusions:
                    self._carriers.restart()
                    self._prefilter.restart()
                    return FilterOutcome(None, blamed, sigma_m, failure.excess)
                worst, has_failed = failure.suspects[0], True
                blamed[int(epoch.sats[worst])] = failure.excess
                epoch = _restarted(replace(epoch, use=epoch.use & (epoch.sats != epoch.sats[worst])), failure.suspects)

    def _without_hidden_slips(
        self, epoch: Differences, model: CarrierErrorModel
    ) -> tuple[Differences, KalmanUpdate | None]:
        """A satellite that the others cannot check restarts, which may leave others unchecked in turn."""
        while True:
            unchecked, update = epoch.continued & epoch.use, self._carrier_update(epoch, model)
            if update is not None:
                misses_per_m = update.misses_from(np.tile(epoch.differences, (2, 1)))
                unchecked &= self._tests.could_hide_a_slip(update.misses, update.freedom, misses_per_m)
            if update is None or not unchecked.any():
                return epoch, update
            epoch = _restarted(epoch, unchecked)

    def _test(self, update: KalmanUpdate | None, epoch: Differences, bands: int) -> float:
        """A satellite is suspect if leaving it out passes, and enough others remain to tell."""
        if (found := self._tests.excess(update.misses, update.freedom) if update else 0.0) <= 1 or not update:
            return found
        left = {
            place: self._tests.excess(
                update.misses_without(_for_each_band(epoch.differences[:, [place]], bands)), update.freedom - bands
            )
            for place in np.flatnonzero(epoch.differences.any(axis=0)).tolist()
        }
        suspects = [place for place in sorted(left, key=left.__getitem__) if left[place] <= 1]
        raise _Failure(found, suspects if len(epoch.differences) >= 5 else [])

    def _solve(
        self, epoch: Differences, model: CarrierErrorModel, update: KalmanUpdate | None, interval_s: float
    ) -> Baseline | None:
        """No state changes unless every test passes."""
        self._prefilter.follow(epoch.sats, epoch.continued)
        if update is None:
            return None
        prefiltered = self._prefilter_update(epoch, model)
        found = max(self._test(update, epoch, 2), self._test(prefiltered, epoch, 1))
        carriers, widelanes = update.posterior(), prefiltered.posterior()
        joined = self._join(update, carriers, widelanes, model, epoch.differences)
        found = max(found, self._test(joined, epoch, 1))
        baseline = self._fix(joined.posterior(), epoch, interval_s, len(epoch.differences), found)
        self._prefilter.estimate, self._carriers.estimate = widelanes, carriers
        return baseline

    def _prefilter_update(self, epoch: Differences, model: CarrierErrorModel) -> KalmanUpdate:
        (wide, narrow), differences = model.lanes, epoch.differences
        free_m = np.sum(wide * epoch.carrier_m - narrow * epoch.code_m, axis=0)
        noise_m2 = differences * model.widelane_white_m2() @ differences.T
        design = self._prefilter.design(differences, model.widelane_coefficients())
        return KalmanUpdate(self._prefilter.estimate, design, Estimate(differences @ free_m[:, None], noise_m2))

    def _carrier_update(self, epoch: Differences, model: CarrierErrorModel) -> KalmanUpdate | None:
        """None if the satellites give no position."""
        self._carriers.follow(epoch.sats, epoch.continued)
        if len(differences := epoch.differences) < 3:
            return None
        design = np.vstack([self._carriers.design(differences, each) for each in model.carrier_coefficients()])
        measured_m = np.vstack([differences @ np.column_stack([each_m, model.biases_m]) for each_m in epoch.carrier_m])
        noise_m2 = _for_each_band(differences * model.carrier_white_m2 @ differences.T, 2)
        geometry = np.tile(differences @ epoch.geometry, (2, 1))
        update = KalmanUpdate(self._carriers.estimate, design, Estimate(measured_m, noise_m2), geometry)
        return update if update.unknowns else None

    def _join(
        self,
        update: KalmanUpdate,
        carriers: Estimate,
        widelanes: Estimate,
        model: CarrierErrorModel,
        differences: FloatArray,
    ) -> KalmanUpdate:
        """On the position, the first band's ambiguities and the second's. The troposphere is in no widelane."""
        assert update.unknowns is not None
        places, wide = np.append(self._carriers.place(0), self._carriers.place(1)), model.lanes[0]
        across = update.unknowns_with_states[:, places]
        covariance = np.block(
            [[update.unknowns.covariance, across], [across.T, carriers.covariance[np.ix_(places, places)]]]
        )
        prior = Estimate(np.vstack([update.unknowns.values, carriers.values[places]]), covariance)
        design = np.hstack([np.zeros((len(differences), 3)), differences * wide[0], differences * wide[1]])
        own = self._prefilter.place(0)
        measured_m = np.zeros((len(own), _COLUMNS))
        measured_m[:, 0] = widelanes.values[own, 0]
        noise_m2 = widelanes.covariance[np.ix_(own, own)] + np.diag(model.widelane_floor_m2())
        return KalmanUpdate(prior, design, Estimate(measured_m, noise_m2).of(differences))

    def _fix(self, floats: Estimate, epoch: Differences, interval_s: float, differences: int, found: float) -> Baseline:
        settings, position = self._settings, Estimate(floats.values[:3], floats.covariance[:3, :3])
        unfixed = Baseline(position, k_ffmd(settings.integrity_risk, 0.0), differences - 3, found, 2 * differences)
        if not settings.fixing:
            return unfixed
        fixable: BoolArray = (epoch.use & (epoch.family >= 0)).ravel()
        names = [(sat, band) for band in range(2) for sat in epoch.sats.tolist()]
        members = [(names[place], epoch.family.flat[place]) for place in np.flatnonzero(fixable).tolist()]
        in_cycles = np.diag(np.append(np.ones(3), 1 / epoch.wavelength_m))[np.append([True] * 3, fixable)]
        floats, swaps = floats.of(in_cycles), max(round(_SWAPS_PER_S * min(interval_s, 60)), _FEWEST_SWAPS)
        rows = self._lattice.combinations(members, floats.covariance[3:, 3:], swaps)
        if not len(rows):
            return unfixed
        both = np.block([[np.eye(3), np.zeros((3, rows.shape[1]))], [np.zeros((len(rows), 3)), rows]])
        result = bootstrap(floats.of(both), settings.wrong_fix_risk)
        if not len(result.integers):
            return unfixed
        if (at_fix := self._tests.excess(result.misses, len(result.integers))) > 1:
            raise _Failure(at_fix, [])
        k = k_ffmd(settings.integrity_risk, settings.wrong_fix_risk)
        return Baseline(
            result.position,
            k,
            unfixed.spare,
            max(found, at_fix),
            len(rows),
            len(result.integers),
            result.wrong_fix_risk,
        )
