"""Where each satellite was when it sent the signal, and how far it has moved since the epoch before."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.orbits import OrbitTable
from receiver.ephemeris_store import MISSING
from receiver.memory import Previous
from receiver.tracking.smoothing import SmoothedBlock

AtTransmission = Callable[[IntArray, IntArray, FloatArray], tuple[FloatArray, FloatArray]]


@dataclass(frozen=True)
class SatelliteStates:
    """NaN without an ephemeris. The previous state is by the present ephemeris, so a hand-over makes no step."""

    position_m: FloatArray  # (epoch, satellite, 3)
    clock_m: FloatArray
    previous_position_m: FloatArray
    previous_clock_m: FloatArray


def _evaluate(at_transmission: AtTransmission, block: SmoothedBlock, index: IntArray, where: BoolArray) -> FloatArray:
    """The three coordinates and the clock, as (4, cell)."""
    tag_ns = block.time_ns[np.nonzero(where)[0]]
    position_m, clock_m = at_transmission(index[where], tag_ns, block.raw_code_m[where])
    return np.vstack([position_m.T, clock_m])


class SatelliteTracker:
    def __init__(self, orbits: OrbitTable, at_transmission: AtTransmission | None = None) -> None:
        """`at_transmission` may stand in for that of `orbits`, to share its results with other trackers."""
        self._orbits = orbits
        self._at_transmission = at_transmission or orbits.at_transmission
        self._state, self._index = Previous(np.nan), Previous(MISSING)

    def process(self, block: SmoothedBlock, index: IntArray) -> SatelliteStates:
        index = np.where(np.isnan(block.raw_code_m), MISSING, index)
        state = np.full((4, *index.shape), np.nan)
        state[:, index >= 0] = _evaluate(self._at_transmission, block, index, index >= 0)
        previous, previous_index = self._state(state, block.sats), self._index(index, block.sats)
        handed_over = (index != previous_index) & (index >= 0) & (previous_index >= 0)
        if handed_over.any():
            by_old = _evaluate(self._orbits.at_transmission, block, previous_index, handed_over)
            previous[:, handed_over] += state[:, handed_over] - by_old
        return SatelliteStates(state[:3].transpose(1, 2, 0), state[3], previous[:3].transpose(1, 2, 0), previous[3])
