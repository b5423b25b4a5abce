"""Observations and ephemerides as a Septentrio receiver sends them."""

from binascii import crc_hqx

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, median_or_zero
from gnss_models.constellations import SAT_COUNT, SAT_NAMES, Band
from gnss_models.ephemeris import Ephemeris
from gnss_models.gps_time import MILLISECOND_NS, SECOND_NS, WEEK_NS
from gnss_models.signals import MILLISECOND_M, SPEED_OF_LIGHT_M_S, band_wavelength_m
from receiver.formats.binary import sbf
from receiver.formats.binary.broadcast import Broadcast, Message
from receiver.formats.binary.sbf_measurements import (
    HALF_CYCLE_BIT,
    LONGEST_LOCK_S,
    NO_CARRIER,
    NO_DOPPLER,
    P_CODES,
    SVID,
)
from receiver.memory import Previous
from receiver.observations import HALF_CYCLE, ObservationBlock
from sim_hw.channels import NOT_SENT, LockTimes, SignalNumbers, cn0_db_hz, split_by_epoch

_SIGNALS = SignalNumbers(
    {
        **{"L1": {"C": 0, "WPY": 1}, "L2": {"L": 3, "WPYD": 2}, "L5": {"Q": 4}},
        **{"E1": {"C": 17}, "E5a": {"Q": 20}, "E5b": {"Q": 21}},
        **{"B1I": {"I": 28}, "B2I": {"I": 29}, "B3I": {"I": 30}, "B1C": {"P": 13}, "B2a": {"P": 14}},
    }
)
_SVIDS = np.array([SVID[name[0], int(name[1:])] for name in SAT_NAMES])
_FIRST = np.dtype(
    [
        *(("channel", "u1"), ("signal", "u1"), ("svid", "u1"), ("code_top", "u1"), ("code", "<u4"), ("doppler", "<i4")),
        *(
            ("carrier", "<u2"),
            ("carrier_top", "i1"),
            ("cn0", "u1"),
            ("lock_s", "<u2"),
            ("info", "u1"),
            ("others", "u1"),
        ),
    ]
)
# Padded to the size of the first, so that one array can hold both.
_OTHER = np.dtype(
    [
        *(("signal", "u1"), ("lock_s", "u1"), ("cn0", "u1"), ("tops", "u1"), ("carrier_top", "i1"), ("info", "u1")),
        *(("code", "<u2"), ("carrier", "<u2"), ("doppler", "<u2"), ("padding", "u1", 8)),
    ]
)
_OTHER_BYTES = 12
_REVISION_1 = 1 << 13
_FURTHEST_CARRIER_CYCLES, _FURTHEST_CODE_MM, _LONGEST_CODE_MM = 8388, 4 << 16, 1 << 36
_NO_DOPPLER_OFFSET_TOP = 16 << 3


def _frame(number: int, time_ns: int, body: bytes) -> bytes:
    week, tow_ns = divmod(time_ns, WEEK_NS)
    body += bytes(-(len(body) + 4 + sbf.HEADER.size) % 4)
    covered = sbf.HEADER.pack(number, 4 + sbf.HEADER.size + len(body), tow_ns // MILLISECOND_NS, week) + body
    return sbf.SYNC + crc_hqx(covered, 0).to_bytes(2, "little") + covered


class _CarrierAlignment:
    """SBF sends a carrier as its lead over the code, within 8,388 cycles. Whole cycles are taken off to fit it."""

    def __init__(self) -> None:
        self._lead_m, self._clock_steps = Previous(np.nan), 0.0
        self._taken_cycles = np.full((len(Band), SAT_COUNT), np.nan)

    def fit(self, lead_m: FloatArray, sats: IntArray) -> tuple[FloatArray, BoolArray]:
        """The lead in cycles, and where an ambiguity had to change, which is a loss of lock."""
        # A clock step in the code alone goes into the carriers too. A millisecond is whole cycles on every band.
        steps = np.rint((lead_m[Band.L1] - self._lead_m(lead_m[Band.L1], sats)) / MILLISECOND_M)
        clock_steps = self._clock_steps + np.cumsum(np.rint(median_or_zero(steps)))
        self._clock_steps = clock_steps[-1]
        cycles = (lead_m - clock_steps[:, None] * MILLISECOND_M) / band_wavelength_m(sats)[:, None]
        is_new = np.isnan(self._taken_cycles[:, sats])
        taken = np.where(is_new, 0, self._taken_cycles[:, sats])
        cycles -= taken[:, None]
        moved, has_carrier = np.zeros(cycles.shape, dtype=bool), ~np.isnan(cycles)
        # A new channel that fits only just would soon drift out, so it starts from the middle.
        for band, column in zip(*np.nonzero(is_new & has_carrier.any(axis=1)), strict=True):
            first = cycles[band, has_carrier[band, :, column].argmax(), column]
            taken[band, column] = np.rint(first) if abs(first) > _FURTHEST_CARRIER_CYCLES / 2 else 0
            cycles[band, :, column] -= taken[band, column]
        for band, column in zip(*np.nonzero((np.abs(cycles) > _FURTHEST_CARRIER_CYCLES).any(axis=1)), strict=True):
            channel = cycles[band, :, column]
            while len(beyond := np.flatnonzero(np.abs(channel) > _FURTHEST_CARRIER_CYCLES)):
                shift, moved[band, beyond[0], column] = np.rint(channel[beyond[0]]), True
                channel[beyond[0] :] -= shift
                taken[band, column] += shift
        self._taken_cycles[:, sats] = np.where(is_new & ~has_carrier.any(axis=1), np.nan, taken)
        return cycles, moved


class SbfOutput:
    def __init__(self) -> None:
        self._locks, self._alignment = LockTimes(), _CarrierAlignment()

    def epochs(self, block: ObservationBlock) -> list[bytes]:
        """One MeasEpoch block for each epoch. A carrier may change by whole cycles, the same all along its arc."""
        if not len(block):
            return []
        # Tags are whole milliseconds. Moving one is a change of the receiver's clock, which the ranges must follow.
        time_ns = (block.time_ns + MILLISECOND_NS // 2) // MILLISECOND_NS * MILLISECOND_NS
        shift_m = ((time_ns - block.time_ns) / SECOND_NS * SPEED_OF_LIGHT_M_S)[:, None]
        code_mm = np.rint((block.code_m + shift_m) * 1000)
        lead_cycles, moved = self._alignment.fit(block.carrier_m + shift_m - code_mm / 1000, block.sats)
        numbers, lock_ns = _SIGNALS.of(block), self._locks.advance_ns(block, moved)
        sent = (numbers != NOT_SENT) & (code_mm > 0) & (code_mm < _LONGEST_CODE_MM)
        epoch, column, band = np.nonzero(np.moveaxis(sent, 0, 2))
        cell = (band, epoch, column)
        # Lock times are rounded up, so that zero marks the epoch of a loss alone.
        data, sizes = _sub_blocks(
            epoch * SAT_COUNT + block.sats[column],
            numbers[cell],
            code_mm[cell].astype(np.int64),
            lead_cycles[cell],
            -(-lock_ns[cell] // SECOND_NS),
            block.flags[cell] & HALF_CYCLE != 0,
            cn0_db_hz(block)[cell],
        )
        counts = np.bincount(epoch[sizes == _FIRST.itemsize], minlength=len(block)).tolist()
        bodies = split_by_epoch(data, np.bincount(epoch, sizes, len(block)).astype(np.int64))
        return [
            _frame(sbf.MEAS_EPOCH | _REVISION_1, tag_ns, bytes((count, _FIRST.itemsize, _OTHER_BYTES, 0, 0, 0)) + body)
            for tag_ns, count, body in zip(time_ns.tolist(), counts, bodies, strict=True)
        ]

    def ephemeris(self, record: Ephemeris, time_ns: int) -> bytes:
        """A GPSNav, GALNav or BDSNav block."""
        broadcast = Broadcast.from_ephemeris(record, time_ns)
        message, values = broadcast.message, broadcast.values(half_turn=1)
        facts = record.system.facts
        # SBF counts Galileo's weeks as GPS does, and BeiDou's on its own scale.
        start_ns = facts.first_week * WEEK_NS + facts.behind_gps_s * SECOND_NS if message is Message.D1 else 0
        values["toe_week"] = (record.toe_ns - start_ns) // WEEK_NS % facts.weeks
        values["toc_week"] = (record.toc_ns - start_ns) // WEEK_NS % facts.weeks
        values["svid"] = int(_SVIDS[record.sat])
        if message is Message.D1:
            return _frame(sbf.BDS_NAV, time_ns, sbf.BDS_NAV_LAYOUT.pack(values))
        if message is Message.LNAV:
            # The block has no alert flag, and this index says the same.
            values["accuracy"] = 15 if record.has_alert else values["accuracy"]
            return _frame(sbf.GPS_NAV, time_ns, sbf.GPS_NAV_LAYOUT.pack(values | {"second_iod": values["iod"]}))
        values |= {
            "source": sbf.GAL_SOURCE[message],
            # All three signals are reported, as RTKLIB takes a record that lacks E1's health for unhealthy.
            "signal_health": 0x111
            + sum(int(values.get(name, 0)) << shift + 1 for name, shift in sbf.GAL_HEALTH_SHIFTS.items()),
            **dict.fromkeys(("INAV_sisa", "FNAV_sisa"), values["accuracy"]),
            "INAV_delay_s": 0.0,
            "FNAV_delay_s": values["second_delay_s"],
        }
        values[f"{message.name}_delay_s"] = values["group_delay_s"]
        return _frame(sbf.GAL_NAV, time_ns, sbf.GAL_NAV_LAYOUT.pack(values))


def _sub_blocks(
    place: IntArray,
    signal: IntArray,
    code_mm: IntArray,
    lead_cycles: FloatArray,
    lock_s: IntArray,
    half: BoolArray,
    strength_db_hz: FloatArray,
) -> tuple[bytes, IntArray]:
    """The sub-blocks of all signals, and the size of each. `place` is epoch and satellite in one number."""
    index = np.arange(len(place))
    is_first = np.diff(place, prepend=-1) != 0
    while True:
        first = np.maximum.accumulate(index * is_first)
        offset_mm = code_mm - code_mm[first]
        # A code too far from the satellite's first cannot be an offset, so it starts a sub-block of its own.
        too_far = np.abs(offset_mm) >= _FURTHEST_CODE_MM
        if not too_far.any():
            break
        is_first |= too_far
    has_carrier, sats = ~np.isnan(lead_cycles), place % SAT_COUNT
    carrier = np.where(has_carrier, np.rint(lead_cycles * 1000), NO_CARRIER).astype(np.int64)
    firsts, others = np.zeros(len(place), dtype=_FIRST), np.zeros(len(place), dtype=_OTHER)
    for rows, most_s in zip((firsts, others), LONGEST_LOCK_S, strict=True):
        rows["signal"], rows["info"] = signal, half * HALF_CYCLE_BIT
        rows["carrier"], rows["carrier_top"] = carrier & 0xFFFF, carrier >> 16
        rows["cn0"] = 4 * (strength_db_hz - np.where(np.isin(signal, P_CODES), 0, 10))
        rows["lock_s"] = np.where(has_carrier, np.minimum(lock_s, most_s), most_s + 1)
    firsts["channel"], firsts["others"] = sats + 1, np.bincount(first, minlength=len(place)) - is_first
    firsts["svid"] = _SVIDS[sats]
    firsts["code"], firsts["code_top"], firsts["doppler"] = code_mm & 0xFFFFFFFF, code_mm >> 32, NO_DOPPLER
    others["code"], others["tops"] = offset_mm & 0xFFFF, offset_mm >> 16 & 7 | _NO_DOPPLER_OFFSET_TOP
    both = [rows.view(np.uint8).reshape(-1, _FIRST.itemsize) for rows in (firsts, others)]
    sizes = np.where(is_first, _FIRST.itemsize, _OTHER_BYTES)
    return np.where(is_first[:, None], *both)[np.arange(_FIRST.itemsize) < sizes[:, None]].tobytes(), sizes
