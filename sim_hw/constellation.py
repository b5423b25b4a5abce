"""Nominal constellations: their true orbits, and the slightly wrong ones that they broadcast."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnss_models.constellations import System, sat_named
from gnss_models.ephemeris import Ephemeris
from gnss_models.gps_time import SECOND_NS, WEEK_NS, from_calendar
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from messages.ephemeris_crc import with_issue_of_content


@dataclass(frozen=True)
class Slots:
    system: System
    axis_m: float
    inclination_deg: float
    planes: Mapping[float, Sequence[float]]  # each plane's node, and its satellites' arguments of latitude, in degrees
    first_prn: int = 1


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
_GEOSYNCHRONOUS_M, _BEIDOU_MEDIUM_M = 42_164_170.0, 27_906_100.0


def _over_longitude(longitude_deg: float, count: int) -> dict[float, tuple[float]]:
    """Planes for inclined geosynchronous satellites that follow each other along one ground track."""
    return {longitude_deg + 120.0 * plane: (-120.0 * plane,) for plane in range(count)}


# BDS Open Service Performance Standard 3.0, less the geostationary satellites. The phases are our own.
# The nodes are longitudes, so these need a Greenwich angle of zero.
BEIDOU = (
    Slots(System.BEIDOU_2, _GEOSYNCHRONOUS_M, 55.0, _over_longitude(118.0, 3), first_prn=6),
    Slots(System.BEIDOU_2, _GEOSYNCHRONOUS_M, 55.0, {125.0: (-30.0,), 245.0: (-150.0,), 5.0: (90.0,)}, first_prn=9),
    Slots(System.BEIDOU_2, _BEIDOU_MEDIUM_M, 55.0, {40.0: (22.5, 67.5), 160.0: (127.5,)}, first_prn=12),
    Slots(System.BEIDOU_3, _BEIDOU_MEDIUM_M, 55.0, {n + 40.0: each for n, each in _GALILEO_PLANES.items()}, 19),
    Slots(System.BEIDOU_3, _GEOSYNCHRONOUS_M, 55.0, {178.0: (-60.0,), 298.0: (180.0,), 58.0: (60.0,)}, first_prn=43),
)
_NOMINAL = (GPS_24, GALILEO_24, *BEIDOU)
_ELEMENTS_NS = from_calendar(2026, 3, 1)

# Time between issues, and from an issue's reference time to its first broadcast.
_ISSUE_INTERVAL_NS = {"GPS": 7200 * SECOND_NS, "Galileo": 600 * SECOND_NS, "BeiDou": 3600 * SECOND_NS}
_BROADCAST_LAG_NS = {"GPS": -7200 * SECOND_NS, "Galileo": 660 * SECOND_NS, "BeiDou": 18 * SECOND_NS}
# Fitted: with it, table 5-2 gives the example geometry of table 6-4.
KONNO_GREENWICH_DEG = 111.1668
_ORBIT_ERROR_M, _CLOCK_ERROR_M = 1.0, 0.5


def _wrapped(angle_rad: float) -> float:
    return (angle_rad + math.pi) % math.tau - math.pi


def _at_reference_time(orbit: Ephemeris, toe_ns: int) -> Ephemeris:
    """The same orbit and clock, described from another reference time."""
    since_s = (toe_ns - orbit.toe_ns) / SECOND_NS
    facts = orbit.system.facts
    motion_rad_s = math.sqrt(facts.gravity_m3_s2) / orbit.sqrt_a**3
    week, week_before = ((each - facts.behind_gps_s * SECOND_NS) // WEEK_NS for each in (toe_ns, orbit.toe_ns))
    weeks_s = (week - week_before) * WEEK_NS / SECOND_NS
    return replace(
        orbit,
        toe_ns=toe_ns,
        toc_ns=toe_ns,
        m0=_wrapped(orbit.m0 + motion_rad_s * since_s),
        omega0=_wrapped(orbit.omega0 - facts.earth_rotation_rad_s * weeks_s),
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
        elements_ns = _ELEMENTS_NS + system.facts.behind_gps_s * SECOND_NS
        for sat, (node_deg, latitude_deg) in enumerate(slots, sat_named(system.letter, each.first_prn)):
            yield Ephemeris(
                sat=sat,
                issue=0,
                healthy=True,
                toc_ns=elements_ns,
                toe_ns=elements_ns,
                transmit_ns=None,
                sqrt_a=math.sqrt(each.axis_m),
                eccentricity=0.005 if system == System.GPS else 0.0003,
                m0=math.radians(latitude_deg),
                omega0=math.radians(node_deg),
                i0=math.radians(each.inclination_deg),
                iodc=0,
                aode=0,
                health_bits=0,
                has_alert=False,
                accuracy_m=system.facts.usual_accuracy_m,
                **zeros,
            )


def circular_orbits(slots: Slots, greenwich_deg: float) -> list[Ephemeris]:
    """With the Earth turned by this angle at their reference time."""
    turn_rad = math.radians(greenwich_deg)
    return [replace(orbit, eccentricity=0.0, omega0=orbit.omega0 - turn_rad) for orbit in _nominal_orbits([slots])]


def konno_orbits(systems: Sequence[System]) -> list[Ephemeris]:
    chosen = (each for each in _NOMINAL if each.system in systems)
    return [orbit for each in chosen for orbit in circular_orbits(each, KONNO_GREENWICH_DEG * (each not in BEIDOU))]


def true_orbits(systems: Sequence[System], start_ns: int, rng: np.random.Generator) -> list[Ephemeris]:
    orbits = []
    for nominal in _nominal_orbits([each for each in _NOMINAL if each.system in systems]):
        af0, af1, group_delay_s = rng.uniform(-1, 1, 3) * (3e-4, 1e-11, 8e-9)
        orbits.append(replace(_at_reference_time(nominal, start_ns), af0=af0, af1=af1, group_delay_s=group_delay_s))
    return orbits


def broadcast_ephemerides(
    orbits: Sequence[Ephemeris], start_ns: int, end_ns: int, rng: np.random.Generator
) -> Iterator[Ephemeris]:
    """Every issue on the air during a span, and the one before. Each has errors of its own."""
    for orbit in orbits:
        interval_ns, lag_ns = _ISSUE_INTERVAL_NS[orbit.system.label], _BROADCAST_LAG_NS[orbit.system.label]
        behind_ns = orbit.system.facts.behind_gps_s * SECOND_NS
        first, last = ((time_ns - behind_ns - lag_ns) // interval_ns for time_ns in (start_ns, end_ns))
        for number in range(first - 1, last + 1):
            exact = _at_reference_time(orbit, number * interval_ns + behind_ns)
            along_rad, across_rad = rng.normal(0, _ORBIT_ERROR_M / orbit.sqrt_a**2, 2)
            issue = number % (256 if orbit.system == System.GPS else 128)
            erring = replace(
                exact,
                issue=issue,
                iodc=issue if orbit.system == System.GPS else 0,
                transmit_ns=exact.toe_ns + lag_ns,
                m0=exact.m0 + along_rad,
                i0=exact.i0 + across_rad,
                af0=exact.af0 + rng.normal(0, _CLOCK_ERROR_M / SPEED_OF_LIGHT_M_S),
            )
            yield with_issue_of_content(erring)
