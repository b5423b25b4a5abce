import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from messages import tables
from messages.codec import decode_block, encode_block
from messages.framing import crc_bytes, encode_name, frame, mirror, open_frames
from messages.layout import Field, Layout, MessageError
from messages.station import decode_approaches, decode_station

LAYOUTS = [value for value in vars(tables).values() if isinstance(value, Layout)]


@pytest.fixture(scope="module")
def vectors(beside_data):
    messages = json.loads((beside_data / "gbas-vectors.json").read_text())["messages"]
    return [block for message in messages for block in message["blocks"]]


def test_every_vector_decodes_and_encodes_byte_for_byte(vectors):
    assert sorted(vector["decoded"]["type"] for vector in vectors) == [1, 1, 2, 2, 3, 4, 4, 11]
    for vector in vectors:
        assert decode_block(bytes.fromhex(vector["wire_hex"])) == vector["decoded"]
        assert encode_block(vector["decoded"]).hex().upper() == vector["wire_hex"]
        assert mirror(encode_block(vector["decoded"])).hex().upper() == vector["lsb_first_hex"]


def test_decode_command_takes_either_bit_order(vectors, cli):
    for key in ("wire_hex", "lsb_first_hex"):
        status, out, _ = cli("decode", "--hex", " ".join(vector[key] for vector in vectors))
        assert status == 0
        assert [json.loads(line) for line in out.splitlines()] == [vector["decoded"] for vector in vectors]


def test_the_annex_examples_give_a_station_and_a_runway(vectors):
    frames = open_frames([bytes.fromhex(vector["wire_hex"]) for vector in vectors])
    toulouse, station = decode_approaches(frames.body(0))[0], decode_station(frames.body(2))
    assert (toulouse.name, toulouse.fasval_m) == ("GTBS", 10)
    assert toulouse.path.length_m == pytest.approx(3500, abs=10)  # the published length of that runway
    assert (station.healthy, station.max_distance_m, station.refractivity, station.k_md_e) == (True, 50_000, 379, 5)


def test_a_wrong_fas_crc_is_refused_inside_a_good_block(vectors):
    body = bytearray(open_frames([bytes.fromhex(vectors[0]["wire_hex"])]).body(0))
    body[15] ^= 1
    assert not decode_block(frame("CMJ", 4, bytes(body)))["data_sets"][0]["fas_crc_ok"]
    with pytest.raises(MessageError, match="CRC"):
        decode_approaches(bytes(body))


def test_crc_32q_check_value():
    assert mirror(crc_bytes(mirror(b"123456789"))).hex() == "3010bf7f"
    assert encode_name("BELL", 6) == 0x08530C


@given(st.binary(max_size=212), st.data())
def test_any_flipped_bit_is_caught(body, data):
    block = bytearray(frame("GBAS", 99, body))
    assert open_frames([bytes(block)]).intact[0]
    block[data.draw(st.integers(0, len(block) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    assert not open_frames([bytes(block)]).intact[0]


@given(st.sampled_from(LAYOUTS), st.data())
def test_layouts_read_what_plain_integer_arithmetic_reads(layout, data):
    record = data.draw(st.binary(min_size=layout.size, max_size=layout.size))
    values, rest = layout.unpack_one(record), int.from_bytes(record, "little")
    for name, field in layout.fields.items():
        raw, rest = rest % 2**field.bits, rest >> field.bits
        raw -= 2**field.bits * (field.signed and raw >= 2 ** (field.bits - 1))
        assert values[name] == (None if raw == field.null else pytest.approx(field.offset + raw * (field.step or 1)))
    assert layout.pack_one(values) == record


@given(st.sampled_from([1, 2, 3, 4, 11, 77, 200]), st.binary(max_size=212))
def test_any_body_with_a_good_crc_decodes_or_names_its_fault(message_type, body):
    try:
        outcome = decode_block(frame("GBAS", message_type, body))["type"] == message_type
    except MessageError as error:
        outcome = len(str(error)) > 10
    assert outcome


def test_bounds_round_up_and_nothing_wraps():
    assert Layout(tables.SIGMA).pack({"sigma_pr_gnd_m": [0.021, 0.04, np.nan]}, 3).tobytes() == bytes([2, 2, 255])
    for field, value in (
        (tables.SIGMA, 5.1),
        (tables.PRC, 327.68),
        (tables.B_VALUES[0], -6.4),
        (Field("n", 8), -1),
        (tables.PRC, None),
    ):
        with pytest.raises(MessageError, match=field.name):
            Layout(field).pack_one({field.name: value})
