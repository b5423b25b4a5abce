"""Helpers that several test modules share."""

import copy
import csv
import json
import os
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from airborne.alerts import Status
from dfgbas.settings.toml_tables import build_settings
from dfgbas.settings.trial import Trial
from dfgbas.truth.track import Truth
from gnss_models.constellations import ALL_LETTERS, SAT_BY_NAME, Band
from gnss_models.frames import enu_axes
from gnss_models.gps_time import SECOND_NS
from messages.framing import TimedBlocks
from receiver.ephemeris_store import EphemerisStore
from receiver.formats.sources import ObservationStream
from receiver.navigation import NavigationData
from receiver.observations import ObservationBlock
from receiver.settings import LogOptions
from sim_hw.scenario import Scenario
from sim_hw.simulated_receiver import PAIRING
from sim_hw.simulation import Simulation

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("DFGBAS_TEST_DATA", ROOT.parent / "shared" / "data"))
L5_PAIRING = PAIRING
# Of GPS and Galileo, by Band, from their interface documents.
FREQUENCY_HZ = np.array([1575.42e6, 1227.60e6, 1176.45e6, 1207.14e6])
WAVELENGTH_M = 299_792_458.0 / FREQUENCY_HZ
FIRST_GALILEO = SAT_BY_NAME["E01"]
END_OF_TIME_NS = 2**62


def read_csv(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def read_events(folder):
    return [json.loads(line) for line in (folder / "alerts.jsonl").read_text().splitlines()]


def read_all(*sources, letters=ALL_LETTERS):
    """A receiver's whole data as one block, and the warnings."""
    warnings = []
    return ObservationStream(sources, warnings.append, LogOptions(letters=letters)).take_before(
        END_OF_TIME_NS
    ), warnings


def assert_same_observations(block, expected):
    np.testing.assert_array_equal(block.time_ns, expected.time_ns)
    np.testing.assert_array_equal(block.sats, expected.sats)
    for mine, theirs in zip(block.arrays, expected.arrays, strict=True):
        np.testing.assert_array_equal(mine, theirs)


def at_epochs(block, keep):
    return ObservationBlock(block.time_ns[keep], block.sats, *(values[:, keep] for values in block.arrays))


def on_l1_alone(block):
    block = block.copy()
    lose(block, bands=slice(Band.L1 + 1, None))
    return block


def raised(events, reason):
    """The events that raise this reason, each with its seconds since the first epoch of a simulation."""
    start_ns = Scenario().start_ns
    return [((e.time_ns - start_ns) / SECOND_NS, e) for e in events if (e.reason, e.state) == (reason, "raised")]


def lose(block, epochs=slice(None), columns=slice(None), bands=slice(None)):
    block.code_m[bands, epochs, columns] = block.carrier_m[bands, epochs, columns] = np.nan


@dataclass
class World:
    """A simulation held in memory, for a test to tamper with and then run through both cores."""

    references: list
    aircraft: ObservationBlock
    true_m: np.ndarray
    antennas_m: np.ndarray
    ephemerides: list
    approach: dict
    true_antenna_m: np.ndarray

    def ground(self, **settings):
        """The station after it has had all the references' epochs, and what it broadcast."""
        trial, store = self._set_up(settings, self.ephemerides)
        station = trial.ground_station(self.antennas_m, store, L5_PAIRING)
        return station, station.process(self.references)

    def broadcast(self, **settings):
        return self.ground(**settings)[1].messages

    def mistyped(self, which, east=0.0, north=0.0, up=0.0):
        """The same world, with the positions of these references, counted from 0, typed wrong by so much."""
        antennas_m = np.array(self.antennas_m)
        antennas_m[list(which)] += np.array([east, north, up]) @ enu_axes(antennas_m[0])
        return replace(self, antennas_m=antennas_m)

    def airborne(self, ephemerides=None, pairing=L5_PAIRING, **settings):
        trial, store = self._set_up(settings, ephemerides or self.ephemerides)
        return trial.airborne_side(store, pairing)

    def run(self, messages=None, air=None, **settings):
        air = air or self.airborne(**settings)
        parts = air.process(self.aircraft, self.broadcast(**settings) if messages is None else messages)
        time_ns = self.aircraft.time_ns
        return Outcome(parts, Truth(time_ns, self.true_m, reference=Truth(time_ns, self.true_antenna_m)), air)

    def _set_up(self, settings, ephemerides):
        trial = build_settings(Trial, {"approach": [self.approach], **settings})
        return trial, EphemerisStore(NavigationData(ephemerides), trial.ground.ephemeris_hold_s)


class Outcome:
    def __init__(self, parts, truth, air):
        self.parts, self.air = parts, air
        self.status = self.get(lambda s: s.status)
        self.available = self.status == Status.AVAILABLE
        self.alerts = self.get(lambda s: s.chosen.alerts)
        self.vpl_m = self.get(lambda s: s.chosen.fix.vertical.largest_m)
        self.lpl_m = self.get(lambda s: s.chosen.fix.lateral.largest_m)
        self.vertical_error_m = self.get(lambda s: truth.compare(s).vertical_m)
        self.lateral_error_m = self.get(lambda s: truth.compare(s).lateral_m)
        self.events = [event for part in parts for event in part.events]

    def get(self, pick):
        return np.concatenate([pick(part) for part in self.parts])

    def raised(self, alert):
        return self.alerts & alert.value != 0

    @property
    def misleading(self):
        """Epochs shown as safe with an error beyond a protection level."""
        beyond = (np.abs(self.vertical_error_m) > self.vpl_m) | (np.abs(self.lateral_error_m) > self.lpl_m)
        return np.count_nonzero(beyond & self.available)


@cache
def _simulated(scenario):
    simulation = Simulation(scenario)
    (block,) = simulation.blocks(len(simulation.time_ns))
    approach = {"name": "SIM", **asdict(simulation.path)}
    parts = (block.references, block.aircraft, block.true_position_m, simulation.antennas_m, simulation.ephemerides)
    return World(*parts, approach, block.true_antenna_m)


def world(**scenario):
    """By default six quiet minutes at 1 Hz, so that an epoch's index is its time in seconds."""
    return copy.deepcopy(_simulated(build_settings(Scenario, {"interval_s": 1, **scenario})))


def keep_messages(messages, keep):
    """`keep` gets each message's seconds since the first, and its bytes."""
    seconds = (messages.time_ns - messages.time_ns[0]) / SECOND_NS
    kept = [index for index, block in enumerate(messages.blocks) if keep(seconds[index], block)]
    return TimedBlocks(messages.time_ns[kept], [messages.blocks[index] for index in kept])
