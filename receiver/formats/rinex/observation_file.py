"""A streaming reader of RINEX observation files."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from gnss_models.arrays import ByteArray, FloatArray, IntArray
from gnss_models.errors import Warn
from gnss_models.gps_time import SECOND_NS, from_calendar, time_text, to_ns
from receiver.formats.rinex.fields import FIELD_WIDTH, VALUE_WIDTH, FieldError, as_matrix, parse_field, parse_satellites
from receiver.formats.rinex.header import ALL_SYSTEMS, VERSION_LABEL, expect_kind, read_header
from receiver.formats.rinex.lines import Lines, shown
from receiver.formats.signal_choice import ObservationTable, SystemRows

_ROWS_PER_TABLE = 16_384
_RINEX2_FIELDS_PER_LINE = 5
_RINEX2_SATS_PER_LINE = 12
_POWER_FAILURE, _SLIP_REPORT = 1, 6

# Groups: date with hour and minute (blank in an undated event), second, flag, count.
_EPOCH_2 = re.compile(rb"((?: [ \d]\d){5}| {15})([ \d.]{11})  ([0-6 ])(  \d|[ \d]\d\d)")
_EPOCH_3 = re.compile(rb">( \d{4}(?: [ \d]\d){4}| {17})([ \d.]{11})  ([0-6 ])(  \d|[ \d]\d\d|[ \d]\d(?!\S))")


@lru_cache(maxsize=16)
def _minute_ns(text: bytes) -> int:
    year, month, day, hour, minute = map(int, text.split())
    return from_calendar(full_year(year), month, day, hour, minute)


@lru_cache(maxsize=8192)
def _second_ns(text: bytes) -> int:
    if not 0 <= (second := float(text)) < 61:
        raise ValueError("second out of range")
    return to_ns(second)


def full_year(year: int) -> int:
    return year if year >= 100 else year + (1900 if year >= 80 else 2000)


@dataclass
class _Batch:
    """Epochs scanned but not yet parsed."""

    time_ns: list[int] = field(default_factory=list)
    power_failed: list[bool] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    first_lines: list[int] = field(default_factory=list)
    rinex2_ids: list[bytes] = field(default_factory=list)
    lines: list[bytes] = field(default_factory=list)


class ObservationFile:
    """Epochs at or before `after_ns`, and any that do not advance time, are passed over with a warning."""

    def __init__(self, path: Path, warn: Warn, on_progress: Callable[[int], None] = lambda _: None) -> None:
        self._lines = Lines(path, warn, on_progress)
        self._warn = warn
        self.header = read_header(self._lines)
        expect_kind(self.header, "observation", self._lines)

    @property
    def _lines_per_sat(self) -> int:
        types = self.header.types.get(ALL_SYSTEMS)
        return -(-len(types) // _RINEX2_FIELDS_PER_LINE) if types and self.header.version < 3 else 1

    def tables(self, after_ns: int = -1, rows_per_table: int = _ROWS_PER_TABLE) -> Iterator[ObservationTable]:
        lines, batch, repeats, first_repeat = self._lines, _Batch(), 0, ""
        while (line := lines.next()) is not None:
            match = (_EPOCH_2 if self.header.version < 3 else _EPOCH_3).match(line)
            if match is None and not line.strip():
                continue
            flag, count = (int(match[3].strip() or 0), int(match[4])) if match else (-1, 0)
            if match is None or _POWER_FAILURE < flag < _SLIP_REPORT:
                # What follows may change the layout, so the epochs so far are parsed first.
                yield from self._parse(batch)
                batch = _Batch()
                self._read_event(line, count if match else None)
                continue

            epoch_line = lines.number
            records = self._read_records(line, count)
            if records is None:
                self._warn_of_cut(epoch_line)
                break
            if flag == _SLIP_REPORT:
                continue
            time_ns = self._epoch_time_ns(match, epoch_line)
            if time_ns <= after_ns:
                repeats += 1
                first_repeat = first_repeat or f"{lines.where(epoch_line)}: {time_text(time_ns)}"
                continue
            after_ns = time_ns
            batch.time_ns.append(time_ns)
            batch.power_failed.append(flag == _POWER_FAILURE)
            batch.counts.append(count)
            batch.first_lines.append(lines.number - len(records[1]) + 1)
            batch.rinex2_ids.append(records[0])
            batch.lines += records[1]
            if len(batch.lines) + len(batch.time_ns) >= rows_per_table:
                yield from self._parse(batch)
                batch = _Batch()
        yield from self._parse(batch)
        if repeats:
            self._warn(f"{first_repeat} is not later than the epoch before it; {repeats} such epochs are passed over")

    def _epoch_time_ns(self, match: re.Match[bytes], number: int) -> int:
        try:
            return _minute_ns(match[1]) + _second_ns(match[2]) + self.header.seconds_to_gps * SECOND_NS
        except ValueError as error:
            raise self._lines.error(f"impossible epoch time {shown(match[0])}", number) from error

    def _read_records(self, line: bytes, count: int) -> tuple[bytes, list[bytes]] | None:
        """RINEX 2 satellite identifiers and the observation lines of one epoch, or None if the file ends in it."""
        ids, indent, wanted = b"", 3, count
        if self.header.version < 3:
            more = self._lines.take((count - 1) // _RINEX2_SATS_PER_LINE) if count > _RINEX2_SATS_PER_LINE else ()
            ids, indent = b"".join([each[32:68].ljust(36) for each in (line, *more)])[: 3 * count], 0
            wanted *= self._lines_per_sat
        records = self._lines.take(wanted)
        if len(records) < wanted:
            return None
        if records and self._lines.ends_unterminated and self._lines.at_end:
            into_field = (len(records[-1].rstrip()) - indent) % FIELD_WIDTH
            if 0 < into_field < VALUE_WIDTH or len(records[-1].rstrip()) <= indent:
                return None
        return ids, records

    def _read_event(self, line: bytes, count: int | None) -> None:
        """Header records after an event flag, or the whole header of a file that was joined on."""
        before = self.header.identity
        number = self._lines.number
        if count is not None:
            for offset, record in enumerate(self._lines.take(count), start=1):
                self.header.apply(record, self._lines, number + offset)
        elif VERSION_LABEL in line:
            self.header = read_header(self._lines, line)
            expect_kind(self.header, "observation", self._lines)
        elif self._lines.at_end and self._lines.ends_unterminated:
            self._warn_of_cut(number)
        elif line[60:].strip() != b"COMMENT":
            raise self._lines.error(f"expected an epoch record, found {shown(line)}")
        if self.header.identity != before:
            self._warn(
                f"{self._lines.where(number)}: the header's marker, antenna, position or antenna offset changes here"
            )

    def _warn_of_cut(self, number: int) -> None:
        self._warn(f"{self._lines.where(number)}: the file is cut off in this epoch, which is left out")

    def _parse(self, batch: _Batch) -> Iterator[ObservationTable]:
        if not batch.time_ns:
            return
        counts, per_sat = np.array(batch.counts), self._lines_per_sat
        epoch = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(epoch)) - (np.cumsum(counts) - counts)[epoch]
        line_numbers = np.array(batch.first_lines)[epoch] + place * per_sat
        if self.header.version < 3:
            line_width = _RINEX2_FIELDS_PER_LINE * FIELD_WIDTH
            ids = np.frombuffer(b"".join(batch.rinex2_ids), dtype=np.uint8).reshape(-1, 3)
            fields = as_matrix(batch.lines, line_width).reshape(len(epoch), per_sat * line_width)
        else:
            text = as_matrix(batch.lines, 3 + FIELD_WIDTH * max(map(len, self.header.types.values())))
            ids, fields = text[:, :3], text[:, 3:]
        try:
            letters, prns = parse_satellites(ids)
        except FieldError as error:
            number = line_numbers[error.row] if self.header.version >= 3 else batch.first_lines[epoch[error.row]] - 1
            cause = f"expected a satellite, found {shown(error.text)}; the epoch's count may be wrong"
            raise self._lines.error(cause, int(number)) from error

        systems = {}
        for code in np.flatnonzero(np.bincount(letters)).tolist():
            rows, letter = np.flatnonzero(letters == code), chr(code)
            types = self.header.types_of(letter)
            if types is None:
                cause = f"the header lists no observation types for system {letter}"
                raise self._lines.error(cause, int(line_numbers[rows[0]]))
            scale = self.header.scale
            columns = {n: (i, scale.get((letter, n), scale.get((letter, ""), 1))) for i, n in enumerate(types)}
            read = partial(self._read_type, fields, rows, line_numbers, columns, per_sat > 1)
            systems[letter] = SystemRows(epoch[rows], prns[rows], tuple(types), read)
        yield ObservationTable(np.array(batch.time_ns), np.array(batch.power_failed), systems)

    def _read_type(
        self,
        fields: ByteArray,
        rows: IntArray,
        line_numbers: IntArray,
        columns: dict[str, tuple[int, int]],
        wraps: bool,
        name: str,
    ) -> tuple[FloatArray, ByteArray]:
        column, scale = columns[name]
        # As one item each, the fields are picked out far quicker than byte by byte.
        picked = fields.view(f"V{FIELD_WIDTH}")[:, column][rows]
        try:
            values, loss_of_lock = parse_field(picked.view(np.uint8).reshape(-1, FIELD_WIDTH))
        except FieldError as error:
            number = int(line_numbers[rows[error.row]]) + (column // _RINEX2_FIELDS_PER_LINE if wraps else 0)
            raise self._lines.error(f"the {name} value {shown(error.text)} is not a number", number) from error
        return values / scale, loss_of_lock
