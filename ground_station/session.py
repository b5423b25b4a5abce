"""The live ground station without its I/O: receiver bytes and clock ticks in, broadcasts out."""

from dataclasses import replace
from typing import Any

import numpy as np

from gnss_models.gps_time import to_ns
from ground_station.core import Broadcast, GroundStation
from ground_station.moving import MovingStation
from ground_station.schedule import frame_of
from messages.framing import TimedBlocks
from receiver.events import STATES, Event
from receiver.observations import ObservationBlock
from receiver.streams.live_input import LiveInput

_LONE_WAITS = 5
_LATE_FOR_GOOD = 10  # frames in a row


class GroundSession:
    """A frame goes out once every live receiver has reached it, or `wait_s` after the second one did.

    A frame that one receiver alone has reached waits longer, and for ever if two others are still on their way to it.
    """

    def __init__(
        self, source: LiveInput, core: GroundStation | MovingStation, wait_s: float, delay_s: float = 0
    ) -> None:
        """`delay_s` is added to both waits, for receivers that come through a caster."""
        self.source, self.core = source, core
        self._wait_ns, self._lone_wait_ns = to_ns(wait_s + delay_s), to_ns(max(_LONE_WAITS * wait_s, wait_s + delay_s))
        count = len(self.core.receivers)
        self._pending: list[list[ObservationBlock]] = [[] for _ in range(count)]
        self._reached, self._silent = [-1] * count, [False] * count
        self._arrivals_ns: dict[int, list[int]] = {}  # by frame, one for each receiver
        self._late_frames, self._late_in_a_row = [0] * count, [0] * count
        self._last_frame = -1

    def on_receiver(self, receiver: int, data: bytes, now_ns: int) -> Broadcast:
        block = self.source.feed(receiver, data, now_ns)
        if len(block):
            self._pending[receiver].append(block)
            for frame in frame_of(block.time_ns).tolist():
                if frame > self._reached[receiver]:
                    self._reached[receiver], is_late = frame, frame <= self._last_frame
                    self._late_frames[receiver] += is_late
                    self._late_in_a_row[receiver] = (self._late_in_a_row[receiver] + 1) * is_late
                    if not is_late:
                        self._arrivals_ns.setdefault(frame, []).append(now_ns)
        # Only a tick gives up on a receiver: its bytes may be next in line behind these.
        return self._send(now_ns, may_give_up=False)

    def on_tick(self, now_ns: int) -> Broadcast:
        return self._send(now_ns, may_give_up=True)

    def _send(self, now_ns: int, may_give_up: bool) -> Broadcast:
        notices = self._note_silences(now_ns)
        # The first frame waits for receivers that have yet to speak, however long they have been silent.
        awaited = [
            f for f, silent in zip(self._reached, self._silent, strict=True) if not silent or self._last_frame < 0
        ]
        complete = min(awaited, default=-1)
        ripe = [f for f in self._arrivals_ns if f <= complete or (may_give_up and self._is_overdue(f, awaited, now_ns))]
        if not ripe:
            return Broadcast(TimedBlocks.empty(), notices)
        self._last_frame = max(ripe)
        self._arrivals_ns = {frame: at_ns for frame, at_ns in self._arrivals_ns.items() if frame > self._last_frame}
        blocks = [self._take(pending) for pending in self._pending]
        self.core.set_pairing(self.source.pairing.update(blocks, {}))
        broadcast = self.core.process(blocks)
        return replace(broadcast, events=notices + broadcast.events)

    def _is_overdue(self, frame: int, awaited: list[int], now_ns: int) -> bool:
        first_ns, *later_ns = self._arrivals_ns[frame]
        if later_ns:
            return now_ns - later_ns[0] >= self._wait_ns
        return now_ns - first_ns >= self._lone_wait_ns and sum(0 <= each < frame for each in awaited) < 2

    def health(self, receiver: int, now_ns: int) -> dict[str, Any]:
        health = self.source.health(receiver, now_ns) | {"late_frames": self._late_frames[receiver]}
        if self.core.findings:
            health |= self.core.findings.health(receiver)
        if self._late_in_a_row[receiver] >= _LATE_FOR_GOOD:
            health["problem"] = "its epochs come too late to be used; raise its baud rate or live.late_receiver_wait_s"
        return health

    def _take(self, pending: list[ObservationBlock]) -> ObservationBlock:
        block = ObservationBlock.concatenate(pending)
        count = int(np.searchsorted(frame_of(block.time_ns), self._last_frame, side="right"))
        pending[:] = [block.select(slice(count, None))] if count < len(block) else []
        return block.select(slice(count))

    def _note_silences(self, now_ns: int) -> list[Event]:
        events, time_ns = [], self.source.gate.gps_time_ns(now_ns)
        for number, receiver in enumerate(self.core.receivers):
            silent = self.source.is_silent(number, now_ns)
            if time_ns is not None and silent != self._silent[number] and (self._last_frame >= 0 or not silent):
                self._silent[number], silence_s = silent, self.source.silence_s(number, now_ns)
                event = Event(time_ns, receiver.name, "notice", STATES[silent], "receiver_silent")
                events.append(replace(event, value=silence_s, threshold=self.source.timeout_s(number)))
        return events
