"""RTCM 3: MSM4 to MSM7 measurements, the antenna's position, and ephemerides."""

from collections import deque
from math import inf, nan

import numpy as np

from gnss_models.gps_time import SECOND_NS, WEEK_NS, nearest_with_remainder
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from receiver.formats.binary.broadcast import Broadcast, Message
from receiver.formats.binary.collector import Collector
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.layouts import BitLayout
from receiver.formats.binary.measurements import CYCLES_PER_M, SIGNAL, Measurement
from receiver.observations import HALF_CYCLE

NO_WEEK = (
    "RTCM measurements carry no week number, and no current Galileo ephemeris has given it; "
    "enable message 1045 or 1046, or give the GPS week (receiver.gps_week, or --week)"
)
MOST_WAITING_EPOCHS = 3000

_ORBIT = (
    "crs:s16 delta_n:s16 m0:s32 cuc:s16 eccentricity:32 cus:s16 sqrt_a:32 toe:{} cic:s16 omega0:s32 cis:s16 i0:s32 "
    "crc:s16 omega:s32 omega_dot:s24"
)
_GPS = f"_:12 prn:6 week:10 _:6 i_dot:s14 iod:8 toc:16 af2:s8 af1:s16 af0:s22 iodc:10 {_ORBIT.format(16)}"
_GALILEO = f"_:12 prn:6 week:12 iod:10 sisa:8 i_dot:s14 toc:14 af2:s6 af1:s21 af0:s31 {_ORBIT.format(14)}"
_EPHEMERIDES = {
    1019: (Message.LNAV, BitLayout(f"{_GPS} group_delay_s:s8 health:6 _:2")),
    1045: (Message.FNAV, BitLayout(f"{_GALILEO} group_delay_s:s10 health:3 _:7")),
    1046: (Message.INAV, BitLayout(f"{_GALILEO} _:10 group_delay_s:s10 health:6 _:2")),
}
_STATION = BitLayout("_:34 x:s38 _:2 y:s38 _:2 z:s38")
_STATION_STEP_M = 1e-4
_MSM_HEADER = BitLayout("_:24 tow_ms:30 more:1 _:18 satellites:64 signals:32")

# By the message number less its last digit, and the place in the signal mask.
_GPS_SIGNALS = "2:1C 3:1P 4:1W 8:2C 9:2P 10:2W 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X"
_GALILEO_SIGNALS = (
    "2:1C 3:1A 4:1B 5:1X 6:1Z 8:6C 9:6A 10:6B 11:6X 12:6Z 14:7I 15:7Q 16:7X 18:8I 19:8Q 20:8X 22:5I 23:5Q 24:5X"
)
_SIGNALS = {
    family: {int(entry[:-3]): SIGNAL[letter + entry[-2:]] for entry in table.split()}
    for family, letter, table in ((107, "G", _GPS_SIGNALS), (109, "E", _GALILEO_SIGNALS))
}
_MSM_FAMILIES, _LEGACY_GPS = range(107, 114), range(1001, 1005)
_MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1000
_MOST_CELLS = 64
_FRESH_NS = 4 * 3600 * SECOND_NS


def _spans_s(least_ms: list[int]) -> list[tuple[float, float]]:
    return [(low / 1000, high / 1000) for low, high in zip(least_ms, [*least_ms[1:], inf], strict=True)]


# The least and most lock time of each indicator, DF402 and DF407. The latter's steps double every 32 values.
_COARSE_LOCK_S = _spans_s([0, *(16 << step for step in range(1, 16))])
_FINE_LOCK_S = _spans_s([i if i < 64 else (32 + i % 32) << i // 32 - 1 for i in range(705)]) + [(0.0, 0.0)] * 319


class _Columns:
    """MSM data comes a field at a time, for all satellites or all cells."""

    def __init__(self, payload: bytes, start: int) -> None:
        self._bits, self._left = int.from_bytes(payload), 8 * len(payload) - start

    def unsigned(self, count: int, bits: int) -> list[int]:
        self._left -= count * bits
        if self._left < 0:
            raise DamagedFrame("the masks name more cells than the message holds")
        column, mask = self._bits >> self._left & (1 << count * bits) - 1, (1 << bits) - 1
        return [column >> shift & mask for shift in range((count - 1) * bits, -1, -bits)]

    def signed(self, count: int, bits: int, step: float) -> list[float]:
        """The most negative value means "not valid"."""
        sign = 1 << bits - 1
        return [nan if value == sign else ((value ^ sign) - sign) * step for value in self.unsigned(count, bits)]


def _is_msm(number: int) -> bool:
    return number // 10 in _MSM_FAMILIES and 1 <= number % 10 <= 7


def _station_number(payload: bytes) -> int:
    return int.from_bytes(payload[:3]) & 0xFFF


def _places(mask: int, bits: int) -> list[int]:
    return [place for place, digit in enumerate(f"{mask:0{bits}b}", 1) if digit == "1"]


def _msm(payload: bytes, family: int, level: int, prns: list[int], numbers: list[int]) -> list[Measurement]:
    if len(prns) * len(numbers) > _MOST_CELLS:
        raise DamagedFrame("the masks name too many cells")
    columns, has_rates, is_fine = _Columns(payload, _MSM_HEADER.bits), level in (5, 7), level >= 6
    cells = [cell for cell, used in enumerate(columns.unsigned(len(prns) * len(numbers), 1)) if used]
    sats, count = len(prns), len(cells)
    whole_ms = columns.unsigned(sats, 8)
    columns.unsigned(sats * has_rates, 4)
    rough_m = [
        nan if whole == 255 else (whole + part / 1024) * _MILLISECOND_M
        for whole, part in zip(whole_ms, columns.unsigned(sats, 10), strict=True)
    ]
    rough_m_s = columns.signed(sats, 14, 1) if has_rates else [nan] * sats
    code_m = columns.signed(count, *((20, _MILLISECOND_M / 2**29) if is_fine else (15, _MILLISECOND_M / 2**24)))
    carrier_m = columns.signed(count, *((24, _MILLISECOND_M / 2**31) if is_fine else (22, _MILLISECOND_M / 2**29)))
    lock, half = columns.unsigned(count, 10 if is_fine else 4), columns.unsigned(count, 1)
    cn0, cn0_step_db = columns.unsigned(count, 10 if is_fine else 6), 1 / 16 if is_fine else 1
    rate_m_s = columns.signed(count, 15, 1e-4) if has_rates else [nan] * count
    measurements: list[Measurement] = []
    signals, locks_s = [_SIGNALS[family].get(each) for each in numbers], _FINE_LOCK_S if is_fine else _COARSE_LOCK_S
    for i, cell in enumerate(cells):
        sat, signal = cell // len(signals), signals[cell % len(signals)]
        if signal is not None:
            cycles = (rough_m[sat] + carrier_m[i]) * CYCLES_PER_M[signal]
            doppler_hz = -(rough_m_s[sat] + rate_m_s[i]) * CYCLES_PER_M[signal]
            values = (rough_m[sat] + code_m[i], cycles, doppler_hz, cn0[i] * cn0_step_db or nan)
            measurements.append((signal, prns[sat], *values, *locks_s[lock[i]], half[i] * HALF_CYCLE))
    return measurements


class Rtcm3:
    """An epoch is spread over several messages, and waits until its week is known.

    Times here count from the start of the first epoch's week.
    """

    def __init__(self, gps_week: int | None) -> None:
        self.first_week = gps_week
        self.has_dropped_epochs = False
        self._time_ns: int | None = None
        self._toes_ns: dict[int, int] = {}  # of each Galileo satellite's last ephemeris
        self._open: list[Measurement] | None = None
        self._waiting: deque[tuple[int, list[Measurement]]] = deque(maxlen=MOST_WAITING_EPOCHS)

    def decode(self, frame: bytes, found: Collector, ephemerides_only: bool) -> None:
        payload = frame[3:-3]
        number = int.from_bytes(payload[:2]) >> 4
        if number in _EPHEMERIDES:
            message, layout = _EPHEMERIDES[number]
            counts = layout.read(payload)
            broadcast = Broadcast(message, counts["prn"], counts)
            found.add_ephemeris(broadcast)
            if message is not Message.LNAV:
                self._toes_ns[broadcast.prn] = broadcast.own_toe_ns
        elif ephemerides_only or self._is_of_another_station(number, payload, found):
            return
        elif number in (1005, 1006):
            position = list(_STATION.read(payload).values())
            if any(position):
                found.antenna_m = np.array(position) * _STATION_STEP_M
        elif _is_msm(number):
            self._add_msm(payload, *divmod(number, 10), found)
        elif number in _LEGACY_GPS:
            found.cannot_read(f"message {number}", "MSM4, 5, 6 or 7")

    def _is_of_another_station(self, number: int, payload: bytes, found: Collector) -> bool:
        """The first measurements fix the station. Another's must not be taken for the same antenna's."""
        is_msm = _is_msm(number) and number // 10 in _SIGNALS
        if not (is_msm or number in (1005, 1006)):
            return False
        station = _station_number(payload)
        if found.station_number in (None, station):
            return False
        if is_msm:
            found.other_station = station
        return True

    def _add_msm(self, payload: bytes, family: int, level: int, found: Collector) -> None:
        header = _MSM_HEADER.read(payload)
        if family in _SIGNALS and level < 4:
            found.cannot_read(f"MSM{level}", "MSM4, 5, 6 or 7")
        elif family in _SIGNALS:
            tow_ns = header["tow_ms"] * SECOND_NS // 1000
            if tow_ns >= WEEK_NS:
                raise DamagedFrame("the time is impossible")
            part = _msm(payload, family, level, _places(header["satellites"], 64), _places(header["signals"], 32))
            time_ns = tow_ns if self._time_ns is None else nearest_with_remainder(tow_ns, WEEK_NS, self._time_ns)
            # If the last message of an epoch was lost, the next epoch ends it. A stuck sender must not fill memory.
            if time_ns != self._time_ns or len(self._open or ()) > 16 * _MOST_CELLS:
                self._close(found)
            self._time_ns, self._open = time_ns, (self._open or []) + part
            found.station_number = _station_number(payload)
        if not header["more"]:
            self._close(found)

    def _close(self, found: Collector) -> None:
        if self._open is None or self._time_ns is None:
            return
        self.has_dropped_epochs |= len(self._waiting) == MOST_WAITING_EPOCHS
        self._waiting.append((self._time_ns, self._open))
        self._open = None
        self.release(found)

    def release(self, found: Collector) -> None:
        """The week is settled at the end of an epoch, so that the newest of a burst of ephemerides decides."""
        if not self._waiting:
            return
        if self.first_week is None:
            # A receiver may send ephemerides that are weeks old, so only those near this time of week count.
            fits = (divmod(toe_ns - self._waiting[-1][0] + _FRESH_NS, WEEK_NS) for toe_ns in self._toes_ns.values())
            self.first_week = max((week for week, rest_ns in fits if rest_ns <= 2 * _FRESH_NS), default=None)
        if self.first_week is None:
            found.problem = NO_WEEK
            return
        while self._waiting:
            time_ns, measurements = self._waiting.popleft()
            found.add_epoch(self.first_week * WEEK_NS + time_ns, measurements)
