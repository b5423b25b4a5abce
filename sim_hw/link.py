"""A model of the data link. A frame's messages are delayed or lost together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, IntArray
from gnss_models.gps_time import SECOND_NS
from gnss_models.setting import REQUIRED, setting


@dataclass(frozen=True, kw_only=True)
class OutageSettings:
    start_s: float = setting(REQUIRED, "Seconds after the first broadcast; in a fault file, after `origin`", "", 0, 1e7)
    duration_s: float = setting(REQUIRED, "Nothing gets through for this long", "", 0, 1e7)


@dataclass(frozen=True)
class LinkSettings:
    delay_s: float = setting(0.0, "Delay added to every broadcast frame", "", 0, 600)
    loss: float = setting(0.0, "Probability that a frame is lost", "", 0, 1)
    seed: int = setting(1, "The same seed loses the same frames", "", 0, 2**32)
    outage: tuple[OutageSettings, ...] = ()


class LinkModel:
    def __init__(self, settings: LinkSettings) -> None:
        self._settings = settings
        self._first_ns: int | None = None

    def delivers(self, frame_time_ns: IntArray) -> BoolArray:
        """A frame's fate hangs on its time alone, so a replay loses just what the live run lost."""
        if self._first_ns is None and len(frame_time_ns):
            self._first_ns = int(frame_time_ns[0])
        delivered = np.ones(len(frame_time_ns), dtype=bool)
        if self._settings.loss:
            times_ns, frame = np.unique(frame_time_ns, return_inverse=True)
            draws = [np.random.default_rng([self._settings.seed, each]).random() for each in times_ns.tolist()]
            delivered = np.array(draws)[frame] >= self._settings.loss
        return delivered & is_up(self._settings.outage, frame_time_ns, self._first_ns or 0)


def is_up(outages: Sequence[OutageSettings], time_ns: IntArray, origin_ns: int) -> BoolArray:
    elapsed_s, up = (time_ns - origin_ns) / SECOND_NS, np.ones(len(time_ns), dtype=bool)
    for outage in outages:
        up &= (elapsed_s < outage.start_s) | (elapsed_s >= outage.start_s + outage.duration_s)
    return up
