"""The top of a table: its preamble, the line of titles, any row of units, and how its lines are cut into cells."""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from dfgbas.settings.truth import TruthSettings
from dfgbas.text.csv_cells import delimiter_of
from dfgbas.truth.columns import is_header
from dfgbas.truth.titles import is_unit

Lines = Sequence[tuple[int, str]]  # each with its number

_COMMENT_MARKS = ("#", "%")
_UTC = re.compile(r"\bUTC\b", re.IGNORECASE)
# The time of the export, the leap seconds, a denial, or a line that is about GPS time.
_OTHER_UTC = re.compile(
    r"[:-]\d\d\s*([AP]M\s*)?\(?UTC|UTC[\s-]*(offset|GPS|leap)|(not|from|GPST?\s*(-|to|minus))\s*UTC|GPS time \(UTC",
    re.IGNORECASE,
)
_CELL = re.compile(r"[(\[][^)\]]*[)\]]|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?")
_UNIT_CELL = re.compile(r"[(\[][^)\]]*[)\]]|\S+")
# A number that is a cell of its own, and not the 2 of m/s^2 or the 1 of 1/s.
_VALUE = re.compile(r"(?:^|[\s,;\"])[-+]?\.?\d+(?:[\s,;\".:-]|/\d|$)")
_WIDE_SPACE = re.compile(r"\s{2,}")
_DATE_THEN_CLOCK = re.compile(r"(?<=\d) (?=\d\d?:)")


def _splitter(line: str) -> Callable[[str], list[str]]:
    """What cuts lines like this one into cells: at commas, semicolons or tabs, or else at spaces."""
    delimiter = delimiter_of(line)
    if delimiter in line:
        return lambda each: next(csv.reader([each], delimiter=delimiter, skipinitialspace=True))
    return lambda each: _CELL.findall(each) if "(" in each or "[" in each else each.split()


def _cells(line: str) -> list[str]:
    try:
        return [each.strip() for each in _splitter(line)(line)]
    except csv.Error:
        return []


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT_MARKS)


def _uncommented(line: str) -> str:
    return line.lstrip("#% ") if _is_comment(line) else line


@dataclass(frozen=True)
class Head:
    preamble: Lines
    header: str
    unit_row: str  # empty if there is none
    rows: Lines  # the first ones

    @property
    def _first_row(self) -> str:
        return self.rows[0][1] if self.rows else ""

    @property
    def is_spaced(self) -> bool:
        """Whether only spaces part the cells."""
        return delimiter_of(self.header) not in self.header + self._first_row

    @property
    def preamble_says_utc(self) -> bool:
        return any(_UTC.search(_OTHER_UTC.sub("", line)) for _, line in self.preamble)

    def row_splitter(self, joins_date_and_clock: bool) -> Callable[[str], list[str]]:
        """The rows need not be cut as the header is."""
        if delimiter_of(self.header) in self._first_row:
            return _splitter(self.header)
        split = _splitter("")
        if not joins_date_and_clock:
            return split
        return lambda line: [cell.replace("\0", " ") for cell in split(_DATE_THEN_CLOCK.sub("\0", line))]

    @property
    def cell_count(self) -> int:
        """Of the first row, with a date and its time as one."""
        try:
            return len(self.row_splitter(joins_date_and_clock=True)(self._first_row))
        except csv.Error:
            return 0

    @cached_property
    def titles(self) -> list[str]:
        """Where spaces part the cells, a title may have several words. Wider spaces may then show where it ends."""
        titles, wide = _cells(self.header), _WIDE_SPACE.split(self.header.strip())
        return wide if self.is_spaced and len(wide) == self.cell_count < len(titles) else titles

    @property
    def units(self) -> list[str]:
        """The row of units, as one cell for each title."""
        header, line, count = self.header, self.unit_row, len(self.titles)
        cells = _cells(line) if delimiter_of(line) in line else _UNIT_CELL.findall(line)
        if len(cells) == count or delimiter_of(line) in line or delimiter_of(header) in header:
            return [*cells, *[""] * count][:count]
        # Under spaces, a column with no unit leaves no empty cell, so each unit goes to the title above it.
        middles, end = [], 0
        for title in self.titles:
            start = header.find(title, end)
            end = start + len(title)
            middles.append(start + end)
        units = [""] * count
        for unit in _UNIT_CELL.finditer(line):
            units[min(range(count), key=lambda place: abs(middles[place] - sum(unit.span())))] = unit[0]
        return units


def _is_unit_row(line: str) -> bool:
    """Of the line under the titles. A comment there may be about anything, so it has to be mostly units."""
    cells = _cells(_uncommented(line))
    return not _VALUE.search(line) and (not _is_comment(line) or 2 * sum(map(is_unit, cells)) > len(cells))


def head_at(top: Lines, place: int) -> Head:
    """The head of a table whose titles are on this one of its first lines."""
    below = list(top[place + 1 :])
    unit_row = _uncommented(below.pop(0)[1]) if below and _is_unit_row(below[0][1]) else ""
    return Head(top[:place], _uncommented(top[place][1]), unit_row, [row for row in below if not _is_comment(row[1])])


def find_head(top: Lines, settings: TruthSettings) -> Head | None:
    """By the last line above the rows that reads as titles, as a sentence in a preamble may name them too.

    numpy and MATLAB put the titles in a comment. So does RTKLIB, whose files have a column Q and their own reader.
    """
    found = None
    for place, (_, line) in enumerate(top):
        if is_header(_cells(_uncommented(line)), settings):
            found = place
        elif found is not None and not _is_comment(line) and len(_VALUE.findall(line)) >= 3:
            break
    if found is None:
        return None
    head = head_at(top, found)
    is_rtklibs = "q" in map(str.lower, head.titles) or head.cell_count > len(head.titles)
    return None if top[found][1].lstrip().startswith("%") and is_rtklibs else head
