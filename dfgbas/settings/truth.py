"""What a truth file does not say of itself: the `[truth]` table."""

from dataclasses import dataclass, field
from typing import Literal

from gnss_models.setting import setting


@dataclass(frozen=True)
class TruthColumns:
    time: str | None = setting(None, "Title of the column with a date and time, or a time of day")
    date: str | None = setting(None, "Title of the date column, if the date is separate")
    gps_week: str | None = setting(None, "Title of the GPS week column")
    tow_s: str | None = setting(None, "Title of the seconds-of-week column")
    x_m: str | None = setting(None, "Title of the ECEF X column")
    y_m: str | None = setting(None, "Title of the ECEF Y column")
    z_m: str | None = setting(None, "Title of the ECEF Z column")
    lat_deg: str | None = setting(None, "Title of the latitude column")
    lon_deg: str | None = setting(None, "Title of the longitude column")
    height_m: str | None = setting(None, "Title of the height column")
    roll_deg: str | None = setting(None, "Title of the roll column; right wing down is positive")
    pitch_deg: str | None = setting(None, "Title of the pitch column; nose up is positive")
    heading_deg: str | None = setting(None, "Title of the true heading column")


@dataclass(frozen=True)
class TruthSettings:
    lever_arm_m: tuple[float, float, float] | None = setting(
        None, "Offset from the truth's point to the antenna: forward, right, down", "", -200, 200
    )
    time_system: Literal["GPS", "UTC"] | None = setting(
        None, "Time scale of the truth; by default what the file says, or else GPS"
    )
    heights: Literal["ellipsoid", "sea_level"] | None = setting(
        None, "What the truth's heights are above; by default what the file says, or else the ellipsoid"
    )
    geoid_height_m: float | None = setting(
        None, "Height of sea level above the ellipsoid; by default EGM96's, good to a metre or two", "", -110, 110
    )
    columns: TruthColumns = field(default_factory=TruthColumns)
