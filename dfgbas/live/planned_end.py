"""How played files tell a service that their last epoch is the last by plan, and not a loss.

The notice is a proprietary NMEA sentence behind that epoch. It travels with the receiver's bytes, so it crosses any
cable and is recorded. It changes only the verdict: the watchdog withdraws guidance as after any other silence.
"""

import re

from messages.nmea_checksum import nmea_sentence
from receiver.observations import TAG_TOLERANCE_NS

_NOTICE = re.compile(rb"\$PDFG,END,(\d{1,19})\*[0-9A-F]{2}\r\n")
_LONGEST_NOTICE_BYTES = 34


def end_notice(last_epoch_ns: int) -> bytes:
    """The sentence which says that the data end with the epoch of this GPS time."""
    body = b"PDFG,END,%d" % last_epoch_ns
    return nmea_sentence(body)


class PlannedEnd:
    """Watches one receiver's bytes and epochs."""

    def __init__(self) -> None:
        self._tail = b""
        self._announced_ns: int | None = None
        self._last_epoch_ns: int | None = None

    def note_epoch(self, time_ns: int) -> None:
        self._last_epoch_ns = time_ns

    def note_bytes(self, data: bytes) -> None:
        """Look for the notice at the end of the stream. Any later byte cancels it, as the data have gone on."""
        self._tail = (self._tail + data[-_LONGEST_NOTICE_BYTES:])[-_LONGEST_NOTICE_BYTES:]
        found = _NOTICE.search(self._tail)
        self._announced_ns = int(found[1]) if found and self._tail.endswith(end_notice(int(found[1]))) else None

    @property
    def is_announced(self) -> bool:
        return self._announced_ns is not None

    @property
    def is_reached(self) -> bool:
        """Whether the newest epoch is the announced last one. If that epoch never came, the data were lost early."""
        if self._announced_ns is None or self._last_epoch_ns is None:
            return False
        return abs(self._announced_ns - self._last_epoch_ns) <= TAG_TOLERANCE_NS
