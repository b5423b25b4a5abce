"""The header and CRC around every message.

Outside this package a block is in wire order, as ICAO Annex 10 prints it: the first bit sent is the
top bit of the first byte. Inside, each byte is mirrored so that fields are little-endian.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain, compress, pairwise

import numpy as np
from numpy.typing import NDArray

from gnss_models.arrays import BoolArray, ByteArray, IntArray, pieces_at
from messages.layout import MessageError
from messages.tables import CRC_BYTES, HEADER, MAX_BLOCK_BYTES, NORMAL_MBI

OVERHEAD_BYTES = HEADER.size + CRC_BYTES
MAX_BODY_BYTES = MAX_BLOCK_BYTES - OVERHEAD_BYTES

_MIRRORED_POLYNOMIAL = 0xD5828281
_MIRROR = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_PLACES = np.arange(256, dtype=np.uint16) << 8


def mirror(data: bytes) -> bytes:
    """Reverse the bits of each byte, which turns either bit order into the other."""
    return data.translate(_MIRROR)


def encode_name(name: str, bits_per_character: int) -> int:
    """Four 6-bit characters, the rightmost in the lowest bits."""
    if len(name) > 4 or not all(" " <= character <= "_" for character in name):
        raise MessageError(f"{name!r} is not up to four capital letters and digits")
    return sum((ord(c) & 0x3F) << bits_per_character * i for i, c in enumerate(reversed(name.ljust(4))))


def decode_name(value: int, bits_per_character: int) -> str:
    codes = (value >> bits_per_character * i & 0x3F for i in (3, 2, 1, 0))
    return "".join(chr(code if code >= 32 else code + 64) for code in codes)


@cache
def _crc_by_distance() -> NDArray[np.uint32]:
    """The CRC of each byte followed by 0, 1, 2... zero bytes. The CRC is linear, so a message's is their XOR."""
    table = np.zeros((MAX_BLOCK_BYTES, 256), dtype=np.uint32)
    table[0] = np.arange(256)
    for _ in range(8):
        table[0] = table[0] >> 1 ^ (table[0] & 1) * np.uint32(_MIRRORED_POLYNOMIAL)
    for distance in range(1, MAX_BLOCK_BYTES):
        table[distance] = table[distance - 1] >> 8 ^ table[0, table[distance - 1] & 0xFF]
    return table.ravel()


def _crcs(data: ByteArray, lengths: IntArray) -> NDArray[np.uint32]:
    """The CRC of each of the pieces that lie end to end in `data`."""
    ends = np.cumsum(lengths)
    # No piece has 256 bytes, so 16 bits hold distance and byte, and what wraps around cancels.
    cell = np.repeat((ends - 1 << 8).astype(np.uint16), lengths)
    cell -= np.tile(_PLACES, data.size // 256 + 1)[: data.size]
    cell += data
    return np.bitwise_xor.reduceat(_crc_by_distance().take(cell), ends - lengths)


def crc_bytes(mirrored: bytes) -> bytes:
    crc = _crcs(np.frombuffer(mirrored, dtype=np.uint8), np.array([len(mirrored)]))[0]
    return int(crc).to_bytes(CRC_BYTES, "little")


def frame_many(
    station_id: str, message_type: int, bodies: ByteArray, body_lengths: IntArray, mbi: int = NORMAL_MBI
) -> list[bytes]:
    """Wire-order blocks from the first `body_lengths` bytes of each row of `bodies`."""
    count, covered = len(bodies), body_lengths + HEADER.size
    if body_lengths.max(initial=0) > MAX_BODY_BYTES:
        raise MessageError(f"a message holds at most {MAX_BODY_BYTES} bytes")
    fields = {"mbi": mbi, "gbas_id": encode_name(station_id, 6), "type": message_type}
    header = HEADER.pack({**fields, "length": covered + CRC_BYTES}, count)
    rows = np.concatenate([header, bodies, np.zeros((count, CRC_BYTES), dtype=np.uint8)], axis=1)
    column, lengths = np.arange(rows.shape[1], dtype=np.int16), covered.astype(np.int16)[:, None]
    crcs = _crcs(rows[column < lengths], covered).astype("<u4").view(np.uint8).reshape(count, CRC_BYTES)
    np.put_along_axis(rows, covered[:, None] + np.arange(CRC_BYTES), crcs, axis=1)
    wire = mirror(rows[column < lengths + CRC_BYTES].tobytes())
    return [wire[start:end] for start, end in pairwise([0, *np.cumsum(covered + CRC_BYTES).tolist()])]


def frame(station_id: str, message_type: int, body: bytes, mbi: int = NORMAL_MBI) -> bytes:
    bodies = np.frombuffer(body, dtype=np.uint8)[None]
    return frame_many(station_id, message_type, bodies, np.array([len(body)]), mbi)[0]


@dataclass(frozen=True)
class Frames:
    """Received blocks, opened. The other fields mean nothing where `intact` is false."""

    intact: BoolArray
    mbi: IntArray
    station: IntArray
    type: IntArray
    body_start: IntArray
    body_length: IntArray
    data: ByteArray

    def body(self, index: int) -> bytes:
        start = self.body_start[index]
        return self.data[start : start + self.body_length[index]].tobytes()

    def records(self, starts: IntArray, size: int) -> ByteArray:
        return pieces_at(self.data, starts, size)


def open_frames(blocks: Sequence[bytes]) -> Frames:
    """Check the length and CRC of each wire-order block."""
    sized, lengths = list(blocks), np.fromiter(map(len, blocks), dtype=np.int64, count=len(blocks))
    # A stand-in for a block of impossible size keeps the rows aligned; its length field fails below.
    for place in np.flatnonzero((lengths < OVERHEAD_BYTES) | (lengths > MAX_BLOCK_BYTES)).tolist():
        sized[place], lengths[place] = bytes(OVERHEAD_BYTES), OVERHEAD_BYTES
    data = np.frombuffer(mirror(b"".join(sized)), dtype=np.uint8)
    starts = np.cumsum(lengths) - lengths
    header = HEADER.unpack(pieces_at(data, starts, HEADER.size))
    intact = (header["length"] == lengths) & (_crcs(data, lengths) == 0)
    body_start, body_length = starts + HEADER.size, lengths - OVERHEAD_BYTES
    return Frames(intact, header["mbi"], header["gbas_id"], header["type"], body_start, body_length, data)


@dataclass(frozen=True)
class TimedBlocks:
    """Wire-order blocks, each with the GPS time at which it was sent or arrived, in time order."""

    time_ns: IntArray
    blocks: list[bytes]

    @staticmethod
    def empty() -> "TimedBlocks":
        return TimedBlocks(np.zeros(0, dtype=np.int64), [])

    @staticmethod
    def merge(parts: Sequence["TimedBlocks"]) -> "TimedBlocks":
        """Blocks of one time keep the order of `parts`."""
        time_ns = np.concatenate([part.time_ns for part in parts])
        blocks = np.fromiter(chain.from_iterable(part.blocks for part in parts), dtype=object, count=len(time_ns))
        order = np.argsort(time_ns, kind="stable")
        return TimedBlocks(time_ns[order], blocks[order].tolist())

    def select(self, keep: BoolArray) -> "TimedBlocks":
        return TimedBlocks(self.time_ns[keep], list(compress(self.blocks, keep.tolist())))

    def split_after(self, time_ns: int) -> tuple["TimedBlocks", "TimedBlocks"]:
        cut = int(np.searchsorted(self.time_ns, time_ns, side="right"))
        return TimedBlocks(self.time_ns[:cut], self.blocks[:cut]), TimedBlocks(self.time_ns[cut:], self.blocks[cut:])
