"""RTCM 3: epochs from their messages, the week, the antenna's position, and ephemerides."""

from collections import Counter, deque
from functools import lru_cache

import numpy as np

from gnss_models.constellations import System
from gnss_models.gps_time import SECOND_NS, WEEK_NS, nearest_with_remainder
from receiver.formats.binary import rtcm_legacy, rtcm_msm
from receiver.formats.binary.broadcast import REPEATS_REMEMBERED, Broadcast, Message
from receiver.formats.binary.collector import Collector, Packed
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.layouts import BitLayout

NO_WEEK = (
    "RTCM measurements carry no week number, and no current Galileo ephemeris has given it; "
    "enable message 1045 or 1046, or give the GPS week "
    "as receiver.gps_week in the settings, or with the --week of `replay`, `inspect` or `convert`"
)
MOST_WAITING_EPOCHS = 3000
# Of one epoch: more than one for each satellite. It keeps a stream whose time is stuck from filling the memory.
_MOST_MESSAGES = 200

_ORBIT = (
    "crs:s16 delta_n:s16 m0:s32 cuc:s16 eccentricity:32 cus:s16 sqrt_a:32 toe:{} cic:s16 omega0:s32 cis:s16 i0:s32 "
    "crc:s16 omega:s32 omega_dot:s24"
)
_GPS = f"_:12 prn:6 week:10 accuracy:4 _:2 i_dot:s14 iod:8 toc:16 af2:s8 af1:s16 af0:s22 iodc:10 {_ORBIT.format(16)}"
_GALILEO = f"_:12 prn:6 week:12 iod:10 accuracy:8 i_dot:s14 toc:14 af2:s6 af1:s21 af0:s31 {_ORBIT.format(14)}"
_BEIDOU = (
    "_:12 prn:6 week:13 accuracy:4 i_dot:s14 iod:5 toc:17 af2:s11 af1:s22 af0:s24 iodc:5 crs:s18 delta_n:s16 m0:s32 "
    "cuc:s18 eccentricity:32 cus:s18 sqrt_a:32 toe:17 cic:s18 omega0:s32 cis:s18 i0:s32 crc:s18 omega:s32 omega_dot:s24"
)
_EPHEMERIDES = {
    1042: (Message.D1, BitLayout(f"{_BEIDOU} group_delay_s:s10 second_delay_s:s10 health:1")),
    1019: (Message.LNAV, BitLayout(f"{_GPS} group_delay_s:s8 health:6 _:2")),
    1045: (Message.FNAV, BitLayout(f"{_GALILEO} group_delay_s:s10 e5a_health:3 _:7")),
    1046: (Message.INAV, BitLayout(f"{_GALILEO} second_delay_s:s10 group_delay_s:s10 e5b_health:3 e1_health:3 _:2")),
}
_STATION = BitLayout("_:34 x:s38 _:2 y:s38 _:2 z:s38")
_STATION_STEP_M = 1e-4
_FRESH_NS = 4 * 3600 * SECOND_NS
_MSM_OUTLASTS_NS = 60 * SECOND_NS
_GPS_MSM = range(1074, 1078)
_OF_A_STATION = {1005, 1006, *rtcm_legacy.OF_GPS, *rtcm_legacy.OF_GLONASS, *filter(rtcm_msm.is_msm, range(1200))}
_WITNESSES = 3  # ephemerides that it takes to doubt a week as too late, since a few may be weeks old


def _station_number(payload: bytes) -> int:
    return int.from_bytes(payload[:3]) & 0xFFF


@lru_cache(maxsize=REPEATS_REMEMBERED)
def _broadcast(number: int, payload: bytes) -> Broadcast:
    message, layout = _EPHEMERIDES[number]
    counts = layout.read(payload)
    return Broadcast(message, counts["prn"], counts)


def _is_wanted_msm(number: int, found: Collector) -> bool:
    system = rtcm_msm.system_of_message(number)
    return system is not None and system.letter in found.options.letters


def _gps_tow_ns(tow_ms: int, system: System) -> int:
    """The GPS time of week, from that on a constellation's own scale."""
    if (tow_ns := tow_ms * SECOND_NS // 1000) >= WEEK_NS:
        raise DamagedFrame("the time is impossible")
    return (tow_ns + system.facts.behind_gps_s * SECOND_NS) % WEEK_NS


class Rtcm3:
    """An epoch is spread over several messages, and waits until its week is known.

    Times here count from the start of the first epoch's week.
    """

    def __init__(self, gps_week: int | None) -> None:
        self.first_week = gps_week
        self.has_dropped_epochs = False
        self.wrong_week: str | None = None  # a sentence, if the ephemerides contradict a week that was given
        self._is_week_given = gps_week is not None
        self._time_ns: int | None = None
        self._toes_ns: dict[tuple[System, int], int] = {}  # of each satellite's last ephemeris with a full week
        self._checked_minute: int | None = None  # in which a given week was last checked
        self._open: deque[Packed] | None = None  # the messages of an epoch that has not ended
        self._waiting: deque[tuple[int, list[Packed]]] = deque(maxlen=MOST_WAITING_EPOCHS)
        self._legacy = rtcm_legacy.LegacyGps()
        self._gps_msm_ns: int | None = None
        self._antenna_station: int | None = None  # whose position came last; the first may be another's
        self._numbers: set[int] = set()  # of the messages of this time
        self._expected: set[int] = set()  # in each epoch, from a sender that calls every message its last

    def decode(self, frame: bytes, found: Collector, ephemerides_only: bool) -> None:
        payload = frame[3:-3]
        number = int.from_bytes(payload[:2]) >> 4
        if number in _EPHEMERIDES:
            self._add_ephemeris(payload, number, found)
        elif ephemerides_only or number not in _OF_A_STATION or self._is_of_another_station(number, payload, found):
            return
        elif number in (1005, 1006):
            position = list(_STATION.read(payload).values())
            if any(position):
                self._antenna_station = _station_number(payload)
                found.add_antenna(np.array(position) * _STATION_STEP_M)
        elif rtcm_msm.is_msm(number) or number in rtcm_legacy.OF_GPS:
            self._add_measurements(payload, number, found)
        elif number in rtcm_legacy.OF_GLONASS and not rtcm_legacy.GLONASS_HEADER.read(payload)["more"]:
            self._close_if_whole(found)

    def _add_ephemeris(self, payload: bytes, number: int, found: Collector) -> None:
        message, _ = _EPHEMERIDES[number]
        if message.system.letter not in found.options.letters:
            return
        broadcast = _broadcast(number, payload)
        found.add_ephemeris(broadcast)
        if message is Message.LNAV:
            return
        # Some senders repeat every ephemeris each second, which can tell nothing new of the week.
        satellite, toe_ns = (message.system, broadcast.prn), broadcast.own_toe_ns
        minute = None if self._time_ns is None else self._time_ns // (60 * SECOND_NS)
        if self._toes_ns.get(satellite) != toe_ns or minute != self._checked_minute:
            self._toes_ns[satellite], self._checked_minute = toe_ns, minute
            self._check_given_week(found)

    def _is_of_another_station(self, number: int, payload: bytes, found: Collector) -> bool:
        """The first measurements fix the station. Another's must not be taken for the same antenna's."""
        has_measurements = _is_wanted_msm(number, found) or number in rtcm_legacy.SATELLITE
        if not (has_measurements or number in (1005, 1006)):
            return False
        station = _station_number(payload)
        if found.station_number in (None, station):
            return False
        if has_measurements:
            change = f"the RTCM station number changes from {found.station_number} to {station}"
            found.notes["station"] = f"{change}. That is another antenna, so it is passed over"
        else:
            stray = f"the stream of station {found.station_number} holds the position of station {station}"
            found.notes.setdefault("station", f"{stray}, which is passed over")
        return True

    def _add_measurements(self, payload: bytes, number: int, found: Collector) -> None:
        is_msm = rtcm_msm.is_msm(number)
        header = (rtcm_msm.HEADER if is_msm else rtcm_legacy.HEADER).read(payload)
        level = number % 10 if is_msm else 0
        system, is_wanted = rtcm_msm.system_of_message(number), _is_wanted_msm(number, found)
        if number in rtcm_legacy.SATELLITE or (is_wanted and level >= 4):
            part = (rtcm_msm if is_msm else self._legacy).packed(payload, number, header)
            self._add_part(number, _gps_tow_ns(header["tow_ms"], system or System.GPS), part, found)
            found.station_number = _station_number(payload)
            if self._antenna_station not in (None, found.station_number):
                self._antenna_station, found.antenna_m, found.antenna_moved_m = None, None, 0.0
            if header["smoothing"]:
                found.note_smoothing("turn it off in the receiver, or take another stream")
        elif is_wanted or not is_msm:
            found.cannot_read(f"RTCM message {number}", "MSM4, 5, 6 or 7")
        elif system is not None:
            found.passed_letters.add(system.letter)
        if not header["more"]:
            self._close_if_whole(found)

    def _add_part(self, number: int, tow_ns: int, part: Packed, found: Collector) -> None:
        time_ns = tow_ns if self._time_ns is None else nearest_with_remainder(tow_ns, WEEK_NS, self._time_ns)
        if time_ns != self._time_ns:
            # If the last message of an epoch was lost, the next epoch ends it.
            self._close(found)
            self._expected, self._numbers = self._numbers if self._expected else set(), set()
        elif self._open is None and number not in self._numbers:
            self._expected = self._numbers | {number}
        self._time_ns = time_ns
        self._numbers.add(number)
        if number in _GPS_MSM:
            self._gps_msm_ns = time_ns
        # The two kinds count a carrier's cycles from different starts, so they must not take turns.
        has_msm = self._gps_msm_ns is not None and abs(time_ns - self._gps_msm_ns) < _MSM_OUTLASTS_NS
        if has_msm and number in rtcm_legacy.SATELLITE:
            return
        self._open = self._open or deque(maxlen=_MOST_MESSAGES)
        self._open.append(part)

    def _close_if_whole(self, found: Collector) -> None:
        if self._numbers >= self._expected:
            self._close(found)

    def _close(self, found: Collector) -> None:
        if self._open is None or self._time_ns is None:
            return
        self.has_dropped_epochs |= len(self._waiting) == MOST_WAITING_EPOCHS
        self._waiting.append((self._time_ns, list(self._open)))
        self._open = None
        self.release(found)

    def _weeks_of_ephemerides(self, time_ns: int) -> Counter[int]:
        """The first weeks that the ephemerides speak for. Only those near this time of week count."""
        fits = (divmod(toe_ns - time_ns + _FRESH_NS, WEEK_NS) for toe_ns in self._toes_ns.values())
        return Counter(week for week, rest_ns in fits if rest_ns <= 2 * _FRESH_NS)

    def _check_given_week(self, found: Collector) -> None:
        if not self._is_week_given or self._time_ns is None or self.first_week is None:
            return
        weeks = self._weeks_of_ephemerides(self._time_ns)
        newest = max(weeks, default=self.first_week)
        if newest != self.first_week:
            cause = f"the GPS week is given as {self.first_week}, but the stream's own ephemerides say {newest}"
            # No ephemeris comes from the future.
            self.wrong_week = cause if newest > self.first_week else self.wrong_week
            if self.wrong_week or weeks[newest] >= _WITNESSES:
                found.notes["week"] = cause

    def release(self, found: Collector) -> None:
        """The week is settled at the end of an epoch, so that the newest of a burst of ephemerides decides."""
        if not self._waiting:
            return
        last_ns, near_ns = self._waiting[-1][0], found.options.near_ns
        if self.first_week is None:
            self.first_week = max(self._weeks_of_ephemerides(last_ns), default=None)
        if self.first_week is None and near_ns is not None:
            self.first_week = (nearest_with_remainder(last_ns % WEEK_NS, WEEK_NS, near_ns) - last_ns) // WEEK_NS
            self._is_week_given = True
        if self.first_week is None:
            found.withhold(NO_WEEK)
            return
        while self._waiting:
            time_ns, messages = self._waiting.popleft()
            found.add_epoch(self.first_week * WEEK_NS + time_ns, messages)
