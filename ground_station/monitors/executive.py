"""The checks across receivers, and the logic that tells a bad satellite from a bad receiver.

Arrays are (receiver, smoothing, epoch, satellite).
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.signals import Smoothing, less_system_median
from ground_station.combining import Combined, mean_and_b_values_m
from ground_station.monitors.sigma_mean import SigmaMeanMonitor, is_worst_receiver
from receiver.events import Event, ExclusionEvents
from receiver.exclusions import Exclusion, ExclusionArray
from receiver.memory import ONE_COLUMN, LastTime
from receiver.monitors.readmission import Check, Readmission, Verdicts
from receiver.settings import MonitorSettings


class Executive:
    def __init__(self, names: Sequence[str], settings: MonitorSettings, floor_m: float) -> None:
        self._settings, self._floor_m = settings, floor_m
        on_l1 = [smoothing for smoothing in Smoothing if smoothing != Smoothing.IFREE]
        self._readmission = Readmission((len(names), len(Smoothing)), settings.readmission_s, on_l1)
        self._receiver_changes = LastTime((2, len(names), len(Smoothing)))
        self._suspicion_changes = LastTime((2, len(names), len(Smoothing)))
        self._sigma_mean = SigmaMeanMonitor(len(names), settings)
        self._channel_events = [ExclusionEvents(name, None) for name in names]
        self._receiver_events = [ExclusionEvents(name, None, of_satellites=False) for name in names]
        self._satellite_events = ExclusionEvents("ground", None)

    def process(
        self,
        combine_without: Callable[[BoolArray | bool], Combined],
        channel_faults: BoolArray,
        tracked: BoolArray,
        time_ns: IntArray,
        sats: IntArray,
    ) -> tuple[Combined, ExclusionArray, list[Event]]:
        """`channel_faults` are those that each receiver found by itself, and has left out already.

        The checks always see the channels that they have excluded, so they can tell when to readmit them.
        The verdicts that come back are (receiver, epoch, satellite), and hold for any smoothing.
        """
        combined = combine_without(False)
        if not self._settings.enabled or len(tracked) == 1:
            return combined, np.zeros(tracked.shape, dtype=np.uint8), []
        faults = self._check(combined, combine_without, time_ns, sats)
        flagged = (channel_faults | (faults.reason != Exclusion.NONE)) & tracked[:, None]
        receivers = self._bad_receivers(flagged, tracked, time_ns)
        receivers |= self._suspects_left_alone(faults, combined, tracked, time_ns)
        satellites = np.count_nonzero(flagged & ~receivers, axis=0) >= 2
        excluded = flagged | receivers | satellites
        changed = np.logical_or.reduce(excluded & combined.used, axis=(0, -1), keepdims=True)
        if changed.any():
            # What was set aside the first time has not been checked, and must not come in now.
            combined = combine_without(changed & (excluded | ~combined.used))
        wider = np.where(
            receivers, np.uint8(Exclusion.RECEIVER_FAULT), satellites * np.uint8(Exclusion.SATELLITE_FAULT)
        )
        verdicts = np.maximum(faults.reason, wider).max(axis=1).astype(np.uint8)
        return combined, verdicts, self._events(faults, receivers, satellites, tracked, time_ns, sats)

    def _bad_receivers(self, flagged: BoolArray, tracked: BoolArray, time_ns: IntArray) -> BoolArray:
        """From when a receiver alone flags several satellites, until it flags none."""
        alone = flagged & (np.count_nonzero(flagged, axis=0) == 1)
        failing = np.count_nonzero(alone, axis=-1, keepdims=True) >= self._settings.receiver_fault_satellites
        delivers = np.count_nonzero(tracked, axis=-1, keepdims=True)[:, None] > 0
        clean = delivers & (np.count_nonzero(flagged, axis=-1, keepdims=True) == 0)
        failed_s, clean_s = self._receiver_changes.age_s(np.stack([failing, clean]), time_ns, ONE_COLUMN)
        return failed_s < clean_s

    def _suspects_left_alone(
        self, faults: Verdicts, combined: Combined, tracked: BoolArray, time_ns: IntArray
    ) -> BoolArray:
        """Receivers that had several satellites flagged when they were last compared, and now have no partner.

        Of two receivers neither can be blamed, so each stays in use on its other satellites. Alone, it must not.
        """
        is_compared = ~np.isnan(combined.b_m).all(axis=-1, keepdims=True)
        flagged = np.count_nonzero((faults.reason != Exclusion.NONE) & tracked[:, None], axis=-1, keepdims=True)
        has_several = flagged >= self._settings.receiver_fault_satellites
        changes = np.stack([is_compared & has_several, is_compared & ~has_several])
        suspected_s, cleared_s = self._suspicion_changes.age_s(changes, time_ns, ONE_COLUMN)
        return (suspected_s < cleared_s) & ~is_compared

    def _b_values(self, combined: Combined, sats: IntArray) -> tuple[FloatArray, FloatArray]:
        """B-values and their sigma, with median clocks: the broadcast's mean spreads one bad range over all."""
        count = np.count_nonzero(combined.used, axis=0)
        others = np.maximum(count - 1, 1)
        _, b_m = mean_and_b_values_m(less_system_median(combined.b_m * others, sats, combined.common))
        return b_m, np.sqrt((combined.variance_m2 + self._floor_m**2) / others)

    def _check(
        self, combined: Combined, combine_without: Callable[[BoolArray], Combined], time_ns: IntArray, sats: IntArray
    ) -> Verdicts:
        b_m, sigma_m = self._b_values(combined, sats)
        is_worst, limit_m = is_worst_receiver(b_m), self._settings.b_value_k * sigma_m
        failed = is_worst & (np.abs(b_m) > limit_m)
        normalised_b = np.where(failed.any(axis=0), np.nan, b_m / sigma_m)
        if failed.any():
            # A second bad receiver shows once the first is out.
            again_m, again_sigma_m = self._b_values(combine_without(failed), sats)
            others = failed.any(axis=0) & ~failed
            b_m = np.where(others, again_m, b_m)
            is_worst = np.where(others, is_worst_receiver(again_m), is_worst)
            limit_m = np.where(others, self._settings.b_value_k * again_sigma_m, limit_m)
        checks = [
            Check(Exclusion.B_VALUE, b_m, limit_m, is_to_blame=is_worst),
            *self._sigma_mean.checks(normalised_b, time_ns, sats),
        ]
        return self._readmission.process(checks, time_ns, sats, combined.used)

    def _events(
        self,
        faults: Verdicts,
        receivers: BoolArray,
        satellites: BoolArray,
        tracked: BoolArray,
        time_ns: IntArray,
        sats: IntArray,
    ) -> list[Event]:
        def where_tracked(is_tracked: BoolArray, reason: ArrayLike) -> ExclusionArray:
            return np.where(is_tracked, reason, Exclusion.NOT_TRACKED).astype(np.uint8)

        events = []
        for number, (channels, whole) in enumerate(zip(self._channel_events, self._receiver_events, strict=True)):
            reasons = where_tracked(tracked[number], faults.reason[number].max(axis=0))
            events += channels.process(time_ns, sats, reasons, faults.evidence(number))
            reasons = receivers[number].any(axis=0) * Exclusion.RECEIVER_FAULT
            events += whole.process(
                time_ns,
                ONE_COLUMN,
                where_tracked(tracked[number].any(axis=1, keepdims=True), reasons),
                {},
            )
        reasons = where_tracked(np.logical_or.reduce(tracked), satellites.any(axis=0) * Exclusion.SATELLITE_FAULT)
        return events + self._satellite_events.process(time_ns, sats, reasons, {})
