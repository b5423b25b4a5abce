"""The names of the MQTT topics."""

import re
from dataclasses import dataclass

from gnss_models.errors import InputError

JSON_FORMAT = 1
EVERY_TOPIC = "dfgbas/#"


def check_topic_level(key: str, name: str) -> None:
    """Wildcards and slashes in a name would reach other topics."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,39}", name):
        raise InputError(f"{key} must be up to 40 letters, digits, dots, dashes and underscores, not {name!r}")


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
