"""Where the rover really was, and the errors of a solution against that."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from airborne.solutions import Solutions
from gnss_models.arrays import FloatArray, IntArray, zero_nan
from gnss_models.frames import enu_axes, in_axes
from gnss_models.gps_time import DAY_NS, SECOND_NS, nearest_with_remainder, time_text
from gnss_models.leap_seconds import gps_less_utc_ns
from gnss_models.runway import ApproachPath
from receiver.observations import TAG_TOLERANCE_NS

_LONGEST_CHORD_NS = SECOND_NS // 4 + TAG_TOLERANCE_NS  # 3 cm off the arc of a standard turn at 70 m/s
_LONGEST_SLOPE_NS = 3 * SECOND_NS // 2  # of a chord that may carry a row a few milliseconds on
_ROUNDING_NS = 600_000


@dataclass(frozen=True)
class Comparison:
    """NaN where there is no truth; the errors also where there is no position."""

    true_m: FloatArray
    east_north_up_m: FloatArray
    vertical_m: FloatArray  # on the axes that the protection levels bound
    lateral_m: FloatArray


def compare_positions(position_m: FloatArray, true_m: FloatArray, path: ApproachPath | None) -> Comparison:
    error_m = position_m - true_m
    local_m = in_axes(error_m, enu_axes(true_m))
    if path is None:
        return Comparison(true_m, local_m, local_m[:, 2], np.hypot(local_m[:, 0], local_m[:, 1]))
    along_m, left_m, up_m = in_axes(error_m, path.axes).T
    return Comparison(true_m, local_m, up_m + path.slope * along_m, left_m)


@dataclass(frozen=True)
class Truth:
    time_ns: IntArray | None  # None for a fixed position
    position_m: FloatArray
    has_own_clock: bool = False  # so its rows need not fall on the receiver's epochs
    is_utc: bool = False
    period_ns: int | None = None  # a week or a day, if its times do not say which one
    notes: Sequence[str] = ()  # each thing that was done to its numbers
    reference: "Truth | None" = None  # of a reference antenna that moves

    @cached_property
    def _midpoints_ns(self) -> IntArray:
        assert self.time_ns is not None
        return self.time_ns[:-1] + np.diff(self.time_ns) // 2

    def at(self, tag_ns: IntArray, clock_offset_s: FloatArray) -> FloatArray:
        """The position at each of a receiver's epochs, which is its tag less its clock offset. NaN if there is none."""
        if self.time_ns is None:
            return np.broadcast_to(self.position_m, (len(tag_ns), 3))
        if self.is_utc:
            tag_ns = tag_ns - gps_less_utc_ns(tag_ns)
        if self.period_ns:
            tag_ns = nearest_with_remainder(tag_ns, self.period_ns, (self.time_ns[:1] + self.time_ns[-1:]) // 2)
        nearest = np.searchsorted(self._midpoints_ns, tag_ns)
        apart_ns = np.abs(self.time_ns[nearest] - tag_ns)
        is_near = apart_ns <= TAG_TOLERANCE_NS
        true_m = np.where(is_near[:, None], self.position_m[nearest], np.nan)
        if len(self.time_ns) < 2:
            return true_m

        true_ns = tag_ns - (zero_nan(clock_offset_s) * SECOND_NS).astype(np.int64)
        before = np.searchsorted(self.time_ns[1:-1], true_ns)
        chord_ns = self.time_ns[before + 1] - self.time_ns[before]
        share = (true_ns - self.time_ns[before]) / chord_ns
        is_fast = (chord_ns <= _LONGEST_CHORD_NS) & (((share >= 0) & (share <= 1)) | is_near)
        # A row at the receiver's own tag was made from that very epoch, unless the truth is fast and has its own clock.
        is_that_epoch = (apart_ns <= _ROUNDING_NS) & ~(is_fast & self.has_own_clock)
        interpolates = (is_fast | (is_near & (chord_ns <= _LONGEST_SLOPE_NS))) & ~is_that_epoch
        start_m, end_m = self.position_m[before], self.position_m[before + 1]
        return np.where(interpolates[:, None], start_m + share[:, None] * (end_m - start_m), true_m)

    def once_a_second(self, near_ns: int) -> tuple[IntArray, FloatArray]:
        """The GPS time and position of the first row in each second. `near_ns` settles an unstated week or day."""
        if self.time_ns is None:
            return np.zeros(0, dtype=np.int64), np.zeros((0, 3))
        rows = np.flatnonzero(np.diff(self.time_ns // SECOND_NS, prepend=-1))
        time_ns = self.time_ns[rows]
        if self.period_ns:
            middle_ns = int(time_ns[0] + time_ns[-1]) // 2
            time_ns = time_ns + (nearest_with_remainder(middle_ns, self.period_ns, near_ns) - middle_ns)
        return time_ns + self.is_utc * gps_less_utc_ns(time_ns), self.position_m[rows]

    def mismatch(self, run_ns: IntArray) -> str:
        """The end of a sentence on why this truth meets none of these epochs."""
        if self.time_ns is None or not len(run_ns):
            return ""
        ends_ns = self.time_ns[[0, -1]]
        if self.period_ns:
            ends_ns += nearest_with_remainder(int(ends_ns[0]), self.period_ns, int(run_ns[0])) - ends_ns[0]
        if ends_ns[0] <= run_ns[-1] and run_ns[0] <= ends_ns[1]:
            return ". A truth slower than 4 Hz counts only where a row lies within 20 ms of an epoch"
        truth_span, run_span = (" to ".join(map(time_text, each[[0, -1]].tolist())) for each in (ends_ns, run_ns))
        read_as = ", as seconds of the week" * ((self.period_ns or 0) > DAY_NS)
        return (
            f". Its times read {truth_span}{read_as}, but the run covers {run_span}. "
            "Check its day, truth.time_system and truth.columns.time"
        )

    def compare(self, solutions: Solutions) -> Comparison:
        """Against a moving antenna only the baseline is judged, so the truth is shifted by that antenna's error."""
        fix, relative = solutions.chosen.fix, solutions.relative
        true_m = self.at(solutions.time_ns, fix.clock_offset_s)
        if relative is not None and (shifts := relative.moves & ~np.isnan(relative.antenna_m[:, 0])).any():
            antenna_m = self.reference.at(solutions.time_ns, fix.clock_offset_s) if self.reference else np.nan
            true_m = np.where(shifts[:, None], true_m + relative.antenna_m - antenna_m, true_m)
        return compare_positions(fix.position_m, true_m, solutions.path)
