"""Frames of any of the protocols, found in a stream of bytes that may hold noise and damage."""

from binascii import crc_hqx
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnss_models.input_limits import FALSE_STARTS, UBX_PAYLOAD
from receiver.formats.binary.checksums import UbxSums, crc24q, crc24q_of_each, novatel_crc

UBX, SBF, RTCM3, NOVATEL = "UBX", "SBF", "RTCM 3", "NovAtel"

_RTCM_SYNC = 0xD3
_FRAMES_AT_ONCE = 256  # whose bytes stay in the processor's cache


class DamagedFrame(ValueError):
    """The checksum is good, but the content is impossible."""


@dataclass(frozen=True)
class _Format:
    protocol: str
    sync: tuple[bytes, ...]  # for each of the first bytes of a frame, the values that it may have
    header_bytes: int  # up to the end of the length field
    frame_bytes: Callable[[bytes], int]  # from the header; zero if no frame starts so
    is_intact: Callable[["_Buffer", int, int], bool]  # from the frame's start and end


class _Buffer:
    """Bytes that are searched for frames, with what is worked out for all of them at once."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        values = np.frombuffer(data + _NO_SYNC, np.uint8)
        places = np.flatnonzero(np.frombuffer(data.translate(_FORMATS_WITH_BYTE[0]), np.uint8) != 0)
        formats = np.frombuffer(_FORMATS_WITH_BYTE[0], np.uint8)[values[places]]
        for offset in range(1, _LONGEST_SYNC):
            formats &= np.frombuffer(_FORMATS_WITH_BYTE[offset], np.uint8)[values[places + offset]]
        # Where sync bytes start. The end of the data closes the list.
        self.syncs: list[int] = [*places[formats != 0].tolist(), len(data)]

    @cached_property
    def ubx_sums(self) -> UbxSums:
        return UbxSums(self.data)

    @cached_property
    def intact_rtcm_starts(self) -> set[int]:
        """Those of the good RTCM frames that another follows at once. Checking them together is far quicker."""
        values = np.frombuffer(self.data + _NO_SYNC, np.uint8)
        starts = np.array(self.syncs)
        starts = starts[values[starts] == _RTCM_SYNC]
        ends = starts + 6 + 256 * values[starts + 1].astype(np.int64) + values[starts + 2]
        is_followed = np.isin(ends, starts)
        starts, ends = starts[is_followed], ends[is_followed]
        intact: set[int] = set()
        if (ends - starts).sum() > 2 * len(self.data):  # a flood of false starts
            return intact
        for first in range(0, len(starts), _FRAMES_AT_ONCE):
            part = slice(first, first + _FRAMES_AT_ONCE)
            intact.update(starts[part][crc24q_of_each(self.data, starts[part], ends[part]) == 0].tolist())
        return intact

    def extent(self, start: int) -> tuple[_Format, int]:
        """Where the frame claims to end or, while its header is incomplete, where that ends."""
        form = _FORMATS[self.data[start]]
        header = self.data[start : start + form.header_bytes]
        return form, start + (form.frame_bytes(header) if len(header) == form.header_bytes else form.header_bytes)


def _ubx_bytes(header: bytes) -> int:
    count = header[4] | header[5] << 8
    return 8 + count if count <= UBX_PAYLOAD.most else 0


def _sbf_bytes(header: bytes) -> int:
    count = header[6] | header[7] << 8
    return count if count >= 8 and count % 4 == 0 else 0


def _rtcm_bytes(header: bytes) -> int:
    return 6 + (header[1] << 8 | header[2])


def _novatel_bytes(header: bytes) -> int:
    return header[3] + 4 + (header[8] | header[9] << 8) if header[3] >= 28 else 0


def _is_intact_ubx(buffer: _Buffer, start: int, end: int) -> bool:
    return buffer.ubx_sums.is_intact(start, end)


def _is_intact_sbf(buffer: _Buffer, start: int, end: int) -> bool:
    data = buffer.data
    return crc_hqx(data[start + 4 : end], 0) == data[start + 2] | data[start + 3] << 8


def _is_intact_rtcm(buffer: _Buffer, start: int, end: int) -> bool:
    return start in buffer.intact_rtcm_starts or crc24q(buffer.data[start:end]) == 0


def _is_intact_novatel(buffer: _Buffer, start: int, end: int) -> bool:
    return novatel_crc(buffer.data[start:end]) == 0


# By their first byte.
_FORMATS = {
    form.sync[0][0]: form
    for form in (
        _Format(UBX, (b"\xb5", b"\x62"), 6, _ubx_bytes, _is_intact_ubx),
        _Format(SBF, (b"$", b"@"), 8, _sbf_bytes, _is_intact_sbf),
        _Format(RTCM3, (bytes([_RTCM_SYNC]), b"\0\1\2\3"), 3, _rtcm_bytes, _is_intact_rtcm),
        _Format(NOVATEL, (b"\xaa", b"\x44", b"\x12"), 10, _novatel_bytes, _is_intact_novatel),
    )
}
_LONGEST_SYNC = 3
_NO_SYNC = b"\xff" * _LONGEST_SYNC


def _formats_with(offset: int, value: int) -> int:
    """A bit for each format whose frames may have this byte so far from their start."""
    fits = [offset >= len(form.sync) or value in form.sync[offset] for form in _FORMATS.values()]
    return sum(fit << place for place, fit in enumerate(fits))


_FORMATS_WITH_BYTE = [bytes(_formats_with(offset, value) for value in range(256)) for offset in range(_LONGEST_SYNC)]


class Framer:
    """Holds one unfinished frame at most, and no length field reaches beyond 66 kB."""

    def __init__(self) -> None:
        self.damaged = 0
        self.passed_bytes = self.last_frame_end = 0  # places in the whole stream
        self.false_starts = 0  # in the last call, since its last good frame
        self._unfinished = b""
        self._protocol: str | None = None  # of the last good frame
        self._damage_ends = 0  # sync bytes before this place lie inside a frame that was counted already

    @property
    def is_flooded(self) -> bool:
        """Each false start costs a checksum, so a flood of them would stall the reader. The last call dropped it."""
        return self.false_starts > FALSE_STARTS.most

    def frames(self, data: bytes, is_last: bool = False) -> list[tuple[str, bytes]]:
        """The protocol and the whole bytes of each good frame that `data` completes."""
        buffer, found = _Buffer(self._unfinished + data), []
        size, place = len(buffer.data), 0
        self.false_starts = 0
        for number, start in enumerate(buffer.syncs):
            if start < place:
                continue
            if start == size or self.is_flooded:
                place = size if is_last else max(place, size - _LONGEST_SYNC + 1)
                break
            place = start
            form, end = buffer.extent(start)
            if end > size:
                if not (is_last or self._encloses_frame(buffer, form, number, size)):
                    break
            elif (
                end > start
                and form.is_intact(buffer, start, end)
                and not self._encloses_frame(buffer, form, number, end)
            ):
                found.append((form.protocol, buffer.data[start:end]))
                place, self._protocol, self._damage_ends = end, form.protocol, 0
                self.false_starts, self.last_frame_end = 0, self.passed_bytes + end
                continue
            self.false_starts += 1
            if form.protocol == self._protocol and start >= self._damage_ends:
                self.damaged, self._damage_ends = self.damaged + 1, end
            place += 1
        if self.is_flooded:
            place = size
        self._unfinished = buffer.data[place:]
        self.passed_bytes += place
        self._damage_ends = max(self._damage_ends - place, 0)
        return found

    def _encloses_frame(self, buffer: _Buffer, outer: _Format, number: int, end: int) -> bool:
        """Whether a good frame lies between the sync of this number and `end`.

        That shows a damaged length at once, with no wait for all the bytes that it claims. Whole frames get the same
        test, so that chunking changes nothing. Only the stream's own protocol counts, because receivers wrap the
        corrections that they are sent in frames of their own.
        """
        while (start := buffer.syncs[number := number + 1]) < end and not self.is_flooded:
            self.false_starts += 1
            form, inner_end = buffer.extent(start)
            counts = form is outer or self._protocol in (None, form.protocol)
            if counts and start < inner_end <= end and form.is_intact(buffer, start, inner_end):
                return True
        return False
