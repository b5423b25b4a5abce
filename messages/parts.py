"""What the messages with a head and a record for each satellite share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gnss_models.arrays import BoolArray, IntArray, places
from gnss_models.constellations import SignalPair, constellation_of, prn_of, sat_of
from gnss_models.gps_time import MILLISECOND_NS, WEEK_NS
from messages.framing import MAX_BODY_BYTES, Frames, frame_many
from messages.layout import Layout

_LAST_WEEK = 6700  # later weeks would overflow the ephemeris store's keys
_PAIRS_IN_FIELD = 4
# By constellation number: the SignalPair that a field of zero stands for.
_FIRST_PAIR = np.array([SignalPair.L1_ALONE, SignalPair.L1_ALONE, SignalPair.B1I_B3I, SignalPair.L1_ALONE])


class Parts:
    """How each epoch's rows spread over messages. An epoch with no row still gets one message."""

    def __init__(self, group: IntArray, epochs: int, head: Layout, record: Layout) -> None:
        self._head, self._record = head, record
        capacity = (MAX_BODY_BYTES - head.size) // record.size
        rows = np.bincount(group, minlength=epochs)
        messages = np.maximum(-(-rows // capacity), 1)
        self.epoch = np.repeat(np.arange(epochs), messages)
        self.part, self.of = places(messages), messages[self.epoch]
        self.count = np.minimum(rows[self.epoch] - self.part * capacity, capacity)

    def frame(
        self, station_id: str, message_type: int, heads: Mapping[str, ArrayLike], records: Mapping[str, ArrayLike]
    ) -> list[bytes]:
        messages, widest = len(self.count), int(self.count.max(initial=0))
        rows = self._record.pack(records, int(self.count.sum())).view(f"V{self._record.size}")[:, 0]
        packed = np.zeros((messages, widest), dtype=rows.dtype)
        packed[np.arange(widest) < self.count[:, None]] = rows
        head = self._head.pack({**heads, "n": self.count}, messages)
        bodies = np.concatenate([head, packed.view(np.uint8)], axis=1)
        return frame_many(station_id, message_type, bodies, self._head.size + self.count * self._record.size)


def open_heads(
    frames: Frames, chosen: IntArray, head: Layout, record: Layout
) -> tuple[IntArray, dict[str, NDArray[Any]], BoolArray]:
    chosen = chosen[frames.body_length[chosen] >= head.size]
    heads = head.unpack(frames.records(frames.body_start[chosen], head.size))
    return chosen, heads, frames.body_length[chosen] == head.size + heads["n"] * record.size


def open_records(
    frames: Frames, chosen: IntArray, counts: IntArray, head: Layout, record: Layout
) -> tuple[IntArray, dict[str, NDArray[Any]]]:
    """Each record's place in `chosen`, and its fields."""
    group = np.repeat(np.arange(len(chosen)), counts)
    starts = frames.body_start[chosen][group] + head.size + places(counts) * record.size
    return group, record.unpack(frames.records(starts, record.size))


def full_time_ns(heads: Mapping[str, Any]) -> IntArray:
    """Of our own types. Negative where it is impossible."""
    week, tow_ns = heads["gps_week"], heads["tow_ms"] * MILLISECOND_NS
    return np.where((tow_ns < WEEK_NS) & (week <= _LAST_WEEK), np.minimum(week, _LAST_WEEK) * WEEK_NS + tow_ns, -1)


def satellite_fields(sats: IntArray, signal_pair: IntArray) -> dict[str, IntArray]:
    """The fields of our own types that name a satellite and its two signals."""
    return {"prn": prn_of(sats), "system": constellation_of(sats), "second_band": signal_pair % _PAIRS_IN_FIELD}


def satellites_of(values: Mapping[str, Any]) -> tuple[IntArray, IntArray]:
    """The inverse of `satellite_fields`. The satellite is NO_SAT where we know of none."""
    return sat_of(values["system"], values["prn"]), _FIRST_PAIR[values["system"]] + values["second_band"]
