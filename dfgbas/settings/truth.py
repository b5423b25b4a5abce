"""What a truth file does not say of itself: the `[truth]` table."""

from dataclasses import dataclass, field
from typing import Literal

from gnss_models.setting import setting


@dataclass(frozen=True)
class TruthColumns:
    time: str | None = setting(None, "The title of the column with a date and time, or a time of day")
    date: str | None = setting(None, "With the date, if that stands apart")
    gps_week: str | None = setting(None, "With the week")
    tow_s: str | None = setting(None, "With the seconds of the week")
    x_m: str | None = setting(None, "With ECEF X")
    y_m: str | None = setting(None, "Y")
    z_m: str | None = setting(None, "Z")
    lat_deg: str | None = setting(None, "With the latitude")
    lon_deg: str | None = setting(None, "The longitude")
    height_m: str | None = setting(None, "The height")
    roll_deg: str | None = setting(None, "With the roll; right wing down is positive")
    pitch_deg: str | None = setting(None, "The pitch; nose up is positive")
    heading_deg: str | None = setting(None, "The true heading")


@dataclass(frozen=True)
class TruthSettings:
    lever_arm_m: tuple[float, float, float] | None = setting(
        None, "From the truth's point to the antenna: forward, right, down", "", -200, 200
    )
    time_system: Literal["GPS", "UTC"] | None = setting(None, "By default what the file says, or else GPS")
    heights: Literal["ellipsoid", "sea_level"] | None = setting(
        None, "What they are above; by default what the file says, or else the ellipsoid"
    )
    geoid_height_m: float | None = setting(
        None, "Of sea level above the ellipsoid; by default EGM96's, to a metre or two", "", -110, 110
    )
    columns: TruthColumns = field(default_factory=TruthColumns)
