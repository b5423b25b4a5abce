"""In how many of a receiver's epochs each constellation and each band was tracked."""

from collections.abc import Collection

import numpy as np

from gnss_models.constellations import ALL_NAMES, constellation_of
from gnss_models.signals import is_first_band
from receiver.observations import ObservationBlock

_FIRST, _SECOND = 0, 1
_WELL_TRACKED = 4  # satellites at once; with fewer, the sky alone may explain an absence
_MOSTLY = 0.8


class TrackedSignals:
    def __init__(self) -> None:
        self._epochs = 0
        # By band and constellation.
        self._epochs_with = np.zeros((2, len(ALL_NAMES)), dtype=np.int64)
        self._most_satellites = np.zeros_like(self._epochs_with)

    def add(self, block: ObservationBlock) -> None:
        is_tracked, is_first = ~np.isnan(block.carrier_m), is_first_band(block.sats)[:, None]
        by_band = np.stack([(is_tracked & is_first).any(axis=0), (is_tracked & ~is_first).any(axis=0)])
        is_member = constellation_of(block.sats)[:, None] == np.arange(len(ALL_NAMES))
        satellites = (by_band @ is_member.astype(np.float32)).astype(np.int64)
        self._epochs += int(np.count_nonzero(satellites.any(axis=(0, 2))))
        self._epochs_with += np.count_nonzero(satellites, axis=1)
        self._most_satellites = np.maximum(self._most_satellites, satellites.max(axis=1, initial=0))

    @property
    def has_first(self) -> bool:
        return bool(self._epochs_with[_FIRST].any())

    @property
    def has_second(self) -> bool:
        return bool(self._epochs_with[_SECOND].any())

    def losses(self, constellations: Collection[str], needs_second: bool) -> list[str]:
        """A phrase for each constellation or second frequency that was well tracked, but for only part of the time."""
        found = []
        for name, (first, second), most in zip(ALL_NAMES, self._epochs_with.T, self._most_satellites.T, strict=True):
            if name not in constellations:
                continue
            if most[_FIRST] >= _WELL_TRACKED and first < _MOSTLY * self._epochs:
                found.append(f"{name} in only {first / self._epochs:.0%} of its epochs")
            if needs_second and most[_SECOND] >= _WELL_TRACKED and second < _MOSTLY * first:
                found.append(f"a second frequency of {name} in only {second / self._epochs:.0%} of its epochs")
        return found
