"""Truth from a table with a header: a CSV file, or an inertial system's export with its preamble and units."""

import csv
import math
import re
from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path

from dfgbas.settings.truth import TruthSettings
from dfgbas.text.csv_cells import cell_numbers, column_names, delimiter_of
from dfgbas.truth.columns import Columns, find_columns, is_header
from dfgbas.truth.pos_format import FIXED
from dfgbas.truth.rows import (
    BAD_ROW,
    LEAST_TRACK_ROWS,
    NumberedLines,
    Rows,
    Stated,
    from_minutes_deg,
    is_ecef,
    is_geodetic,
)
from dfgbas.truth.stamps import StampForm, stamp_form, unreadable_time
from gnss_models.errors import InputError

_UTC = re.compile(r"\bUTC\b", re.IGNORECASE)
# The time of the export, or the leap seconds.
_OTHER_UTC = re.compile(r":\d\d\s*\(?UTC|UTC[\s-]*(offset|GPS|leap)|GPST?\s*(-|to|minus)\s*UTC", re.IGNORECASE)
_CELL = re.compile(r"[(\[][^)\]]*[)\]]|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?")
_UNIT_CELL = re.compile(r"[(\[][^)\]]*[)\]]|\S+")
_STAMP_IN_UTC = re.compile(r"(Z|UTC|\+00:?00)$")
_NUMBER = re.compile(r"(?<![\w(])\d")
_DATE = re.compile(r"\d[-/.]\d+[-/.]\d")
_NO_VALUE = ("", "nan", "#n/a", "n/a", "na", "null")
_DATE_THEN_CLOCK = re.compile(r"(?<=\d) (?=\d\d?:)")


def _splitter(line: str) -> Callable[[str], list[str]]:
    """What cuts lines like this one into cells: at commas, semicolons or tabs, or else at spaces."""
    delimiter = delimiter_of(line)
    if delimiter in line:
        return lambda each: next(csv.reader([each], delimiter=delimiter, skipinitialspace=True))
    return lambda each: _CELL.findall(each) if "(" in each or "[" in each else each.split()


def _titles(line: str) -> list[str]:
    try:
        return [each.strip() for each in _splitter(line)(line)]
    except csv.Error:
        return []


def uncommented_header(line: str, settings: TruthSettings) -> str | None:
    """The titles in a comment, as numpy and MATLAB write them. RTKLIB's have a column Q, and are left alone."""
    text = line.lstrip("#% ")
    titles = _titles(text)
    return text if line.startswith(("#", "%")) and is_header(titles, settings) and "Q" not in titles else None


def _units(header: str, line: str) -> list[str]:
    """A row of units, as one cell for each title."""
    count = len(_titles(header))
    cells = _titles(line) if delimiter_of(line) in line else _UNIT_CELL.findall(line)
    if len(cells) == count or delimiter_of(line) in line or delimiter_of(header) in header:
        return [*cells, *[""] * count][:count]
    # Under spaces, a column with no unit leaves no empty cell, so each unit goes to the title above it.
    middles = [sum(title.span()) for title in _CELL.finditer(header)]
    units = [""] * count
    for unit in _UNIT_CELL.finditer(line):
        units[min(range(count), key=lambda place: abs(middles[place] - sum(unit.span())))] = unit[0]
    return units


class _Table:
    def __init__(self, titles: Sequence[str], columns: Columns, stated: Stated, near_ns: int | None) -> None:
        self._names = column_names(titles)
        self._columns = columns
        self._near_ns = near_ns
        self._form: StampForm | None = None
        self.rows = Rows(stated)
        self._fewest_decimals = math.inf  # of the last cell, in the rows before the latest
        self._latest_decimals = math.inf

    def _time_ns(self, stamp: str) -> int:
        if self._form is None:
            self._form = stamp_form(stamp, self._near_ns)
            self.rows.stated.period_ns = self._form.period_ns
            if self._form.is_utc or _STAMP_IN_UTC.search(stamp):
                self.rows.stated.time_system = "UTC"
        try:
            return self._form.read(stamp)
        except BAD_ROW:
            raise ValueError(unreadable_time(stamp)) from None

    def _in_plain_degrees(self, cells: list[str]) -> list[str]:
        """Degrees, minutes and seconds stand in one cell, or in three where spaces part the cells."""
        for place in self._columns.in_minutes:
            width = 3 if len(cells) > len(self._names) else 1
            if len(parts := " ".join(cells[place : place + width]).split()) == 3:
                cells = [*cells[:place], repr(from_minutes_deg(parts)), *cells[place + width :]]
        return cells

    def _time_places(self, cells: list[str]) -> list[int]:
        """A week goes with seconds, and a date with a clock. Beside the other kind, it is not needed."""
        places = self._columns.time
        if len(places) == 2 and bool(_DATE.search(cells[places[0]])) != (":" in cells[places[1]]):
            return places[1:]
        return places

    def add(self, number: int, cells: list[str]) -> None:
        """A row with an empty cell, or with no fix, is no truth. Raises ValueError with the cause."""
        names, columns, cells = self._names, self._columns, self._in_plain_degrees(cells)
        if any(map(str.strip, cells[len(names) :])):
            raise ValueError("it has more cells than the header")
        cells = [*map(str.strip, cells), *[""] * (len(names) - len(cells))]
        if any(cells[place].lower() in _NO_VALUE for place in (*columns.time, *columns.numbers)):
            return
        if columns.quality is not None and cell_numbers(names, cells, [columns.quality]) != [FIXED]:
            return
        for first, twin in columns.twins:
            if cells[first] != cells[twin]:
                raise ValueError(f"there are two columns named {names[first]}, and they differ")
        # A week and its seconds are checked with the rest, for thousands separators.
        time = self._time_places(cells)
        counts = time if len(time) == 2 and ":" not in cells[time[1]] else []
        typed = cell_numbers(names, cells, [*counts, *columns.numbers])[len(counts) :]
        numbers = [each * scale for each, scale in zip(typed, columns.scales, strict=True)]
        if columns.is_ecef and not any(numbers[:3]):  # as some loggers write while they have no fix
            return
        stamp = " ".join(cells[place] for place in time).replace(",", ".")
        time_ns = self._time_ns(stamp) if columns.time else 0
        if not (is_ecef if columns.is_ecef else is_geodetic)(numbers):
            raise ValueError(f"{numbers[:3]} is no place near the Earth, in these columns' units")
        self.rows.add(number, time_ns, numbers)
        self._fewest_decimals = min(self._fewest_decimals, self._latest_decimals)
        self._latest_decimals = len(cells[len(names) - 1].replace(",", ".").partition(".")[2])

    def drop_cut_row(self) -> None:
        """A file that was cut off may end in half a number, such as 1 for 16.461."""
        ends_in_number = len(self._names) - 1 in (*self._columns.time, *self._columns.numbers)
        if ends_in_number and len(self.rows) > LEAST_TRACK_ROWS and self._latest_decimals < self._fewest_decimals:
            self.rows.take_back_last("its last number is cut short")


def read_table(
    path: Path, top: list[tuple[int, str]], rest: NumberedLines, settings: TruthSettings, near_ns: int | None
) -> Rows:
    """`top` are the first lines, among which the header is looked for."""
    start = next((place for place, (_, line) in enumerate(top) if is_header(_titles(line), settings)), 0)
    titles = _titles(top[start][1])
    body = top[start + 1 :]
    has_units = body and not _NUMBER.search(body[0][1])
    columns = find_columns(path, titles, _units(top[start][1], body.pop(0)[1] if has_units else ""), settings)
    stated = Stated(has_times=bool(columns.time), heights="sea_level" if columns.is_above_sea else "ellipsoid")
    preamble_says_utc = any(_UTC.search(_OTHER_UTC.sub("", line)) for _, line in top[:start])
    if columns.time_system == "UTC" or (columns.time_system is None and preamble_says_utc):
        stated.time_system = "UTC"
    table = _Table(titles, columns, stated, near_ns)

    # The rows need not be cut as the header is.
    header_has_it = bool(body) and delimiter_of(top[start][1]) in body[0][1]
    split = _splitter(top[start][1] if header_has_it else "")
    for number, line in chain(body, rest):
        try:
            cells = split(line)
            if not header_has_it and len(columns.time) == 1:
                cells = [cell.replace("\0", " ") for cell in split(_DATE_THEN_CLOCK.sub("\0", line))]
            table.add(number, cells)
        except (ValueError, csv.Error) as error:
            table.rows.pass_over(number, str(error))
    table.drop_cut_row()
    table.rows.check_damage(path)
    if not table.rows:
        raise InputError(f"{path}: there is no row with a position")
    return table.rows
