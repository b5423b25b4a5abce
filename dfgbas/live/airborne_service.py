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
from dfgbas.injection import load_faults
from dfgbas.live.channel_message import ChannelPublisher
from dfgbas.live.feeds import FilePlayer, port_reader
from dfgbas.live.recording import Kind, Record, Recorder, recording_path
from dfgbas.live.runtime import (
    HEALTH_INTERVAL_S,
    Clock,
    Warnings,
    every,
    log,
    log_events,
    service_facts,
    service_folder,
    until_one_ends,
)
from dfgbas.live.sessions import AirborneSide
from dfgbas.run_folder.solution_table import as_values, solution_fields
from dfgbas.run_folder.writer import RunWriter, approach_fields, event_fields, time_fields
from dfgbas.trial import Trial
from dfgbas.truth_files import load_truths
from dfgbas.wording import not_monitored
from gnss_models.errors import InputError
from messages.mqtt_client import MqttConnection, to_json
from messages.payloads import MAX_PAYLOAD_BYTES
from messages.topics import Topics
from receiver.outlets import outlet


class AirborneService:
    def __init__(self, trial: Trial, out: Path | None) -> None:
        if not (trial.rover.port or trial.replay.rover):
            raise InputError("the airborne side needs a receiver: set rover.port, or name files as replay.rover")
        self._trial, self._warn = trial, Warnings()
        topics, on_bytes = Topics(trial.ground.station_id), partial(self._on_input, Kind.RECEIVER)
        self._topic = partial(topics.aircraft, trial.live.aircraft)
        if trial.rover.port:
            self._read = port_reader("airborne", trial.rover, on_bytes)
        else:
            self._read = partial(self._play, FilePlayer(trial, [trial.replay.rover], "sbf", self._warn))
        self._nmea = outlet("NMEA", trial.nmea.port, trial.nmea.baud) if trial.nmea.port else None
        handlers = {topics.broadcast: lambda data: self._on_input(Kind.BROADCAST, data[: MAX_PAYLOAD_BYTES + 1])}
        self._mqtt = MqttConnection(trial.mqtt, trial.mqtt.airborne_user, self._topic("health"), handlers)

        self.folder, truth = service_folder(trial, "airborne", out), trial.replay.truth
        faults = load_faults(trial.inject)
        self._recorder = Recorder(recording_path(self.folder, "airborne"), "airborne", trial, faults)
        self._writer = RunWriter(self.folder, False, (), load_truths(truth, trial.replay.reference_truth), live=True)
        self._side, self._clock = AirborneSide(trial, self._writer, faults, self._warn), Clock(trial.live.speed)
        self._unwritten: asyncio.Queue[Update] = asyncio.Queue()
        self._status, self._channels = "", ChannelPublisher(self._mqtt, self._topic("satellites"))
        self._facts: dict[str, Any] = service_facts(trial, faults) | {
            "mode": trial.mode,
            "category": trial.category,
            "max_correction_age_s": trial.airborne.max_correction_age_s,
            "not_covered": "; ".join(not_monitored(asdict(trial))),
            "approach": None,
            "alerts": [],
        }

    async def run(self, stop: asyncio.Event) -> dict[str, Any]:
        async with contextlib.AsyncExitStack() as stack:
            if self._nmea:
                await stack.enter_async_context(self._nmea)
                # However the service ends, the last word must not be a valid position.
                stack.callback(self._nmea.write, nmea.sentences({**time_fields(None), "status": "no_solution"}, 0))
            with self._writer, self._recorder:
                log.info("%s is recording to %s", self._trial.live.aircraft, self.folder)
                await until_one_ends(
                    stop.wait(),
                    self._mqtt.run(),
                    self._read(),
                    self._clock.tick(self._on_tick),
                    self._write_when_idle(),
                    every(HEALTH_INTERVAL_S, self._publish_health),
                )
                self._write()
                return self._side.finish("airborne", self._clock.now_ns(), warnings=self._warn, failure=None)

    async def _play(self, player: FilePlayer) -> None:
        """A file has no clock in common with the ground's, so it starts at the time of the first broadcast."""
        start_ns: int | None = player.streams[0].first_ns
        if self._side.session.core.uses_station:
            log.info("the file starts with the first broadcast")
            start_ns = None
        while start_ns is None:
            await asyncio.sleep(0.002)
            start_ns = self._side.session.last_broadcast_ns
        await player.play(self._clock, start_ns, lambda _, data: self._on_input(Kind.RECEIVER, data))
        log.info("the file has ended")

    def _on_input(self, kind: Kind, data: bytes) -> None:
        record = Record(kind, 0, self._clock.now_ns(), data)
        self._recorder.append(record)
        if update := self._side.handle(record):
            self._publish(update)

    def _on_tick(self) -> None:
        record = Record(Kind.TICK, 0, self._clock.now_ns())
        if update := self._side.handle(record):
            self._recorder.append(record)
            self._publish(update)

    def _rows(self, update: Update) -> list[dict[str, Any]]:
        if watchdog := update.watchdog:
            return [{**time_fields(watchdog.time_ns), "status": "no_solution", "alerts": flag_labels(watchdog.alerts)}]
        rows, truth = [], self._writer.truth
        for solutions in update.solutions:
            fields = solution_fields(solutions, truth.compare(solutions) if truth else None)
            rows += [time_fields(t) | as_values(fields, epoch) for epoch, t in enumerate(solutions.time_ns.tolist())]
        return rows

    def _publish(self, update: Update) -> None:
        for row in self._rows(update):
            self._mqtt.publish(self._topic("solution"), to_json(row))
            if self._nmea:
                self._nmea.write(nmea.sentences(row, self._trial.nmea.leap_seconds))
            if row["status"] != self._status:
                log.info("status: %s", " ".join([row["status"], *row["alerts"]]))
            self._status, self._facts["alerts"] = row["status"], row["alerts"]
        if update.events:
            self._mqtt.publish(self._topic("alerts"), to_json({"events": [*map(event_fields, update.events)]}))
            log_events(update.events)
        self._unwritten.put_nowait(update)

    async def _write_when_idle(self) -> None:
        """Formatting the tables takes as long as solving, so it waits until the solution is on its way."""
        while True:
            update = await self._unwritten.get()
            try:
                await asyncio.sleep(0.02)
            finally:
                self._side.store(update)
            self._write()
            for solutions in update.solutions[-1:]:
                self._channels.publish([solutions.channels], solutions.motion.azimuth_rad)
                self._facts["approach"] = approach_fields(solutions.approach)

    def _write(self) -> None:
        while not self._unwritten.empty():
            self._side.store(self._unwritten.get_nowait())

    def _publish_health(self) -> None:
        now_ns = self._clock.now_ns()
        receivers, time_ns = self._side.receivers(now_ns), self._side.session.source.gate.gps_time_ns(now_ns)
        counts = {"refused_messages": self._side.refused, "dropped_publications": self._mqtt.dropped}
        health = to_json({**self._facts, **time_fields(time_ns), **counts, "receivers": receivers})
        self._mqtt.publish(self._topic("health"), health, retain=True)
        self._warn.about(receivers)
