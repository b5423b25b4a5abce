"""Which satellites to keep where a navigator's work grows too fast with their number."""

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.constellations import BASE_SYSTEMS, SAT_COUNT, system_of

_MARGIN_RAD = np.radians(10)  # by which a newcomer must be higher, as a change of satellite starts an arc afresh
# GPS and Galileo come first, so that turning BeiDou on takes no satellite away.
_HEAD_START_RAD = np.pi * np.isin(system_of(np.arange(SAT_COUNT)), BASE_SYSTEMS)


class Shortlist:
    """Keeps satellites up to a count: those of GPS and Galileo, then the highest. With no count it keeps all."""

    def __init__(self, most: int | None) -> None:
        self._most = most
        self._is_kept = np.zeros(SAT_COUNT, dtype=bool)

    def left_off(self, sats: IntArray, usable: BoolArray, may_stay: BoolArray, elevation_rad: FloatArray) -> BoolArray:
        """Take the next epoch. A satellite that is in doubt for a moment `may_stay` on the list, but not join it."""
        if self._most is None:
            return np.zeros(len(sats), dtype=bool)
        was_kept = self._is_kept[sats]
        candidates = np.flatnonzero(usable | (may_stay & was_kept))
        merit = (elevation_rad + _HEAD_START_RAD[sats] + _MARGIN_RAD * was_kept)[candidates]
        self._is_kept[:] = False
        self._is_kept[sats[candidates[np.argsort(-merit, kind="stable")[: self._most]]]] = True
        return ~self._is_kept[sats]
