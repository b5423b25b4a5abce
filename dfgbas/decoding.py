"""Broadcast messages from a message log, raw bytes or hex, as dictionaries."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dfgbas.toml_settings import read_text
from gnss_models.errors import InputError
from gnss_models.gps_time import time_text
from messages.codec import decode_block
from messages.framing import OVERHEAD_BYTES, mirror, open_frames
from messages.layout import MessageError
from messages.log_format import LOG_SIGNATURE, parse_log
from messages.tables import HEADER, NORMAL_MBI, TEST_MBI

_HEX_PUNCTUATION = re.compile(r"0[xX]|[\s:,_-]")
_WIRE_MBIS = mirror(bytes([NORMAL_MBI, TEST_MBI]))
_LSB_FIRST_MBIS = bytes([NORMAL_MBI, TEST_MBI])


def _decoded(block: bytes) -> dict[str, Any]:
    try:
        return decode_block(block)
    except MessageError as error:
        return {"error": str(error), "wire_hex": block.hex().upper()}


def _split(data: bytes, where: str) -> Iterator[bytes]:
    """Wire-order blocks from blocks laid end to end in either bit order. The CRC decides between the orders."""
    while data:
        head = data[:256]
        orders = [wire for wire, mbis in ((head, _WIRE_MBIS), (mirror(head), _LSB_FIRST_MBIS)) if head[0] in mbis]
        if not orders or len(head) < OVERHEAD_BYTES:
            raise InputError(f"{where}: {head[:8].hex(' ').upper()} is not the start of a whole GBAS message")
        blocks = [wire[: max(mirror(wire)[HEADER.size - 1], OVERHEAD_BYTES)] for wire in orders]
        block = blocks[int(open_frames(blocks).intact.argmax())]
        yield block
        data = data[len(block) :]


def decode_hex(text: str, where: str = "--hex") -> Iterator[dict[str, Any]]:
    try:
        data = bytes.fromhex(_HEX_PUNCTUATION.sub("", text))
    except ValueError as error:
        raise InputError(f"{where}: not an even number of hex digits: {text[:40]!a}") from error
    if not data:
        raise InputError(f"{where}: there are no hex digits")
    return map(_decoded, _split(data, where))


def decode_file(path: Path) -> Iterator[dict[str, Any]]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if not data.strip():
        raise InputError(f"{path}: the file is empty")
    if data.startswith(LOG_SIGNATURE):
        try:
            for time_ns, block in parse_log(data):
                yield {"time": time_text(time_ns), **_decoded(block)}
        except MessageError as error:
            raise InputError(f"{path}: {error}") from error
    elif data[0] in _WIRE_MBIS + _LSB_FIRST_MBIS and not data.startswith(b"\xff\xfe"):
        yield from map(_decoded, _split(data, str(path)))
    else:
        for number, line in enumerate(read_text(path).splitlines(), start=1):
            if digits := line.partition("#")[0].strip():
                yield from decode_hex(digits, f"{path}, line {number}")
