"""Fuzzed bytes as frames with good checksums, so that a changed payload reaches its decoder."""

import struct
from binascii import crc_hqx
from zlib import crc32

from messages.framing import MAX_BODY_BYTES, frame, open_frames
from receiver.formats.binary import pages
from receiver.formats.binary.broadcast import Message
from receiver.formats.binary.checksums import crc24q, novatel_crc, ubx_checksum
from receiver.formats.binary.framing import NOVATEL, RTCM3, SBF, UBX, Framer
from tests.receiver.formats.binary.log_support import sbf_frame

# A mark, where a length would be, lets one frame's content grow without shifting the rest.
MARK = b"\xfa\xce\xfe\xed"
RECORDING_LINE = b"dfgbas recording 1\n"


def _ubx(content):
    payload = content[2:]
    covered = content[:2].ljust(2) + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + covered + ubx_checksum(covered)


def _sbf(content):
    body = content[2:] + bytes(-len(content[2:]) % 4)
    covered = content[:2].ljust(2) + struct.pack("<H", 8 + len(body)) + body
    return b"$@" + struct.pack("<H", crc_hqx(covered, 0)) + covered


def _rtcm(content):
    covered = b"\xd3" + len(content[:1023]).to_bytes(2) + content[:1023]
    return covered + crc24q(covered).to_bytes(3)


def _novatel(content):
    content = content.ljust(22, b"\0")
    covered = b"\xaa\x44\x12\x1c" + content[:4] + struct.pack("<H", len(content) - 22) + content[4:]
    return covered + struct.pack("<I", novatel_crc(covered))


_PROTOCOLS = {
    UBX: (_ubx, lambda frame: frame[2:4] + frame[6:-2]),
    SBF: (_sbf, lambda frame: frame[4:6] + frame[8:]),
    RTCM3: (_rtcm, lambda frame: frame[3:-3]),
    NOVATEL: (_novatel, lambda frame: frame[4:8] + frame[10:-4]),
}


def framed(protocol, data):
    return b"".join(_PROTOCOLS[protocol][0](content[:8000]) for content in data.split(MARK))


def unframed(log):
    return MARK.join(_PROTOCOLS[protocol][1](frame) for protocol, frame in Framer().frames(log))


def page_frame(content):
    """A byte for the message, one for the PRN, and the data bits: as SBF, with good parity or CRC."""
    kind, prn = content[:2].ljust(2, b"\0")
    message, data = list(Message)[kind % 3], int.from_bytes(content[2:32])
    if message is Message.LNAV:
        # The last two bits of words 2 and 10 belong to the parity.
        number, words = 4017, pages.lnav_words(data & ~(3 << 192 | 3))
    else:
        is_inav = message is Message.INAV
        page = pages.inav_page(data % 2**128) if is_inav else pages.fnav_page(data % 2**214)
        spare_bits = 256 - (pages.INAV_BITS if is_inav else pages.FNAV_BITS)
        number, words = 4023 if is_inav else 4022, struct.unpack(">8I", (page << spare_bits).to_bytes(32))
    svid = prn if message is Message.LNAV else (prn + 70) % 256
    return sbf_frame(number, struct.pack(f"<BB4x{len(words)}I", svid, 1, *words))


def blocks_of(data, station_id):
    """Each part is a message type and a body."""
    return [frame(station_id, part[0], part[1 : 1 + MAX_BODY_BYTES]) for part in data.split(MARK) if part]


def bodies_of(blocks):
    frames = open_frames(blocks)
    return MARK.join(bytes([kind]) + frames.body(place) for place, kind in enumerate(frames.type.tolist()))


def recording_of(data):
    """Each part is a record's kind, channel, clock and data."""
    records = (
        part[:10].ljust(10, b"\0") + struct.pack("<qI", 0, len(part[10:])) + part[10:] for part in data.split(MARK)
    )
    return RECORDING_LINE + b"".join(record + struct.pack("<I", crc32(record)) for record in records)
