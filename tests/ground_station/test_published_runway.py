import json

import pytest

import dfgbas
from dfgbas.settings.trial import load_trial
from dfgbas.text.wording import runway_lines
from ground_station.broadcast.station_messages import approach_block
from messages.codec import decode_block
from messages.framing import crc_bytes, mirror

TYPED = {
    "name": "A",
    "ltp_lat_deg": 43.6,
    "ltp_lon_deg": -1.3,
    "ltp_height_m": 200,
    "fpap_lat_deg": 43.62,
    "fpap_lon_deg": -1.3,
}


def approaches(*tables):
    return load_trial(None, {"approach": list(tables)}).approach


@pytest.fixture(scope="module")
def table_d9(beside_data):
    return json.loads((beside_data / "gbas-vectors.json").read_text())["messages"][0]["blocks"][0]


@pytest.fixture(scope="module")
def block():
    return bytes.fromhex(
        decode_block(approach_block("X", approaches(TYPED), "cat1"))["data_sets"][0]["fas_block_wire_hex"]
    )


@pytest.mark.parametrize("order", [bytes, mirror])
def test_both_blocks_of_annex_10_are_broadcast_bit_for_bit(table_d9, order):
    blocks = [order(bytes.fromhex(each["fas_block_wire_hex"])) for each in table_d9["decoded"]["data_sets"]]
    loaded = approaches(*({"fas_hex": each.hex(" ")} for each in blocks))
    assert approach_block("CMJ", loaded, "cat1").hex().upper() == table_d9["wire_hex"]
    assert [(each.name, each.runway_number, each.tch_m) for each in loaded] == [("GTBS", 15, 17.05), ("GTN", 33, 15.25)]


def test_any_one_wrong_digit_is_refused(block):
    digits = block.hex()
    for place, digit in enumerate(digits):
        with pytest.raises(dfgbas.InputError, match="fails its CRC"):
            approaches({"fas_hex": f"{digits[:place]}{(int(digit, 16) + 1) % 16:x}{digits[place + 1 :]}"})


def test_an_sbas_block_brings_its_limits_and_both_crcs_are_shown(block):
    covered = mirror(block)[:34] + bytes([200, 175])  # 40 m and 35 m
    sbas = covered + crc_bytes(covered)
    trial = load_trial(None, {"approach": [{"fas_hex": sbas.hex()}]})
    assert (trial.approach[0].faslal_m, trial.approach[0].fasval_m, trial.approach[0].path) == (
        40,
        25.4,
        approaches({"fas_hex": block.hex()})[0].path,
    )
    assert load_trial(None, trial.on_record()) == trial
    flown = {"name": "A", "glide_path_deg": 3, "tch_m": 15, "fas_crc": block[-4:].hex().upper()}
    (line,) = runway_lines({"settings": trial.on_record(), "approach": flown})
    assert f"FAS CRC {mirror(block)[-4:].hex().upper()}" in line
    assert f"published with CRC {sbas[-4:].hex().upper()}" in line


@pytest.mark.parametrize(
    ("lat", "lon"),
    [
        ("43°38'38.787\"N", "001°20'45.384\"W"),
        ("N 43 38 38.787", "w 1 20 45.384"),
        ("433838.787N", "0012045.384W"),
        ("43-38-38.787N", "1:20:45.384 W"),
    ],
)
def test_degrees_minutes_seconds_and_feet(lat, lon):
    published = {
        "ltp_lat_dms": lat,
        "ltp_lon_dms": lon,
        "ltp_elevation_ft": 488,
        "geoid_undulation_m": 49,
        "tch_ft": 50,
    }
    (approach,) = approaches({"name": "A", "fpap_lat_deg": 43.62, "fpap_lon_deg": -1.32, **published})
    found = (approach.ltp_lat_deg, approach.ltp_lon_deg, approach.ltp_height_m, approach.tch_m)
    assert found == pytest.approx((43.6441075, -1.34594, 197.7424, 15.24), abs=1e-9)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ltp_lat_dms": "43 36 00"}, "with N or S"),
        ({"ltp_lat_dms": "43 36 00 E"}, "with N or S"),
        ({"ltp_lat_dms": "N43°38,50'"}, "degrees, minutes and seconds"),
        ({"ltp_lat_dms": "43 61 00 N"}, "degrees, minutes and seconds"),
        ({"ltp_lat_dms": "-43 36 00 S"}, "degrees, minutes and seconds"),
        ({"ltp_lat_dms": "43 37 00 N"}, "leave one of them out"),
        ({"ltp_elevation_ft": 488}, "geoid_undulation together"),
        ({"fas_hex": "0FF0"}, "38 bytes, or 40"),
        ({"fas_hex": "0FO"}, "hex digits"),
    ],
)
def test_a_slip_is_named(change, cause):
    with pytest.raises(dfgbas.InputError, match=cause):
        approaches(TYPED | change)
