"""The RTCM 3 measurement messages from before MSM: 1002 and 1004, which hold GPS alone."""

from collections.abc import Sequence
from math import nan
from typing import NamedTuple

import numpy as np

from gnss_models.signals import SPEED_OF_LIGHT_M_S
from receiver.formats.binary.collector import Collector, Packed
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.layouts import BitLayout, Counts
from receiver.formats.binary.measurements import CYCLES_PER_M, SIGNAL, Measurements
from receiver.formats.binary.rtcm_msm import lock_spans_s

HEADER = BitLayout("_:24 tow_ms:30 more:1 count:5 _:1 smoothing:3")
GLONASS_HEADER = BitLayout("_:51 more:1")
OF_GPS, OF_GLONASS = range(1001, 1005), range(1009, 1013)

_L1 = "prn:6 is_p_code:1 code:24 carrier:s20 lock:7 milliseconds:8 cn0:8"
SATELLITE = {1002: BitLayout(_L1), 1004: BitLayout(f"{_L1} kind2:2 code2:s14 carrier2:s20 lock2:7 cn02:8")}

_L1_SIGNALS = (SIGNAL["G1C"], SIGNAL["G1P"])
_L2_SIGNALS = (SIGNAL["G2X"], SIGNAL["G2P"], SIGNAL["G2W"], SIGNAL["G2W"])
_CODE_STEP_M, _CARRIER_STEP_M = 0.02, 0.0005
_NO_CODE, _NO_CODE_OFFSET, _NO_CARRIER = 1 << 19, -(1 << 13), -(1 << 19)
_ROLL_OVER_CYCLES = 1500
_LAST_GPS_PRN = 32  # higher numbers are SBAS satellites
# DF013, whose step doubles every 24 values.
_LEAST_LOCK_S = [(24 + i % 24 << i // 24) - 24 for i in range(127)] + [937]
_LOCK_S = lock_spans_s([1000 * each for each in _LEAST_LOCK_S])


class _Row(NamedTuple):
    signal: int
    prn: int
    code_m: float
    cycles: float
    cn0_db_hz: float
    lock_s: float
    longest_lock_s: float


def _as_arrays(contents: Sequence[list[_Row]], _: Collector) -> Measurements:
    """These messages are read one by one, as each depends on the last. They have no Doppler and no half cycles."""
    message = np.repeat(np.arange(len(contents)), [len(rows) for rows in contents])
    table = np.array([row for rows in contents for row in rows]).reshape(-1, len(_Row._fields))
    signal, prn, code_m, cycles, cn0_db_hz, lock_s, longest_lock_s = table.T
    return Measurements(
        message=message,
        signal=signal.astype(np.int64),
        prn=prn.astype(np.int64),
        code_m=code_m,
        cycles=cycles,
        doppler_hz=np.full(len(message), nan),
        cn0_db_hz=cn0_db_hz,
        lock_s=lock_s,
        longest_lock_s=longest_lock_s,
        half_cycle=np.zeros_like(message),
    )


class LegacyGps:
    """A carrier is sent as its difference from the L1 code, which the sender rolls over when it grows too large."""

    def __init__(self) -> None:
        self._lead_cycles: dict[tuple[int, int], tuple[float, int]] = {}  # the last of each signal, and its lock

    def packed(self, payload: bytes, number: int, header: Counts) -> Packed:
        layout, bits, left = SATELLITE[number], int.from_bytes(payload), 8 * len(payload) - HEADER.bits
        if header["count"] * layout.bits > left:
            raise DamagedFrame("the count of satellites is more than the message holds")
        measurements = []
        for place in range(1, header["count"] + 1):
            sat = layout.unpack(bits >> left - place * layout.bits)
            if sat["prn"] > _LAST_GPS_PRN or (sat["code"] == _NO_CODE and sat["carrier"] == _NO_CARRIER):
                continue
            l1_m = sat["code"] * _CODE_STEP_M + sat["milliseconds"] * SPEED_OF_LIGHT_M_S / 1000
            measurements.append(self._measurement(_L1_SIGNALS[sat["is_p_code"]], sat, "", l1_m, l1_m))
            if "code2" in sat:
                l2_m = nan if sat["code2"] == _NO_CODE_OFFSET else l1_m + sat["code2"] * _CODE_STEP_M
                measurements.append(self._measurement(_L2_SIGNALS[sat["kind2"]], sat, "2", l1_m, l2_m))
        return Packed(_as_arrays, measurements)

    def _measurement(self, signal: int, sat: Counts, suffix: str, l1_m: float, code_m: float) -> _Row:
        carrier, lock, cn0 = (sat[name + suffix] for name in ("carrier", "lock", "cn0"))
        lead_cycles = nan
        if carrier != _NO_CARRIER:
            lead_cycles = carrier * _CARRIER_STEP_M * CYCLES_PER_M[signal]
            last_cycles, last_lock = self._lead_cycles.get((signal, sat["prn"]), (lead_cycles, lock))
            if lock >= last_lock:
                lead_cycles += _ROLL_OVER_CYCLES * round((last_cycles - lead_cycles) / _ROLL_OVER_CYCLES)
            self._lead_cycles[signal, sat["prn"]] = (lead_cycles, lock)
        cycles = l1_m * CYCLES_PER_M[signal] + lead_cycles
        return _Row(signal, sat["prn"], code_m, cycles, cn0 / 4 or nan, *_LOCK_S[lock])
