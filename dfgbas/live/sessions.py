"""Each side's session, built from a trial's settings and driven by records: live ones or recorded ones."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from airborne.session import AirborneSession, Update
from dfgbas.judging.judgement import finish_judged
from dfgbas.live.joining import joined_solutions
from dfgbas.live.planned_end import PlannedEnd
from dfgbas.live.recording import Kind, Record
from dfgbas.live.single_frequency import SingleFrequencyWatch
from dfgbas.run_folder.dropouts import dropout_warnings
from dfgbas.run_folder.figures import receiver_figures
from dfgbas.run_folder.writer import RunWriter, pairing_names
from dfgbas.settings.antennas import surveyed_antennas_m
from dfgbas.settings.injection import Injection
from dfgbas.settings.live import PortSettings
from dfgbas.settings.trial import Trial
from dfgbas.settings.unit_slips import warn_of_unit_slips
from gnss_models.arrays import FloatArray
from gnss_models.errors import InputError, Warn
from gnss_models.gps_time import SECOND_NS, time_text
from ground_station.core import Broadcast
from ground_station.session import GroundSession
from messages.framing import TimedBlocks
from receiver.ephemeris_store import EphemerisStore
from receiver.observations import ObservationBlock
from receiver.streams.addresses import is_caster
from receiver.streams.live_input import LiveInput
from receiver.streams.time_gate import TimeChangedError
from sim_hw.faults import Faults

_JITTER_S = 0.05  # of a busy computer, in real time; sped-up data makes it look like a late receiver
_STALL_S = 1.0  # the same for a rare long pause, which would look like a jump of the receiver's time
_SAME_PLACE_M = 0.05
_EPHEMERIS_WAIT_NS = 60 * SECOND_NS  # a receiver needs up to 50 s to hear one
_EPHEMERIS_REACH_NS = 4 * 3600 * SECOND_NS
_NO_TYPE_202 = "the station sent no Type 202. Set ground.carrier there for mode carrier, or anomalies.in_code_modes"
_RESTART = "the receiver's time went back, so all filters and ephemerides start afresh"


def _caster_delay_s(trial: Trial, receiver: PortSettings) -> float:
    return trial.live.caster_delay_s * is_caster(receiver.port)


def _live_input(trial: Trial, injection: Injection, is_ground: bool, now_ns: int, tag_ns: int | None) -> LiveInput:

    def tamper(number: int, block: ObservationBlock, store: EphemerisStore) -> ObservationBlock:
        block = injection.into_reference(number, block, store) if is_ground else injection.into_rover(block, store)
        store.add(injection.forged_ephemerides(store, int(block.time_ns[-1])))
        return block

    # The aircraft gets no allowance for a caster: a late position is no guidance.
    delays_s = [_caster_delay_s(trial, each) for each in trial.reference] if is_ground else [0.0]
    timeouts_s = [trial.live.receiver_timeout_s + delay_s for delay_s in delays_s]
    stall_s = _STALL_S * max(trial.live.speed - 1, 0)
    return LiveInput(timeouts_s, trial.receiver, trial.ground.ephemeris_hold_s, stall_s, now_ns, tag_ns, tamper)


def _check_live(faults: Faults) -> Faults:
    if faults.span_both_ends and faults.origin is None:
        raise InputError(
            "live, a fault that both ends see needs `origin` in the fault file: they start at different times"
        )
    return faults


def _with_jitter_s(limit_s: float, trial: Trial) -> float:
    return limit_s + _JITTER_S * max(trial.live.speed - 1, 0)


class GroundSide:
    def __init__(self, trial: Trial, antennas_m: Sequence[FloatArray], faults: Faults, warn: Warn) -> None:
        self._trial, self._antennas_m, self._warn = trial, antennas_m, warn
        self.injection = Injection(_check_live(faults), antennas_m, moving=trial.ground.moving)
        self.session = self._start(0)
        self._single_frequency = SingleFrequencyWatch(trial.mode, warn)

    def _start(self, now_ns: int, tag_ns: int | None = None) -> GroundSession:
        source = _live_input(self._trial, self.injection, True, now_ns, tag_ns)
        core = self._trial.ground_station(self._antennas_m, source.store, source.pairing.pairing)
        delay_s = max(_caster_delay_s(self._trial, each) for each in self._trial.reference)
        return GroundSession(source, core, _with_jitter_s(self._trial.live.late_receiver_wait_s, self._trial), delay_s)

    def handle(self, record: Record) -> Broadcast:
        broadcast = self._handle(record)
        self._single_frequency.observe(broadcast.channels)
        return broadcast

    def _handle(self, record: Record) -> Broadcast:
        try:
            if record.kind == Kind.RECEIVER:
                return self.session.on_receiver(record.channel, record.data, record.now_ns)
            if record.kind == Kind.TICK:
                return self.session.on_tick(record.now_ns)
            self.session.source.feed_navigation(record.data, record.now_ns)
        except TimeChangedError as change:
            self._warn(_RESTART)
            self.session = self._start(record.now_ns, change.tag_ns)
        return Broadcast(TimedBlocks.empty(), [])

    def warn_of_streams(self, now_ns: int) -> None:
        """Say what the receivers' streams hold that the user should know."""
        source, is_fixed = self.session.source, not self._trial.ground.moving
        for number, (decoder, typed_m) in enumerate(zip(source.decoders, self._antennas_m, strict=True), start=1):
            notes = decoder.notes(is_fixed)
            stated_m = decoder.antenna_m
            if is_fixed and stated_m is not None and (apart_m := math.dist(stated_m, typed_m)) > _SAME_PLACE_M:
                place = ", ".join(f"{axis_m:.4f}" for axis_m in stated_m)
                notes.append(f"it states its antenna as ecef_m = [{place}], {apart_m:,.2f} m from the typed position")
            for note in notes:
                self._warn(f"reference {number}: {note}")
        if now_ns < _EPHEMERIS_WAIT_NS or (time_ns := source.gate.gps_time_ns(now_ns)) is None:
            return
        if not source.store.records:
            self._warn("epochs come, but no ephemerides: enable them, or name another port or files in [ephemerides]")
        elif all(abs(record.toe_ns - time_ns) > _EPHEMERIS_REACH_NS for record in source.store.records):
            self._warn(
                f"no ephemeris is for the day of the epochs, {time_text(time_ns)[:10]}. An old navigation file also "
                "gives RTCM a wrong week, so replace the file and start the ground again"
            )

    def receivers(self, now_ns: int) -> dict[str, dict[str, Any]]:
        numbered = enumerate(self.session.core.receivers)
        return {each.name: self.session.health(number, now_ns) | receiver_figures(each) for number, each in numbered}


def store(writer: RunWriter, *updates: Update) -> None:
    for update in updates:
        writer.write_messages(update.messages)
        writer.write_events(update.events)
    for solutions in joined_solutions([each for update in updates for each in update.solutions]):
        writer.write_solutions(solutions)
        writer.write_channels([solutions.channels])


class AirborneSide:
    def __init__(self, trial: Trial, faults: Faults, warn: Warn) -> None:
        self._trial, self._warn = trial, warn
        warn_of_unit_slips(trial, warn)
        self._faults, self._injection = faults, Injection(_check_live(faults), surveyed_antennas_m(trial, warn))
        self.refused_outside: Counter[str] = Counter()  # by an earlier session, or before any
        self.planned_end = PlannedEnd()
        self.session = self._start(0)

    def _start(self, now_ns: int, tag_ns: int | None = None) -> AirborneSession:
        trial, source = self._trial, _live_input(self._trial, self._injection, False, now_ns, tag_ns)
        core = trial.airborne_side(source.store, source.pairing.pairing)
        return AirborneSession(
            source, core, trial.ground.station_id, trial.airborne, _with_jitter_s(trial.live.max_lateness_s, trial)
        )

    def handle(self, record: Record) -> Update | None:
        if record.kind == Kind.BROADCAST:
            self.session.on_payload(record.data, record.now_ns)
        elif record.kind == Kind.TICK:
            return self.session.on_tick(record.now_ns)
        elif record.kind == Kind.RECEIVER:
            try:
                return self._on_receiver(record)
            except TimeChangedError as change:
                self._warn(_RESTART)
                self.refused_outside, self.session = Counter(self.refused), self._start(record.now_ns, change.tag_ns)
        return None

    def _on_receiver(self, record: Record) -> Update | None:
        known = len(self.session.core.warnings)
        update = self.session.on_receiver(record.data, record.now_ns)
        for text in list(self.session.core.warnings.values())[known:]:
            self._warn(text)
        if update:
            self.planned_end.note_epoch(int(update.solutions[-1].time_ns[-1]))
        self.planned_end.note_bytes(record.data)
        return update

    @property
    def refused(self) -> dict[str, int]:
        return dict(sorted((self.refused_outside + self.session.core.inbox.refused).items()))

    def receivers(self, now_ns: int) -> dict[str, dict[str, Any]]:
        return {"airborne": self.session.source.health(0, now_ns) | receiver_figures(self.session.core)}

    def finish(self, writer: RunWriter, kind: str, now_ns: int, **content: Any) -> dict[str, Any]:
        figures = {
            **writer.figures.result(),
            "receivers": self.receivers(now_ns),
            "refused_messages": self.refused,
        }
        bands = pairing_names({"airborne": self.session.source.pairing.pairing}, self._trial)
        dropouts = dropout_warnings(writer.figures, self.session.source.store, self._trial)
        content["warnings"] = [*content["warnings"], *self.session.source.decoders[0].notes(is_fixed=False), *dropouts]
        offer = self.session.core.inbox.service
        if offer.station and not offer.is_known:
            content["warnings"].append(_NO_TYPE_202)
        if self.planned_end.is_reached:
            content["ended_as_planned"] = True
        return finish_judged(
            writer, kind, self._trial, faults=asdict(self._faults), second_frequency=bands, **content, figures=figures
        )
