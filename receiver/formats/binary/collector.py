"""What the decoders of one stream have found, and the stream's own time, which dates it."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from gnss_models.arrays import FloatArray
from gnss_models.constellations import NO_SAT, sat_named
from gnss_models.ephemeris import Ephemeris
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from receiver.formats.binary.beidou_pages import BeidouAssembler
from receiver.formats.binary.broadcast import GALILEO_FIRST_WEEK, GALILEO_WEEKS, Broadcast, Message
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.measurements import Measurements
from receiver.formats.binary.pages import PageAssembler
from receiver.settings import LogOptions

LAST_WEEK = GALILEO_FIRST_WEEK + GALILEO_WEEKS - 1

_ISSUES_REMEMBERED = 4
_MOST_UNDATED = 256
_LEAP_NS = 600 * SECOND_NS


Unpacker = Callable[[Sequence[Any], "Collector"], Measurements]


class Packed(NamedTuple):
    """One message of measurements whose structure is sound. All with the same `unpack` are unpacked together."""

    unpack: Unpacker
    content: Any
    rank: int = 0  # where an epoch has a signal twice, the higher rank counts, and then the later message


class Epoch(NamedTuple):
    time_ns: int
    messages: Sequence[Packed]


def stream_time_ns(week: int, tow_ns: int) -> int:
    if not (0 <= week <= LAST_WEEK and 0 <= tow_ns <= WEEK_NS):
        raise DamagedFrame("the time is impossible")
    return week * WEEK_NS + tow_ns


class Collector:
    def __init__(self, options: LogOptions) -> None:
        self.options = options
        self.epochs: list[Epoch] = []
        self.ephemerides: list[Ephemeris] = []
        self.antenna_m: FloatArray | None = None  # the first that the stream states
        self.antenna_moved_m = 0.0  # from there to the furthest that it has stated since
        self.station_number: int | None = None  # of RTCM
        self.notes: dict[str, str] = {}  # sentences for the user, by their subject
        self.passed_letters: set[str] = set()  # of the constellations whose messages were not to be read
        self.problem: str | None = None
        self.damaged = 0
        self.measurement_messages = 0  # whether or not they gave an epoch
        self.time_ns: int | None = None  # of the stream, which one wild epoch does not move
        self.near_ns = options.near_ns if options.gps_week is None else options.gps_week * WEEK_NS + WEEK_NS // 2
        self._last_tag_ns = 0
        self._assemblers: dict[tuple[Message, int], PageAssembler | BeidouAssembler] = {}
        self._delivered: dict[tuple[Message, int], deque[Ephemeris]] = {}
        self._undated: deque[Broadcast] = deque(maxlen=_MOST_UNDATED)

    def add_epoch(self, time_ns: int, messages: Sequence[Packed]) -> None:
        self.epochs.append(Epoch(time_ns, messages))
        self.measurement_messages += 1
        self.problem = None
        self._follow(time_ns)
        self.settle(self.time_ns or time_ns)

    def _follow(self, tag_ns: int) -> None:
        """It takes two epochs to move the stream's time far."""
        before_ns, last_tag_ns, self._last_tag_ns = self.time_ns, self._last_tag_ns, tag_ns
        if before_ns is None or abs(tag_ns - before_ns) <= _LEAP_NS:
            self.time_ns = tag_ns
            return
        self.time_ns = sorted((before_ns, last_tag_ns, tag_ns))[1]
        if self.time_ns < before_ns:
            self._delivered.clear()  # they were dated by the wrong time

    def withhold(self, cause: str) -> None:
        """Note why a measurement message gives no epoch."""
        self.measurement_messages += 1
        self.problem = cause

    def cannot_read(self, found: str, wanted: str) -> None:
        """Measurements in a form that has no decoder. They are the stream's problem while they are the only ones."""
        self.notes[found] = f"the receiver sends measurements as {found}, which cannot be read; enable {wanted}"
        if self.time_ns is None and self.problem is None:
            self.problem = self.notes[found]

    def note_smoothing(self, remedy: str) -> None:
        self.notes["smoothing"] = (
            "the receiver smooths its code. That hides its noise from the monitors, and adds an ionosphere error "
            f"that DFree cannot remove and no level covers; {remedy}"
        )

    def add_antenna(self, position_m: FloatArray) -> None:
        self.antenna_m = position_m if self.antenna_m is None else self.antenna_m
        self.antenna_moved_m = max(self.antenna_moved_m, math.dist(position_m, self.antenna_m))

    def wants(self, message: Message, prn: int) -> bool:
        """Whether this is a satellite of a constellation that is read."""
        letter = message.system.letter
        return letter in self.options.letters and sat_named(letter, prn) != NO_SAT

    def add_page(self, message: Message, prn: int, data: int | None, stamp_ns: int | None = None) -> None:
        if data is None or not self.wants(message, prn):
            return
        if (message, prn) not in self._assemblers:
            self._assemblers[message, prn] = (
                BeidouAssembler(prn) if message is Message.D1 else PageAssembler(message, prn)
            )
        if broadcast := self._assemblers[message, prn].add(data, stamp_ns or self._last_tag_ns or None):
            self.add_ephemeris(broadcast, stamp_ns)

    def add_ephemeris(self, broadcast: Broadcast, stamp_ns: int | None = None) -> None:
        """`stamp_ns` is a time in the frame's header, which tells the week while there is no epoch yet."""
        if not self.wants(broadcast.message, broadcast.prn):
            return
        near_ns = self.time_ns or stamp_ns or self.near_ns
        if near_ns is not None:
            self._deliver(broadcast, near_ns)
        elif broadcast.message is Message.LNAV:
            if broadcast not in self._undated:
                self._undated.append(broadcast)
        else:
            self.settle(self._deliver(broadcast, broadcast.own_toe_ns).toe_ns)

    def settle(self, near_ns: int) -> None:
        """GPS's week has ten bits, so its ephemerides wait for some other sign of the date."""
        self.near_ns = near_ns
        while self._undated:
            try:
                self._deliver(self._undated.popleft(), near_ns)
            except DamagedFrame:
                self.damaged += 1

    def _deliver(self, broadcast: Broadcast, near_ns: int) -> Ephemeris:
        record = broadcast.ephemeris(near_ns)
        earlier = self._delivered.setdefault((broadcast.message, broadcast.prn), deque(maxlen=_ISSUES_REMEMBERED))
        # A return to an earlier state of health is news.
        if record not in earlier or record.healthy != earlier[-1].healthy:
            earlier.append(record)
            self.ephemerides.append(replace(record, transmit_ns=self.time_ns))
        return record
