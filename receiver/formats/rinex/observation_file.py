"""A streaming reader of RINEX observation files."""

import re
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import takewhile
from pathlib import Path

from gnss_models.errors import Warn
from gnss_models.gps_time import SECOND_NS, from_calendar, to_ns
from receiver.formats.rinex.damage import Damage
from receiver.formats.rinex.fields import FIELD_WIDTH, VALUE_WIDTH
from receiver.formats.rinex.header import VERSION_LABEL, expect_kind, read_header
from receiver.formats.rinex.lines import Lines, shown
from receiver.formats.rinex.observation_records import Batch, Records, lines_per_satellite
from receiver.formats.signal_choice import ObservationTable
from receiver.formats.time_order import in_time_order

_ROWS_PER_TABLE = 16_384
_RINEX2_SATS_PER_LINE = 12
_POWER_FAILURE, _SLIP_REPORT = 1, 6

# Groups: date with hour and minute (blank in an undated event), second, flag, count.
_EPOCH_2 = re.compile(rb"((?: [ \d]\d){5}| {15})([ \d.,]{11})  ([0-6 ])(  \d|[ \d]\d\d)")
_EPOCH_3 = re.compile(rb">( \d{4}(?: [ \d]\d){4}| {17})([ \d.,]{11})  ([0-6 ])(  \d|[ \d]\d\d|[ \d]\d(?!\S))")
# Some writers stray from the columns.
_LOOSE_EPOCH_3 = re.compile(rb"> *(\d{4}(?: +\d\d?){4}) +(\d\d?[.,]\d+) +([0-6]) +(\d{1,3})(?!\S)")
_VALUES_ALONE = re.compile(rb"[ \d.,-]*")
_HEADER_LABEL = re.compile(rb"[A-Z#]")


@lru_cache(maxsize=16)
def _minute_ns(text: bytes) -> int:
    year, month, day, hour, minute = map(int, text.split())
    return from_calendar(full_year(year), month, day, hour, minute)


@lru_cache(maxsize=8192)
def _second_ns(text: bytes) -> int:
    if not 0 <= (second := float(text.replace(b",", b"."))) < 61:
        raise ValueError("second out of range")
    return to_ns(second)


def full_year(year: int) -> int:
    return year if year >= 100 else year + (1900 if year >= 80 else 2000)


class ObservationFile:
    """Damage costs only the value, line or epoch that it touches."""

    def __init__(self, path: Path, warn: Warn, on_progress: Callable[[int], None] = lambda _: None) -> None:
        self._lines = Lines(path, warn, on_progress)
        self._warn = warn
        self.header = read_header(self._lines)
        expect_kind(self.header, "observation", self._lines)
        self._damage = Damage(self._lines)
        for system, count in self.header.type_counts.items():
            if count > (listed := len(self.header.types[system])):
                warn(f"{path}: the header counts {count} observation types but lists {listed}, so some may be misread")

    def tables(self, rows_per_table: int = _ROWS_PER_TABLE) -> Generator[ObservationTable, None, None]:
        """The epochs, in time order. Warnings come when the reading ends or is closed."""
        try:
            yield from in_time_order(self._as_written(rows_per_table), self._warn)
            self._damage.refuse_if_most()
        finally:
            self._damage.tell(self._warn)

    def _match_epoch(self, line: bytes) -> re.Match[bytes] | None:
        if self.header.version < 3:
            return _EPOCH_2.match(line)
        return _EPOCH_3.match(line) or _LOOSE_EPOCH_3.match(line)

    def _as_written(self, rows_per_table: int) -> Iterator[ObservationTable]:
        lines, batch = self._lines, Batch()
        while (line := lines.next()) is not None:
            is_header = VERSION_LABEL in line
            match = None if is_header else self._match_epoch(line)
            if match is None and not is_header:
                self._pass_over(line)
                continue
            flag, count = (int(match[3].strip() or 0), int(match[4])) if match else (-1, 0)
            if match is None or _POWER_FAILURE < flag < _SLIP_REPORT:
                # What follows may change the layout, so the epochs so far are parsed first.
                yield from self._parse(batch)
                batch = Batch()
                self._read_event(line, count if match else None)
                continue

            epoch_line = lines.number
            read = self._read_rinex2_records(line, count) if self.header.version < 3 else self._read_records(count)
            if read is None or flag == _SLIP_REPORT or (time_ns := self._epoch_time_ns(match, epoch_line)) is None:
                continue
            # The parts of one epoch stay in one table.
            rows = len(batch.lines) + len(batch.time_ns)
            if rows >= rows_per_table and (time_ns != batch.time_ns[-1] or rows > 2 * _ROWS_PER_TABLE):
                yield from self._parse(batch)
                batch = Batch()
            ids, records = read
            batch.time_ns.append(time_ns)
            batch.power_failed.append(flag == _POWER_FAILURE)
            batch.counts.append(count if ids else len(records))
            batch.epoch_lines.append(epoch_line)
            batch.first_lines.append(lines.number - len(records) + 1)
            batch.rinex2_ids.append(ids)
            batch.lines += records
        yield from self._parse(batch)

    def _parse(self, batch: Batch) -> Iterator[ObservationTable]:
        if batch.time_ns:
            table = Records(batch, self.header, self._damage).table()
            yield replace(table, source=str(self._lines.path), antenna_offset_m=self.header.antenna_up_east_north_m)

    def _pass_over(self, line: bytes) -> None:
        """A line that stands where an epoch should begin."""
        if not line.strip() or line[60:].strip() == b"COMMENT":
            return
        if self._lines.ends_unterminated and self._lines.at_end:
            self._warn_of_cut(self._lines.number)
        else:
            self._damage.add(self._lines.number, f"expected an epoch record, found {shown(line)}")

    def _epoch_time_ns(self, match: re.Match[bytes], number: int) -> int | None:
        try:
            return _minute_ns(match[1]) + _second_ns(match[2]) + self.header.seconds_to_gps * SECOND_NS
        except ValueError:
            self._damage.add(number, f"impossible epoch time {shown(match[0])}", self._lines.number - number + 1)
            return None

    def _begins_anew(self, line: bytes) -> bool:
        return line[:1] == b">" or VERSION_LABEL in line or bool(self._match_epoch(line))

    def _before_next_epoch(self, records: list[bytes]) -> list[bytes]:
        """These lines, which were the last taken, up to the next epoch or header. The rest are given back."""
        count = next((place for place, line in enumerate(records) if self._begins_anew(line)), len(records))
        self._lines.give_back(records[count:])
        return records[:count]

    def _is_cut(self, records: list[bytes], wanted: int, indent: int) -> bool:
        """Whether the file ends in these lines, before the last of them is whole."""
        if len(records) < wanted:
            return True
        if not (records and self._lines.ends_unterminated and self._lines.at_end):
            return False
        length = len(records[-1].rstrip())
        return 0 < (length - indent) % FIELD_WIDTH < VALUE_WIDTH or length <= indent

    def _read_records(self, count: int) -> tuple[bytes, list[bytes]] | None:
        """One epoch's lines, which name their own satellites. None if the file ends in them."""
        epoch_line, records = self._lines.number, self._lines.take(count)
        text = b"".join(records)
        may_run_on = b">" in text or b"/" in text  # a header's first line has a slash, which is quicker to find
        if may_run_on and len(records) > len(records := self._before_next_epoch(records)):
            self._damage.add(epoch_line, f"the epoch counts {count} satellites, and has lines for {len(records)}")
        elif self._is_cut(records, count, indent=3):
            self._warn_of_cut(epoch_line)
            return None
        return b"", records

    def _read_rinex2_records(self, line: bytes, count: int) -> tuple[bytes, list[bytes]] | None:
        """One epoch's satellite identifiers and lines. None if any line might go to the wrong satellite."""
        lines, epoch_line = self._lines, self._lines.number
        more = max(count - 1, 0) // _RINEX2_SATS_PER_LINE
        wanted = more + count * lines_per_satellite(self.header)
        taken, following = lines.take(wanted), lines.take(1)
        lines.give_back(following)
        if not (following and self._match_epoch(following[0])):
            lacks_lines = len(self._before_next_epoch(taken)) < len(taken)
            if lacks_lines or (following and following[0].strip() and self._has_lines_too_many(wanted)):
                cause = f"the epoch's lines do not fit its {count} satellites"
                self._damage.add(epoch_line, cause, lines.number - epoch_line + 1)
                return None
            if self._is_cut(taken, wanted, indent=0):
                self._warn_of_cut(epoch_line)
                return None
        ids = b"".join([each[32:68].ljust(36) for each in (line, *taken[:more])])[: 3 * count]
        return ids, taken[more:]

    def _has_lines_too_many(self, wanted: int) -> bool:
        """Whether a few lines of values stand between here and the next epoch. Many are an epoch of their own."""
        following = self._lines.take(max(wanted // 2, 1) + 1)
        self._lines.give_back(following)
        strays = list(takewhile(lambda line: not self._match_epoch(line), following))
        return len(strays) <= max(wanted // 2, 1) and all(map(_VALUES_ALONE.fullmatch, strays))

    def _read_event(self, line: bytes, count: int | None) -> None:
        """Header records after an event flag, or the whole header of a file that was joined on."""
        before = self.header.identity
        number = self._lines.number
        if count is None:
            self.header = read_header(self._lines, line)
            expect_kind(self.header, "observation", self._lines)
        for offset, record in enumerate(self._lines.take(count or 0), start=1):
            self.header.apply(record, self._lines, number + offset)
            if not _HEADER_LABEL.search(record, 60):
                self._damage.add(
                    number + offset, f"expected a header record after an event flag, found {shown(record)}"
                )
        if self.header.identity != before:
            self._warn(
                f"{self._lines.where(number)}: the header's marker, antenna, position or antenna offset changes here"
            )

    def _warn_of_cut(self, number: int) -> None:
        self._warn(f"{self._lines.where(number)}: the file is cut off in this epoch, which is left out")
