"""Each constellation and its signals, as data. Another system needs a row here, and its messages in the decoders."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Literal

import numpy as np

from gnss_models.arrays import IntArray

ConstellationName = Literal["GPS", "Galileo", "BeiDou"]

_HOUR_S = 3600


class Band(IntEnum):
    """The four places in which a block of observations keeps a satellite's signals.

    They are named for what GPS and Galileo put there. Only `Signal.frequency_hz` tells the frequency.
    """

    L1 = 0
    L2 = 1
    L5 = 2
    E5B = 3


class SignalPair(IntEnum):
    """The two signals of a satellite that are used together. Messages send the value modulo 4."""

    L1_ALONE = 0
    L1_L2 = 1
    L1_L5 = 2
    L1_E5B = 3
    B1I_B3I = 4
    B1I_B2A = 5
    B1I_B2I = 6
    B1C_B2A = 7


@dataclass(frozen=True)
class Signal:
    name: str
    frequency_hz: float
    band: Band
    rinex_digit: str
    attributes: str  # RINEX's letters for the ways to track it, best first


@dataclass(frozen=True)
class Combination:
    """Two signals, and how to move the first one's clock to their ionosphere-free combination."""

    label: str
    first: Signal
    second: Signal
    # Of the ephemeris's two group delays. NaN if the ephemerides that we read lack the delay of either signal.
    delay_weights: tuple[float, float] = (1.0, 0.0)


@dataclass(frozen=True)
class Constellation:
    label: ConstellationName
    title: str  # the label, and the generation if there are several
    letter: str
    number: int  # in our messages
    prns: range
    pairs: Mapping[SignalPair, Combination]  # best first
    behind_gps_s: int  # its time scale
    first_week: int  # the GPS week in which its own week 0 lies
    weeks: int  # after which its broadcast week number rolls over
    gravity_m3_s2: float
    earth_rotation_rad_s: float
    usable_s: tuple[int, int]  # before and after an ephemeris's reference time
    lead_s: int  # by which an ephemeris is first sent before that time
    issues: int  # how many values an issue of data can take
    accuracy_scale: Literal["URA", "SISA"]
    usual_accuracy_m: float

    @property
    def signals(self) -> dict[Band, Signal]:
        found = {signal.band: signal for each in self.pairs.values() for signal in (each.first, each.second)}
        return dict(sorted(found.items()))


# On L2 the P(Y) code leads because every GPS satellite sends it.
_L1 = Signal("L1", 1575.42e6, Band.L1, "1", "CWPY")
_L2 = Signal("L2", 1227.60e6, Band.L2, "2", "WPYDLXSC")
_L5 = Signal("L5", 1176.45e6, Band.L5, "5", "QXI")
_E1 = Signal("E1", 1575.42e6, Band.L1, "1", "CXB")
_E5A = Signal("E5a", 1176.45e6, Band.L5, "5", "QXI")
_E5B = Signal("E5b", 1207.14e6, Band.E5B, "7", "QXI")
_B1I = Signal("B1I", 1561.098e6, Band.L1, "2", "IXQ")
_B3I = Signal("B3I", 1268.52e6, Band.L2, "6", "IXQ")
_B2A = Signal("B2a", 1176.45e6, Band.L5, "5", "PXD")
_B2I = Signal("B2I", 1207.14e6, Band.E5B, "7", "IXQ")
_B1C = Signal("B1C", 1575.42e6, Band.E5B, "1", "PXD")


def _of_beidou(first: Signal, second: Signal) -> Combination:
    """BeiDou's clock is that of B3I. TGD1 is the delay of B1I against it, and TGD2 that of B2I (BDS ICD B1I 5.2.4)."""
    share = 1 / ((first.frequency_hz / second.frequency_hz) ** 2 - 1)
    weights = {(_B1I, _B3I): (-share, 0.0), (_B1I, _B2I): (-share, share)}
    return Combination(f"{first.name}+{second.name}", first, second, weights.get((first, second), (math.nan, 0.0)))


_GPS = Constellation(
    label="GPS",
    title="GPS",
    letter="G",
    number=0,
    prns=range(1, 37),
    # Every satellite has L2, but only some have L5.
    pairs={SignalPair.L1_L2: Combination("L2", _L1, _L2), SignalPair.L1_L5: Combination("L5", _L1, _L5)},
    behind_gps_s=0,
    first_week=0,
    weeks=1024,
    gravity_m3_s2=3.986005e14,
    earth_rotation_rad_s=7.2921151467e-5,
    usable_s=(2 * _HOUR_S, 2 * _HOUR_S),
    lead_s=2 * _HOUR_S,
    issues=256,
    accuracy_scale="URA",
    usual_accuracy_m=2.0,
)
_GALILEO = Constellation(
    label="Galileo",
    title="Galileo",
    letter="E",
    number=1,
    prns=range(1, 37),
    # E5a is the aviation signal.
    pairs={SignalPair.L1_L5: Combination("E5a", _E1, _E5A), SignalPair.L1_E5B: Combination("E5b", _E1, _E5B)},
    behind_gps_s=0,
    first_week=1024,
    weeks=4096,
    gravity_m3_s2=3.986004418e14,
    earth_rotation_rad_s=7.2921151467e-5,
    usable_s=(0, 4 * _HOUR_S),
    lead_s=0,
    issues=2048,
    accuracy_scale="SISA",
    usual_accuracy_m=3.12,
)
_BEIDOU_2 = Constellation(
    label="BeiDou",
    title="BeiDou-2",
    letter="C",
    number=2,
    prns=range(1, 19),
    pairs={SignalPair.B1I_B3I: _of_beidou(_B1I, _B3I), SignalPair.B1I_B2I: _of_beidou(_B1I, _B2I)},
    behind_gps_s=14,
    first_week=1356,
    weeks=8192,
    gravity_m3_s2=3.986004418e14,
    earth_rotation_rad_s=7.2921150e-5,
    usable_s=(_HOUR_S, 2 * _HOUR_S),
    lead_s=0,
    issues=1024,
    accuracy_scale="URA",
    usual_accuracy_m=2.0,
)
_BEIDOU_3 = replace(
    _BEIDOU_2,
    title="BeiDou-3",
    prns=range(19, 64),
    pairs={
        SignalPair.B1I_B3I: _of_beidou(_B1I, _B3I),
        SignalPair.B1I_B2A: _of_beidou(_B1I, _B2A),
        SignalPair.B1C_B2A: _of_beidou(_B1C, _B2A),
    },
)
_TABLE = (_GPS, _GALILEO, _BEIDOU_2, _BEIDOU_3)


class System(IntEnum):
    """Satellites that share a clock in a receiver. Receivers delay the codes of BeiDou's generations differently."""

    GPS = 0
    GALILEO = 1
    BEIDOU_2 = 2
    BEIDOU_3 = 3

    @cached_property
    def facts(self) -> Constellation:
        return _TABLE[self]

    @cached_property
    def letter(self) -> str:
        return self.facts.letter

    @property
    def label(self) -> ConstellationName:
        return self.facts.label


ALL_LETTERS = "".join(dict.fromkeys(system.letter for system in System))
ALL_NAMES = tuple(dict.fromkeys(system.label for system in System))
# These two are always read and always have a clock state, so that a run does not depend on what else is in the table.
BASE_SYSTEMS = (System.GPS, System.GALILEO)
CONSTELLATION_NUMBER: IntArray = np.array([system.facts.number for system in System])  # by System

# A satellite is one number, which indexes every per-satellite state. They run through each System's PRNs in turn.
_SATELLITES = [(system, prn) for system in System for prn in system.facts.prns]
SAT_COUNT = len(_SATELLITES)
SAT_NAMES = tuple(f"{system.letter}{prn:02d}" for system, prn in _SATELLITES)
SAT_BY_NAME = {name: sat for sat, name in enumerate(SAT_NAMES)}
SYSTEM_BY_SAT = tuple(system for system, _ in _SATELLITES)
NO_SAT = -1

_SYSTEM_OF, _PRN_OF = np.array(_SATELLITES).T
_SAT_BY_NUMBER = np.full((4, 256), NO_SAT)  # as many as the fields of our messages hold
_SAT_BY_NUMBER[CONSTELLATION_NUMBER[_SYSTEM_OF], _PRN_OF] = np.arange(SAT_COUNT)


def systems_named(names: Collection[str]) -> list[System]:
    return [system for system in System if system.label in names]


def either_of(letters: str = ALL_LETTERS) -> str:
    """These constellations in words, as in "GPS, Galileo or BeiDou"."""
    *others, last = dict.fromkeys(system.label for system in System if system.letter in letters)
    return f"{', '.join(others)} or {last}" if others else last


def system_of(sats: IntArray) -> IntArray:
    return _SYSTEM_OF[sats]


def constellation_of(sats: IntArray) -> IntArray:
    """Each satellite's constellation number, which is the same for both generations of BeiDou."""
    return CONSTELLATION_NUMBER[_SYSTEM_OF[sats]]


def prn_of(sats: IntArray) -> IntArray:
    return _PRN_OF[sats]


def sat_of(constellation: IntArray | int, prns: IntArray) -> IntArray:
    """The satellites with these PRNs, by constellation number. NO_SAT where there is none."""
    return _SAT_BY_NUMBER[constellation, prns]


@lru_cache(maxsize=1024)
def sat_named(letter: str, prn: int) -> int:
    """NO_SAT if there is none."""
    return SAT_BY_NAME.get(f"{letter}{prn:02d}", NO_SAT)


def system_columns(sats: IntArray) -> Iterator[slice]:
    """The part of these sorted satellites that each System has, if it has any."""
    edges = np.searchsorted(system_of(sats), np.arange(len(System) + 1)).tolist()
    return (slice(start, end) for start, end in pairwise(edges) if start < end)
