"""Truth from a table with a header: a CSV file, or an inertial system's export with its preamble and units."""

import csv
import math
import re
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from dfgbas.settings.truth import TruthSettings
from dfgbas.text.csv_cells import cell_numbers, column_names
from dfgbas.truth.columns import Columns, find_columns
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
from dfgbas.truth.table_head import Head
from gnss_models.errors import InputError

_STAMP_IN_UTC = re.compile(r"(Z|UTC|\+00:?00)$")
_DATE = re.compile(r"\d[-/.]\d+[-/.]\d")
_NO_VALUE = ("", "nan", "#n/a", "n/a", "na", "null")


class _Table:
    def __init__(self, titles: Sequence[str], columns: Columns, stated: Stated, near_ns: int | None) -> None:
        self._names = column_names(titles)
        self._columns = columns
        self._near_ns = near_ns
        self._form: StampForm | None = None
        self.rows = Rows(stated)
        self._fewest_decimals = math.inf  # of the last cell, in the rows before the latest
        self._latest_decimals = math.inf
        self._most_stamp_decimals = 0
        self._first_status: str | None = None
        self._status_changes = False

    def _time_ns(self, stamp: str) -> int:
        if self._form is None:
            self._form = stamp_form(stamp, self._near_ns)
            self.rows.stated.period_ns = self._form.period_ns
            self.rows.stated.notes += [self._form.note] if self._form.note else []
            if self._form.is_utc or _STAMP_IN_UTC.search(stamp):
                self.rows.stated.time_system = "UTC"
        if self._most_stamp_decimals < self._form.least_decimals:
            self._most_stamp_decimals = max(self._most_stamp_decimals, len(stamp.partition(".")[2]))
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
        if len(places) < 2:
            return places
        first, second = (cells[place] for place in places)
        is_whole = _DATE.search(second) or bool(_DATE.search(first)) != (":" in second)
        return places[1:] if is_whole else places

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
        if columns.unread_status is not None:
            self._first_status = self._first_status or cells[columns.unread_status]
            self._status_changes |= cells[columns.unread_status] != self._first_status
        self._fewest_decimals = min(self._fewest_decimals, self._latest_decimals)
        self._latest_decimals = len(cells[len(names) - 1].replace(",", ".").partition(".")[2])

    def finish(self, path: Path) -> Rows:
        """Raises InputError if the rows as a whole are no truth."""
        self._drop_cut_row()
        self.rows.check_damage(path)
        if not self.rows:
            raise InputError(f"{path}: there is no row with a position")
        if self._form and len(self.rows) > LEAST_TRACK_ROWS and self._most_stamp_decimals < self._form.least_decimals:
            raise InputError(
                f"{path}: its times are days with only {self._most_stamp_decimals} decimals, which is too coarse. "
                f"Save them with {self._form.least_decimals} or more, or as 2026-03-02 12:00:00.125"
            )
        if self._status_changes and self._columns.unread_status is not None:
            name = self._names[self._columns.unread_status]
            self.rows.stated.notes.append(
                f"all its rows, as its column {name} is not read (remove those with a poor fix)"
            )
        return self.rows

    def _drop_cut_row(self) -> None:
        """A file that was cut off may end in half a number, such as 1 for 16.461."""
        ends_in_number = len(self._names) - 1 in (*self._columns.time, *self._columns.numbers)
        if ends_in_number and len(self.rows) > LEAST_TRACK_ROWS and self._latest_decimals < self._fewest_decimals:
            self.rows.take_back_last("its last number is cut short")


def _check_alignment(path: Path, titles: Sequence[str], cells: Sequence[str], columns: Columns) -> None:
    """With fewer cells than titles, an unknown title among the needed ones may be only a word of another.

    One that stands before them all shifts the time and the position, which cannot go unnoticed.
    """
    needed = [*columns.time, *columns.numbers]
    first = min(needed) if max(needed) < len(cells) else 0
    unknown = [titles[place] for place in range(first, max(needed)) if place not in columns.known]
    if len(cells) < len(titles) and unknown:
        raise InputError(
            f"{path}: the header has {len(titles)} words, but the rows have {len(cells)} cells. Is "
            f"{unknown[0][:40]!a} only part of a title? Join such words with _, or put two spaces between titles"
        )


def read_table(path: Path, head: Head, rest: NumberedLines, settings: TruthSettings, near_ns: int | None) -> Rows:
    """`rest` are the lines after those that `head` holds."""
    titles = head.titles
    columns = find_columns(path, titles, head.units, settings, has_one_row=len(head.rows) == 1)
    split = head.row_splitter(joins_date_and_clock=len(columns.time) == 1)
    if head.rows and head.is_spaced:
        _check_alignment(path, titles, max((split(line) for _, line in head.rows), key=len), columns)

    stated = Stated(has_times=bool(columns.time), heights="sea_level" if columns.is_above_sea else "ellipsoid")
    if columns.time_system == "UTC" or (columns.time_system is None and head.preamble_says_utc):
        stated.time_system = "UTC"
    table = _Table(titles, columns, stated, near_ns)
    for number, line in chain(head.rows, rest):
        try:
            table.add(number, split(line))
        except (ValueError, csv.Error) as error:
            table.rows.pass_over(number, str(error))
    return table.finish(path)
