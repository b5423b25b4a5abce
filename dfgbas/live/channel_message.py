"""The `satellites` topics: each channel's latest state, for people to watch."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfgbas.live.mqtt_client import MqttConnection, to_json
from dfgbas.run_folder.satellite_table import EXCLUSIONS
from dfgbas.run_folder.writer import time_fields
from gnss_models.arrays import FloatArray
from gnss_models.constellations import SAT_NAMES
from receiver.exclusions import Exclusion
from receiver.monitors.channels import Channels

_INTERVAL_S = 0.45  # of real time: every frame at 2 Hz, and no more however fast the data


def _rows(channels: Channels, azimuth_rad: FloatArray | None) -> list[dict[str, Any]]:
    grids = {
        "elevation_deg": (np.degrees(channels.elevation_rad[-1]), 1),
        "iono_rate_m_s": (channels.iono_rate_m_s[-1], 5),
        "iono_threshold_m_s": (channels.iono_threshold_m_s[-1], 5),
    }
    grids |= (
        {"b_m": (channels.b_m[-1, :, 0], 2)}
        if azimuth_rad is None
        else {"azimuth_deg": (np.degrees(azimuth_rad[-1]), 1)}
    )
    lists = {name: values.round(decimals).tolist() for name, (values, decimals) in grids.items()}
    return [
        {
            "satellite": SAT_NAMES[channels.sats[column]],
            "exclusion": EXCLUSIONS[reason] or None,
            **{name: values[column] if math.isfinite(values[column]) else None for name, values in lists.items()},
        }
        for column, reason in enumerate(channels.exclusion[-1].tolist())
        if reason != Exclusion.NOT_TRACKED
    ]


class ChannelPublisher:
    def __init__(self, mqtt: MqttConnection, topic: str) -> None:
        self._mqtt, self._topic, self._sent_s = mqtt, topic, -math.inf

    def publish(self, receivers: Sequence[Channels], azimuth_rad: FloatArray | None = None) -> None:
        """The aircraft gives azimuths, and the ground B-values."""
        receivers = [each for each in receivers if len(each.time_ns)]
        if receivers and time.monotonic() - self._sent_s >= _INTERVAL_S:
            self._sent_s, time_ns = time.monotonic(), max(int(each.time_ns[-1]) for each in receivers)
            rows = {each.receiver: _rows(each, azimuth_rad) for each in receivers}
            self._mqtt.publish(self._topic, to_json({**time_fields(time_ns), "receivers": rows}))
