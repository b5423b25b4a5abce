"""Which two signals each system is used with."""

from collections.abc import Mapping, Sequence

import numpy as np

from gnss_models.arrays import IntArray
from gnss_models.constellations import SignalPair, System, system_of
from gnss_models.signals import PAIR_BANDS
from receiver.observations import ObservationBlock
from receiver.settings import ReceiverSettings

Pairing = tuple[SignalPair, ...]  # by System

_TIE_SHARE = 0.9


def signal_pairs(pairing: Pairing, sats: IntArray) -> IntArray:
    return np.array(pairing, dtype=np.int64)[system_of(sats)]


def pair_label(pairing: Pairing, system: System) -> str:
    """As the settings name it, such as "L5" or "B1I+B3I"."""
    return system.facts.pairs[pairing[system]].label


def dual_frequency_count(block: ObservationBlock, system: System, pair: SignalPair) -> int:
    first, second = PAIR_BANDS[pair]
    tracked = ~np.isnan(block.carrier_m[first] + block.carrier_m[second])
    return int(np.count_nonzero(tracked[:, system_of(block.sats) == system]))


def allowed_pairs(settings: ReceiverSettings, system: System) -> list[SignalPair]:
    """The pairs that the settings leave to choose from, best first."""
    wanted = {"GPS": settings.gps_second, "Galileo": settings.galileo_second, "BeiDou": settings.beidou_signals}
    pairs = system.facts.pairs
    named = [pair for pair, each in pairs.items() if each.label == wanted[system.label]]
    with_l5 = [SignalPair.L1_L5] * (SignalPair.L1_L5 in pairs and settings.dfree_code == "L5")
    return named or with_l5 or list(pairs)


def _by_coverage(settings: ReceiverSettings, samples: Sequence[ObservationBlock], system: System) -> SignalPair:
    """The first pair that its worst receiver tracks about as well as any."""
    pairs = allowed_pairs(settings, system)
    counts = np.array([[dual_frequency_count(sample, system, pair) for pair in pairs] for sample in samples])
    shares = counts / np.maximum(counts.max(axis=1, keepdims=True), 1)
    least = shares[counts.any(axis=1)].min(axis=0, initial=1.0)
    return pairs[int(np.argmax(least >= _TIE_SHARE * least.max()))]


def choose_pairings(settings: ReceiverSettings, samples: Sequence[Sequence[ObservationBlock]]) -> list[Pairing]:
    """A pairing for each end of the link, from a sample of each of its receivers.

    IFree needs the ends to agree, so they share a pair if they can. Otherwise each takes its own, which serves DFree.
    """
    everyone = [sample for end in samples for sample in end]

    def choose(end: Sequence[ObservationBlock], system: System) -> SignalPair:
        shared = _by_coverage(settings, everyone, system)
        has_shared = all(dual_frequency_count(sample, system, shared) for sample in end)
        return shared if has_shared else _by_coverage(settings, end, system)

    return [tuple(choose(end, system) for system in System) for end in samples]


class LivePairing:
    """Follows coverage as it unfolds, since a live receiver may start with hardly a satellite."""

    _KEPT_SHARE = 0.95  # of the counts, at each block
    _SWITCH_SHARE = 0.5  # a change restarts filters, so the pair in use must fall far behind

    def __init__(self, settings: ReceiverSettings) -> None:
        self._allowed = {system: allowed_pairs(settings, system) for system in System}
        self._free = [system for system in settings.systems_read if len(self._allowed[system]) > 1]
        self._counts = np.zeros((len(System), len(SignalPair)))
        self.pairing: Pairing = tuple(pairs[0] for pairs in self._allowed.values())

    def update(self, blocks: Sequence[ObservationBlock], other_end: Mapping[System, SignalPair]) -> Pairing:
        """The pair that the other end uses wins if its coverage here is fair."""
        pairs = list(self.pairing)
        self._counts *= self._KEPT_SHARE
        for system in self._free:
            counts = self._counts[system]
            for pair in self._allowed[system]:
                counts[pair] += sum(dual_frequency_count(block, system, pair) for block in blocks)
            wanted = other_end.get(system, pairs[system])
            if wanted in self._allowed[system] and counts[wanted] >= self._SWITCH_SHARE * counts.max():
                pairs[system] = wanted
            elif counts[pairs[system]] < self._SWITCH_SHARE * counts.max():
                pairs[system] = SignalPair(int(counts.argmax()))
        self.pairing = tuple(pairs)
        return self.pairing
