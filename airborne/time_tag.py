"""A time tag that is off from its measurements.

Each satellite is then taken to be where it was at another instant, so every range errs by its own rate times the
offset: up to 0.8 m for each millisecond. No one satellite is to blame, and excluding a few only hides it.
"""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, zero_nan
from gnss_models.frames import component
from gnss_models.least_squares import apply
from receiver.tracking.motion import Measurements

_LEAST_INFORMATION_PER_S2 = 1e-6  # keeps the estimate finite where the geometry hides an offset altogether
_GONE_CHI_SQUARE = 4.0**2  # an offset that is still there passes for gone only with 4 sigmas of noise


@dataclass(frozen=True)
class TimeTagFit:
    """The offset that fits each epoch's residuals best. It is positive for a tag that is late."""

    offset_s: FloatArray
    variance_s2: FloatArray
    range_rate_m_s: FloatArray  # (epoch, satellite)

    @property
    def explained(self) -> FloatArray:
        """How much of the chi-square the offset accounts for."""
        return self.offset_s**2 / self.variance_s2


def range_rates_m_s(measured: Measurements) -> FloatArray:
    """What each satellite's own motion adds to its range in a second. Zero where that is not known."""
    states = measured.states
    moved_m = component(states.position_m - states.previous_position_m, measured.motion.direction)
    return zero_nan(moved_m) / measured.block.interval_s


def fit_time_tag(
    rate_m_s: FloatArray, geometry: FloatArray, projection: FloatArray, residual_m: FloatArray, weight: FloatArray
) -> TimeTagFit:
    """Only the part of the rates that no position and clock can mimic shows in the residuals."""
    rate_m_s = np.where(weight > 0, rate_m_s, 0.0)
    shown_m_s = rate_m_s - apply(geometry, apply(projection, rate_m_s))
    information_per_s2 = np.maximum(np.sum(weight * shown_m_s**2, axis=1), _LEAST_INFORMATION_PER_S2)
    offset_s = -np.sum(weight * shown_m_s * residual_m, axis=1) / information_per_s2
    return TimeTagFit(offset_s, 1 / information_per_s2, rate_m_s)


class KnownOffset:
    """Remembers an offset that was found. Later geometries may hide it, and hiding it does not end it."""

    def __init__(self) -> None:
        self._offset_s = np.nan

    def process(self, fit: TimeTagFit, is_found: BoolArray) -> FloatArray:
        """Return the offset in force at each epoch, or NaN. It ends when an offset of zero fits clearly better."""
        in_force_s = np.full(len(is_found), np.nan)
        if np.isnan(self._offset_s) and not is_found.any():
            return in_force_s
        for epoch, (offset_s, variance_s2) in enumerate(zip(fit.offset_s, fit.variance_s2, strict=True)):
            if is_found[epoch]:
                self._offset_s = offset_s
            elif (offset_s - self._offset_s) ** 2 - offset_s**2 > _GONE_CHI_SQUARE * variance_s2:
                self._offset_s = np.nan
            in_force_s[epoch] = self._offset_s
        return in_force_s


def time_tag_warning(error_s: FloatArray) -> str | None:
    """A sentence on the first of these offsets that is not NaN."""
    found_s = error_s[~np.isnan(error_s)]
    if not len(found_s):
        return None
    size_ms, side = float(f"{1000 * abs(found_s[0]):.2g}"), "late" if found_s[0] > 0 else "early"
    return (
        f"the aircraft's time tags were about {size_ms:g} ms {side} for its measurements, or the reference's were "
        "off the other way. Did a converter round the tags, or correct them for the clock but not the ranges?"
    )
