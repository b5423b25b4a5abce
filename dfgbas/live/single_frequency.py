"""Says when a live reference receiver gives one frequency to a mode that needs two."""

from collections.abc import Sequence

import numpy as np

from gnss_models.errors import Warn
from gnss_models.gps_time import SECOND_NS
from receiver.monitors.channels import Channels

_PATIENCE_NS = 30 * SECOND_NS  # a receiver finds the second signal some seconds after the first


class SingleFrequencyWatch:
    def __init__(self, mode: str, warn: Warn) -> None:
        self._mode, self._warn = mode, warn
        self._first_ns: dict[str, int] = {}
        self._settled: set[str] = set()  # receivers that have had two frequencies, or their warning

    def observe(self, channels: Sequence[Channels]) -> None:
        if self._mode in ("sfcs", "gast-d", "raim"):
            return
        for each in channels:
            if each.receiver in self._settled or np.isnan(each.cmc_m).all():
                continue
            first_ns = self._first_ns.setdefault(each.receiver, int(each.time_ns[0]))
            if not np.isnan(each.geometry_free_m).all():
                self._settled.add(each.receiver)
            elif each.time_ns[-1] - first_ns >= _PATIENCE_NS:
                self._settled.add(each.receiver)
                self._warn(
                    f'{each.receiver} has only one frequency, and mode {self._mode} needs two: set mode = "sfcs"'
                )
