"""The start-up and the end of a flight that the monitor sees whole, which only the demo's monitor does.

Any other monitor may have started in the middle of a trial. It cannot tell a start-up or an end from a loss.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any, Literal

from dfgbas.monitor.sender import gps_time_s

Phase = Literal["starting", "running", "ended"]

LONGEST_START_UP_S = 100.0  # the smoothing time

_TIME_TOLERANCE_S = 0.01
_BEFORE_A_POSITION = {"receiver_silent", "no_station_data", "stale_corrections", "too_few_satellites"}
_WHILE_SETTLING = {"vpl_over_limit", "lpl_over_limit"}


def _is_epoch(solution: Mapping[str, Any]) -> bool:
    """The watchdog's messages come between epochs. They count no satellites, and their time is extrapolated."""
    return solution["n_sats"] is not None


class PlannedFlight:
    """Tells from the aircraft's solutions when its start-up is over, and when its last epoch has come."""

    def __init__(self, last_epoch_s: float) -> None:
        """`last_epoch_s` is GPS time."""
        self._last_epoch_s = last_epoch_s
        self._first_epoch_s = math.inf
        self._has_had_position = False

    def phase_after(self, solution: Mapping[str, Any], alerts: Collection[str]) -> Phase:
        """The phase that this solution points to. Guidance ends the start-up, as does an alert that it cannot cause."""
        time_s = gps_time_s(solution)
        if _is_epoch(solution):
            self._first_epoch_s = min(self._first_epoch_s, time_s)
            if time_s >= self._last_epoch_s - _TIME_TOLERANCE_S:
                return "ended"
        self._has_had_position |= solution["vpl_m"] is not None
        expected = _WHILE_SETTLING if self._has_had_position else _BEFORE_A_POSITION
        is_overdue = time_s - self._first_epoch_s > LONGEST_START_UP_S
        return "starting" if alerts and expected.issuperset(alerts) and not is_overdue else "running"
