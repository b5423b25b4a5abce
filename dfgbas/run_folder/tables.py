"""The columns of solution.csv and satellites.csv."""

import numpy as np

from airborne.alerts import Alert, Status, flag_labels
from airborne.core import Solutions
from airborne.protection import Levels
from dfgbas.truth import Comparison
from gnss_models.arrays import FloatArray
from gnss_models.frames import geodetic_from_ecef
from gnss_models.gps_time import week_and_tow
from gnss_models.signals import SAT_NAMES, Smoothing
from receiver.exclusions import Exclusion
from receiver.text_columns import TextColumn, label_column, number_column

Columns = dict[str, TextColumn]

_MODES = [smoothing.label for smoothing in Smoothing]
_STATUSES = [status.name.lower() for status in Status]
_EXCLUSIONS = ["" if reason == Exclusion.NONE else reason.label for reason in Exclusion]


def _level_parts(name: str, levels: Levels) -> Columns:
    parts = {"h0": levels.h0_m, "h1": levels.h1_m, "iono": levels.iono_m, "eph": levels.ephemeris_m}
    return {f"{name}_{part}_m": number_column(values_m, 3) for part, values_m in parts.items()}


def solution_columns(solutions: Solutions, comparison: Comparison | None) -> Columns:
    chosen = solutions.chosen
    fix, guidance, unknown = chosen.fix, chosen.guidance, np.full(len(solutions.time_ns), np.nan)
    week, tow_s = week_and_tow(solutions.time_ns)
    lat_rad, lon_rad, height_m = geodetic_from_ecef(fix.position_m)
    alert_sets, alert_set = np.unique(chosen.verdict.alerts, return_inverse=True)
    solved = solutions.status != Status.NO_SOLUTION
    errors_m = [unknown] * 3 if comparison is None else comparison.east_north_up_m.T
    return {
        "gps_week": number_column(week),
        "tow_s": number_column(tow_s, 3),
        **{f"{axis}_m": number_column(values_m, 4) for axis, values_m in zip("xyz", fix.position_m.T, strict=True)},
        "lat_deg": number_column(np.degrees(lat_rad), 9),
        "lon_deg": number_column(np.degrees(lon_rad), 9),
        "height_m": number_column(height_m, 4),
        "mode": label_column(_MODES, chosen.smoothing),
        "n_sats": number_column(fix.satellites),
        "vpl_m": number_column(fix.vertical.largest_m, 3),
        "lpl_m": number_column(fix.lateral.largest_m, 3),
        "val_m": number_column(guidance.val_m, 3),
        "lal_m": number_column(guidance.lal_m, 3),
        "status": label_column(_STATUSES, solutions.status),
        "alerts": label_column([" ".join(flag_labels(Alert(int(each)))) for each in alert_sets], alert_set),
        "n_receivers": number_column(np.where(solved, fix.receivers, np.nan)),
        "h1_protected": number_column(np.where(solved, fix.h1_protected, np.nan)),
        **_level_parts("vpl", fix.vertical),
        **_level_parts("lpl", fix.lateral),
        "vpl_dfree_m": number_column(solutions.vpl_by_smoothing_m.get(Smoothing.DFREE, unknown), 3),
        "vpl_ifree_m": number_column(solutions.vpl_by_smoothing_m.get(Smoothing.IFREE, unknown), 3),
        "sigma_vertical_m": number_column(fix.vertical.sigma_m, 3),
        "sigma_lateral_m": number_column(fix.lateral.sigma_m, 3),
        "station_distance_m": number_column(fix.distance_m, 1),
        "correction_age_s": number_column(chosen.corrections.link_age_s, 3),
        "clock_offset_s": number_column(fix.clock_offset_s, 7),
        "to_threshold_m": number_column(guidance.to_threshold_m, 2),
        "lateral_deviation_m": number_column(guidance.lateral_m, 3),
        "vertical_deviation_m": number_column(guidance.vertical_m, 3),
        "lateral_ddm": number_column(guidance.lateral_ddm, 4),
        "vertical_ddm": number_column(guidance.vertical_ddm, 4),
        **{f"{axis}_error_m": number_column(e, 3) for axis, e in zip(("east", "north", "up"), errors_m, strict=True)},
    }


def satellite_columns(solutions: Solutions) -> Columns:
    chosen, values = solutions.chosen, solutions.chosen.corrections.values
    tracked, invalid = chosen.exclusion != Exclusion.NOT_TRACKED, np.isnan(values.sigma_m)
    epoch, column = np.nonzero(tracked)
    week, tow_s = week_and_tow(solutions.time_ns)

    def cells(grid: FloatArray, decimals: int) -> TextColumn:
        return number_column(grid[tracked], decimals)

    return {
        "gps_week": number_column(week).take(epoch, axis=1),
        "tow_s": number_column(tow_s, 3).take(epoch, axis=1),
        "satellite": label_column(SAT_NAMES, solutions.sats[column]),
        "azimuth_deg": cells(np.degrees(solutions.azimuth_rad), 1),
        "elevation_deg": cells(np.degrees(solutions.elevation_rad), 1),
        "exclusion": label_column(_EXCLUSIONS, chosen.exclusion[tracked]),
        "filter_age_s": cells(chosen.filter_age_s, 1),
        "prc_m": cells(np.where(invalid, np.nan, values.prc_m), 2),
        "rrc_m_s": cells(np.where(invalid, np.nan, values.rrc_m_s), 3),
        "sigma_pr_gnd_m": cells(values.sigma_m, 2),
        **{f"b{j}_m": cells(b_m, 2) for j, b_m in enumerate(np.moveaxis(values.b_m, -1, 0), start=1)},
        "sigma_m": cells(chosen.fix.sigma_m, 3),
        "residual_m": cells(chosen.fix.residual_m, 3),
        "s_vertical": cells(chosen.fix.s_vertical, 3),
        "iono_rate_m_s": cells(solutions.iono.rate_m_s, 5),
        "iono_threshold_m_s": cells(solutions.iono.threshold_m_s, 5),
        "iono_flag_air": number_column(solutions.iono.flagged[tracked] * 1),
        "iono_flag_ground": number_column(values.iono_flag[tracked] * 1),
    }
