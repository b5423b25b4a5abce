"""Whether a fixed antenna's files keep to one antenna in one place, by what their headers say."""

import math
from pathlib import Path

from gnss_models.errors import Warn
from gnss_models.gps_time import time_text
from receiver.formats.identity import AntennaIdentity, Triple
from receiver.formats.signal_choice import ObservationTable

_SAME_OFFSET_M = 0.05


class AntennaWatch:
    """It has no objection to an antenna that is not fixed."""

    def __init__(self, is_fixed: bool, warn: Warn) -> None:
        self.is_fixed = is_fixed
        self._warn = warn
        self._first_identity: AntennaIdentity | None = None
        self._first_offset_m: Triple | None = None
        self._has_told_of_offset = False

    def check_identity(self, path: Path, identity: AntennaIdentity) -> None:
        """Warn if this file names another antenna than the first one did."""
        self._first_identity = self._first_identity or identity
        if self.is_fixed and (changes := identity.differences(self._first_identity)):
            self._warn(
                f"{path} may be from another antenna than the first file of this reference: {'; '.join(changes)}"
            )

    def is_where_it_was(self, table: ObservationTable) -> bool:
        """False, with one warning, for epochs under another antenna offset. The surveyed position is not theirs."""
        offset_m = table.antenna_offset_m
        self._first_offset_m = self._first_offset_m or offset_m
        if not (self.is_fixed and offset_m and self._first_offset_m):
            return True
        moved_m = math.dist(offset_m, self._first_offset_m)
        if moved_m > _SAME_OFFSET_M and not self._has_told_of_offset:
            self._has_told_of_offset = True
            self._warn(
                f"{table.source}: from {time_text(int(table.time_ns[0]))}, ANTENNA: DELTA H/E/N puts the antenna "
                f"{moved_m:.2f} m from where it was, so those epochs are not used. Replay them with their own "
                "position; or, if the antenna was not moved, make the headers agree"
            )
        return moved_m <= _SAME_OFFSET_M
