"""Ties live epochs to a service's own clock, and keeps out those whose time cannot be right."""

import numpy as np

from gnss_models.arrays import IntArray
from gnss_models.gps_time import SECOND_NS
from receiver.observations import ObservationBlock

_TOLERANCE_NS = 10 * SECOND_NS
_PATIENCE_NS = 3 * SECOND_NS


class TimeChangedError(Exception):
    """The time believed so far is given up, as when a simulator starts its scenario again."""

    def __init__(self, tag_ns: int) -> None:
        self.tag_ns = tag_ns


class TimeGate:
    """One wild time tag must not lock out all that follow.

    So a new time is believed only when the old one stops, or when more receivers give the new one.
    `stall_ns` allows for sped-up data, in which a computer's short pause is a long time.
    """

    def __init__(self, receivers: int, anchor: tuple[int, int] | None, stall_ns: int) -> None:
        self._tolerance_ns, self._patience_ns = _TOLERANCE_NS + stall_ns, _PATIENCE_NS + stall_ns
        self._anchor = anchor  # the last believed tag, and when it came
        self._last_tag_ns = [-1] * receivers
        self._claims: dict[int, tuple[int, int]] = {}  # each receiver's latest tag, and when it came

    def gps_time_ns(self, now_ns: int) -> int | None:
        return None if self._anchor is None else self._anchor[0] + now_ns - self._anchor[1]

    def time_error_s(self, receiver: int) -> float | None:
        """How far off a receiver is, if that keeps its epochs out."""
        if self._anchor is None or receiver not in self._claims or self._agree(self._claims[receiver], self._anchor):
            return None
        tag_ns, at_ns = self._claims[receiver]
        return (tag_ns - at_ns - self._anchor[0] + self._anchor[1]) / SECOND_NS

    def _votes(self, claim: tuple[int, int], now_ns: int) -> int:
        return sum(self._agree(each, claim) for each in self._claims.values() if now_ns - each[1] <= self._patience_ns)

    def admit(self, receiver: int, block: ObservationBlock, now_ns: int) -> ObservationBlock:
        keep = np.zeros(len(block), dtype=bool)
        for epoch, tag_ns in enumerate(block.time_ns.tolist()):
            claim = self._claims[receiver] = (tag_ns, now_ns)
            # No pause turns a receiver's own tags back.
            went_back = tag_ns < self._last_tag_ns[receiver] - _TOLERANCE_NS
            if self._anchor is not None and (went_back or not self._agree(claim, self._anchor)):
                outvoted = self._votes(claim, now_ns) > max(self._votes(self._anchor, now_ns), 1)
                if now_ns - self._anchor[1] <= self._patience_ns and not outvoted:
                    continue
                if went_back or tag_ns < self._anchor[0] - self._tolerance_ns:
                    raise TimeChangedError(tag_ns)
            if tag_ns > self._last_tag_ns[receiver]:
                keep[epoch], self._last_tag_ns[receiver], self._anchor = True, tag_ns, claim
        return block.select(keep)

    def _agree(self, first: tuple[int, int], second: tuple[int, int]) -> bool:
        return abs(first[0] - first[1] - second[0] + second[1]) <= self._tolerance_ns


class Lateness:
    """How much later than at its promptest a receiver's epochs come. A backlog makes a good position an old one."""

    _DRIFT = 1e-3  # allowed for the computer's clock

    def __init__(self) -> None:
        self._promptest_ns = self._last_delay_ns = self._last_now_ns = 2**62

    def of(self, tag_ns: IntArray, now_ns: int) -> IntArray:
        delay_ns = now_ns - tag_ns
        self._promptest_ns += round(self._DRIFT * max(now_ns - self._last_now_ns, 0))
        # It takes two epochs in a row to set a record, so that one wrong tag cannot.
        self._promptest_ns = min(self._promptest_ns, max(self._last_delay_ns, int(delay_ns[-1])))
        self._last_delay_ns, self._last_now_ns = int(delay_ns[-1]), now_ns
        return delay_ns - min(self._promptest_ns, self._last_delay_ns)
