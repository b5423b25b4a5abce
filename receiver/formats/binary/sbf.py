"""Septentrio SBF: MeasEpoch, decoded ephemerides and raw navigation pages."""

import struct
from functools import lru_cache

from gnss_models.constellations import System
from gnss_models.gps_time import SECOND_NS
from receiver.formats.binary import beidou_pages, pages
from receiver.formats.binary.broadcast import (
    GALILEO_FIRST_WEEK,
    GALILEO_HEALTH,
    GALILEO_WEEKS,
    REPEATS_REMEMBERED,
    Broadcast,
    Message,
)
from receiver.formats.binary.collector import Collector, stream_time_ns
from receiver.formats.binary.layouts import ByteLayout
from receiver.formats.binary.sbf_measurements import add_meas_epoch, prn_of

SYNC = b"$@"
MEAS_EPOCH, GPS_NAV, GAL_NAV, BDS_NAV = 4027, 5891, 4002, 4081
GAL_SOURCE = {Message.INAV: 2, Message.FNAV: 16}
# Where each signal's four bits lie in Health_OSSOL. The lowest says that the other three are known.
GAL_HEALTH_SHIFTS = {"e1_health": 0, "e5b_health": 4, "e5a_health": 8}

HEADER = struct.Struct("<HHIH")  # after the sync and the CRC: number and revision, length, time of week, week
_CLOCK_AND_ORBIT = (
    "toc:I af2:f af1:f af0:f "
    "crs:f delta_n:f m0:d cuc:f eccentricity:d cus:f sqrt_a:d toe:I cic:f omega0:d cis:f i0:d crc:f omega:d "
    "omega_dot:f i_dot:f toc_week:H toe_week:H"
)
GPS_NAV_LAYOUT = ByteLayout(
    f"svid:B _:x week:H _:x accuracy:B health:B _:x iodc:H iod:B second_iod:B _:2x group_delay_s:f {_CLOCK_AND_ORBIT}"
)
BDS_NAV_LAYOUT = ByteLayout(
    f"svid:B _:x week:H accuracy:B health:B iodc:B iod:B _:2x group_delay_s:f second_delay_s:f {_CLOCK_AND_ORBIT}"
)
GAL_NAV_LAYOUT = ByteLayout(
    "svid:B source:B sqrt_a:d m0:d eccentricity:d i0:d omega:d omega0:d omega_dot:f i_dot:f delta_n:f cuc:f cus:f "
    "crc:f crs:f cic:f cis:f toe:I toc:I af2:f af1:f af0:d toe_week:H toc_week:H iod:H signal_health:H _:x "
    "FNAV_sisa:B INAV_sisa:B _:x FNAV_delay_s:f INAV_delay_s:f _:5x"
)

_RAW_PAGES = {4017: Message.LNAV, 4022: Message.FNAV, 4023: Message.INAV, 4047: Message.D1}
_MEAS3_RANGES = 4109
_BODY = 14
_LONGEST_EPHEMERIS_BYTES = 200  # of a body; what lies beyond is not read, and not remembered
_SCRAMBLED = 0x80


def decode(frame: bytes, found: Collector) -> None:
    number = (frame[4] | frame[5] << 8) & 0x1FFF
    if number == _MEAS3_RANGES:
        found.cannot_read("Meas3 blocks", "MeasEpoch")
    if number not in _EPHEMERIS_READERS and number != MEAS_EPOCH and number not in _RAW_PAGES:
        return
    _, _, tow_ms, week = HEADER.unpack_from(frame, 4)
    is_dated = tow_ms != 0xFFFFFFFF and week != 0xFFFF
    time_ns, body = stream_time_ns(week, tow_ms * SECOND_NS // 1000) if is_dated else None, frame[_BODY:]
    if number in _EPHEMERIS_READERS:
        system, read = _EPHEMERIS_READERS[number]
        if system.letter in found.options.letters and (broadcast := read(body[:_LONGEST_EPHEMERIS_BYTES])):
            found.add_ephemeris(broadcast, time_ns)
    elif number != MEAS_EPOCH:
        _raw_page(_RAW_PAGES[number], body, time_ns, found)
    elif time_ns is None:
        found.withhold("the receiver does not know the time yet")
    elif struct.unpack_from("3xB", body)[0] & _SCRAMBLED:
        found.withhold("the receiver scrambles its measurements, as it lacks the permission for raw data")
    else:
        add_meas_epoch(time_ns, body, found)


@lru_cache(maxsize=REPEATS_REMEMBERED)
def _gps_nav(body: bytes) -> Broadcast | None:
    values = GPS_NAV_LAYOUT.read(body)
    if values["iod"] == values["second_iod"] == values["iodc"] % 256:
        values |= {"week": values["toe_week"], "sent_s": values["toe"]}
        return Broadcast.from_values(Message.LNAV, int(values["svid"]), values, 1)
    return None


@lru_cache(maxsize=REPEATS_REMEMBERED)
def _gal_nav(body: bytes) -> Broadcast | None:
    values = GAL_NAV_LAYOUT.read(body)
    for message, source in GAL_SOURCE.items():
        if values["source"] != source:
            continue
        states = {
            name: int(values["signal_health"]) >> GAL_HEALTH_SHIFTS[name] & 15 for name in GALILEO_HEALTH[message]
        }
        known = {name: state >> 1 for name, state in states.items() if state & 1}
        # Unknown health or group delay: the receiver sends the block again once it has the rest.
        if not known or abs(values[f"{message.name}_delay_s"]) > 1:
            continue
        values |= {
            "week": (values["toe_week"] - GALILEO_FIRST_WEEK) % GALILEO_WEEKS,
            "sent_s": values["toe"],
            **known,
            "accuracy": values[f"{message.name}_sisa"],
            "group_delay_s": values[f"{message.name}_delay_s"],
        }
        if message is Message.INAV and abs(values["FNAV_delay_s"]) < 1:
            values["second_delay_s"] = values["FNAV_delay_s"]
        prn = prn_of("E", int(values["svid"]))
        return Broadcast.from_values(message, prn, values, 1)
    return None


@lru_cache(maxsize=REPEATS_REMEMBERED)
def _bds_nav(body: bytes) -> Broadcast | None:
    values = BDS_NAV_LAYOUT.read(body)
    if not (prn := prn_of("C", int(values["svid"]))):
        return None
    values |= {"week": values["toe_week"], "sent_s": values["toe"]}
    if abs(values["second_delay_s"]) > 1:  # "do not use", for a satellite with no B2I
        values["second_delay_s"] = 0.0
    return Broadcast.from_values(Message.D1, prn, values, 1)


_EPHEMERIS_READERS = {
    GPS_NAV: (System.GPS, _gps_nav),
    GAL_NAV: (System.GALILEO, _gal_nav),
    BDS_NAV: (System.BEIDOU_2, _bds_nav),
}


def _raw_page(message: Message, body: bytes, time_ns: int | None, found: Collector) -> None:
    svid, passed = struct.unpack_from("BB", body)
    prn = prn_of(message.system.letter, svid)
    if not (passed and found.wants(message, prn)):
        return
    data: int | None
    if message is Message.LNAV:
        data = pages.lnav_subframe(struct.unpack_from("<10I", body, 6))
    elif message is Message.D1:
        bits = int.from_bytes(struct.pack(">10I", *struct.unpack_from("<10I", body, 6)))
        data = beidou_pages.subframe_data([bits >> 320 - beidou_pages.WORD_BITS * number for number in range(1, 11)])
    elif message is Message.INAV:
        data = pages.inav_word(pages.joined_words(body, 6) >> 256 - pages.INAV_BITS)
    else:
        data = pages.fnav_data(pages.joined_words(body, 6) >> 256 - pages.FNAV_BITS)
    found.add_page(message, prn, data, time_ns)
