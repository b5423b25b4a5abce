"""NovAtel OEM binary logs: RANGE, RANGECMP and the ephemerides."""

import math
import struct
from collections.abc import Sequence
from math import nan

import numpy as np

from gnss_models.accuracy_index import accuracy_index
from gnss_models.arrays import FloatArray, IntArray
from gnss_models.constellations import System
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from receiver.formats.binary.broadcast import (
    GALILEO_FIRST_WEEK,
    GALILEO_HEALTH,
    GALILEO_WEEKS,
    GPS_WEEKS,
    Broadcast,
    Message,
)
from receiver.formats.binary.collector import Collector, Packed, stream_time_ns
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.layouts import ByteLayout, record_type
from receiver.formats.binary.measurements import (
    CYCLES_PER_M,
    HALF_CYCLE_ADDED,
    Measurements,
    fixed_records,
    signal_table,
)
from receiver.observations import HALF_CYCLE

_RANGE, _RANGECMP, _RAWEPHEM, _GPSEPHEM, _GALEPHEMERIS = 43, 140, 41, 7, 1122
_BDSEPHEMERIS = 1696
_OTHER_RANGES = {1273: "RANGECMP2", 2050: "RANGECMP4", 2537: "RANGECMP5"}
_HEADER = struct.Struct("<3xBHB6xBHI")  # header length, log number, type, time status, week, milliseconds
_RESPONSE_OR_TEXT, _SECOND_ANTENNA = 0xE0, 0x01
_TIME_UNKNOWN = 20

# By the system and the signal type in the tracking status.
_SIGNAL_NAMES = {
    **{(0, n): name for n, name in {0: "G1C", 5: "G2P", 9: "G2W", 14: "G5Q", 16: "G1L", 17: "G2S"}.items()},
    **{(3, n): name for n, name in {2: "E1C", 6: "E6B", 7: "E6C", 12: "E5Q", 17: "E7Q", 20: "E8Q"}.items()},
    # B1I, B2I and B3I have one number with the D1 message and another with D2.
    **{(4, n): name for n, name in {0: "C2I", 1: "C7I", 2: "C6I", 4: "C2I", 5: "C7I", 6: "C6I"}.items()},
    **{(4, n): name for n, name in {7: "C1P", 9: "C5P", 11: "C7D"}.items()},
}
_SIGNALS = signal_table(_SIGNAL_NAMES, (8, 32))
_PHASE_LOCKED, _PARITY_KNOWN, _CODE_LOCKED, _HALF_ADDED = 1 << 10, 1 << 11, 1 << 12, 1 << 28
_RANGE_RECORD = record_type("prn:H _:2x code_m:d _:4x range_cycles:d _:4x doppler_hz:f cn0_db_hz:f lock_s:f status:I")
_RANGECMP_RECORD = record_type("status:I doppler_and_code:Q rolled:i _:x prn:B lock_and_cn0:I _:2x")
_ROLL_OVER_CYCLES = 1 << 23
_LONGEST_LOCK = (1 << 21) - 1  # in 1/32 s

_HARMONICS = "cuc:d cus:d crc:d crs:d cic:d cis:d"
_ORBIT = f"delta_n:d m0:d eccentricity:d omega:d {_HARMONICS} i0:d i_dot:d omega0:d omega_dot:d"
_GPS = ByteLayout(
    f"prn:I _:8x health:I iod:I second_iod:I _:4x week:I toe:d axis_m:d {_ORBIT} "
    "iodc:I toc:d group_delay_s:d af0:d af1:d af2:d _:12x ura_variance_m2:d"
)
_GALILEO = ByteLayout(
    f"prn:I has_FNAV:I has_INAV:I e1:B e5a:B e5b:B e1_data:B e5a_data:B e5b_data:B accuracy:B _:x iod:I toe:I sqrt_a:d "
    f"{_ORBIT} FNAV_toc:I FNAV_af0:d FNAV_af1:d FNAV_af2:d INAV_toc:I INAV_af0:d INAV_af1:d INAV_af2:d "
    "FNAV_group_delay_s:d INAV_group_delay_s:d"
)
_BEIDOU = ByteLayout(
    "prn:I week:I ura_m:d health:I group_delay_s:d second_delay_s:d iodc:I toc:I af0:d af1:d af2:d iod:I toe:I "
    f"sqrt_a:d eccentricity:d omega:d delta_n:d m0:d omega0:d omega_dot:d i0:d i_dot:d {_HARMONICS}"
)
_ONE_MESSAGE = (
    "iod:H accuracy:B _:x toe:I toc:I m0:d delta_n:d eccentricity:d sqrt_a:d i0:d i_dot:d omega0:d omega:d omega_dot:d "
    f"{_HARMONICS} af0:d af1:d af2:d"
)
_GALILEO_BY_MESSAGE = {
    1309: (
        Message.INAV,
        ByteLayout(f"prn:I e5b:B e5b_data:B _:2x e1:B e1_data:B _:2x {_ONE_MESSAGE} second_delay_s:d group_delay_s:d"),
    ),
    1310: (Message.FNAV, ByteLayout(f"prn:I e5a:B e5a_data:B _:2x {_ONE_MESSAGE} group_delay_s:d")),
}


def decode(frame: bytes, found: Collector) -> None:
    header_bytes, number, kind, time_status, week, tow_ms = _HEADER.unpack_from(frame)
    if kind & (_RESPONSE_OR_TEXT | _SECOND_ANTENNA):
        return
    if time_status == _TIME_UNKNOWN or week == 0:
        if number in (_RANGE, _RANGECMP):
            found.withhold("the receiver does not know the time yet")
        return
    time_ns, body = stream_time_ns(week, tow_ms * SECOND_NS // 1000), frame[header_bytes:-4]
    if number == _RANGE:
        found.add_epoch(time_ns, [Packed(_unpack_range, _records(body, _RANGE_RECORD.itemsize))])
    elif number == _RANGECMP:
        found.add_epoch(time_ns, [Packed(_unpack_rangecmp, _records(body, _RANGECMP_RECORD.itemsize))])
    elif number in _OTHER_RANGES:
        found.cannot_read(_OTHER_RANGES[number], "RANGECMPB or RANGEB")
    elif number == _RAWEPHEM:
        prn, *subframes = struct.unpack_from("<I8x30s30s30s", body)
        for subframe in subframes:
            found.add_page(Message.LNAV, prn, int.from_bytes(subframe), time_ns)
    elif number == _GPSEPHEM:
        _gps(_GPS.read(body), time_ns, found)
    elif number == _BDSEPHEMERIS:
        _beidou(_BEIDOU.read(body), time_ns, found)
    elif number == _GALEPHEMERIS:
        values = _GALILEO.read(body)
        for message in GALILEO_HEALTH:
            if values[f"has_{message.name}"]:
                own = {name: values[f"{message.name}_{name}"] for name in ("toc", "af0", "af1", "af2", "group_delay_s")}
                own["second_delay_s"] = values["FNAV_group_delay_s"] * (message is Message.INAV)
                _galileo(message, values | own, time_ns, found)
    elif number in _GALILEO_BY_MESSAGE:
        message, layout = _GALILEO_BY_MESSAGE[number]
        _galileo(message, layout.read(body), time_ns, found)


def _records(body: bytes, size: int) -> bytes:
    if len(body) != 4 + size * int.from_bytes(body[:4], "little"):
        raise DamagedFrame("the count of measurements is impossible")
    return body[4:]


def _signal(status: IntArray) -> IntArray:
    return _SIGNALS[status >> 16 & 7, status >> 21 & 31]


def _half_cycle(status: IntArray) -> IntArray:
    return HALF_CYCLE * (status & _PARITY_KNOWN == 0) | HALF_CYCLE_ADDED * (status & _HALF_ADDED > 0)


def _if_locked(lock_bit: IntArray, values: FloatArray) -> FloatArray:
    return np.where(lock_bit, values.astype(np.float64), nan)


def _unpack_range(contents: Sequence[bytes], _: Collector) -> Measurements:
    records, message = fixed_records(contents, _RANGE_RECORD)
    status, lock_s = records["status"].astype(np.int64), records["lock_s"].astype(np.float64)
    return Measurements(
        message=message,
        signal=_signal(status),
        prn=records["prn"].astype(np.int64),
        code_m=_if_locked(status & _CODE_LOCKED, records["code_m"]),
        # The accumulated Doppler range has the opposite sign to a RINEX carrier.
        cycles=_if_locked(status & _PHASE_LOCKED, -records["range_cycles"]),
        doppler_hz=_if_locked(status & _PHASE_LOCKED, records["doppler_hz"]),
        cn0_db_hz=records["cn0_db_hz"].astype(np.float64),
        lock_s=lock_s,
        # The lock time is a 32-bit float, whose steps grow with it.
        longest_lock_s=lock_s * (1 + 2**-22),
        half_cycle=_half_cycle(status),
    )


def _unpack_rangecmp(contents: Sequence[bytes], _: Collector) -> Measurements:
    records, message = fixed_records(contents, _RANGECMP_RECORD)
    status = records["status"].astype(np.int64)
    signal = _signal(status)
    code_m = (records["doppler_and_code"] >> 28) / 128
    doppler = (records["doppler_and_code"] & 0xFFFFFFF).astype(np.int64)
    doppler_hz = ((doppler ^ 1 << 27) - (1 << 27)) / 256
    # The carrier rolls over, and the code tells how often.
    rolled_cycles = records["rolled"] / 256
    rolls = np.rint((code_m * CYCLES_PER_M[signal] + rolled_cycles) / _ROLL_OVER_CYCLES)
    lock = records["lock_and_cn0"] & _LONGEST_LOCK
    return Measurements(
        message=message,
        signal=signal,
        prn=records["prn"].astype(np.int64),
        code_m=_if_locked(status & _CODE_LOCKED, code_m),
        cycles=_if_locked(status & _PHASE_LOCKED, rolls * _ROLL_OVER_CYCLES - rolled_cycles),
        doppler_hz=_if_locked(status & _PHASE_LOCKED, doppler_hz),
        cn0_db_hz=20.0 + (records["lock_and_cn0"] >> 21 & 31),
        lock_s=lock / 32,
        longest_lock_s=np.where(lock < _LONGEST_LOCK, (lock + 1) / 32, np.inf),
        half_cycle=_half_cycle(status),
    )


def _gps(values: dict[str, float], time_ns: int, found: Collector) -> None:
    if values["iod"] == values["second_iod"] == values["iodc"] % 256:
        sqrt_a = math.sqrt(values["axis_m"]) if values["axis_m"] >= 0 else nan
        values |= {"sqrt_a": sqrt_a, "week": values["week"] % GPS_WEEKS, "sent_s": values["toe"]}
        # The variance is the square of the index's nominal value.
        values["accuracy"] = accuracy_index(System.GPS, math.sqrt(abs(values["ura_variance_m2"])))
        found.add_ephemeris(Broadcast.from_values(Message.LNAV, int(values["prn"]), values, math.pi), time_ns)


def _beidou(values: dict[str, float], time_ns: int, found: Collector) -> None:
    if found.wants(Message.D1, prn := int(values["prn"])):
        values["accuracy"] = accuracy_index(Message.D1.system, abs(values["ura_m"]))
        found.add_ephemeris(Broadcast.from_values(Message.D1, prn, values, math.pi), time_ns)


def _galileo(message: Message, values: dict[str, float], time_ns: int, found: Collector) -> None:
    """These logs have no week but that of their header."""
    week, tow_ns = divmod(time_ns, WEEK_NS)
    values |= {
        "week": (week - GALILEO_FIRST_WEEK) % GALILEO_WEEKS,
        "sent_s": tow_ns // SECOND_NS,
    }
    for name in GALILEO_HEALTH[message]:
        signal = name.removesuffix("_health")
        values[name] = 2 * min(values[signal], 3) + bool(values[f"{signal}_data"])
    found.add_ephemeris(Broadcast.from_values(message, int(values["prn"]), values, math.pi), time_ns)
