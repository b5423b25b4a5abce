"""Chunking, noise and damage, as a serial port has them."""

import struct
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import calc_crc24q

from gnss_models.gps_time import SECOND_NS
from receiver.formats.binary.checksums import crc24q_of_each
from receiver.formats.binary.decoder import LogDecoder
from receiver.formats.binary.framing import Framer
from receiver.settings import LogOptions
from sim_hw.sbf_output import SbfOutput
from sim_hw.ubx_output import UbxOutput
from tests.receiver.formats.binary.log_support import (
    WEEK,
    decode,
    msm,
    novatel_frame,
    rtcm_frame,
    sbf_frame,
    three_ephemerides,
    ubx_frame,
)
from tests.support import world

PROTOCOLS = ["UBX", "SBF", "RTCM 3", "NovAtel"]
LENGTH_TOP = {"UBX": 5, "SBF": 7, "RTCM 3": 1, "NovAtel": 9}
NMEA = b"$GNGGA,120000.00,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n"
SYNCS = [b"\xb5\x62", b"$@", b"\xd3\x03", b"\xaa\x44\x12\x1c"]
noise = st.lists(st.sampled_from([NMEA, *SYNCS]) | st.binary(max_size=12), max_size=4).map(b"".join)


@cache
def epoch_frames(protocol):
    if protocol == "RTCM 3":
        return [msm(1077, 1000 * second, lock=704) for second in range(6)]
    if protocol == "NovAtel":
        body = struct.pack("<IIQixBI2x", 1, 7 << 10, 21_000_000 * 128 << 28, 12_345, 9, (1 << 21) - 1)
        return [novatel_frame(140, body, 1000 * second) for second in range(6)]
    return (UbxOutput if protocol == "UBX" else SbfOutput)().epochs(world(duration_s=20).aircraft)[:6]


def chunked(data, cuts):
    return [data[start:end] for start, end in pairwise([0, *sorted(cut % len(data) for cut in cuts), len(data)])]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_an_epoch_comes_with_its_last_byte(protocol):
    decoder = LogDecoder(LogOptions(WEEK))
    for frame in epoch_frames(protocol)[:2]:
        has_epoch = [decoder.feed(bytes([byte])).table is not None for byte in frame]
        assert has_epoch == [False] * (len(frame) - 1) + [True]
    assert decoder.protocol == protocol


@pytest.mark.parametrize("protocol", PROTOCOLS)
@given(
    gaps=st.lists(noise, min_size=6, max_size=6),
    flips=st.lists(st.tuples(st.integers(0, 9999), st.integers(1, 255)), max_size=3),
    cuts=st.lists(st.integers(0, 9999), max_size=40),
)
def test_chunking_changes_nothing_and_noise_costs_nothing(protocol, gaps, flips, cuts):
    frames = epoch_frames(protocol)
    data = bytearray(b"".join(gap + frame for gap, frame in zip(gaps, frames, strict=True)))
    assert decode(*chunked(bytes(data), cuts), gps_week=WEEK)[0] == decode(*frames, gps_week=WEEK)[0]
    for place, mask in flips:
        data[place % len(data)] ^= mask
    (whole, first), (pieces, second) = (decode(*chunked(bytes(data), each), gps_week=WEEK) for each in ([], cuts))
    assert (whole, first.damaged_frames) == (pieces, second.damaged_frames)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@given(place=st.integers(0, 12) | st.integers(0, 9999), mask=st.integers(1, 255))
def test_one_bad_byte_costs_one_frame_and_delays_no_other(protocol, place, mask):
    frames, decoder = list(epoch_frames(protocol)), LogDecoder(LogOptions(WEEK))
    damaged = bytearray(frames[2])
    damaged[place % len(damaged)] ^= mask
    frames[2] = bytes(damaged)
    assert [decoder.feed(frame).table is not None for frame in frames] == [True, True, False, True, True, True]
    # A frame whose sync is damaged cannot be told from noise.
    assert decoder.damaged_frames == 1 or place % len(damaged) < 3


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_damaged_length_does_not_stall_the_stream(protocol):
    first, second, third = epoch_frames(protocol)[:3]
    decoder, damaged = LogDecoder(LogOptions(WEEK)), bytearray(second)
    damaged[LENGTH_TOP[protocol]] = 3 if protocol == "RTCM 3" else 0xFF
    decoder.feed(first + damaged)
    assert len(decoder.feed(third).table.time_ns) == 1
    assert decoder.damaged_frames == 1


@pytest.mark.parametrize(
    ("protocol", "frame"),
    [
        ("UBX", ubx_frame(b"\x02\x15", struct.pack("<dHbBBB2x", 1.0, WEEK, 18, 200, 0, 1) + bytes(32))),
        ("UBX", ubx_frame(b"\x02\x13", bytes((0, 1, 0, 0, 200, 0, 2, 0)))),
        ("SBF", sbf_frame(4027, bytes((200, 20, 12, 0, 0, 0)) + bytes(20))),
        ("RTCM 3", rtcm_frame((1077, 12), (0, 61), (-1, 64), (-1, 32), (0, 64))),
        ("RTCM 3", rtcm_frame((1077, 12), (0, 61), (255, 64), (3, 32), (-1, 64))),
        ("NovAtel", novatel_frame(140, struct.pack("<I", 2**31) + bytes(24))),
    ],
)
def test_a_good_checksum_with_an_impossible_count(protocol, frame):
    found, decoder = decode(frame, *epoch_frames(protocol), gps_week=WEEK)
    assert (len(found.time_ns), decoder.damaged_frames) == (6, 1)


BUILDERS = [
    *(lambda body, kind=kind: ubx_frame(kind, body) for kind in (b"\x02\x15", b"\x02\x13")),
    *(lambda body, n=n: sbf_frame(n, body) for n in (4027, 5891, 4002, 4017, 4022, 4023)),
    *(lambda body, n=n: novatel_frame(n, body) for n in (43, 140, 41, 7, 1122, 1309, 1310)),
    *(lambda body, n=n: rtcm_frame((n, 12), *((b, 8) for b in body)) for n in (1005, 1019, 1045, 1046, 1074, 1097)),
]


@given(body=st.binary(max_size=60) | st.binary(min_size=230, max_size=230))
def test_any_content_under_a_good_checksum_is_survived(body):
    last = epoch_frames("UBX")[0]
    found, _ = decode(*(build(body) for build in BUILDERS), last, gps_week=WEEK)
    assert found.time_ns[-1] == decode(last)[0].time_ns[0]


def test_corrections_wrapped_in_a_receivers_own_frames_are_not_its_measurements():
    first, second = epoch_frames("SBF")[:2]
    found, decoder = decode(first, sbf_frame(5919, bytes(2) + msm(1077, 0)), msm(1077, 1000), second, gps_week=WEEK)
    assert (found, decoder.protocol, decoder.damaged_frames) == (decode(first, second)[0], "SBF", 0)


@pytest.mark.parametrize("record", three_ephemerides())
def test_a_page_that_fails_its_own_check_gives_no_ephemeris(record):
    *frames, last = (frame for _, frame in Framer().frames(UbxOutput().ephemeris(record, record.toe_ns)))
    payload = bytearray(last[6:-2])
    payload[18] ^= 1
    found, decoder = decode(*frames, ubx_frame(last[2:4], bytes(payload)), gps_week=WEEK)
    assert (found.ephemerides, decoder.damaged_frames) == ([], 1)


@pytest.mark.parametrize("record", three_ephemerides())
def test_pages_of_two_issues_or_two_passes_are_not_mixed(record):
    def pages(each):
        return [frame for _, frame in Framer().frames(UbxOutput().ephemeris(each, record.toe_ns))]

    old, new = pages(record), pages(replace(record, issue=record.issue + 1))
    assert decode(*old[:2], *new[2:], gps_week=WEEK)[0].ephemerides == []
    block = world(duration_s=20).aircraft
    now, later = (UbxOutput().epochs(replace(block, time_ns=block.time_ns + s * SECOND_NS))[0] for s in (0, 3600))
    assert decode(now, *old[:2], later, *old[2:])[0].ephemerides == []
    assert len(decode(now, *old[:2], now, *old[2:])[0].ephemerides) == 1


@given(st.lists(st.binary(min_size=1, max_size=1029), min_size=1, max_size=6))
def test_the_crc_of_many_pieces_at_once_is_that_of_pyrtcm(pieces):
    ends = np.cumsum([len(piece) + 1 for piece in pieces]) - 1
    starts = ends - [len(piece) for piece in pieces]
    assert crc24q_of_each(b"\xd3".join(pieces), starts, ends).tolist() == [calc_crc24q(piece) for piece in pieces]
