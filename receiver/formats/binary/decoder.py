"""A receiver's bytes in, epochs and ephemerides out. It does no I/O and reads no clock."""

import struct
from dataclasses import dataclass, replace

from gnss_models.arrays import FloatArray
from gnss_models.errors import InputError
from receiver.formats.binary import novatel, sbf, ubx
from receiver.formats.binary.collector import LAST_WEEK, Collector
from receiver.formats.binary.epochs import observation_table
from receiver.formats.binary.framing import NOVATEL, RTCM3, SBF, UBX, DamagedFrame, Framer
from receiver.formats.binary.lock_watch import LockWatch
from receiver.formats.binary.rtcm3 import Rtcm3
from receiver.formats.signal_choice import ObservationTable
from receiver.navigation import NavigationData
from receiver.settings import NO_OPTIONS, LogOptions

_SAME_PLACE_M = 0.01
_VENDORS = {UBX: ubx.decode, SBF: sbf.decode, NOVATEL: novatel.decode}


@dataclass(frozen=True)
class Decoded:
    table: ObservationTable | None  # in the order received, which need not be that of time
    navigation: NavigationData


class LogDecoder:
    def __init__(self, options: LogOptions = NO_OPTIONS) -> None:
        gps_week = options.gps_week
        if gps_week is not None and not 0 <= gps_week <= LAST_WEEK:
            raise InputError(f"the GPS week must be from 0 to {LAST_WEEK}, not {gps_week}")
        self.protocol: str | None = None
        self.framer, self._found, self._rtcm = Framer(), Collector(options), Rtcm3(gps_week)
        self._locks = LockWatch()
        self._has_vendor_epochs = False

    @property
    def damaged_frames(self) -> int:
        return self.framer.damaged + self._found.damaged

    @property
    def problem(self) -> str | None:
        """Why epochs cannot be delivered, as a sentence for the user."""
        return self._found.problem

    @property
    def passed_letters(self) -> set[str]:
        """The constellations whose measurements were passed over, as the options do not ask for them."""
        return self._found.passed_letters

    @property
    def station_number(self) -> int | None:
        return self._found.station_number

    @property
    def antenna_m(self) -> FloatArray | None:
        """The first position that the stream has stated."""
        return self._found.antenna_m

    @property
    def measurement_messages(self) -> int:
        return self._found.measurement_messages

    @property
    def other_station(self) -> str | None:
        """A sentence for the user, if the RTCM measurements of a second station have been passed over."""
        return self._found.notes.get("station")

    @property
    def wrong_week(self) -> str | None:
        """A sentence for the user, if the week that was given cannot be right."""
        return self._rtcm.wrong_week

    def notes(self, is_fixed: bool) -> list[str]:
        """Sentences for the user on what the stream holds. Only a fixed antenna should keep its stated position."""
        moves = is_fixed and self._found.antenna_moved_m > _SAME_PLACE_M
        of_antenna = "the antenna position that the stream states has changed. Check that it is still the same antenna"
        return [*self._found.notes.values(), *[of_antenna] * moves]

    def set_near_time(self, near_ns: int) -> None:
        """Give a time from other data, for a stream that has none of its own."""
        if self._found.time_ns is None:
            self._found.options = replace(self._found.options, near_ns=near_ns)
            self._found.settle(near_ns)

    @property
    def week_found_late(self) -> int | None:
        """The first epoch's week, if RTCM epochs were dropped in the wait for it. A file can be read again with it."""
        return self._rtcm.first_week if self._rtcm.has_dropped_epochs else None

    def feed(self, data: bytes) -> Decoded:
        self._decode(self.framer.frames(data))
        return self._take()

    def finish(self) -> Decoded:
        """At the end of a file. An epoch that is cut off is left out."""
        self._decode(self.framer.frames(b"", is_last=True))
        if not self._has_vendor_epochs:
            self._rtcm.release(self._found)
        return self._take()

    def _decode(self, frames: list[tuple[str, bytes]]) -> None:
        found = self._found
        for protocol, frame in frames:
            epochs_before = len(found.epochs)
            try:
                if protocol == RTCM3:
                    # RTCM beside a receiver's own format repeats its measurements, or is another station's.
                    self._rtcm.decode(frame, found, ephemerides_only=self._has_vendor_epochs)
                else:
                    _VENDORS[protocol](frame, found)
            except (DamagedFrame, struct.error):
                found.damaged += 1
            if len(found.epochs) > epochs_before:
                self.protocol, self._has_vendor_epochs = protocol, protocol != RTCM3
            self.protocol = self.protocol or protocol

    def _take(self) -> Decoded:
        found = self._found
        table = observation_table(found, self._locks) if found.epochs else None
        decoded = Decoded(table, NavigationData(found.ephemerides))
        found.epochs, found.ephemerides = [], []
        return decoded
