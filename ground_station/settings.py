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
    elevation_deg: tuple[float, ...] = setting(REQUIRED, "Lower edge of each elevation band, rising from 0", "", 0, 90)
    sigma_m: tuple[float, ...] = setting(
        REQUIRED,
        "Sigma of one receiver's smoothed L1 code in each band; replaces the GAD curve",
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
    healthy: bool = setting(True, "If false, the station broadcasts that it must not be used")
    min_receivers: int = setting(
        1, "With fewer receivers, a correction is invalid or the station unhealthy", "Ours", 1, 4
    )
    few_receivers_hold_s: float = setting(
        1.5, "How long frames are withheld when the count of receivers drops too low", "Ours", 0, 30
    )
    gad: Gad = setting("B", "Ground accuracy designator; B suits a site with no calibration", "Annex 10")
    sigma_vig_m_per_km: float = setting(
        0.004, "Sigma of the vertical ionosphere gradient on a normal day", "Konno 2.2.3", 0, 0.0255
    )
    refractivity: float | None = setting(
        None, "Refractivity index at the station; by default UNB3's for the day", "Collins 1999", 16, 781
    )
    refractivity_sigma: float = setting(30.0, "Uncertainty of the refractivity index", "Ours", 0, 255)
    scale_height_m: float | None = setting(
        None, "Scale height of the troposphere; by default UNB3's", "Collins 1999", 100, 25_500
    )
    max_distance_km: float = setting(
        42.0, "Dmax, the range of the service; broadcast rounded down to 2 km steps", "23 NM", 2, 510
    )
    ephemeris_hold_s: float = setting(120.0, "Wait before a new ephemeris is used", "Annex 10", 0, 3600)
    ephemeris_error_m: float = setting(
        3000.0, "Largest undetected orbit error; divided by the range, it gives P", "Ours", 0, 20_000
    )
    k_md_e: float = setting(5.0, "K of the protection level for a wrong orbit", "Annex 10 table D-8", 0, 12.75)
    gast_d: bool = setting(
        False, "Also send what GAST D needs: Type 11, and block 3 of Type 2. Mode `gast-d` turns it on."
    )
    y_eig_m: float = setting(2.7, "GAST D: range error of an undetected front (E_IG) at the station", "Unchecked", 0, 3)
    m_eig_m_per_km: float = setting(0.0, "GAST D: growth of E_IG with the runway's distance", "Unchecked", 0, 0.7)
    carrier: bool = setting(False, "Also send Types 201 and 202; mode `carrier` turns it on")
    moving: bool = setting(False, "The antenna moves, as on a ship. This needs one receiver and mode `carrier`.")
    max_acceleration_m_s2: float = setting(
        1.0, "Largest acceleration of a moving antenna, with heave and roll", "Ours", 0, 40
    )
    rate_time_constant_s: float = setting(2.0, "Time constant of the filter on correction rates", "Ours", 0.01, 100)
    station_data_interval_s: float = setting(
        5.0, "Interval at which Types 2 and 4 are sent", "At most 10 (unchecked)", 0.5, 60
    )
    sigma_table: SigmaTable | None = None

    def __post_init__(self) -> None:
        check_name("station_id", self.station_id)


@dataclass(frozen=True)
class SurveySettings:
    enabled: bool = setting(True, "Check each typed antenna position against the receiver's own")
    horizontal_m: float = setting(
        7.0, "Largest horizontal gap between the measured and the typed position", "Real stations", 0.1, 1e7
    )
    vertical_m: float = setting(9.0, "Largest vertical gap between the two positions", "Real stations", 0.1, 1e7)
    single_frequency_factor: float = setting(2.5, "Factor on both bounds for a receiver with only L1", "Belem", 1, 1000)
    k: float = setting(1.5, "Margin on the bounds for an antenna already confirmed, in sigmas", "Ours", 0, 100)
    time_constant_s: float = setting(
        3600.0, "Time constant over which the measured position is averaged", "Ours", 10, 1e6
    )
