"""Which second frequency goes with L1 for each constellation."""

from collections.abc import Sequence

import numpy as np

from gnss_models.signals import Band, System, system_of
from receiver.observations import ObservationBlock
from receiver.settings import ReceiverSettings

Pairing = tuple[Band, ...]  # by System

# A tie goes to the first: every GPS satellite has L2 but only some have L5, and E5a is the aviation signal.
_CANDIDATES = {System.GPS: (Band.L2, Band.L5), System.GALILEO: (Band.L5, Band.E5B)}
_TIE_SHARE = 0.9


def dual_frequency_count(block: ObservationBlock, system: System, band: Band) -> int:
    tracked = ~np.isnan(block.carrier_m[:, :, system_of(block.sats) == system])
    return int(np.count_nonzero(tracked[Band.L1] & tracked[band]))


def _by_coverage(samples: Sequence[ObservationBlock], system: System) -> Band:
    counts = np.array([[dual_frequency_count(s, system, band) for band in _CANDIDATES[system]] for s in samples])
    shares = counts / np.maximum(counts.max(axis=1, keepdims=True), 1)
    usual, other = shares[counts.any(axis=1)].min(axis=0, initial=1.0)
    return _CANDIDATES[system][int(usual < _TIE_SHARE * other)]


def _choose(settings: ReceiverSettings, samples: Sequence[ObservationBlock], system: System) -> Band:
    wanted = (settings.gps_second, settings.galileo_second)[system]
    if wanted != "auto":
        return next(band for band in _CANDIDATES[system] if band.label(system) == wanted)
    return Band.L5 if settings.dfree_code == "L5" else _by_coverage(samples, system)


def choose_pairings(settings: ReceiverSettings, samples: Sequence[Sequence[ObservationBlock]]) -> list[Pairing]:
    """A pairing for each end of the link, from a sample of each of its receivers.

    IFree needs the ends to agree, so they share a band if they can. Otherwise each takes its own, which serves DFree.
    """
    everyone = [sample for end in samples for sample in end]

    def choose(end: Sequence[ObservationBlock], system: System) -> Band:
        shared = _choose(settings, everyone, system)
        return shared if all(dual_frequency_count(s, system, shared) for s in end) else _choose(settings, end, system)

    return [tuple(choose(end, system) for system in System) for end in samples]
