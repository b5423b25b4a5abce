"""An aircraft's recent solutions, for pages that open in the middle of a trial."""

import itertools
import math
from collections import deque
from collections.abc import Mapping
from typing import Any

from dfgbas.monitor.headline import alerts_of
from dfgbas.monitor.sender import gps_time_s

LENGTH_S = 600.0

_STEP_S = 0.5
_RESTART_S = 10.0  # time that goes back by more is a new flight
_WORST_OF = {"vpl_m": max, "lpl_m": max, "vertical_error_m": max, "lateral_error_m": max, "val_m": min, "lal_m": min}
_LATEST = ("to_threshold_m", "lateral_deviation_m", "above_threshold_m")
COLUMNS = ("time_s", "usable", *_WORST_OF, *_LATEST)
_serials = itertools.count(1)


class History:
    """Faster solutions share a point, which keeps the worst of them."""

    def __init__(self) -> None:
        self._points: deque[dict[str, Any]] = deque()

    def add(self, solution: Mapping[str, Any]) -> None:
        if math.isnan(exact_s := gps_time_s(solution)):
            return
        points, time_s = self._points, round(exact_s / _STEP_S) * _STEP_S
        point = {"time_s": time_s, "usable": not alerts_of(solution), **{key: solution[key] for key in _LATEST}}
        point |= {key: None if solution[key] is None else abs(solution[key]) for key in _WORST_OF}
        if points and time_s < points[-1]["time_s"] - _RESTART_S:
            points.clear()
        if points and time_s <= points[-1]["time_s"]:
            last = points.pop()
            point |= {"time_s": last["time_s"], "usable": last["usable"] and point["usable"]}
            for key, worst in _WORST_OF.items():
                point[key] = worst((each[key] for each in (last, point) if each[key] is not None), default=None)
        points.append(point | {"serial": next(_serials)})
        while points[0]["time_s"] < time_s - LENGTH_S:
            points.popleft()

    def since(self, serial: int) -> list[dict[str, Any]]:
        """Each replaces what a page has from its time on."""
        return [*itertools.takewhile(lambda point: point["serial"] > serial, reversed(self._points))][::-1]
