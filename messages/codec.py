"""One block to and from a plain dictionary, field for field. This is what `dfgbas decode` prints."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from messages import tables
from messages.framing import OVERHEAD_BYTES, crc_bytes, decode_name, encode_name, frame, mirror, open_frames
from messages.layout import Layout, MessageError

Fields = dict[str, Any]

_GAD_NAMES = ("A", "B", "C", "spare")
_RUNWAY_LETTERS = ("", "R", "C", "L")
_TCH_UNITS = ("ft", "m")
_SLOTS = "ABCDEFGH"
_FAS_BYTES = tables.FAS.size + tables.CRC_BYTES
_DATA_SET_BYTES = 1 + _FAS_BYTES + 2


def _wire_hex(mirrored: bytes) -> str:
    return mirror(mirrored).hex().upper()


def _records(layout: Layout, data: bytes) -> list[Fields]:
    return [layout.unpack_one(data, start) for start in range(0, len(data), layout.size)]


def _readable(fields: Fields) -> Fields:
    if "eph_crc" in fields:
        fields["eph_crc_wire_hex"] = _wire_hex(fields.pop("eph_crc").to_bytes(2, "little"))
    if "b1_m" in fields:
        fields["b_m"] = [fields.pop(field.name) for field in tables.B_VALUES]
    return fields


def _packable(fields: Mapping[str, Any]) -> Fields:
    packable = dict(fields)
    if "eph_crc_wire_hex" in fields:
        packable["eph_crc"] = int.from_bytes(mirror(bytes.fromhex(fields["eph_crc_wire_hex"])), "little")
    if "b_m" in fields:
        packable.update({field.name: value for field, value in zip(tables.B_VALUES, fields["b_m"], strict=True)})
    return packable


def _decode_anomalies(body: bytes) -> Fields:
    if len(body) != tables.ANOMALIES.size:
        raise MessageError(f"anomaly bounds must be {tables.ANOMALIES.size} bytes long")
    return tables.ANOMALIES.unpack_one(body)


def _decode_corrections(head: Layout, record: Layout, body: bytes) -> Fields:
    fields = _readable(head.unpack_one(body))
    if len(body) != head.size + fields["n"] * record.size:
        raise MessageError(f"the message says {fields['n']} satellites, which its length contradicts")
    return {**fields, "measurements": [_readable(each) for each in _records(record, body[head.size :])]}


def _encode_corrections(head: Layout, record: Layout, fields: Mapping[str, Any]) -> bytes:
    records = [record.pack_one(_packable(each)) for each in fields["measurements"]]
    return head.pack_one({**_packable(fields), "n": len(records)}) + b"".join(records)


def _decode_additional_block(number: int, data: bytes) -> Fields:
    if number == 2:
        return {"stations": _records(tables.TYPE2_BLOCK2_STATION, data)}
    if number == 3:
        return tables.TYPE2_BLOCK3.unpack_one(data)
    if number == 4 and len(data) == 1:
        return {"slots": "".join(slot for bit, slot in enumerate(_SLOTS) if data[0] >> bit & 1)}
    return {"wire_hex": _wire_hex(data)}


def _encode_additional_block(fields: Mapping[str, Any]) -> bytes:
    if "wire_hex" in fields:
        return mirror(bytes.fromhex(fields["wire_hex"]))
    if "stations" in fields:
        return b"".join(tables.TYPE2_BLOCK2_STATION.pack_one(station) for station in fields["stations"])
    if "slots" in fields:
        return bytes([sum(1 << _SLOTS.index(slot) for slot in fields["slots"])])
    return tables.TYPE2_BLOCK3.pack_one(fields)


def _decode_station(body: bytes) -> Fields:
    fields = tables.TYPE2.unpack_one(body)
    fields["gad"] = _GAD_NAMES[fields["gad"]]
    rest = body[tables.TYPE2.size :]
    if rest:
        fields["adb1"] = tables.TYPE2_BLOCK1.unpack_one(rest)
        rest = rest[tables.TYPE2_BLOCK1.size :]
    while rest:
        length = rest[0]
        if not 2 <= length <= len(rest) or rest[1] == 1:
            raise MessageError("an additional data block has an impossible length or number")
        fields[f"adb{rest[1]}"] = {"length": length, **_decode_additional_block(rest[1], rest[2:length])}
        rest = rest[length:]
    return fields


def _encode_station(fields: Mapping[str, Any]) -> bytes:
    body = tables.TYPE2.pack_one({**fields, "gad": _GAD_NAMES.index(fields["gad"])})
    if "adb1" in fields:
        body += tables.TYPE2_BLOCK1.pack_one(fields["adb1"])
    for name in fields:
        if name.startswith("adb") and name != "adb1":
            data = _encode_additional_block(fields[name])
            body += bytes([len(data) + 2, int(name.removeprefix("adb"))]) + data
    return body


def _fas_fields(fas_block: bytes) -> Fields:
    fields = tables.FAS.unpack_one(fas_block)
    unit = _TCH_UNITS[fields["tch_unit"]]
    covered, crc = fas_block[: -tables.CRC_BYTES], fas_block[-tables.CRC_BYTES :]
    return {
        **fields,
        "airport_id": decode_name(fields["airport_id"], 8),
        "reference_path_id": decode_name(fields["reference_path_id"], 8),
        "runway_letter": _RUNWAY_LETTERS[fields["runway_letter"]],
        "tch": round(fields["tch"] * tables.TCH_STEP[unit], 2),
        "tch_unit": unit,
        "fas_block_wire_hex": _wire_hex(fas_block),
        "fas_crc_wire_hex": _wire_hex(crc),
        "fas_crc_ok": crc_bytes(covered) == crc,
    }


def decode_fas(block: bytes) -> Fields:
    """A published FAS data block, in either bit order. That of SBAS also has `hal_m` and `val_m`."""
    sbas_bytes = _FAS_BYTES + tables.SBAS_LIMITS.size
    if len(block) not in (_FAS_BYTES, sbas_bytes):
        raise MessageError(f"a FAS data block has {_FAS_BYTES} bytes, or {sbas_bytes} for SBAS, and not {len(block)}")
    for mirrored in (mirror(block), block):
        if (fields := _fas_fields(mirrored))["fas_crc_ok"]:
            return fields | (
                tables.SBAS_LIMITS.unpack_one(mirrored, tables.FAS.size) if len(block) == sbas_bytes else {}
            )
    raise MessageError("the block fails its CRC, so a digit is wrong")


def _decode_data_set(data: bytes) -> Fields:
    if len(data) != _DATA_SET_BYTES or data[0] != _DATA_SET_BYTES:
        raise MessageError(f"an approach data set must be {_DATA_SET_BYTES} bytes long")
    fields = _fas_fields(data[1 : 1 + _FAS_BYTES])
    return {"data_set_length": data[0], **fields, **tables.fas_limits(fields["apd"]).unpack_one(data, 1 + _FAS_BYTES)}


def _encode_data_set(fields: Mapping[str, Any]) -> bytes:
    coded = {
        "airport_id": encode_name(fields["airport_id"], 8),
        "reference_path_id": encode_name(fields["reference_path_id"], 8),
        "runway_letter": _RUNWAY_LETTERS.index(fields["runway_letter"]),
        "tch": fields["tch"] / tables.TCH_STEP[fields["tch_unit"]],
        "tch_unit": _TCH_UNITS.index(fields["tch_unit"]),
    }
    fas = tables.FAS.pack_one({**fields, **coded})
    return bytes([_DATA_SET_BYTES]) + fas + crc_bytes(fas) + tables.fas_limits(fields["apd"]).pack_one(fields)


def _decode_approaches(body: bytes) -> Fields:
    starts = range(0, len(body), _DATA_SET_BYTES)
    return {"data_sets": [_decode_data_set(body[start : start + _DATA_SET_BYTES]) for start in starts]}


_DECODERS: dict[int, Callable[[bytes], Fields]] = {
    tables.TYPE_CORRECTIONS: partial(_decode_corrections, tables.TYPE1_HEAD, tables.TYPE1_RECORD),
    tables.TYPE_EXTENDED: partial(_decode_corrections, tables.EXTENDED_HEAD, tables.EXTENDED_RECORD),
    tables.TYPE_GAST_D: partial(_decode_corrections, tables.TYPE11_HEAD, tables.TYPE11_RECORD),
    tables.TYPE_RAW: partial(_decode_corrections, tables.RAW_HEAD, tables.RAW_RECORD),
    tables.TYPE_ANOMALIES: _decode_anomalies,
    tables.TYPE_STATION: _decode_station,
    tables.TYPE_NULL: lambda body: {"filler_values": list(body)},
    tables.TYPE_APPROACH: _decode_approaches,
}
_ENCODERS: dict[int, Callable[[Mapping[str, Any]], bytes]] = {
    tables.TYPE_CORRECTIONS: partial(_encode_corrections, tables.TYPE1_HEAD, tables.TYPE1_RECORD),
    tables.TYPE_EXTENDED: partial(_encode_corrections, tables.EXTENDED_HEAD, tables.EXTENDED_RECORD),
    tables.TYPE_GAST_D: partial(_encode_corrections, tables.TYPE11_HEAD, tables.TYPE11_RECORD),
    tables.TYPE_RAW: partial(_encode_corrections, tables.RAW_HEAD, tables.RAW_RECORD),
    tables.TYPE_ANOMALIES: tables.ANOMALIES.pack_one,
    tables.TYPE_STATION: _encode_station,
    tables.TYPE_NULL: lambda fields: bytes(fields["filler_values"]),
    tables.TYPE_APPROACH: lambda fields: b"".join(_encode_data_set(each) for each in fields["data_sets"]),
}


def decode_body(message_type: int, body: bytes) -> Fields:
    """The body of a type that we do not know is given as hex."""
    if body and body[0] != tables.VERSIONS.get(message_type, body[0]):
        raise MessageError(f"Type {message_type} version {body[0]} is not known to this release")
    return _DECODERS[message_type](body) if message_type in _DECODERS else {"body_wire_hex": _wire_hex(body)}


def decode_block(block: bytes) -> Fields:
    """The fields of one wire-order block."""
    if len(block) < OVERHEAD_BYTES:
        raise MessageError(f"{len(block)} bytes are too few for a header and a CRC")
    header = tables.HEADER.unpack_one(mirror(block))
    if header["length"] != len(block):
        raise MessageError(f"the header says {header['length']} bytes, and there are {len(block)}")
    frames = open_frames([block])
    if not frames.intact[0]:
        raise MessageError("the CRC does not match")
    return {**header, "gbas_id": decode_name(header["gbas_id"], 6), **decode_body(header["type"], frames.body(0))}


def encode_block(fields: Mapping[str, Any]) -> bytes:
    """The wire-order block with these fields. Lengths, counts and CRCs are computed, not taken."""
    body = _ENCODERS[fields["type"]](fields)
    return frame(fields["gbas_id"], fields["type"], body, fields.get("mbi", tables.NORMAL_MBI))
