"""Broadcast messages from a message log, raw bytes or hex, as dictionaries."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from gnss_models.errors import InputError
from gnss_models.gps_time import time_text
from gnss_models.input_limits import MESSAGE_FILE, UNDECODABLE
from messages.codec import decode_block
from messages.framing import OVERHEAD_BYTES, mirror, open_frames
from messages.layout import MessageError
from messages.log_format import LOG_SIGNATURE, parse_log
from messages.tables import HEADER, NORMAL_MBI, TEST_MBI
from receiver.formats.compressed import PIECE_BYTES, read_pieces, refuse_cut
from receiver.formats.files import decode_text
from receiver.formats.rinex.lines import Lines

_HEX_PUNCTUATION = re.compile(r"0[xX]|[\s:,_-]")
_HEAD_BYTES = 256  # more than a length field can claim
_WIRE_MBIS = mirror(bytes([NORMAL_MBI, TEST_MBI]))
_LSB_FIRST_MBIS = bytes([NORMAL_MBI, TEST_MBI])


def _decoded(block: bytes) -> dict[str, Any]:
    try:
        return decode_block(block)
    except MessageError as error:
        return {"error": str(error), "wire_hex": block.hex().upper()}


def _first_block(head: bytes, where: str) -> bytes:
    """In wire order, from either bit order. The CRC decides between the orders."""
    orders = [wire for wire, mbis in ((head, _WIRE_MBIS), (mirror(head), _LSB_FIRST_MBIS)) if head[0] in mbis]
    if not orders or len(head) < OVERHEAD_BYTES:
        raise InputError(f"{where}: {head[:8].hex(' ').upper()} is not the start of a whole GBAS message")
    blocks = [wire[: max(mirror(wire)[HEADER.size - 1], OVERHEAD_BYTES)] for wire in orders]
    return blocks[int(open_frames(blocks).intact.argmax())]


def _split(pieces: Iterable[bytes], where: str) -> Iterator[bytes]:
    """Blocks that are laid end to end."""
    data = bytearray()
    for piece in chain(pieces, [None]):
        data += piece or b""
        while len(data) >= (1 if piece is None else _HEAD_BYTES):
            block = _first_block(bytes(data[:_HEAD_BYTES]), where)
            yield block
            del data[: len(block)]


def decode_hex(text: str, where: str = "--hex") -> Iterator[dict[str, Any]]:
    try:
        data = bytes.fromhex(_HEX_PUNCTUATION.sub("", text))
    except ValueError as error:
        raise InputError(f"{where}: not an even number of hex digits: {text[:40]!a}") from error
    if not data:
        raise InputError(f"{where}: there are no hex digits")
    return map(_decoded, _split([data], where))


def _messages(path: Path) -> Iterator[dict[str, Any]]:
    rest = read_pieces(path, refuse_cut, limit=MESSAGE_FILE)
    first = next(rest)
    if not first.strip() and len(first) < PIECE_BYTES:
        raise InputError(f"{path}: the file is empty")
    if first.startswith(LOG_SIGNATURE):
        try:
            for time_ns, block in parse_log(chain([first], rest)):
                yield {"time": time_text(time_ns), **_decoded(block)}
        except MessageError as error:
            raise InputError(f"{path}: {error}") from error
    elif first[0] in _WIRE_MBIS + _LSB_FIRST_MBIS:
        yield from map(_decoded, _split(chain([first], rest), str(path)))
    else:
        lines = Lines(path, refuse_cut, kind="file of messages")
        lines.limit_size(MESSAGE_FILE)
        for line in lines:
            if digits := decode_text(line).partition("#")[0].strip():
                yield from decode_hex(digits, lines.where())


def decode_file(path: Path) -> Iterator[dict[str, Any]]:
    failures = 0
    for fields in _messages(path):
        if (failures := failures + 1 if "error" in fields else 0) > UNDECODABLE.most:
            raise UNDECODABLE.error(path, f"nothing decodes any more ({fields['error']})")
        yield fields
