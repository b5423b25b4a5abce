"""Frames of any of the protocols, found in a stream of bytes that may hold noise and damage."""

import re
from binascii import crc_hqx
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from gnss_models.input_limits import FALSE_STARTS, UBX_PAYLOAD
from receiver.formats.binary.checksums import crc24q, novatel_crc, ubx_checksum

UBX, SBF, RTCM3, NOVATEL = "UBX", "SBF", "RTCM 3", "NovAtel"


class DamagedFrame(ValueError):
    """The checksum is good, but the content is impossible."""


@dataclass(frozen=True)
class _Format:
    protocol: str
    header_bytes: int  # up to the end of the length field
    frame_bytes: Callable[[bytes], int]  # from the header; zero if no frame starts so
    is_intact: Callable[[bytes], bool]


def _ubx_bytes(header: bytes) -> int:
    count = header[4] | header[5] << 8
    return 8 + count if count <= UBX_PAYLOAD.most else 0


def _sbf_bytes(header: bytes) -> int:
    count = header[6] | header[7] << 8
    return count if count >= 8 and count % 4 == 0 else 0


_FORMATS = {
    0xB5: _Format(UBX, 6, _ubx_bytes, lambda f: ubx_checksum(f[2:-2]) == f[-2:]),
    0x24: _Format(SBF, 8, _sbf_bytes, lambda f: crc_hqx(f[4:], 0) == f[2] | f[3] << 8),
    0xD3: _Format(RTCM3, 3, lambda h: 6 + (h[1] << 8 | h[2]), lambda f: crc24q(f) == 0),
    0xAA: _Format(
        NOVATEL, 10, lambda h: h[3] + 4 + (h[8] | h[9] << 8) if h[3] >= 28 else 0, lambda f: novatel_crc(f) == 0
    ),
}
_SYNC = re.compile(rb"\xb5\x62|\$@|\xd3[\x00-\x03]|\xaa\x44\x12")
_LONGEST_SYNC = 3


class Framer:
    """Holds one unfinished frame at most, and no length field reaches beyond 66 kB."""

    def __init__(self) -> None:
        self.damaged = 0
        self.passed_bytes = self.last_frame_end = 0  # places in the whole stream
        self.false_starts = 0  # in the last call, since its last good frame
        self._buffer = b""
        self._protocol: str | None = None  # of the last good frame
        self._damage_ends = 0  # sync bytes before this place lie inside a frame that was counted already

    @property
    def is_flooded(self) -> bool:
        """Each false start costs a checksum, so a flood of them would stall the reader. The last call dropped it."""
        return self.false_starts > FALSE_STARTS.most

    def frames(self, data: bytes, is_last: bool = False) -> list[tuple[str, bytes]]:
        """The protocol and the whole bytes of each good frame that `data` completes."""
        self._buffer = buffer = self._buffer + data
        place, found = 0, []
        self.false_starts = 0
        while not self.is_flooded and (sync := _SYNC.search(buffer, place)):
            place = sync.start()
            form, end = self._extent(place)
            if end > len(buffer):
                if not (is_last or self._encloses_frame(form, place, len(buffer))):
                    break
            elif self._is_good(form, place, end) and not self._encloses_frame(form, place, end):
                found.append((form.protocol, buffer[place:end]))
                place, self._protocol, self._damage_ends = end, form.protocol, 0
                self.false_starts, self.last_frame_end = 0, self.passed_bytes + end
                continue
            self.false_starts += 1
            if form.protocol == self._protocol and place >= self._damage_ends:
                self.damaged, self._damage_ends = self.damaged + 1, end
            place += 1
        else:
            place = len(buffer) if is_last else max(place, len(buffer) - _LONGEST_SYNC + 1)
        if self.is_flooded:
            place = len(buffer)
        self._buffer = buffer[place:]
        self.passed_bytes += place
        self._damage_ends = max(self._damage_ends - place, 0)
        return found

    def _extent(self, start: int) -> tuple[_Format, int]:
        """Where the frame claims to end or, while its header is incomplete, where that ends."""
        form = _FORMATS[self._buffer[start]]
        header = self._buffer[start : start + form.header_bytes]
        return form, start + (form.frame_bytes(header) if len(header) == form.header_bytes else form.header_bytes)

    def _is_good(self, form: _Format, start: int, end: int) -> bool:
        return end > start and form.is_intact(self._buffer[start:end])

    def _encloses_frame(self, outer: _Format, start: int, end: int) -> bool:
        """A good frame inside another shows a damaged length at once, with no wait for all the bytes that it claims.

        Whole frames get the same test, so that chunking changes nothing. Only the stream's own protocol counts,
        because receivers wrap the corrections that they are sent in frames of their own.
        """
        return _SYNC.search(self._buffer, start + 1, end) is not None and any(
            inner_end <= end and self._is_good(form, inner_start, inner_end)
            for form, inner_start, inner_end in self._candidates(start + 1, end)
            if form is outer or self._protocol in (None, form.protocol)
        )

    def _candidates(self, start: int, end: int) -> Iterator[tuple[_Format, int, int]]:
        while not self.is_flooded and (sync := _SYNC.search(self._buffer, start, end)):
            self.false_starts += 1
            form, claimed_end = self._extent(sync.start())
            yield form, sync.start(), claimed_end
            start = sync.end()
