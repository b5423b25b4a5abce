"""The fields of a solution: the columns of solution.csv, and the keys of the published message."""

import math
from typing import Any

import numpy as np

from airborne.alerts import Alert, Status, flag_labels
from airborne.protection import Levels
from airborne.solutions import METHODS, FixState, Relative, Solutions
from dfgbas.truth.track import Comparison
from gnss_models.arrays import ByteArray, FloatArray, IntArray
from gnss_models.frames import geodetic_from_ecef
from gnss_models.gps_time import GPS_EPOCH, MILLISECOND_NS, week_and_tow
from gnss_models.leap_seconds import gps_less_utc_ns
from gnss_models.signals import Smoothing
from gnss_models.troposphere.anomalies import WALL_AZIMUTHS_RAD, WALLS
from receiver.formats.text_columns import TextColumn, label_column, number_column

# Numbers with their count of decimals, or indices with the labels that they pick.
Field = tuple[FloatArray | IntArray, int] | tuple[IntArray | ByteArray, list[str]]

FIX_STATES = ["", *(state.name.lower() for state in list(FixState)[1:])]
_ENU = ("east", "north", "up")
STATUSES = [status.name.lower() for status in Status]


def _level_parts(name: str, levels: Levels) -> dict[str, Field]:
    parts = {
        "h0": levels.h0_m,
        "h1": levels.h1_m,
        "iono": levels.iono_m,
        "eph": levels.ephemeris_m,
        "range": levels.range_fault_m,
        "duct": levels.duct_m,
        "wall": levels.wall_m,
        "latency": levels.latency_m,
    }
    return {f"{name}_{part}_m": (values_m, 3) for part, values_m in parts.items()}


def _carrier_fields(relative: Relative) -> dict[str, Field]:
    solved, walls_m = relative.fix_state != FixState.NONE, np.abs(relative.vertical_biases_m[:, WALLS])
    worst_deg = np.degrees(WALL_AZIMUTHS_RAD[walls_m.argmax(axis=1)])
    return {
        "fix": (relative.fix_state, FIX_STATES),
        "n_ambiguities": (np.where(solved, relative.ambiguities, np.nan), 0),
        "n_fixed": (np.where(solved, relative.fixed, np.nan), 0),
        "wrong_fix_risk": (relative.wrong_fix_risk, 12),
        "wall_azimuth_deg": (np.where(walls_m.max(axis=1) > 0, worst_deg, np.nan), 0),
        "reference_moves": (np.where(solved, relative.moves, np.nan), 0),
        **{f"reference_{axis}_m": (each_m, 4) for axis, each_m in zip("xyz", relative.antenna_m.T, strict=True)},
        **{f"baseline_{axis}_m": (each_m, 4) for axis, each_m in zip(_ENU, relative.baseline_enu_m.T, strict=True)},
    }


def _utc_field(time_ns: IntArray) -> Field:
    utc_ms = (time_ns - gps_less_utc_ns(time_ns) + MILLISECOND_NS // 2) // MILLISECOND_NS
    texts = np.datetime_as_string(np.datetime64(GPS_EPOCH, "ms") + utc_ms, timezone="UTC")
    return np.arange(len(time_ns)), texts.tolist()


def solution_fields(solutions: Solutions, comparison: Comparison | None) -> dict[str, Field]:
    chosen = solutions.chosen
    fix, guidance, unknown = chosen.fix, chosen.guidance, np.full(len(solutions.time_ns), np.nan)
    week, tow_s = week_and_tow(solutions.time_ns)
    lat_rad, lon_rad, height_m = geodetic_from_ecef(fix.position_m)
    alert_sets, alert_set = np.unique(chosen.alerts, return_inverse=True)
    solved = solutions.status != Status.NO_SOLUTION
    fallback = [unknown] * 3 if solved.all() else geodetic_from_ecef(solutions.fallback_m)
    errors_m = [unknown] * 3 if comparison is None else comparison.east_north_up_m.T
    return {
        "gps_week": (week, 0),
        "tow_s": (tow_s, 3),
        **{f"{axis}_m": (values_m, 4) for axis, values_m in zip("xyz", fix.position_m.T, strict=True)},
        "lat_deg": (np.degrees(lat_rad), 9),
        "lon_deg": (np.degrees(lon_rad), 9),
        "height_m": (height_m, 4),
        "mode": (chosen.method, METHODS),
        "n_sats": (fix.satellites, 0),
        "vpl_m": (fix.vertical.largest_m, 3),
        "lpl_m": (fix.lateral.largest_m, 3),
        "val_m": (guidance.val_m, 3),
        "lal_m": (guidance.lal_m, 3),
        "status": (solutions.status, STATUSES),
        "alerts": (alert_set, [" ".join(flag_labels(Alert(int(each)))) for each in alert_sets]),
        "n_receivers": (np.where(solved, fix.receivers, np.nan), 0),
        "h1_protected": (np.where(solved & (fix.receivers > 0), fix.h1_protected, np.nan), 0),
        **_level_parts("vpl", fix.vertical),
        **_level_parts("lpl", fix.lateral),
        "vpl_dfree_m": (solutions.vpl_by_smoothing_m.get(Smoothing.DFREE, unknown), 3),
        "vpl_ifree_m": (solutions.vpl_by_smoothing_m.get(Smoothing.IFREE, unknown), 3),
        "d_v_m": (fix.vertical.difference_m, 3),
        "d_l_m": (fix.lateral.difference_m, 3),
        "sigma_vertical_m": (fix.vertical.sigma_m, 3),
        "sigma_lateral_m": (fix.lateral.sigma_m, 3),
        "station_distance_m": (fix.distance_m, 1),
        "correction_age_s": (chosen.corrections.link_age_s, 3),
        "clock_offset_s": (fix.clock_offset_s, 7),
        "ground_speed_m_s": (solutions.motion.speed_m_s, 2),
        "track_deg": (np.degrees(solutions.motion.track_rad), 1),
        "to_threshold_m": (guidance.to_threshold_m, 2),
        "above_threshold_m": (guidance.above_threshold_m, 2),
        "lateral_deviation_m": (guidance.lateral_m, 3),
        "vertical_deviation_m": (guidance.vertical_m, 3),
        "lateral_ddm": (guidance.lateral_ddm, 4),
        "vertical_ddm": (guidance.vertical_ddm, 4),
        **{f"{axis}_error_m": (each_m, 3) for axis, each_m in zip(_ENU, errors_m, strict=True)},
        "vertical_error_m": (unknown if comparison is None else comparison.vertical_m, 3),
        "lateral_error_m": (unknown if comparison is None else comparison.lateral_m, 3),
        "fallback_lat_deg": (np.degrees(fallback[0]), 7),
        "fallback_lon_deg": (np.degrees(fallback[1]), 7),
        "fallback_height_m": (fallback[2], 2),
        "utc": _utc_field(solutions.time_ns),
        **(_carrier_fields(solutions.relative) if solutions.relative else {}),
    }


def as_columns(fields: dict[str, Any]) -> dict[str, TextColumn]:
    return {
        name: label_column(form, values) if isinstance(form, list) else number_column(values, form)
        for name, (values, form) in fields.items()
    }


def as_values(fields: dict[str, Any], epoch: int) -> dict[str, Any]:
    """One epoch for JSON: None stands for an empty cell, and the alerts are a list."""
    row: dict[str, Any] = {}
    for name, (values, form) in fields.items():
        value = values[epoch].item()
        row[name] = (
            form[value] if isinstance(form, list) else round(value, form or None) if math.isfinite(value) else None
        )
    return row | {"alerts": row["alerts"].split()}
