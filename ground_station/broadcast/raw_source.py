"""Which reference receiver's raw ranges are sent. A change restarts the aircraft's filters, so it is made seldom."""

from typing import NamedTuple

import numpy as np

from gnss_models.arrays import BoolArray, IntArray
from gnss_models.gps_time import SECOND_NS
from ground_station.monitors.site import SiteVerdicts
from receiver.memory import NEVER_NS

_PATIENCE_NS = 2 * SECOND_NS  # with a receiver that is silent; the aircraft's corrections last 3.5 s


class Turn(NamedTuple):
    """Some frames in a row that one receiver serves."""

    receiver: int
    frames: slice
    since_ns: int  # when it took over from another; NEVER_NS for the first receiver, from the start


class RawSource:
    """The first receiver serves until it is lost, out, or in doubt while another is not."""

    def __init__(self) -> None:
        self._receiver = 0
        self._since_ns = NEVER_NS
        self._last_fit_ns: int | None = None

    def turns(self, time_ns: IntArray, is_working: BoolArray, site: SiteVerdicts) -> list[Turn]:
        """`is_working` is (receiver, frame)."""
        is_barred = site.is_out | site.is_doubted
        is_fit = is_working & ~is_barred
        # One that the others have confirmed comes first.
        best = np.argmax(is_fit * (1 + site.is_confirmed), axis=0)
        turns, start = [], 0
        while True:
            before_ns = time_ns[0] if self._last_fit_ns is None else self._last_fit_ns
            last_fit_ns = np.maximum.accumulate(np.where(is_fit[self._receiver], time_ns, before_ns))
            has_failed = is_barred[self._receiver] | (time_ns - last_fit_ns > _PATIENCE_NS)
            changes = start + np.flatnonzero((has_failed & is_fit.any(axis=0))[start:])
            end = int(changes[0]) if len(changes) else len(time_ns)
            turns.append(Turn(self._receiver, slice(start, end), self._since_ns))
            if not len(changes):
                self._last_fit_ns = int(last_fit_ns[-1])
                return turns
            self._receiver, start = int(best[end]), end
            self._since_ns = self._last_fit_ns = int(time_ns[end])
