"""Position and protection levels from corrected ranges, with the residual test and its exclusions."""

import numpy as np

from airborne.code.ranges import ErrorModel, Ranges
from airborne.code.troposphere import TroposphereTerm
from airborne.fix import LEAST_REDUNDANCY, Fix
from airborne.protection import Multipliers, RangeErrors, protection_levels, vertical_projection
from airborne.settings import AirborneSettings
from gnss_models.arrays import BoolArray, FloatArray, IntArray, norm, zero_nan
from gnss_models.categories import Category
from gnss_models.frames import geodetic_from_ecef, in_axes
from gnss_models.least_squares import apply, geometry_matrix, projection
from gnss_models.orbits import geometric_range_m
from gnss_models.runway import ApproachPath
from gnss_models.signals import SPEED_OF_LIGHT_M_S, System, system_of
from gnss_models.statistics import chi_square_quantile, normal_quantile
from gnss_models.troposphere.anomalies import AnomalyBounds
from gnss_models.troposphere.unb import TroposphereSettings
from messages.station import StationData
from receiver.settings import ChannelSettings
from receiver.tracking.motion import Motion

# The second pass moves a sound solution by centimetres. More means that some range is kilometres wrong.
_CONVERGED_M = 1.0
# By the number of constellations in use, from the search of Konno 2007, appendix C.
UNDETECTED_SATELLITES = (0, 2, 3)


class _Fit:
    """Weighted least squares over the satellites in `use`. The others have infinite variance and no residual."""

    def __init__(
        self, ranges: Ranges, model: ErrorModel, tropo: TroposphereTerm, use: BoolArray, station: StationData
    ) -> None:
        self._tropo = tropo
        self._ranges, self._model, self._station, self.use = ranges, model, station, use
        motion = ranges.own.motion
        # The rough position is close enough for the geometry and the weights, but not for the troposphere.
        miss_m = self._move_to(motion.position_m)
        geometry = geometry_matrix(motion.direction, system_of(ranges.own.block.sats))
        self.matrix, self.spare = projection(geometry, zero_nan(1 / self.variance_m2))
        position_m = motion.position_m + apply(self.matrix[:, :3], miss_m)
        miss_m = self._move_to(position_m)
        self.step_m = apply(self.matrix, miss_m)
        self.residual_m = np.where(use, miss_m - apply(geometry, self.step_m), 0.0)
        self.solved = (self.spare >= 0) & (norm(self.step_m[:, :3]) < _CONVERGED_M)
        self.position_m = np.where(self.solved[:, None], position_m + self.step_m[:, :3], np.nan)
        chi_square = np.sum(self.residual_m**2 / self.variance_m2, axis=1)
        self.chi_square = np.where(self.solved | (self.spare < 0), chi_square, np.inf)
        # The share of a range's own error that shows in its residual.
        self.redundancy = np.maximum(1 - np.einsum("esi,eis->es", geometry, self.matrix), LEAST_REDUNDANCY)

    def _move_to(self, position_m: FloatArray) -> FloatArray:
        """Sets what depends on where the aircraft is, and returns the range misses there."""
        own, station = self._ranges.own, self._station
        self.distance_m = norm(position_m - station.point_m)[:, None]
        tropo_m, self.tropo_sigma_m = self._tropo.at(geodetic_from_ecef(position_m)[2][:, None])
        self.variance_m2 = np.where(self.use, self._model.variance_m2(self.distance_m, self.tropo_sigma_m), np.inf)
        geometric_m = geometric_range_m(own.states.position_m, position_m[:, None])
        return np.where(self.use, self._ranges.corrected_m + tropo_m - geometric_m, 0.0)


def _anomalies_m(bounds: AnomalyBounds, fit: _Fit, motion: Motion, station: StationData) -> FloatArray:
    baseline_enu_m = in_axes(fit.position_m - station.point_m, station.axes)
    return np.where(fit.use[..., None], bounds.biases_m(baseline_enu_m, motion.elevation_rad, motion.azimuth_rad), 0.0)


class Positioner:
    def __init__(
        self, category: Category, settings: AirborneSettings, channel: ChannelSettings, troposphere: TroposphereSettings
    ) -> None:
        self._category, self._settings, self._troposphere = category, settings, troposphere
        self._receiver, self._monitors = channel.receiver, channel.monitors

    def solve(
        self,
        ranges: Ranges,
        long: Ranges | None,
        use: BoolArray,
        station: StationData,
        path: ApproachPath | None,
        anomalies: AnomalyBounds | None,
    ) -> Fix:
        """`long` has GAST D's 100 s ranges, whose sigmas the levels then rest on."""
        model = ErrorModel(ranges, station, self._settings, self._receiver)
        tropo = TroposphereTerm(self._settings.troposphere, self._troposphere, ranges.own, station)
        fit, (excluded_at, excluded_over) = _Fit(ranges, model, tropo, use, station), np.full((2, *use.shape), np.nan)
        for _ in range(self._monitors.max_residual_exclusions):
            # With one spare satellite every residual is alike, so none can be blamed.
            failed = (fit.chi_square > (limit := self._chi_square_limit(fit.spare))) & (fit.spare >= 2)
            if not failed.any():
                break
            worst = zero_nan(fit.residual_m**2 / fit.variance_m2 / fit.redundancy).argmax(axis=1)
            excluded_at[failed, worst[failed]], excluded_over[failed, worst[failed]] = (
                fit.chi_square[failed],
                limit[failed],
            )
            fit = _Fit(ranges, model, tropo, use & np.isnan(excluded_at), station)

        use, solved, values = fit.use, fit.solved, (long or ranges).corrections.values
        if long is not None:
            model = ErrorModel(long, station, self._settings, self._receiver)
        redundancy = np.where(fit.spare[:, None] > 0, fit.redundancy, np.nan)
        errors = RangeErrors(
            anomalies_m=None if anomalies is None else _anomalies_m(anomalies, fit, ranges.own.motion, station),
            variance_m2=np.where(use, model.variance_m2(fit.distance_m, fit.tropo_sigma_m), 0.0),
            ground_variance_m2=np.where(use, values.sigma_m**2, 0.0),
            b_m=(b_m := np.where(use[..., None], values.b_m, np.nan)),
            ephemeris_m=np.where(use, values.decorrelation * fit.distance_m, 0.0),
            front_m=model.front_error_m(fit.distance_m),
            miss=(fit.residual_m / redundancy, np.where(use, fit.variance_m2, 0.0) / redundancy),
        )
        has_b = ~np.isnan(b_m)
        receivers = np.maximum(np.count_nonzero(has_b.any(axis=1), axis=1), 1)
        difference_m = None if long is None else np.where(use, ranges.corrected_m - long.corrected_m, 0.0)
        shared = (errors, receivers, self._multipliers(station, use, ranges.own.block.sats), difference_m)
        axes = ranges.own.motion.axes if path is None else path.axes
        s_local = axes @ np.where(solved[:, None, None], fit.matrix[:, :3], np.nan)
        s_vertical = vertical_projection(s_local, 0.0 if path is None else path.slope)
        clock_m = np.where(fit.step_m[:, 3] != 0, fit.step_m[:, 3], fit.step_m[:, 4])
        return Fix(
            position_m=fit.position_m,
            clock_offset_s=np.where(solved, clock_m / SPEED_OF_LIGHT_M_S, np.nan),
            distance_m=np.where(solved, fit.distance_m[:, 0], np.nan),
            satellites=np.count_nonzero(use, axis=1),
            spare_satellites=fit.spare,
            receivers=receivers,
            h1_protected=solved & ((np.count_nonzero(has_b, axis=2) > 1) | ~use).all(axis=1),
            chi_square=fit.chi_square,
            chi_square_limit=self._chi_square_limit(fit.spare),
            vertical=protection_levels(s_vertical, *shared),
            lateral=protection_levels(s_local[:, :2] if path is None else s_local[:, 1:2], *shared),
            sigma_m=np.where(use, np.sqrt(fit.variance_m2), np.nan),
            residual_m=np.where(use, fit.residual_m, np.nan),
            s_vertical=np.where(use, s_vertical[:, 0], np.nan),
            excluded_at=excluded_at,
            excluded_over=excluded_over,
        )

    def _chi_square_limit(self, spare: IntArray) -> FloatArray:
        freedom, false_alarm = np.maximum(spare, 0) * self._monitors.enabled, self._monitors.residual_false_alarm
        return np.array([np.inf, *(chi_square_quantile(false_alarm, n + 1) for n in range(freedom.max()))])[freedom]

    def _multipliers(self, station: StationData, use: BoolArray, sats: IntArray) -> Multipliers:
        systems = sum(use[:, system_of(sats) == system].any(axis=1).astype(np.int64) for system in System)
        undetected = self._settings.undetected_satellites
        return Multipliers(
            category=self._category,
            k_md_e=station.k_md_e,
            k_iono=normal_quantile(self._settings.iono_risk),
            undetected_satellites=np.array(UNDETECTED_SATELLITES)[systems] if undetected is None else undetected,
            range_fault_k=self._monitors.range_fault_k * self._monitors.enabled,
        )
