"""What the title of one column says: its name, its unit, and what a height is measured from."""

import math
import re
from typing import Literal

from gnss_models.frames import FOOT_M

# "plain" is a bare "height", which is usually above the ellipsoid. A bare "altitude" could be either.
# "other" is a height above the ground, or a barometric one.
Datum = Literal["ellipsoid", "sea_level", "other", "plain", "either"]

_SCALES = dict.fromkeys(("m", "metres", "meters", "deg", "degrees", "s", "sec", "seconds", "weeks"), 1.0)
_SCALES |= {"ft": FOOT_M, "feet": FOOT_M, "foot": FOOT_M, "usft": 1200 / 3937, "ftus": 1200 / 3937}
_SCALES |= {"km": 1000.0, "cm": 0.01, "mm": 0.001}
_SCALES |= {"rad": math.degrees(1), "radians": math.degrees(1)}
_IN_BRACKETS = re.compile(r"(?<=.)[(\[].*")
_CAPITALISED_UNIT = re.compile(r"(?<=[a-z])(?=(?:Ft|Feet|Rad)\b)")

_SEA_LEVEL = r"a?msl|asl|(?:mean)?sealevel|ortho(?:metric)?|abovegeoid|egm\d*|navd\d*"
_ELLIPSOID = r"ellipsoid(?:al)?|ellips?|ell|hae|wgs\d*|grs\d*"
_OTHER = "agl|aboveground|radar|radio|baro(?:metric)?|pressure|relative"
_DATUMS: dict[Datum, str] = {
    "sea_level": _SEA_LEVEL,
    "ellipsoid": _ELLIPSOID,
    "other": _OTHER,
}  # the first to fit counts
_ALTITUDE, _HEIGHT = "altitude|alt|elevation", "height|hgt|h"
_QUALIFIER = f"{_SEA_LEVEL}|{_ELLIPSOID}|above|the|gps|gnss"
_TITLE_OF_HEIGHT = re.compile(f"(?:{_QUALIFIER})*(?:{_ALTITUDE}|{_HEIGHT}|hae)(?:{_QUALIFIER})*")


def words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", title.lower())


def _with_unit_apart(title: str) -> list[str]:
    return words(_CAPITALISED_UNIT.sub(" ", title))


def bare(title: str) -> str:
    """In small letters, without its unit, spaces or punctuation."""
    parts = _with_unit_apart(_IN_BRACKETS.sub("", title))
    return "".join(parts[:-1] if len(parts) > 1 and parts[-1] in _SCALES else parts)


def scale(title: str) -> float:
    """What turns a column's numbers into metres or degrees, by the last unit in its title."""
    return next((_SCALES[word] for word in reversed(_with_unit_apart(title)) if word in _SCALES), 1.0)


def is_unit(cell: str) -> bool:
    return any(word in _SCALES for word in words(cell))


def is_height(title: str) -> bool:
    """Whether it names a height of the aircraft, and not, say, its sigma or the geoid's height."""
    return len(title) < 100 and bool(_TITLE_OF_HEIGHT.fullmatch(bare(title)))


def datum(title: str) -> Datum:
    """What a column of heights is above."""
    parts = words(title)
    # A datum may be written as several words, or joined to the word for height.
    phrases = ["".join(parts[start:end]) for end in range(len(parts) + 1) for start in range(max(end - 3, 0), end)]
    noun = f"(?:{_ALTITUDE}|{_HEIGHT})?"
    for kind, pattern in _DATUMS.items():
        names_it = re.compile(f"{noun}(?:above)?(?:{pattern}){noun}")
        if any(map(names_it.fullmatch, [*phrases, bare(title)])) or (kind == "sea_level" and "geoid" in parts):
            return kind
    return "either" if re.search(_ALTITUDE, bare(title)) else "plain"
