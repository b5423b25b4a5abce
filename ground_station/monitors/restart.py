"""Whether a receiver is still on the same antenna, in the same place, after its carriers were interrupted.

While carriers run, the carrier monitor sees any move. Across a gap or a total loss of lock only the code can.
"""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, Rows
from gnss_models.constellations import system_of
from gnss_models.gps_time import SECOND_NS
from gnss_models.ionosphere import obliquity
from gnss_models.least_squares import geometry_matrix, robust_fit
from receiver.memory import NEVER_NS

_LEAST_CARRIERS = 4  # that can measure a move
_LEAST_SATELLITES = 5  # that an aircraft could use
_TEST_S = 100.0  # by then the new filters are as good as the old
_LONG_GAP_S = 60.0
_DRIFT_M_S = 0.003  # of a correction at the zenith, mostly by the ionosphere
_NEW_EPHEMERIS_M = 1.5


@dataclass(frozen=True)
class CodeEpochs(Rows):
    """One receiver's smoothed L1 code, with a row for each epoch and then a column for each satellite."""

    time_ns: IntArray
    correction_m: FloatArray  # with no troposphere; NaN where the code is missing or in doubt
    variance_m2: FloatArray
    is_carried: BoolArray  # its carrier runs on from the epoch before
    ephemeris: IntArray
    direction: FloatArray  # east, north and up


@dataclass(frozen=True)
class RestartVerdicts:
    """One for each epoch."""

    has_stepped: BoolArray
    is_inconclusive: BoolArray  # the gap was too long for this test alone, so the survey must be confirmed again
    sigmas: FloatArray
    unbroken_since_ns: IntArray  # when its carriers were last interrupted


class RestartMonitor:
    """Compares the corrections after an interruption with the last ones before it, as a move of the antenna."""

    def __init__(self, k: float) -> None:
        self._k = k
        self._before: tuple[CodeEpochs, IntArray] | None = None  # one epoch, and its satellites
        self._is_interrupted = False
        self._resumed_ns: int | None = None
        self._last_tested_ns = NEVER_NS
        self._unbroken_since_ns = NEVER_NS
        self._has_stepped = False
        self.has_moved = False  # the step lasted, which is final
        self.step_m = np.full(3, np.nan)  # east, north and up, at the latest test that failed

    def process(self, code: CodeEpochs, sats: IntArray) -> RestartVerdicts:
        count = len(code.time_ns)
        is_interruption = np.count_nonzero(code.is_carried, axis=1) < _LEAST_CARRIERS
        since_ns = np.maximum.accumulate(np.where(is_interruption, code.time_ns, self._unbroken_since_ns))
        self._unbroken_since_ns = int(since_ns[-1])
        verdicts = RestartVerdicts(
            np.zeros(count, dtype=bool), np.zeros(count, dtype=bool), np.full(count, np.nan), since_ns
        )
        has_enough = np.count_nonzero(~np.isnan(code.correction_m), axis=1) >= _LEAST_SATELLITES
        interruptions = np.append(np.flatnonzero(is_interruption), count)
        epoch = 0
        while epoch < count and not self.has_moved:
            if not self._is_interrupted:
                start, epoch = epoch, int(interruptions[np.searchsorted(interruptions, epoch)])
                if len(usable := np.flatnonzero(has_enough[start:epoch])):
                    self._before = code.take(start + int(usable[-1])), sats
                if epoch == count:
                    break
                self._is_interrupted = self._before is not None
            if self._is_interrupted and has_enough[epoch]:
                verdicts.sigmas[epoch], verdicts.is_inconclusive[epoch] = self._test(code.take(epoch), sats)
            verdicts.has_stepped[epoch] = self._has_stepped
            epoch += 1
        verdicts.has_stepped[epoch:] = self.has_moved
        return verdicts

    def _test(self, now: CodeEpochs, sats: IntArray) -> tuple[float, bool]:
        """Return the step in sigmas, and whether the survey must be confirmed again."""
        assert self._before is not None
        time_ns = int(now.time_ns)
        is_first = self._resumed_ns is None
        last_ns = int(self._before[0].time_ns) if is_first else self._last_tested_ns
        self._last_tested_ns = time_ns
        is_long_gap = time_ns - last_ns > _LONG_GAP_S * SECOND_NS
        if is_long_gap and self._has_stepped:
            self.has_moved = True  # from here on, the allowance for drift would excuse the step
            return np.nan, False
        if self._resumed_ns is None or is_long_gap:
            self._resumed_ns = time_ns

        step_m, sigmas = _step(*self._before, now, sats)
        if sigmas > self._k:
            self._has_stepped, self.step_m = True, step_m
        elif sigmas <= self._k:  # and not NaN, which is no test
            self._has_stepped = False
        if time_ns - self._resumed_ns >= _TEST_S * SECOND_NS:
            self.has_moved = self._has_stepped
            self._is_interrupted, self._resumed_ns, self._before = False, None, (now, sats)
        return sigmas, is_long_gap or (is_first and bool(np.isnan(sigmas)))


def _step(before: CodeEpochs, sats_before: IntArray, now: CodeEpochs, sats: IntArray) -> tuple[FloatArray, float]:
    """The antenna's move between two epochs, and its size in sigmas. NaN with too few satellites in common."""
    common, then, here = np.intersect1d(sats_before, sats, assume_unique=True, return_indices=True)
    if len(common) < _LEAST_SATELLITES:
        return np.full(3, np.nan), np.nan
    direction = now.direction[here]
    drift_m = _DRIFT_M_S * obliquity(np.arcsin(direction[:, 2])) * int(now.time_ns - before.time_ns) / SECOND_NS
    variance_m2 = now.variance_m2[here] + before.variance_m2[then] + drift_m**2
    variance_m2 += (now.ephemeris[here] != before.ephemeris[then]) * _NEW_EPHEMERIS_M**2
    # A correction is expected less measured range, so a longer range lowers it.
    longer_m = before.correction_m[then] - now.correction_m[here]
    fit = robust_fit(geometry_matrix(direction[None], system_of(common)), longer_m[None], variance_m2[None])
    if fit.spare[0] < 1:
        return np.full(3, np.nan), np.nan
    step_m = fit.states[0, :3]
    return step_m, float(np.sqrt(step_m @ np.linalg.solve(fit.covariance[0, :3, :3], step_m)))
