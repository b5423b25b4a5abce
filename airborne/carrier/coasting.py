"""From the last epoch that both ends have to the aircraft's present one, on the aircraft's own carriers.

Live, the station's ranges of an epoch always come after the aircraft's own, so every epoch is carried forward.
"""

from dataclasses import dataclass, replace

import numpy as np

from airborne.carrier.common_epochs import LINEAR_M, OwnEpoch
from airborne.carrier.consistency import Consistency
from airborne.carrier.differencing import Matched, has_held_lock
from airborne.carrier.estimator import Baseline
from airborne.carrier.kalman import Estimate
from airborne.carrier.range_model import RangeModel, satellites_at
from airborne.carrier.settings import CarrierSettings, noise_growth
from airborne.fix import LEAST_REDUNDANCY
from gnss_models.arrays import BoolArray, FloatArray, norm
from gnss_models.gps_time import SECOND_NS
from gnss_models.least_squares import geometry_matrix, projection
from gnss_models.orbits import OrbitTable
from receiver.exclusions import Exclusion
from receiver.settings import MonitorSettings


@dataclass(frozen=True)
class Coasted:
    position_m: FloatArray
    errors: Estimate  # of the displacement as each filter would have it, from that of the main one
    spare: int
    excess: float
    unseen_m: float  # the most that a slip which the test cannot see would do


class Coaster:
    def __init__(
        self, orbits: OrbitTable, settings: CarrierSettings, monitors: MonitorSettings, drift_sigma_m_s: float
    ) -> None:
        self._orbits, self._settings, self._monitors, self._drift_sigma_m_s = (
            orbits,
            settings,
            monitors,
            drift_sigma_m_s,
        )

    def _variance_m2(self, elevation_rad: FloatArray, age_s: float) -> FloatArray:
        """The drift stands for the satellite's clock and the atmosphere, which the station no longer cancels."""
        settings = self._settings
        share = 2 * (settings.carrier_white_share**2 - np.expm1(-age_s / settings.air_multipath_time_s))
        return (
            share * (settings.carrier_multipath_m * noise_growth(elevation_rad, settings.carrier_growth)) ** 2
            + (self._drift_sigma_m_s * age_s) ** 2
        )

    def carry(
        self, then: Matched, own_then: OwnEpoch, baseline: Baseline, blamed: list[int], now: OwnEpoch, model: RangeModel
    ) -> Coasted | None:
        """`baseline` is the filter's result at the matched epoch. None if too few satellites have held lock."""
        step_m, age_ns, axes = baseline.steps.values[0, :, 0], now.tag_ns - own_then.tag_ns, model.axes[0]
        steady = has_held_lock(now.ranges.lock_s, age_ns) & (now.ranges.exclusion == Exclusion.NONE)
        sats, present, past = np.intersect1d(now.ranges.sat, then.differences.sats, return_indices=True)
        both = steady[present] & then.differences.use[past] & ~np.isin(sats, blamed)
        sats, present, past = sats[both], present[both], past[both]
        if len(sats) < 4 or np.isnan(now.rough_m[0]):
            return None
        code_m, carrier_m = now.ranges.code_m[present, 0], now.ranges.carrier_m[present, 0]
        range_m = carrier_m + (then.range_m + then.differences.geometry @ step_m - then.own_carrier_m)[past]
        satellites = satellites_at(self._orbits, then.ephemeris[None, past], np.array([now.tag_ns]), code_m[None])
        # The rough position's error changes slowly, so this start needs one step.
        position_m = then.position_m + step_m @ axes + (now.rough_m - own_then.rough_m)
        for _ in range(3):
            sight = model.sight(satellites, position_m[None])
            miss_m = range_m - sight.range_m[0]
            sigma_m = np.sqrt(self._variance_m2(sight.elevation_rad[0], age_ns / SECOND_NS))
            geometry = geometry_matrix(-sight.geometry[0], 0 * sats, clocks=1)
            step = self._fit(geometry, miss_m - np.median(miss_m), sigma_m, baseline.suspects[:, None] == sats)
            if step is None:
                break
            position_m = position_m + step.position_m @ axes
            if norm(step.position_m) < LINEAR_M:
                return replace(step, position_m=position_m)
        return None

    def _fit(self, geometry: FloatArray, miss_m: FloatArray, sigma_m: FloatArray, lacks: BoolArray) -> Coasted | None:
        """`lacks` is (filter, satellite). A slip that both carriers took alike shows only here, for now."""
        use, tests = np.ones(len(miss_m), dtype=bool), Consistency(self._monitors, self._settings.hidden_slip_m)
        while True:
            (matrix,), spare = projection(geometry[None], (use / sigma_m**2)[None])
            if spare[0] < 0:
                return None
            misses = use * (miss_m - geometry @ (matrix @ miss_m)) / sigma_m
            redundancy = np.maximum(1 - np.einsum("si,is->s", geometry, matrix), LEAST_REDUNDANCY)
            excess = float(tests.excess(misses[None, :, None], spare)[0])
            if excess <= 1 or spare[0] < 2 or np.count_nonzero(~use) >= self._monitors.max_residual_exclusions:
                break
            use[np.argmax(misses**2 / redundancy)] = False
        moves = matrix[:3]
        unchecked = tests.could_hide_a_slip(misses[:, None], int(spare[0]), np.diag(np.sqrt(redundancy) / sigma_m))
        unseen_m = tests.hidden_slip_m * float(np.max(norm(moves.T) * unchecked))
        # Leaving one satellite out moves the solution along one direction, and adds variance along it alone.
        apart_m = lacks @ (moves * sigma_m / np.sqrt(redundancy)).T
        separation_m = -apart_m * (lacks @ (misses / np.sqrt(redundancy)))[:, None]
        covariance_m2 = moves * sigma_m**2 @ moves.T + apart_m[:, :, None] * apart_m[:, None]
        return Coasted(
            moves @ miss_m, Estimate(separation_m[..., None], covariance_m2), int(spare[0]), excess, unseen_m
        )
