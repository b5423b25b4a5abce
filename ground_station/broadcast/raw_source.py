"""Which reference receiver's raw ranges are sent. A change restarts the aircraft's filters, so it is made seldom."""

from typing import NamedTuple

import numpy as np

from gnss_models.arrays import IntArray
from gnss_models.gps_time import SECOND_NS
from ground_station.monitors.site import SiteVerdicts
from ground_station.schedule import FRAME_NS
from receiver.exclusions import Exclusion
from receiver.memory import NEVER_NS
from receiver.monitors.channels import Channels

_PATIENCE_NS = 2 * SECOND_NS  # with a receiver that is silent; the aircraft's corrections last 3.5 s
_LEAST_SHARE = 2 / 3  # of the usable satellites that the best receiver has


class Turn(NamedTuple):
    """Some frames in a row that one receiver serves."""

    receiver: int
    frames: slice
    since_ns: int  # when it took over from another; NEVER_NS for the first receiver, from the start


def usable_satellites(channels: Channels | None, time_ns: IntArray) -> IntArray:
    """At each of the frames `time_ns`, how many satellites a receiver has on both bands and does not exclude."""
    counts = np.zeros(len(time_ns), dtype=np.int64)
    if channels:
        is_usable = (channels.exclusion == Exclusion.NONE) & ~np.isnan(channels.widelane_m[..., 0])
        _, frames, epochs = np.intersect1d(time_ns // FRAME_NS, channels.time_ns // FRAME_NS, return_indices=True)
        counts[frames] = np.count_nonzero(is_usable[epochs], axis=1)
    return counts


class RawSource:
    """The first receiver serves until it is lost, out, in doubt or short of satellites, while another is not."""

    def __init__(self) -> None:
        self._receiver = 0
        self._since_ns = NEVER_NS
        self._last_fit_ns: int | None = None

    def turns(self, time_ns: IntArray, satellites: IntArray, site: SiteVerdicts) -> list[Turn]:
        """`satellites` is (receiver, frame): how many each can use on both bands."""
        is_barred = site.is_out | site.is_doubted
        most = np.max(satellites * ~is_barred, axis=0)
        is_fit = ~is_barred & (satellites > 0) & (satellites >= _LEAST_SHARE * most)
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
