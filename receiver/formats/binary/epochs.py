"""Unpacks the collected epochs all at once, like messages together, into a table."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from gnss_models.arrays import ByteArray, FloatArray, IntArray
from gnss_models.constellations import ALL_LETTERS
from receiver.formats.binary.collector import Collector, Packed, Unpacker
from receiver.formats.binary.lock_watch import LockWatch
from receiver.formats.binary.measurements import KINDS, LAST_PRN, PRNS, SIGNAL_NAMES, Measurements
from receiver.formats.signal_choice import ObservationTable, SystemRows

_LETTERS = np.array([ord(name[0]) for name in SIGNAL_NAMES])
_LARGEST_VALUE = 1e10  # that a RINEX field holds; no real measurement is near it


def _unpacked(messages: Sequence[Packed], found: Collector) -> tuple[Measurements, IntArray]:
    """Return the measurements, and for each the place of its message in `messages`."""
    places_by_unpacker = defaultdict[Unpacker, list[int]](list)
    for place, message in enumerate(messages):
        places_by_unpacker[message.unpack].append(place)
    parts, message_of_row = [], []
    for unpack, places in places_by_unpacker.items():
        parts.append(unpack([messages[place].content for place in places], found))
        message_of_row.append(np.array(places)[parts[-1].message])
    return Measurements.concatenate(parts), np.concatenate(message_of_row)


def _rows_that_count(measured: Measurements, epoch: IntArray, precedence: IntArray) -> IntArray:
    """One row for each channel and epoch, channel by channel. Unknown signals and satellites have none."""
    known = np.flatnonzero((measured.prn >= 1) & (measured.prn <= LAST_PRN[measured.signal]))
    cell = measured.channel[known] * (epoch.max(initial=0) + 1) + epoch[known]
    order = np.argsort(cell * (precedence.max(initial=0) + 1) + precedence[known], kind="stable")
    cell, is_last = cell[order], np.ones(len(order), dtype=bool)
    is_last[:-1] = cell[1:] != cell[:-1]
    return known[order[is_last]]


def _read(values: FloatArray, flags: ByteArray, types: Sequence[str], name: str) -> tuple[FloatArray, ByteArray]:
    signal, kind = divmod(types.index(name), len(KINDS))
    return values[kind, signal], flags[signal] if name[0] == "L" else np.zeros_like(flags[signal])


def _numbered(values: IntArray) -> tuple[IntArray, IntArray]:
    """The distinct values in rising order, and the place of each value among them."""
    is_there = np.bincount(values) > 0
    return np.flatnonzero(is_there), is_there.cumsum()[values] - 1


def _system_rows(signal: IntArray, place: IntArray, measured: FloatArray, flags: ByteArray) -> SystemRows:
    """`place` numbers each pair of an epoch and a PRN. `measured` is (kind, row)."""
    signals, signal_index = _numbered(signal)
    places, place_index = _numbered(place)
    values = np.full((len(KINDS), len(signals), len(places)), np.nan)
    values[:, signal_index, place_index] = measured
    flag_grid = np.zeros(values.shape[1:], dtype=np.uint8)
    flag_grid[signal_index, place_index] = flags
    types = tuple(kind + SIGNAL_NAMES[each][1:] for each in signals.tolist() for kind in KINDS)
    return SystemRows(places // PRNS, places % PRNS + 1, types, partial(_read, values, flag_grid, types))


def observation_table(found: Collector, locks: LockWatch) -> ObservationTable:
    """Unpack the epochs that have been collected. There must be one at least."""
    epochs = found.epochs
    messages = [message for each in epochs for message in each.messages]
    epoch_of_message = np.array([number for number, each in enumerate(epochs) for _ in each.messages])
    precedence = np.array([each.rank * len(messages) + place for place, each in enumerate(messages)])
    time_ns = np.array([each.time_ns for each in epochs], dtype=np.int64)

    # A message may hold any bits in the place of a float.
    with np.errstate(invalid="ignore", over="ignore"):
        measured, message = _unpacked(messages, found)
        rows = _rows_that_count(measured, epoch_of_message[message], precedence[message])
        measured, epoch = measured.take(rows), epoch_of_message[message[rows]]
        flags = locks.flags(time_ns[epoch], measured)
    values = np.array([measured.code_m, measured.cycles, measured.doppler_hz, measured.cn0_db_hz])
    values[~(np.abs(values) < _LARGEST_VALUE)] = np.nan

    systems, letters, place = {}, _LETTERS[measured.signal], epoch * PRNS + measured.prn - 1
    for letter in ALL_LETTERS:
        if len(own := np.flatnonzero(letters == ord(letter))):
            systems[letter] = _system_rows(measured.signal[own], place[own], values[:, own], flags[own])
    return ObservationTable(time_ns, np.zeros(len(epochs), dtype=bool), systems)
