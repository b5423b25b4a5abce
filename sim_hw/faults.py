"""Faults to inject: what a FAULTS.toml holds."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from gnss_models.constellations import SAT_BY_NAME
from gnss_models.errors import InputError
from gnss_models.setting import REQUIRED, setting
from sim_hw.front import FrontSettings
from sim_hw.link import OutageSettings

Receivers = Literal["rover", "reference1", "reference2", "reference3", "reference4", "ground", "all"]


@dataclass(frozen=True, kw_only=True)
class Fault:
    start_s: float = setting(REQUIRED, "Start, in seconds after `origin`", "", -1e7, 1e7)
    duration_s: float = setting(1e7, "How long the fault lasts, or grows", "", 0, 1e7)
    receiver: Receivers = setting(REQUIRED, "Receiver with the fault; `ground` is every reference")
    satellite: str | None = setting(None, "Such as `G07`; by default all")

    def __post_init__(self) -> None:
        if self.satellite is not None and self.satellite not in SAT_BY_NAME:
            raise InputError(f"satellite must be a name such as G07 or E24, not {self.satellite!r}")


@dataclass(frozen=True, kw_only=True)
class SatelliteFault(Fault):
    satellite: str = setting(REQUIRED, "Such as `G07`")


@dataclass(frozen=True, kw_only=True)
class IonoRamp(SatelliteFault):
    step_m: float = setting(0.0, "L1 delay added at the start", "", -1e3, 1e3)
    rate_m_s: float = setting(REQUIRED, "Growth of the delay, which stays when the ramp ends", "", -10, 10)


@dataclass(frozen=True, kw_only=True)
class CodeError(SatelliteFault):
    step_m: float = setting(0.0, "Added to the code at the start", "", -1e7, 1e7)
    rate_m_s: float = setting(0.0, "Growth of the error", "", -1e3, 1e3)
    band: Literal["L1", "second", "all"] = setting("L1", "Codes that have the error")


@dataclass(frozen=True, kw_only=True)
class CycleSlip(SatelliteFault):
    l1_cycles: float = setting(0.0, "Added to the L1 carrier, with no flag", "", -1e9, 1e9)
    second_cycles: float = setting(0.0, "Added to the other carriers", "", -1e9, 1e9)


@dataclass(frozen=True, kw_only=True)
class ClockAcceleration(SatelliteFault):
    receiver: Receivers = setting("all", "Receiver with the fault")
    acceleration_m_s2: float = setting(
        REQUIRED, "Acceleration of all the satellite's ranges; the offset stays when it ends", "", -100, 100
    )


@dataclass(frozen=True, kw_only=True)
class RangeRamp(SatelliteFault):
    receiver: Receivers = setting("all", "Receiver with the fault")
    step_m: float = setting(0.0, "Added to all the satellite's codes and carriers at the start", "", -1e7, 1e7)
    rate_m_s: float = setting(0.0, "Growth of the error, which stays when the ramp ends", "", -1e3, 1e3)


@dataclass(frozen=True, kw_only=True)
class EphemerisError:
    start_s: float = setting(
        REQUIRED, "When the wrong ephemeris is broadcast; it stands until the next one", "", -1e7, 1e7
    )
    satellite: str = setting(REQUIRED, "Such as `G07`")
    along_m: float = setting(0.0, "Error along the orbit", "", -1e6, 1e6)
    across_m: float = setting(0.0, "Largest error across the orbit", "", -1e6, 1e6)

    def __post_init__(self) -> None:
        Fault(start_s=0, receiver="all", satellite=self.satellite)


@dataclass(frozen=True, kw_only=True)
class ReceiverBias(Fault):
    bias_m: float = setting(
        REQUIRED,
        "Added to every code. With no `satellite`, odd PRNs get its negative, so no clock absorbs it.",
        "",
        -1e5,
        1e5,
    )
    rise_s: float = setting(0.0, "Time that the bias takes to build up", "", 0, 1e7)


@dataclass(frozen=True, kw_only=True)
class AntennaMoved(Fault):
    east_m: float = setting(0.0, "How far the antenna moves east", "", -1e4, 1e4)
    north_m: float = setting(0.0, "How far it moves north", "", -1e4, 1e4)
    up_m: float = setting(0.0, "How far it moves up", "", -1e4, 1e4)
    rise_s: float = setting(0.0, "Time that the move takes", "", 0, 1e7)


@dataclass(frozen=True, kw_only=True)
class Multipath(Fault):
    amplitude_m: float = setting(
        REQUIRED, "Amplitude of a slow wave on each code, with periods of 300 to 700 s", "", 0, 1e3
    )


@dataclass(frozen=True, kw_only=True)
class SignalFade(Fault):
    loss_db: float = setting(REQUIRED, "Taken off the reported C/N0; the noise is left as it is", "", 0, 100)


@dataclass(frozen=True)
class Faults:
    origin: datetime | None = setting(None, "GPS time that all times count from; by default the rover's first epoch")
    front: tuple[FrontSettings, ...] = ()
    iono_ramp: tuple[IonoRamp, ...] = ()
    code_error: tuple[CodeError, ...] = ()
    cycle_slip: tuple[CycleSlip, ...] = ()
    clock_acceleration: tuple[ClockAcceleration, ...] = ()
    range_ramp: tuple[RangeRamp, ...] = ()
    ephemeris_error: tuple[EphemerisError, ...] = ()
    receiver_bias: tuple[ReceiverBias, ...] = ()
    antenna_moved: tuple[AntennaMoved, ...] = ()
    multipath: tuple[Multipath, ...] = ()
    signal_fade: tuple[SignalFade, ...] = ()
    link_outage: tuple[OutageSettings, ...] = ()

    def __post_init__(self) -> None:
        if self.origin is not None and (self.origin.tzinfo is not None or not 1981 <= self.origin.year < 2100):
            raise InputError("origin is GPS time: give a year from 1981 to 2099, and no time zone")

    @property
    def listed(self) -> list[tuple[str, Any]]:
        return [(kind, fault) for kind, faults in vars(self).items() if isinstance(faults, tuple) for fault in faults]

    @property
    def on_signals(self) -> list[Fault]:
        return [fault for _, fault in self.listed if isinstance(fault, Fault)]

    @property
    def span_both_ends(self) -> bool:
        return bool(self.front or self.ephemeris_error) or any(each.receiver == "all" for each in self.on_signals)
