"""Where the rover really was, and the errors of a solution against that."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from airborne.core import Solutions
from dfgbas.replay_inputs import three_numbers
from dfgbas.run_folder.pos_format import FIXED
from dfgbas.toml_settings import read_text
from gnss_models.arrays import FloatArray, IntArray, norm
from gnss_models.errors import InputError
from gnss_models.frames import SEMI_MAJOR_AXIS_M, ecef_from_degrees, enu_axes, in_axes
from gnss_models.gps_time import WEEK_NS, from_calendar, to_ns
from receiver.observations import TAG_TOLERANCE_NS

_UNSUPPORTED_COLUMNS = re.compile(r"^%\s+(UTC|JST)\s|^%.*(baseline\(m\)|latitude\(d'|/geodetic)", re.MULTILINE)


@dataclass(frozen=True)
class Comparison:
    """NaN where there is no truth; the errors also where there is no position."""

    true_m: FloatArray
    east_north_up_m: FloatArray
    vertical_m: FloatArray  # on the axes that the protection levels bound
    lateral_m: FloatArray


@dataclass(frozen=True)
class Truth:
    time_ns: IntArray | None  # None for a fixed position
    position_m: FloatArray

    def _at(self, time_ns: IntArray) -> FloatArray:
        if self.time_ns is None:
            return np.broadcast_to(self.position_m, (len(time_ns), 3))
        midpoints_ns = self.time_ns[:-1] + np.diff(self.time_ns) // 2
        nearest = np.searchsorted(midpoints_ns, time_ns)
        matched = np.abs(self.time_ns[nearest] - time_ns) <= TAG_TOLERANCE_NS
        return np.where(matched[:, None], self.position_m[nearest], np.nan)

    def compare(self, solutions: Solutions) -> Comparison:
        true_m, path = self._at(solutions.time_ns), solutions.path
        error_m = solutions.chosen.fix.position_m - true_m
        local_m = in_axes(error_m, enu_axes(true_m))
        if path is None:
            return Comparison(true_m, local_m, local_m[:, 2], np.hypot(local_m[:, 0], local_m[:, 1]))
        along_m, left_m, up_m = in_axes(error_m, path.axes).T
        return Comparison(true_m, local_m, up_m + path.slope * along_m, left_m)


def _row(fields: list[str]) -> tuple[int, list[float], int]:
    if "/" in fields[0]:
        (year, month, day), (hour, minute, second) = fields[0].split("/"), fields[1].split(":")
        time_ns = from_calendar(int(year), int(month), int(day), int(hour), int(minute), float(second))
    else:
        time_ns = int(fields[0]) * WEEK_NS + to_ns(float(fields[1]))
    numbers = [float(field) for field in fields[2:5]]
    if not 0 <= time_ns < 2**62 or not all(abs(number) < 1e8 for number in numbers):
        raise ValueError("out of range")
    return time_ns, numbers, int(fields[5])


def _read_pos(path: Path) -> Truth:
    text, rows = read_text(path), {}
    if _UNSUPPORTED_COLUMNS.search(text):
        raise InputError(f"{path}: truth must be in GPS time, as ECEF or as decimal degrees and ellipsoid height")
    for number, line in enumerate(text.splitlines(), start=1):
        if line.strip() and not line.lstrip().startswith("%"):
            try:
                time_ns, numbers, quality = _row(line.replace(",", " ").split())
            except (ValueError, IndexError, OverflowError) as error:
                raise InputError(f"{path}, line {number}: not an RTKLIB .pos row: {line[:60]!a}") from error
            if quality == FIXED:
                rows[time_ns] = numbers
    if not rows:
        raise InputError(f"{path}: there is no row with Q = 1, and only those count as truth")
    times_ns = sorted(rows)
    numbers_m = np.array([rows[time_ns] for time_ns in times_ns])
    is_ecef = norm(numbers_m) > SEMI_MAJOR_AXIS_M / 2
    return Truth(np.array(times_ns), np.where(is_ecef[:, None], numbers_m, ecef_from_degrees(*numbers_m.T)))


def load_truth(source: Path | Sequence[float]) -> Truth:
    if isinstance(source, Path):
        return _read_pos(source)
    position_m = three_numbers(source, "a fixed truth")
    if norm(position_m) < SEMI_MAJOR_AXIS_M / 2:
        raise InputError(f"a fixed truth must be ECEF X,Y,Z in metres, not {source}")
    return Truth(None, position_m)
