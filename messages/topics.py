"""MQTT topics, and the settings of a connection to the broker."""

import re
from dataclasses import dataclass
from pathlib import Path

from gnss_models.errors import InputError
from gnss_models.setting import setting

JSON_FORMAT = 1
EVERY_TOPIC = "dfgbas/#"


def check_topic_level(key: str, name: str) -> None:
    """Wildcards and slashes in a name would reach other topics."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,39}", name):
        raise InputError(f"{key} must be up to 40 letters, digits, dots, dashes and underscores, not {name!r}")


@dataclass(frozen=True)
class MqttSettings:
    host: str = setting("127.0.0.1", "The broker")
    port: int = setting(1883, "Its port; 8883 is usual with TLS", "", 1, 65_535)
    ground_user: str | None = setting(None, "Account of the ground service")
    airborne_user: str | None = setting(None, "Account of the airborne service")
    monitor_user: str | None = setting(None, "Account of the monitor")
    password_file: Path | None = setting(None, "Holds the password, unless DFGBAS_MQTT_PASSWORD does")
    tls: bool = setting(False, "Encrypt, and check the broker's certificate")
    ca_file: Path | None = setting(None, "Certificate to trust in place of the system's; turns TLS on")


@dataclass(frozen=True)
class Topics:
    station_id: str

    @property
    def broadcast(self) -> str:
        return f"dfgbas/{self.station_id}/broadcast"

    def ground(self, leaf: str) -> str:
        return f"dfgbas/{self.station_id}/ground/{leaf}"

    def aircraft(self, name: str, leaf: str) -> str:
        return f"dfgbas/{self.station_id}/aircraft/{name}/{leaf}"
