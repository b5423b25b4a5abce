"""What one MQTT broadcast message holds: all blocks of one frame, end to end."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from gnss_models.gps_time import SECOND_NS, WEEK_NS
from messages import tables
from messages.corrections import Z_COUNT_PERIOD_NS
from messages.framing import OVERHEAD_BYTES, TimedBlocks, encode_name, mirror, open_frames

MAX_PAYLOAD_BYTES = 8192  # 72 satellites in every type take under 7,500
_DATED = (tables.TYPE_EXTENDED, tables.TYPE_RAW)


def frame_payloads(messages: TimedBlocks) -> Iterator[tuple[int, bytes]]:
    for time_ns, timed in groupby(zip(messages.time_ns.tolist(), messages.blocks, strict=True), lambda each: each[0]):
        yield time_ns, b"".join(block for _, block in timed)


def split_blocks(payload: bytes) -> list[bytes]:
    """After an impossible length, the rest is one damaged block."""
    blocks, lengths, start = [], mirror(payload), 0
    while start < len(payload):
        length = lengths[start + tables.HEADER.size - 1] if start + tables.HEADER.size <= len(payload) else 0
        blocks.append(payload[start : start + length] if length >= OVERHEAD_BYTES else payload[start:])
        start += len(blocks[-1])
    return blocks


@dataclass(frozen=True)
class Payload:
    blocks: list[bytes]
    time_ns: int | None  # from its first sound Type 200 or 201 of the station
    type1_z_count_ns: dict[int, int]  # of each sound Type 1 or 11 of the station, by place in `blocks`

    def misdated_type1(self, now_ns: int) -> set[int]:
        """A Z-count repeats every 20 minutes, so only the Type 200 that came with a Type 1 shows that it is new."""
        if self.time_ns is None or abs(now_ns - self.time_ns) >= Z_COUNT_PERIOD_NS // 2:
            return set(self.type1_z_count_ns)
        return {place for place, z_ns in self.type1_z_count_ns.items() if z_ns != self.time_ns % Z_COUNT_PERIOD_NS}


def open_payload(payload: bytes, station_id: str) -> Payload:
    blocks = split_blocks(payload) if 0 < len(payload) <= MAX_PAYLOAD_BYTES else [b""]
    frames = open_frames(blocks)
    ours = frames.intact & (frames.station == encode_name(station_id, 6)) & (frames.mbi == tables.NORMAL_MBI)
    time_ns, z_counts_ns = None, {}
    for place in np.flatnonzero(ours).tolist():
        body = frames.body(place)
        if frames.type[place] in (tables.TYPE_CORRECTIONS, tables.TYPE_GAST_D) and len(body) >= tables.TYPE11_HEAD.size:
            z_counts_ns[place] = round(tables.TYPE11_HEAD.unpack_one(body)["z_count_s"] * SECOND_NS)
        elif (kind := int(frames.type[place])) in _DATED and time_ns is None and len(body) >= tables.DATED_HEAD.size:
            head = tables.DATED_HEAD.unpack_one(body)
            if head["version"] == tables.VERSIONS[kind]:
                time_ns = head["gps_week"] * WEEK_NS + head["tow_ms"] * (SECOND_NS // 1000)
    return Payload(blocks, time_ns, z_counts_ns)
