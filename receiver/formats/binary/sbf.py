"""Septentrio SBF: MeasEpoch, decoded ephemerides and raw navigation pages."""

import struct
from math import inf, nan

from gnss_models.gps_time import SECOND_NS
from receiver.formats.binary import beidou_pages, pages
from receiver.formats.binary.broadcast import GALILEO_FIRST_WEEK, GALILEO_HEALTH, GALILEO_WEEKS, Broadcast, Message
from receiver.formats.binary.collector import Collector, stream_time_ns
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.layouts import ByteLayout
from receiver.formats.binary.measurements import CYCLES_PER_M, SIGNAL, Measurement
from receiver.observations import HALF_CYCLE

SYNC = b"$@"
MEAS_EPOCH, GPS_NAV, GAL_NAV, BDS_NAV = 4027, 5891, 4002, 4081
SIGNALS = {0: "G1C", 1: "G1W", 2: "G2W", 3: "G2L", 4: "G5Q", 5: "G1L"}
SIGNALS |= {17: "E1C", 19: "E6C", 20: "E5Q", 21: "E7Q", 22: "E8Q"}
SIGNALS |= {13: "C1P", 14: "C5P", 28: "C2I", 29: "C7I", 30: "C6I"}
# By constellation letter and PRN.
SVID = {("G", prn): prn for prn in range(1, 37)} | {("E", prn): 70 + prn for prn in range(1, 37)}
SVID |= {("C", prn): prn + (140 if prn <= 40 else 182) for prn in range(1, 64)}
HALF_CYCLE_BIT = 4
LONGEST_LOCK_S = (65_534, 254)  # of a satellite's first signal, and of the others; one more means "do not use"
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
_PRN = {(letter, svid): prn for (letter, prn), svid in SVID.items()}
_NO_PRN = 0
_MEAS3_RANGES = 4109
_BODY = 14
_FIRST = struct.Struct("<xBBBIiHbBHBB")
_OTHER = struct.Struct("<BBBBbBHHH")
_SIGNALS = {number: SIGNAL[name] for number, name in SIGNALS.items()}
P_CODES = (1, 2)  # their C/N0 has no offset of 10 dB
_SCRAMBLED, _ANY_SMOOTHED = 0x80, 0x02  # of the whole block
_SMOOTHED = 0x01  # of one signal
NO_DOPPLER, NO_CARRIER, _NO_CODE_OFFSET, _NO_DOPPLER_OFFSET = -(1 << 31), -128 << 16, -4 << 16, -16 << 16


def decode(frame: bytes, found: Collector) -> None:
    number = (frame[4] | frame[5] << 8) & 0x1FFF
    if number == _MEAS3_RANGES:
        found.cannot_read("Meas3 blocks", "MeasEpoch")
    if number not in (MEAS_EPOCH, GPS_NAV, GAL_NAV, BDS_NAV) and number not in _RAW_PAGES:
        return
    _, _, tow_ms, week = HEADER.unpack_from(frame, 4)
    is_dated = tow_ms != 0xFFFFFFFF and week != 0xFFFF
    time_ns, body = stream_time_ns(week, tow_ms * SECOND_NS // 1000) if is_dated else None, frame[_BODY:]
    if number == GPS_NAV:
        _gps_nav(body, time_ns, found)
    elif number == GAL_NAV:
        _gal_nav(body, time_ns, found)
    elif number == BDS_NAV:
        _bds_nav(body, time_ns, found)
    elif number != MEAS_EPOCH:
        _raw_page(_RAW_PAGES[number], body, time_ns, found)
    elif time_ns is None:
        found.withhold("the receiver does not know the time yet")
    elif struct.unpack_from("3xB", body)[0] & _SCRAMBLED:
        found.withhold("the receiver scrambles its measurements, as it lacks the permission for raw data")
    else:
        found.add_epoch(time_ns, _measurements(body, found))


def _measurement(
    number: int,
    svid: int,
    code_m: float,
    carrier: int,
    doppler_hz: float,
    cn0: int,
    lock_s: int,
    most_s: int,
    info: int,
) -> Measurement:
    signal = _SIGNALS[number]
    has_carrier = carrier != NO_CARRIER and lock_s <= most_s
    return (
        signal,
        _PRN.get((SIGNALS[number][0], svid), _NO_PRN),
        code_m,
        code_m * CYCLES_PER_M[signal] + carrier / 1000 if has_carrier else nan,
        doppler_hz,
        nan if cn0 == 255 else cn0 / 4 + (0 if number in P_CODES else 10),
        lock_s,
        lock_s + 1 if lock_s < most_s else inf,
        info & HALF_CYCLE_BIT and HALF_CYCLE,
    )


def _measurements(body: bytes, found: Collector) -> list[Measurement]:
    """A satellite's first signal is given whole, and its others as offsets from that."""
    count, first_bytes, other_bytes = body[:3]
    if count and first_bytes < _FIRST.size:
        raise DamagedFrame("the sub-blocks are too short")
    all_info = 0
    measurements, place, (first_most_s, other_most_s) = [], 6, LONGEST_LOCK_S
    for _ in range(count):
        number, svid, top, code_mm, doppler, low, high, cn0, lock_s, info, others = _FIRST.unpack_from(body, place)
        start, place = place + first_bytes, place + first_bytes + others * other_bytes
        if place > len(body) or (others and other_bytes < _OTHER.size):
            raise DamagedFrame("the count of sub-blocks is impossible")
        # The top bits of the signal's number name the antenna, so this passes over all but the main one.
        if number not in _SIGNALS:
            continue
        code_m = ((top & 15) << 32 | code_mm) / 1000 or nan
        doppler_hz = nan if doppler == NO_DOPPLER else doppler / 10_000
        carrier = high << 16 | low
        measurements.append(_measurement(number, svid, code_m, carrier, doppler_hz, cn0, lock_s, first_most_s, info))
        all_info |= info
        rate_m_s = doppler_hz / CYCLES_PER_M[_SIGNALS[number]]
        for other in range(others):
            fields = _OTHER.unpack_from(body, start + other * other_bytes)
            number, lock_s, cn0, top, high, info, code_low, low, doppler_low = fields
            if number not in _SIGNALS:
                continue
            offset_mm, doppler = ((top & 7 ^ 4) - 4) << 16 | code_low, ((top >> 3 ^ 16) - 16) << 16 | doppler_low
            own_m = nan if offset_mm == _NO_CODE_OFFSET else code_m + offset_mm / 1000
            own_hz = nan if doppler == _NO_DOPPLER_OFFSET else rate_m_s * CYCLES_PER_M[_SIGNALS[number]] + doppler / 1e4
            carrier = high << 16 | low
            measurements.append(_measurement(number, svid, own_m, carrier, own_hz, cn0, lock_s, other_most_s, info))
            all_info |= info
    if body[3] & _ANY_SMOOTHED or all_info & _SMOOTHED:
        found.note_smoothing("turn it off with setSmoothingInterval, all, 0")
    return measurements


def _gps_nav(body: bytes, time_ns: int | None, found: Collector) -> None:
    values = GPS_NAV_LAYOUT.read(body)
    if values["iod"] == values["second_iod"] == values["iodc"] % 256:
        values |= {"week": values["toe_week"], "sent_s": values["toe"]}
        found.add_ephemeris(Broadcast.from_values(Message.LNAV, int(values["svid"]), values, 1), time_ns)


def _gal_nav(body: bytes, time_ns: int | None, found: Collector) -> None:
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
        prn = _PRN.get(("E", int(values["svid"])), _NO_PRN)
        found.add_ephemeris(Broadcast.from_values(message, prn, values, 1), time_ns)


def _bds_nav(body: bytes, time_ns: int | None, found: Collector) -> None:
    values = BDS_NAV_LAYOUT.read(body)
    if found.wants(Message.D1, prn := _PRN.get(("C", int(values["svid"])), _NO_PRN)):
        values |= {"week": values["toe_week"], "sent_s": values["toe"]}
        if abs(values["second_delay_s"]) > 1:  # "do not use", for a satellite with no B2I
            values["second_delay_s"] = 0.0
        found.add_ephemeris(Broadcast.from_values(Message.D1, prn, values, 1), time_ns)


def _raw_page(message: Message, body: bytes, time_ns: int | None, found: Collector) -> None:
    svid, passed = struct.unpack_from("BB", body)
    prn = _PRN.get((message.system.letter, svid), _NO_PRN)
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
