"""Settings of the ground station."""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.error_models import Gad
from gnss_models.errors import InputError
from gnss_models.setting import REQUIRED, setting

SIGMA_RANGE_M = (0.02, 5.0)


def check_name(key: str, name: str) -> None:
    if not (1 <= len(name) <= 4 and name.isascii() and name.isalnum() and name == name.upper()):
        raise InputError(f"{key} must be one to four capital letters or digits, not {name!r}")


@dataclass(frozen=True, kw_only=True)
class SigmaTable:
    elevation_deg: tuple[float, ...] = setting(REQUIRED, "Where each band begins, rising from 0", "", 0, 90)
    sigma_m: tuple[float, ...] = setting(
        REQUIRED,
        "One receiver's smoothed L1 code in each band, in place of the GAD curve",
        "A site's report",
        *SIGMA_RANGE_M,
    )

    def __post_init__(self) -> None:
        if len(self.elevation_deg) != len(self.sigma_m):
            raise InputError(f"elevation_deg has {len(self.elevation_deg)} values, but sigma_m has {len(self.sigma_m)}")
        if self.elevation_deg[:1] != (0,) or (np.diff(self.elevation_deg) <= 0).any():
            raise InputError("elevation_deg must begin with 0 and rise")

    def at(self, elevation_rad: FloatArray) -> FloatArray:
        band = np.searchsorted(self.elevation_deg[1:], np.degrees(elevation_rad), side="right")
        return np.where(np.isnan(elevation_rad), np.nan, np.array(self.sigma_m)[band])


@dataclass(frozen=True)
class GroundSettings:
    station_id: str = setting("GBAS", "The GBAS ID in every message")
    name: str = setting("", "Any text, as a title for the monitor page and the report")
    healthy: bool = setting(True, "Off, the station broadcasts that it must not be used")
    min_receivers: int = setting(1, "Fewer make a correction invalid, or the station unhealthy", "Ours", 1, 4)
    few_receivers_hold_s: float = setting(1.5, "How long frames with too few receivers are left out", "Ours", 0, 30)
    gad: Gad = setting("B", "Ground accuracy designator; B suits a site with no calibration", "Annex 10")
    sigma_vig_m_per_km: float = setting(0.004, "Nominal vertical ionosphere gradient", "Konno 2.2.3", 0, 0.0255)
    refractivity: float | None = setting(
        None, "Index at the station; by default UNB3's for the day", "Collins 1999", 16, 781
    )
    refractivity_sigma: float = setting(30.0, "Its uncertainty", "Ours", 0, 255)
    scale_height_m: float | None = setting(None, "Of the troposphere; by default UNB3's", "Collins 1999", 100, 25_500)
    max_distance_km: float = setting(42.0, "Dmax, broadcast in 2 km steps, rounded down", "23 NM", 2, 510)
    ephemeris_hold_s: float = setting(120.0, "Wait before a new ephemeris is used", "Annex 10", 0, 3600)
    ephemeris_error_m: float = setting(3000.0, "Largest orbit error assumed; over range it is P", "Ours", 0, 20_000)
    k_md_e: float = setting(5.0, "Multiplier of the ephemeris bound", "Annex 10 table D-8", 0, 12.75)
    gast_d: bool = setting(False, "Also send Type 11 and block 3; mode `gast-d` turns it on")
    y_eig_m: float = setting(2.7, "Block 3: range error of an unseen front, at the station", "Unchecked", 0, 3)
    m_eig_m_per_km: float = setting(0.0, "Block 3: its growth with the runway's distance", "Unchecked", 0, 0.7)
    carrier: bool = setting(False, "Also send Types 201 and 202; mode `carrier` turns it on")
    moving: bool = setting(False, "The antenna moves, as on a ship: one receiver, and mode `carrier` alone")
    max_acceleration_m_s2: float = setting(1.0, "Of a moving antenna, heave and roll included", "Ours", 0, 40)
    rate_time_constant_s: float = setting(2.0, "Of the filter on correction rates", "Ours", 0.01, 100)
    station_data_interval_s: float = setting(5.0, "Between Type 2 and 4 messages", "At most 10 (unchecked)", 0.5, 60)
    sigma_table: SigmaTable | None = None

    def __post_init__(self) -> None:
        check_name("station_id", self.station_id)


@dataclass(frozen=True)
class SurveySettings:
    enabled: bool = setting(True, "Off, each typed antenna position is believed")
    horizontal_m: float = setting(7.0, "Most that an antenna's own mean position may be off", "Real stations", 0.1, 1e7)
    vertical_m: float = setting(9.0, "The same for its height", "Real stations", 0.1, 1e7)
    single_frequency_factor: float = setting(2.5, "Widens both bounds where there is only L1", "Belem", 1, 1000)
    k: float = setting(1.5, "Sigmas of that mean which are added before a confirmed antenna fails", "Ours", 0, 100)
    time_constant_s: float = setting(3600.0, "Of the mean", "Ours", 10, 1e6)
