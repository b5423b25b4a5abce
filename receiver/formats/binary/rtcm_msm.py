"""RTCM 3 multiple signal messages: MSM4 to MSM7."""

from math import inf, nan

from gnss_models.constellations import System
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.layouts import BitLayout, Counts
from receiver.formats.binary.measurements import CYCLES_PER_M, SIGNAL, Measurement
from receiver.observations import HALF_CYCLE

HEADER = BitLayout("_:24 tow_ms:30 more:1 _:15 smoothing:3 satellites:64 signals:32")

# By the message number less its last digit, and the place in the signal mask.
_GPS_SIGNALS = "2:1C 3:1P 4:1W 8:2C 9:2P 10:2W 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X"
_GALILEO_SIGNALS = (
    "2:1C 3:1A 4:1B 5:1X 6:1Z 8:6C 9:6A 10:6B 11:6X 12:6Z 14:7I 15:7Q 16:7X 18:8I 19:8Q 20:8X 22:5I 23:5Q 24:5X"
)
_BEIDOU_SIGNALS = "2:2I 3:2Q 4:2X 8:6I 9:6Q 10:6X 14:7I 15:7Q 16:7X 22:5D 23:5P 24:5X 25:7D 30:1D 31:1P 32:1X"
_SYSTEMS = {107: System.GPS, 109: System.GALILEO, 112: System.BEIDOU_2}
_SIGNALS = {
    family: {int(entry[:-3]): SIGNAL[_SYSTEMS[family].letter + entry[-2:]] for entry in table.split()}
    for family, table in zip(_SYSTEMS, (_GPS_SIGNALS, _GALILEO_SIGNALS, _BEIDOU_SIGNALS), strict=True)
}
_FAMILIES = range(107, 114)
_MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1000
_MOST_CELLS = 64


def lock_spans_s(least_ms: list[int]) -> list[tuple[float, float]]:
    """The least and most lock time of each indicator, from the least."""
    return [(low / 1000, high / 1000) for low, high in zip(least_ms, [*least_ms[1:], inf], strict=True)]


# DF402 and DF407. The latter's steps double every 32 values.
_COARSE_LOCK_S = lock_spans_s([0, *(16 << step for step in range(1, 16))])
_FINE_LOCK_S = lock_spans_s([i if i < 64 else (32 + i % 32) << i // 32 - 1 for i in range(705)]) + [(0.0, 0.0)] * 319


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


def is_msm(number: int) -> bool:
    return number // 10 in _FAMILIES and 1 <= number % 10 <= 7


def system_of_message(number: int) -> System | None:
    """None unless it is an MSM of a constellation that we know. Its time of week is on that one's scale."""
    return _SYSTEMS.get(number // 10) if is_msm(number) else None


def _places(mask: int, bits: int) -> list[int]:
    return [place for place, digit in enumerate(f"{mask:0{bits}b}", 1) if digit == "1"]


def measurements_of(payload: bytes, number: int, header: Counts) -> list[Measurement]:
    family, level = divmod(number, 10)
    prns, numbers = _places(header["satellites"], 64), _places(header["signals"], 32)
    if len(prns) * len(numbers) > _MOST_CELLS:
        raise DamagedFrame("the masks name too many cells")
    columns, has_rates, is_fine = _Columns(payload, HEADER.bits), level in (5, 7), level >= 6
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
