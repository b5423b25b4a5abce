"""From observations named as in RINEX to one signal for each satellite and band."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_models.arrays import BoolArray, ByteArray, FloatArray, IntArray
from gnss_models.signals import MAX_PRN, WAVELENGTH_M, Band, System
from receiver.observations import HALF_CYCLE, LOSS_OF_LOCK, ObservationBlock, union_of

BAND_DIGIT = {Band.L1: "1", Band.L2: "2", Band.L5: "5", Band.E5B: "7"}
# Best first. On L2 the P(Y) code leads because every GPS satellite sends it.
_ATTRIBUTES = {
    System.GPS: {Band.L1: "CWPY", Band.L2: "WPYDLXSC", Band.L5: "QXI"},
    System.GALILEO: {Band.L1: "CXB", Band.L5: "QXI", Band.E5B: "QXI"},
}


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


def _candidates(types: Sequence[str], system: System, band: Band) -> Iterator[tuple[str, str, str | None]]:
    """Attribute letter, code type and carrier type of each signal on a band, best first."""
    digit, attributes = BAND_DIGIT[band], _ATTRIBUTES[system][band]
    carriers = [name for name in (f"L{digit}{attribute}" for attribute in (*attributes, "")) if name in types]
    codes = [(attribute, f"C{digit}{attribute}") for attribute in attributes]
    rinex2_codes = [("C", f"C{digit}"), ("P", f"P{digit}")]
    for attribute, code in codes + (rinex2_codes[::-1] if band == Band.L2 else rinex2_codes):
        if code in types:
            own_carrier = f"L{digit}{attribute}"
            yield attribute, code, own_carrier if own_carrier in carriers else next(iter(carriers), None)


def _best_signal(rows: SystemRows, system: System, band: Band) -> tuple[NDArray[Any], ...]:
    count = len(rows.prn)
    code_m, cycles, cn0_db_hz = np.full((3, count), np.nan)
    flags, tracking = np.zeros(count, dtype=np.uint8), np.zeros(count, dtype=np.uint8)
    for attribute, code_type, carrier_type in _candidates(rows.types, system, band):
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
        strength_type = f"S{BAND_DIGIT[band]}{attribute}"
        cn0_db_hz = np.where(better, rows.read(strength_type)[0] if strength_type in rows.types else np.nan, cn0_db_hz)
    return code_m, cycles * WAVELENGTH_M[band], flags, tracking, cn0_db_hz


def choose_signals(table: ObservationTable) -> ObservationBlock:
    present = {system: table.systems[system.letter] for system in System if system.letter in table.systems}
    known = {system: (rows.prn >= 1) & (rows.prn <= MAX_PRN) for system, rows in present.items()}
    sats = {system: system * MAX_PRN + rows.prn[known[system]] - 1 for system, rows in present.items()}
    block = ObservationBlock.blank(table.time_ns, union_of(list(sats.values())))
    for system, rows in present.items():
        cell = rows.epoch[known[system]] * len(block.sats) + np.searchsorted(block.sats, sats[system])
        digits = {name[1:2] for name in rows.types}
        for band in (band for band in _ATTRIBUTES[system] if BAND_DIGIT[band] in digits):
            for target, values in zip(block.arrays, _best_signal(rows, system, band), strict=True):
                target[band].reshape(-1)[cell] = values[known[system]]
    block.flags[:, table.power_failed] |= LOSS_OF_LOCK
    return block
