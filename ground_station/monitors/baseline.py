"""The baseline between two antennas, by carrier phase, against their surveyed positions.

If the survey is right, every double difference is a whole number of cycles. If not, the test looks for the offset at
which they are, by the ambiguity function. Only an offset that fits well fails a baseline, so noisy carriers cannot.
"""

from collections import deque
from dataclasses import dataclass
from enum import Enum, auto
from typing import Self

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, Rows, norm
from gnss_models.constellations import System, system_of
from gnss_models.gps_time import SECOND_NS
from gnss_models.least_squares import geometry_matrix, robust_fit
from gnss_models.signals import wrapped_m
from ground_station.monitors.differences import Differences
from receiver.memory import NEVER_NS

_LOWEST_SINE = np.sin(np.radians(10))
_LEAST_SATELLITES = 6
_SAMPLES_KEPT, _SAMPLES_TO_OVERTURN = 4, 3
# Coherence is 1 if all phases agree. It is 0.9 with a scatter of 14 mm on L1, and 0.7 with 25 mm.
_EXCELLENT, _GOOD, _PLAUSIBLE, _FAIR = 0.96, 0.9, 0.8, 0.7
_DECISIVE_CARRIERS, _TURN_NS = 12, 230 * SECOND_NS
_CLEARLY_BETTER = 3.0  # times less scatter, in variance, for a far offset to beat the surveyed one
_PLAINLY_NEAR_M = 0.02  # a good fit this near needs no search
_SEARCH_M = np.arange(-30, 31) * 0.04  # on each axis, about the code's estimate
_FRONT_OFFSET_PER_M, _LARGEST_FRONT_OFFSET_M = 7e-4, 0.1
_BEYOND_CODE_NOISE_M = 8.0
_GROSS_OFFSET_M = 3.0  # the search reaches so far only if the code says so too
_SHORTEST_WAIT_S, _LONGEST_WAIT_S = 30, 600


class Verdict(Enum):
    UNKNOWN = auto()
    AGREES = auto()
    DIFFERS = auto()


@dataclass(frozen=True)
class _Phases(Rows):
    """One row for each carrier of each sample."""

    group: IntArray  # carriers of one sample, band and constellation share the receivers' own phases
    time_ns: IntArray
    is_l1: BoolArray
    carrier_m: FloatArray
    wavelength_m: FloatArray
    direction: FloatArray

    @classmethod
    def of(cls, sample: Differences, sats: IntArray, number: int) -> Self:
        band, column = cell = np.nonzero(~np.isnan(sample.carrier_m) & (sample.direction[:, 2] > _LOWEST_SINE))
        group = (2 * number + band) * len(System) + system_of(sats[column])
        return cls(
            group,
            np.full(len(group), sample.time_ns),
            band == 0,
            sample.carrier_m[cell],
            sample.wavelength_m[cell],
            sample.direction[column],
        )


@dataclass(frozen=True)
class _Fit:
    offset_m: FloatArray  # the true baseline less the surveyed one: east, north and up
    coherence: float


class _Window:
    """The carriers of a few samples. High satellites weigh more."""

    def __init__(self, phases: _Phases) -> None:
        self._phases = phases
        self._weight = phases.direction[:, 2]
        self._in_group = np.unique(phases.group)[:, None] == phases.group

    def _turns(self, offset_m: FloatArray) -> tuple[FloatArray, np.ndarray]:
        """What is left of each carrier at this offset, in metres and as a weighted turn of the unit circle."""
        left_m = self._phases.carrier_m + self._phases.direction @ offset_m
        return left_m, self._weight * np.exp(2j * np.pi * left_m / self._phases.wavelength_m)

    def refine(self, offset_m: FloatArray) -> _Fit:
        """The best fit within a few centimetres of this offset."""
        phases, in_group, weight = self._phases, self._in_group, self._weight
        mean_direction = (in_group * weight) @ phases.direction / (in_group @ weight)[:, None]
        design = (phases.direction - in_group.T @ mean_direction) * weight[:, None]
        inverse = np.linalg.pinv(design)
        for _ in range(2):
            left_m, turns = self._turns(offset_m)
            shared_m = (np.angle(in_group @ turns) @ in_group) / (2 * np.pi) * phases.wavelength_m
            offset_m = offset_m - inverse @ (weight * wrapped_m(left_m - shared_m, phases.wavelength_m))
        _, turns = self._turns(offset_m)
        return _Fit(offset_m, float(np.abs(in_group @ turns).sum() / weight.sum()))

    def search(self, centre_m: FloatArray) -> _Fit:
        """The best fit within a metre or so of `centre_m`."""
        _, turns = self._turns(centre_m)
        per_m = 2j * np.pi * self._phases.direction / self._phases.wavelength_m[:, None]
        # A step along each axis turns every phase by its own factor, so the whole grid is a product of matrices.
        east, north, up = np.exp(per_m.T[:, None, :] * _SEARCH_M[:, None]).astype(np.complex64)
        north *= turns
        strength = sum(np.abs((east[:, None, rows] * north[:, rows]) @ up[:, rows].T) for rows in self._in_group)
        best = np.unravel_index(np.argmax(strength), np.shape(strength))
        return self.refine(centre_m + _SEARCH_M[list(best)])


def _code_offset_m(sample: Differences, sats: IntArray) -> FloatArray:
    """The offset by smoothed code, which is good to about a metre. Zero if there are too few satellites."""
    geometry = geometry_matrix(sample.direction[None], system_of(sats))
    variance_m2 = (0.4 / np.maximum(sample.direction[None, :, 2], _LOWEST_SINE)) ** 2
    return np.nan_to_num(robust_fit(geometry, sample.code_m[None], variance_m2).states[0, :3])


class BaselineMonitor:
    """Tests every half minute at first, and less often for as long as the outcome stays the same."""

    def __init__(self, tolerance_m: float, length_m: float) -> None:
        # In a weak geometry a front looks like an offset, which grows with the baseline.
        self.tolerance_m = tolerance_m + min(_FRONT_OFFSET_PER_M * length_m, _LARGEST_FRONT_OFFSET_M)
        self._samples = 0
        self.verdict = Verdict.UNKNOWN
        self.offset_m = np.full(3, np.nan)
        self.least_offset_m = np.inf  # of any agreement; a front's part of an offset passes, and a survey's stays
        self.start_afresh()

    def start_afresh(self) -> None:
        """An interruption may hide a move, so an agreement lapses. A disagreement stands until it is overturned."""
        self._has_plainly_agreed = False
        self._window: deque[_Phases] = deque(maxlen=_SAMPLES_KEPT)
        self._last_outcome = Verdict.UNKNOWN
        self._repeats = 0
        self.due_ns = NEVER_NS
        if self.verdict == Verdict.AGREES:
            self.verdict = Verdict.UNKNOWN

    @property
    def is_doubted(self) -> bool:
        """Whether the last sample has shown an offset that is not believed yet, with no agreement before it."""
        return self._last_outcome == Verdict.DIFFERS and self.verdict != Verdict.AGREES

    def test(self, sample: Differences, sats: IntArray) -> None:
        """Take in one sample, and update `verdict`, `offset_m` and `due_ns`."""
        phases = _Phases.of(sample, sats, self._samples)
        if np.count_nonzero(phases.is_l1) < _LEAST_SATELLITES:
            return
        self._samples += 1
        self._window.append(phases)
        outcome, offset_m = self._judge(sample, sats)
        if outcome == Verdict.DIFFERS and not sample.both_stand:
            outcome = Verdict.UNKNOWN  # a receiver that is out by its own checks says nothing against its partner
        self._repeats = self._repeats + 1 if outcome == self._last_outcome else 1
        self._last_outcome = outcome
        wait_s = min(_SHORTEST_WAIT_S * 2 ** min(self._repeats // _SAMPLES_TO_OVERTURN, 10), _LONGEST_WAIT_S)
        self.due_ns = int(sample.time_ns) + wait_s * SECOND_NS
        # One sample may fit a wrong offset by chance, so only a first agreement or a gross error is believed at once.
        if outcome == Verdict.AGREES:
            is_believed = self.verdict != Verdict.DIFFERS
        else:
            is_believed = self.verdict == Verdict.UNKNOWN and bool(norm(offset_m) > _GROSS_OFFSET_M)
        if outcome != Verdict.UNKNOWN and (is_believed or self._repeats >= _SAMPLES_TO_OVERTURN):
            self.verdict, self.offset_m = outcome, offset_m
        if outcome == Verdict.AGREES:
            self.least_offset_m = min(self.least_offset_m, float(norm(offset_m)))

    def _judge(self, sample: Differences, sats: IntArray) -> tuple[Verdict, FloatArray]:
        """What the samples in the window show, and the offset that goes with it."""
        phases = _Phases.concatenate(list(self._window))
        window = _Window(phases)
        near = window.refine(np.zeros(3))
        if near.coherence >= _GOOD and norm(near.offset_m) <= min(_PLAINLY_NEAR_M, self.tolerance_m):
            self._has_plainly_agreed |= len(self._window) == _SAMPLES_KEPT
            return Verdict.AGREES, near.offset_m

        # A front or multipath may be what scatters the phases about the surveyed baseline, and L1 suffers least.
        on_l1 = _Window(phases.take(phases.is_l1)).refine(np.zeros(3))
        survey_may_hold = on_l1.coherence >= _FAIR and self._by_size(on_l1) == Verdict.AGREES
        by_code_m = _code_offset_m(sample, sats)
        survey_may_hold &= bool(norm(by_code_m) < _BEYOND_CODE_NOISE_M)
        # With few carriers some far offset always fits well for a while. It takes the sky's turning to show it false.
        is_too_soon = len(phases.group) < _DECISIVE_CARRIERS * len(self._window) and np.ptp(phases.time_ns) < _TURN_NS
        if survey_may_hold and (self._has_plainly_agreed or (is_too_soon and near.coherence >= _PLAUSIBLE)):
            return Verdict.AGREES, on_l1.offset_m

        far = window.search(by_code_m)
        best = far if _CLEARLY_BETTER * (1 - far.coherence) < 1 - near.coherence else near
        must_overturn = survey_may_hold and self._by_size(best) == Verdict.DIFFERS
        if best.coherence >= (_EXCELLENT if must_overturn else _GOOD):
            return self._by_size(best), best.offset_m
        return (Verdict.AGREES if survey_may_hold else Verdict.UNKNOWN), on_l1.offset_m

    def _by_size(self, fit: _Fit) -> Verdict:
        return Verdict.AGREES if norm(fit.offset_m) <= self.tolerance_m else Verdict.DIFFERS
