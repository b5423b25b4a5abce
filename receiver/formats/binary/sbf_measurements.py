"""Septentrio's MeasEpoch block. A satellite's first signal is given whole, and its others as offsets from that."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from gnss_models.arrays import ByteArray, FloatArray, IntArray, members, pieces_at
from receiver.formats.binary.collector import Collector, Packed
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.layouts import record_type
from receiver.formats.binary.measurements import (
    CYCLES_PER_M,
    NO_SIGNAL,
    Measurements,
    nan_if_zero,
    signal_table,
)
from receiver.observations import HALF_CYCLE

SIGNALS = {0: "G1C", 1: "G1W", 2: "G2W", 3: "G2L", 4: "G5Q", 5: "G1L"}
SIGNALS |= {17: "E1C", 19: "E6C", 20: "E5Q", 21: "E7Q", 22: "E8Q"}
SIGNALS |= {13: "C1P", 14: "C5P", 28: "C2I", 29: "C7I", 30: "C6I"}
# By constellation letter and PRN.
SVID = {("G", prn): prn for prn in range(1, 37)} | {("E", prn): 70 + prn for prn in range(1, 37)}
SVID |= {("C", prn): prn + (140 if prn <= 40 else 182) for prn in range(1, 64)}
HALF_CYCLE_BIT = 4
LONGEST_LOCK_S = (65_534, 254)  # of a satellite's first signal, and of the others; one more means "do not use"
P_CODES = (1, 2)  # their C/N0 has no offset of 10 dB
NO_DOPPLER, NO_CARRIER = -(1 << 31), -128 << 16

_NO_CODE_OFFSET, _NO_DOPPLER_OFFSET = -4 << 16, -16 << 16
_NO_PRN = 0
_PRN = {(letter, svid): prn for (letter, prn), svid in SVID.items()}
_HEADER_BYTES = 6
_FIRST = record_type(
    "_:x signal:B svid:B code_top:B code_mm:I doppler:i carrier_low:H carrier_high:b cn0:B lock_s:H info:B others:B"
)
_OTHER = record_type("signal:B lock_s:B cn0:B tops:B carrier_high:b info:B code_low:H carrier_low:H doppler_low:H")
# The top bits of a signal's number name the antenna, so this table passes over all but the main one.
_SIGNALS = signal_table(SIGNALS, (256,))
_CN0_OFFSET_DB = np.array([0 if number in P_CODES else 10 for number in range(256)])
_ANY_SMOOTHED = 0x02  # of the whole block
_SMOOTHED = 0x01  # of one signal


def prn_of(letter: str, svid: int) -> int:
    """Zero if the number is no satellite of that constellation."""
    return _PRN.get((letter, svid), _NO_PRN)


def _prns_by_signal_and_svid() -> ByteArray:
    table = np.zeros((256, 256), dtype=np.uint8)
    for (letter, svid), prn in _PRN.items():
        table[[number for number, name in SIGNALS.items() if name[0] == letter], svid] = prn
    return table


_PRNS = _prns_by_signal_and_svid()


def add_meas_epoch(time_ns: int, body: bytes, found: Collector) -> None:
    found.add_epoch(time_ns, [Packed(_unpack, (body, _satellite_places(body)))])


def _satellite_places(body: bytes) -> list[int]:
    """Where the sub-block of each satellite's first signal starts. It counts the others, which follow it."""
    count, first_bytes, other_bytes = body[:3]
    if count and first_bytes < _FIRST.itemsize:
        raise DamagedFrame("the sub-blocks are too short")
    places, place, count_offset, size = [], _HEADER_BYTES, _FIRST.itemsize - 1, len(body)
    can_have_others = other_bytes >= _OTHER.itemsize
    for _ in range(count):
        places.append(place)
        others = body[place + count_offset] if place + first_bytes <= size else 0
        place += first_bytes + others * other_bytes
        if place > size or (others and not can_have_others):
            raise DamagedFrame("the count of sub-blocks is impossible")
    return places


def _sub_blocks(data: ByteArray, places: IntArray, record: np.dtype[Any]) -> dict[str, IntArray]:
    """Each field of the sub-blocks that start at these places."""
    records = pieces_at(data, places, record.itemsize).view(record)[:, 0]
    return {name: records[name].astype(np.int64) for name in record.names or ()}


def _measurements(
    fields: dict[str, IntArray],
    message: IntArray,
    svid: IntArray,
    code_m: FloatArray,
    doppler_hz: FloatArray,
    most_lock_s: int,
) -> Measurements:
    """From the fields that both kinds of sub-block have."""
    signal, lock_s = _SIGNALS[fields["signal"]], fields["lock_s"].astype(np.float64)
    carrier = fields["carrier_high"] << 16 | fields["carrier_low"]
    has_carrier = (carrier != NO_CARRIER) & (lock_s <= most_lock_s)
    return Measurements(
        message=message,
        signal=signal,
        prn=_PRNS[fields["signal"], svid].astype(np.int64),
        code_m=code_m,
        cycles=np.where(has_carrier, code_m * CYCLES_PER_M[signal] + carrier / 1000, np.nan),
        doppler_hz=doppler_hz,
        cn0_db_hz=np.where(fields["cn0"] == 255, np.nan, fields["cn0"] / 4 + _CN0_OFFSET_DB[fields["signal"]]),
        lock_s=lock_s,
        longest_lock_s=np.where(lock_s < most_lock_s, lock_s + 1, np.inf),
        half_cycle=HALF_CYCLE * (fields["info"] & HALF_CYCLE_BIT > 0),
    )


def _first_signals(fields: dict[str, IntArray], message: IntArray) -> Measurements:
    code_m = nan_if_zero(((fields["code_top"] & 15) << 32 | fields["code_mm"]) / 1000)
    doppler_hz = np.where(fields["doppler"] == NO_DOPPLER, np.nan, fields["doppler"] / 10_000)
    return _measurements(fields, message, fields["svid"], code_m, doppler_hz, LONGEST_LOCK_S[0])


def _other_signals(fields: dict[str, IntArray], first: Measurements, svid: IntArray) -> Measurements:
    """`first` has the first signal of each row's satellite."""
    offset_mm = ((fields["tops"] & 7 ^ 4) - 4) << 16 | fields["code_low"]
    code_m = np.where(offset_mm == _NO_CODE_OFFSET, np.nan, first.code_m + offset_mm / 1000)
    offset = ((fields["tops"] >> 3 ^ 16) - 16) << 16 | fields["doppler_low"]
    rate_m_s = first.doppler_hz / CYCLES_PER_M[first.signal]
    doppler_hz = rate_m_s * CYCLES_PER_M[_SIGNALS[fields["signal"]]] + offset / 1e4
    doppler_hz[offset == _NO_DOPPLER_OFFSET] = np.nan
    return _measurements(fields, first.message, svid, code_m, doppler_hz, LONGEST_LOCK_S[1])


def _unpack(contents: Sequence[tuple[bytes, list[int]]], found: Collector) -> Measurements:
    """Each content is the body of a block, and the places of its satellites."""
    bodies, places = zip(*contents, strict=True)
    data = np.frombuffer(b"".join(bodies), np.uint8)
    message = np.repeat(np.arange(len(bodies)), [len(each) for each in places])
    starts = np.cumsum([0, *map(len, bodies)])[message]
    first_places = starts + np.fromiter(chain.from_iterable(places), np.int64, len(message))
    first_fields = _sub_blocks(data, first_places, _FIRST)
    first = _first_signals(first_fields, message)

    satellite, number = members(first_fields["others"] * (first.signal != NO_SIGNAL))
    first_bytes, other_bytes = data[starts[satellite] + 1], data[starts[satellite] + 2]
    other_fields = _sub_blocks(data, first_places[satellite] + first_bytes + number * other_bytes, _OTHER)
    others = _other_signals(other_fields, first.take(satellite), first_fields["svid"][satellite])

    measured = Measurements.concatenate([first, others])
    info = np.concatenate([first_fields["info"], other_fields["info"]])[measured.signal != NO_SIGNAL]
    if (info & _SMOOTHED).any() or any(body[3] & _ANY_SMOOTHED for body in bodies):
        found.note_smoothing("turn it off with setSmoothingInterval, all, 0")
    return measured
