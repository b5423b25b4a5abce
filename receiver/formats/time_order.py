"""Puts a file's epochs in time order: joins those that came in parts, and leaves out those with a wrong time."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gnss_models.arrays import BoolArray, ByteArray, FloatArray, IntArray
from gnss_models.errors import Warn
from gnss_models.gps_time import SECOND_NS, time_text
from receiver.formats.signal_choice import ObservationTable, SystemRows

_LOOK_AHEAD = 20  # epochs; a run of wrong times that is shorter than this costs only itself
_MILLISECOND_NS = SECOND_NS // 1000
_STEADY_NS, _OFF_BEAT_NS = 10_000, 50_000
_LONE_NS = 3600 * SECOND_NS
_MOST_STRAYS, FIRST_EPOCHS = 3, 10
_PLACES = 100  # in an epoch, for the satellites of one system


def _read_rows(rows: SystemRows, keep: BoolArray, name: str) -> tuple[FloatArray, ByteArray]:
    values, flags = rows.read(name)
    return values[keep], flags[keep]


def _regrouped(table: ObservationTable, stays: BoolArray, joins: BoolArray | bool = False) -> ObservationTable:
    """Only the epochs that stay. One that joins gives its rows to the epoch before it."""
    new_epoch, systems = np.cumsum(stays) - 1, {}
    for letter, rows in table.systems.items():
        own = (stays | joins)[rows.epoch]
        systems[letter] = SystemRows(
            new_epoch[rows.epoch[own]], rows.prn[own], rows.types, partial(_read_rows, rows, own)
        )
    lines = None if table.line_numbers is None else table.line_numbers[stays]
    return replace(
        table, time_ns=table.time_ns[stays], power_failed=table.power_failed[stays], systems=systems, line_numbers=lines
    )


def _with_parts_joined(table: ObservationTable) -> ObservationTable:
    """Records of one time are one epoch, if each brings other satellites."""
    joins = np.diff(table.time_ns, prepend=-1) == 0
    if not joins.any():
        return table
    group = np.cumsum(~joins)
    for rows in table.systems.values():
        is_first = np.zeros(len(rows.prn), dtype=bool)
        is_first[np.unique(group[rows.epoch] * _PLACES + rows.prn, return_index=True)[1]] = True
        joins[rows.epoch[~is_first]] = False
    # What follows a repeat may be a part of that repeat.
    is_repeat = (np.diff(table.time_ns, prepend=-1) == 0) & ~joins
    joins &= np.maximum.accumulate(np.where(is_repeat, group, 0)) < group
    return _regrouped(table, ~joins, joins)


def _is_off(error_ns: IntArray) -> BoolArray:
    """One millisecond may be a step of the receiver's clock, and passes."""
    return (np.abs(error_ns) > _OFF_BEAT_NS) & (np.abs(np.abs(error_ns) - _MILLISECOND_NS) > _STEADY_NS)


def _off_beat_at_an_end(step_ns: IntArray) -> BoolArray:
    """For the outermost two epochs, which have the beat on one side only. The steps are counted from that end."""
    outer_ns, second_ns, beat_ns, next_ns = step_ns[:4]
    if beat_ns <= 0 or abs(next_ns - beat_ns) >= _STEADY_NS:
        return np.zeros(2, dtype=bool)
    # A gap of whole beats is no fault.
    error_ns = outer_ns - beat_ns * np.array([max(round(outer_ns / beat_ns), 1), 1])
    others_are_steady = np.abs([second_ns - beat_ns, outer_ns + second_ns - 2 * beat_ns]) < _STEADY_NS
    return _is_off(error_ns) & others_are_steady


def _off_beat(time_ns: IntArray) -> BoolArray:
    """Epochs that alone break a steady rate."""
    step_ns, is_off = np.diff(time_ns), np.zeros(len(time_ns), dtype=bool)
    if len(step_ns) < 4:
        return is_off
    earlier_ns, into_ns, out_of_ns, later_ns = step_ns[:-3], step_ns[1:-2], step_ns[2:-1], step_ns[3:]
    is_steady = (earlier_ns > 0) & (np.abs(later_ns - earlier_ns) < _STEADY_NS)
    is_steady &= np.abs(into_ns + out_of_ns - 2 * earlier_ns) < _STEADY_NS
    is_off[2:-2] = is_steady & _is_off(into_ns - earlier_ns)
    is_off[:2] = _off_beat_at_an_end(step_ns)
    is_off[:-3:-1] = _off_beat_at_an_end(step_ns[::-1])
    # Where many epochs are lost, gaps may mimic a slower beat.
    shortest_ns = np.sort(step_ns)[max(2, len(step_ns) // 10)]
    is_off &= np.concatenate([step_ns[[2, 2]], earlier_ns, step_ns[[-3, -3]]]) < 1.5 * shortest_ns
    return is_off


def stray_first_epochs(time_ns: IntArray) -> int:
    """How many of the first few epochs come before a break in an otherwise steady rate."""
    step_ns = np.diff(time_ns[:FIRST_EPOCHS])
    early_ns, later_ns = step_ns[:_MOST_STRAYS], step_ns[_MOST_STRAYS:]
    if len(time_ns) < FIRST_EPOCHS or np.ptp(later_ns) >= _STEADY_NS:
        return 0
    breaks = np.flatnonzero(_is_off(early_ns - later_ns[0]))
    return int(breaks[-1]) + 1 if len(breaks) else 0


def _rising(time_ns: list[int], settled: int) -> list[int]:
    """The places of the times to keep. Where time goes back, the longer of the two runs that disagree is believed.

    The first `settled` times cannot be given up.
    """
    kept = list(range(settled))
    for place in range(settled, len(time_ns)):
        ahead = 0
        while ahead < min(len(kept), _LOOK_AHEAD) and time_ns[kept[-1 - ahead]] >= time_ns[place]:
            ahead += 1
        if not ahead:
            kept.append(place)
        elif ahead < _LOOK_AHEAD and ahead <= len(kept) - settled:
            following = np.array(time_ns[place : place + _LOOK_AHEAD])
            fits = (np.diff(following, prepend=-1) > 0) & (following < time_ns[kept[-ahead]])
            behind = int(np.logical_and.accumulate(fits).sum())
            if behind > ahead or (behind == ahead and len(kept) > ahead):
                kept[-ahead:] = [place]
    return kept


def _is_alone(end_ns: IntArray) -> bool:
    """Whether the first of these times lies far from the two that follow it."""
    gap_ns, step_ns = np.abs(np.diff(end_ns[:3])) if len(end_ns) > 2 else (0, 0)
    return bool(gap_ns > max(_LONE_NS, 100 * step_ns))


def _believed(before_ns: IntArray, time_ns: IntArray, is_end: bool) -> BoolArray:
    """Which of these times to keep. `before_ns` are the last that were kept before them."""
    all_ns, settled = np.concatenate([before_ns, time_ns]), len(before_ns)
    is_off = _off_beat(all_ns)
    is_off[:settled] = False
    kept = np.flatnonzero(~is_off)
    if (np.diff(all_ns[kept]) <= 0).any():
        kept = kept[_rising(all_ns[kept].tolist(), settled)]
    keep = np.zeros(len(all_ns), dtype=bool)
    keep[kept] = True
    keep[kept[0]] &= not _is_alone(all_ns[kept])
    keep[kept[-1]] &= not (is_end and _is_alone(all_ns[kept[::-1]]))
    return keep[settled:]


class _Queue:
    """Tables wait here until enough later epochs have been seen to judge theirs."""

    def __init__(self) -> None:
        self._before_ns = np.zeros(0, dtype=np.int64)
        self.tables: deque[ObservationTable] = deque()
        self._dropped, self._first_dropped = 0, ""

    def ripe(self, is_end: bool) -> Iterator[ObservationTable]:
        while self.tables:
            time_ns, count = np.concatenate([each.time_ns for each in self.tables]), len(self.tables[0].time_ns)
            if len(time_ns) - count < 2 * _LOOK_AHEAD and not is_end:
                return
            table = self.tables.popleft()
            keep = _believed(self._before_ns, time_ns, is_end)[:count]
            self._before_ns = np.append(self._before_ns, table.time_ns[keep])[-2:]
            if keep.all():
                yield table
                continue
            self._note(table, ~keep)
            if keep.any():
                yield _regrouped(table, keep)

    def _note(self, table: ObservationTable, is_dropped: BoolArray) -> None:
        first = is_dropped.argmax()
        line = "" if table.line_numbers is None else f", line {table.line_numbers[first]}"
        self._first_dropped = self._first_dropped or f"{table.source}{line}: {time_text(table.time_ns[first])}"
        self._dropped += int(np.count_nonzero(is_dropped))

    def tell(self, warn: Warn) -> None:
        if self._dropped:
            count = "it is" if self._dropped == 1 else f"{self._dropped:,} such epochs are"
            warn(f"{self._first_dropped} is repeated, or out of step with the epochs around it; {count} passed over")


def in_time_order(tables: Iterable[ObservationTable], warn: Warn) -> Generator[ObservationTable, None, None]:
    """Each epoch is later than the last. The warning comes when the reading ends or is closed."""
    queue = _Queue()
    try:
        for table in tables:
            queue.tables.append(_with_parts_joined(table))
            yield from queue.ripe(is_end=False)
        yield from queue.ripe(is_end=True)
    finally:
        queue.tell(warn)
