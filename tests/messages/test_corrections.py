from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_models.gps_time import SECOND_NS, WEEK_NS
from messages.codec import decode_block, encode_block
from messages.corrections import (
    Corrections,
    Measurement,
    decode_extended,
    decode_standard,
    encode_extended,
    encode_standard,
)
from messages.ephemeris_crc import covered_bits, ephemeris_crc
from messages.framing import TimedBlocks, frame, open_frames
from messages.layout import MessageError
from messages.log_format import LOG_HEADER, log_records, parse_log
from receiver.formats.sources import load_navigation
from tests.support import world

START_NS = 2400 * WEEK_NS - SECOND_NS


def _rows(counts, seed=0):
    rng, total = np.random.default_rng(seed), sum(counts)
    return Corrections(
        group=np.repeat(np.arange(len(counts)), counts),
        sat=np.concatenate([np.arange(count) for count in counts]),
        issue=rng.integers(0, 256, total),
        ephemeris_crc=rng.integers(0, 2**16, total),
        decorrelation=rng.uniform(0, 1e-3, total),
        prc_m=rng.uniform(-300, 300, total),
        rrc_m_s=rng.uniform(-30, 30, total),
        sigma_m=rng.uniform(0, 5, total),
        b_m=np.where(rng.random((total, 4)) < 0.2, np.nan, rng.uniform(-6, 6, (total, 4))),
        sigma_100_m=rng.uniform(0, 5, total),
        signal_pair=rng.integers(1, 4, total),
        **{name: rng.random(total) < 0.5 for name in ("first_code_is_p", "second_code_is_p", "iono_flag")},
    )


def _assert_close(received, sent):
    assert received.sat.tolist() == sent.sat.tolist()
    assert received.issue.tolist() == sent.issue.tolist()
    for name, half_step in (("prc_m", 0.005), ("rrc_m_s", 0.0005), ("b_m", 0.025)):
        np.testing.assert_allclose(getattr(received, name), getattr(sent, name), atol=half_step * 1.001)
    assert ((received.sigma_m >= sent.sigma_m) & (received.sigma_m < sent.sigma_m + 0.02)).all()


@given(st.lists(st.integers(0, 72), min_size=1, max_size=5), st.integers(0, 99))
def test_extended_round_trip_across_the_end_of_the_week(counts, seed):
    rows, time_ns = _rows(counts, seed), START_NS + np.arange(len(counts)) * SECOND_NS // 2
    sent = encode_extended("GBAS", time_ns, rows, Measurement.IFREE)
    received = decode_extended(open_frames(sent.blocks), np.arange(len(sent.blocks)))
    _assert_close(received.rows, rows)
    assert received.time_ns[received.rows.group].tolist() == time_ns[rows.group].tolist()
    for name in ("ephemeris_crc", "signal_pair", "first_code_is_p", "second_code_is_p", "iono_flag"):
        assert getattr(received.rows, name).tolist() == getattr(rows, name).tolist()
    assert [encode_block(decode_block(block)) for block in sent.blocks] == sent.blocks


@given(st.lists(st.integers(0, 36), min_size=1, max_size=5))
def test_type1_round_trip_agrees_with_the_codec_that_the_vectors_prove(counts):
    rows, time_ns = _rows(counts), START_NS + np.arange(len(counts)) * SECOND_NS // 2
    sent = encode_standard("GBAS", 1, time_ns, rows, np.zeros(len(counts), dtype=int))
    received = decode_standard(open_frames(sent.blocks), 1, np.arange(len(sent.blocks)), sent.time_ns + 2 * SECOND_NS)
    _assert_close(received.rows, rows)
    assert received.time_ns.tolist() == sent.time_ns.tolist()
    fields = [decode_block(block) for block in sent.blocks]
    assert [m["prc_m"] for f in fields for m in f["measurements"]] == pytest.approx(received.rows.prc_m)
    assert [f["additional_message_flag"] for f in fields] == [f for n in counts for f in ([1, 3] if n > 18 else [0])]


def test_type1_gives_each_satellite_its_turn_in_front():
    rows = _rows([3, 3, 3, 3])
    sent = encode_standard("GBAS", 1, START_NS + np.arange(4) * SECOND_NS, rows, np.arange(4))
    fields = [decode_block(block) for block in sent.blocks]
    assert [each["measurements"][0]["id"] for each in fields] == [1, 2, 3, 1]
    assert 0 <= fields[1]["p"] - rows.decorrelation[4] < 5e-6


@pytest.mark.parametrize(
    ("name", "value"),
    [("prc_m", 328), ("prc_m", np.nan), ("rrc_m_s", -33), ("sigma_m", 5.1), ("b_m", 6.4), ("decorrelation", 2e-3)],
)
def test_a_value_beyond_its_field_makes_the_correction_invalid(name, value):
    rows = _rows([2])
    getattr(rows, name)[0] = value
    (block,) = encode_extended("GBAS", np.array([START_NS]), rows, Measurement.DFREE).blocks
    assert [each["sigma_pr_gnd_m"] is None for each in decode_block(block)["measurements"]] == [True, False]


def test_a_good_crc_does_not_excuse_an_impossible_count_or_an_unknown_version():
    (block,) = encode_extended("GBAS", np.array([START_NS]), _rows([2]), Measurement.DFREE).blocks
    body = open_frames([block]).body(0)
    blocks = [frame("GBAS", 200, each) for each in (body[:-1], body[:3], b"\2" + body[1:], body)]
    assert decode_extended(open_frames(blocks), np.arange(4)).frame.tolist() == [3]


def test_ephemeris_crc_covers_the_bits_that_the_annex_mask_leaves(data):
    mask = "000003" + "000000" * 3 + "0000FF" + "FFFFFF" * 2 + "FFFFFC"
    mask += "FFFFFF" * 7 + "FFFF00" + "FFFFFF" * 7 + "FFFFFC"
    seen = 0
    for ephemeris in load_navigation([data / "orbits/brdc1820.10n"], print).ephemerides:
        assert len(covered_bits(ephemeris)) == 72
        seen |= int.from_bytes(covered_bits(ephemeris))
    assert seen & ~int(mask, 16) == 0
    assert seen.bit_count() > 0.9 * int(mask, 16).bit_count()


@pytest.mark.parametrize("which", [0, -1])
def test_ephemeris_crc_sees_one_step_but_not_the_rounding_of_a_file(which):
    ephemeris = replace(world().ephemerides[which], crs=10.0)
    assert ephemeris_crc(replace(ephemeris, crs=10.0 + 1e-9)) == ephemeris_crc(ephemeris)
    assert ephemeris_crc(replace(ephemeris, crs=10.0 + 2**-5)) != ephemeris_crc(ephemeris)


def test_log_keeps_times_and_says_when_it_is_cut():
    log = LOG_HEADER + log_records(TimedBlocks(np.array([START_NS, START_NS + 1]), [b"one", b"three"]))
    assert list(parse_log([log])) == [(START_NS, b"one"), (START_NS + 1, b"three")]
    for size in (1, 6, 14):
        with pytest.raises(MessageError, match="cut off"):
            list(parse_log([log[:-size]]))
    with pytest.raises(MessageError, match="version"):
        list(parse_log([log.replace(b" 1\n", b" 2\n")]))
