"""GPS almanacs in the YUMA and SEM formats, as ephemerides with no harmonic terms."""

import math
import re
from pathlib import Path

from gnss_models.constellations import System
from gnss_models.ephemeris import Ephemeris
from gnss_models.errors import InputError, Warn
from gnss_models.gps_time import WEEK_NS, WEEK_S, nearest_with_remainder, to_ns
from gnss_models.input_limits import ALMANAC_FILE
from receiver.formats.compressed import read_pieces

Fields = dict[str, float]

_YUMA_LABELS = {
    "id": "prn",
    "health": "health",
    "eccentricity": "eccentricity",
    "timeofapp": "toa_s",
    "orbitalinc": "i0",
    "rateofright": "omega_dot",
    "sqrt": "sqrt_a",
    "rightascen": "omega0",
    "argumentof": "omega",
    "meananom": "m0",
    "week": "week",
}
_SEM_FIELDS = (
    "prn",
    "",
    "",
    "eccentricity",
    "i0",
    "omega_dot",
    "sqrt_a",
    "omega0",
    "omega",
    "m0",
    "",
    "",
    "health",
    "",
)
_SEM_START = re.compile(r"\s*\d{1,2}(?:[ \t][^\n]*)?\n\s*\d{1,4}[ \t]+\d{1,6}(?:\.0*)?[ \t]*\n")
_YUMA_MARK = re.compile(r"(?im)^[^\S\n]*time of applicability")
_SEM_NOMINAL_INCLINATION = 0.3  # semicircles
_UNUSED = ("af0", "af1", "af2", "group_delay_s", "delta_n", "i_dot", "cuc", "cus", "crc", "crs", "cic", "cis")
_WEEK_ROLLOVER_NS = 1024 * WEEK_NS


def _number(path: Path, line: int, text: str) -> float:
    try:
        if math.isfinite(value := float(text.upper().replace("D", "E"))):
            return value
    except ValueError:
        pass
    raise InputError(f"{path}, line {line}: {text.strip()[:40]!a} is not a number")


def _yuma(path: Path, lines: list[str]) -> list[tuple[int, Fields]]:
    records: list[tuple[int, Fields]] = []
    for number, line in enumerate(lines, start=1):
        label, colon, text = line.partition(":")
        squeezed = "".join(label.lower().split())
        if colon and (name := next((name for start, name in _YUMA_LABELS.items() if squeezed.startswith(start)), None)):
            if not records or name in records[-1][1]:
                records.append((number, {}))
            records[-1][1][name] = _number(path, number, text)
    return records


def _sem(path: Path, lines: list[str]) -> list[tuple[int, Fields]]:
    (_, title), *rest = ((number, line) for number, line in enumerate(lines, start=1) if line.strip())
    (_, week), (_, toa_s), *words = (
        (number, _number(path, number, word)) for number, line in rest for word in line.split()
    )
    count, size = int(title.split()[0]), len(_SEM_FIELDS)
    if len(words) != count * size:
        raise InputError(
            f"{path}: it announces {count} satellites of {size} numbers each, but holds {len(words)} numbers"
        )
    records = []
    for start in range(0, len(words), size):
        fields = {name: value for name, (_, value) in zip(_SEM_FIELDS, words[start:], strict=False) if name}
        fields["i0"] += _SEM_NOMINAL_INCLINATION
        fields |= {name: fields[name] * math.pi for name in ("i0", "omega_dot", "omega0", "omega", "m0")}
        records.append((words[start][0], fields | {"week": week, "toa_s": toa_s}))
    return records


def _ephemeris(where: str, fields: Fields, near_ns: int) -> Ephemeris:
    if missing := [name for name in _YUMA_LABELS.values() if name not in fields]:
        raise InputError(f"{where}: the record lacks its {missing[0]}")
    prn, week, toa_s, health = (fields.pop(name) for name in ("prn", "week", "toa_s", "health"))
    no_orbit = InputError(f"{where}: this is not the orbit of a GPS satellite")
    if not (prn in System.GPS.facts.prns and 0 <= week < 7000 and 0 <= toa_s < WEEK_S):
        raise no_orbit
    toe_ns = int(week) * WEEK_NS + to_ns(toa_s)
    toe_ns = nearest_with_remainder(toe_ns, _WEEK_ROLLOVER_NS, near_ns) if week < 1024 else toe_ns
    record = Ephemeris(
        int(prn) - 1,
        0,
        not health,
        toe_ns,
        toe_ns,
        None,
        iodc=0,
        aode=0,
        health_bits=0,
        has_alert=False,
        **dict.fromkeys(_UNUSED, 0.0),
        **fields,
    )
    if not (record.is_plausible or health):
        raise no_orbit
    return record


def read_almanac(path: Path, near_ns: int, warn: Warn) -> list[Ephemeris]:
    """Empty if the file is of another kind. A 10-bit week becomes the one nearest to `near_ns`."""
    data = b""
    for piece in read_pieces(path, warn):
        if len(data := data + piece) > ALMANAC_FILE.most:
            break
    lines = data.decode("latin-1").rstrip("\x1a").splitlines()
    text = "\n".join(lines)
    parse = _sem if _SEM_START.match(text) else _yuma if _YUMA_MARK.search(text) else None
    if parse is None:
        return []
    if len(data) > ALMANAC_FILE.most:
        raise ALMANAC_FILE.error(path, "the file is too large")
    records = parse(path, lines)
    found = [_ephemeris(f"{path}, line {line}", fields, near_ns) for line, fields in records]
    return [record for record in found if record.is_plausible]
