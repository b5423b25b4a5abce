"""`dfgbas ground`: reference receivers in, corrections out over MQTT."""

import asyncio
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from dfgbas.live.channel_message import ChannelPublisher
from dfgbas.live.ephemeris_files import EphemerisFiles
from dfgbas.live.feeds import FilePlayer, Port
from dfgbas.live.mqtt_client import MqttConnection
from dfgbas.live.outputs import HEALTH_INTERVAL_S, Outputs
from dfgbas.live.rate_limit import RateLimit, receiver_limit
from dfgbas.live.recording import NAVIGATION_CHANNEL, Kind, Record
from dfgbas.live.runtime import Clock, Warnings, Work, every, log, until_one_ends
from dfgbas.live.sessions import GroundSide
from dfgbas.run_folder.writer import pairing_names
from dfgbas.settings.antennas import antenna_position_m, check_station, stream_antenna_m
from dfgbas.settings.injection import load_faults
from dfgbas.settings.trial import Trial
from dfgbas.settings.unit_slips import warn_of_unit_slips
from dfgbas.text.not_covered import of_the_station
from gnss_models.errors import InputError
from gnss_models.gps_time import to_ns
from messages.payloads import frame_payloads
from messages.tables import MAX_RECEIVERS
from messages.topics import Topics
from sim_hw.link import LinkModel

_EPHEMERIS_PAUSE_S = 60.0  # a stream of ephemerides alone may rest so long


def _check_references(trial: Trial) -> None:
    if not 1 <= len(trial.reference) <= MAX_RECEIVERS:
        raise InputError(f"the ground needs one to {MAX_RECEIVERS} [[reference]] tables, each with a port or files")
    ports = [each.port for each in trial.reference if each.port]
    if len(set(ports)) < len(ports):
        raise InputError("two [[reference]] tables name the same port")
    for number, each in enumerate(trial.reference, start=1):
        if not (each.port or each.files):
            raise InputError(f"reference {number} has neither a port nor files")
        if each.port and each.ecef_m is None and each.llh is None:
            what = "surveyed position" if trial.needs_survey else "position to within some 100 km"
            raise InputError(f"reference {number} needs its antenna's {what}, as ecef_m or llh")


class GroundService:
    def __init__(self, trial: Trial, out: Path | None) -> None:
        _check_references(trial)
        self._trial, self._warn, self._topics = trial, Warnings(), Topics(trial.ground.station_id)
        self._paced = [number for number, each in enumerate(trial.reference) if not each.port]
        files = [trial.reference[number].files for number in self._paced]
        self._player = FilePlayer(trial, files, "sbf", self._warn, len(files)) if files else None
        streams = dict(zip(self._paced, self._player.streams if self._player else (), strict=True))
        self._antennas_m = [
            stream_antenna_m(each.ecef_m, each.llh, streams[number], self._warn, trial.needs_survey)
            if number in streams
            else antenna_position_m(
                each.ecef_m, each.llh, None, f"reference {number + 1}", self._warn, trial.needs_survey
            )
            for number, each in enumerate(trial.reference)
        ]
        check_station(trial, self._antennas_m, self._warn)
        warn_of_unit_slips(trial, self._warn)
        self._ports = {f"reference {n + 1}": self._port(n) for n, each in enumerate(trial.reference) if each.port}
        self._ephemeris_sources = self._open_ephemerides()

        self._faults = faults = load_faults(trial.inject)
        self._side, self._link = GroundSide(trial, self._antennas_m, faults, self._warn), LinkModel(trial.link)
        self._mqtt = MqttConnection(trial.mqtt, trial.mqtt.ground_user, self._topics.ground("health"))
        self._byte_limits = [receiver_limit(each.name, self._warn) for each in self._side.session.core.receivers]
        self._navigation_limit = receiver_limit("ephemerides", self._warn)
        surveyed = trial.with_antennas(self._antennas_m)
        self._out = Outputs("ground", surveyed, faults, None, out, self._mqtt, self._topics.ground, self._warn)
        self.folder = self._out.files.folder
        self._logged_exclusions: dict[str, str | None] = {}
        self._clock, self._frames_sent = Clock(trial.live.speed), 0
        self._channels, self._cut_until_ns = ChannelPublisher(self._mqtt, self._topics.ground("satellites")), 0

    def _port(self, number: int) -> Port:
        def needs_startup() -> bool:
            return self._side.session.source.lacks_measurements(number, self._clock.now_ns())

        timeout_s = self._trial.live.receiver_timeout_s / self._trial.live.speed
        settings, on_bytes = self._trial.reference[number], partial(self._on_bytes, number)
        return Port(f"reference {number + 1}", settings, on_bytes, needs_startup, timeout_s, self._antennas_m[number])

    def _open_ephemerides(self) -> list[Callable[[], Work]]:
        """The work of the port and the files that bring ephemerides alone."""
        settings, sources = self._trial.ephemerides, list[Callable[[], Work]]()
        if settings.port and settings.files:
            raise InputError("[ephemerides] takes a port or files, not both")
        if settings.port:
            port = Port(
                "ephemerides", settings, self._on_navigation, lambda: False, _EPHEMERIS_PAUSE_S, self._antennas_m[0]
            )
            sources.append(port.run)
        if settings.files:
            files = EphemerisFiles(settings.files, self._trial.receiver.log_options, self._warn)
            sources.append(lambda: files.run(self._clock, self._gps_time_ns, self._on_navigation))
        return sources

    def _gps_time_ns(self) -> int | None:
        return self._side.session.source.gate.gps_time_ns(self._clock.now_ns())

    def cut_link(self, duration_s: float) -> None:
        self._cut_until_ns = self._clock.now_ns() + to_ns(duration_s)

    async def run(self, stop: asyncio.Event) -> dict[str, Any]:
        """Broadcast until `stop` is set or the files end. Returns the summary."""
        with self._out.files:
            log.info("ground station %s is recording to %s", self._trial.ground.station_id, self.folder)
            await until_one_ends(
                stop.wait(),
                self._mqtt.run(),
                self._clock.tick(lambda: self._handle(Record(Kind.TICK, 0, self._clock.now_ns()))),
                every(HEALTH_INTERVAL_S, self._publish_health),
                *(port.run() for port in self._ports.values()),
                *(source() for source in self._ephemeris_sources),
                *([self._play(self._player)] if self._player else []),
            )
            findings = self._side.session.core.findings
            summary = self._out.writer.summary(
                "ground",
                self._trial,
                faults=asdict(self._faults),
                reference_ecef_m=[antenna_m.tolist() for antenna_m in self._antennas_m],
                second_frequency=pairing_names({"ground": self._side.session.source.pairing.pairing}, self._trial),
                station=self._station_figures(),
                warnings=[*(findings.warnings() if findings else ()), *self._warn],
                figures=self._figures(),
            )
            return self._out.writer.commit(summary)

    async def _play(self, player: FilePlayer) -> None:
        await self._mqtt.connected.wait()
        start_ns = min(stream.first_ns for stream in player.streams)
        await player.play(self._clock, start_ns, lambda place, data: self._on_bytes(self._paced[place], data))
        log.info("the files have ended")
        if self._ports:
            await asyncio.Future()

    def _on_bytes(self, receiver: int, data: bytes) -> None:
        self._admit(Record(Kind.RECEIVER, receiver, self._clock.now_ns(), data), self._byte_limits[receiver])

    def _on_navigation(self, data: bytes) -> None:
        self._admit(Record(Kind.NAVIGATION, NAVIGATION_CHANNEL, self._clock.now_ns(), data), self._navigation_limit)

    def _admit(self, record: Record, limit: RateLimit) -> None:
        if limit.admits(len(record.data), record.now_ns):
            self._out.recorder.append(record)
            self._handle(record)

    def _handle(self, record: Record) -> None:
        broadcast = self._side.handle(record)
        if broadcast.messages.blocks:
            sent_ns = broadcast.messages.time_ns
            is_up = self._link.delivers(sent_ns) & self._side.injection.delivers(sent_ns)
            delivered = set(sent_ns[is_up & (record.now_ns >= self._cut_until_ns)].tolist())
            delay_s = self._trial.link.delay_s / self._clock.speed
            for time_ns, payload in frame_payloads(broadcast.messages):
                if time_ns in delivered and delay_s:
                    asyncio.get_running_loop().call_later(delay_s, self._mqtt.publish, self._topics.broadcast, payload)
                elif time_ns in delivered:
                    self._mqtt.publish(self._topics.broadcast, payload)
                self._out.recorder.append(Record(Kind.BROADCAST, 0, record.now_ns, payload))
                self._frames_sent += 1
            self._out.writer.write_messages(broadcast.messages)
            self._out.writer.write_channels(broadcast.channels)
            self._channels.publish(broadcast.channels)
        if broadcast.events:
            self._out.publish_events(broadcast.events)
            self._out.writer.write_events(broadcast.events)

    def _figures(self) -> dict[str, Any]:
        receivers = self._side.receivers(self._clock.now_ns())
        receivers |= {name: port.explain(receivers[name]) for name, port in self._ports.items()}
        return {"frames_sent": self._frames_sent, "dropped_publications": self._mqtt.dropped, "receivers": receivers}

    def _station_figures(self) -> dict[str, Any] | None:
        findings = self._side.session.core.findings
        return findings.figures(next((each.path for each in self._trial.approach), None)) if findings else None

    def _publish_health(self) -> None:
        time_ns = self._gps_time_ns()
        self._side.warn_of_streams(self._clock.now_ns())
        figures, station = self._figures(), self._station_figures()
        not_covered = "; ".join(of_the_station(station)) if station else ""
        self._out.publish_health(time_ns, {"name": self._trial.ground.name, "not_covered": not_covered, **figures})
        for name, health in figures["receivers"].items():
            # The figures in a cause change all the time, so only a new reason is logged.
            if (exclusion := health.get("exclusion")) != self._logged_exclusions.get(name):
                log.warning("%s: %s", name, health["exclusion_cause"] or "it is in use")
                self._logged_exclusions[name] = exclusion
