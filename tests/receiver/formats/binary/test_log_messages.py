"""Messages that no real log has, on frames built here."""

import math
import struct
from dataclasses import replace

import pytest
from pyrtcm import RTCMReader

from gnss_models.errors import InputError
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from receiver.formats.binary.decoder import LogDecoder
from receiver.observations import HALF_CYCLE, LOSS_OF_LOCK
from receiver.settings import LogOptions
from sim_hw.ubx_output import UbxOutput
from tests.receiver.formats.binary.log_support import (
    WEEK,
    assert_same_values,
    convbin,
    decode,
    identity,
    msm,
    novatel_frame,
    rtcm_ephemeris,
    rtcm_frame,
    sbf_frame,
    three_ephemerides,
)

GPS, INAV, FNAV = three_ephemerides()
SENT_MS = 129_600_000


@pytest.mark.parametrize("level", [4, 5, 6, 7])
def test_each_msm_level_against_convbin_and_pyrtcm(rtklib, tmp_path, level):
    data = b"".join(msm(1070 + level, t, more=1) + msm(1090 + level, t) for t in (300_000_000, 300_001_000))
    mine, _ = decode(data, gps_week=WEEK)
    theirs = convbin(data, "RTCM 3", tmp_path)
    assert mine.time_ns == theirs.time_ns
    assert_same_values(mine, theirs)
    parsed = RTCMReader.parse(msm(1070 + level, 0))
    code_ms = parsed.DF397_01 + parsed.DF398_01 + (parsed.DF405_01 if level > 5 else parsed.DF400_01)
    assert mine.values[mine.time_ns[0], "G03", "C1C"] == pytest.approx(code_ms * SPEED_OF_LIGHT_M_S / 1000, abs=1e-3)


@pytest.mark.parametrize(
    ("number", "locks", "expected"),
    [
        (1074, {0: 9, 1: 9, 2: 10, 3: 5, 4: 6}, [0, 0, 0, 1, 0]),
        (1074, {0: 7, 60: 8}, [0, 1]),  # longer than before, but shorter than the gap
        (1074, {0: 15, 2000: 15}, [0, 0]),
        (1077, {0: 192, 1: 223, 2: 239, 3: 0, 4: 190}, [0, 0, 0, 1, 0]),  # 1.0, 2.0, 3.0, 0 and 1.0 s
    ],
)
def test_loss_of_lock_comes_from_lock_times(number, locks, expected):
    found, _ = decode(*(msm(number, 1000 * second, lock=lock) for second, lock in locks.items()), gps_week=WEEK)
    assert [found.flags[time_ns, "G03", "L1C"] for time_ns in found.time_ns] == expected


def test_a_half_cycle_flag_is_no_loss_of_lock():
    found, _ = decode(*(msm(1074, 1000 * second, half=second % 2) for second in range(3)), gps_week=WEEK)
    assert [found.flags[time_ns, "G03", "L1C"] for time_ns in found.time_ns] == [0, HALF_CYCLE, 0]


def test_an_rtcm_epoch_ends_with_its_last_message_or_else_with_the_next_epoch():
    decoder = LogDecoder(LogOptions(WEEK))
    assert decoder.feed(msm(1074, 0, more=1) + msm(1094, 0, more=1)).table is None
    assert set(decoder.feed(msm(1124, 604_786_000)).table.systems) == {"G", "E", "C"}  # 14 s behind
    assert decoder.feed(msm(1074, 1000, more=1)).table is None
    assert decoder.feed(msm(1074, 2000, more=1)).table.time_ns.tolist() == [WEEK * WEEK_NS + SECOND_NS]


def test_rtcm_waits_for_a_current_galileo_ephemeris_to_give_the_week():
    decoder = LogDecoder()
    stale = rtcm_ephemeris(1045, WEEK - 3, 120_000)
    first = decoder.feed(rtcm_ephemeris(1019, WEEK, 597_600) + msm(1074, 604_799_000))
    assert (first.table, first.navigation.ephemerides) == (None, [])
    second = decoder.feed(stale + msm(1074, 0))
    assert second.table is None
    assert "--week" in decoder.problem
    assert WEEK * WEEK_NS + 597_600 * SECOND_NS in [record.toe_ns for record in second.navigation.ephemerides]
    third = decoder.feed(rtcm_ephemeris(1045, WEEK, 604_200) + msm(1074, 1000))
    assert (third.table.time_ns - (WEEK + 1) * WEEK_NS).tolist() == [-SECOND_NS, 0, SECOND_NS]
    assert decoder.problem is None


@pytest.mark.parametrize(("week", "expected"), [(WEEK, WEEK + 1), (WEEK + 1, WEEK + 1), (WEEK - 1, WEEK - 1)])
def test_a_toe_just_after_the_weeks_end_may_carry_either_week_but_no_older_one(week, expected):
    found, _ = decode(msm(1074, 600_000_000), rtcm_ephemeris(1019, week, 0), gps_week=WEEK)
    assert [record.toe_ns for record in found.ephemerides] == [expected * WEEK_NS]


def test_an_impossible_week_is_refused():
    with pytest.raises(InputError, match="GPS week must be from 0"):
        LogDecoder(LogOptions(20221213))


@pytest.mark.parametrize("number", [1005, 1006])
def test_the_antenna_position_against_pyrtcm(number):
    axes = ((-35_518_768_287, 38), (0, 2), (38_877_868_598, 38), (0, 2), (35_869_463_873, 38))
    frame = rtcm_frame((number, 12), (0, 22), *axes, *[(15_000, 16)] * (number == 1006))
    parsed = RTCMReader.parse(frame)
    assert decode(frame)[1].antenna_m == pytest.approx([parsed.DF025, parsed.DF026, parsed.DF027], abs=1e-6)


@pytest.mark.parametrize(
    ("frame", "advice"),
    [
        (rtcm_frame((1003, 12), (0, 52)), "enable MSM4"),
        (sbf_frame(4109, bytes(8)), "enable MeasEpoch"),
        (sbf_frame(4027, bytes((0, 20, 12, 0x80, 0, 0))), "scrambles"),
        (novatel_frame(2050, bytes(8)), "enable RANGECMPB"),
    ],
)
def test_measurements_that_cannot_be_read_are_named(frame, advice):
    found, decoder = decode(frame)
    assert not found.time_ns
    assert advice in decoder.problem


def range_log(tow_ms, lock_s, kind=0):
    locked = 1 << 10 | 1 << 11 | 1 << 12
    statuses = (locked, 14 << 21 | locked & ~(1 << 11), 3 << 16 | 2 << 21 | locked, 3 << 16 | 12 << 21 | 1 << 12)
    records = [
        struct.pack("<HHdfdffffI", 7, 0, 21e6 + n + 0.123, 0.1, -1.1e8 - n - 0.456, 0.01, -1234.5, 44.0, lock_s, status)
        for n, status in enumerate(statuses)
    ]
    return novatel_frame(43, struct.pack("<I", len(records)) + b"".join(records), tow_ms, kind)


def test_novatel_range_against_convbin(rtklib, tmp_path):
    data = range_log(1000, 50.0) + range_log(2000, 51.0) + range_log(3000, 0.5)
    mine, theirs = decode(data)[0], convbin(data, "NovAtel", tmp_path)
    assert mine.time_ns == theirs.time_ns
    assert_same_values(mine, theirs)
    flags = [mine.flags[time_ns, "G07", "L5Q"] for time_ns in mine.time_ns]
    assert flags == [HALF_CYCLE, HALF_CYCLE, HALF_CYCLE | LOSS_OF_LOCK]


def test_a_second_antenna_is_passed_over():
    assert len(decode(range_log(1000, 50.0), range_log(1000, 50.0, kind=1))[0].time_ns) == 1


def doubles(record, names):
    return b"".join(struct.pack("<d", getattr(record, name)) for name in names.split())


def tow_s(time_ns):
    return time_ns % WEEK_NS // SECOND_NS


ORBIT = "delta_n m0 eccentricity omega cuc cus crc crs cic cis i0 i_dot omega0 omega_dot"


def test_novatel_galephemeris_gives_both_clocks_as_convbin_does(rtklib, tmp_path):
    body = struct.pack("<3I6xBx2I", INAV.prn, 1, 0, 107, INAV.issue, tow_s(INAV.toe_ns))
    body += doubles(INAV, f"sqrt_a {ORBIT}")
    body += b"".join(struct.pack("<I", tow_s(e.toc_ns)) + doubles(e, "af0 af1 af2") for e in (FNAV, INAV))
    body += doubles(FNAV, "group_delay_s") + doubles(INAV, "group_delay_s")
    fnav_only, both = (novatel_frame(1122, body[:8] + bytes([has_inav]) + body[9:], SENT_MS) for has_inav in (0, 1))
    assert [identity(e) for e in decode(both)[0].ephemerides] == [identity(INAV), identity(FNAV)]
    theirs = convbin(fnav_only, "NovAtel", tmp_path).ephemerides
    assert [identity(e) for e in decode(fnav_only)[0].ephemerides] == [identity(e) for e in theirs] == [identity(FNAV)]


def test_the_newer_novatel_ephemeris_logs():
    gps = struct.pack("<Id5I", GPS.sat + 1, 129_600, 0, GPS.issue, GPS.issue, WEEK, WEEK)
    gps += struct.pack("<2d", tow_s(GPS.toe_ns), GPS.sqrt_a**2) + doubles(GPS, ORBIT)
    gps += struct.pack("<Id", GPS.iodc, tow_s(GPS.toc_ns)) + doubles(GPS, "group_delay_s af0 af1 af2") + bytes(20)

    def galileo(e, health):
        times = struct.pack("<HBx2I", INAV.issue, 107, tow_s(e.toe_ns), tow_s(e.toc_ns))
        names = "m0 delta_n eccentricity sqrt_a i0 i_dot omega0 omega omega_dot cuc cus crc crs cic cis af0 af1 af2"
        return struct.pack("<I", e.prn) + health + times + doubles(e, names) + doubles(FNAV, "group_delay_s")

    inav = galileo(INAV, bytes((0, 0, 0, 0, 0, 1, 0, 0))) + doubles(INAV, "group_delay_s")
    logs = {7: gps, 1309: inav, 1310: galileo(FNAV, bytes(4))}
    found, _ = decode(*(novatel_frame(number, body, SENT_MS) for number, body in logs.items()))
    assert list(map(identity, found.ephemerides)) == list(map(identity, (GPS, replace(INAV, healthy=False), FNAV)))


def fnav_pages():
    data = UbxOutput().ephemeris(FNAV, FNAV.toe_ns)
    return [data[start + 14 : start + 46] for start in range(0, len(data), 48)]


def test_fnav_fields_lie_where_the_interface_document_puts_them():
    """Neither convbin nor pyubx2 unpacks these pages. Each field is page, first bit, bits and step."""
    pages = ["".join(f"{word:032b}" for word in struct.unpack("<8I", words)) for words in fnav_pages()]
    angle, rate = math.pi * 2**-31, math.pi * 2**-43
    fields = {"af0": (1, 36, 31, 2**-34), "af1": (1, 67, 21, 2**-46), "af2": (1, 88, 6, 2**-59)}
    fields |= {"group_delay_s": (1, 143, 10, 2**-32), "m0": (2, 16, 32, angle), "omega_dot": (2, 48, 24, rate)}
    fields |= {"eccentricity": (2, 72, 32, 2**-33), "sqrt_a": (2, 104, 32, 2**-19), "omega0": (2, 136, 32, angle)}
    fields |= {"i_dot": (2, 168, 14, rate), "i0": (3, 16, 32, angle), "omega": (3, 48, 32, angle)}
    fields |= {"delta_n": (3, 80, 16, rate), "cuc": (3, 96, 16, 2**-29), "cus": (3, 112, 16, 2**-29)}
    fields |= {"crc": (3, 128, 16, 2**-5), "crs": (3, 144, 16, 2**-5), "cic": (4, 16, 16, 2**-29)}
    fields |= {"cis": (4, 32, 16, 2**-29)}
    for name, (page, start, bits, step) in fields.items():
        assert int(pages[page - 1][start : start + bits], 2) == round(getattr(FNAV, name) / step) % (1 << bits), name
    assert [int(page[:6], 2) for page in pages] == [1, 2, 3, 4]
    assert (int(pages[0][22:36], 2) * 60, int(pages[2][160:174], 2) * 60) == (tow_s(FNAV.toc_ns), tow_s(FNAV.toe_ns))
    assert int(pages[0][155:167], 2) == WEEK - 1024


def test_sbf_raw_fnav_pages():
    header = bytes((FNAV.prn + 70, 1, 0, 20, 0, 0))
    found, _ = decode(*(sbf_frame(4022, header + words, SENT_MS) for words in fnav_pages()))
    assert list(map(identity, found.ephemerides)) == [identity(FNAV)]


def legacy(number, second, lead_cycles):
    """G05 with this carrier less code on L1, and in 1004 with P(Y) on L2."""
    lead = round(lead_cycles * 299_792_458 / 1575.42e6 / 0.0005)
    on_l1 = ((5, 6), (0, 1), (1_234_567 + 9000 * second, 24), (lead, 20), (40 + second, 7), (70, 8), (181, 8))
    on_l2 = ((3, 2), (-123, 14), (-45_678, 20), (40 + second, 7), (150, 8)) * (number == 1004)
    return rtcm_frame((number, 12), (7, 12), (302_400_000 + 1000 * second, 30), (0, 1), (1, 5), (0, 4), *on_l1, *on_l2)


@pytest.mark.parametrize("number", [1002, 1004])
def test_legacy_rtcm_through_a_roll_over_of_the_carrier_against_convbin(rtklib, tmp_path, number):
    log = b"".join(legacy(number, second, lead) for second, lead in enumerate((749.5, 749.9, -749.7, -749.3)))
    mine, theirs = decode(log, gps_week=WEEK)[0], convbin(log, "RTCM 3", tmp_path)
    assert len(mine.values) == 4 * (6 if number == 1004 else 3)
    assert_same_values(mine, theirs)


def test_a_position_that_came_before_the_measurements_counts_only_if_it_is_their_stations():
    def position(station, x):
        return rtcm_frame((1005, 12), (station, 12), (0, 10), (x, 38), (0, 80))

    decoder = decode(position(77, 10**10), msm(1074, 0), position(7, 2 * 10**10), gps_week=WEEK)[1]
    assert (decoder.antenna_m[0], decoder.notes(is_fixed=True)) == (2e6, [])


def test_a_coarse_lock_time_after_a_fine_one_is_no_loss_of_lock():
    """200 s by MSM7; then 131 to 262 s by MSM4."""
    found, _ = decode(msm(1077, 0, lock=433), msm(1074, 1000, lock=13), gps_week=WEEK)
    assert found.flags[found.time_ns[1], "G03", "L1C"] == 0
