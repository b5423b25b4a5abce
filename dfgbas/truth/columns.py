"""Which column of a table holds what, by the titles that exports and people usually give."""

import math
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from dfgbas.settings.truth import TruthSettings
from gnss_models.errors import InputError
from gnss_models.frames import FOOT_M

ECEF, GEODETIC = ("x_m", "y_m", "z_m"), ("lat_deg", "lon_deg", "height_m")
ATTITUDE = ("roll_deg", "pitch_deg", "heading_deg")

# Titles without their unit, spaces or punctuation. The earlier one wins.
_ELLIPSOID = "ellipsoidheight ellipsoidalheight heightellipsoid hell ellheight hae height h"
_SEA_LEVEL = "hmsl mslheight heightmsl orthometricheight orthoheight altitudemsl mslaltitude altmsl"
_EITHER = "altitude alt elevation"
_TITLES = {
    "gps_week": "gpsweek week weeknumber wn",
    "tow_s": "tow gpstow sow gpssow timeofweek secondsofweek gpsseconds",
    "date": "gpsdate date utcdate",
    "time": "gpstime gpst timegps time datetime timestamp utc utctime timeutc unixtime",
    **{f"{axis}_m": f"{axis} ecef{axis} {axis}ecef" for axis in "xyz"},
    "lat_deg": "lat latitude",
    "lon_deg": "lon longitude long",
    "height_m": f"{_ELLIPSOID} {_SEA_LEVEL} {_EITHER}",
    "roll_deg": "roll",
    "pitch_deg": "pitch",
    "heading_deg": "heading trueheading azimuth yaw",
}
_SCALES = dict.fromkeys("m metres meters deg degrees s sec seconds weeks".split(), 1.0)  # noqa: SIM905
_SCALES |= {"ft": FOOT_M, "feet": FOOT_M, "foot": FOOT_M, "usft": 1200 / 3937, "ftus": 1200 / 3937}
_SCALES |= {"km": 1000.0, "cm": 0.01, "mm": 0.001}
_SCALES |= {"rad": math.degrees(1), "radians": math.degrees(1)}
_ABOVE_SEA = {"msl", "amsl", "ortho", "orthometric", "geoid", "egm96", "egm08", "egm2008", "navd88"}
_ABOVE_ELLIPSOID = {"ellipsoid", "ellipsoidal", "hae"}
_IN_BRACKETS = re.compile(r"(?<=.)[(\[].*")


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", title.lower())


def _bare(title: str) -> str:
    words = _words(_IN_BRACKETS.sub("", title))
    return "".join(words[:-1] if len(words) > 1 and words[-1] in _SCALES else words)


def _scale(words: Sequence[str]) -> float:
    """What turns a column's numbers into metres or degrees, by the last unit among the words of its title."""
    return next((_SCALES[word] for word in reversed(words) if word in _SCALES), 1.0)


def _datum(title: str, unit: str = "") -> str | None:
    """What a column of heights is above, by its title. None for a bare "altitude", which could be either."""
    words = _words(f"{title} {unit}")
    if _bare(title) in _SEA_LEVEL.split() or _ABOVE_SEA.intersection(words):
        return "sea_level"
    is_ambiguous = _bare(title) in _EITHER.split() and not _ABOVE_ELLIPSOID.intersection(words)
    return None if is_ambiguous else "ellipsoid"


def _usual_titles(quantity: str, titles: Sequence[str], settings: TruthSettings) -> list[str]:
    """The titles that may stand for this quantity, the likeliest first."""
    bare = {title: _bare(title) for title in titles}
    usual = [title for wanted in _TITLES[quantity].split() for title in bare if bare[title] == wanted]
    if quantity == "height_m":
        datums: list[str | None] = [settings.heights or "ellipsoid", "ellipsoid", "sea_level", None]
        usual.sort(key=lambda title: datums.index(_datum(title)))
    return usual


def _places(titles: Sequence[str], settings: TruthSettings) -> dict[str, list[int]]:
    """For each quantity that has a column, the places of all columns with that title."""
    places = {}
    for quantity, mapped in asdict(settings.columns).items():
        wanted = mapped or next(iter(_usual_titles(quantity, titles, settings)), None)
        if found := [place for place, title in enumerate(titles) if wanted and _words(title) == _words(wanted)]:
            places[quantity] = found
    return places


def is_header(titles: Sequence[str], settings: TruthSettings) -> bool:
    places = _places(titles, settings)
    return any(len(set(each) & set(places)) >= 2 for each in (ECEF, GEODETIC))


@dataclass(frozen=True)
class Columns:
    time: list[int]  # none for a fixed position; two for a week and its seconds, or a date and a time
    numbers: list[int]  # the position, and the attitude if a lever arm needs it
    scales: list[float]  # that turn those numbers into metres and degrees
    twins: list[tuple[int, int]]  # columns with one title, which must then hold the same
    in_minutes: list[int]  # columns of degrees, minutes and seconds
    quality: int | None  # RTKLIB's column Q
    is_ecef: bool
    is_above_sea: bool
    time_system: str | None  # if the titles say


def _position(
    path: Path, titles: Sequence[str], places: dict[str, list[int]], settings: TruthSettings
) -> tuple[str, ...]:
    mapped = {quantity: title for quantity, title in asdict(settings.columns).items() if title}
    has = f"it has {', '.join(titles)[:200]!a}"
    for quantity in mapped.keys() - places.keys():
        raise InputError(f"{path}: truth.columns.{quantity} is {mapped[quantity]!r}, but {has}")
    kinds = (GEODETIC, ECEF) if mapped.keys() & set(GEODETIC) else (ECEF, GEODETIC)
    if position := next((each for each in kinds if set(each) <= set(places)), None):
        return position
    wanted = f"{', '.join(ECEF)} or {', '.join(GEODETIC)}"
    raise InputError(f"{path}: a CSV truth needs the columns {wanted}, but {has}. Name others under [truth.columns]")


def _attitude(path: Path, places: dict[str, list[int]], settings: TruthSettings) -> tuple[str, ...]:
    """All three angles or none. Only a lever arm needs them."""
    if not settings.lever_arm_m:
        return ()
    lacking = [each for each in ATTITUDE if each not in places]
    if lacking and any(getattr(settings.columns, each) for each in ATTITUDE):
        raise InputError(f"{path}: an attitude needs all three angles; name truth.columns.{lacking[0]} too")
    return () if lacking else ATTITUDE


def _time_system(quantities: Sequence[str], titles: Sequence[str]) -> str | None:
    """What the titles of the time say. The clock's counts before the date's."""
    for title in reversed(titles):
        if "utc" in title or "gps" in title:
            return "UTC" if "utc" in title else "GPS"
    return "GPS" if "tow_s" in quantities else None


def find_columns(path: Path, titles: Sequence[str], units: Sequence[str], settings: TruthSettings) -> Columns:
    """`units` are the cells of the row under the titles, which are empty if there is no such row."""
    if "vpl_m" in titles:
        raise InputError(f"{path}: this is a solution of dfgbas, and cannot be its own truth")
    if "E/W" in titles:
        raise InputError(f"{path}: the column E/W is not read; give west and south as negative numbers instead")
    places = _places(titles, settings)
    position = _position(path, titles, places, settings)
    words = [_words(f"{title} {unit}") for title, unit in zip(titles, units, strict=True)]
    height, datum = "", None
    if position == GEODETIC:
        place = places["height_m"][0]
        height, datum = _bare(titles[place]), _datum(titles[place], units[place])
    is_plain_beside_geoid = height in ("height", "h") and settings.geoid_height_m is not None and datum != "sea_level"
    if height and not settings.heights and (datum is None or is_plain_beside_geoid):
        raise InputError(f'{path}: is its {height} above the ellipsoid? Set truth.heights = "ellipsoid" or "sea_level"')

    clocks = (("gps_week", "tow_s"), ("gps_week", "time"), ("date", "time"), ("time",), ("tow_s",), ("date",))
    usable = [each for each in clocks if set(each) <= set(places)]
    mapped = [each for each in usable if getattr(settings.columns, each[-1])]
    time = next(iter(mapped or usable), ())
    attitude = _attitude(path, places, settings)
    numbers = [places[each][0] for each in (*position, *attitude)]
    return Columns(
        time=[places[each][0] for each in time],
        numbers=numbers,
        scales=[_scale(words[place]) for place in numbers],
        twins=[(places[each][0], twin) for each in (*time, *position) for twin in places[each][1:]],
        in_minutes=[place for place, each in enumerate(words) if "dms" in each or each[-3:] == ["d", "m", "s"]],
        quality=titles.index("Q") if {"Q", "ns"} <= set(titles) else None,
        is_ecef=position == ECEF,
        is_above_sea=datum == "sea_level",
        time_system=_time_system(time, ["".join(words[places[each][0]]) for each in time]),
    )
