"""Messages that were recorded from any GBAS station, to be replayed in place of a ground station of our own."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from dfgbas.replaying.broadcast_time import stamp_error_s
from dfgbas.text.wording import counted
from dfgbas.truth.stamps import stamp_form
from gnss_models.errors import InputError, Warn
from gnss_models.gps_time import SECOND_NS, time_text
from gnss_models.input_limits import MESSAGE_FILE
from gnss_models.leap_seconds import gps_less_utc_ns
from messages import tables
from messages.corrections import decode_standard
from messages.framing import OVERHEAD_BYTES, TimedBlocks, decode_name, encode_name, mirror, open_frames
from messages.layout import MessageError
from messages.log_format import LOG_SIGNATURE, parse_log
from messages.station import decode_approaches, decode_station
from receiver.ephemeris_store import EphemerisStore
from receiver.formats.compressed import read_pieces, refuse_cut
from receiver.formats.files import decode_text
from receiver.formats.rinex.lines import Lines

_LINE = re.compile(r"(\d{1,4}[\s,;]+[\d.]+|\d{4}[-/][\d/-]+[\s,;T]+[\d:.]+)(Z|\+00:?00)?[\s,;]+(.+)")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d+Z?[;\t])")
_HEX_PUNCTUATION = re.compile(r"0[xX]|[\s:,_-]")
_AT_ONCE = 20_000
_GAPS_LISTED = 100
_TIMES_TESTED = 100

Decoded = TypeVar("Decoded")


def _text_line(text: str) -> tuple[int, bytes] | None:
    """A line's time and block, or None if it is damaged."""
    if not (found := _LINE.fullmatch(_DECIMAL_COMMA.sub(".", text))):
        return None
    stamp, is_utc, digits = found.groups()
    stamp = re.sub(r"[\s,;]+", " ", stamp)
    try:
        block = bytes.fromhex(_HEX_PUNCTUATION.sub("", digits))
        time_ns = stamp_form(stamp, None).read(stamp)
    except ValueError:
        return None
    if is_utc:
        time_ns += int(gps_less_utc_ns(np.array(time_ns)))
    return (time_ns, block) if len(block) >= OVERHEAD_BYTES else None


def _records(path: Path, warn: Warn) -> Iterator[tuple[int, bytes] | None]:
    """Each record, or None for one that is damaged."""
    rest = read_pieces(path, refuse_cut, limit=MESSAGE_FILE)
    first = next(rest)
    if not first.startswith(LOG_SIGNATURE):
        lines = Lines(path, refuse_cut, kind="file of messages")
        lines.limit_size(MESSAGE_FILE)
        texts = (decode_text(line).partition("#")[0].strip() for line in lines)
        yield from (_text_line(text) for text in texts if text)
        return
    try:
        yield from parse_log(chain([first], rest))
    except MessageError as error:
        warn(f"{path}: {error}")


class BroadcastLog:
    """The whole log is held in memory, which takes about 100 MB for a day."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self.path = path
        records = list(_records(path, warn))
        whole = sorted((each for each in records if each), key=lambda each: each[0])
        blocks = [block for _, block in whole]
        headers = np.zeros((3, len(blocks)), dtype=np.int64)
        for start in range(0, len(blocks), _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            # The CRC decides between the two bit orders.
            is_wire = open_frames(blocks[part]).intact.tolist()
            blocks[part] = [each if ok else mirror(each) for each, ok in zip(blocks[part], is_wire, strict=True)]
            frames = open_frames(blocks[part])
            headers[:, part] = frames.intact, frames.station, frames.type
        is_intact = headers[0] > 0
        self.damaged = len(records) - int(np.count_nonzero(is_intact))
        if 2 * self.damaged > len(records) or not records:
            raise InputError(
                f"{path} is no log of GBAS messages: {len(whole):,} of its {len(records):,} lines read as "
                f"`WEEK SECONDS HEX` or `ISO-TIME HEX`, and {len(records) - self.damaged:,} of them pass the CRC"
            )
        if self.damaged:
            warn(f"{path}: {counted(self.damaged, 'damaged line is', 'damaged lines are')} passed over")
        self._all = TimedBlocks(np.array([time_ns for time_ns, _ in whole]), blocks).select(is_intact)
        self._stations, self._types = headers[1:, is_intact]
        self._taken = 0

    @property
    def usual_settings(self) -> dict[str, Any]:
        """The station that is heard most, and mode sfcs unless it sends our own dual-frequency corrections."""
        ((station, _),) = Counter(self._stations.tolist()).most_common(1)
        settings: dict[str, Any] = {"ground": {"station_id": decode_name(station, 6).strip()}}
        return settings | ({} if tables.TYPE_EXTENDED in self._types else {"mode": "sfcs"})

    def _of(self, station_id: str, message_type: int) -> TimedBlocks:
        return self._all.select((self._stations == encode_name(station_id, 6)) & (self._types == message_type))

    def check(self, station_id: str, mode: str) -> None:
        """Raise InputError if the log lacks a type of message that this mode needs."""
        needed = {"sfcs": [tables.TYPE_CORRECTIONS], "gast-d": [tables.TYPE_CORRECTIONS, tables.TYPE_GAST_D]}
        needed |= {"carrier": [tables.TYPE_RAW], "raim": []}
        for each in (tables.TYPE_STATION, *needed.get(mode, [tables.TYPE_EXTENDED])):
            if not self._of(station_id, each).blocks:
                heard = ", ".join(sorted(decode_name(code, 6).strip() for code in set(self._stations.tolist())))
                raise InputError(
                    f"{self.path} has no Type {each} from station {station_id}, which mode {mode} needs. It has Types "
                    f"{', '.join(map(str, np.unique(self._types)))} from {heard!a}. A standard one serves sfcs"
                )

    def _decoded(self, station_id: str, message_type: int, decode: Callable[[bytes], Decoded]) -> Iterator[Decoded]:
        """Each different message of this type."""
        for block in dict.fromkeys(self._of(station_id, message_type).blocks):
            try:
                yield decode(open_frames([block]).body(0))
            except MessageError:
                continue  # the aircraft counts it as refused

    def approach_names(self, station_id: str) -> list[str]:
        approaches = chain.from_iterable(self._decoded(station_id, tables.TYPE_APPROACH, decode_approaches))
        return list(dict.fromkeys(each.name for each in approaches))

    def take_before(self, end_ns: int) -> TimedBlocks:
        start, self._taken = self._taken, int(np.searchsorted(self._all.time_ns, end_ns))
        return TimedBlocks(self._all.time_ns[start : self._taken], self._all.blocks[start : self._taken])

    def misses(self, first_ns: int, last_ns: int) -> str | None:
        """A sentence if no message lies within this span of the rover's."""
        time_ns = self._all.time_ns
        if ((time_ns > first_ns - SECOND_NS) & (time_ns < last_ns + SECOND_NS)).any():
            return None
        return (
            f"the files do not overlap in time: the rover covers {time_text(first_ns)} to {time_text(last_ns)}, "
            f"but {self.path} covers {time_text(time_ns[0])} to {time_text(time_ns[-1])}"
        )

    def check_times(self, station_id: str, store: EphemerisStore, first_ns: int, last_ns: int) -> None:
        """Raise InputError if the corrections in this span were made at another time than their stamps say."""
        type1 = self._of(station_id, tables.TYPE_CORRECTIONS)
        in_span = np.flatnonzero((type1.time_ns >= first_ns) & (type1.time_ns <= last_ns))
        chosen = in_span[:: len(in_span) // _TIMES_TESTED + 1]
        station = next(self._decoded(station_id, tables.TYPE_STATION, decode_station), None)
        if not (station and len(chosen)):
            return
        frames = open_frames([type1.blocks[place] for place in chosen])
        messages = decode_standard(frames, tables.TYPE_CORRECTIONS, np.arange(len(chosen)), type1.time_ns[chosen])
        if error_s := stamp_error_s(messages, station, store):
            raise InputError(
                f"{self.path}: its times seem {abs(error_s) // 60} minutes {'late' if error_s > 0 else 'early'}, as "
                "its corrections fit the satellites' elevations of that other time. The log's times must be GPS time"
            )

    def figures(self, station_id: str, first_ns: int, last_ns: int, longest_s: float) -> dict[str, Any]:
        """Each type's rate over this span, and the gaps of over `longest_s` in the corrections."""
        types, gaps = {}, list[dict[str, Any]]()
        for each in np.unique(self._types).tolist():
            time_ns = self._of(station_id, each).time_ns
            time_ns = time_ns[(time_ns >= first_ns) & (time_ns <= last_ns)]
            steps_s = np.diff(time_ns, prepend=first_ns, append=last_ns) / SECOND_NS
            rate_hz = len(time_ns) / max(steps_s.sum(), 1.0)
            types[str(each)] = {
                "count": len(time_ns),
                "rate_hz": round(rate_hz, 3),
                "longest_gap_s": round(steps_s.max(), 3),
            }
            if each == tables.TYPE_CORRECTIONS:
                starts_ns = np.append(first_ns, time_ns)
                is_gap = steps_s > longest_s
                gaps = [
                    {"after": time_text(a), "length_s": b}
                    for a, b in zip(starts_ns[is_gap], steps_s[is_gap].tolist(), strict=True)
                ]
        return {"types": types, "gap_count": len(gaps), "gaps": gaps[:_GAPS_LISTED], "damaged_lines": self.damaged}
