"""Settings of the airborne side."""

from dataclasses import dataclass
from typing import Literal

from gnss_models.error_models import Aad
from gnss_models.setting import setting

Mode = Literal["sfcs", "gast-d", "dfree", "ifree", "hybrid", "carrier", "raim"]
TroposphereCorrection = Literal["standard", "unb3", "off"]


@dataclass(frozen=True)
class AirborneSettings:
    approach: str | None = setting(None, "Name of the approach to fly; by default the first one broadcast")
    strategy: Literal["II", "III"] = setting("II", "Hybrid switching: by VPL, or on any ionosphere flag", "Konno 7.2")
    aad: Aad = setting("A", "Airborne accuracy designator; A suits an uncalibrated installation", "Konno table 2-3")
    troposphere: TroposphereCorrection = setting("standard", "Type 2's formula, UNB3 at both ends, or none", "Annex 10")
    max_correction_age_s: float = setting(3.5, "Older corrections are not used", "Annex 10, CAT I", 0.1, 590)
    max_correction_lead_s: float = setting(5.0, "A message dated further ahead is refused", "Ours", 0, 60)
    max_station_data_age_s: float = setting(60.0, "Type 2 may be this much older than the corrections", "Ours", 1, 3600)
    correction_rate_sigma_m_s: float = setting(0.01, "Error that grows with a correction's age", "Ours", 0, 10)
    max_gradient_m_per_km: float = setting(0.4, "Steepest ionosphere front, on L1", "Konno table 3-2", 0, 10)
    undetected_satellites: int | None = setting(
        None,
        "That a front may hit unseen; by default 2 to 5, by the constellations in use",
        "Konno app. C, repeated",
        0,
        72,
    )
    max_satellites: int | None = setting(
        None, "Modes carrier and raim use at most so many; by default 24 with BeiDou, else all", "Ours", 6, 60
    )
    iono_risk: float = setting(1e-5, "P_a / (P_md P_iono), which gives K = 4.265", "Konno table 6-2", 1e-15, 0.5)
    assumed_speed_m_s: float = setting(70.0, "For the SFCS sigma while speed is not known", "Konno 4.1", 0, 1000)
    min_spare_satellites: int = setting(1, "Beyond the unknowns; with none, a bad range cannot show", "Ours", 0, 20)
    hold_off_s: float = setting(5.0, "Lost guidance returns only this long after the last alert", "Ours", 0, 600)
    require_dated_type1: bool = setting(True, "Live, refuse a Type 1 that no Type 200 dates")
    max_e_ig_m: float = setting(2.75, "GAST D: most that block 3 may admit for an unseen front", "Unchecked", 0, 100)
    check_ephemeris_crc: bool = setting(True, "Drop a satellite whose ephemeris CRC differs", "Annex 10")
