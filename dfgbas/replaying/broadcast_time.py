"""Whether a log's corrections belong to the sky of its time stamps.

The Z-count of Type 1 repeats every 20 minutes, so a log that is stamped an hour late passes for fresh. But a correction
is mostly the atmosphere's delay, which grows toward the horizon. So the corrections show when they were made.
"""

import numpy as np

from gnss_models.arrays import FloatArray, IntArray
from gnss_models.frames import elevation_rad
from gnss_models.gps_time import SECOND_NS
from gnss_models.ionosphere import obliquity
from gnss_models.orbits import range_and_direction
from gnss_models.troposphere.standard import mapping
from messages.corrections import Z_COUNT_PERIOD_NS, CorrectionMessages
from messages.station import StationData
from receiver.ephemeris_store import EphemerisStore

# No ephemeris is in use for longer than four hours, so a log that is further off corrects nothing.
_SHIFTS_NS = np.arange(-12, 13) * Z_COUNT_PERIOD_NS
_AS_STAMPED = len(_SHIFTS_NS) // 2
_LEAST_SATELLITES = 5
_ZENITH_DELAY_M, _SCALE_HEIGHT_M = 2.4, 8000.0
_USUAL_MISS_M = 2.5  # real stations under a quiet sky miss by 1 to 2 m
_CLEARLY_BETTER = 3.0


def _miss_m2(prc_m: FloatArray, elevations_rad: FloatArray, height_m: float) -> FloatArray:
    """The variance of what a troposphere, a clock and a level ionosphere leave. Elevations are (shift, satellite)."""
    delay_m = -prc_m - _ZENITH_DELAY_M * np.exp(-height_m / _SCALE_HEIGHT_M) * mapping(elevations_rad)
    delay_m -= delay_m.mean(axis=1, keepdims=True)
    slant = obliquity(elevations_rad)
    slant -= slant.mean(axis=1, keepdims=True)
    spread = np.maximum(np.sum(slant**2, axis=1), 1e-9)  # none if a shift puts every satellite below the horizon
    zenith_m = np.maximum(np.sum(delay_m * slant, axis=1) / spread, 0.0)
    return np.sum((delay_m - zenith_m[:, None] * slant) ** 2, axis=1) / (len(prc_m) - 2)


def _misses_m(messages: CorrectionMessages, station: StationData, store: EphemerisStore) -> FloatArray | None:
    """The RMS miss for each shift of the times. None if no message has enough satellites."""
    misses_m2 = []
    for number, time_ns in enumerate(messages.time_ns.tolist()):
        rows = messages.rows.take((messages.rows.group == number) & ~np.isnan(messages.rows.sigma_m))
        index: IntArray = store.with_issue(np.array([time_ns]), rows.sat, rows.issue[None])[0]
        is_known = index >= 0
        if np.count_nonzero(is_known) >= _LEAST_SATELLITES:
            satellites_m, _ = store.orbits.at(index[None, is_known], time_ns + _SHIFTS_NS[:, None], np.zeros(1))
            _, direction = range_and_direction(satellites_m, station.point_m)
            elevations_rad = np.maximum(elevation_rad(direction, station.axes[2]), 0.0)
            misses_m2.append(_miss_m2(rows.prc_m[is_known], elevations_rad, station.height_m))
    return np.sqrt(np.mean(misses_m2, axis=0)) if misses_m2 else None


def stamp_error_s(messages: CorrectionMessages, station: StationData, store: EphemerisStore) -> int:
    """How late these Type 1 messages are stamped, in whole periods of the Z-count. Zero unless that is clear."""
    misses_m = _misses_m(messages, station, store)
    if misses_m is None or misses_m[_AS_STAMPED] < max(_USUAL_MISS_M, _CLEARLY_BETTER * misses_m.min()):
        return 0
    return -int(_SHIFTS_NS[misses_m.argmin()]) // SECOND_NS
