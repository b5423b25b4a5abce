"""Truth from NMEA: the GGA sentences of fixed RTK positions."""

import re
from pathlib import Path

from dfgbas.settings.truth import TruthSettings
from dfgbas.truth.rows import BAD_ROW, NumberedLines, Rows, Stated, is_geodetic
from gnss_models.errors import InputError
from gnss_models.gps_time import DAY_NS, from_calendar
from messages.nmea_checksum import nmea_checksum

SENTENCE = re.compile(r"\$(G[A-Z](GGA|RMC),[ -)+-~]*)\*([0-9A-Fa-f]{2})")
_RTK_FIXED = "4"


def _degrees(text: str, side: str) -> float:
    degrees, minutes = divmod(float(text), 100)
    return (degrees + minutes / 60) * {"N": 1, "E": 1, "S": -1, "W": -1}[side]


def _time_of_day_ns(text: str) -> int:
    return from_calendar(1980, 1, 6, int(text[:2]), int(text[2:4]), float(text[4:]))


def read_nmea(path: Path, lines: NumberedLines, settings: TruthSettings) -> tuple[Rows, int | None]:
    """The rows, by their time of day, and the time of the first RMC sentence. A damaged sentence is passed over.

    A sentence with no geoid separation gives only a height above sea level. The kind that most sentences give is kept.
    """
    above_ellipsoid = Rows(Stated(time_system="UTC", period_ns=DAY_NS))
    above_sea = Rows(Stated(time_system="UTC", heights="sea_level", period_ns=DAY_NS))
    dated_ns = None
    for number, line in lines:
        if not (found := SENTENCE.search(line)) or nmea_checksum(found[1].encode()) != int(found[3], 16):
            continue
        fields = found[1].split(",")
        try:
            if found[2] == "RMC" and dated_ns is None and fields[2] == "A":
                day, month, year = (int(fields[9][place : place + 2]) for place in (0, 2, 4))
                dated_ns = from_calendar(1980 + (year - 80) % 100, month, day) + _time_of_day_ns(fields[1])
            elif found[2] == "GGA" and fields[6] == _RTK_FIXED:
                separation = "" if settings.heights == "sea_level" else fields[11]
                numbers = [_degrees(*fields[2:4]), _degrees(*fields[4:6]), float(fields[9]) + float(separation or 0)]
                if not is_geodetic(numbers):
                    raise ValueError("not near the Earth")
                (above_ellipsoid if separation else above_sea).add(number, _time_of_day_ns(fields[1]), numbers)
        except (*BAD_ROW, KeyError):
            for rows in (above_ellipsoid, above_sea):
                rows.pass_over(number, f"not a whole NMEA sentence: {line[:60]!a}")
    rows = max(above_ellipsoid, above_sea, key=len)
    rows.check_damage(path)
    if not rows:
        raise InputError(f"{path}: there is no GGA sentence with a fixed RTK position, and only those count as truth")
    return rows, dated_ns
