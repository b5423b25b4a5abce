"""The settings of one approach that the station broadcasts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from gnss_models.errors import InputError
from gnss_models.frames import FOOT_M
from gnss_models.runway import ApproachPath
from gnss_models.setting import setting
from ground_station.published_runway import degrees_from_dms, keys_from_fas
from ground_station.settings import check_name
from messages.station import Approach

UNSET: Any = None  # until the settings are built, which gives such a key a value or an error
_USUAL = {"airport": "ZZZZ", "runway_number": 0, "runway_letter": ""}
_USUAL |= {"tch_m": 15.0, "glide_path_deg": 3.0, "course_width_m": 105.0}


def _in_metres(metres: float | None, feet: float | None) -> list[float]:
    return [each * scale for each, scale in ((metres, 1.0), (feet, FOOT_M)) if each is not None]


@dataclass(frozen=True, kw_only=True)
class ApproachSettings:
    """The published forms fill in the plain keys. Given both ways, a value must be the same."""

    name: str = setting(UNSET, "Reference path ID, such as `G25A`")
    airport: str = setting(UNSET, "Airport ID; by default `ZZZZ`")
    runway_number: int = setting(UNSET, "Runway number; by default 0", "", 0, 63)
    runway_letter: Literal["", "L", "C", "R"] = setting(UNSET, "Runway letter; by default none")
    ltp_lat_deg: float = setting(UNSET, "Latitude of the landing threshold point (LTP)", "", -90, 90)
    ltp_lon_deg: float = setting(UNSET, "Longitude of the LTP; east is positive", "", -180, 180)
    ltp_height_m: float = setting(UNSET, "Height of the LTP above the ellipsoid", "", -512, 6041.5)
    fpap_lat_deg: float = setting(
        UNSET, "Latitude of the flight path alignment point (FPAP), at the runway's far end", "", -90, 90
    )
    fpap_lon_deg: float = setting(UNSET, "Longitude of the FPAP; east is positive", "", -180, 180)
    tch_m: float = setting(UNSET, "Threshold crossing height; by default 15", "Usual value", 0, 1639)
    glide_path_deg: float = setting(UNSET, "Glide path angle; by default 3", "Usual value", 0.1, 44)
    course_width_m: float = setting(
        UNSET, "Lateral offset that is full scale at the threshold; by default 105", "Usual value", 80, 143.75
    )
    fasval_m: float | None = setting(
        None, "Vertical alert limit near the runway; by default, and at most, the category's", "", 0.1, 25.4
    )
    faslal_m: float | None = setting(
        None, "Lateral alert limit near the runway; by default, and at most, the category's", "", 0.2, 50.8
    )
    fas_hex: str | None = setting(None, "A FAS data block with its CRC, of GBAS or SBAS, in place of all other keys")
    ltp_lat_dms: str | None = setting(None, "In place of `ltp_lat_deg`, as `43 38 38.81 N` or `433838.81N`")
    ltp_lon_dms: str | None = setting(None, "In place of `ltp_lon_deg`, with E or W")
    fpap_lat_dms: str | None = setting(None, "In place of `fpap_lat_deg`, with N or S")
    fpap_lon_dms: str | None = setting(None, "In place of `fpap_lon_deg`, with E or W")
    ltp_elevation_m: float | None = setting(
        None, "Height of the LTP above sea level, in place of `ltp_height_m`", "", -450, 5900
    )
    ltp_elevation_ft: float | None = setting(None, "In place of `ltp_elevation_m`", "", -1400, 19_000)
    geoid_undulation_m: float | None = setting(
        None, "Height of sea level above the ellipsoid; needed with an elevation", "", -110, 110
    )
    geoid_undulation_ft: float | None = setting(None, "In place of `geoid_undulation_m`", "", -360, 360)
    tch_ft: float | None = setting(None, "In place of `tch_m`", "", 0, 3276)

    def _published(self) -> Iterator[tuple[str, Any, str]]:
        """Each plain key that a published form gives, with its value and the form's own key."""
        if self.fas_hex is not None:
            yield from ((key, value, "fas_hex") for key, value in keys_from_fas(self.fas_hex).items())
        for point in ("ltp_lat", "ltp_lon", "fpap_lat", "fpap_lon"):
            if (text := getattr(self, key := f"{point}_dms")) is not None:
                yield f"{point}_deg", degrees_from_dms(key, text, "NS" if point.endswith("lat") else "EW"), key
        if self.tch_ft is not None:
            yield "tch_m", self.tch_ft * FOOT_M, "tch_ft"
        elevations_m = _in_metres(self.ltp_elevation_m, self.ltp_elevation_ft)
        undulations_m = _in_metres(self.geoid_undulation_m, self.geoid_undulation_ft)
        if elevations_m or undulations_m:
            if len(elevations_m) != 1 or len(undulations_m) != 1:
                raise InputError("give one ltp_elevation and one geoid_undulation together, each in _m or in _ft")
            yield "ltp_height_m", elevations_m[0] + undulations_m[0], "the elevation with its undulation"

    def _fill_in(self) -> None:
        for key, value, source in self._published():
            typed = getattr(self, key)
            if typed is None:
                object.__setattr__(self, key, value)
            elif typed != value and not (key in ("fasval_m", "faslal_m") and typed < value):
                raise InputError(f"{key} is {typed!r}, but {source} gives {value!r}; leave one of them out")
        for key in ("name", *ApproachPath.__dataclass_fields__, *_USUAL):
            if getattr(self, key) is None:
                if key not in _USUAL:
                    raise InputError(f"{key} is missing")
                object.__setattr__(self, key, _USUAL[key])

    def __post_init__(self) -> None:
        self._fill_in()
        check_name("name", self.name)
        check_name("airport", self.airport)
        if not 0 < self.glide_path_deg < 45 or abs(self.ltp_lat_deg) > 90:
            raise InputError("fas_hex describes no path that can be flown")
        if max(abs(self.fpap_lat_deg - self.ltp_lat_deg), abs(self.fpap_east_deg)) > 1 or self.path.length_m < 100:
            raise InputError("the FPAP must lie between 100 m and 1 degree from the landing threshold point")

    @property
    def fpap_east_deg(self) -> float:
        return (self.fpap_lon_deg - self.ltp_lon_deg + 180) % 360 - 180

    def as_offered(self) -> Approach:
        """The approach as an aircraft would have it from Type 4, but unrounded."""
        return Approach(self.name, self.path, self.fasval_m, self.faslal_m)

    @property
    def path(self) -> ApproachPath:
        return ApproachPath(**{name: getattr(self, name) for name in ApproachPath.__dataclass_fields__})
