"""The rows of a truth file as any of its readers finds them, before they are made an antenna's track."""

import math
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from dfgbas.text.wording import counted
from gnss_models.arrays import FloatArray, IntArray
from gnss_models.errors import InputError
from gnss_models.frames import SEMI_MAJOR_AXIS_M

NumberedLines = Iterator[tuple[int, str]]

BAD_ROW = (ValueError, IndexError, OverflowError)
_HIGHEST_M = 100e3
_MOST_DAMAGED_SHARE = 0.01
LEAST_TRACK_ROWS = 20  # with fewer, one odd line may be the rule and not damage


def from_minutes_deg(fields: Sequence[str]) -> float:
    """From degrees, minutes and seconds. The sign is that of the degrees, even if they are -0."""
    degrees, minutes, seconds = map(float, fields)
    return math.copysign(abs(degrees) + minutes / 60 + seconds / 3600, degrees)


def is_ecef(numbers: Sequence[float]) -> bool:
    return abs(math.hypot(*numbers[:3]) - SEMI_MAJOR_AXIS_M) < _HIGHEST_M


def is_geodetic(numbers: Sequence[float]) -> bool:
    return abs(numbers[0]) <= 90 and abs(numbers[1]) <= 360 and abs(numbers[2]) < _HIGHEST_M


@dataclass
class Stated:
    """What a file says of its own numbers."""

    time_system: Literal["GPS", "UTC"] = "GPS"
    heights: Literal["ellipsoid", "sea_level"] = "ellipsoid"
    period_ns: int | None = None  # a week or a day, if its times do not say which one
    has_times: bool = True
    has_own_clock: bool = True  # so its rows need not fall on the receiver's epochs
    damage: str | None = None  # a note on the lines that were passed over
    notes: list[str] = field(default_factory=list)  # on anything else that its user should know


class Rows:
    """Packed as they come, at 36 bytes each, as a day at 100 Hz has nearly nine million.

    A row's numbers are a position, in ECEF or in degrees and metres, and then perhaps roll, pitch and heading.
    """

    def __init__(self, stated: Stated) -> None:
        self.stated = stated
        self._lines = array("I")
        self._times_ns = array("q")
        self._numbers = array("d")
        self._rolled_ns = 0
        self._damaged, self._first_damage = 0, ""

    def __len__(self) -> int:
        return len(self._lines)

    def add(self, line: int, time_ns: int, numbers: Iterable[float]) -> None:
        period_ns = self.stated.period_ns
        if period_ns and self._times_ns and time_ns + self._rolled_ns < self._times_ns[-1] - period_ns // 2:
            self._rolled_ns += period_ns  # past midnight, or the end of the week
        self._lines.append(line)
        self._times_ns.append(time_ns + self._rolled_ns)
        self._numbers.extend(numbers)

    def pass_over(self, line: int, cause: str) -> None:
        """Count a damaged line."""
        self._damaged += 1
        self._first_damage = self._first_damage or f"line {line}: {cause}"

    def take_back_last(self, cause: str) -> None:
        """Remove the last row, and count its line as damaged."""
        del self._numbers[-(len(self._numbers) // len(self)) :]
        self._times_ns.pop()
        self.pass_over(self._lines.pop(), cause)

    def check_damage(self, path: Path) -> None:
        """Raise InputError if there is more damage than a cut or a footer explains, and otherwise note it."""
        always_allowed = 1 if len(self) >= LEAST_TRACK_ROWS else 0
        if self._damaged > max(_MOST_DAMAGED_SHARE * len(self), always_allowed):
            raise InputError(f"{path}, {self._first_damage}")
        if self._damaged:
            count = counted(self._damaged, "damaged line", "damaged lines")
            self.stated.damage = f"{count} passed over ({self._first_damage})"

    def in_order(self) -> tuple[IntArray, FloatArray, dict[int, int]]:
        """The times, the last row for each, and each line that gave a time a second position, with that time."""
        time_ns = np.frombuffer(self._times_ns, np.int64)
        numbers = np.frombuffer(self._numbers).reshape(len(time_ns), -1)
        if (time_ns[1:] > time_ns[:-1]).all():
            return time_ns, numbers, {}
        order = np.argsort(time_ns, kind="stable")
        repeats = np.flatnonzero(np.diff(time_ns[order]) == 0)
        earlier, later = order[repeats], order[repeats + 1]
        clashes = np.sort(later[(numbers[earlier] != numbers[later]).any(axis=1)]).tolist()
        order = np.delete(order, repeats)
        return time_ns[order], numbers[order], {self._lines[row]: self._times_ns[row] for row in clashes}
