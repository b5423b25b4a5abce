"""The bytes of a message log: a signature with a version, then time, length and block for each message."""

import struct
from collections.abc import Iterator

from messages.framing import TimedBlocks
from messages.layout import MessageError

LOG_SIGNATURE = b"dfgbas message log "
LOG_HEADER = LOG_SIGNATURE + b"1\n"
_RECORD_HEAD = struct.Struct("<qH")


def log_records(messages: TimedBlocks) -> bytes:
    pieces = 2 * messages.blocks
    pieces[::2] = map(_RECORD_HEAD.pack, messages.time_ns.tolist(), map(len, messages.blocks))
    pieces[1::2] = messages.blocks
    return b"".join(pieces)


def parse_log(log: bytes) -> Iterator[tuple[int, bytes]]:
    """Each message's GPS time in nanoseconds and its wire-order block."""
    if not log.startswith(LOG_HEADER):
        raise MessageError("this message log has a format version that this release does not know")
    position = len(LOG_HEADER)
    while position < len(log):
        start = position + _RECORD_HEAD.size
        time_ns, length = _RECORD_HEAD.unpack_from(log, position) if start <= len(log) else (0, 0)
        position = start + length
        if position > len(log):
            raise MessageError("the log's last record is cut off")
        yield time_ns, log[start:position]
