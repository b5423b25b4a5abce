"""Each side's session, built from a trial's settings and driven by records: live ones or recorded ones."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from airborne.session import AirborneSession, Update
from dfgbas.live.recording import Kind, Record
from dfgbas.run_folder.figures import receiver_figures
from dfgbas.run_folder.writer import RunWriter, pairing_names
from dfgbas.trial import Trial
from gnss_models.arrays import FloatArray
from ground_station.core import Broadcast
from ground_station.session import GroundSession
from messages.framing import TimedBlocks
from receiver.compressed import Warn
from receiver.live_input import LiveInput
from receiver.time_gate import TimeWentBackError

_JITTER_S = 0.05  # of a busy computer, in real time; sped-up data makes it look like a late receiver
_RESTART = "the receiver's time went back, so all filters and ephemerides start afresh"


def _live_input(trial: Trial, receivers: int, now_ns: int) -> LiveInput:
    return LiveInput(receivers, trial.receiver, trial.ground.ephemeris_hold_s, trial.live.receiver_timeout_s, now_ns)


class GroundSide:
    def __init__(self, trial: Trial, antennas_m: Sequence[FloatArray], warn: Warn) -> None:
        self._trial, self._antennas_m, self._warn = trial, antennas_m, warn
        self.session = self._start(0)

    def _start(self, now_ns: int) -> GroundSession:
        source = _live_input(self._trial, len(self._antennas_m), now_ns)
        core = self._trial.ground_station(self._antennas_m, source.store, source.pairing.pairing)
        live = self._trial.live
        return GroundSession(source, core, max(live.late_receiver_wait_s, _JITTER_S * (live.speed - 1)))

    def handle(self, record: Record) -> Broadcast:
        try:
            if record.kind == Kind.RECEIVER:
                return self.session.on_receiver(record.channel, record.data, record.now_ns)
            return self.session.on_tick(record.now_ns)
        except TimeWentBackError:
            self._warn(_RESTART)
            self.session = self._start(record.now_ns)
            return Broadcast(TimedBlocks.empty(), [])

    def receivers(self, now_ns: int) -> dict[str, dict[str, Any]]:
        source = self.session.source
        numbered = enumerate(self.session.core.receivers)
        return {each.name: source.health(number, now_ns) | receiver_figures(each) for number, each in numbered}


class AirborneSide:
    def __init__(self, trial: Trial, writer: RunWriter, warn: Warn) -> None:
        self._trial, self._writer, self._warn = trial, writer, warn
        self._refused_earlier: Counter[str] = Counter()
        self.session = self._start(0)

    def _start(self, now_ns: int) -> AirborneSession:
        trial, source = self._trial, _live_input(self._trial, 1, now_ns)
        core = trial.airborne_side(source.store, source.pairing.pairing)
        return AirborneSession(source, core, trial.ground.station_id, trial.airborne)

    def handle(self, record: Record) -> Update | None:
        if record.kind == Kind.BROADCAST:
            self.session.on_payload(record.data, record.now_ns)
        elif record.kind == Kind.TICK:
            return self.session.on_tick(record.now_ns)
        elif record.kind == Kind.RECEIVER:
            try:
                return self.session.on_receiver(record.data, record.now_ns)
            except TimeWentBackError:
                self._warn(_RESTART)
                self._refused_earlier, self.session = Counter(self.refused), self._start(record.now_ns)
        return None

    def store(self, update: Update) -> None:
        self._writer.write_messages(update.messages)
        self._writer.write_events(update.events)
        for solutions in update.solutions:
            self._writer.write_solutions(solutions)

    @property
    def refused(self) -> dict[str, int]:
        return dict(sorted((self._refused_earlier + self.session.core.inbox.refused).items()))

    def receivers(self, now_ns: int) -> dict[str, dict[str, Any]]:
        return {"airborne": self.session.source.health(0, now_ns) | receiver_figures(self.session.core)}

    def finish(self, kind: str, now_ns: int, **content: Any) -> dict[str, Any]:
        figures = {
            **self._writer.figures.result(),
            "receivers": self.receivers(now_ns),
            "refused_messages": self.refused,
        }
        bands = pairing_names({"airborne": self.session.source.pairing.pairing})
        return self._writer.finish(kind, self._trial, second_frequency=bands, **content, figures=figures)
