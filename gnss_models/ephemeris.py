"""One broadcast ephemeris."""

import math
from dataclasses import dataclass, replace

from gnss_models.constellations import SAT_NAMES, SYSTEM_BY_SAT, System
from gnss_models.gps_time import SECOND_NS

# Galileo's I/NAV and F/NAV share an issue of data but not a clock, so F/NAV issues get this added.
FNAV_ISSUE = 1024

NO_ACCURACY = math.inf  # the satellite predicts none

_WORST_ACCURACY_M = 48.0  # GPS index 7; aviation receivers use no satellite beyond it
_HIGH_SQRT_A = 6000.0  # between the medium orbits and those of one sidereal day
_FLAT_RAD = 0.5  # an inclined geosynchronous orbit is at 55 degrees


@dataclass(frozen=True, slots=True)
class Ephemeris:
    """Orbit and clock in the units of RINEX: metres, seconds and radians."""

    sat: int
    issue: int  # GPS IODE, Galileo IODnav (plus FNAV_ISSUE), or for BeiDou a key of our own
    healthy: bool
    toc_ns: int
    toe_ns: int
    transmit_ns: int | None  # when it was first received, if known
    af0: float
    af1: float
    af2: float
    group_delay_s: float  # for L1, E1 or B1I, matching this record's clock
    sqrt_a: float
    eccentricity: float
    m0: float
    delta_n: float
    omega0: float
    omega_dot: float
    i0: float
    i_dot: float
    omega: float
    cuc: float
    cus: float
    crc: float
    crs: float
    cic: float
    cis: float
    iodc: int = 0  # or the AODC of BeiDou
    health_bits: int = 0  # as RINEX has them
    accuracy_m: float | None = None  # URA or SISA, if known
    has_alert: bool = False  # the flag of GPS
    second_delay_s: float = 0.0  # the E1-E5a group delay that I/NAV sends beside its own, or BeiDou's TGD2
    aode: int = 0  # BeiDou's age of data

    @property
    def system(self) -> System:
        return SYSTEM_BY_SAT[self.sat]

    @property
    def prn(self) -> int:
        return int(SAT_NAMES[self.sat][1:])

    @property
    def is_geosynchronous(self) -> bool:
        return self.sqrt_a > _HIGH_SQRT_A

    @property
    def is_geostationary(self) -> bool:
        """By its orbit, as a PRN may pass to another satellite."""
        return self.system.label == "BeiDou" and self.is_geosynchronous and abs(self.i0) < _FLAT_RAD

    @property
    def is_fnav(self) -> bool:
        return self.issue >= FNAV_ISSUE

    @property
    def disclaimer(self) -> str | None:
        """Why the satellite must not be used although its health bits are good, or None."""
        if self.has_alert:
            return "it sets its alert flag"
        if self.accuracy_m == NO_ACCURACY:
            return "its accuracy index gives no prediction"
        if self.accuracy_m is not None and self.accuracy_m > _WORST_ACCURACY_M:
            return f"it predicts a range error of {self.accuracy_m:g} m"
        return None

    def with_health_judged(self) -> "Ephemeris":
        """This record, healthy only if its health bits, its accuracy and its alert flag all allow that."""
        is_healthy = not self.health_bits and self.disclaimer is None
        return self if is_healthy == self.healthy else replace(self, healthy=is_healthy)

    @property
    def sent_health_bits(self) -> int:
        """The health bits to write or send. A record that is unhealthy for no stated cause gets its signal's lowest."""
        has_no_cause = not (self.healthy or self.health_bits or self.disclaimer)
        return (0b1000 if self.is_fnav else 1) if has_no_cause else self.health_bits

    @property
    def known_from_ns(self) -> int:
        """When a receiver could first have had it."""
        return self.toe_ns - self.system.facts.lead_s * SECOND_NS if self.transmit_ns is None else self.transmit_ns

    @property
    def usable_span_ns(self) -> tuple[int, int]:
        """From when and until when its orbit fits and a receiver has it."""
        before_s, after_s = self.system.facts.usable_s
        return max(self.toe_ns - before_s * SECOND_NS, self.known_from_ns), self.toe_ns + after_s * SECOND_NS

    @property
    def is_plausible(self) -> bool:
        """Whether the numbers describe a navigation satellite at all."""
        small = (self.af0, self.af1, self.af2, self.group_delay_s, self.delta_n, self.omega_dot, self.i_dot)
        small_angles = (self.cuc, self.cus, self.cic, self.cis)
        largest_sqrt_a, largest_radial_m = (6600, 2048) if self.system.label == "BeiDou" else (_HIGH_SQRT_A, 1024)
        return (
            4500 < self.sqrt_a < largest_sqrt_a
            and 0 <= self.eccentricity < 0.3
            and all(abs(value) < 0.1 for value in small + small_angles)
            and all(abs(angle) <= 2 * math.pi for angle in (self.m0, self.omega0, self.i0, self.omega))
            and all(abs(radial_m) <= largest_radial_m for radial_m in (self.crc, self.crs))
            and 0 <= self.issue < self.system.facts.issues
        )


@dataclass(frozen=True, slots=True)
class L5Health:
    """What a GPS CNAV message says about a satellite's L5 signal, from this time on."""

    sat: int
    time_ns: int
    healthy: bool
