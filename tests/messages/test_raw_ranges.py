"""Types 201 and 202, against a reading of docs/messages.md that shares no code with the codec."""

from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_models.gps_time import WEEK_NS
from gnss_models.signals import MILLISECOND_M
from gnss_models.troposphere.anomalies import AnomalyBounds
from ground_station.broadcast.station_messages import anomalies_block
from messages.codec import decode_block, encode_block
from messages.framing import frame, open_frames
from messages.layout import MessageError
from messages.payloads import open_payload
from messages.raw_ranges import Antenna, RawRanges, decode_raw, encode_raw
from messages.station import decode_anomalies

TIME_NS = 2400 * WEEK_NS + 123_500_000_000


def sample(seed, count):
    rng = np.random.default_rng(seed)
    code_m = rng.uniform(1.9e7, 2.9e7, (count, 1)) + rng.uniform(-50, 50, (count, 2))
    flags = rng.random((5, count)) < 0.5
    rows = RawRanges(
        np.zeros(count, dtype=int),
        np.sort(rng.choice(72, count, replace=False)),
        *(rng.integers(low, high, count) for low, high in ((0, 2048), (0, 65536), (1, 4))),
        *flags[:3],
        rng.uniform(0, 3000, count),
        flags[3:].T,
        rng.integers(65, 91, (count, 2), dtype=np.uint8),
        code_m,
        rng.uniform(-1e9, 1e9, (count, 2)),
    )
    times_ns = np.array([[TIME_NS], [TIME_NS + rng.integers(-5e7, 5e7)]])
    state = rng.uniform(-6e6, 6e6, (1, 3)), rng.uniform(-30, 30, (1, 3)), *rng.uniform(0, 2, (2, 1))
    return Antenna(*times_ns, np.array([True]), *state), rows


def decoded(blocks):
    return decode_raw(open_frames(blocks), np.arange(len(blocks)))


@given(st.integers(0, 10**6), st.integers(0, 72))
def test_raw_ranges_come_back_to_a_tenth_of_a_millimetre_and_whole_cycles(seed, count):
    antenna, rows = sample(seed, count)
    blocks = encode_raw("SHIP", antenna, rows).blocks
    heard = decoded(blocks)
    assert np.abs(heard.rows.code_m - rows.code_m).max(initial=0) < 0.00051
    milliseconds = (heard.rows.carrier_m - rows.carrier_m) / MILLISECOND_M
    assert np.abs(milliseconds - np.rint(milliseconds)).max(initial=0) * MILLISECOND_M < 0.00006
    assert (heard.rows.lock_s <= rows.lock_s + 1e-6).all()
    for name in (
        "sat",
        "issue",
        "ephemeris_crc",
        "signal_pair",
        "usable",
        "iono_flag",
        "faulty",
        "half_cycle",
        "tracking",
    ):
        np.testing.assert_array_equal(getattr(heard.rows, name), getattr(rows, name))
    assert (heard.antenna.tag_ns == antenna.tag_ns).all()
    assert (heard.antenna.acceleration_m_s2 >= antenna.acceleration_m_s2).all()
    assert [encode_block(decode_block(block)) for block in blocks] == blocks
    assert open_payload(b"".join(blocks), "SHIP").time_ns == TIME_NS


def test_the_bits_lie_where_the_docs_say():
    antenna, rows = sample(1, 1)
    (block,) = encode_raw("SHIP", antenna, rows).blocks
    bits = iter("".join(f"{byte:08b}" for byte in block[6:-4]))

    def read(width, signed=False):
        value = sum(int(next(bits)) << place for place in range(width))
        return value - (signed and value >> width - 1) * (1 << width)

    assert [read(8), read(16), read(32)] == [1, 2400, 123_500]
    assert [read(27, True), read(1), read(4), read(8)] == [antenna.tag_ns[0] - TIME_NS, 1, 0, 1]
    assert [read(40, True) / 1e4 for _ in range(3)] == pytest.approx(antenna.position_m[0], abs=1e-4)
    assert [read(20, True) / 1e3 for _ in range(3)] == pytest.approx(antenna.velocity_m_s[0], abs=1e-3)
    assert [read(16) / 1e3, read(12) / 100] == pytest.approx(
        [*antenna.velocity_error_m_s, *antenna.acceleration_m_s2], abs=0.01
    )
    assert [read(6) - 1 + 36 * read(2), read(11), read(2)] == [rows.sat[0], rows.issue[0], rows.signal_pair[0]]
    assert [read(1) for _ in range(5)] == [*rows.usable, *rows.iono_flag, *rows.faulty, *rows.half_cycle[0]]
    assert [read(8), read(8), read(14), read(16)] == [
        *rows.tracking[0],
        min(int(rows.lock_s[0] * 10), 16383),
        rows.ephemeris_crc[0],
    ]
    code_m = np.cumsum([read(36), read(20, True)]) / 1e3
    assert code_m == pytest.approx(rows.code_m[0], abs=1e-3)
    assert [read(32) / 1e4, read(32) / 1e4] == pytest.approx((rows.carrier_m[0] - code_m) % 299_792.458, abs=1e-4)
    assert next(bits, None) is None


def test_what_does_not_fit_is_left_out_and_never_clipped():
    antenna, rows = sample(2, 3)
    rows.code_m[1, 1] += 1000
    assert decoded(encode_raw("SHIP", antenna, rows).blocks).rows.sat.tolist() == rows.sat[[0, 2]].tolist()
    antenna.velocity_m_s[0, 0] = np.nan
    heard = decoded(encode_raw("SHIP", antenna, rows).blocks)
    assert (len(heard.frame), len(heard.rows.sat)) == (1, 0)


@given(st.binary(max_size=212))
def test_any_body_is_refused_or_read_without_a_crash(body):
    heard = decoded([frame("SHIP", 201, body), frame("SHIP", 201, b"\x01" + body[1:])])
    assert all(0 <= sat < 72 for sat in heard.rows.sat)
    assert len(heard.frame) == 0 or len(body) >= 38


def test_rounding_never_shrinks_the_bounds_and_another_version_is_refused():
    given_bounds = AnomalyBounds(0.012341, 499.9, 1.2341, 15.111, 0.1701, 17_999.9)
    body = open_frames([anomalies_block("SHIP", given_bounds)]).body(0)
    assert list(asdict(decode_anomalies(body)).values()) == [0.01235, 499, 1.235, 15.12, 0.171, 17_999]
    with pytest.raises(MessageError, match="version 2"):
        decode_anomalies(b"\x02" + body[1:])
