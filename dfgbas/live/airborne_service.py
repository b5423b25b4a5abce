"""`dfgbas airborne`: one receiver and the broadcast in; solutions, alerts and NMEA out."""

import asyncio
import contextlib
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from airborne import nmea
from airborne.alerts import flag_labels
from airborne.session import Update
from airborne.solutions import Solutions
from dfgbas.live.channel_message import ChannelPublisher
from dfgbas.live.feeds import FilePlayer, Port
from dfgbas.live.mqtt_client import MqttConnection, to_json
from dfgbas.live.outputs import HEALTH_INTERVAL_S, Outputs
from dfgbas.live.rate_limit import broadcast_limit, receiver_limit
from dfgbas.live.recording import Kind, Record
from dfgbas.live.runtime import Clock, Warnings, every, log, until_one_ends
from dfgbas.live.sessions import AirborneSide, store
from dfgbas.run_folder.solution_table import as_values, solution_fields
from dfgbas.run_folder.writer import approach_fields, time_fields
from dfgbas.settings.injection import load_faults
from dfgbas.settings.trial import Trial
from dfgbas.text.not_covered import of_the_aircraft
from dfgbas.truth.files import load_truths
from gnss_models.errors import InputError
from messages.payloads import MAX_PAYLOAD_BYTES
from messages.topics import Topics
from receiver.streams.outlets import outlet

_WRITE_AFTER_S = 0.42  # ends between two epochs at 1, 2, 5, 10 and 20 Hz


class AirborneService:
    def __init__(self, trial: Trial, out: Path | None) -> None:
        if not (trial.rover.port or trial.replay.rover):
            raise InputError("the airborne side needs a receiver: set rover.port, or name files as replay.rover")
        self._trial, self._warn = trial, Warnings()
        if "://" in (trial.rover.port or "") and trial.rover.port in (each.port for each in trial.reference):
            self._warn("rover.port is also a reference's port, so the aircraft may show that antenna's position")
        topics = Topics(trial.ground.station_id)
        self._topic = partial(topics.aircraft, trial.live.aircraft)
        self._port: Port | None = None
        if trial.rover.port:
            timeout_s = trial.live.receiver_timeout_s / trial.live.speed
            self._port = Port("airborne", trial.rover, self._on_bytes, self._needs_startup, timeout_s)
            self._read = self._port.run
        else:
            self._read = partial(self._play, FilePlayer(trial, [trial.replay.rover], "sbf", self._warn))
        self._nmea = outlet("NMEA", trial.nmea.port, trial.nmea.baud, newest_only=True) if trial.nmea.port else None
        handlers = {topics.broadcast: self._on_broadcast}
        self._mqtt = MqttConnection(trial.mqtt, trial.mqtt.airborne_user, self._topic("health"), handlers)

        faults = load_faults(trial.inject)
        truth = load_truths(trial.replay.truth, trial.replay.reference_truth, trial.truth)
        self._side, self._clock = AirborneSide(trial, faults, self._warn), Clock(trial.live.speed)
        self._byte_limit, self._broadcast_limit = (
            receiver_limit("the receiver", self._warn),
            broadcast_limit(self._warn),
        )
        self._out = Outputs("airborne", trial, faults, truth, out, self._mqtt, self._topic, self._warn)
        self.folder = self._out.files.folder
        self._unwritten: asyncio.Queue[Update] = asyncio.Queue()
        self._status, self._channels = "", ChannelPublisher(self._mqtt, self._topic("satellites"))
        self._not_covered = {
            known: "; ".join(of_the_aircraft(asdict(trial), has_approach=known)) for known in (False, True)
        }
        self._facts: dict[str, Any] = {
            "mode": trial.mode,
            "category": trial.category,
            "max_correction_age_s": trial.airborne.max_correction_age_s,
            "approach": None,
            "alerts": [],
        }

    async def run(self, stop: asyncio.Event) -> dict[str, Any]:
        async with contextlib.AsyncExitStack() as stack:
            stack.enter_context(self._out.files)
            if self._nmea:
                await stack.enter_async_context(self._nmea)
                # However the service ends, the last word must not be a valid position.
                stack.callback(self._nmea.write, nmea.sentences({**time_fields(None), "status": "no_solution"}, 0))
            self._out.writer.write_events([])  # so that alerts.jsonl can be followed from the start
            log.info("%s is recording to %s", self._trial.live.aircraft, self.folder)
            if self._side.session.core.uses_station:
                log.info("listening for station %s", self._trial.ground.station_id)
            await until_one_ends(
                stop.wait(),
                self._mqtt.run(),
                self._read(),
                self._clock.tick(self._on_tick),
                self._write_when_idle(),
                every(HEALTH_INTERVAL_S, self._publish_health),
            )
            self._write()
            now_ns = self._clock.now_ns()
            return self._side.finish(self._out.writer, "airborne", now_ns, warnings=self._warn, failure=None)

    async def _play(self, player: FilePlayer) -> None:
        """A file has no clock in common with the ground's, so it starts at the time of the first broadcast."""
        start_ns: int | None = player.streams[0].first_ns
        if self._side.session.core.uses_station:
            log.info("the file starts with the first broadcast")
            start_ns = None
        while start_ns is None:
            await asyncio.sleep(0.002)
            start_ns = self._side.session.last_broadcast_ns
        await player.play(self._clock, start_ns, lambda _, data: self._on_bytes(data))
        log.info("the file has ended")

    def _needs_startup(self) -> bool:
        return self._side.session.source.lacks_measurements(0, self._clock.now_ns())

    def _on_bytes(self, data: bytes) -> None:
        had_ended = self._side.planned_end.is_reached
        if self._byte_limit.admits(len(data), self._clock.now_ns()):
            self._on_input(Kind.RECEIVER, data)
        if self._port and self._side.planned_end.is_reached and not had_ended:
            log.info("the simulated data have ended as planned; Ctrl-C writes the summary")

    def _on_broadcast(self, data: bytes) -> None:
        if self._broadcast_limit.admits(1, self._clock.now_ns()):
            self._on_input(Kind.BROADCAST, data[: MAX_PAYLOAD_BYTES + 1])
        else:
            self._side.refused_outside["flood"] += 1

    def _on_input(self, kind: Kind, data: bytes) -> None:
        record = Record(kind, 0, self._clock.now_ns(), data)
        # The disk comes last: if it stalls, a solution that has yet to be made would go out looking fresh.
        try:
            if update := self._side.handle(record):
                self._publish(update)
        finally:
            self._out.recorder.append(record)

    def _on_tick(self) -> None:
        record = Record(Kind.TICK, 0, self._clock.now_ns())
        if update := self._side.handle(record):
            self._publish(update)
            self._out.recorder.append(record)

    def _rows(self, update: Update) -> list[dict[str, Any]]:
        if watchdog := update.watchdog:
            return [{**time_fields(watchdog.time_ns), "status": "no_solution", "alerts": flag_labels(watchdog.alerts)}]
        rows, truth = [], self._out.writer.truth
        for solutions in update.solutions:
            fields = solution_fields(solutions, truth.compare(solutions) if truth else None)
            rows += [time_fields(t) | as_values(fields, epoch) for epoch, t in enumerate(solutions.time_ns.tolist())]
        return rows

    def _publish(self, update: Update) -> None:
        for row in self._rows(update):
            self._mqtt.publish(self._topic("solution"), to_json(row))
            if self._nmea:
                self._nmea.write(
                    nmea.sentences(row, self._trial.nmea.leap_seconds, self._trial.troposphere.geoid_height_m)
                )
            if row["status"] != self._status:
                log.info("status: %s", " ".join([row["status"], *row["alerts"]]))
            self._status, self._facts["alerts"] = row["status"], row["alerts"]
        self._out.publish_events(update.events)
        self._unwritten.put_nowait(update)

    async def _write_when_idle(self) -> None:
        """Formatting the tables takes as long as solving, so it waits, and then does several epochs in a row."""
        while True:
            first = await self._unwritten.get()
            try:
                await asyncio.sleep(_WRITE_AFTER_S)
            finally:
                written = self._write(first)
            for solutions in written[-1:]:
                self._channels.publish([solutions.channels], solutions.motion.azimuth_rad)
                self._facts["approach"] = approach_fields(solutions.approach)

    def _write(self, *taken: Update) -> list[Solutions]:
        """Store these updates and all that are waiting. Returns their solutions."""
        updates = [*taken, *(self._unwritten.get_nowait() for _ in range(self._unwritten.qsize()))]
        store(self._out.writer, *updates)
        return [solutions for update in updates for solutions in update.solutions]

    def _publish_health(self) -> None:
        now_ns = self._clock.now_ns()
        receivers = self._side.receivers(now_ns)
        if self._port:
            receivers = {name: self._port.explain(health) for name, health in receivers.items()}
        counts = {"refused_messages": self._side.refused, "receivers": receivers}
        self._facts["not_covered"] = self._not_covered[bool(self._facts["approach"])]
        self._out.publish_health(self._side.session.source.gate.gps_time_ns(now_ns), self._facts | counts)
