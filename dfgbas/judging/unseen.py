"""The parts of a run in which an approach could have been flown without being found."""

import numpy as np

from dfgbas.judging.finding import has_whole_final
from dfgbas.judging.run import Run, runway_place_m
from dfgbas.judging.scores import Span, missing_epochs, true_runs
from dfgbas.truth.track import Truth
from gnss_models.gps_time import SECOND_NS

_SHORTEST_FINAL_S = 30.0
_LONGEST_GAP_S = 86_400  # that is searched
_AIRBORNE_M = 30.0  # above the threshold, and beyond the error of a fall-back position


def silent_s(run: Run, span: Span) -> float:
    """The time outside the span in which the receiver logged nothing."""
    return float(missing_epochs(run)[~span.epochs].sum()) * run.interval_s


def _holds_a_final(run: Run, truth: Truth, epoch: int) -> bool:
    """Whether the truth, taken once a second, shows a whole final in the gap after this epoch."""
    length_s = min(run.elapsed_s[epoch + 1] - run.elapsed_s[epoch], _LONGEST_GAP_S)
    since_s = np.arange(length_s, dtype=np.float64)
    true_m = truth.at(run.time_ns[epoch] + since_s.astype(np.int64) * SECOND_NS, np.zeros(len(since_s)))
    return any(has_whole_final(each.path, runway_place_m(each.path, true_m), since_s) for each in run.runways)


def gaps_with_a_final(run: Run) -> int:
    """In how many gaps of the rover's data the truth shows an approach.

    A run folder keeps the truth only at the rover's epochs, so its summary remembers this count.
    """
    if run.given_truth is None or run.summary["figures"].get("epochs_with_moving_reference"):
        basis = run.summary.get("verdict_basis")
        count = basis.get("gaps_with_an_approach") if isinstance(basis, dict) else None
        return count if isinstance(count, int) else 0
    long_gaps = np.flatnonzero(missing_epochs(run) * run.interval_s > _SHORTEST_FINAL_S)
    return sum(_holds_a_final(run, run.given_truth, epoch) for epoch in long_gaps.tolist())


def lost_in_flight_s(run: Run, span: Span) -> float:
    """The time outside the span in which the receiver logged, but nothing says where the aircraft was.

    A stretch counts if it could hold a final, and if the aircraft was in the air just before or just after it.
    """
    up_m = run.runways[0].where_m[:, 2]
    first, after = true_runs(np.isnan(up_m))
    is_airborne = np.pad(up_m > _AIRBORNE_M, 1)
    was_flying = is_airborne[first] | is_airborne[after + 1]
    unjudged_before = np.append(0, np.cumsum(~span.epochs))
    unjudged_s = (unjudged_before[after] - unjudged_before[first]) * run.interval_s
    return float(unjudged_s[was_flying & (unjudged_s > _SHORTEST_FINAL_S)].sum())
