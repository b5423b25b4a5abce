"""Position and protection levels from corrected ranges, with the residual test and its exclusions."""

from dataclasses import dataclass, replace

import numpy as np

from airborne.code.distrust import RecentExclusions
from airborne.code.ranges import ErrorModel, Ranges
from airborne.code.switching import by_epoch
from airborne.code.troposphere import TroposphereTerm
from airborne.code.two_faults import Residuals, level_two_faults_m
from airborne.fix import LEAST_REDUNDANCY, Fix
from airborne.protection import (
    Levels,
    Misses,
    Multipliers,
    RangeErrors,
    SharedFault,
    protection_levels,
    undetected_satellites,
    vertical_projection,
)
from airborne.settings import AirborneSettings
from airborne.time_tag import KnownOffset, TimeTagFit, fit_time_tag, range_rates_m_s
from gnss_models.arrays import BoolArray, FloatArray, IntArray, count_of_few, norm, zero_nan
from gnss_models.categories import Category
from gnss_models.constellations import ALL_NAMES, constellation_of, system_of
from gnss_models.frames import geodetic_from_ecef, in_axes
from gnss_models.least_squares import apply, geometry_matrix, projection
from gnss_models.orbits import geometric_range_m
from gnss_models.runway import ApproachPath
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from gnss_models.statistics import chi_square_quantile, normal_quantile
from gnss_models.troposphere.anomalies import AnomalyBounds
from gnss_models.troposphere.unb import TroposphereSettings
from messages.station import StationData
from receiver.settings import ChannelSettings
from receiver.tracking.motion import Motion

# The second pass moves a sound solution by centimetres. More means that some range is kilometres wrong.
_CONVERGED_M = 1.0
_HINT_SIGMAS = 1.5
_WILD_SHARE = 0.01  # of the chi-square, which an offset of seconds leaves because orbits are curved


class _Fit:
    """Weighted least squares over the satellites in `use`. The others have infinite variance and no residual."""

    def __init__(
        self, ranges: Ranges, model: ErrorModel, tropo: TroposphereTerm, use: BoolArray, station: StationData
    ) -> None:
        self._ranges = ranges
        self._model = model
        self._tropo = tropo
        self._station = station
        self.use = use
        motion = ranges.measured.motion
        self._geometry = geometry = geometry_matrix(motion.direction, system_of(ranges.measured.block.sats))

        # The rough position is close enough for the geometry and the weights.
        miss_m = self._move_to(motion.position_m)
        self.matrix, self.spare = projection(geometry, zero_nan(1 / self.variance_m2))
        position_m = motion.position_m + apply(self.matrix[:, :3], miss_m)

        # It is not close enough for the troposphere, hence a second pass.
        miss_m = self._move_to(position_m)
        self.step_m = apply(self.matrix, miss_m)
        self.solved = (self.spare >= 0) & (norm(self.step_m[:, :3]) < _CONVERGED_M)
        self.position_m = np.where(self.solved[:, None], position_m + self.step_m[:, :3], np.nan)

        self.residual_m = np.where(use, miss_m - apply(geometry, self.step_m), 0.0)
        chi_square = np.sum(self.residual_m**2 / self.variance_m2, axis=1)
        self.chi_square = np.where(self.solved | (self.spare < 0), chi_square, np.inf)
        # The share of a range's own error that shows in its residual.
        self.redundancy = np.maximum(1 - np.einsum("esi,eis->es", geometry, self.matrix), LEAST_REDUNDANCY)
        weight = zero_nan(1 / self.variance_m2)
        self.time_tag = fit_time_tag(range_rates_m_s(ranges.measured), geometry, self.matrix, self.residual_m, weight)

    def _move_to(self, position_m: FloatArray) -> FloatArray:
        """Set what depends on where the aircraft is, and return each range less the range expected there."""
        _, _, height_m = geodetic_from_ecef(position_m)
        self.distance_m = norm(position_m - self._station.point_m)[:, None]
        tropo_m, self.tropo_sigma_m = self._tropo.at(height_m[:, None])
        self.variance_m2 = np.where(self.use, self._model.variance_m2(self.distance_m, self.tropo_sigma_m), np.inf)
        geometric_m = geometric_range_m(self._ranges.measured.states.position_m, position_m[:, None])
        return np.where(self.use, self._ranges.corrected_m + tropo_m - geometric_m, 0.0)

    def residuals(self, epochs: BoolArray) -> Residuals:
        fitted = self._geometry[epochs] @ self.matrix[epochs]
        return Residuals(self.residual_m[epochs], self.variance_m2[epochs], fitted)

    @property
    def explained_by_each(self) -> FloatArray:
        """How much the chi-square would fall without each satellite."""
        return zero_nan(self.residual_m**2 / self.variance_m2 / self.redundancy)

    @property
    def clock_offset_s(self) -> FloatArray:
        """The receiver's clock against GPS, or else against the first system that is in use."""
        clocks_m = self.step_m[:, 3:]
        clock_m = clocks_m[np.arange(len(clocks_m)), np.argmax(clocks_m != 0, axis=1)]
        return np.where(self.solved, clock_m / SPEED_OF_LIGHT_M_S, np.nan)


@dataclass(frozen=True)
class _Tested:
    """The fit that the residual test leaves. The arrays are NaN but where it excluded a satellite."""

    fit: _Fit
    excluded_at: FloatArray  # the chi-square then
    excluded_over: FloatArray  # and its limit
    time_tag_error_s: FloatArray  # (epoch): NaN but where the time tag is to blame
    time_tag: TimeTagFit  # the offset that the levels must allow for


def _anomalies_m(bounds: AnomalyBounds, fit: _Fit, motion: Motion, station: StationData) -> FloatArray:
    """What a duct, and a wall in each direction, could add to each range."""
    baseline_enu_m = in_axes(fit.position_m - station.point_m, station.axes)
    return np.where(fit.use[..., None], bounds.biases_m(baseline_enu_m, motion.elevation_rad, motion.azimuth_rad), 0.0)


def _time_tag_fault(tag: TimeTagFit) -> SharedFault:
    """An offset that raises no alert is in the level, once the residuals hint at it."""
    is_hinted = tag.explained > _HINT_SIGMAS**2
    return SharedFault(tag.range_rate_m_s, is_hinted * tag.offset_s, is_hinted * tag.variance_s2)


def _range_errors(tested: _Tested, ranges: Ranges, model: ErrorModel, anomalies_m: FloatArray | None) -> RangeErrors:
    """All that the protection levels need to know of each range in use."""
    fit = tested.fit
    use, values = fit.use, ranges.corrections.values
    redundancy = np.where(fit.spare[:, None] > 0, fit.redundancy, np.nan)
    return RangeErrors(
        variance_m2=np.where(use, model.variance_m2(fit.distance_m, fit.tropo_sigma_m), 0.0),
        ground_variance_m2=np.where(use, values.sigma_m**2, 0.0),
        b_m=np.where(use[..., None], values.b_m, np.nan),
        ephemeris_m=np.where(use, values.decorrelation * fit.distance_m, 0.0),
        front_m=model.front_error_m(fit.distance_m),
        misses=Misses(fit.residual_m / redundancy, np.where(use, fit.variance_m2, 0.0) / redundancy),
        time_tag=_time_tag_fault(tested.time_tag),
        anomalies_m=anomalies_m,
    )


class Positioner:
    def __init__(
        self,
        category: Category,
        settings: AirborneSettings,
        channel: ChannelSettings,
        troposphere: TroposphereSettings,
        is_last_resort: bool = False,
    ) -> None:
        """Each smoothing needs its own. A last resort is not given every epoch, so it always distrusts its ranges."""
        self._category = category
        self._settings = settings
        self._troposphere = troposphere
        self._receiver = channel.receiver
        self._monitors = channel.monitors
        self._is_last_resort = is_last_resort
        self._recent_exclusions = RecentExclusions(channel.monitors.distrust_s)
        self._known_offset = KnownOffset()

    def solve(
        self,
        ranges: Ranges,
        ranges_100_s: Ranges | None,
        use: BoolArray,
        station: StationData,
        path: ApproachPath | None,
        anomalies: AnomalyBounds | None,
    ) -> Fix:
        """Fit a position to the ranges in `use`, and bound its error on the axes of the approach.

        In GAST D, `ranges` are the 30 s ones, and the levels rest on the sigmas of `ranges_100_s`.
        """
        block, motion = ranges.measured.block, ranges.measured.motion
        model = ErrorModel(ranges, station, self._settings, self._receiver)
        tested = self._fit_and_exclude(ranges, model, use, station)
        fit = tested.fit

        bounded, difference_m = ranges, None
        if ranges_100_s is not None:
            bounded = ranges_100_s
            model = ErrorModel(ranges_100_s, station, self._settings, self._receiver)
            difference_m = np.where(fit.use, ranges.corrected_m - ranges_100_s.corrected_m, 0.0)
        anomalies_m = None if anomalies is None else _anomalies_m(anomalies, fit, motion, station)
        errors = _range_errors(tested, bounded, model, anomalies_m)
        has_b_value = fit.use[..., None] & ~np.isnan(bounded.corrections.values.b_m)
        receivers = np.maximum(np.count_nonzero(has_b_value.any(axis=1), axis=1), 1)
        is_cross_checked = count_of_few(has_b_value) > 1
        lately_excluded = self._recent_exclusions.count(~np.isnan(tested.excluded_at), block.time_ns, block.sats)
        multipliers = self._multipliers(station, fit.use, block.sats, self._range_fault_k(lately_excluded, receivers))
        # A last resort misses epochs, so its count is not to be relied on. It gives no guidance in any case.
        may_have_two_faults = fit.solved & (lately_excluded >= 2) & (not self._is_last_resort)

        # With no approach, the lateral level bounds every horizontal direction.
        axes = motion.axes if path is None else path.axes
        s_local = axes @ np.where(fit.solved[:, None, None], fit.matrix[:, :3], np.nan)
        s_vertical = vertical_projection(s_local, 0.0 if path is None else path.slope)
        s_lateral = s_local[:, :2] if path is None else s_local[:, 1:2]

        def levels(s: FloatArray) -> Levels:
            of_one_fault = protection_levels(s, errors, receivers, multipliers, difference_m)
            return self._with_two_faults(of_one_fault, s, fit, may_have_two_faults)

        return Fix(
            position_m=fit.position_m,
            clock_offset_s=fit.clock_offset_s,
            distance_m=np.where(fit.solved, fit.distance_m[:, 0], np.nan),
            satellites=np.count_nonzero(fit.use, axis=1),
            spare_satellites=fit.spare,
            receivers=receivers,
            h1_protected=fit.solved & (is_cross_checked | ~fit.use).all(axis=1),
            chi_square=fit.chi_square,
            chi_square_limit=self._chi_square_limit(fit.spare),
            time_tag_error_s=tested.time_tag_error_s,
            vertical=levels(s_vertical),
            lateral=levels(s_lateral),
            sigma_m=np.where(fit.use, np.sqrt(fit.variance_m2), np.nan),
            residual_m=np.where(fit.use, fit.residual_m, np.nan),
            s_vertical=np.where(fit.use, s_vertical[:, 0], np.nan),
            excluded_at=tested.excluded_at,
            excluded_over=tested.excluded_over,
        )

    def _fit_and_exclude(self, ranges: Ranges, model: ErrorModel, use: BoolArray, station: StationData) -> _Tested:
        """Fit, and while an epoch fails the residual test, drop its worst satellite and fit again."""
        tropo = TroposphereTerm(self._settings.troposphere, self._troposphere, ranges.measured, station)
        fit = first_fit = _Fit(ranges, model, tropo, use, station)
        time_tag_error_s = self._time_tag_error_s(fit)
        is_mistimed = ~np.isnan(time_tag_error_s)
        excluded_at = np.full(use.shape, np.nan)
        excluded_over = np.full(use.shape, np.nan)
        for _ in range(self._monitors.max_residual_exclusions):
            limit = self._chi_square_limit(fit.spare)
            # With one spare satellite every residual is alike, so none can be blamed.
            failed = (fit.chi_square > limit) & (fit.spare >= 2) & ~is_mistimed
            if not failed.any():
                break
            worst = fit.explained_by_each[failed].argmax(axis=1)
            excluded_at[failed, worst] = fit.chi_square[failed]
            excluded_over[failed, worst] = limit[failed]
            fit = _Fit(ranges, model, tropo, use & np.isnan(excluded_at), station)
        time_tag = fit.time_tag
        if fit is not first_fit:
            # Where an offset would explain the residuals too, the exclusion may only have hidden it.
            time_tag = by_epoch(self._offset_explains(first_fit), time_tag, first_fit.time_tag)
        return _Tested(fit, excluded_at, excluded_over, time_tag_error_s, time_tag)

    def _time_tag_error_s(self, fit: _Fit) -> FloatArray:
        """The offset of the time tag that is in force at each epoch, or NaN."""
        is_found = self._is_mistimed(fit)
        if self._is_last_resort:  # it misses epochs, so it can remember nothing
            return np.where(is_found, fit.time_tag.offset_s, np.nan)
        return self._known_offset.process(fit.time_tag, is_found)

    def _offset_explains(self, fit: _Fit) -> BoolArray:
        """Where the residuals would pass their test if the time tag were off by what fits best."""
        explained = fit.time_tag.explained
        limit = np.maximum(self._chi_square_limit(fit.spare - 1), _WILD_SHARE * explained)
        return fit.chi_square - explained <= limit

    def _is_mistimed(self, fit: _Fit) -> BoolArray:
        """Where an offset of the time tag explains the residuals, and better than any one satellite does."""
        explained = fit.time_tag.explained
        is_significant = explained > self._chi_square_limit(np.ones_like(fit.spare))
        if not is_significant.any():
            return is_significant
        is_best = explained > fit.explained_by_each.max(axis=1)
        return is_significant & self._offset_explains(fit) & is_best & (fit.spare >= 2)

    def _chi_square_limit(self, spare: IntArray) -> FloatArray:
        """The residual test's threshold. It is infinite with no spare satellite, or with the monitors off."""
        freedom = np.maximum(spare, 0) * self._monitors.enabled
        limits = [chi_square_quantile(self._monitors.residual_false_alarm, n) for n in range(1, freedom.max() + 1)]
        return np.array([np.inf, *limits])[freedom]

    def _range_fault_k(self, lately_excluded: IntArray, receivers: IntArray) -> FloatArray | float:
        """The usual K takes a bad range to be rare. After an exclusion it is not, as the wrong one may have gone."""
        monitors = self._monitors
        if not (monitors.enabled and monitors.range_fault_k):
            return 0.0
        is_distrusted = (lately_excluded > 0) | self._is_last_resort
        k_ffmd = np.array(self._category.k_ffmd)[receivers - 1]
        return np.where(is_distrusted, np.maximum(k_ffmd, monitors.range_fault_k), monitors.range_fault_k)

    def _with_two_faults(self, levels: Levels, s: FloatArray, fit: _Fit, epochs: BoolArray) -> Levels:
        """Raise the range-fault level at these epochs, so that it covers any two bad ranges."""
        k = self._monitors.range_fault_k
        if not (k and epochs.any()):
            return levels
        two_faults_m = level_two_faults_m(s[epochs], levels.sigma_m[epochs], fit.residuals(epochs), k)
        range_fault_m = levels.range_fault_m.copy()
        range_fault_m[epochs] = np.maximum(range_fault_m[epochs], two_faults_m + zero_nan(levels.difference_m[epochs]))
        return replace(levels, range_fault_m=range_fault_m)

    def _multipliers(
        self, station: StationData, use: BoolArray, sats: IntArray, range_fault_k: FloatArray | float
    ) -> Multipliers:
        undetected: IntArray | int | None = self._settings.undetected_satellites
        if undetected is None:
            is_member = constellation_of(sats)[:, None] == np.arange(len(ALL_NAMES))
            undetected = undetected_satellites(use @ is_member)
        return Multipliers(
            category=self._category,
            k_md_e=station.k_md_e,
            k_iono=normal_quantile(self._settings.iono_risk),
            undetected_satellites=undetected,
            range_fault_k=range_fault_k,
        )
