"""The checksum that closes every NMEA sentence."""

from functools import reduce
from operator import xor


def nmea_checksum(body: bytes) -> int:
    """Of the bytes between the dollar sign and the asterisk."""
    return reduce(xor, body, 0)


def nmea_sentence(body: bytes) -> bytes:
    """The whole sentence, with its line ending."""
    return b"$%s*%02X\r\n" % (body, nmea_checksum(body))
