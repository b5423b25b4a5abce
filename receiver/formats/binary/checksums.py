"""The checks that guard frames and navigation pages."""

import zlib
from itertools import accumulate

_CRC24Q_POLYNOMIAL = 0x1864CFB


def _crc24q_of_byte(byte: int) -> int:
    remainder = byte << 16
    for _ in range(8):
        remainder = remainder << 1 ^ (_CRC24Q_POLYNOMIAL if remainder & 0x800000 else 0)
    return remainder


_CRC24Q = tuple(map(_crc24q_of_byte, range(256)))


def crc24q(data: bytes) -> int:
    """For RTCM frames and Galileo pages. Zero over data that ends in its own CRC; leading zeros change nothing."""
    remainder, table = 0, _CRC24Q
    for byte in data:
        remainder = (remainder & 0xFFFF) << 8 ^ table[remainder >> 16 ^ byte]
    return remainder


def ubx_checksum(data: bytes) -> bytes:
    return bytes((sum(data) & 0xFF, sum(accumulate(data)) & 0xFF))


def novatel_crc(data: bytes) -> int:
    """zlib's CRC-32 without its two inversions. Zero over data that ends in its own CRC."""
    return zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF
