"""The checks that guard frames and navigation pages."""

import zlib
from functools import cache

import numpy as np

from gnss_models.arrays import IntArray

_CRC24Q_POLYNOMIAL = 0x1864CFB
_LONGEST_CRC24Q_BYTES = 1029  # an RTCM frame
_CRC24Q_ROWS = 256 * np.arange(_LONGEST_CRC24Q_BYTES - 1, -1, -1)


@cache
def _crc24q_shares() -> np.ndarray:
    """What a byte adds to the CRC, at 256 times the count of bytes that follow it plus its own value."""
    shares = np.empty((_LONGEST_CRC24Q_BYTES, 256), dtype=np.uint32)
    remainder = np.arange(256) << 16
    for _ in range(8):
        remainder = remainder << 1 ^ _CRC24Q_POLYNOMIAL * (remainder >> 23)
    shares[0] = remainder
    for row in range(1, len(shares)):
        shares[row] = (shares[row - 1] & 0xFFFF) << 8 ^ shares[0].take(shares[row - 1] >> 16)
    return shares.ravel()


def crc24q(data: bytes) -> int:
    """For RTCM frames and Galileo pages. Zero over data that ends in its own CRC; leading zeros change nothing."""
    places = _CRC24Q_ROWS[_LONGEST_CRC24Q_BYTES - len(data) :] + np.frombuffer(data, np.uint8)
    return int(np.bitwise_xor.reduce(_crc24q_shares().take(places)))


def crc24q_of_each(buffer: bytes, starts: IntArray, ends: IntArray) -> IntArray:
    """The same for many pieces of one buffer at once. None may be empty."""
    sizes = ends - starts
    firsts = np.cumsum(sizes) - sizes
    places = np.arange(sizes.sum()) + np.repeat(starts - firsts, sizes)
    bytes_to_follow = np.repeat(ends - 1, sizes) - places
    shares = _crc24q_shares().take(256 * bytes_to_follow + np.frombuffer(buffer, np.uint8).take(places))
    return np.bitwise_xor.reduceat(shares, firsts).astype(np.int64)


def ubx_checksum(data: bytes) -> bytes:
    """The sum of the bytes, and the sum of its running values, each left to wrap in a byte."""
    running = np.add.accumulate(np.frombuffer(data, np.uint8), dtype=np.uint8)
    return bytes((running[-1], np.add.reduce(running, dtype=np.uint8)))


class UbxSums:
    """The same two sums, kept running over a whole buffer, so that checking any frame in it takes a few steps."""

    def __init__(self, buffer: bytes) -> None:
        self._buffer = buffer
        first = np.add.accumulate(np.frombuffer(buffer, np.uint8), dtype=np.uint8)
        self._first, self._second = first.tobytes(), np.add.accumulate(first, dtype=np.uint8).tobytes()

    def is_intact(self, start: int, end: int) -> bool:
        """The checksum is a frame's last two bytes, and covers all before them but the two sync bytes."""
        before, last = start + 1, end - 3
        first = self._first[last] - self._first[before]
        second = self._second[last] - self._second[before] - (last - before) * self._first[before]
        return first & 0xFF == self._buffer[end - 2] and second & 0xFF == self._buffer[end - 1]


def novatel_crc(data: bytes) -> int:
    """zlib's CRC-32 without its two inversions. Zero over data that ends in its own CRC."""
    return zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF
