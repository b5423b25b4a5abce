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
    strategy: Literal["II", "III"] = setting(
        "II", "How hybrid switches: II takes the lower VPL, III takes IFree on any ionosphere flag", "Konno 7.2"
    )
    aad: Aad = setting("A", "Airborne accuracy designator; A suits an uncalibrated installation", "Konno table 2-3")
    troposphere: TroposphereCorrection = setting(
        "standard", "Troposphere correction: Type 2's formula, UNB3 at both ends, or none", "Annex 10"
    )
    max_correction_age_s: float = setting(3.5, "Older corrections are not used", "Annex 10, CAT I", 0.1, 590)
    max_correction_lead_s: float = setting(5.0, "A message dated further ahead is refused", "Ours", 0, 60)
    max_station_data_age_s: float = setting(
        60.0, "How much older than the corrections the last Type 2, and the selected approach, may be", "Ours", 1, 3600
    )
    changed_data_wait_s: float = setting(
        20.0, "How long there is no guidance after the broadcast moves the station or the runway", "Ours", 0, 3600
    )
    correction_rate_sigma_m_s: float = setting(
        0.01, "Sigma added to a range for each second of its correction's age", "Ours", 0, 10
    )
    max_gradient_m_per_km: float = setting(
        0.4, "Steepest ionosphere front that DFree's level covers, on L1", "Konno table 3-2", 0, 10
    )
    undetected_satellites: int | None = setting(
        None,
        "Satellites that a front may hit undetected; by default 2 to 5, by the constellations",
        "Konno app. C, repeated",
        0,
        72,
    )
    max_satellites: int | None = setting(
        None, "Most satellites that modes carrier and raim use; by default 24 with BeiDou, else all", "Ours", 6, 60
    )
    iono_risk: float = setting(
        1e-5,
        "Risk allowed to the ionosphere level, P_a / (P_md P_iono); gives K = 4.265",
        "Konno table 6-2",
        1e-15,
        0.5,
    )
    assumed_speed_m_s: float = setting(
        70.0, "Speed that SFCS's sigma assumes until the speed is measured", "Konno 4.1", 0, 1000
    )
    min_spare_satellites: int = setting(
        1, "Satellites needed beyond the unknowns; with none, a bad range cannot show", "Ours", 0, 20
    )
    hold_off_s: float = setting(5.0, "How long guidance stays off after the last alert ends", "Ours", 0, 600)
    require_dated_type1: bool = setting(True, "Live: refuse a Type 1 that comes without a Type 200 of the same time")
    max_e_ig_m: float = setting(
        2.75, "GAST D: largest broadcast error of an undetected front (E_IG) that is accepted", "Unchecked", 0, 100
    )
    check_ephemeris_crc: bool = setting(True, "Drop a satellite whose ephemeris CRC differs", "Annex 10")
