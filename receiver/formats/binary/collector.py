"""What the decoders of one stream have found, and the stream's own time, which dates it."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from gnss_models.arrays import FloatArray
from gnss_models.ephemeris import Ephemeris
from gnss_models.gps_time import WEEK_NS
from gnss_models.signals import MAX_PRN
from receiver.formats.binary.broadcast import GALILEO_FIRST_WEEK, GALILEO_WEEKS, Broadcast, Message
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.measurements import Epoch, LockWatch, Measurement
from receiver.formats.binary.pages import PageAssembler

LAST_WEEK = GALILEO_FIRST_WEEK + GALILEO_WEEKS - 1

_ISSUES_REMEMBERED = 4
_MOST_UNDATED = 256


def stream_time_ns(week: int, tow_ns: int) -> int:
    if not (0 <= week <= LAST_WEEK and 0 <= tow_ns <= WEEK_NS):
        raise DamagedFrame("the time is impossible")
    return week * WEEK_NS + tow_ns


class Collector:
    def __init__(self, gps_week: int | None) -> None:
        self.epochs: list[Epoch] = []
        self.ephemerides: list[Ephemeris] = []
        self.antenna_m: FloatArray | None = None
        self.station_number: int | None = None  # of RTCM
        self.other_station: int | None = None  # the latest whose measurements were passed over
        self.problem: str | None = None
        self.damaged = 0
        self.last_epoch_ns: int | None = None
        self._near_ns = None if gps_week is None else gps_week * WEEK_NS + WEEK_NS // 2
        self._locks = LockWatch()
        self._assemblers: dict[tuple[Message, int], PageAssembler] = {}
        self._delivered: dict[tuple[Message, int], deque[Ephemeris]] = {}
        self._undated: deque[Broadcast] = deque(maxlen=_MOST_UNDATED)

    def add_epoch(self, time_ns: int, measurements: Sequence[Measurement]) -> None:
        self.epochs.append(self._locks.epoch(time_ns, measurements))
        self.last_epoch_ns, self.problem = time_ns, None
        self._settle(time_ns)

    def cannot_read(self, found: str, wanted: str) -> None:
        """Measurements in a form that has no decoder are a problem only while they are the only ones."""
        if self.last_epoch_ns is None and self.problem is None:
            self.problem = f"the receiver sends its measurements as {found}, which cannot be read; enable {wanted}"

    def add_page(self, message: Message, prn: int, data: int | None, stamp_ns: int | None = None) -> None:
        if data is None or not 1 <= prn <= MAX_PRN:
            return
        if (message, prn) not in self._assemblers:
            self._assemblers[message, prn] = PageAssembler(message, prn)
        if broadcast := self._assemblers[message, prn].add(data, stamp_ns or self.last_epoch_ns):
            self.add_ephemeris(broadcast, stamp_ns)

    def add_ephemeris(self, broadcast: Broadcast, stamp_ns: int | None = None) -> None:
        """`stamp_ns` is a time in the frame's header, which tells the week while there is no epoch yet."""
        if not 1 <= broadcast.prn <= MAX_PRN:
            return
        near_ns = self.last_epoch_ns or stamp_ns or self._near_ns
        if near_ns is not None:
            self._deliver(broadcast, near_ns)
        elif broadcast.message is Message.LNAV:
            if broadcast not in self._undated:
                self._undated.append(broadcast)
        else:
            self._settle(self._deliver(broadcast, broadcast.own_toe_ns).toe_ns)

    def _settle(self, near_ns: int) -> None:
        """GPS's week has ten bits, so its ephemerides wait for some other sign of the date."""
        self._near_ns = near_ns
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
            self.ephemerides.append(replace(record, transmit_ns=self.last_epoch_ns))
        return record
