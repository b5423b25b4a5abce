"""Measurements as the decoders give them, and the table that they become."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gnss_models.arrays import ByteArray, FloatArray
from gnss_models.constellations import ALL_LETTERS, System
from gnss_models.gps_time import SECOND_NS
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from receiver.formats.signal_choice import ObservationTable, SystemRows
from receiver.observations import HALF_CYCLE, LOSS_OF_LOCK

# System letter, band digit and attribute letter, as in RINEX 3. A signal is its index here.
SIGNAL_NAMES = (
    *(
        f"G{name}"
        for name in ("1C", "1P", "1W", "1S", "1L", "1X", "2C", "2P", "2W", "2S", "2L", "2X", "5I", "5Q", "5X")
    ),
    *(f"E{band}{attribute}" for band in "16" for attribute in "CABXZ"),
    *(f"E{band}{attribute}" for band in "578" for attribute in "IQX"),
    *(f"C{band}{attribute}" for band in "267" for attribute in "IQX"),
    *(f"C{band}{attribute}" for band in "15" for attribute in "DPX"),
    "C7D",
)
SIGNAL = {name: signal for signal, name in enumerate(SIGNAL_NAMES)}
_SIGNAL_HZ = {each.letter + s.rinex_digit: s.frequency_hz for each in System for s in each.facts.signals.values()}
_SIGNAL_HZ |= {"E6": 1278.75e6, "E8": 1191.795e6}  # which are converted, and never used
CYCLES_PER_M = tuple(_SIGNAL_HZ[name[:2]] / SPEED_OF_LIGHT_M_S for name in SIGNAL_NAMES)

KINDS = "CLDS"
# Beside HALF_CYCLE: the receiver has moved the carrier by half a cycle.
HALF_CYCLE_ADDED = 4

# Signal, PRN, code (m), carrier (cycles), Doppler (Hz), C/N0 (dB-Hz), lock time (s) and what it may truly be up to,
# and the half-cycle bits. NaN is a missing value.
Measurement = tuple[int, int, float, float, float, float, float, float, int]
# The same up to C/N0, and then the flags.
Row = tuple[int, int, float, float, float, float, int]

_LETTERS = np.array([ord(name[0]) for name in SIGNAL_NAMES])
_LAST_PRN = tuple(max(s.facts.prns[-1] for s in System if s.letter == name[0]) for name in SIGNAL_NAMES)
_PRNS = max(_LAST_PRN)
_LARGEST_VALUE = 1e10  # that a RINEX field holds; no real measurement is near it
# Lock times do not advance in exact step with the time tags.
_LOCK_SLACK_S = 0.05


@dataclass(frozen=True)
class Epoch:
    time_ns: int
    rows: list[Row]


class LockWatch:
    """Finds losses of lock from lock times, so that one is seen even if the epoch that had it was lost."""

    def __init__(self) -> None:
        self._last: dict[tuple[int, int], tuple[int, float, int]] = {}

    def epoch(self, time_ns: int, measurements: Sequence[Measurement]) -> Epoch:
        rows, last = [], self._last
        for signal, prn, code_m, cycles, doppler_hz, cn0_db_hz, lock_s, longest_lock_s, half in measurements:
            if not 1 <= prn <= _LAST_PRN[signal]:
                continue
            flags = 0
            if cycles == cycles:
                lost = not lock_s > 0
                if before := last.get((signal, prn)):
                    then_ns, then_lock_s, then_half = before
                    due_s = then_lock_s + (time_ns - then_ns) / SECOND_NS
                    # A coarser count may be lower with no loss, so it is its upper end that must have fallen.
                    has_fallen = lock_s < then_lock_s and longest_lock_s <= then_lock_s
                    lost |= has_fallen or longest_lock_s + _LOCK_SLACK_S < due_s
                    # A half-cycle jump that no change of HALF_CYCLE announces.
                    lost |= half ^ then_half == HALF_CYCLE_ADDED
                last[signal, prn] = time_ns, lock_s, half
                flags = LOSS_OF_LOCK * lost | half & HALF_CYCLE
            rows.append((signal, prn, code_m, cycles, doppler_hz, cn0_db_hz, flags))
        return Epoch(time_ns, rows)


def _read(values: FloatArray, flags: ByteArray, types: Sequence[str], name: str) -> tuple[FloatArray, ByteArray]:
    signal, kind = divmod(types.index(name), len(KINDS))
    return values[signal, :, kind], flags[signal] if name[0] == "L" else np.zeros_like(flags[signal])


def observation_table(epochs: Sequence[Epoch]) -> ObservationTable:
    rows = np.array([row for epoch in epochs for row in epoch.rows], dtype=float).reshape(-1, 3 + len(KINDS))
    epoch = np.repeat(np.arange(len(epochs)), [len(each.rows) for each in epochs])
    signal, place = rows[:, 0].astype(np.int64), epoch * _PRNS + rows[:, 1].astype(np.int64) - 1
    measured = np.where(np.abs(rows[:, 2:-1]) < _LARGEST_VALUE, rows[:, 2:-1], np.nan)
    systems = {}
    for letter in ALL_LETTERS:
        own = _LETTERS[signal] == ord(letter)
        own_signal, own_place = signal[own], place[own]
        if not len(own_signal):
            continue
        signals, places = np.bincount(own_signal).nonzero()[0], np.bincount(own_place).nonzero()[0]
        cell = signals.searchsorted(own_signal), places.searchsorted(own_place)
        values = np.full((len(signals), len(places), len(KINDS)), np.nan)
        flags = np.zeros(values.shape[:2], dtype=np.uint8)
        values[cell], flags[cell] = measured[own], rows[own, -1]
        types = tuple(kind + SIGNAL_NAMES[each][1:] for each in signals.tolist() for kind in KINDS)
        read = partial(_read, values, flags, types)
        systems[letter] = SystemRows(places // _PRNS, places % _PRNS + 1, types, read)
    time_ns = np.array([each.time_ns for each in epochs], dtype=np.int64)
    return ObservationTable(time_ns, np.zeros(len(epochs), dtype=bool), systems)
