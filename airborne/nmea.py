"""NMEA 0183 GGA and RMC sentences. Unless guidance is available they are flagged invalid and carry no position."""

from collections.abc import Mapping
from typing import Any

from gnss_models.geoid import geoid_height_m
from gnss_models.gps_time import SECOND_NS, WEEK_NS, to_datetime, to_ns
from messages.nmea_checksum import nmea_sentence

_KNOT_M_S = 1852 / 3600
_CENTISECOND_NS = SECOND_NS // 100
_MINUTE_STEPS = 10**7
# GGA's quality and RMC's mode, where they are not those of a differential position.
_KINDS = {"fixed": (4, "R"), "partial": (5, "F"), "float": (5, "F"), "raim": (1, "A")}


def _sentence(*fields: object) -> bytes:
    body = ",".join(map(str, fields)).encode()
    return nmea_sentence(body)


def _angle(degrees: float, digits: int, hemispheres: str) -> tuple[str, str]:
    whole, steps = divmod(round(abs(degrees) * 60 * _MINUTE_STEPS), 60 * _MINUTE_STEPS)
    return f"{whole:0{digits}d}{steps / _MINUTE_STEPS:010.7f}", hemispheres[degrees < 0]


def sentences(solution: Mapping[str, Any], leap_seconds: int, geoid_m: float | None = None) -> bytes:
    """From the fields of a published solution. The altitude is above a geoid of `geoid_m`, by default EGM96's."""
    clock = date = ""
    if solution["gps_week"] is not None:
        utc_s = solution["tow_s"] - (solution.get("clock_offset_s") or 0) - leap_seconds
        utc = to_datetime(solution["gps_week"] * WEEK_NS + round(to_ns(utc_s) / _CENTISECOND_NS) * _CENTISECOND_NS)
        clock, date = f"{utc:%H%M%S.%f}"[:-4], f"{utc:%d%m%y}"
    if solution["status"] != "available":
        gga = _sentence("GNGGA", clock, *[""] * 4, 0, "00", *[""] * 7)
        return gga + _sentence("GNRMC", clock, "V", *[""] * 6, date, "", "", "N")
    place = (*_angle(solution["lat_deg"], 2, "NS"), *_angle(solution["lon_deg"], 3, "EW"))
    age_s, (quality, kind) = (
        solution["correction_age_s"],
        _KINDS.get(solution.get("fix") or solution.get("mode", ""), (2, "D")),
    )
    geoid_m = round(geoid_height_m(solution["lat_deg"], solution["lon_deg"]) if geoid_m is None else geoid_m, 3)
    heights = (f"{solution['height_m'] - geoid_m:.3f}", "M", f"{geoid_m:.3f}", "M")
    age = "" if age_s is None else f"{abs(age_s):.1f}"
    speed = "" if solution["ground_speed_m_s"] is None else f"{solution['ground_speed_m_s'] / _KNOT_M_S:.2f}"
    track = "" if solution["track_deg"] is None else solution["track_deg"]
    gga = _sentence("GNGGA", clock, *place, quality, f"{solution['n_sats']:02d}", "", *heights, age, "")
    return gga + _sentence("GNRMC", clock, "A", *place, speed, track, date, "", "", kind)
