"""Recorded or simulated observations as the bytes that a receiver would send, each with its time."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Literal

import numpy as np

from gnss_models.ephemeris import FNAV_ISSUE, Ephemeris
from gnss_models.gps_time import SECOND_NS
from receiver.formats.sources import ObservationStream
from receiver.observations import ObservationBlock
from sim_hw.sbf_output import SbfOutput
from sim_hw.ubx_output import UbxOutput

Protocol = Literal["ubx", "sbf"]

EPOCHS_AHEAD = 20  # encoded at once; more would make the pace uneven
_REPEAT_NS = 30 * SECOND_NS  # the length of a navigation frame


class Sky:
    """Says which ephemerides a receiver reports: each new one at once, and every one again each half minute."""

    def __init__(self, ephemerides: Sequence[Ephemeris]) -> None:
        self._by_message: dict[tuple[int, int], list[Ephemeris]] = defaultdict(list)
        for record in sorted(ephemerides, key=lambda each: each.known_from_ns):
            self._by_message[record.sat, record.issue // FNAV_ISSUE].append(record)
        self._known_ns = {key: [r.known_from_ns for r in records] for key, records in self._by_message.items()}
        self._reported: dict[tuple[int, int], tuple[int, int]] = {}

    def due(self, time_ns: int, sats: Sequence[int]) -> Iterator[Ephemeris]:
        for key in ((sat, message) for sat in sats for message in (0, 1)):
            count = bisect_right(self._known_ns.get(key, ()), time_ns)
            state = (count, (time_ns + key[0] * SECOND_NS) // _REPEAT_NS)
            if count and state != self._reported.get(key):
                self._reported[key] = state
                record = self._by_message[key][count - 1]
                if time_ns <= record.usable_span_ns[1]:
                    yield record


def receiver_output(
    stream: ObservationStream,
    ephemerides: Sequence[Ephemeris],
    protocol: Protocol,
    ahead: int = EPOCHS_AHEAD,
    tamper: Callable[[ObservationBlock], ObservationBlock] = lambda block: block,
) -> Iterator[tuple[int, bytes]]:
    output, sky = UbxOutput() if protocol == "ubx" else SbfOutput(), Sky(ephemerides)
    while (last_ns := stream.upcoming_ns(ahead)) is not None:
        block = tamper(stream.take_before(last_ns + 1))
        tracked = np.logical_or.reduce(~np.isnan(block.code_m))
        for time_ns, epoch, seen in zip(block.time_ns.tolist(), output.epochs(block), tracked, strict=True):
            records = sky.due(time_ns, block.sats[seen].tolist())
            yield time_ns, epoch + b"".join(output.ephemeris(record, time_ns) for record in records)
