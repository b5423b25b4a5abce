"""The skies and fronts of the threat study: sampled over Konno's table 3-2, or aimed to go unseen."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from dfgbas.studies.common.flights import Flight
from dfgbas.studies.undetectable.study import AIRPORTS, ASIAN_AIRPORTS
from gnss_models.arrays import FloatArray, zero_nan
from gnss_models.constellations import system_of, systems_named
from gnss_models.frames import ecef_from_degrees, elevation_rad, enu_axes, in_axes
from gnss_models.least_squares import geometry_matrix, projection
from gnss_models.orbits import OrbitTable, range_and_direction
from receiver.ephemeris_store import EphemerisStore
from sim_hw.constellation import true_orbits
from sim_hw.front import FrontSettings, Shell
from sim_hw.injector import sight_of
from sim_hw.scenario import AirportSettings, FlightSettings, Scenario

DURATION_S = 300
FINAL_S = 150  # the part that is judged; before it the filters settle
MAX_GRADIENT_M_PER_KM, WIDTHS_KM, MAX_SPEED_M_S = 0.4, (25.0, 200.0), 750.0

_FIRST_DAY = datetime(2026, 3, 2)
_SKIES_TRIED = 60
_BEARINGS_DEG = np.arange(0.0, 180.0, 0.25)
_ABREAST_KM, _IN_STEP_KM_S = 2.5, 0.015


@dataclass(frozen=True)
class ThreatSky:
    scenario: Scenario
    target: int | None = None  # the satellite that aimed fronts move with


def sampled_sky(rng: np.random.Generator, constellations: tuple[str, ...]) -> ThreatSky:
    sites = list((AIRPORTS | ASIAN_AIRPORTS if "BeiDou" in constellations else AIRPORTS).values())
    lat_deg, lon_deg = sites[rng.integers(len(sites))]
    airport = AirportSettings(lat_deg, lon_deg, 0.0, rng.uniform(0, 360), station_along_m=rng.uniform(500, 5000))
    flight = FlightSettings(final_m=70.0 * FINAL_S, turn_deg=rng.uniform(-90, 90))
    start = _FIRST_DAY + timedelta(seconds=int(rng.integers(86_400)))
    scenario = Scenario(int(rng.integers(2**32)), start, DURATION_S, 1.0, airport=airport, flight=flight)
    return ThreatSky(replace(scenario, constellations=constellations))  # type: ignore[arg-type]


def _worst_line(scenario: Scenario, rng: np.random.Generator) -> tuple[float, float, int]:
    """The most vertical error per metre that a front could make unseen, its bearing, and a satellite that it hits."""
    systems = systems_named(scenario.constellations)
    orbits = true_orbits(systems, scenario.start_ns, rng)
    station_m = ecef_from_degrees(scenario.airport.lat_deg, scenario.airport.lon_deg, 0.0)
    index, offset_s = np.broadcast_arrays(np.arange(len(orbits)), np.array([[DURATION_S - 1.0], [DURATION_S]]))
    _, direction = range_and_direction(
        OrbitTable(orbits).at(index, np.full(index.shape, scenario.start_ns), offset_s)[0], station_m
    )
    axes, shell = enu_axes(station_m), Shell(station_m)
    elevation = elevation_rad(direction[1], axes[2])
    visible = elevation > np.radians(7)
    sats, direction = np.array([orbit.sat for orbit in orbits])[visible], direction[:, visible]
    s, _ = projection(geometry_matrix(in_axes(direction[1:], axes), system_of(sats)), np.sin(elevation[None, visible]))
    before_km, now_km = shell.ahead_km(shell.pierce_m(station_m, direction)[:, None], _BEARINGS_DEG[:, None])
    speed_km_s = now_km - before_km
    together = np.abs(now_km[..., None] - now_km[:, None]) < _ABREAST_KM
    together &= np.abs(speed_km_s[..., None] - speed_km_s[:, None]) < _IN_STEP_KM_S
    harm = np.abs(together @ zero_nan(s[0, 2]))
    bearing, target = np.unravel_index(harm.argmax(), harm.shape)
    return float(harm.max()), float(_BEARINGS_DEG[bearing]), int(sats[target])


def aimed_sky(rng: np.random.Generator, constellations: tuple[str, ...]) -> ThreatSky:
    """The worst of many moments, with the runway square to the front and the station 5 km from its threshold."""
    scenarios = [sampled_sky(rng, constellations).scenario for _ in range(_SKIES_TRIED)]
    (_, bearing_deg, target), scenario = max(((_worst_line(each, rng), each) for each in scenarios), key=lambda x: x[0])
    heading_deg = bearing_deg + 180 * int(rng.integers(2))
    airport = replace(scenario.airport, runway_heading_deg=heading_deg, station_along_m=5000.0, station_left_m=0.0)
    return ThreatSky(replace(scenario, airport=airport, flight=replace(scenario.flight, turn_deg=0.0)), target)


class PiercePoints:
    """Those of every reference receiver and then the aircraft, worked out once for all fronts."""

    def __init__(self, flight: Flight, store: EphemerisStore) -> None:
        self.shell, self._blocks = Shell(np.mean(flight.antennas_m, axis=0)), [*flight.references, flight.aircraft]
        sights = [sight_of(*each) for each in zip(flight.references, [store] * 4, flight.antennas_m, strict=False)]
        self.of = [self.shell.pierce_m(sight.position_m, sight.direction) for sight in sights]
        self.of.append(self.shell.pierce_m(flight.true_m[:, None], sight_of(flight.aircraft, store, None).direction))

    def ahead_km(self, receiver: int, sat: int, bearing_deg: float) -> FloatArray:
        return self.shell.ahead_km(self.of[receiver][:, np.searchsorted(self._blocks[receiver].sats, sat)], bearing_deg)

    def always_seen(self) -> list[int]:
        seen = (
            block.sats[~np.isnan(pierce_m[..., 0]).any(axis=0)]
            for block, pierce_m in zip(self._blocks, self.of, strict=True)
        )
        return sorted(set.intersection(*(set(sats.tolist()) for sats in seen)))


def sampled_front(rng: np.random.Generator, points: PiercePoints) -> FrontSettings:
    """Placed so that its slope covers some satellite at some moment of the final approach. Half are the steepest."""
    gradient = MAX_GRADIENT_M_PER_KM * min(rng.uniform(0, 2), 1.0) * rng.choice([-1, 1])
    width_km, speed_m_s, bearing_deg = rng.uniform(*WIDTHS_KM), rng.uniform(0, MAX_SPEED_M_S), rng.uniform(0, 360)
    second = int(rng.integers(DURATION_S - FINAL_S, DURATION_S))
    edge_km = points.ahead_km(-1, rng.choice(points.always_seen()), bearing_deg)[second] + rng.uniform(0, width_km)
    return _front(gradient, width_km, speed_m_s, bearing_deg, edge_km, second)


def aimed_front(rng: np.random.Generator, points: PiercePoints, sky: ThreatSky) -> FrontSettings:
    """Konno's figure 6.9: it moves with one end's pierce point, and reaches the other's only at the last moment.

    One in three covers both ends instead, as in figure 4.2: the largest error, but one that a monitor can see.
    """
    seen, bearing_deg = points.always_seen(), sky.scenario.airport.runway_heading_deg
    target = sky.target if sky.target in seen else int(rng.choice(seen))
    inside, outside = rng.permutation([0, -1])
    if np.diff(points.ahead_km(inside, target, bearing_deg))[-1] < 0:
        bearing_deg = (bearing_deg + 180) % 360
    inside_km, outside_km = (points.ahead_km(receiver, target, bearing_deg) for receiver in (inside, outside))
    # Matched over the last minute, and timed for any moment from the decision height down.
    speed_m_s = np.clip((inside_km[-1] - inside_km[-61]) / 60 * 1000 + rng.normal(0, 2), 0, MAX_SPEED_M_S)
    second, width_km = DURATION_S - int(rng.integers(15)), rng.uniform(*WIDTHS_KM)
    edge_km = outside_km[second] + width_km * (outside_km[second] < inside_km[second])
    edge_km = inside_km[second] + width_km / 2 if rng.integers(3) == 0 else edge_km
    return _front(MAX_GRADIENT_M_PER_KM * rng.choice([-1, 1]), width_km, speed_m_s, bearing_deg, edge_km, second)


def _front(
    gradient: float, width_km: float, speed_m_s: float, bearing_deg: float, edge_km: float, second: int
) -> FrontSettings:
    return FrontSettings(
        gradient_m_per_km=float(gradient),
        width_km=float(width_km),
        speed_m_s=float(speed_m_s),
        direction_deg=float(bearing_deg),
        start_km=float(edge_km - speed_m_s * second / 1000),
    )
