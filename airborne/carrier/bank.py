"""The memory of mode `carrier`: one set of filters on all satellites, and one without each satellite."""

import numpy as np

from airborne.carrier.error_model import carrier_states, widelane_states
from airborne.carrier.kalman import MarkovStates
from airborne.carrier.lattice import Lattice
from airborne.carrier.settings import CarrierSettings
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.constellations import SAT_COUNT
from gnss_models.troposphere.anomalies import CASES

COLUMNS = 1 + CASES
NO_SATELLITE = -1


class Bank:
    """Row 0 is the main filter. Every other row has never had the satellite that `suspects` names for it."""

    def __init__(self, settings: CarrierSettings) -> None:
        self._memory_s = settings.fault_memory_s
        self._last_used_s = np.full(SAT_COUNT + 1, np.inf)  # the last entry serves NO_SATELLITE
        self.suspects = np.array([NO_SATELLITE])
        self.prefilter = MarkovStates(*widelane_states(settings), shared=0, columns=1)
        self.carriers = MarkovStates(*carrier_states(settings), shared=1, columns=COLUMNS)
        self.lattice = Lattice()

    def _keep(self, rows: IntArray, suspects: IntArray) -> None:
        self.suspects = suspects
        self.lattice.keep(rows)
        for states in (self.prefilter, self.carriers):
            states.estimate = states.estimate.take(rows)

    def wait(self, interval_s: float) -> None:
        for states in (self.prefilter, self.carriers):
            states.carry(states.estimate, interval_s)

    def admit(self, sats: IntArray, time_s: float) -> None:
        """Give a row to each of these satellites, before the main filter has it.

        A satellite that has gone keeps its row for a while, as its errors live on in the others' ambiguities.
        """
        self._last_used_s[sats] = time_s
        stays = self._last_used_s[self.suspects] >= time_s - self._memory_s
        new = sats[(sats[:, None] != self.suspects).all(axis=1)]
        if len(new) or not stays.all():
            self._keep(np.append(np.flatnonzero(stays), 0 * new), np.append(self.suspects[stays], new))

    def epochs_with_these_rows(self, sats: IntArray, time_s: FloatArray) -> int:
        """How many of these epochs come before a row is given up, if these satellites stay in use."""
        has_gone = (self.suspects[:, None] != sats).all(axis=1)
        oldest_s = self._last_used_s[self.suspects[has_gone]].min()
        return int(np.count_nonzero(oldest_s >= time_s - self._memory_s))

    def adopt(self, row: int, refuted: BoolArray) -> None:
        """This row's satellite is taken to be faulty, so its filter becomes the main one.

        Every other filter has had that satellite. One whose own hypothesis is `refuted` goes on from the new main
        filter. The rest must stay free of their own satellite, so their carriers start afresh.
        """
        rows = np.arange(len(self.suspects))
        follows = refuted | (rows == 0)
        self.carriers.restart(~follows & (rows != row))
        self._keep(np.delete(np.where(follows, row, rows), row), np.delete(self.suspects, row))

    def forget(self, sats: IntArray) -> None:
        """Take out of the carrier filters what these satellites have put in. The widelanes are each satellite's own."""
        is_faulty = (self.suspects[:, None] == sats).any(axis=1)
        if np.count_nonzero(is_faulty) == 1:
            self.adopt(int(is_faulty.argmax()), np.zeros(len(is_faulty), dtype=bool))
        elif is_faulty.any():
            self._keep(np.flatnonzero(~is_faulty), self.suspects[~is_faulty])
            self.carriers.restart()

    def restart(self) -> None:
        self._keep(np.array([0]), self.suspects[:1])
        self.prefilter.restart()
        self.carriers.restart()
