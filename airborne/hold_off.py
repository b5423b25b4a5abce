"""Keeps guidance off for a moment after an alert, so that the status does not flicker."""

import numpy as np

from airborne.alerts import Alert
from gnss_models.arrays import BoolArray, IntArray
from gnss_models.gps_time import to_ns
from receiver.memory import NEVER_NS, previous_rows
from receiver.observations import TAG_TOLERANCE_NS

# These come and go with the satellites, and cast no doubt on the next epoch.
_OF_GEOMETRY = Alert.VPL_OVER_LIMIT | Alert.LPL_OVER_LIMIT | Alert.WEAK_GEOMETRY


class _Latest:
    """The latest time at which something held."""

    def __init__(self) -> None:
        self.time_ns = NEVER_NS

    def __call__(self, holds: BoolArray, time_ns: IntArray) -> IntArray:
        # After a stall, queued epochs are older than the watchdog's alert.
        latest_ns = np.maximum.accumulate(np.where(holds, np.maximum(time_ns, self.time_ns), self.time_ns))
        self.time_ns = int(latest_ns[-1])
        return latest_ns


class HoldOff:
    """It follows any loss of guidance, but for one of geometry alone that ends a steady spell."""

    def __init__(self, hold_off_s: float) -> None:
        self._hold_off_ns = to_ns(hold_off_s) + TAG_TOLERANCE_NS if hold_off_s else 0
        self._last_clear = _Latest()
        self._last_alert = _Latest()
        self._last_cause = _Latest()
        self._last_loss = _Latest()

    def note_alert(self, time_ns: int) -> None:
        """Take note of a watchdog's alert, which is raised between epochs."""
        self.process(np.array([time_ns]), np.array([Alert.RECEIVER_SILENT.value]))

    def process(self, time_ns: IntArray, alerts: IntArray) -> BoolArray:
        """Which of the epochs that are free of alerts come too soon after one."""
        clear_before_ns, alert_before_ns = self._last_clear.time_ns, self._last_alert.time_ns
        clear_ns = self._last_clear(alerts == 0, time_ns)
        # Until there has been guidance, there is none to lose.
        has_alert = (alerts != 0) & (clear_ns != NEVER_NS)
        alert_ns = self._last_alert(has_alert, time_ns)

        spell_end_ns, spell_start_ns = (
            previous_rows(clear_before_ns, clear_ns),
            previous_rows(alert_before_ns, alert_ns),
        )
        is_loss = has_alert & (spell_end_ns > spell_start_ns)
        flickers = is_loss & (spell_end_ns - spell_start_ns < self._hold_off_ns)
        is_cause = flickers | (has_alert & (alerts & ~_OF_GEOMETRY.value != 0))
        is_armed = self._last_cause(is_cause, time_ns) >= self._last_loss(is_loss, time_ns)
        return (alerts == 0) & is_armed & (time_ns - alert_ns < self._hold_off_ns)
