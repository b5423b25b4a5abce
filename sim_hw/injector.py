"""Puts faults into observations and ephemerides, whether simulated, recorded or live."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, zero_nan
from gnss_models.constellations import SAT_BY_NAME, Band, prn_of
from gnss_models.ephemeris import FNAV_ISSUE, Ephemeris
from gnss_models.frames import component, enu_axes
from gnss_models.gps_time import SECOND_NS, from_datetime, to_ns
from gnss_models.least_squares import closed_form_position_m
from gnss_models.orbits import range_and_direction
from gnss_models.signals import band_iono_scale, band_wavelength_m, is_first_band
from messages.ephemeris_crc import with_issue_of_content
from receiver.ephemeris_store import EphemerisStore
from receiver.observations import TAG_TOLERANCE_NS, ObservationBlock
from sim_hw import faults as kinds
from sim_hw.front import Shell
from sim_hw.link import is_up

ROVER = "rover"

_BY_BAND = (len(Band), 1, 1)
_FORGED_ISSUE_SHIFT = 77  # any change that the next real issue is unlikely to make


@dataclass(frozen=True)
class FaultGeometry:
    position_m: FloatArray  # (epoch, 1, 3)
    direction: FloatArray  # (epoch, satellite, 3); NaN without an ephemeris


def _first_code_m(block: ObservationBlock) -> FloatArray:
    """(epoch, satellite): a code at or near L1."""
    return np.fmax.reduce(np.where(is_first_band(block.sats)[:, None], block.code_m, np.nan))


def _with_new_issue(record: Ephemeris) -> Ephemeris:
    """The same record under an issue that differs from the one it has."""
    forged = replace(
        record, issue=record.issue - record.issue % FNAV_ISSUE + (record.issue + _FORGED_ISSUE_SHIFT) % 256
    )
    # BeiDou's comes from the content, so by chance it may need one more step of the clock.
    while (forged := with_issue_of_content(forged)).issue == record.issue:
        forged = replace(forged, af0=forged.af0 + 2.0**-33)
    return forged


def sight_of(block: ObservationBlock, store: EphemerisStore, antenna_m: FloatArray | None) -> FaultGeometry:
    """A moving antenna is found from its own ranges. Their tens of metres of error are millimetres of delay."""
    index, code_m = store.preferred(block.time_ns, block.sats), _first_code_m(block)
    known = (index >= 0) & ~np.isnan(code_m)
    satellite_m, clock_m = np.full((*index.shape, 3), np.nan), np.full(index.shape, np.nan)
    tag_ns = block.time_ns[np.nonzero(known)[0]]
    satellite_m[known], clock_m[known] = store.orbits.at_transmission(index[known], tag_ns, code_m[known])
    position_m = closed_form_position_m(satellite_m, code_m + clock_m, known) if antenna_m is None else antenna_m[None]
    return FaultGeometry(position_m[:, None], range_and_direction(satellite_m, position_m[:, None])[1])


def add_iono_delay(block: ObservationBlock, l1_delay_m: FloatArray) -> None:
    delay_m = band_iono_scale(block.sats)[:, None] * l1_delay_m
    block.code_m[:] += delay_m
    block.carrier_m[:] -= delay_m


def _add_range(block: ObservationBlock, range_m: FloatArray) -> None:
    block.code_m[:] += range_m
    block.carrier_m[:] += range_m


def _risen(elapsed_s: FloatArray, rise_s: float) -> FloatArray | float:
    return np.minimum(elapsed_s / rise_s, 1.0) if rise_s else 1.0


class Injector:
    """Receivers are named "rover", "reference1" and so on. Without an origin, the first epoch seen is one."""

    def __init__(self, faults: kinds.Faults, station_m: FloatArray | None, first_ns: int | None = None) -> None:
        self._faults, self._shell = faults, None if station_m is None else Shell(station_m)
        self.origin_ns = first_ns if faults.origin is None else from_datetime(faults.origin)
        self._unforged = list(faults.ephemeris_error)
        self._idle: dict[Any, None] = {fault: None for _, fault in faults.listed}

    @property
    def without_effect(self) -> list[tuple[str, Any]]:
        """Faults that have touched no data so far, as their satellite, receiver or time never came."""
        return [(kind, fault) for kind, fault in self._faults.listed if fault in self._idle]

    def apply(
        self, receiver: str, block: ObservationBlock, store: EphemerisStore, antenna_m: FloatArray | None
    ) -> ObservationBlock:
        groups = {receiver, "all", ROVER if receiver == ROVER else "ground"}
        mine = [fault for fault in self._faults.on_signals if fault.receiver in groups]
        if len(block) and self.origin_ns is None:
            self.origin_ns = int(block.time_ns[0])
        if self.origin_ns is None or not block.code_m.size or not (mine or self._faults.front):
            return block
        needs_sight = self._faults.front or any(isinstance(fault, kinds.AntennaMoved) for fault in mine)
        sight = sight_of(block, store, antenna_m) if needs_sight else None
        block, since_s = block.copy(), (block.time_ns[:, None] - self.origin_ns) / SECOND_NS
        for front in self._faults.front:
            if self._shell is None or sight is None:
                raise ValueError("a front needs the position of the station")
            pierce_m = self._shell.pierce_m(sight.position_m, sight.direction)
            delay_m = zero_nan(self._shell.front_delay_m(front, pierce_m, since_s))
            add_iono_delay(block, delay_m)
            if (delay_m % (front.gradient_m_per_km * front.width_km or 1)).any():
                self._idle.pop(front, None)
        for fault in mine:
            # Receivers whose tags differ by milliseconds must meet a fault in the same epoch.
            begun = since_s + TAG_TOLERANCE_NS / SECOND_NS >= fault.start_s
            begun = begun & (fault.satellite is None or block.sats == SAT_BY_NAME[fault.satellite])
            if (begun & (since_s < fault.start_s + fault.duration_s) & ~np.isnan(_first_code_m(block))).any():
                self._idle.pop(fault, None)
            _inject(fault, block, begun, np.maximum(since_s - fault.start_s, 0.0), sight)
        return block

    def forged_ephemerides(self, store: EphemerisStore, until_ns: int) -> list[Ephemeris]:
        """Each wrong issue that is due by then, once. It is the one in use, bent."""
        forged = []
        for fault in [each for each in self._unforged if self.origin_ns is not None]:
            start_ns = (self.origin_ns or 0) + to_ns(fault.start_s)
            index = store.newest(start_ns, SAT_BY_NAME[fault.satellite]) if start_ns <= until_ns else None
            if index is not None:
                self._unforged.remove(fault)
                self._idle.pop(fault, None)
                record, radius_m = store.records[index], store.records[index].sqrt_a ** 2
                m0, i0 = record.m0 + fault.along_m / radius_m, record.i0 + fault.across_m / radius_m
                forged.append(_with_new_issue(replace(record, transmit_ns=start_ns, m0=m0, i0=i0)))
        return forged

    def delivers(self, frame_time_ns: IntArray) -> BoolArray:
        origin_ns = (self.origin_ns or 0) - TAG_TOLERANCE_NS
        for outage in self._faults.link_outage:
            if not is_up([outage], frame_time_ns, origin_ns).all():
                self._idle.pop(outage, None)
        return is_up(self._faults.link_outage, frame_time_ns, origin_ns)


def _inject(
    fault: kinds.Fault, block: ObservationBlock, begun: BoolArray, elapsed_s: FloatArray, sight: FaultGeometry | None
) -> None:
    lasting, grown_s = begun & (elapsed_s < fault.duration_s), np.minimum(elapsed_s, fault.duration_s)
    is_first = is_first_band(block.sats)[:, None]
    match fault:
        case kinds.IonoRamp():
            add_iono_delay(block, begun * (fault.step_m + fault.rate_m_s * grown_s))
        case kinds.CodeError():
            bands = {"L1": is_first, "second": ~is_first, "all": is_first | True}[fault.band]
            block.code_m[:] += (bands & lasting) * (fault.step_m + fault.rate_m_s * elapsed_s)
        case kinds.CycleSlip():
            cycles = np.where(is_first, fault.l1_cycles, fault.second_cycles)
            block.carrier_m[:] += lasting * cycles * band_wavelength_m(block.sats)[:, None]
        case kinds.ClockAcceleration():
            _add_range(block, begun * fault.acceleration_m_s2 * grown_s**2 / 2)
        case kinds.RangeRamp():
            _add_range(block, begun * (fault.step_m + fault.rate_m_s * grown_s))
        case kinds.ReceiverBias():
            sign = np.where((prn_of(block.sats) % 2 == 1) & (fault.satellite is None), -1.0, 1.0)
            block.code_m[:] += lasting * sign * fault.bias_m * _risen(elapsed_s, fault.rise_s)
        case kinds.AntennaMoved() if sight is not None:
            shift_m = np.array([fault.east_m, fault.north_m, fault.up_m]) @ enu_axes(sight.position_m)
            _add_range(
                block, -zero_nan(component(sight.direction, shift_m)) * lasting * _risen(elapsed_s, fault.rise_s)
            )
        case kinds.Multipath():
            # The golden ratio spreads the periods evenly over any set of satellites and bands.
            spread = (block.sats + 100 * np.arange(len(Band)).reshape(_BY_BAND)) * 0.618034 % 1
            block.code_m[:] += (
                lasting
                * fault.amplitude_m
                * np.sin(2 * np.pi * elapsed_s / (300 + 400 * spread))
                * (-1.0) ** block.sats
            )
        case kinds.SignalFade():
            block.cn0_db_hz[:] -= lasting * fault.loss_db
