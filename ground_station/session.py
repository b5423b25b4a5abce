"""The live ground station without its I/O: receiver bytes and clock ticks in, broadcasts out."""

from dataclasses import replace

import numpy as np

from gnss_models.gps_time import to_ns
from ground_station.core import Broadcast, GroundStation
from ground_station.schedule import frame_of
from messages.framing import TimedBlocks
from receiver.events import STATES, Event
from receiver.live_input import LiveInput
from receiver.observations import ObservationBlock


class GroundSession:
    """A frame goes out once every live receiver has reached it, or `wait_s` after the first one did."""

    def __init__(self, source: LiveInput, core: GroundStation, wait_s: float) -> None:
        self.source, self.core, self._wait_ns = source, core, to_ns(wait_s)
        count = len(self.core.receivers)
        self._pending: list[list[ObservationBlock]] = [[] for _ in range(count)]
        self._reached, self._silent = [-1] * count, [False] * count
        self._opened_ns: dict[int, int] = {}  # by frame
        self._last_frame = -1

    def on_receiver(self, receiver: int, data: bytes, now_ns: int) -> Broadcast:
        block = self.source.feed(receiver, data, now_ns)
        if len(block):
            self._pending[receiver].append(block)
            for frame in frame_of(block.time_ns).tolist():
                self._reached[receiver] = frame
                if frame > self._last_frame:
                    self._opened_ns.setdefault(frame, now_ns)
        # Only a tick gives up on a receiver: its bytes may be next in line behind these.
        return self._send(now_ns, overdue_ns=-1)

    def on_tick(self, now_ns: int) -> Broadcast:
        return self._send(now_ns, overdue_ns=now_ns - self._wait_ns)

    def _send(self, now_ns: int, overdue_ns: int) -> Broadcast:
        notices = self._note_silences(now_ns)
        # The first frame waits for receivers that have yet to speak, however long they have been silent.
        awaited = [
            f for f, silent in zip(self._reached, self._silent, strict=True) if not silent or self._last_frame < 0
        ]
        complete = min(awaited, default=-1)
        ripe = [f for f, opened_ns in self._opened_ns.items() if f <= complete or opened_ns <= overdue_ns]
        if not ripe:
            return Broadcast(TimedBlocks.empty(), notices)
        self._last_frame = max(ripe)
        self._opened_ns = {frame: at_ns for frame, at_ns in self._opened_ns.items() if frame > self._last_frame}
        blocks = [self._take(pending) for pending in self._pending]
        self.core.set_pairing(self.source.pairing.update(blocks, {}))
        broadcast = self.core.process(blocks)
        return Broadcast(broadcast.messages, notices + broadcast.events)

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
                events.append(replace(event, value=silence_s, threshold=self.source.timeout_s))
        return events
