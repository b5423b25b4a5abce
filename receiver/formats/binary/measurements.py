"""The signals that the decoders know, and their measurements as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gnss_models.arrays import FloatArray, IntArray, Rows
from gnss_models.constellations import System
from gnss_models.signals import SPEED_OF_LIGHT_M_S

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

# The tables by signal have a last entry for NO_SIGNAL, which no satellite sends.
NO_SIGNAL = -1
CYCLES_PER_M = np.array([*(_SIGNAL_HZ[name[:2]] / SPEED_OF_LIGHT_M_S for name in SIGNAL_NAMES), np.nan])
LAST_PRN = np.array([*(max(s.facts.prns[-1] for s in System if s.letter == name[0]) for name in SIGNAL_NAMES), 0])
PRNS = int(LAST_PRN.max())
CHANNELS = len(SIGNAL_NAMES) * PRNS

KINDS = "CLDS"
# Beside HALF_CYCLE: the receiver has moved the carrier by half a cycle.
HALF_CYCLE_ADDED = 4


@dataclass(frozen=True)
class Measurements(Rows):
    """One row for each signal of each satellite in some messages. NaN is a missing value."""

    message: IntArray  # the place of its message among those that were unpacked together
    signal: IntArray
    prn: IntArray
    code_m: FloatArray
    cycles: FloatArray
    doppler_hz: FloatArray
    cn0_db_hz: FloatArray
    lock_s: FloatArray
    longest_lock_s: FloatArray  # what a coarsely counted lock time may truly be
    half_cycle: IntArray  # HALF_CYCLE and HALF_CYCLE_ADDED

    @property
    def channel(self) -> IntArray:
        """One number for each signal of each satellite."""
        return self.signal * PRNS + self.prn - 1


def signal_table(names: Mapping[Any, str], shape: tuple[int, ...]) -> IntArray:
    """An array that gives the signal for a protocol's own numbers, and NO_SIGNAL for any that `names` lacks."""
    table = np.full(shape, NO_SIGNAL)
    for numbers, name in names.items():
        table[numbers] = SIGNAL[name]
    return table


def fixed_records(contents: Sequence[bytes], record: np.dtype[Any]) -> tuple[np.ndarray, IntArray]:
    """The records of messages that hold nothing else, and for each record the place of its message."""
    counts = [len(each) // record.itemsize for each in contents]
    return np.frombuffer(b"".join(contents), record), np.repeat(np.arange(len(contents)), counts)


def nan_if_zero(values: FloatArray) -> FloatArray:
    return np.where(values == 0, np.nan, values)
