"""u-blox UBX: RXM-RAWX measurements and RXM-SFRBX navigation pages."""

import struct
from collections.abc import Sequence

import numpy as np

from gnss_models.gps_time import WEEK_S, to_ns
from receiver.formats.binary import beidou_pages, pages
from receiver.formats.binary.broadcast import Message
from receiver.formats.binary.collector import Collector, Packed, stream_time_ns
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.layouts import record_type
from receiver.formats.binary.measurements import (
    HALF_CYCLE_ADDED,
    PRNS,
    Measurements,
    fixed_records,
    nan_if_zero,
    signal_table,
)
from receiver.observations import HALF_CYCLE

SYNC, RAWX, SFRBX = b"\xb5\x62", b"\x02\x15", b"\x02\x13"
GPS_ID, GALILEO_ID, BEIDOU_ID = 0, 2, 3
# By gnssId and sigId.
SIGNALS = {
    **{(GPS_ID, number): name for number, name in {0: "G1C", 3: "G2L", 4: "G2S", 6: "G5I", 7: "G5Q"}.items()},
    **{(GALILEO_ID, number): name for number, name in {0: "E1C", 1: "E1B", 3: "E5I", 4: "E5Q"}.items()},
    **{(GALILEO_ID, number): name for number, name in {5: "E7I", 6: "E7Q", 8: "E6B", 9: "E6C", 10: "E6A"}.items()},
    # B1I, B2I and B3I have one number with the D1 message and another with D2.
    **{(BEIDOU_ID, number): name for number, name in {0: "C2I", 1: "C2I", 2: "C7I", 3: "C7I", 4: "C6I"}.items()},
    **{(BEIDOU_ID, number): name for number, name in {5: "C1P", 6: "C1D", 7: "C5P", 8: "C5D", 10: "C6I"}.items()},
}
PAGE_SIGNAL = {Message.LNAV: (GPS_ID, 0), Message.INAV: (GALILEO_ID, 1), Message.FNAV: (GALILEO_ID, 3)}
PAGE_SIGNAL |= {Message.D1: (BEIDOU_ID, 0)}
D2_SHIFT_CYCLES = 0.5  # u-blox gives the carrier of a D2 signal half a cycle off

RAWX_HEADER = struct.Struct("<dHbBBB2x")  # time of week, week, leap seconds, count, status, version
SFRBX_HEADER = struct.Struct("<BBBxBxBx")  # gnssId, svId, sigId, count of words, version
CODE_VALID, CARRIER_VALID, HALF_CYCLE_KNOWN, HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8
LONGEST_LOCK_MS = 64_500

_MEASUREMENT = record_type(
    "code_m:d cycles:d doppler_hz:f system:B prn:B signal:B _:x lock_ms:H cn0_db_hz:B _:x noise:B _:x status:B _:x"
)
_SIGNALS = signal_table(SIGNALS, (256, 256))
_SENDS_D2 = np.array([1 <= prn <= PRNS and beidou_pages.message_of(prn) is Message.D2 for prn in range(256)])
# Receivers before generation 9 track one signal, and leave sigId zero.
_PAGE_MESSAGE = {key: message for message, key in PAGE_SIGNAL.items()} | {
    (GALILEO_ID, 0): Message.INAV,
    (GALILEO_ID, 5): Message.INAV,
    **{(BEIDOU_ID, number): Message.D1 for number in (1, 2, 3, 4, 10)},
}
_OLD_RAW = b"\x02\x10"
_NO_CARRIER_CYCLES = -0.5


def decode(frame: bytes, found: Collector) -> None:
    if frame[2:4] == RAWX:
        _rawx(frame[6:-2], found)
    elif frame[2:4] == SFRBX:
        _sfrbx(frame[6:-2], found)
    elif frame[2:4] == _OLD_RAW:
        found.cannot_read("RXM-RAW", "RXM-RAWX")


def _rawx(payload: bytes, found: Collector) -> None:
    tow_s, week, _, count, _, version = RAWX_HEADER.unpack_from(payload)
    if len(payload) != RAWX_HEADER.size + count * _MEASUREMENT.itemsize or not 0 <= tow_s <= WEEK_S:
        raise DamagedFrame("the count of measurements or the time is impossible")
    if week == 0:
        found.withhold("the receiver does not know the time yet")
        return
    found.add_epoch(stream_time_ns(week, to_ns(tow_s)), [Packed(_unpack, (version, payload[RAWX_HEADER.size :]))])


def _unpack(contents: Sequence[tuple[int, bytes]], found: Collector) -> Measurements:
    """Each content is the version of an RXM-RAWX message, and its records."""
    versions, payloads = zip(*contents, strict=True)
    records, message = fixed_records(payloads, _MEASUREMENT)
    status, prn = records["status"].astype(np.int64), records["prn"].astype(np.int64)
    names_signal = np.array(versions)[message] > 0
    # A noisy carrier may slip with no sign in its lock time.
    is_quiet = records["noise"] & 15 <= found.options.ublox_carrier_noise
    has_carrier = (status & CARRIER_VALID > 0) & is_quiet & (records["cycles"] != _NO_CARRIER_CYCLES)
    cycles = np.where(has_carrier, records["cycles"], np.nan)
    cycles[(records["system"] == BEIDOU_ID) & _SENDS_D2[prn]] += D2_SHIFT_CYCLES
    lock_s = records["lock_ms"] / 1000
    is_half_unknown, is_half_subtracted = status & HALF_CYCLE_KNOWN == 0, status & HALF_CYCLE_SUBTRACTED > 0
    return Measurements(
        message=message,
        signal=_SIGNALS[records["system"], records["signal"] * names_signal],
        prn=prn,
        code_m=np.where(status & CODE_VALID, records["code_m"], np.nan),
        cycles=cycles,
        doppler_hz=nan_if_zero(records["doppler_hz"].astype(np.float64)),
        cn0_db_hz=records["cn0_db_hz"].astype(np.float64),
        lock_s=lock_s,
        longest_lock_s=np.where(records["lock_ms"] < LONGEST_LOCK_MS, lock_s, np.inf),
        half_cycle=HALF_CYCLE * is_half_unknown | HALF_CYCLE_ADDED * is_half_subtracted,
    )


def _sfrbx(payload: bytes, found: Collector) -> None:
    system, prn, number, count, _ = SFRBX_HEADER.unpack_from(payload)
    if len(payload) != SFRBX_HEADER.size + 4 * count:
        raise DamagedFrame("the count of words is impossible")
    message = _PAGE_MESSAGE.get((system, number))
    if message is None or not found.wants(message, prn):
        return
    if message is Message.D1:
        # Old firmware does not name the signal, but it gives no other message of BeiDou's.
        found.add_page(message, prn, beidou_pages.subframe_data(struct.unpack_from("<10I", payload, SFRBX_HEADER.size)))
        return
    if message is Message.LNAV:
        words = struct.unpack_from("<10I", payload, SFRBX_HEADER.size)
        # Old firmware does not name the signal. CNAV has the same preamble, two bits higher.
        if words[0] >> 22 & 0xFF == pages.LNAV_PREAMBLE:
            found.add_page(message, prn, pages.lnav_subframe(words))
        return
    bits = pages.joined_words(payload, SFRBX_HEADER.size)
    if message is Message.FNAV:
        found.add_page(message, prn, pages.fnav_data(bits >> 256 - pages.FNAV_BITS))
    else:
        # Each half of the page starts a group of four words.
        even, odd = bits >> 256 - pages.INAV_EVEN_BITS, bits >> 8 & (1 << 120) - 1
        found.add_page(message, prn, pages.inav_word(even << 120 | odd))
