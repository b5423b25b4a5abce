"""Truth as users have it: an RTKLIB .pos file, a CSV file or fixed coordinates."""

import csv
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from dfgbas.settings.antennas import three_numbers
from dfgbas.text.csv_cells import cell_numbers, column_names, delimiter_of, is_content
from dfgbas.truth.pos_format import FIXED
from dfgbas.truth.track import Truth
from gnss_models.arrays import FloatArray, norm
from gnss_models.errors import InputError
from gnss_models.frames import SEMI_MAJOR_AXIS_M, ecef_from_degrees
from gnss_models.gps_time import WEEK_NS, from_calendar, to_ns
from gnss_models.input_limits import TRUTH_FILE, TRUTH_LINES
from receiver.formats.compressed import refuse_cut
from receiver.formats.files import decode_text
from receiver.formats.rinex.lines import Lines

NumberedLines = Iterator[tuple[int, str]]

_UNSUPPORTED_COLUMNS = re.compile(r"^%\s+(UTC|JST)\s|^%.*(baseline\(m\)|latitude\(d'|/geodetic)")
_CALENDAR = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)[ T](\d\d?):(\d\d?):(\d\d?(?:\.\d*)?)")
_ECEF, _GEODETIC = ("x_m", "y_m", "z_m"), ("lat_deg", "lon_deg", "height_m")
_POSITION_NAME = re.compile(r"\b(z|height)[\W_]+m\b", re.IGNORECASE)
_TITLE_LINES = 100
_HIGHEST_M = 100e3
_ROWS_AT_ONCE = 4096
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
    return abs(math.hypot(*numbers) - SEMI_MAJOR_AXIS_M) < _HIGHEST_M


def _is_geodetic(numbers: Sequence[float]) -> bool:
    return abs(numbers[0]) <= 90 and abs(numbers[1]) <= 360 and abs(numbers[2]) < _HIGHEST_M


def _ecef_m(numbers: FloatArray) -> FloatArray:
    return np.where((norm(numbers) > SEMI_MAJOR_AXIS_M / 2)[..., None], numbers, ecef_from_degrees(*numbers.T))


class _Rows:
    """Packed as they come, at 36 bytes each, as a day at 100 Hz has nearly nine million."""

    def __init__(self) -> None:
        self._lines, self._times_ns, self._numbers = array("I"), array("q"), array("d")

    def __len__(self) -> int:
        return len(self._lines)

    def add(self, line: int, time_ns: int, numbers: Iterable[float]) -> None:
        self._lines.append(line)
        self._times_ns.append(time_ns)
        self._numbers.extend(numbers)

    def track(self, has_own_clock: bool) -> tuple[Truth, int | None]:
        """The last row for each time, and the first line that gave a time a second position."""
        time_ns, numbers = np.frombuffer(self._times_ns, np.int64), np.frombuffer(self._numbers).reshape(-1, 3)
        clash = None
        if not (time_ns[1:] > time_ns[:-1]).all():
            order = np.argsort(time_ns, kind="stable")
            repeats = np.flatnonzero(np.diff(time_ns[order]) == 0)
            earlier, later = order[repeats], order[repeats + 1]
            if len(clashes := later[(numbers[earlier] != numbers[later]).any(axis=1)]):
                clash = self._lines[clashes.min()]
            order = np.delete(order, repeats)
            time_ns, numbers = time_ns[order], numbers[order]
        for start in range(0, len(numbers), _ROWS_AT_ONCE):
            numbers[start : start + _ROWS_AT_ONCE] = _ecef_m(numbers[start : start + _ROWS_AT_ONCE])
        return Truth(time_ns, numbers, has_own_clock), clash


def _read_pos(path: Path, lines: NumberedLines) -> Truth:
    rows = _Rows()
    for number, line in lines:
        if _UNSUPPORTED_COLUMNS.match(line):
            raise InputError(f"{path}: truth must be in GPS time, as ECEF or as decimal degrees and ellipsoid height")
        if not line.lstrip().startswith("%"):
            fields = line.replace(",", " ").split()
            try:
                time_ns, numbers, quality = _time_ns(fields[:2]), [float(x) for x in fields[2:5]], int(fields[5])
                if quality == FIXED and not (_is_ecef(numbers) or _is_geodetic(numbers)):
                    raise ValueError("not near the Earth")
            except _BAD_ROW as error:
                raise InputError(f"{path}, line {number}: not an RTKLIB .pos row: {line[:60]!a}") from error
            if quality == FIXED:
                rows.add(number, time_ns, numbers)
    if not rows:
        raise InputError(f"{path}: there is no row with Q = 1, and only those count as truth")
    return rows.track(has_own_clock=False)[0]


def _csv_places(path: Path, names: Sequence[str]) -> tuple[list[int], list[int], bool]:
    """The places of the time's and of the position's columns, and whether the position is ECEF."""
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


def _csv_row(
    names: Sequence[str], cells: Sequence[str], time_places: list[int], places: list[int]
) -> tuple[int, list[float]]:
    """Raises ValueError with the cause."""
    is_calendar = len(time_places) == 1
    numbers = cell_numbers(names, cells, places if is_calendar else time_places + places)
    stamp = [cells[place].strip().replace(",", ".") for place in time_places if place < len(cells)]
    try:
        return _time_ns(stamp) if time_places else 0, numbers[-3:]
    except _BAD_ROW:
        expected = "a GPS time (2026-03-02 12:00:00.5, or week and seconds)"
        raise ValueError(f"expected {expected}, not {' '.join(stamp)[:40]!a}") from None


def _read_csv(path: Path, lines: NumberedLines) -> Truth:
    _, title = next(lines)
    delimiter, rows = delimiter_of(title), _Rows()

    def cells_of(line: str) -> list[str]:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))

    names = column_names(cells_of(title))
    time_places, places, is_ecef = _csv_places(path, names)
    for number, line in lines:
        try:
            cells = cells_of(line)
            if any(map(str.strip, cells[len(names) :])):
                raise ValueError("it has more cells than the header")
            if all(cells[place].strip().lower() in ("", "nan") for place in places if place < len(cells)):
                continue
            time_ns, numbers = _csv_row(names, cells, time_places, places)
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path}, line {number}: {error}") from error
        if not (_is_ecef if is_ecef else _is_geodetic)(numbers):
            raise InputError(f"{path}, line {number}: {numbers} is no place near the Earth, in these columns' units")
        rows.add(number, time_ns, numbers)
    if not rows:
        raise InputError(f"{path}: there is no row with a position")
    track, clash = rows.track(has_own_clock=True)
    if clash:
        cause = "a second position for one time; a spreadsheet may have rounded the times"
        cause = cause if time_places else "a track needs the columns gps_week and tow_s, or time"
        raise InputError(f"{path}, line {clash}: {cause}")
    return track if time_places else Truth(None, track.position_m[0])


def _content_lines(path: Path) -> NumberedLines:
    lines = Lines(path, refuse_cut, kind="truth file")
    lines.limit_size(TRUTH_FILE)
    for number, line in enumerate(map(decode_text, lines), start=1):
        if number > TRUTH_LINES.most:
            raise TRUTH_LINES.error(path, "it has too many lines")
        if is_content(line):
            yield number, line


def _read_file(path: Path) -> Truth:
    rest = _content_lines(path)
    top = list(islice(rest, _TITLE_LINES))
    if not top:
        raise InputError(f"{path}: the file is empty")
    if top[0][1].lstrip().startswith("%") or not re.search("[A-Za-z]", top[0][1]):
        return _read_pos(path, chain(top, rest))
    # Exports often have a title above their header.
    start = next((place for place, (_, line) in enumerate(top) if _POSITION_NAME.search(line)), 0)
    return _read_csv(path, chain(top[start:], rest))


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
