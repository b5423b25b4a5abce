"""How fast a live service takes input. Without a limit, a flood would fill the disk and hold up the watchdog."""

from gnss_models.errors import Warn
from gnss_models.gps_time import SECOND_NS

BROADCASTS_PER_S = 50  # a station sends 2
RECEIVER_BYTES_PER_S = 2_000_000  # the fastest serial port gives 1.2 million

_BURST_S = 5  # as comes in a heap after a stall


class RateLimit:
    def __init__(self, per_s: int, what: str, warn: Warn) -> None:
        self._per_s, self._warn = per_s, warn
        self._complaint = f"more than {per_s:,} {what} a second are coming, and the excess is refused"
        self._allowance, self._last_ns = float(_BURST_S * per_s), 0

    def admits(self, amount: int, now_ns: int) -> bool:
        earned = (now_ns - self._last_ns) / SECOND_NS * self._per_s
        self._allowance, self._last_ns = min(self._allowance + earned, _BURST_S * self._per_s), now_ns
        if amount > self._allowance:
            self._warn(self._complaint)
            return False
        self._allowance -= amount
        return True


def broadcast_limit(warn: Warn) -> RateLimit:
    return RateLimit(BROADCASTS_PER_S, "broadcast messages", warn)


def receiver_limit(name: str, warn: Warn) -> RateLimit:
    return RateLimit(RECEIVER_BYTES_PER_S, f"bytes from {name}", warn)
