"""Errors that look like a mistake in the truth: its time system, its heights or its lever arm."""

import numpy as np

from dfgbas.judging.run import Run
from gnss_models.arrays import FloatArray, norm
from gnss_models.gps_time import SECOND_NS
from gnss_models.leap_seconds import gps_less_utc_ns

_LEAST_EPOCHS = 10
_GROSS_M, _FAR_OFF_M = 5.0, 100.0
_LEAST_ARM_M, _LONGEST_ARM_M = 0.1, 40.0
_SHARE_OF_VPL = 0.25  # that a clean run's mean error stays under


def _median_size_m(errors_m: FloatArray) -> float:
    sizes_m = norm(errors_m[~np.isnan(errors_m[:, 0])])
    return float(np.median(sizes_m)) if len(sizes_m) >= _LEAST_EPOCHS else np.nan


def _time_hint(run: Run) -> str | None:
    """The truth fits the positions of 18 s later or earlier. Only a moving aircraft shows that."""
    position_m = run.track.position_m
    leap_ns = int(gps_less_utc_ns(run.time_ns[:1])[0])
    sizes_m = norm(position_m - run.true_m)
    gross = np.flatnonzero(sizes_m > _GROSS_M)
    if len(gross) < _LEAST_EPOCHS:
        return None
    advice = {1: 'Is it in UTC? Set truth.time_system = "UTC"', -1: 'Is it in GPS time? Set truth.time_system = "GPS"'}
    for sign, text in advice.items():
        wanted_ns = run.time_ns[gross] + sign * leap_ns
        then = np.minimum(np.searchsorted(run.time_ns, wanted_ns - SECOND_NS // 50), len(run.time_ns) - 1)
        is_there = np.abs(run.time_ns[then] - wanted_ns) < SECOND_NS // 50
        if _median_size_m((position_m[then] - run.true_m[gross])[is_there]) < 0.2 * np.median(sizes_m[gross]):
            return f"The errors look like a truth that is {leap_ns // SECOND_NS} s off. {text}"
    return None


def _geoid_hint(run: Run, errors_m: FloatArray) -> str | None:
    up_m = float(np.median(errors_m[:, 2]))
    if abs(up_m) < _GROSS_M:
        return None
    from gnss_models.geoid import geoid_height_m  # its table is large

    geoid_m = geoid_height_m(*(float(np.nanmedian(run.detail[key])) for key in ("lat_deg", "lon_deg")))
    advice = {1: 'Are its heights above sea level? Set truth.heights = "sea_level"', -1: "Was the geoid added twice?"}
    for sign, text in advice.items():
        if abs(up_m - sign * geoid_m) < min(_GROSS_M, abs(geoid_m) / 3):
            found = f"The height error of {up_m:.1f} m looks like the geoid, which is {geoid_m:.1f} m here"
            return f"{found}. Check the truth. {text}"
    return None


def _lever_arm_hint(run: Run, errors_m: FloatArray, track_rad: FloatArray) -> str | None:
    """An error that turns with the aircraft. At a standstill, only its height is telling."""
    east_m, north_m, up_m = errors_m.T
    forward_m = east_m * np.sin(track_rad) + north_m * np.cos(track_rad)
    right_m = east_m * np.cos(track_rad) - north_m * np.sin(track_rad)
    in_body_m = np.column_stack([forward_m, right_m, -up_m])
    moves = ~np.isnan(track_rad)
    in_body_m = in_body_m[moves] if np.count_nonzero(moves) >= _LEAST_EPOCHS else np.nan_to_num(in_body_m)
    arm_m = np.median(in_body_m, axis=0)
    least_m = max(_LEAST_ARM_M, _SHARE_OF_VPL * np.nanmedian(run.track.vertical.level_m))
    if not max(least_m, 2.5 * _median_size_m(in_body_m - arm_m)) < norm(arm_m) < _LONGEST_ARM_M:
        return None
    total_m = ", ".join(f"{each + 0.0:.1f}" for each in (arm_m + (run.trial.truth.lever_arm_m or 0)).round(1))
    return (
        f"The errors look like a constant lever arm. If the truth is not the antenna's, set truth.lever_arm_m, "
        f"which would be about [{total_m}] forward, right and down. If it is, check the station's survey"
    )


def _far_off_hint(errors_m: FloatArray) -> str | None:
    """When most of a run is so far out, the truth is the likelier to be wrong."""
    if (size_m := _median_size_m(errors_m)) < _FAR_OFF_M:
        return None
    return (
        f"The truth lies some {size_m:,.0f} m from the solution. Check that it is this flight's, and the units and "
        "signs of its columns: west and south are negative"
    )


def truth_hint(run: Run) -> str | None:
    """A sentence on the likely mistake, or None."""
    compared = ~np.isnan(run.track.east_north_up_m[:, 0])
    if np.count_nonzero(compared) < _LEAST_EPOCHS:
        return None
    errors_m = run.track.east_north_up_m[compared]
    moves = run.detail["ground_speed_m_s"][compared] > 2
    track_rad = np.where(moves, np.radians(run.detail["track_deg"][compared]), np.nan)
    hint = _time_hint(run) or _geoid_hint(run, errors_m) or _lever_arm_hint(run, errors_m, track_rad)
    return hint or _far_off_hint(errors_m)
