"""The parts of a run in which an approach could have been flown without being found."""

import numpy as np

from dfgbas.judging.run import Run
from dfgbas.judging.scores import Span, missing_epochs, true_runs

_SHORTEST_FINAL_S = 30.0
_AIRBORNE_M = 30.0  # above the threshold, and beyond the error of a fall-back position


def silent_s(run: Run, span: Span) -> float:
    """The time outside the span in which the receiver logged nothing."""
    return float(missing_epochs(run)[~span.epochs].sum()) * run.interval_s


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
