"""Nominal GPS and Galileo constellations: their true orbits, and the slightly wrong ones that they broadcast."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnss_models.accuracy_index import USUAL_ACCURACY_M
from gnss_models.ephemeris import Ephemeris
from gnss_models.gps_time import SECOND_NS, WEEK_NS, from_calendar
from gnss_models.orbits import EARTH_ROTATION_RAD_S, GRAVITY_M3_S2
from gnss_models.signals import MAX_PRN, SPEED_OF_LIGHT_M_S, System


@dataclass(frozen=True)
class Slots:
    system: System
    axis_m: float
    inclination_deg: float
    planes: Mapping[float, Sequence[float]]  # each plane's node, and its satellites' arguments of latitude, in degrees


# Konno 2007, table 5-2.
_GPS_PLANES = {
    272.847: (268.126, 161.786, 11.676, 41.806),
    332.847: (80.956, 173.336, 309.976, 204.376),
    32.847: (111.876, 11.796, 339.666, 241.556),
    92.847: (135.226, 265.446, 35.156, 167.356),
    152.847: (197.046, 302.596, 66.066, 333.686),
    212.847: (238.886, 345.226, 105.206, 135.346),
}
# A Walker 24/3/1 pattern.
_GALILEO_PLANES = {120.0 * plane: tuple(45.0 * slot + 15.0 * plane for slot in range(8)) for plane in range(3)}
GPS_24 = Slots(System.GPS, 26_559_700.0, 55.0, _GPS_PLANES)
GALILEO_24 = Slots(System.GALILEO, 29_599_800.0, 56.0, _GALILEO_PLANES)
_NOMINAL = (GPS_24, GALILEO_24)
_ELEMENTS_NS = from_calendar(2026, 3, 1)

# Time between issues, and from an issue's reference time to its first broadcast.
_ISSUE_INTERVAL_NS = (7200 * SECOND_NS, 600 * SECOND_NS)
_BROADCAST_LAG_NS = (-7200 * SECOND_NS, 660 * SECOND_NS)
# Fitted: with it, table 5-2 gives the example geometry of table 6-4.
KONNO_GREENWICH_DEG = 111.1668
_ORBIT_ERROR_M, _CLOCK_ERROR_M = 1.0, 0.5


def _wrapped(angle_rad: float) -> float:
    return (angle_rad + math.pi) % math.tau - math.pi


def _at_reference_time(orbit: Ephemeris, toe_ns: int) -> Ephemeris:
    """The same orbit and clock, described from another reference time."""
    since_s = (toe_ns - orbit.toe_ns) / SECOND_NS
    motion_rad_s = math.sqrt(GRAVITY_M3_S2[orbit.system]) / orbit.sqrt_a**3
    weeks_s = (toe_ns // WEEK_NS - orbit.toe_ns // WEEK_NS) * WEEK_NS / SECOND_NS
    return replace(
        orbit,
        toe_ns=toe_ns,
        toc_ns=toe_ns,
        m0=_wrapped(orbit.m0 + motion_rad_s * since_s),
        omega0=_wrapped(orbit.omega0 - EARTH_ROTATION_RAD_S * weeks_s),
        af0=orbit.af0 + orbit.af1 * since_s,
    )


def _nominal_orbits(constellations: Sequence[Slots]) -> Iterator[Ephemeris]:
    zeros = dict.fromkeys(("af0", "af1", "af2", "delta_n", "omega_dot", "i_dot", "omega"), 0.0)
    zeros |= dict.fromkeys(("cuc", "cus", "crc", "crs", "cic", "cis", "group_delay_s"), 0.0)
    for each in constellations:
        system, slots = (
            each.system,
            [(node, latitude) for node, latitudes in each.planes.items() for latitude in latitudes],
        )
        for number, (node_deg, latitude_deg) in enumerate(slots):
            yield Ephemeris(
                sat=system * MAX_PRN + number,
                issue=0,
                healthy=True,
                toc_ns=_ELEMENTS_NS,
                toe_ns=_ELEMENTS_NS,
                transmit_ns=None,
                sqrt_a=math.sqrt(each.axis_m),
                eccentricity=0.005 if system == System.GPS else 0.0003,
                m0=math.radians(latitude_deg),
                omega0=math.radians(node_deg),
                i0=math.radians(each.inclination_deg),
                iodc=0,
                health_bits=0,
                has_alert=False,
                accuracy_m=USUAL_ACCURACY_M[system],
                **zeros,
            )


def circular_orbits(slots: Slots, greenwich_deg: float) -> list[Ephemeris]:
    """With the Earth turned by this angle at their reference time."""
    turn_rad = math.radians(greenwich_deg)
    return [replace(orbit, eccentricity=0.0, omega0=orbit.omega0 - turn_rad) for orbit in _nominal_orbits([slots])]


def konno_orbits(systems: Sequence[System]) -> list[Ephemeris]:
    return [orbit for system in systems for orbit in circular_orbits(_NOMINAL[system], KONNO_GREENWICH_DEG)]


def true_orbits(systems: Sequence[System], start_ns: int, rng: np.random.Generator) -> list[Ephemeris]:
    orbits = []
    for nominal in _nominal_orbits([_NOMINAL[system] for system in systems]):
        af0, af1, group_delay_s = rng.uniform(-1, 1, 3) * (3e-4, 1e-11, 8e-9)
        orbits.append(replace(_at_reference_time(nominal, start_ns), af0=af0, af1=af1, group_delay_s=group_delay_s))
    return orbits


def broadcast_ephemerides(
    orbits: Sequence[Ephemeris], start_ns: int, end_ns: int, rng: np.random.Generator
) -> Iterator[Ephemeris]:
    """Every issue on the air during a span, and the one before. Each has errors of its own."""
    for orbit in orbits:
        interval_ns, lag_ns = _ISSUE_INTERVAL_NS[orbit.system], _BROADCAST_LAG_NS[orbit.system]
        for number in range((start_ns - lag_ns) // interval_ns - 1, (end_ns - lag_ns) // interval_ns + 1):
            exact = _at_reference_time(orbit, number * interval_ns)
            along_rad, across_rad = rng.normal(0, _ORBIT_ERROR_M / orbit.sqrt_a**2, 2)
            issue = number % (256 if orbit.system == System.GPS else 128)
            yield replace(
                exact,
                issue=issue,
                iodc=issue if orbit.system == System.GPS else 0,
                transmit_ns=exact.toe_ns + lag_ns,
                m0=exact.m0 + along_rad,
                i0=exact.i0 + across_rad,
                af0=exact.af0 + rng.normal(0, _CLOCK_ERROR_M / SPEED_OF_LIGHT_M_S),
            )
