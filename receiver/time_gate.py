"""Ties live epochs to a service's own clock, and keeps out those whose time cannot be right."""

import numpy as np

from gnss_models.gps_time import SECOND_NS
from receiver.observations import ObservationBlock

_TOLERANCE_NS = 10 * SECOND_NS
_PATIENCE_NS = 3 * SECOND_NS


class TimeWentBackError(Exception):
    """The receivers now give an earlier time, as when a simulator starts its scenario again."""


class TimeGate:
    """One wild time tag must not lock out all that follow, so a new time is believed only when the old one stops."""

    def __init__(self, receivers: int) -> None:
        self.refused = 0
        self._anchor: tuple[int, int] | None = None  # the last believed tag, and when it came
        self._last_tag_ns = [-1] * receivers

    def gps_time_ns(self, now_ns: int) -> int | None:
        return None if self._anchor is None else self._anchor[0] + now_ns - self._anchor[1]

    def admit(self, receiver: int, block: ObservationBlock, now_ns: int) -> ObservationBlock:
        keep = np.zeros(len(block), dtype=bool)
        for epoch, tag_ns in enumerate(block.time_ns.tolist()):
            if self._anchor is not None:
                anchor_tag_ns, since_ns = self._anchor[0], now_ns - self._anchor[1]
                if abs(tag_ns - anchor_tag_ns - since_ns) > _TOLERANCE_NS and since_ns <= _PATIENCE_NS:
                    continue
                if tag_ns < anchor_tag_ns - _TOLERANCE_NS:
                    raise TimeWentBackError
            if tag_ns > self._last_tag_ns[receiver]:
                keep[epoch], self._last_tag_ns[receiver], self._anchor = True, tag_ns, (tag_ns, now_ns)
        self.refused += len(block) - int(keep.sum())
        return block.select(keep)
