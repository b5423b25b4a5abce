"""A simulated approach held in memory and flown through the real cores, messages and all."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from airborne.alerts import Status
from airborne.solutions import Solutions
from dfgbas.settings.injection import Injection
from dfgbas.settings.toml_tables import merged
from dfgbas.settings.trial import Trial, load_trial
from dfgbas.truth.track import Truth
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.ephemeris import Ephemeris
from receiver.ephemeris_store import EphemerisStore
from receiver.events import Event
from receiver.exclusions import Exclusion
from receiver.navigation import NavigationData
from receiver.observations import ObservationBlock
from sim_hw.faults import Faults
from sim_hw.scenario import Scenario
from sim_hw.simulated_receiver import PAIRING
from sim_hw.simulation import Simulation

MODES = ("sfcs", "gast-d", "dfree", "ifree", "hybrid")


@dataclass(frozen=True)
class Flown:
    """One mode's result for each epoch. Errors and levels are NaN where there is no position."""

    available: BoolArray
    vertical_error_m: FloatArray
    vpl_m: FloatArray
    beyond_limit: BoolArray  # either error, against its alert limit
    used: BoolArray  # (epoch, satellite)
    s_vertical: FloatArray
    events: list[Event]

    @property
    def hazardous(self) -> BoolArray:
        return self.available & self.beyond_limit


def _flown(solutions: Solutions, truth: Truth, sats: IntArray) -> dict[str, Any]:
    errors, chosen = truth.compare(solutions), solutions.chosen
    vertical_m, lateral_m = np.abs(errors.vertical_m), np.abs(errors.lateral_m)
    # A part of a flight may lack some of the whole flight's satellites.
    s_vertical = np.full((len(vertical_m), len(sats)), np.nan)
    used = np.zeros(s_vertical.shape, dtype=bool)
    columns = np.searchsorted(sats, solutions.sats)
    s_vertical[:, columns], used[:, columns] = chosen.fix.s_vertical, chosen.exclusion == Exclusion.NONE
    return {
        "available": solutions.status == Status.AVAILABLE,
        "vertical_error_m": vertical_m,
        "vpl_m": chosen.fix.vertical.largest_m,
        "beyond_limit": (vertical_m > chosen.guidance.val_m) | (lateral_m > chosen.guidance.lal_m),
        "used": used,
        "s_vertical": s_vertical,
    }


def longest_run(flags: BoolArray) -> int:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return int((edges[1::2] - edges[::2]).max(initial=0))


@dataclass(frozen=True)
class Flight:
    references: Sequence[ObservationBlock]
    aircraft: ObservationBlock
    true_m: FloatArray
    antennas_m: list[FloatArray]
    ephemerides: list[Ephemeris]
    approach: dict[str, Any]

    @staticmethod
    def simulate(scenario: Scenario) -> "Flight":
        simulation = Simulation(scenario)
        (block,) = simulation.blocks(len(simulation.time_ns))
        approach = {"name": "SIM", **asdict(simulation.path)}
        parts = (block.references, block.aircraft, block.true_position_m, list(simulation.antennas_m))
        return Flight(*parts, simulation.ephemerides, approach)

    def trial(self, settings: Mapping[str, Any]) -> Trial:
        return load_trial(None, merged({"approach": [self.approach], "ground": {"gast_d": True}}, settings))

    def store(self, trial: Trial) -> EphemerisStore:
        return EphemerisStore(NavigationData(self.ephemerides), trial.ground.ephemeris_hold_s)

    def fly(
        self, trial: Trial, store: EphemerisStore, modes: Sequence[str], faults: Faults | None = None
    ) -> dict[str, Flown]:
        """One broadcast serves every mode. A fault may add to `store`."""
        injection = Injection(faults or Faults(), self.antennas_m, int(self.aircraft.time_ns[0]))
        references, aircraft = (
            injection.into_references(self.references, store),
            injection.into_rover(self.aircraft, store),
        )
        store.add(injection.forged_ephemerides(store, int(self.aircraft.time_ns[-1])))
        broadcast = trial.ground_station(self.antennas_m, store, PAIRING).process(references)
        received = broadcast.messages.select(injection.delivers(broadcast.messages.time_ns))
        results, side = {}, None
        for mode in modes:
            settings: dict[str, Any] = {"mode": mode}
            side = replace(trial, **settings).airborne_side(store, PAIRING, beside=side)
            # They come in parts where Type 2 changes.
            parts = side.process(aircraft, received)
            each = [_flown(solutions, Truth(aircraft.time_ns, self.true_m), aircraft.sats) for solutions in parts]
            events = broadcast.events + [event for solutions in parts for event in solutions.events]
            results[mode] = Flown(
                **{name: np.concatenate([part[name] for part in each]) for name in each[0]}, events=events
            )
        return results
