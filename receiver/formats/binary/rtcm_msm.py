"""RTCM 3 multiple signal messages: MSM4 to MSM7."""

from collections.abc import Mapping, Sequence
from math import inf, nan

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, members
from gnss_models.constellations import System
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from receiver.formats.binary.collector import Collector, Packed
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.layouts import BitLayout, Counts
from receiver.formats.binary.measurements import CYCLES_PER_M, Measurements, nan_if_zero, signal_table
from receiver.observations import HALF_CYCLE

HEADER = BitLayout("_:24 tow_ms:30 more:1 _:15 smoothing:3 satellites:64 signals:32")

# By the message number less its last digit, and the place in the signal mask.
_GPS_SIGNALS = "2:1C 3:1P 4:1W 8:2C 9:2P 10:2W 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X"
_GALILEO_SIGNALS = (
    "2:1C 3:1A 4:1B 5:1X 6:1Z 8:6C 9:6A 10:6B 11:6X 12:6Z 14:7I 15:7Q 16:7X 18:8I 19:8Q 20:8X 22:5I 23:5Q 24:5X"
)
_BEIDOU_SIGNALS = "2:2I 3:2Q 4:2X 8:6I 9:6Q 10:6X 14:7I 15:7Q 16:7X 22:5D 23:5P 24:5X 25:7D 30:1D 31:1P 32:1X"
_SYSTEMS = {107: System.GPS, 109: System.GALILEO, 112: System.BEIDOU_2}
_FAMILIES = range(107, 114)
_SIGNALS = signal_table(
    {
        (family, int(entry[:-3])): _SYSTEMS[family].letter + entry[-2:]
        for family, table in zip(_SYSTEMS, (_GPS_SIGNALS, _GALILEO_SIGNALS, _BEIDOU_SIGNALS), strict=True)
        for entry in table.split()
    },
    (_FAMILIES.stop, 33),
)
_MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1000
_MOST_CELLS = 64
_SATELLITE_MASK, _SIGNAL_MASK = slice(HEADER.bits - 96, HEADER.bits - 32), slice(HEADER.bits - 32, HEADER.bits)
_CELL_MASK = slice(HEADER.bits, HEADER.bits + _MOST_CELLS)
_MASK_BYTES = 30  # from the start of a message to the end of its longest cell mask

# The bits of each field in MSM4, 5, 6 and 7, in the order in which they are sent.
_SATELLITE_FIELDS = {"whole_ms": (8,) * 4, "info": (0, 4, 0, 4), "part_ms": (10,) * 4, "rough_rate": (0, 14, 0, 14)}
_CELL_FIELDS = {
    "code": (15, 15, 20, 20),
    "carrier": (22, 22, 24, 24),
    "lock": (4, 4, 10, 10),
    "half_cycle": (1,) * 4,
    "cn0": (6, 6, 10, 10),
    "rate": (0, 15, 0, 15),
}
_SATELLITE_BITS = [sum(bits) for bits in zip(*_SATELLITE_FIELDS.values(), strict=True)]
_CELL_BITS = [sum(bits) for bits in zip(*_CELL_FIELDS.values(), strict=True)]


def lock_spans_s(least_ms: list[int]) -> list[tuple[float, float]]:
    """The least and most lock time of each indicator, from the least."""
    return [(low / 1000, high / 1000) for low, high in zip(least_ms, [*least_ms[1:], inf], strict=True)]


# DF402 and DF407. The latter's steps double every 32 values.
_COARSE_LOCK_S = lock_spans_s([0, *(16 << step for step in range(1, 16))])
_FINE_LOCK_S = lock_spans_s([i if i < 64 else (32 + i % 32) << i // 32 - 1 for i in range(705)]) + [(0.0, 0.0)] * 319
_LOCK_S = np.array([_COARSE_LOCK_S * 64, _FINE_LOCK_S])  # (is fine, indicator, least and most)


class _Fields:
    """The data of the satellites or of the cells of many messages. A message sends one field at a time, for all."""

    def __init__(
        self, data: bytes, starts: IntArray, counts: IntArray, kinds: IntArray, table: Mapping[str, tuple[int, ...]]
    ) -> None:
        """For each message: the bit at which these fields start, how many have them, and its kind, 0 for MSM4."""
        message, member = members(counts)
        self._words = np.ndarray(len(data) - 7, ">u8", data, strides=(1,))
        self._row_of = {name: row for row, name in enumerate(table)}
        widths = np.array(list(table.values()))[:, kinds]
        ends = starts + counts * widths.cumsum(axis=0)
        self.ends = ends[-1]
        self._widths = widths.take(message, axis=1)
        self._places = (ends - counts * widths).take(message, axis=1) + member * self._widths

    def unsigned(self, name: str) -> IntArray:
        places, widths = self._places[self._row_of[name]], self._widths[self._row_of[name]]
        bits_after = 64 - (places & 7) - widths
        return self._words[places >> 3].astype(np.int64) >> bits_after & (1 << widths) - 1

    def signed(self, name: str) -> FloatArray:
        """NaN for the most negative value, which means "not valid", and for a field that the message lacks."""
        values, sign = self.unsigned(name), 1 << self._widths[self._row_of[name]] >> 1
        return np.where(values == sign, nan, (values ^ sign) - sign)


def is_msm(number: int) -> bool:
    return number // 10 in _FAMILIES and 1 <= number % 10 <= 7


def system_of_message(number: int) -> System | None:
    """None unless it is an MSM of a constellation that we know. Its time of week is on that one's scale."""
    return _SYSTEMS.get(number // 10) if is_msm(number) else None


def packed(payload: bytes, number: int, header: Counts) -> Packed:
    """Check that an MSM4 to MSM7 holds all that its masks name. The finer of two such messages ranks higher."""
    level, satellites = number % 10, header["satellites"].bit_count()
    mask_bits = satellites * header["signals"].bit_count()
    if mask_bits > _MOST_CELLS:
        raise DamagedFrame("the masks name too many cells")
    head = int.from_bytes(payload[:_MASK_BYTES].ljust(_MASK_BYTES, b"\0"))
    cells = (head >> 8 * _MASK_BYTES - HEADER.bits - mask_bits & (1 << mask_bits) - 1).bit_count()
    data_bits = satellites * _SATELLITE_BITS[level - 4] + cells * _CELL_BITS[level - 4]
    if HEADER.bits + mask_bits + data_bits > 8 * len(payload):
        raise DamagedFrame("the masks name more cells than the message holds")
    return Packed(_unpack, (number, payload), rank=level)


def _set_bits(mask: BoolArray, counts: IntArray, message: IntArray, which: IntArray) -> tuple[IntArray, IntArray]:
    """For the `which`-th set bit of a message's mask: its row among all set bits, and its place from 1."""
    row = (counts.cumsum() - counts)[message] + which
    return row, mask.nonzero()[1][row] + 1


def _unpack(contents: Sequence[tuple[int, bytes]], _found: Collector) -> Measurements:
    """Each content is a message's number and its payload."""
    numbers, payloads = zip(*contents, strict=True)
    family, level = np.divmod(numbers, 10)
    data = b"".join(payloads) + bytes(_MASK_BYTES)
    starts = np.cumsum([0, *map(len, payloads)])[:-1]
    heads = np.unpackbits(np.frombuffer(data, np.uint8)[starts[:, None] + np.arange(_MASK_BYTES)], axis=1).view(bool)

    satellite_counts, signal_counts = heads[:, _SATELLITE_MASK].sum(axis=1), heads[:, _SIGNAL_MASK].sum(axis=1)
    mask_bits = satellite_counts * signal_counts
    is_sent = heads[:, _CELL_MASK] & (np.arange(_MOST_CELLS) < mask_bits[:, None])
    message, cell = is_sent.nonzero()
    which_satellite, which_signal = np.divmod(cell, signal_counts[message])
    satellite, prn = _set_bits(heads[:, _SATELLITE_MASK], satellite_counts, message, which_satellite)
    _, signal_number = _set_bits(heads[:, _SIGNAL_MASK], signal_counts, message, which_signal)
    signal = _SIGNALS[family[message], signal_number]

    rough = _Fields(data, 8 * starts + HEADER.bits + mask_bits, satellite_counts, level - 4, _SATELLITE_FIELDS)
    whole_ms = rough.unsigned("whole_ms")
    rough_m = np.where(whole_ms == 255, nan, (whole_ms + rough.unsigned("part_ms") / 1024) * _MILLISECOND_M)[satellite]
    fine = _Fields(data, rough.ends, is_sent.sum(axis=1), level - 4, _CELL_FIELDS)
    is_fine = level[message] >= 6
    code_m = fine.signed("code") * np.where(is_fine, _MILLISECOND_M / 2**29, _MILLISECOND_M / 2**24)
    carrier_m = fine.signed("carrier") * np.where(is_fine, _MILLISECOND_M / 2**31, _MILLISECOND_M / 2**29)
    rate_m_s = rough.signed("rough_rate")[satellite] + fine.signed("rate") * 1e-4
    lock_s, longest_lock_s = _LOCK_S[is_fine.astype(np.int64), fine.unsigned("lock")].T
    return Measurements(
        message=message,
        signal=signal,
        prn=prn,
        code_m=rough_m + code_m,
        cycles=(rough_m + carrier_m) * CYCLES_PER_M[signal],
        doppler_hz=-rate_m_s * CYCLES_PER_M[signal],
        cn0_db_hz=nan_if_zero(np.where(is_fine, 1 / 16, 1.0) * fine.unsigned("cn0")),
        lock_s=lock_s,
        longest_lock_s=longest_lock_s,
        half_cycle=fine.unsigned("half_cycle") * HALF_CYCLE,
    )
