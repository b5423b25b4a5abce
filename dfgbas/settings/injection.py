"""Fault files, and their injection into one run's receivers."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dfgbas.settings.toml_tables import build_settings, read_toml
from gnss_models.arrays import FloatArray
from gnss_models.errors import InputError
from receiver.ephemeris_store import EphemerisStore
from receiver.observations import ObservationBlock
from sim_hw.faults import Faults
from sim_hw.injector import ROVER, Injector

FAULTS_FORMAT = 1


def load_faults(path: Path | None) -> Faults:
    if path is None:
        return Faults()
    return build_settings(Faults, read_toml(path, FAULTS_FORMAT), path)


class Injection(Injector):
    """An injector that knows the station's antennas."""

    def __init__(
        self, faults: Faults, antennas_m: Sequence[FloatArray], first_ns: int | None = None, moving: bool = False
    ) -> None:
        if faults.front and not len(antennas_m):
            raise InputError("a front is placed from the station, so it needs a reference with its position")
        super().__init__(faults, np.mean(antennas_m, axis=0) if len(antennas_m) else None, first_ns)
        self._antennas_m = [None if moving else each for each in antennas_m]

    def into_reference(self, number: int, block: ObservationBlock, store: EphemerisStore) -> ObservationBlock:
        return self.apply(f"reference{number + 1}", block, store, self._antennas_m[number])

    def into_references(self, blocks: Sequence[ObservationBlock], store: EphemerisStore) -> list[ObservationBlock]:
        return [self.into_reference(number, block, store) for number, block in enumerate(blocks)]

    def into_rover(self, block: ObservationBlock, store: EphemerisStore) -> ObservationBlock:
        return self.apply(ROVER, block, store, None)

    def warnings(self) -> list[str]:
        """A fault that silently did nothing would pass for one that was withstood."""
        return [f"an injected {kind} touched no data; check where and when it acts" for kind, _ in self.without_effect]
