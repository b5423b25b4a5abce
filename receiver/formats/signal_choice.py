"""From observations named as in RINEX to one signal for each satellite and band."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_models.arrays import BoolArray, ByteArray, FloatArray, IntArray
from gnss_models.constellations import ALL_LETTERS, Band, Signal, System, sat_of
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from receiver.formats.identity import Triple
from receiver.observations import HALF_CYCLE, LOSS_OF_LOCK, ObservationBlock, union_of


@dataclass(frozen=True)
class SystemRows:
    """One row for each satellite of one system at each epoch."""

    epoch: IntArray
    prn: IntArray
    types: Sequence[str]
    read: Callable[[str], tuple[FloatArray, ByteArray]]  # values, NaN if missing, and loss-of-lock digits


@dataclass(frozen=True)
class ObservationTable:
    """Consecutive epochs with every system and observation type that the source has, read on demand."""

    time_ns: IntArray
    power_failed: BoolArray
    systems: dict[str, SystemRows]
    line_numbers: IntArray | None = None  # of the epochs, in a text file
    source: str = ""  # the file's name, for warnings
    antenna_offset_m: Triple | None = None  # from the marker, if the file states it


def _candidates(types: Sequence[str], signal: Signal) -> Iterator[tuple[str, str, str | None]]:
    """Attribute letter, code type and carrier type of each way in which a signal is tracked, best first."""
    digit, attributes = signal.rinex_digit, signal.attributes
    carriers = [name for name in (f"L{digit}{attribute}" for attribute in (*attributes, "")) if name in types]
    codes = [(attribute, f"C{digit}{attribute}") for attribute in attributes]
    # RINEX 2 has no names for BeiDou, and its writers differ on which signal goes under which digit.
    rinex2_codes = [] if signal.name.startswith("B") else [("C", f"C{digit}"), ("P", f"P{digit}")]
    for attribute, code in codes + (rinex2_codes[::-1] if signal.band == Band.L2 else rinex2_codes):
        if code in types:
            own_carrier = f"L{digit}{attribute}"
            yield attribute, code, own_carrier if own_carrier in carriers else next(iter(carriers), None)


def _best_tracking(rows: SystemRows, signal: Signal) -> tuple[NDArray[Any], ...]:
    count = len(rows.prn)
    code_m, cycles, cn0_db_hz = np.full((3, count), np.nan)
    flags, tracking = np.zeros(count, dtype=np.uint8), np.zeros(count, dtype=np.uint8)
    for attribute, code_type, carrier_type in _candidates(rows.types, signal):
        lacks_carrier = np.isnan(cycles)
        if not lacks_carrier.any():
            break
        new_code_m, _ = rows.read(code_type)
        new_cycles, new_flags = rows.read(carrier_type) if carrier_type else (cycles, flags)
        better = ~np.isnan(new_code_m) & (np.isnan(code_m) | (lacks_carrier & ~np.isnan(new_cycles)))
        code_m, cycles = np.where(better, new_code_m, code_m), np.where(better, new_cycles, cycles)
        flags = np.where(better, new_flags & (LOSS_OF_LOCK | HALF_CYCLE), flags)
        tracking[better] = ord(attribute)
        # RINEX 2 has no such name, which is as well: its signal strengths are in each maker's own units.
        strength_type = f"S{signal.rinex_digit}{attribute}"
        cn0_db_hz = np.where(better, rows.read(strength_type)[0] if strength_type in rows.types else np.nan, cn0_db_hz)
    return code_m, cycles * (SPEED_OF_LIGHT_M_S / signal.frequency_hz), flags, tracking, cn0_db_hz


def choose_signals(table: ObservationTable, letters: str = ALL_LETTERS) -> ObservationBlock:
    """The observations of the constellations with these letters."""
    present = {
        each: table.systems[each.letter] for each in System if each.letter in table.systems.keys() & set(letters)
    }
    known = {s: (rows.prn >= s.facts.prns.start) & (rows.prn < s.facts.prns.stop) for s, rows in present.items()}
    sats = {system: sat_of(system.facts.number, rows.prn[known[system]]) for system, rows in present.items()}
    block = ObservationBlock.blank(table.time_ns, union_of(list(sats.values())))
    best: dict[Signal, tuple[NDArray[Any], ...]] = {}  # BeiDou's generations share their rows and some signals
    for system, rows in present.items():
        cell = rows.epoch[known[system]] * len(block.sats) + np.searchsorted(block.sats, sats[system])
        digits = {name[1:2] for name in rows.types}
        for signal in (each for each in system.facts.signals.values() if each.rinex_digit in digits):
            best[signal] = best.get(signal) or _best_tracking(rows, signal)
            for target, values in zip(block.arrays, best[signal], strict=True):
                target[signal.band].reshape(-1)[cell] = values[known[system]]
    block.flags[:, table.power_failed] |= LOSS_OF_LOCK
    return block
