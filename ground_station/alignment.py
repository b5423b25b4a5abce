"""Several reference receivers' corrections on one grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_models.arrays import BoolArray, IntArray
from gnss_models.gps_time import SECOND_NS
from ground_station.reference import ReceiverCorrections
from ground_station.schedule import FRAME_NS
from receiver.observations import union_of


class Aligned:
    """Every receiver's corrections on one grid of frames and satellites. A frame's time is its latest epoch's."""

    def __init__(self, parts: Sequence[ReceiverCorrections | None]) -> None:
        self._parts = {number: part for number, part in enumerate(parts) if part is not None}
        self._receivers = len(parts)
        self.sats = union_of([part.sats for part in self._parts.values()])
        times_ns = np.sort(np.concatenate([part.time_ns for part in self._parts.values()]))
        self.time_ns: IntArray = times_ns[np.diff(times_ns // FRAME_NS, append=-1) != 0]
        self.lag_s = np.zeros((len(parts), 1, len(self.time_ns), 1))
        self._kept = np.ones(len(self.time_ns), dtype=bool)
        self._rows = {n: np.searchsorted(self.time_ns, part.time_ns) for n, part in self._parts.items()}
        for number, rows in self._rows.items():
            self.lag_s[number, 0, rows, 0] = (self.time_ns[rows] - self._parts[number].time_ns) / SECOND_NS

    def keep(self, frames: BoolArray) -> None:
        self._kept, self.time_ns, self.lag_s = frames, self.time_ns[frames], self.lag_s[:, :, frames]

    def gather(self, name: str, absent: float) -> NDArray[Any]:
        """One field of ReceiverCorrections, with a receiver axis in front."""
        like = getattr(next(iter(self._parts.values())), name)
        grid = np.full((self._receivers, *like.shape[:-2], len(self._kept), len(self.sats)), absent, like.dtype)
        for number, part in self._parts.items():
            rows, columns = self._rows[number], np.searchsorted(self.sats, part.sats)
            fills_grid = (len(rows), len(columns)) == grid.shape[-2:] and np.diff(rows).all()
            grid[number][... if fills_grid else (..., rows[:, None], columns)] = getattr(part, name)
        return grid if self._kept.all() else grid.compress(self._kept, axis=-2)
