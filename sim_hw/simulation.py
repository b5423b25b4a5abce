"""A whole scenario: the reference receivers and the aircraft under one sky."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.constellations import systems_named
from gnss_models.gps_time import SECOND_NS, to_ns
from receiver.observations import ObservationBlock
from sim_hw.atmosphere import Atmosphere
from sim_hw.circuits import is_logged
from sim_hw.constellation import broadcast_ephemerides, true_orbits
from sim_hw.flight import aircraft_state, antenna_positions_m, approach_path
from sim_hw.scenario import Scenario
from sim_hw.ship import Ship
from sim_hw.simulated_receiver import SimulatedReceiver, Trajectory


@dataclass(frozen=True)
class SimulatedBlock:
    references: list[ObservationBlock]
    aircraft: ObservationBlock
    true_position_m: FloatArray
    true_antenna_m: FloatArray  # the first reference's, at the same instants


def _fixed(position_m: FloatArray, elapsed_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    return np.broadcast_to(position_m, (len(elapsed_s), 3)), np.zeros_like(elapsed_s)


def _against(ship: Ship, flight: Trajectory, elapsed_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    at_home_m, heading_rad = flight(elapsed_s)
    return ship.carry_m(at_home_m, elapsed_s), heading_rad


class Simulation:
    def __init__(self, scenario: Scenario) -> None:
        # Each part draws from its own stream, so changing one part leaves the others' errors as they were.
        orbit_rng, broadcast_rng, aircraft_rng, *ground_rngs = np.random.default_rng(scenario.seed).spawn(7)
        self.systems = systems_named(scenario.constellations)
        self.time_ns = scenario.start_ns + np.arange(0, to_ns(scenario.duration_s) + 1, to_ns(scenario.interval_s))
        self._flight = scenario.flight
        self.path = approach_path(scenario)
        self.antennas_m = antenna_positions_m(scenario.airport, self.path)
        orbits = true_orbits(self.systems, scenario.start_ns, orbit_rng)
        self.ephemerides = list(broadcast_ephemerides(orbits, scenario.start_ns, int(self.time_ns[-1]), broadcast_rng))

        sky = (orbits, Atmosphere(self.antennas_m[0], scenario), scenario)
        stations: list[Trajectory] = [partial(_fixed, antenna_m) for antenna_m in self.antennas_m]
        flight: Trajectory = partial(aircraft_state, scenario, self.path)
        if scenario.ship:
            ship = Ship(scenario.ship, self.antennas_m[0], scenario.airport.runway_heading_deg, scenario.duration_s)
            stations, flight = [ship.antenna_state], partial(_against, ship, flight)
        self._aircraft = SimulatedReceiver(flight, stations[0], *sky, aircraft_rng)
        self._references = [
            SimulatedReceiver(each, None, *sky, rng) for each, rng in zip(stations, ground_rngs, strict=False)
        ]

    def blocks(self, epochs: int = 500) -> Iterator[SimulatedBlock]:
        for start in range(0, len(self.time_ns), epochs):
            tag_ns = self.time_ns[start : start + epochs]
            references = [receiver.observe(tag_ns)[0] for receiver in self._references]
            aircraft, true_m, antenna_m = self._aircraft.observe(tag_ns)
            if not (logged := is_logged(self._flight, (tag_ns - self.time_ns[0]) / SECOND_NS)).all():
                aircraft, true_m, antenna_m = aircraft.select(logged), true_m[logged], antenna_m[logged]
            yield SimulatedBlock(references, aircraft, true_m, antenna_m)
