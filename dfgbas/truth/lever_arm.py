"""From the point that a truth follows to the antenna."""

import numpy as np

from gnss_models.arrays import FloatArray, IntArray
from gnss_models.frames import enu_axes, in_axes
from gnss_models.gps_time import SECOND_NS

_LEAST_SPEED_M_S = 0.5
_FLYING_M_S = 25.0  # slower than this, a wind or a helicopter may hold any heading
_MOST_ROWS_TESTED, _LEAST_FAST_ROWS = 10_000, 20  # one wild position makes two rows look fast
_REACH_NS = SECOND_NS // 2  # either way, for a track that a truth's own noise does not swing


def offsets_m(position_m: FloatArray, attitude_deg: FloatArray, lever_arm_m: tuple[float, float, float]) -> FloatArray:
    """The lever arm in ECEF, for rows of roll, pitch and heading. It is given as forward, right and down."""
    roll, pitch, heading = np.radians(attitude_deg).T
    forward, right, down = lever_arm_m
    right_m = right * np.cos(roll) - down * np.sin(roll)
    rolled_down_m = right * np.sin(roll) + down * np.cos(roll)
    forward_m = forward * np.cos(pitch) + rolled_down_m * np.sin(pitch)
    up_m = forward * np.sin(pitch) - rolled_down_m * np.cos(pitch)
    east_m = forward_m * np.sin(heading) + right_m * np.cos(heading)
    north_m = forward_m * np.cos(heading) - right_m * np.sin(heading)
    return np.einsum("ei,eij->ej", np.column_stack([east_m, north_m, up_m]), enu_axes(position_m))


def level_along_track_deg(time_ns: IntArray, position_m: FloatArray) -> FloatArray | None:
    """The attitude of a level vehicle that points where it goes, and keeps that while it stands.

    None if it never moves.
    """
    row = np.arange(len(time_ns))
    before = np.maximum(np.minimum(np.searchsorted(time_ns, time_ns - _REACH_NS), row - 1), 0)
    after = np.minimum(np.maximum(np.searchsorted(time_ns, time_ns + _REACH_NS) - 1, row + 1), row[-1])
    # Beside a gap, the far side says nothing of the track here.
    back_ns, ahead_ns = time_ns - time_ns[before], time_ns[after] - time_ns
    before = np.where((back_ns > 3 * ahead_ns) & (ahead_ns > 0), row, before)
    after = np.where((ahead_ns > 3 * back_ns) & (back_ns > 0), row, after)
    east_m, north_m, _ = in_axes(position_m[after] - position_m[before], enu_axes(position_m)).T
    moves = np.hypot(east_m, north_m) > _LEAST_SPEED_M_S * (time_ns[after] - time_ns[before]) / SECOND_NS
    if not moves.any():
        return None
    latest = np.maximum.accumulate(np.where(moves, row, moves.argmax()))
    level = np.zeros(len(row))
    return np.column_stack([level, level, np.degrees(np.arctan2(east_m, north_m))[latest]])


def heading_off_track_deg(time_ns: IntArray, position_m: FloatArray, heading_deg: FloatArray) -> float:
    """The angle between heading and track that a quarter of the fast rows pass. Zero if too few are fast."""
    row = np.arange(0, len(time_ns) - 1, len(time_ns) // _MOST_ROWS_TESTED + 1)
    later = np.minimum(np.searchsorted(time_ns, time_ns[row] + 2 * _REACH_NS), len(time_ns) - 1)
    east_m, north_m, _ = in_axes(position_m[later] - position_m[row], enu_axes(position_m[row])).T
    is_fast = np.hypot(east_m, north_m) > _FLYING_M_S * (time_ns[later] - time_ns[row]) / SECOND_NS
    off_deg = (heading_deg[row] - np.degrees(np.arctan2(east_m, north_m)) + 180) % 360 - 180
    return float(np.percentile(np.abs(off_deg[is_fast]), 75)) if is_fast.sum() >= _LEAST_FAST_ROWS else 0.0
