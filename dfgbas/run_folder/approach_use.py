"""Whether a flight ever flew the approach that it was guided on. If not, the runway was probably mistyped."""

import numpy as np

from airborne.solutions import Solutions
from gnss_models.arrays import BoolArray, FloatArray

# An aircraft that follows the guidance comes this close to the extended centre line, and to its direction.
_FUNNEL_LENGTH_M, _FUNNEL_HALF_WIDTH_M, _FUNNEL_SPREAD = 30_000.0, 100.0, 0.02
_ALIGNED = np.cos(np.radians(8))
_LEAST_SPEED_M_S = 2.0


def _is_in_funnel(before_m: FloatArray, lateral_m: FloatArray) -> BoolArray:
    """`before_m` is the distance to go to the funnel's end of the runway."""
    is_near_line = np.abs(lateral_m) < _FUNNEL_HALF_WIDTH_M + _FUNNEL_SPREAD * before_m
    return (before_m > 0) & (before_m < _FUNNEL_LENGTH_M) & is_near_line


class ApproachUse:
    def __init__(self) -> None:
        self._name: str | None = None
        self.was_flown = False
        self._was_flown_backwards = False
        self._nearest_m = np.inf

    def add(self, solutions: Solutions) -> None:
        approach, guidance, motion = solutions.approach, solutions.chosen.guidance, solutions.motion
        if approach is None or self.was_flown or not solutions.chosen.fix.solved.any():
            return
        self._name = approach.name
        alignment = np.cos(motion.track_rad - np.radians(approach.path.heading_deg))
        alignment[~(motion.speed_m_s > _LEAST_SPEED_M_S)] = 0.0
        to_far_end_m = -guidance.to_threshold_m - approach.path.length_m
        inbound = _is_in_funnel(guidance.to_threshold_m, guidance.lateral_m) & (alignment > _ALIGNED)
        from_far_end = _is_in_funnel(to_far_end_m, guidance.lateral_m) & (alignment < -_ALIGNED)
        self.was_flown = bool(inbound.any())
        self._was_flown_backwards |= bool(from_far_end.any())
        self._nearest_m = float(
            np.nanmin(np.hypot(guidance.to_threshold_m, guidance.lateral_m), initial=self._nearest_m)
        )

    def warnings(self) -> list[str]:
        if self._name is None or self.was_flown:
            return []
        if self._was_flown_backwards:
            return [
                f"approach {self._name} is only flown backwards, toward its far end. "
                "Are the threshold (ltp) and the far end (fpap) swapped, or is this the other runway direction?"
            ]
        return [
            f"the flight never flies approach {self._name}: it never heads for the threshold along the centre line, "
            f"and comes no nearer than {self._nearest_m / 1000:,.1f} km. If it should, check both ends of the runway"
        ]
