"""Received blocks with their frames checked. Each kind of corrections is decoded when it is first asked for."""

from collections.abc import Sequence

import numpy as np

from gnss_models.arrays import IntArray
from messages import tables
from messages.corrections import CorrectionMessages, decode_extended, decode_standard
from messages.framing import open_frames


class OpenedBlocks:
    def __init__(self, blocks: Sequence[bytes], arrival_ns: IntArray, station_code: int) -> None:
        self.arrival_ns = arrival_ns
        self.frames = frames = open_frames(blocks)
        is_ours = frames.intact & (frames.station == station_code)
        is_normal = is_ours & (frames.mbi == tables.NORMAL_MBI)
        self.types = np.where(is_normal, frames.type, -1)  # -1 for a block that is refused
        self.refused = {
            "damaged": int(np.count_nonzero(~frames.intact)),
            "foreign": int(np.count_nonzero(frames.intact & ~is_ours)),
            "test": int(np.count_nonzero(is_ours & ~is_normal)),
        }
        self._corrections: dict[int, CorrectionMessages] = {}

    def of_type(self, message_type: int) -> IntArray:
        """The places of the blocks of this type."""
        return np.flatnonzero(self.types == message_type)

    def corrections(self, message_type: int) -> CorrectionMessages:
        """The well-formed messages of Type 1, 11 or 200."""
        if message_type not in self._corrections:
            chosen = self.of_type(message_type)
            self._corrections[message_type] = (
                decode_extended(self.frames, chosen)
                if message_type == tables.TYPE_EXTENDED
                else decode_standard(self.frames, message_type, chosen, self.arrival_ns)
            )
        return self._corrections[message_type]
