"""Truth as users have it: an RTKLIB .pos file, a CSV file or fixed coordinates."""

import csv
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dfgbas.replay_inputs import three_numbers
from dfgbas.run_folder.pos_format import FIXED
from dfgbas.toml_settings import read_text
from dfgbas.truth import Truth
from gnss_models.arrays import FloatArray, norm
from gnss_models.errors import InputError
from gnss_models.frames import SEMI_MAJOR_AXIS_M, ecef_from_degrees
from gnss_models.gps_time import WEEK_NS, from_calendar, to_ns

_UNSUPPORTED_COLUMNS = re.compile(r"^%\s+(UTC|JST)\s|^%.*(baseline\(m\)|latitude\(d'|/geodetic)", re.MULTILINE)
_CALENDAR = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)[ T](\d\d?):(\d\d?):(\d\d?(?:\.\d*)?)")
_ECEF, _GEODETIC = ("x_m", "y_m", "z_m"), ("lat_deg", "lon_deg", "height_m")
_POSITION_NAME = re.compile(r"\b(z|height)[\W_]+m\b", re.IGNORECASE)
_TITLE_LINES = 100
_HIGHEST_M = 100e3
_BAD_ROW = (ValueError, IndexError, OverflowError)


def _time_ns(fields: Sequence[str]) -> int:
    """From a calendar time, or from a week and its seconds."""
    if found := _CALENDAR.fullmatch(" ".join(fields)):
        year, month, day, hour, minute = map(int, found.groups()[:5])
        return from_calendar(year, month, day, hour, minute, float(found[6]))
    week, tow_s = map(float, fields)
    if not (0 <= week < 7000 and week.is_integer() and 0 <= tow_s < 1e7):
        raise ValueError("out of range")
    return int(week) * WEEK_NS + to_ns(tow_s)


def _is_ecef(numbers: Sequence[float]) -> bool:
    return abs(sum(each**2 for each in numbers) ** 0.5 - SEMI_MAJOR_AXIS_M) < _HIGHEST_M


def _is_geodetic(numbers: Sequence[float]) -> bool:
    return abs(numbers[0]) <= 90 and abs(numbers[1]) <= 360 and abs(numbers[2]) < _HIGHEST_M


def _ecef_m(numbers: FloatArray) -> FloatArray:
    return np.where((norm(numbers) > SEMI_MAJOR_AXIS_M / 2)[..., None], numbers, ecef_from_degrees(*numbers.T))


def _track(rows: dict[int, list[float]], has_own_clock: bool) -> Truth:
    times_ns = sorted(rows)
    return Truth(np.array(times_ns), _ecef_m(np.array([rows[time_ns] for time_ns in times_ns])), has_own_clock)


def _read_pos(path: Path, text: str) -> Truth:
    if _UNSUPPORTED_COLUMNS.search(text):
        raise InputError(f"{path}: truth must be in GPS time, as ECEF or as decimal degrees and ellipsoid height")
    rows = {}
    for number, line in enumerate(text.splitlines(), start=1):
        if line.strip() and not line.lstrip().startswith("%"):
            fields = line.replace(",", " ").split()
            try:
                time_ns, numbers, quality = _time_ns(fields[:2]), [float(x) for x in fields[2:5]], int(fields[5])
                if quality == FIXED and not (_is_ecef(numbers) or _is_geodetic(numbers)):
                    raise ValueError("not near the Earth")
            except _BAD_ROW as error:
                raise InputError(f"{path}, line {number}: not an RTKLIB .pos row: {line[:60]!a}") from error
            if quality == FIXED:
                rows[time_ns] = numbers
    if not rows:
        raise InputError(f"{path}: there is no row with Q = 1, and only those count as truth")
    return _track(rows, has_own_clock=False)


def _csv_places(path: Path, header: Sequence[str]) -> tuple[list[int], list[int], bool]:
    """The places of the time's and of the position's columns, and whether the position is ECEF."""
    names = ["_".join(re.findall(r"[^\W_]+", name.lower())) for name in header]
    time = next((each for each in (("gps_week", "tow_s"), ("time",)) if set(each) <= set(names)), ())
    position = next((each for each in (_ECEF, _GEODETIC) if set(each) <= set(names)), ())
    if not position:
        wanted = f"{', '.join(_ECEF)} or {', '.join(_GEODETIC)}"
        raise InputError(f"{path}: a CSV truth needs the columns {wanted}, but it has {', '.join(names)[:200]!a}")
    if "vpl_m" in names:
        raise InputError(f"{path}: this is a solution of dfgbas, and cannot be its own truth")
    if twice := [name for name in (*time, *position) if names.count(name) > 1]:
        raise InputError(f"{path}: there are two columns named {twice[0]}")
    return [names.index(name) for name in time], [names.index(name) for name in position], position == _ECEF


def _read_csv(path: Path, lines: list[tuple[int, str]]) -> Truth:
    delimiter, rows = max(",;\t", key=lines[0][1].count), dict[int, list[float]]()

    def cells_of(line: str) -> list[str]:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))

    header = cells_of(lines[0][1][: csv.field_size_limit()])
    time_places, places, is_ecef = _csv_places(path, header)
    for number, line in lines[1:]:
        try:
            cells = [cell.strip().replace(",", ".") for cell in cells_of(line)]
            if any(cells[len(header) :]):
                raise ValueError("it has more cells than the header")
            if all(cells[place].lower() in ("", "nan") for place in places if place < len(cells)):
                continue
            time_ns = _time_ns([cells[place] for place in time_places]) if time_places else 0
            numbers = [float(cells[place]) for place in places]
        except (*_BAD_ROW, csv.Error) as error:
            expected = "a GPS time (2026-03-02 12:00:00.5, or week and seconds) and three numbers"
            raise InputError(f"{path}, line {number}: expected {expected}, not {line[:80]!a}") from error
        if not (_is_ecef if is_ecef else _is_geodetic)(numbers):
            raise InputError(f"{path}, line {number}: {numbers} is no place near the Earth, in these columns' units")
        if rows.setdefault(time_ns, numbers) != numbers:
            cause = "a second position for one time; a spreadsheet may have rounded the times"
            cause = cause if time_places else "a track needs the columns gps_week and tow_s, or time"
            raise InputError(f"{path}, line {number}: {cause}")
    if not rows:
        raise InputError(f"{path}: there is no row with a position")
    return _track(rows, has_own_clock=True) if time_places else Truth(None, _ecef_m(np.array(rows[0])))


def _read_file(path: Path) -> Truth:
    text = read_text(path).rstrip("\x1a")
    numbered = enumerate(text.splitlines(), start=1)
    lines = [(number, line) for number, line in numbered if line.strip(" \t,;") and not line.startswith(("#", "sep="))]
    has_header = lines and not lines[0][1].lstrip().startswith("%") and re.search("[A-Za-z]", lines[0][1])
    # Exports often have a title above their header.
    start = next((place for place, (_, line) in enumerate(lines[:_TITLE_LINES]) if _POSITION_NAME.search(line)), 0)
    return _read_csv(path, lines[start:]) if has_header else _read_pos(path, text)


def load_truth(source: Path | Sequence[float]) -> Truth:
    if isinstance(source, Path):
        return _read_file(source)
    numbers = three_numbers(source, "a fixed truth")
    if not (_is_ecef(numbers.tolist()) or _is_geodetic(numbers.tolist())):
        raise InputError(
            f"a fixed truth must be ECEF X,Y,Z in metres, or LAT,LON,H in degrees and metres, not {source}"
        )
    return Truth(None, _ecef_m(numbers))


def load_truths(rover: Path | Sequence[float] | None, reference: Path | None) -> Truth | None:
    return None if rover is None else replace(load_truth(rover), reference=load_truth(reference) if reference else None)
