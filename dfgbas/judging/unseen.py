"""The parts of a run in which an approach could have been flown without being found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfgbas.judging.finding import descents_s
from dfgbas.judging.run import Run, runway_place_m
from dfgbas.judging.scores import Span, missing_epochs, true_runs
from dfgbas.truth.track import Truth
from gnss_models.gps_time import SECOND_NS

Window = tuple[float, float]  # a start and an end, in seconds from the first epoch

_SHORTEST_FINAL_S = 30.0
_AIRBORNE_M = 30.0  # above the threshold, and beyond the error of a fall-back position


class Unlogged(NamedTuple):
    """Counts of the approaches that only the truth shows."""

    in_gaps: int = 0
    outside: int = 0  # before the rover's first epoch or after its last


def silent_s(run: Run, span: Span) -> float:
    """The time outside the span in which the receiver logged nothing."""
    return float(missing_epochs(run)[~span.epochs].sum()) * run.interval_s


def _true_finals_s(run: Run, truth: Truth) -> list[Window]:
    """Every final that the truth shows, to any runway, in seconds from the run's first epoch."""
    time_ns, true_m = truth.once_a_second(int(run.time_ns[len(run.time_ns) // 2]))
    elapsed_s = (time_ns - run.time_ns[0]) / SECOND_NS
    finals_s: list[Window] = []
    for runway in run.runways:
        descents = descents_s(runway.path, runway_place_m(runway.path, true_m), elapsed_s)
        finals_s += [each for each in descents if not _overlaps(each, finals_s)]
    return finals_s


def _overlaps(window: Window, others: Sequence[Window]) -> bool:
    return any(window[0] <= end_s and start_s <= window[1] for start_s, end_s in others)


def _remembered(run: Run) -> Unlogged:
    """A run folder keeps the truth only at the rover's epochs, so its summary has these counts."""
    basis = run.summary.get("verdict_basis")
    stored = basis.get("unlogged_approaches") if isinstance(basis, dict) else None
    counts = [stored.get(name) if isinstance(stored, dict) else None for name in Unlogged._fields]
    return Unlogged(*(each if isinstance(each, int) else 0 for each in counts))


def unlogged_finals(run: Run, found: Span) -> Unlogged:
    """Count the finals that the truth shows, but that are not among those `found` in the rover's data."""
    if run.given_truth is None or run.summary["figures"].get("epochs_with_moving_reference"):
        return _remembered(run)
    unfound = [each for each in _true_finals_s(run, run.given_truth) if not _overlaps(each, found.windows_s)]
    before = np.flatnonzero(missing_epochs(run))
    gaps_s = list(zip(run.elapsed_s[before].tolist(), run.elapsed_s[before + 1].tolist(), strict=True))
    ends_s = [(-np.inf, 0.0), (float(run.elapsed_s[-1]), np.inf)]
    in_gaps = [each for each in unfound if _overlaps(each, gaps_s)]
    outside = [each for each in unfound if _overlaps(each, ends_s) and each not in in_gaps]
    return Unlogged(len(in_gaps), len(outside))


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
