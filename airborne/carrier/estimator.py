"""The relative position from single differences: prefilter, carrier filter, their join, and the fix.

The prefilter sees only the geometry-free widelane, and the carrier filter only carriers. Each epoch joins the two
afresh and fixes afresh, so no code is counted twice and no integer is ever fed back.
"""

from dataclasses import dataclass, replace

import numpy as np

from airborne.carrier.error_model import Conditions, Differences, ErrorModel, carrier_states, widelane_states
from airborne.carrier.fixing import bootstrap, k_ffmd
from airborne.carrier.kalman import Estimate, MarkovStates, Update, double_differences
from airborne.carrier.lattice import Lattice
from airborne.carrier.settings import CarrierSettings
from gnss_models.arrays import BoolArray, FloatArray
from gnss_models.statistics import chi_square_quantile
from gnss_models.troposphere.anomalies import CASES, worst_sizes
from receiver.settings import MonitorSettings

_COLUMNS = 1 + CASES
_SWAPS_PER_S, _FEWEST_SWAPS = 200, 100  # of the decorrelation, which goes on at the next epoch


def excess(misses: FloatArray, freedom: int, false_alarm: float) -> float:
    """The size of whitened misses over the most that noise and the bounded anomalies explain."""
    if freedom < 1:
        return 0.0
    sizes = np.sqrt(np.sum(misses**2, axis=0))
    allowed = sum(worst_sizes(sizes[1:])) if len(sizes) > 1 else 0.0
    return float(sizes[0] / (np.sqrt(chi_square_quantile(false_alarm, freedom)) + allowed))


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
class Outcome:
    baseline: Baseline | None
    blamed: dict[int, float]  # satellites, with the excess that each caused
    sigma_m: FloatArray  # of each single-difference carrier
    failed_at: float = 0.0  # the excess of a failure that no satellite explains


class _Failure(Exception):
    def __init__(self, excess: float, place: int | None) -> None:
        self.excess, self.place = excess, place


class Estimator:
    def __init__(self, settings: CarrierSettings, monitors: MonitorSettings, mask_deg: float) -> None:
        self._settings, self._monitors, self._mask_rad = settings, monitors, np.radians(mask_deg)
        self._prefilter = MarkovStates(*widelane_states(settings), shared=0, columns=1)
        self._carriers = MarkovStates(*carrier_states(settings), shared=1, columns=_COLUMNS)
        self._lattice, self._time_s = Lattice(), -np.inf

    def restart_carriers(self) -> None:
        """What a faulty satellite did before it was caught is in every ambiguity, but not in the others' widelanes."""
        self._carriers.restart()

    def process(self, epoch: Differences, conditions: Conditions, prefilter_only: bool = False) -> Outcome:
        interval_s, self._time_s, blamed = min(epoch.time_s - self._time_s, 1e6), epoch.time_s, dict[int, float]()
        for states in (self._prefilter, self._carriers):
            states.wait(interval_s)
        while True:
            model = ErrorModel(epoch, conditions, self._settings, self._mask_rad)
            sigma_m = np.sqrt(2 * model.carrier_sigma_m**2 + model.carrier_white_m2)
            try:
                return Outcome(self._solve(epoch, model, interval_s, prefilter_only), blamed, sigma_m)
            except _Failure as failure:
                self.restart_carriers()
                if failure.place is None or len(blamed) >= self._monitors.max_residual_exclusions:
                    self._prefilter.restart()
                    return Outcome(None, blamed, sigma_m, failure.excess)
                blamed[int(epoch.sats[failure.place])] = failure.excess
                others = np.arange(len(epoch.sats)) != failure.place
                epoch = replace(epoch, use=epoch.use & others, continued=epoch.continued & others)

    def _excess(self, misses: FloatArray, freedom: int) -> float:
        return excess(misses, freedom * self._monitors.enabled, self._monitors.residual_false_alarm)

    def _test(self, update: Update, differences: FloatArray, bands: int) -> float:
        """A failure blames a satellite if leaving it out passes, and enough others remain to tell."""
        if (found := self._excess(update.misses, update.freedom)) <= 1:
            return found
        places = np.flatnonzero(differences.any(axis=0)).tolist()
        faults = (_for_each_band(differences[:, [place]], bands) for place in places)
        left = [self._excess(update.misses_without(each), update.freedom - bands) for each in faults]
        can_tell = len(differences) >= 5 and min(left) <= 1
        raise _Failure(found, places[int(np.argmin(left))] if can_tell else None)

    def _solve(self, epoch: Differences, model: ErrorModel, interval_s: float, prefilter_only: bool) -> Baseline | None:
        """No state changes unless every test passes."""
        for states in (self._prefilter, self._carriers):
            states.follow(epoch.sats, epoch.continued)
        differences = double_differences(epoch.system, epoch.elevation_rad, epoch.use)
        if not len(differences):
            return None
        prefiltered = self._prefilter_update(epoch, model, differences)
        found, widelanes = self._test(prefiltered, differences, 1), prefiltered.posterior()
        if prefilter_only or (update := self._carrier_update(epoch, model, differences)).unknowns is None:
            self._prefilter.estimate = widelanes
            return None
        found, carriers = max(found, self._test(update, differences, 2)), update.posterior()
        joined = self._join(update, carriers, widelanes, model, differences)
        found = max(found, self._test(joined, differences, 1))
        baseline = self._fix(joined.posterior(), epoch, interval_s, len(differences), found)
        self._prefilter.estimate, self._carriers.estimate = widelanes, carriers
        return baseline

    def _prefilter_update(self, epoch: Differences, model: ErrorModel, differences: FloatArray) -> Update:
        wide, narrow = model.lanes
        free_m = np.sum(wide * epoch.carrier_m - narrow * epoch.code_m, axis=0)
        noise_m2 = differences * model.widelane_white_m2() @ differences.T
        design = self._prefilter.design(differences, model.widelane_coefficients())
        return Update(self._prefilter.estimate, design, Estimate(differences @ free_m[:, None], noise_m2))

    def _carrier_update(self, epoch: Differences, model: ErrorModel, differences: FloatArray) -> Update:
        design = np.vstack([self._carriers.design(differences, each) for each in model.carrier_coefficients()])
        measured_m = np.vstack([differences @ np.column_stack([each_m, model.biases_m]) for each_m in epoch.carrier_m])
        noise_m2 = _for_each_band(differences * model.carrier_white_m2 @ differences.T, 2)
        geometry = np.tile(differences @ epoch.geometry, (2, 1))
        return Update(self._carriers.estimate, design, Estimate(measured_m, noise_m2), geometry)

    def _join(
        self, update: Update, carriers: Estimate, widelanes: Estimate, model: ErrorModel, differences: FloatArray
    ) -> Update:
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
        return Update(prior, design, Estimate(measured_m, noise_m2).of(differences))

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
        if (at_fix := self._excess(result.misses, len(result.integers))) > 1:
            raise _Failure(at_fix, None)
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
