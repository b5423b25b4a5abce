"""The 16-bit check by which ground and aircraft confirm that they hold the same ephemeris."""

import math
from binascii import crc_hqx
from dataclasses import replace

from gnss_models.ephemeris import Ephemeris
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from messages.framing import mirror

_Word = tuple[float, int, int]  # value, power of two of its step, bits
_HOUR_NS = 3600 * SECOND_NS


def _zeros(bits: int) -> _Word:
    return (0, 0, bits)


def _tow_s(time_ns: int) -> float:
    return time_ns % WEEK_NS / SECOND_NS


def _gps_words(e: Ephemeris) -> list[_Word]:
    """Words 3 to 10 of LNAV subframes 1 to 3, with zeros where the standard masks bits out."""
    pi = math.pi
    return [
        *(_zeros(22), (e.iodc >> 8, 0, 2), _zeros(88), (e.group_delay_s, -31, 8), (e.iodc, 0, 8)),
        *((_tow_s(e.toc_ns), 4, 16), (e.af2, -55, 8), (e.af1, -43, 16), (e.af0, -31, 22), _zeros(2)),
        *((e.issue, 0, 8), (e.crs, -5, 16), (e.delta_n / pi, -43, 16), (e.m0 / pi, -31, 32), (e.cuc, -29, 16)),
        *((e.eccentricity, -33, 32), (e.cus, -29, 16), (e.sqrt_a, -19, 32), (_tow_s(e.toe_ns), 4, 16), _zeros(8)),
        *((e.cic, -29, 16), (e.omega0 / pi, -31, 32), (e.cis, -29, 16), (e.i0 / pi, -31, 32), (e.crc, -5, 16)),
        *((e.omega / pi, -31, 32), (e.omega_dot / pi, -43, 24), (e.issue, 0, 8), (e.i_dot / pi, -43, 14), _zeros(2)),
    ]


def _angles(e: Ephemeris) -> list[tuple[float, int]]:
    angles = (e.m0, e.omega0, e.i0, e.omega)
    rates = (e.delta_n, e.omega_dot, e.i_dot)
    return [*((angle / math.pi, -31) for angle in angles), *((rate / math.pi, -43) for rate in rates)]


def _galileo_words(e: Ephemeris) -> list[_Word]:
    """Our own list, as the standard has none. Each value is in the steps that Galileo broadcasts."""
    values = [
        *((e.issue, 0), (_tow_s(e.toc_ns), 0), (_tow_s(e.toe_ns), 0)),
        *((e.af0, -34), (e.af1, -46), (e.af2, -59), (e.group_delay_s, -32), (e.sqrt_a, -19), (e.eccentricity, -33)),
        *_angles(e),
        *((e.cuc, -29), (e.cus, -29), (e.cic, -29), (e.cis, -29), (e.crc, -5), (e.crs, -5)),
    ]
    return [(value, power, 32) for value, power in values]


def _beidou_words(e: Ephemeris) -> list[_Word]:
    """Our own list too. It leaves out the issue, which is made from it, and TGD2, which not every source gives."""
    values = [
        *((_tow_s(e.toc_ns), 0), (_tow_s(e.toe_ns), 0), (e.group_delay_s * 1e10, 0)),
        *((e.af0, -33), (e.af1, -50), (e.af2, -66), (e.sqrt_a, -19), (e.eccentricity, -33)),
        *_angles(e),
        *((e.cuc, -31), (e.cus, -31), (e.cic, -31), (e.cis, -31), (e.crc, -6), (e.crs, -6)),
    ]
    return [(value, power, 32) for value, power in values]


_WORDS = {"GPS": _gps_words, "Galileo": _galileo_words, "BeiDou": _beidou_words}


def covered_bits(ephemeris: Ephemeris) -> bytes:
    packed = width = 0
    for value, power, bits in _WORDS[ephemeris.system.label](ephemeris):
        packed = packed << bits | round(math.ldexp(value, -power)) & (1 << bits) - 1
        width += bits
    return packed.to_bytes(width // 8, "big")


def ephemeris_crc(ephemeris: Ephemeris) -> int:
    """The value of the message field. Bytes enter least significant bit first; the top remainder bit goes out first."""
    remainder = crc_hqx(mirror(covered_bits(ephemeris)), 0)
    return int.from_bytes(mirror(remainder.to_bytes(2, "big")), "little")


def with_issue_of_content(ephemeris: Ephemeris) -> Ephemeris:
    """A BeiDou record with a key for its issue. Any other record is returned as it is.

    BeiDou's age of data stays the same from one ephemeris to the next, and an upload may keep the reference time.
    So four bits of the key count the hours, and six come from the content.
    """
    if ephemeris.system.label != "BeiDou":
        return ephemeris
    return replace(ephemeris, issue=ephemeris.toe_ns // _HOUR_NS % 16 << 6 | ephemeris_crc(ephemeris) % 64)
