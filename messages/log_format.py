"""The bytes of a message log: a signature with a version, then time, length and block for each message."""

import struct
from collections.abc import Iterable, Iterator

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


def parse_log(pieces: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    """Each message's GPS time in nanoseconds and its wire-order block, from a log that is cut anywhere into pieces."""
    log, position = b"", len(LOG_HEADER)
    has_header = False
    for piece in pieces:
        log += piece
        if not (has_header := has_header or log.startswith(LOG_HEADER)):
            if len(log) >= len(LOG_HEADER):
                break
            continue
        while (start := position + _RECORD_HEAD.size) <= len(log):
            time_ns, length = _RECORD_HEAD.unpack_from(log, position)
            if start + length > len(log):
                break
            position = start + length
            yield time_ns, log[start:position]
        log, position = log[position:], 0
    if not has_header:
        raise MessageError("this message log has a format version that this release does not know")
    if log:
        raise MessageError("the log's last record is cut off")
