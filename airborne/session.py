"""The live airborne side without its I/O: receiver bytes, broadcasts and clock ticks in, guidance out."""

from collections import deque
from dataclasses import dataclass, field
from enum import IntFlag

import numpy as np

from airborne.alerts import Alert
from airborne.core import Airborne, EpochDelay
from airborne.settings import AirborneSettings
from airborne.solutions import Solutions
from gnss_models.constellations import SignalPair, System, system_of
from gnss_models.gps_time import SECOND_NS, to_ns
from messages.framing import TimedBlocks
from messages.payloads import Payload, open_payload
from receiver.events import Event, Evidence
from receiver.observations import TAG_TOLERANCE_NS
from receiver.streams.live_input import LiveInput
from receiver.streams.time_gate import Lateness

_WAITING_PAYLOADS = 64  # half a minute of frames
_CREDIBLE_LEAD_NS = 600 * SECOND_NS
_REMINDER_NS = SECOND_NS


@dataclass(frozen=True)
class Watchdog:
    """Guidance withdrawn between epochs."""

    time_ns: int | None  # None until the receiver has given a time
    alerts: Alert


@dataclass(frozen=True)
class Update:
    solutions: list[Solutions] = field(default_factory=list)
    watchdog: Watchdog | None = None
    events: list[Event] = field(default_factory=list)
    messages: TimedBlocks = field(default_factory=TimedBlocks.empty)


class AirborneSession:
    """The same inputs in the same order always give the same updates, which is what makes a recording replay."""

    def __init__(
        self, source: LiveInput, core: Airborne, station_id: str, settings: AirborneSettings, late_limit_s: float
    ) -> None:
        self.source, self.core = source, core
        self._station_id, self._settings = station_id, settings
        self._lateness, self._late_limit_s = Lateness(), late_limit_s
        self._waiting: deque[Payload] = deque(maxlen=_WAITING_PAYLOADS)
        self._ground_pairs: dict[System, SignalPair] = {}
        self._newest_ns: int | None = None  # of the corrections heard
        self._in_force, self._reported_ns = Alert(0), 0
        self.last_broadcast_ns: int | None = None  # believable or not
        self._last_epoch_ns: int | None = None
        self._taken_early = TimedBlocks.empty()  # since that epoch

    def on_payload(self, data: bytes, now_ns: int) -> None:
        if not self.core.uses_station:
            return
        payload, time_ns = open_payload(data, self._station_id), self.source.gate.gps_time_ns(now_ns)
        if len(self._waiting) == _WAITING_PAYLOADS:
            self.core.inbox.refused["old"] += len(self._waiting[0].blocks)
        self._waiting.append(payload)
        if payload.time_ns is not None:
            self.last_broadcast_ns = payload.time_ns
            if time_ns is not None:
                self._note_heard(payload.time_ns, time_ns)
            self._work_early(payload.time_ns)

    def _work_early(self, sent_ns: int) -> None:
        """Only for one broadcast between two epochs, and one that is of an epoch already here."""
        last_ns, is_alone = self._last_epoch_ns, len(self._waiting) == 1 and not self._taken_early.blocks
        if (
            self.core.works_between_epochs
            and is_alone
            and last_ns is not None
            and sent_ns <= last_ns + TAG_TOLERANCE_NS
        ):
            self._taken_early = self._deliver(last_ns, last_ns)
            self.core.work_between_epochs(self._taken_early, last_ns)

    def _note_heard(self, sent_ns: int, time_ns: int) -> None:
        if sent_ns <= time_ns + to_ns(self._settings.max_correction_lead_s):
            self._newest_ns = max(self._newest_ns or 0, sent_ns)

    def on_receiver(self, data: bytes, now_ns: int) -> Update | None:
        block = self.source.feed(0, data, now_ns)
        if not len(block):
            return None
        # A broadcast from later than an epoch shows that epoch's age too, even if the receiver was never on time.
        heard_ns = [p.time_ns for p in self._waiting if p.time_ns and p.time_ns - block.time_ns[-1] < _CREDIBLE_LEAD_NS]
        late_s = (
            np.maximum(self._lateness.of(block.time_ns, now_ns), max(heard_ns, default=0) - block.time_ns) / SECOND_NS
        )
        messages = self._deliver(int(block.time_ns[0]), int(block.time_ns[-1]))
        self.core.smoother.pairing = self.source.pairing.update([block], self._ground_pairs)
        solved = self.core.process(block, messages, EpochDelay(late_s, self._late_limit_s))
        messages, last = TimedBlocks.merge([self._taken_early, messages]), solved[-1].chosen
        self._last_epoch_ns, self._taken_early = int(block.time_ns[-1]), TimedBlocks.empty()
        pairs = zip(system_of(solved[-1].sats).tolist(), last.corrections.values.signal_pair[-1].tolist(), strict=True)
        self._ground_pairs |= {System(system): SignalPair(pair) for system, pair in pairs if pair}
        self._in_force, self._reported_ns = Alert(int(last.alerts[-1])), now_ns
        return Update(solved, None, [event for each in solved for event in each.events], messages)

    def _deliver(self, first_ns: int, last_ns: int) -> TimedBlocks:
        """Whatever has come is judged against the receiver's own time, so no clock of ours can make it look fresh."""
        arrivals_ns, blocks = list[int](), []
        while self._waiting:
            payload = self._waiting.popleft()
            if payload.time_ns is not None:
                self._note_heard(payload.time_ns, last_ns)
            misdated = payload.misdated_type1(last_ns) if self._settings.require_dated_type1 else set()
            self.core.inbox.refused["undated" if payload.time_ns is None else "old"] += len(misdated)
            kept = [block for place, block in enumerate(payload.blocks) if place not in misdated]
            # After a stall, epochs and messages come in a heap. Each message goes with its own epoch.
            arrival_ns = min(max(payload.time_ns or first_ns, *arrivals_ns[-1:], first_ns), last_ns)
            blocks += kept
            arrivals_ns += [arrival_ns] * len(kept)
        return TimedBlocks(np.array(arrivals_ns, dtype=np.int64), blocks)

    def on_tick(self, now_ns: int) -> Update | None:
        """None means that nothing changed, so such a tick need not be recorded."""
        time_ns, limit_s = self.source.gate.gps_time_ns(now_ns), self._settings.max_correction_age_s
        found: dict[IntFlag, Evidence] = {}
        if silent := self.source.is_silent(0, now_ns):
            found[Alert.RECEIVER_SILENT] = (self.source.silence_s(0, now_ns), self.source.timeout_s(0))
        if time_ns is not None and self._newest_ns is not None and time_ns - self._newest_ns > to_ns(limit_s):
            found[Alert.STALE_CORRECTIONS] = ((time_ns - self._newest_ns) / SECOND_NS, limit_s)
        is_news = any(not self._in_force & alert for alert in found)
        if not is_news and not (silent and now_ns - self._reported_ns >= _REMINDER_NS):
            return None
        self._reported_ns = now_ns
        if time_ns is None:
            self._in_force, events = Alert.RECEIVER_SILENT, list[Event]()
        else:
            self._in_force, events = self.core.raise_between_epochs(time_ns, found)
        return Update(watchdog=Watchdog(time_ns, self._in_force), events=events)
