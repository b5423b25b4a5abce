"""Which whole receivers may be used, from the checks of each antenna and of each pair, and the gradient flags."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, norm
from gnss_models.constellations import SAT_COUNT
from ground_station.monitors.differences import ReceiverView
from ground_station.monitors.pair import PairMonitor, PairSamples
from ground_station.schedule import FRAME_NS
from receiver.events import Event, Evidence, ExclusionEvents
from receiver.exclusions import Exclusion, ExclusionArray, add_reasons
from receiver.memory import NEVER_NS, ONE_COLUMN, Probation
from receiver.settings import MonitorSettings

# Type 2's reference point is the mean of the typed positions, and the aircraft's levels grow with the distance to it.
_HARMLESS_SHIFT_M = 250.0

Pair = tuple[int, int]


@dataclass(frozen=True)
class SiteVerdicts:
    reason: ExclusionArray  # (receiver, frame); NOT_TRACKED where the receiver has no epoch
    is_confirmed: BoolArray  # (receiver, frame): a baseline to it agrees with the survey
    is_doubted: BoolArray  # (receiver, frame): none does, and one seems not to
    has_gradient: BoolArray  # (frame, satellite)
    is_misplaced: BoolArray  # (frame): a failed antenna's typed position has dragged the reference point away
    events: list[Event]

    def at(self, frames: BoolArray) -> "SiteVerdicts":
        reason, is_confirmed, is_doubted = (
            self.reason[:, frames],
            self.is_confirmed[:, frames],
            self.is_doubted[:, frames],
        )
        return SiteVerdicts(
            reason, is_confirmed, is_doubted, self.has_gradient[frames], self.is_misplaced[frames], self.events
        )

    @property
    def is_out(self) -> BoolArray:
        return self.reason > Exclusion.NOT_TRACKED


def _shifts_the_mean(antennas_m: Sequence[FloatArray]) -> BoolArray:
    """For each antenna, whether the mean position would be far away without it."""
    from_mean_m = norm(np.array(antennas_m) - np.mean(antennas_m, axis=0))
    return from_mean_m > _HARMLESS_SHIFT_M * max(len(antennas_m) - 1, 1)


class SiteMonitor:
    def __init__(self, names: Sequence[str], antennas_m: Sequence[FloatArray], settings: MonitorSettings) -> None:
        self._settings = settings
        pairs = combinations(range(len(names)), 2) if settings.enabled else ()
        self.pairs = {(a, b): PairMonitor(antennas_m[a], antennas_m[b], settings) for a, b in pairs}
        self._shifts_the_mean = _shifts_the_mean(antennas_m)
        self._receiver_events = [ExclusionEvents(name, None, of_satellites=False) for name in names]
        self._gradient_events = ExclusionEvents("ground", None)
        self._probation = Probation(settings.readmission_s)
        self._has_gradient = np.zeros(SAT_COUNT, dtype=bool)
        self.has_flagged_gradient = False
        self._own_reasons = np.zeros(len(names), dtype=np.uint8)  # each receiver's latest verdict on itself
        self._unbroken_since_ns = np.full(len(names), NEVER_NS)
        self.reasons = np.zeros(len(names), dtype=np.uint8)  # and the latest with those of the pairs
        self.reasons_seen: list[set[Exclusion]] = [set() for _ in names]

    def process(self, views: Sequence[ReceiverView | None], time_ns: IntArray, sats: IntArray) -> SiteVerdicts:
        """`time_ns` and `sats` are the frames and satellites that any receiver has."""
        own, is_present, evidence = self._own_verdicts(views, time_ns)
        samples = {(a, b): monitor.process(views[a], views[b]) for (a, b), monitor in self.pairs.items()}
        stands = own == Exclusion.NONE
        is_copy = _copies(samples, stands & is_present, time_ns)
        is_outvoted, offset_m = _outvoted(samples, stands, self._unbroken_since(views, time_ns), time_ns)
        standing = add_reasons(own, [(is_copy, Exclusion.DUPLICATE_RECEIVER), (is_outvoted, Exclusion.BASELINE)])
        reason = np.where(is_present, standing, np.uint8(Exclusion.NOT_TRACKED))

        events = []
        for number in np.flatnonzero(is_present.any(axis=1)).tolist():
            seen = reason[number, is_present[number]]
            self.reasons[number] = seen[-1]
            self.reasons_seen[number] |= set(map(Exclusion, np.unique(seen[seen > 0]).tolist()))
            figures: dict[Exclusion, Evidence] = dict.fromkeys(Exclusion, evidence[number])
            figures[Exclusion.BASELINE] = (offset_m[number, :, None], self._settings.baseline_m)
            del figures[Exclusion.DUPLICATE_RECEIVER]
            events += self._receiver_events[number].process(time_ns, ONE_COLUMN, reason[number, :, None], figures)
        has_gradient, gradient_events = self._gradients(samples, time_ns, sats)
        is_misplaced = ((own == Exclusion.SURVEY) & self._shifts_the_mean[:, None]).any(axis=0)
        is_confirmed, is_doubted = _confirmations(samples, len(views), time_ns)
        return SiteVerdicts(reason, is_confirmed, is_doubted, has_gradient, is_misplaced, events + gradient_events)

    def _own_verdicts(
        self, views: Sequence[ReceiverView | None], time_ns: IntArray
    ) -> tuple[ExclusionArray, BoolArray, dict[int, Evidence]]:
        """Each receiver's verdict on itself at every frame, whether it has an epoch there, and the figures."""
        own = np.repeat(self._own_reasons[:, None], len(time_ns), axis=1)
        is_present = np.zeros(own.shape, dtype=bool)
        evidence: dict[int, Evidence] = {}
        for number, view in enumerate(views):
            if view is not None:
                latest = np.searchsorted(view.time_ns, time_ns, side="right") - 1
                own[number] = np.where(latest >= 0, view.standing.reason[latest], own[number])
                is_present[number, np.searchsorted(time_ns, view.time_ns)] = True
                evidence[number] = (view.standing.value[latest, None], view.standing.threshold[latest, None])
        self._own_reasons = own[:, -1]
        return own, is_present, evidence

    def _unbroken_since(self, views: Sequence[ReceiverView | None], time_ns: IntArray) -> IntArray:
        """When each receiver's carriers were last interrupted, at every frame."""
        since_ns = np.repeat(self._unbroken_since_ns[:, None], len(time_ns), axis=1)
        for number, view in enumerate(views):
            if view is not None:
                since_ns[number, np.searchsorted(time_ns, view.time_ns)] = view.unbroken_since_ns
        since_ns = np.maximum.accumulate(since_ns, axis=1)
        self._unbroken_since_ns = since_ns[:, -1]
        return since_ns

    def _gradients(
        self, samples: dict[Pair, PairSamples], time_ns: IntArray, sats: IntArray
    ) -> tuple[BoolArray, list[Event]]:
        """One pair's flag is enough. It stands from sample to sample, until the satellite has passed for long."""
        before = self._has_gradient[sats]
        tested = [each for each in samples.values() if len(each.time_ns)]
        if not tested or (self._probation.is_empty and not any((each.gradient_ratio > 1).any() for each in tested)):
            return np.broadcast_to(before, (len(time_ns), len(sats))), []
        frames = np.unique(np.concatenate([each.time_ns // FRAME_NS for each in tested]))
        ratio = np.full((len(frames), len(sats)), np.nan)
        for each in tested:
            cells = np.ix_(np.searchsorted(frames, each.time_ns // FRAME_NS), np.searchsorted(sats, each.sats))
            ratio[cells] = np.fmax(ratio[cells], each.gradient_ratio)
        held = self._probation.holds(ratio > 1, ratio <= 1, frames * FRAME_NS, sats)
        self._has_gradient[sats] = held[-1]
        self.has_flagged_gradient = True
        reasons = held * np.uint8(Exclusion.IONO_GRADIENT)
        events = self._gradient_events.process(frames * FRAME_NS, sats, reasons, {Exclusion.IONO_GRADIENT: (ratio, 1)})
        return np.vstack([before, held])[np.searchsorted(frames, time_ns // FRAME_NS, side="right")], events


def _copies(samples: dict[Pair, PairSamples], is_in_use: BoolArray, time_ns: IntArray) -> BoolArray:
    """For each receiver and frame, whether an earlier receiver that is in use has the same data."""
    is_copy = np.zeros(is_in_use.shape, dtype=bool)
    for (first, second), each in samples.items():
        is_copy[second] |= each.is_same_data[each.latest(time_ns)] & is_in_use[first]
    return is_copy


def _confirmations(samples: dict[Pair, PairSamples], receivers: int, time_ns: IntArray) -> tuple[BoolArray, BoolArray]:
    """For each receiver and frame: whether any of its baselines agrees, and if not, whether any is doubted."""
    is_confirmed, is_doubted = np.zeros((2, receivers, len(time_ns)), dtype=bool)
    for ends, each in samples.items():
        latest = each.latest(time_ns)
        is_confirmed[list(ends)] |= each.agrees[latest] & ~each.is_scattered[latest]
        is_doubted[list(ends)] |= each.is_doubted[latest] | (each.agrees & each.is_scattered)[latest]
    return is_confirmed, is_doubted & ~is_confirmed


def _outvoted(
    samples: dict[Pair, PairSamples], stands: BoolArray, unbroken_since_ns: IntArray, time_ns: IntArray
) -> tuple[BoolArray, FloatArray]:
    """For each receiver and frame: whether its baselines outvote it, and their largest error.

    A receiver is outvoted if more of its baselines differ than agree. So of two receivers, both are. A difference
    counts whatever becomes of the partner. An agreement counts while the partner stands and its own carriers run on.
    """
    votes_against = np.zeros(stands.shape, dtype=np.int64)
    offset_m = np.full(stands.shape, np.nan)
    for ends, each in samples.items():
        latest = each.latest(time_ns)
        differs = each.differs[latest]
        for number, partner in (ends, ends[::-1]):
            has_run_on = unbroken_since_ns[number] <= each.unbroken_since_ns[latest]
            votes_against[number] += differs
            votes_against[number] -= each.agrees[latest] & stands[partner] & has_run_on
            offset_m[number] = np.fmax(offset_m[number], np.where(differs, each.offset_m[latest], np.nan))
    return votes_against > 0, offset_m
