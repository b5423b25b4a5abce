"""The figures that a verdict rests on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dfgbas.judging.run import Bounded, Run, Track
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.errors import InputError
from gnss_models.gps_time import GAP_INTERVALS, SECOND_NS
from gnss_models.statistics import is_beyond
from receiver.observations import TAG_TOLERANCE_NS

SETTLING_S = 100.0  # the smoothing time

_LONGEST_UNNOTICED_S = 2.0  # the time to alert of CAT III
_TOLERANCE_S = TAG_TOLERANCE_NS / SECOND_NS


@dataclass(frozen=True)
class Span:
    """Windows are in seconds from the first epoch. One that ends after the last takes in what the watchdog saw then."""

    windows_s: list[tuple[float, float]]
    epochs: BoolArray


def span_of(run: Run, start_s: float | None, end_s: float | None) -> Span:
    """By default all but the first 100 s, unless that would leave less than it takes."""
    elapsed_s, last_s = run.elapsed_s, float(run.elapsed_s.max(initial=0))
    if end_s is None:
        end_s = np.inf
    if run.summary.get("ended_as_planned"):
        end_s = min(end_s, last_s)
    if start_s is None:
        start_s = SETTLING_S if min(last_s, end_s) >= 2 * SETTLING_S else 0
    epochs = (elapsed_s >= start_s - _TOLERANCE_S) & (elapsed_s <= end_s + _TOLERANCE_S)
    if len(epochs) and not epochs.any():
        raise InputError(f"no epoch lies between --from and --to; they count seconds from 0 to {last_s:g}")
    return Span([(max(start_s, 0), end_s)], epochs)


def percentile(values: FloatArray, share: float) -> float | None:
    """The smallest size that this share of the known values does not pass."""
    known = np.sort(np.abs(values[~np.isnan(values)]))
    return float(known[int(np.ceil(share * len(known))) - 1]) if len(known) else None


def missing_epochs(run: Run) -> FloatArray:
    """How many the receiver left out after each epoch. A silence that live would pass unnoticed does not count."""
    interval_s = run.interval_s
    step_s = np.diff(run.elapsed_s, append=run.elapsed_s[-1:])
    unnoticed_s = min(run.trial.live.receiver_timeout_s, _LONGEST_UNNOTICED_S)
    is_gap = step_s > max(GAP_INTERVALS * interval_s, unnoticed_s)
    return np.where(is_gap, np.rint(step_s / interval_s) - 1, 0)


def broken_after(run: Run, track: Track) -> BoolArray:
    """Where guidance was withdrawn before the next epoch: by a gap, or by the watchdog."""
    broken = missing_epochs(run) > 0
    if track is run.track:
        raised_ns = np.array([each.start_ns for each in run.episodes if each.kind == "alert"], dtype=np.int64)
        before = np.searchsorted(np.maximum.accumulate(run.time_ns), raised_ns + SECOND_NS // 2000, side="right") - 1
        broken[before[before >= 0]] = True
    return broken


def outages_s(run: Run) -> list[tuple[float, float]]:
    """Each stretch without guidance, in seconds from the first epoch."""
    elapsed_s, down = run.elapsed_s, ~run.track.available | broken_after(run, run.track)
    starts, ends = np.flatnonzero(np.diff(down, prepend=False, append=False)).reshape(-1, 2).T
    return list(zip(elapsed_s[starts].tolist(), elapsed_s[np.minimum(ends, len(down) - 1)].tolist(), strict=True))


@dataclass(frozen=True)
class Accuracy:
    """Over the epochs with a position and truth, whatever their status. None where there is no such epoch."""

    epochs: int
    without_truth: int  # positions
    longest_without_s: float  # of their stretches
    coverage: float | None  # their share of the epochs with truth
    horizontal_95_m: float | None
    up_95_m: float | None
    up_max_m: float | None
    lateral_95_m: float | None
    vertical_95_m: float | None
    vpl_median_m: float | None  # over every position, if there is no truth


def true_runs(flags: BoolArray) -> IntArray:
    """Two rows: where each run of true values starts, and the place after its end."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T


def longest_run(flags: BoolArray) -> int:
    """The length of the longest run of true values."""
    starts, ends = true_runs(flags)
    return int((ends - starts).max(initial=0))


def accuracy(run: Run, track: Track, judged: Span) -> Accuracy:
    span = judged.epochs
    east_m, north_m, up_m = track.east_north_up_m[span].T
    compared, with_truth = ~np.isnan(up_m), np.count_nonzero(run.has_truth[span])
    vpl_m = track.vertical.level_m[span]
    return Accuracy(
        epochs=int(np.count_nonzero(compared)),
        without_truth=_count(~np.isnan(vpl_m), ~compared),
        longest_without_s=longest_run(~np.isnan(vpl_m) & ~compared) * run.interval_s,
        coverage=np.count_nonzero(compared) / with_truth if with_truth else None,
        horizontal_95_m=percentile(np.hypot(east_m, north_m), 0.95),
        up_95_m=percentile(up_m, 0.95),
        up_max_m=percentile(up_m, 1.0),
        lateral_95_m=percentile(track.lateral.error_m[span], 0.95),
        vertical_95_m=percentile(track.vertical.error_m[span], 0.95),
        vpl_median_m=percentile(vpl_m[compared] if compared.any() else vpl_m, 0.5),
    )


@dataclass(frozen=True)
class Integrity:
    """Counts of epochs, over the whole run or one approach unless noted."""

    compared: int
    checked: int  # in the span: shown as available, with truth
    unchecked: int  # and without
    longest_unchecked: int  # of their stretches
    beyond_vpl: int
    beyond_lpl: int
    misleading: int  # beyond a level, and shown as available
    hazardous: int  # beyond a limit, and shown as available
    worst_ratio: float | None  # of error to level


def _count(*conditions: BoolArray | Sequence[BoolArray]) -> int:
    return int(np.count_nonzero(np.all([np.atleast_2d(each).any(axis=0) for each in conditions], axis=0)))


def integrity(track: Track, span: Span, whole_run: bool = True) -> Integrity:
    counts = slice(None) if whole_run else span.epochs
    available, in_span = track.available[counts], span.epochs[counts]
    axes = [
        Bounded(each.error_m[counts], each.level_m[counts], each.limit_m[counts])
        for each in (track.vertical, track.lateral)
    ]
    compared = ~np.isnan(axes[0].error_m)
    beyond = [is_beyond(axis.error_m, axis.level_m) for axis in axes]
    hazardous = [is_beyond(axis.error_m, axis.limit_m) for axis in axes]
    return Integrity(
        compared=_count(compared),
        checked=_count(available, in_span, compared),
        unchecked=_count(available, in_span, ~compared),
        longest_unchecked=longest_run(available & in_span & ~compared),
        beyond_vpl=_count(beyond[0]),
        beyond_lpl=_count(beyond[1]),
        misleading=_count(beyond, available),
        hazardous=_count(hazardous, available),
        worst_ratio=percentile(np.concatenate([axis.error_m / np.maximum(axis.level_m, 1e-3) for axis in axes]), 1.0),
    )


@dataclass(frozen=True)
class GuidanceScore:
    epochs: int  # with those that the receiver left out
    available: int
    available_s: float
    losses: int  # of guidance that had been available
    ends_in_loss: bool  # one of them came after the last epoch

    @property
    def availability(self) -> float:
        return self.available / self.epochs


def _missing_in(run: Run, missing: FloatArray, start_s: float, end_s: float) -> int:
    """A gap that straddles an end of the window counts in part."""
    gaps = np.flatnonzero(missing)
    first = np.maximum(np.ceil((start_s - _TOLERANCE_S - run.elapsed_s[gaps]) / run.interval_s), 1)
    last = np.minimum(np.floor((end_s + _TOLERANCE_S - run.elapsed_s[gaps]) / run.interval_s), missing[gaps])
    return int(np.maximum(last - first + 1, 0).sum())


def service(run: Run, track: Track, span: Span) -> GuidanceScore:
    """The windows' scores, added up."""
    missing, broken_anywhere = missing_epochs(run), broken_after(run, track)
    in_span = np.flatnonzero(span.epochs)
    score = GuidanceScore(epochs=0, available=0, available_s=0.0, losses=0, ends_in_loss=False)
    for start_s, end_s in span.windows_s:
        elapsed_s = run.elapsed_s[in_span]
        epochs = in_span[(elapsed_s >= start_s - _TOLERANCE_S) & (elapsed_s <= end_s + _TOLERANCE_S)]
        elapsed_s, available = run.elapsed_s[epochs], track.available[epochs]
        broken = broken_anywhere[epochs] & (elapsed_s < end_s - _TOLERANCE_S)
        lost = available & (broken | np.append(~available[1:], False))
        score = GuidanceScore(
            epochs=score.epochs + len(epochs) + _missing_in(run, missing, start_s, end_s),
            available=score.available + int(np.count_nonzero(available)),
            available_s=score.available_s + float(np.abs(np.diff(elapsed_s))[(available & ~lost)[:-1]].sum()),
            losses=score.losses + int(np.count_nonzero(lost)),
            ends_in_loss=bool(lost[-1] and epochs[-1] == len(missing) - 1),
        )
    return score
