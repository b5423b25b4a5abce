"""The satellites' lines of a batch of epochs, as a table whose values are parsed on demand."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gnss_models.arrays import BoolArray, ByteArray, FloatArray, IntArray, members
from receiver.formats.rinex.damage import Damage
from receiver.formats.rinex.fields import FIELD_WIDTH, VALUE_WIDTH, as_matrix, parse_field, parse_satellites
from receiver.formats.rinex.header import ALL_SYSTEMS, Header
from receiver.formats.rinex.lines import shown
from receiver.formats.signal_choice import ObservationTable, SystemRows

_RINEX2_FIELDS_PER_LINE = 5


def lines_per_satellite(header: Header) -> int:
    types = header.types.get(ALL_SYSTEMS)
    return -(-len(types) // _RINEX2_FIELDS_PER_LINE) if types and header.version < 3 else 1


@dataclass
class Batch:
    """Epochs scanned but not yet parsed."""

    time_ns: list[int] = field(default_factory=list)
    power_failed: list[bool] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    epoch_lines: list[int] = field(default_factory=list)
    first_lines: list[int] = field(default_factory=list)
    rinex2_ids: list[bytes] = field(default_factory=list)
    lines: list[bytes] = field(default_factory=list)


class Records:
    """One row for each satellite at each epoch."""

    def __init__(self, batch: Batch, header: Header, damage: Damage) -> None:
        self._batch, self._header, self._damage = batch, header, damage
        counts, per_sat = np.array(batch.counts), lines_per_satellite(header)
        self._epoch, place = members(counts)
        self._line_numbers = np.array(batch.first_lines)[self._epoch] + place * per_sat
        self._wraps = per_sat > 1
        self._damaged_lines: set[int] = set()
        if header.version < 3:
            line_width = _RINEX2_FIELDS_PER_LINE * FIELD_WIDTH
            self._ids = np.frombuffer(b"".join(batch.rinex2_ids), dtype=np.uint8).reshape(-1, 3)
            self._fields = as_matrix(batch.lines, line_width).reshape(len(self._epoch), per_sat * line_width)
            self._id_line_numbers = np.array(batch.epoch_lines)[self._epoch]
        else:
            text = as_matrix(batch.lines, 3 + FIELD_WIDTH * max(map(len, header.types.values())))
            self._ids, self._fields, self._id_line_numbers = text[:, :3], text[:, 3:], self._line_numbers

    def table(self) -> ObservationTable:
        letters, prns, is_damaged = parse_satellites(self._ids)
        if is_damaged.any():
            self._leave_out(is_damaged, f"expected a satellite, found {shown(self._ids[is_damaged][0].tobytes())}")
        systems, scale = {}, self._header.scale
        for code in np.flatnonzero(np.bincount(letters[~is_damaged])).tolist():
            is_own, letter = (letters == code) & ~is_damaged, chr(code)
            if (types := self._header.types_of(letter)) is None:
                self._leave_out(is_own, f"the header lists no observation types for system {letter}")
                continue
            rows = self._without_doubles(np.flatnonzero(is_own), prns, letter)
            columns = {n: (i, scale.get((letter, n), scale.get((letter, ""), 1))) for i, n in enumerate(types)}
            systems[letter] = SystemRows(
                self._epoch[rows], prns[rows], tuple(types), partial(self._read, rows, columns)
            )
        batch = self._batch
        return ObservationTable(
            np.array(batch.time_ns), np.array(batch.power_failed), systems, np.array(batch.epoch_lines)
        )

    def _leave_out(self, rows: BoolArray, cause: str) -> None:
        self._damage.add(int(self._id_line_numbers[rows][0]), cause, int(np.count_nonzero(rows)))

    def _without_doubles(self, rows: IntArray, prns: IntArray, letter: str) -> IntArray:
        """Of a satellite's two lines in one epoch, either may be the wrong one. Two equal lines count as one."""
        place = self._epoch[rows] * 100 + prns[rows]
        in_order = np.sort(place)
        if (in_order[1:] != in_order[:-1]).all():
            return rows
        _, first, group = np.unique(place, return_index=True, return_inverse=True)
        differs = (self._fields[rows] != self._fields[rows[first[group]]]).any(axis=1)
        if differs.any():
            names = (f"{letter}{prn:02d}" for prn in set(prns[rows[differs]].tolist()))
            self._damage.add_doubled(int(self._line_numbers[rows[differs][0]]), names, int(np.count_nonzero(differs)))
        return rows[np.sort(np.delete(first, group[differs]))]

    def _read(self, rows: IntArray, columns: dict[str, tuple[int, int]], name: str) -> tuple[FloatArray, ByteArray]:
        column, scale = columns[name]
        # As one item each, the fields are picked out far quicker than byte by byte.
        picked = self._fields.view(f"V{FIELD_WIDTH}")[:, column][rows].view(np.uint8).reshape(-1, FIELD_WIDTH)
        values, loss_of_lock, damaged = parse_field(picked)
        for row in damaged:
            number = int(self._line_numbers[rows[row]]) + (column // _RINEX2_FIELDS_PER_LINE if self._wraps else 0)
            if number not in self._damaged_lines:
                self._damaged_lines.add(number)
                self._damage.add(
                    number, f"the {name} value {shown(picked[row, :VALUE_WIDTH].tobytes())} is not a number"
                )
        return values / scale, loss_of_lock
