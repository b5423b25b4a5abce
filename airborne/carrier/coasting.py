"""From the last epoch that both ends have to the aircraft's present one, on the aircraft's own carriers.

Live, the station's ranges of an epoch always come after the aircraft's own, so every epoch is carried forward.
"""

from dataclasses import dataclass, replace

import numpy as np

from airborne.carrier.consistency import Consistency
from airborne.carrier.differencing import LINEAR_M, Matched, OwnEpoch
from airborne.carrier.error_model import noise_growth
from airborne.carrier.range_model import RangeModel, satellites_at
from airborne.carrier.settings import CarrierSettings
from airborne.fix import LEAST_REDUNDANCY
from gnss_models.arrays import FloatArray, norm
from gnss_models.gps_time import SECOND_NS
from gnss_models.least_squares import geometry_matrix, projection
from gnss_models.orbits import OrbitTable
from receiver.exclusions import Exclusion
from receiver.settings import MonitorSettings


@dataclass(frozen=True)
class Coasted:
    position_m: FloatArray
    covariance_m2: FloatArray  # of the displacement, in east, north and up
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

    def carry(self, then: Matched, step_m: FloatArray, now: OwnEpoch, model: RangeModel) -> Coasted | None:
        """`step_m` is the filter's result at the matched epoch. None if too few satellites have held lock."""
        steady = now.has_held_lock(then.own.tag_ns) & (now.ranges.exclusion == Exclusion.NONE)
        sats, present, past = np.intersect1d(now.ranges.sat, then.differences.sats, return_indices=True)
        both = steady[present] & then.differences.use[past]
        sats, present, past = sats[both], present[both], past[both]
        if len(sats) < 4 or np.isnan(now.rough_m[0]):
            return None
        code_m, carrier_m = now.ranges.code_m[present, 0], now.ranges.carrier_m[present, 0]
        range_m = (
            carrier_m - then.own.ranges.carrier_m[past, 0] + (then.sight.range_m + then.sight.geometry @ step_m)[past]
        )
        satellites = satellites_at(self._orbits, then.ephemeris[past], now.tag_ns, code_m)
        # The rough position's error changes slowly, so this start needs one step.
        position_m = then.position_m + step_m @ model.axes + (now.rough_m - then.own.rough_m)
        for _ in range(3):
            sight = model.sight(satellites, position_m)
            miss_m = range_m - sight.range_m
            sigma_m = np.sqrt(self._variance_m2(sight.elevation_rad, (now.tag_ns - then.own.tag_ns) / SECOND_NS))
            step = self._fit(geometry_matrix(-sight.geometry, 0 * sats, clocks=1), miss_m - np.median(miss_m), sigma_m)
            if step is None:
                break
            position_m = position_m + step.position_m @ model.axes
            if norm(step.position_m) < LINEAR_M:
                return replace(step, position_m=position_m)
        return None

    def _fit(self, geometry: FloatArray, miss_m: FloatArray, sigma_m: FloatArray) -> Coasted | None:
        """A slip that both carriers took alike shows only here, until the station's ranges catch up."""
        use, tests = np.ones(len(miss_m), dtype=bool), Consistency(self._monitors, self._settings.hidden_slip_m)
        while True:
            (matrix,), (spare,) = projection(geometry[None], (use / sigma_m**2)[None])
            if spare < 0:
                return None
            misses = use * (miss_m - geometry @ (matrix @ miss_m)) / sigma_m
            redundancy = np.maximum(1 - np.einsum("si,is->s", geometry, matrix), LEAST_REDUNDANCY)
            excess, moves = tests.excess(misses[:, None], int(spare)), matrix[:3]
            if excess <= 1 or spare < 2 or np.count_nonzero(~use) >= self._monitors.max_residual_exclusions:
                unchecked = tests.could_hide_a_slip(misses[:, None], int(spare), np.diag(np.sqrt(redundancy) / sigma_m))
                unseen_m = tests.hidden_slip_m * float(np.max(norm(moves.T) * unchecked))
                return Coasted(moves @ miss_m, moves * sigma_m**2 @ moves.T, int(spare), excess, unseen_m)
            use[np.argmax(misses**2 / redundancy)] = False
