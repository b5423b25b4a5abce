"""Finds the approaches in a flight: each stretch in which the aircraft descends along a final approach path."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dfgbas.judging.run import Run, Runway
from dfgbas.judging.scores import missing_epochs
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.runway import ApproachPath

Ending = Literal["threshold", "go_around", "unfinished"]

# A funnel about the path that is somewhat wider than the needles' full scale.
_LONGEST_FINAL_M = 30_000.0
_HALF_WIDTH_M, _SPREAD = 150.0, 0.05
_HALF_HEIGHT_M, _HEIGHT_SHARE = 20.0, 0.25
_ALIGNED = np.cos(np.radians(30))
_LONGEST_BREAK_S = 120.0  # of the data, or out of the funnel; no circuit is so quick
_LEAST_DESCENT_M, _HIGHEST_END_M = 20.0, 500.0
_IN_THE_AIR_M = 12.0  # higher than the antenna of an aircraft that lines up before the threshold
_NEARLY_DOWN_M = 60.0  # from higher up, a final has room to show its descent
_CLIMB_AWAY_M, _CLIMB_AWAY_S = 10.0, 60.0


@dataclass(frozen=True)
class Final:
    """One final segment, from `first` to `last`, which count the run's epochs."""

    runway: Runway
    first: int
    last: int
    ending: Ending

    @property
    def epochs(self) -> slice:
        return slice(self.first, self.last + 1)

    @property
    def off_centre_m(self) -> float:
        return float(np.nanmedian(np.abs(self.runway.where_m[self.epochs, 1])))

    @property
    def off_slope_deg(self) -> float:
        """How far from the glide path its second half was flown. The first half may still be level."""
        to_go_m, _, up_m = self.runway.where_m[(self.first + self.last) // 2 : self.last + 1].T
        off_deg = np.degrees(np.arctan2(up_m - self.runway.path.height_on_path_m(to_go_m), to_go_m))
        is_known = ~np.isnan(off_deg)
        return float(abs(np.median(off_deg[is_known]))) if is_known.any() else 90.0


def _inbound(path: ApproachPath, where_m: FloatArray) -> IntArray:
    """The epochs at which the aircraft is in the funnel, and heads for the threshold."""
    known = np.flatnonzero(~np.isnan(where_m[:, 0]))
    if len(known) < 2:
        return known[:0]
    to_go_m, left_m, up_m = where_m[known].T
    on_path_m = path.height_on_path_m(to_go_m)
    is_inside = (to_go_m >= -1) & (to_go_m < _LONGEST_FINAL_M) & (np.abs(left_m) < _HALF_WIDTH_M + _SPREAD * to_go_m)
    is_inside &= np.abs(up_m - on_path_m) < _HALF_HEIGHT_M + _HEIGHT_SHARE * on_path_m
    step_is_inbound = -np.diff(to_go_m) > _ALIGNED * np.hypot(np.diff(to_go_m), np.diff(left_m))
    return known[is_inside & (np.append(step_is_inbound, False) | np.append(False, step_is_inbound))]


def _passes(path: ApproachPath, where_m: FloatArray, elapsed_s: FloatArray) -> list[IntArray]:
    """The inbound epochs of each pass through the funnel."""
    inbound = _inbound(path, where_m)
    if len(inbound) < 2:
        return []
    step_s, closer_m = np.diff(elapsed_s[inbound]), -np.diff(where_m[inbound, 0])
    speed_m_s = max(float(np.median(closer_m / np.maximum(step_s, 1e-3))), 1.0)
    # Only the time that a gap did not spend on the way in could have gone on a circuit.
    is_new = (step_s - closer_m / speed_m_s > _LONGEST_BREAK_S) | (closer_m < -_HALF_WIDTH_M)
    passes = np.split(inbound, np.flatnonzero(is_new) + 1)
    return [epochs for epochs in passes if len(epochs) >= 3 and elapsed_s[epochs[-1]] > elapsed_s[epochs[0]]]


def _descends(up_m: FloatArray) -> bool:
    return bool(up_m[0] - up_m.min() >= _LEAST_DESCENT_M and up_m.min() < _HIGHEST_END_M)


def descents_s(path: ApproachPath, where_m: FloatArray, elapsed_s: FloatArray) -> list[tuple[float, float]]:
    """The start and end of each descent along this path, in any track."""
    passes = (epochs for epochs in _passes(path, where_m, elapsed_s) if _descends(where_m[epochs, 2]))
    return [(float(elapsed_s[epochs[0]]), float(elapsed_s[epochs[-1]])) for epochs in passes]


def _end_of(runway: Runway, elapsed_s: FloatArray, is_cut_after: BoolArray, epochs: IntArray) -> tuple[int, Ending]:
    """The final's last epoch, and how it ended. A go-around ends at its lowest point."""
    to_go_m, _, up_m = runway.where_m.T
    last = int(epochs[-1])
    lowest = int(epochs[up_m[epochs].argmin()])
    step_m = np.median(-np.diff(to_go_m[epochs]))
    is_landing = lowest >= last - 1 or up_m[last] < runway.path.tch_m + _CLIMB_AWAY_M
    if to_go_m[last] < 1.5 * step_m and is_landing:
        return last, "threshold"
    soon = slice(lowest, np.searchsorted(elapsed_s, elapsed_s[last] + _CLIMB_AWAY_S))
    # A climb that is first seen after a gap may have begun much lower.
    is_seen = ~np.logical_or.accumulate(is_cut_after[soon])[:-1]
    if (is_seen & (up_m[soon][1:] > up_m[lowest] + _CLIMB_AWAY_M)).any():
        return lowest, "go_around"
    # Where the position was lost on the way down, the final goes on for as long as it would have taken.
    speed_m_s = (to_go_m[epochs[0]] - to_go_m[last]) / (elapsed_s[last] - elapsed_s[epochs[0]])
    end = int(np.searchsorted(elapsed_s, elapsed_s[last] + to_go_m[last] / max(speed_m_s, 1.0), side="right"))
    is_lost = np.isnan(to_go_m[last + 1 : end])
    lost_epochs = len(is_lost) if is_lost.all() else int(is_lost.argmin())
    return last + lost_epochs, "unfinished"


def _finals_to(runway: Runway, run: Run) -> list[Final]:
    elapsed_s, up_m = run.elapsed_s, runway.where_m[:, 2]
    is_lost = np.isnan(up_m)
    is_cut_after = (missing_epochs(run) > 0) | is_lost | np.append(is_lost[1:], False)
    finals = []
    for epochs in _passes(runway.path, runway.where_m, elapsed_s):
        # A gap may hide nearly all of the descent, at either end.
        is_cut_early = is_cut_after[epochs[-1]] and up_m[epochs].min() > _LEAST_DESCENT_M
        resumes_late = (
            epochs[0] > 0 and is_cut_after[epochs[0] - 1] and _IN_THE_AIR_M < up_m[epochs[0]] < _NEARLY_DOWN_M
        )
        if _descends(up_m[epochs]) or is_cut_early or resumes_late:
            finals.append(Final(runway, int(epochs[0]), *_end_of(runway, elapsed_s, is_cut_after, epochs)))
    return finals


def _by_the_truth(runway: Runway) -> Runway:
    return replace(runway, where_m=np.where(np.isnan(runway.true_m), runway.where_m, runway.true_m))


def find_finals(run: Run) -> list[Final]:
    """In time order. Where two runways could both be meant, it is the one whose centre line and slope were followed.

    The truth is asked first, so that a wrong position cannot take its own epochs out of a final.
    The solution is asked too, so that a wrong truth cannot hide an approach.
    """
    chosen: list[Final] = []
    for runways in ([*map(_by_the_truth, run.runways)] * bool(run.has_truth.any()), run.runways):
        candidates = [final for runway in runways for final in _finals_to(runway, run)]
        # Of two paths that are all but the same, the earlier in the list wins.
        for final in sorted(candidates, key=lambda each: (each.off_centre_m // 10, each.off_slope_deg // 0.2)):
            if all(final.last < other.first or other.last < final.first for other in chosen):
                chosen.append(final)
    return sorted(chosen, key=lambda each: each.first)
