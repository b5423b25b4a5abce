"""Which second frequency goes with L1 for each constellation."""

from collections.abc import Mapping, Sequence

import numpy as np

from gnss_models.arrays import IntArray
from gnss_models.signals import Band, System, system_of
from receiver.observations import ObservationBlock
from receiver.settings import ReceiverSettings

Pairing = tuple[Band, ...]  # by System

# A tie goes to the first: every GPS satellite has L2 but only some have L5, and E5a is the aviation signal.
_CANDIDATES = {System.GPS: (Band.L2, Band.L5), System.GALILEO: (Band.L5, Band.E5B)}
_TIE_SHARE = 0.9


def second_bands(pairing: Pairing, sats: IntArray) -> IntArray:
    return np.array(pairing, dtype=np.int64)[system_of(sats)]


def dual_frequency_count(block: ObservationBlock, system: System, band: Band) -> int:
    tracked = ~np.isnan(block.carrier_m[:, :, system_of(block.sats) == system])
    return int(np.count_nonzero(tracked[Band.L1] & tracked[band]))


def _by_coverage(samples: Sequence[ObservationBlock], system: System) -> Band:
    counts = np.array([[dual_frequency_count(s, system, band) for band in _CANDIDATES[system]] for s in samples])
    shares = counts / np.maximum(counts.max(axis=1, keepdims=True), 1)
    usual, other = shares[counts.any(axis=1)].min(axis=0, initial=1.0)
    return _CANDIDATES[system][int(usual < _TIE_SHARE * other)]


def _set_band(settings: ReceiverSettings, system: System) -> Band | None:
    wanted = (settings.gps_second, settings.galileo_second)[system]
    if wanted != "auto":
        return next(band for band in _CANDIDATES[system] if band.label(system) == wanted)
    return Band.L5 if settings.dfree_code == "L5" else None


def _choose(settings: ReceiverSettings, samples: Sequence[ObservationBlock], system: System) -> Band:
    return _set_band(settings, system) or _by_coverage(samples, system)


def choose_pairings(settings: ReceiverSettings, samples: Sequence[Sequence[ObservationBlock]]) -> list[Pairing]:
    """A pairing for each end of the link, from a sample of each of its receivers.

    IFree needs the ends to agree, so they share a band if they can. Otherwise each takes its own, which serves DFree.
    """
    everyone = [sample for end in samples for sample in end]

    def choose(end: Sequence[ObservationBlock], system: System) -> Band:
        shared = _choose(settings, everyone, system)
        return shared if all(dual_frequency_count(s, system, shared) for s in end) else _choose(settings, end, system)

    return [tuple(choose(end, system) for system in System) for end in samples]


class LivePairing:
    """Follows coverage as it unfolds, since a live receiver may start with hardly a satellite."""

    _KEPT_SHARE = 0.95  # of the counts, at each block
    _SWITCH_SHARE = 0.5  # a change restarts filters, so the band in use must fall far behind

    def __init__(self, settings: ReceiverSettings) -> None:
        self._free = [system for system in System if _set_band(settings, system) is None]
        self._counts = np.zeros((len(System), len(Band)))
        self.pairing: Pairing = tuple(_set_band(settings, system) or _CANDIDATES[system][0] for system in System)

    def update(self, blocks: Sequence[ObservationBlock], other_end: Mapping[System, Band]) -> Pairing:
        """The band that the other end uses wins if its coverage here is fair."""
        bands = list(self.pairing)
        self._counts *= self._KEPT_SHARE
        for system in self._free:
            counts = self._counts[system]
            for band in _CANDIDATES[system]:
                counts[band] += sum(dual_frequency_count(block, system, band) for block in blocks)
            wanted = other_end.get(system, bands[system])
            if counts[wanted] >= self._SWITCH_SHARE * counts.max():
                bands[system] = wanted
            elif counts[bands[system]] < self._SWITCH_SHARE * counts.max():
                bands[system] = Band(int(counts.argmax()))
        self.pairing = tuple(bands)
        return self.pairing
