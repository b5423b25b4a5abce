"""Which column of a table holds what, by the titles that exports and people usually give."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from dfgbas.settings.truth import TruthSettings
from dfgbas.truth.titles import Datum, bare, datum, is_height, scale, words
from gnss_models.errors import InputError

ECEF, GEODETIC = ("x_m", "y_m", "z_m"), ("lat_deg", "lon_deg", "height_m")
_OWN_CLOCKS = (("gps_week", "tow_s"), ("date", "time"), ("time",))
ATTITUDE = ("roll_deg", "pitch_deg", "heading_deg")

# Titles without their unit, spaces or punctuation. The earlier one wins. Heights have their own rule.
_TITLES = {
    "gps_week": "gpsweek week weeknumber wn",
    "tow_s": "tow gpstow sow gpssow timeofweek secondsofweek gpsseconds",
    "date": "gpsdate date utcdate",
    "time": "gpstime gpst timegps time datetime timestamp utc utctime timeutc unixtime",
    **{f"{axis}_m": f"{axis} ecef{axis} {axis}ecef" for axis in "xyz"},
    "lat_deg": "lat latitude",
    "lon_deg": "lon longitude long",
    "roll_deg": "roll",
    "pitch_deg": "pitch",
    "heading_deg": "heading trueheading azimuth yaw",
}
_STATUS_TITLES = {"q", "quality", "fix", "fixtype", "fixquality", "status", "postype", "solutiontype", "solutionstatus"}
_UTC_WORDS = {"z", "zulu", "gmt"}


def _is_capital_h(title: str) -> bool:
    """Beside `h`, which is above the ellipsoid, geodesists write `H` for the height above sea level."""
    return bare(title) == "h" and "H" in title


def _heights(titles: Sequence[str], settings: TruthSettings) -> list[str]:
    """The titles of heights, the likeliest first."""
    order: list[Datum] = ["ellipsoid", "plain", "sea_level", "either"]
    if settings.heights:
        order = [settings.heights, "plain", "either", *order]
    usable = [title for title in titles if is_height(title) and datum(title) != "other"]
    # An elevation may be the terrain's.
    return sorted(usable, key=lambda each: (order.index(datum(each)), "elevation" in bare(each), _is_capital_h(each)))


def _usual_titles(quantity: str, titles: Sequence[str], settings: TruthSettings) -> list[str]:
    """The titles that may stand for this quantity, the likeliest first."""
    if quantity == "height_m":
        return _heights(titles, settings)
    bare_titles = {title: bare(title) for title in titles if not {"mag", "magnetic"} & set(words(title))}
    return [title for wanted in _TITLES[quantity].split() for title in bare_titles if bare_titles[title] == wanted]


def _own_titles(titles: Sequence[str]) -> dict[str, str]:
    """The titles by their plain names, if the position has the names that dfgbas itself uses. Otherwise none."""
    by_name = {"_".join(words(title)): title for title in titles}
    return by_name if any(by_name.keys() >= set(each) for each in (ECEF, GEODETIC)) else {}


def _places(titles: Sequence[str], settings: TruthSettings) -> dict[str, list[int]]:
    """For each quantity that has a column, the places of all columns with that title."""
    places, own = {}, _own_titles(titles)
    if settings.heights or own.get("height_m") != "height_m":
        own.pop("height_m", None)  # "Height (m)" may stand beside a height that names its datum
    for quantity, mapped in asdict(settings.columns).items():
        wanted = mapped or own.get(quantity) or next(iter(_usual_titles(quantity, titles, settings)), None)
        found = [place for place, title in enumerate(titles) if wanted and words(title) == words(wanted)]
        if wanted and wanted in titles and bare(wanted) == "h":
            found = [place for place in found if _is_capital_h(titles[place]) == _is_capital_h(wanted)]
        if found:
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
    unread_status: int | None  # another program's column for the kind of fix
    known: set[int]  # every column whose title was understood
    is_ecef: bool
    is_above_sea: bool
    time_system: str | None  # if the titles say


def _prefers_ecef(titles: Sequence[str], mapped: Collection[str]) -> bool:
    """ECEF has no datum to mistake, so it counts first, unless the other kind is mapped or has our own names."""
    if mapped_position := set(mapped) & {*ECEF, *GEODETIC}:
        return mapped_position <= set(ECEF)
    own = _own_titles(titles)
    return not own or own.keys() >= set(ECEF)


def _time(titles: Sequence[str], places: dict[str, list[int]], settings: TruthSettings) -> tuple[str, ...]:
    """The quantities that make up the time: those that are mapped, or else under our own names, or else any."""
    clocks = (("gps_week", "tow_s"), ("gps_week", "time"), ("date", "time"), ("time",), ("tow_s",), ("date",))
    usable = [each for each in clocks if set(each) <= set(places)]
    mapped = [each for each in usable if getattr(settings.columns, each[-1])]
    own = [each for each in _OWN_CLOCKS if set(each) <= _own_titles(titles).keys()]
    return next(iter(mapped or own or usable), ())


def _position(
    path: Path, titles: Sequence[str], places: dict[str, list[int]], settings: TruthSettings
) -> tuple[str, ...]:
    mapped = {quantity: title for quantity, title in asdict(settings.columns).items() if title}
    has = f"it has {', '.join(titles)[:200]!a}"
    for quantity in mapped.keys() - places.keys():
        raise InputError(f"{path}: truth.columns.{quantity} is {mapped[quantity]!r}, but {has}")
    kinds = (ECEF, GEODETIC) if _prefers_ecef(titles, mapped) else (GEODETIC, ECEF)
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
        if "utc" in title.lower() or _UTC_WORDS.intersection(words(title)):
            return "UTC"
        if "gps" in title.lower():
            return "GPS"
    return "GPS" if "tow_s" in quantities else None


def _is_above_sea(path: Path, title: str, settings: TruthSettings) -> bool:
    """By the title of the heights. Raises InputError if only a setting can tell, and none does."""
    kind = datum(title)
    if kind == "other":
        raise InputError(f"{path}: the column {title.strip()!a} is above neither the ellipsoid nor sea level")
    is_plain_beside_geoid = kind == "plain" and settings.geoid_height_m is not None
    if not settings.heights and (kind == "either" or is_plain_beside_geoid):
        question = f"is its {title.strip()[:40]} above the ellipsoid?"
        raise InputError(f'{path}: {question} Set truth.heights = "ellipsoid" or "sea_level"')
    return kind == "sea_level"


def find_columns(
    path: Path, titles: Sequence[str], units: Sequence[str], settings: TruthSettings, has_one_row: bool
) -> Columns:
    """`units` are the cells of the row under the titles, which are empty if there is no such row."""
    if "vpl_m" in titles:
        raise InputError(f"{path}: this is a solution of dfgbas, and cannot be its own truth")
    own = _own_titles(titles)
    if "E/W" in titles and not own:
        raise InputError(f"{path}: the column E/W is not read; give west and south as negative numbers instead")
    places = _places(titles, settings)
    position = _position(path, titles, places, settings)
    with_units = [f"{title} ({unit})" if unit else title for title, unit in zip(titles, units, strict=True)]

    time = _time(titles, places, settings)
    if has_one_row and own and not own.keys() & {"time", "tow_s"}:
        time = ()  # a fixed point, with the date of its survey
    attitude = _attitude(path, places, settings)
    numbers = [places[each][0] for each in (*position, *attitude)]
    is_rtklibs = "Q" in titles and "ns" in map(bare, titles)
    statuses = [place for place, title in enumerate(titles) if bare(title) in _STATUS_TITLES]
    return Columns(
        time=[places[each][0] for each in time],
        numbers=numbers,
        scales=[scale(with_units[place]) for place in numbers],
        twins=[(places[each][0], twin) for each in (*time, *position) for twin in places[each][1:]],
        in_minutes=[
            place for place, each in enumerate(map(words, with_units)) if "dms" in each or each[-3:] == ["d", "m", "s"]
        ],
        quality=titles.index("Q") if is_rtklibs else None,
        unread_status=statuses[0] if statuses and not is_rtklibs else None,
        known={place for each in places.values() for place in each},
        is_ecef=position == ECEF,
        is_above_sea=position == GEODETIC and _is_above_sea(path, with_units[places["height_m"][0]], settings),
        time_system=_time_system(time, [with_units[places[each][0]] for each in time]),
    )
