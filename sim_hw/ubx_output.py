"""Observations and ephemerides as a u-blox receiver sends them."""

import struct

import numpy as np

from gnss_models.constellations import SAT_NAMES, prn_of
from gnss_models.ephemeris import Ephemeris
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from gnss_models.signals import band_wavelength_m
from receiver.formats.binary import beidou_pages, pages, ubx
from receiver.formats.binary.broadcast import Broadcast, Message
from receiver.formats.binary.checksums import ubx_checksum
from receiver.observations import HALF_CYCLE, ObservationBlock
from sim_hw.channels import NOT_SENT, LockTimes, SignalNumbers, cn0_db_hz, split_by_epoch

# u-blox tracks no P(Y) code, so that goes out as the civil signal of its band.
_SIGNALS = SignalNumbers(
    {
        **{"L1": {"C": 0}, "L2": {"L": 3, "S": 4}, "L5": {"Q": 7, "I": 6}},
        **{"E1": {"C": 0, "B": 1}, "E5a": {"Q": 4, "I": 3}, "E5b": {"Q": 6, "I": 5}},
        **{"B1I": {"I": 0}, "B2I": {"I": 2}, "B3I": {"I": 4}, "B1C": {"P": 5, "D": 6}, "B2a": {"P": 7, "D": 8}},
    }
)
_GNSS_IDS = np.array([{"G": ubx.GPS_ID, "E": ubx.GALILEO_ID, "C": ubx.BEIDOU_ID}[name[0]] for name in SAT_NAMES])
_SENDS_D2 = np.array([name[0] == "C" and beidou_pages.message_of(int(name[1:])) is Message.D2 for name in SAT_NAMES])
_MEASUREMENT = np.dtype(
    [
        *(("code_m", "<f8"), ("cycles", "<f8"), ("doppler_hz", "<f4")),
        *(("system", "u1"), ("prn", "u1"), ("signal", "u1"), ("slot", "u1"), ("lock_ms", "<u2"), ("cn0", "u1")),
        *(("noise", "u1", 3), ("status", "u1"), ("spare", "u1")),
    ]
)
_NOISE = (5, 1, 5)  # the indices for 0.32 m, 0.004 cycle and 0.064 Hz
_RAWX_VERSION, _SFRBX_VERSION = 1, 2
# The offset from UTC, left at zero. RTKLIB takes no ephemeris without this word.
_INAV_WORD_6 = 6 << 122
_MILLISECOND_NS = SECOND_NS // 1000


def _frame(kind: bytes, payload: bytes) -> bytes:
    covered = kind + len(payload).to_bytes(2, "little") + payload
    return ubx.SYNC + covered + ubx_checksum(covered)


def _page_words(message: Message, data: int) -> list[int]:
    if message is Message.LNAV:
        return pages.lnav_words(data)
    if message is Message.D1:
        return beidou_pages.subframe_words(data)
    if message is Message.FNAV:
        return list(struct.unpack(">8I", (pages.fnav_page(data) << 256 - pages.FNAV_BITS).to_bytes(32)))
    even, odd = divmod(pages.inav_page(data), 1 << pages.INAV_BITS - pages.INAV_EVEN_BITS)
    # Some firmware adds a ninth word, and RTKLIB 2.4.3 reads no page without it.
    return [*struct.unpack(">8I", (even << 256 - pages.INAV_EVEN_BITS | odd << 8).to_bytes(32)), 1]


class UbxOutput:
    def __init__(self) -> None:
        self._locks = LockTimes()

    def epochs(self, block: ObservationBlock) -> list[bytes]:
        """One RXM-RAWX frame for each epoch. A block has no Doppler, so that is zero."""
        if not len(block):
            return []
        numbers, lock_ns = _SIGNALS.of(block), self._locks.advance_ns(block)
        epoch, column, band = np.nonzero(np.moveaxis(numbers != NOT_SENT, 0, 2))
        cell, sats = (band, epoch, column), block.sats[column]
        cycles = (
            block.carrier_m[cell] / band_wavelength_m(block.sats)[band, column] - _SENDS_D2[sats] * ubx.D2_SHIFT_CYCLES
        )
        has_carrier = ~np.isnan(cycles)
        rows = np.zeros(len(epoch), dtype=_MEASUREMENT)
        rows["code_m"], rows["cycles"] = block.code_m[cell], np.where(has_carrier, cycles, 0)
        rows["system"] = _GNSS_IDS[sats]
        rows["prn"], rows["signal"], rows["noise"] = prn_of(sats), numbers[cell], _NOISE
        rows["cn0"] = np.rint(cn0_db_hz(block)[cell])
        rows["lock_ms"] = np.minimum(-(-lock_ns[cell] // _MILLISECOND_NS), ubx.LONGEST_LOCK_MS)
        is_whole = has_carrier & (block.flags[cell] & HALF_CYCLE == 0)
        rows["status"] = ubx.CODE_VALID + has_carrier * ubx.CARRIER_VALID + is_whole * ubx.HALF_CYCLE_KNOWN

        counts, frames = np.bincount(epoch, minlength=len(block)), []
        bodies = split_by_epoch(rows.tobytes(), counts * _MEASUREMENT.itemsize)
        for time_ns, count, body in zip(block.time_ns.tolist(), counts.tolist(), bodies, strict=True):
            week, tow_ns = divmod(time_ns, WEEK_NS)
            frames.append(
                _frame(ubx.RAWX, ubx.RAWX_HEADER.pack(tow_ns / SECOND_NS, week, 0, count, 0, _RAWX_VERSION) + body)
            )
        return frames

    def ephemeris(self, record: Ephemeris, time_ns: int) -> bytes:
        """An RXM-SFRBX frame for each page, all at once."""
        broadcast, frames = Broadcast.from_ephemeris(record, time_ns), []
        system, signal = ubx.PAGE_SIGNAL[broadcast.message]
        lead = [_INAV_WORD_6] if broadcast.message is Message.INAV else []
        for data in lead + (beidou_pages if broadcast.message is Message.D1 else pages).page_data(broadcast):
            words = _page_words(broadcast.message, data)
            header = ubx.SFRBX_HEADER.pack(system, broadcast.prn, signal, len(words), _SFRBX_VERSION)
            frames.append(_frame(ubx.SFRBX, header + struct.pack(f"<{len(words)}I", *words)))
        return b"".join(frames)
