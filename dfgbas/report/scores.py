"""The figures that a verdict rests on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dfgbas.report.run import Run, Track
from gnss_models.arrays import BoolArray, FloatArray
from gnss_models.errors import InputError
from gnss_models.gps_time import GAP_INTERVALS, SECOND_NS, usual_interval_s
from gnss_models.statistics import is_beyond
from receiver.observations import TAG_TOLERANCE_NS

SETTLING_S = 100.0  # the smoothing time

_TOLERANCE_S = TAG_TOLERANCE_NS / SECOND_NS


@dataclass(frozen=True)
class Span:
    """In seconds from the first epoch. An infinite end also takes in what the watchdog saw after the last."""

    start_s: float
    end_s: float
    epochs: BoolArray


def span_of(run: Run, start_s: float | None, end_s: float | None) -> Span:
    """By default all but the first 100 s, unless that would leave less than it takes."""
    elapsed_s, last_s = run.elapsed_s, float(run.elapsed_s.max(initial=0))
    if end_s is None:
        end_s = last_s if run.summary.get("ended_as_planned") else np.inf
    if start_s is None:
        start_s = SETTLING_S if min(last_s, end_s) >= 2 * SETTLING_S else 0
    epochs = (elapsed_s >= start_s - _TOLERANCE_S) & (elapsed_s <= end_s + _TOLERANCE_S)
    if len(epochs) and not epochs.any():
        raise InputError(f"no epoch lies between --from and --to; they count seconds from 0 to {last_s:g}")
    return Span(max(start_s, 0), end_s, epochs)


def percentile(values: FloatArray, share: float) -> float | None:
    """The smallest size that this share of the known values does not pass."""
    known = np.sort(np.abs(values[~np.isnan(values)]))
    return float(known[int(np.ceil(share * len(known))) - 1]) if len(known) else None


def _interval_s(run: Run) -> float:
    return max(usual_interval_s(run.time_ns), 1e-3) if len(run.time_ns) > 1 else 1.0


def missing_epochs(run: Run) -> FloatArray:
    """How many the receiver left out after each epoch. A silence that live would pass unnoticed does not count."""
    interval_s = _interval_s(run)
    step_s = np.diff(run.elapsed_s, append=run.elapsed_s[-1:])
    is_gap = step_s > max(GAP_INTERVALS * interval_s, run.trial.live.receiver_timeout_s)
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
    coverage: float | None  # their share of the epochs with truth
    horizontal_95_m: float | None
    up_95_m: float | None
    up_max_m: float | None
    lateral_95_m: float | None
    vertical_95_m: float | None
    vpl_median_m: float | None  # over every position, if there is no truth


def accuracy(run: Run, track: Track, judged: Span) -> Accuracy:
    span = judged.epochs
    east_m, north_m, up_m = track.east_north_up_m[span].T
    compared, with_truth = ~np.isnan(up_m), np.count_nonzero(run.has_truth[span])
    vpl_m = track.vertical.level_m[span]
    return Accuracy(
        epochs=int(np.count_nonzero(compared)),
        without_truth=_count(~np.isnan(vpl_m), ~compared),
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
    """Counts of epochs, over the whole run unless noted."""

    compared: int
    checked: int  # in the span: shown as available, with truth
    unchecked: int  # and without
    beyond_vpl: int
    beyond_lpl: int
    misleading: int  # beyond a level, and shown as available
    hazardous: int  # beyond a limit, and shown as available
    worst_ratio: float | None  # of error to level


def _count(*conditions: BoolArray | Sequence[BoolArray]) -> int:
    return int(np.count_nonzero(np.all([np.atleast_2d(each).any(axis=0) for each in conditions], axis=0)))


def integrity(track: Track, span: Span) -> Integrity:
    axes, compared = (track.vertical, track.lateral), ~np.isnan(track.vertical.error_m)
    beyond = [is_beyond(axis.error_m, axis.level_m) for axis in axes]
    hazardous = [is_beyond(axis.error_m, axis.limit_m) for axis in axes]
    return Integrity(
        compared=_count(compared),
        checked=_count(track.available, span.epochs, compared),
        unchecked=_count(track.available, span.epochs, ~compared),
        beyond_vpl=_count(beyond[0]),
        beyond_lpl=_count(beyond[1]),
        misleading=_count(beyond, track.available),
        hazardous=_count(hazardous, track.available),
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


def _missing_in(run: Run, span: Span) -> int:
    """A gap that straddles an end of the span counts in part."""
    missing, step_s = missing_epochs(run), _interval_s(run)
    first = np.maximum(np.ceil((span.start_s - _TOLERANCE_S - run.elapsed_s) / step_s), 1)
    last = np.minimum(np.floor((span.end_s + _TOLERANCE_S - run.elapsed_s) / step_s), missing)
    return int(np.maximum(last - first + 1, 0).sum())


def service(run: Run, track: Track, span: Span) -> GuidanceScore:
    elapsed_s, available = run.elapsed_s[span.epochs], track.available[span.epochs]
    broken = broken_after(run, track)[span.epochs] & (elapsed_s < span.end_s - _TOLERANCE_S)
    lost = available & (broken | np.append(~available[1:], False))
    return GuidanceScore(
        epochs=len(available) + _missing_in(run, span),
        available=int(np.count_nonzero(available)),
        available_s=float(np.abs(np.diff(elapsed_s))[(available & ~lost)[:-1]].sum()),
        losses=int(np.count_nonzero(lost)),
        ends_in_loss=bool(lost[-1] and span.epochs[-1]),
    )
