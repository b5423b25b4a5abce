"""The columns of satellites.csv."""

import numpy as np

from airborne.solutions import Solutions
from gnss_models.arrays import FloatArray
from gnss_models.constellations import SAT_NAMES
from gnss_models.gps_time import week_and_tow
from receiver.exclusions import Exclusion
from receiver.formats.text_columns import TextColumn, label_column, number_column

EXCLUSIONS = ["" if reason == Exclusion.NONE else reason.label for reason in Exclusion]


def satellite_columns(solutions: Solutions) -> dict[str, TextColumn]:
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
        "azimuth_deg": cells(np.degrees(solutions.motion.azimuth_rad), 1),
        "elevation_deg": cells(np.degrees(solutions.motion.elevation_rad), 1),
        "exclusion": label_column(EXCLUSIONS, chosen.exclusion[tracked]),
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
        "cn0_db_hz": cells(solutions.cn0_db_hz, 1),
    }
