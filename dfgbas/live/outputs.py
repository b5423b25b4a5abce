"""What the ground and the airborne service both put out: a recording, run files, events and health."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dfgbas.live.mqtt_client import MqttConnection, to_json
from dfgbas.live.recording import Recorder, recording_name
from dfgbas.live.runtime import Warnings, log_events
from dfgbas.live.storage import LiveFiles, new_folder
from dfgbas.run_folder.writer import RUN_FILES, RunWriter, event_fields, time_fields
from dfgbas.settings.trial import Trial
from dfgbas.truth.track import Truth
from receiver.events import Event
from sim_hw.faults import Faults

HEALTH_INTERVAL_S = 1.0


class Outputs:
    """Make this last: it begins the service's folder, which a mistake in the settings should not leave behind."""

    def __init__(
        self,
        service: str,
        trial: Trial,
        faults: Faults,
        truth: Truth | None,
        out: Path | None,
        mqtt: MqttConnection,
        topic: Callable[[str], str],
        warn: Warnings,
    ) -> None:
        self._service, self._mqtt, self._topic, self._warn = service, mqtt, topic, warn
        folder = out or new_folder(trial.live.runs or Path("runs"), service)
        self.files = LiveFiles(folder, [*map(recording_name, ("ground", "airborne")), *RUN_FILES], warn)
        self.recorder, self.writer = Recorder(self.files, service, trial, faults), RunWriter(self.files, truth)
        self._facts = {
            "state": "online",
            "speed": trial.live.speed,
            "max_silence_s": round(trial.live.receiver_timeout_s / trial.live.speed, 3),
            "has_faults": bool(faults.listed),
        }

    def publish_events(self, events: list[Event]) -> None:
        if events:
            self._mqtt.publish(self._topic("alerts"), to_json({"events": [*map(event_fields, events)]}))
            log_events(events)

    def publish_health(self, time_ns: int | None, own: Mapping[str, Any]) -> None:
        """`own` has the keys of this kind of service, with `receivers` among them."""
        if notices := self.files.check(self._service, time_ns):
            self.publish_events(notices)
            self.writer.write_events(notices)
        shared = {"dropped_publications": self._mqtt.dropped, "disk_problem": self.files.problem}
        health = to_json({**self._facts, **time_fields(time_ns), **shared, **own})
        self._mqtt.publish(self._topic("health"), health, retain=True)
        self._warn.about(own["receivers"])
