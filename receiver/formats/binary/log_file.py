"""A receiver's log as a file, read piece by piece."""

import contextlib
import re
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from pathlib import Path

from gnss_models.arrays import FloatArray
from gnss_models.errors import InputError, NoWeekError, Warn
from gnss_models.input_limits import FALSE_STARTS, FRAMELESS
from receiver.formats.binary.decoder import Decoded, LogDecoder
from receiver.formats.binary.framing import Framer
from receiver.formats.binary.rtcm3 import NO_WEEK
from receiver.formats.compressed import read_pieces
from receiver.formats.identity import AntennaIdentity
from receiver.formats.signal_choice import ObservationTable
from receiver.formats.time_order import in_time_order
from receiver.navigation import NavigationData
from receiver.settings import LogOptions

_SEARCH_STEP_BYTES = 4096
# Its frames would pass for those of one receiver.
_GROUND_RECORDING = re.compile(rb'dfgbas recording .{0,40}"service": "ground"', re.DOTALL)


def starts_with_frames(piece: bytes) -> bool:
    framer, false_starts = Framer(), 0
    for start in range(0, len(piece), _SEARCH_STEP_BYTES):
        if framer.frames(piece[start : start + _SEARCH_STEP_BYTES]):
            return True
        if (false_starts := false_starts + framer.false_starts) > FALSE_STARTS.most:
            return False
    return bool(framer.frames(b"", is_last=True))


class LogFile:
    """`navigation` and `antenna_m` fill as the file is read. A fixed antenna is expected to keep its position."""

    def __init__(
        self, path: Path, warn: Warn, options: LogOptions, on_progress: Callable[[int], None] = lambda _: None
    ) -> None:
        self.path = path
        self.decoder = LogDecoder(options)
        self.navigation = NavigationData()
        self.is_fixed = False
        self._warn, self._on_progress, self._options = warn, on_progress, options

    def tables(self) -> Generator[ObservationTable, None, None]:
        """The epochs, in time order. Warnings come when the reading ends or is closed."""
        if _GROUND_RECORDING.match(next(read_pieces(self.path, lambda _: None))):
            raise InputError(
                f"{self.path} is the ground service's recording, which holds the epochs of all its receivers. "
                "To run it again, use: dfgbas replay --reference ground.rec --rover FILE --out DIR"
            )
        with contextlib.closing(self._read()) as tables:
            yield from in_time_order(tables, self._warn)

    @property
    def antenna_m(self) -> FloatArray | None:
        return self.decoder.antenna_m

    @property
    def identity(self) -> AntennaIdentity:
        """As far as the file has been read."""
        position_m = None if self.antenna_m is None else tuple(self.antenna_m.tolist())
        return AntennaIdentity(station_number=self.decoder.station_number, position_m=position_m)

    def read_navigation(self) -> NavigationData:
        for _ in self._read():
            pass
        if self.decoder.problem and not self.navigation.ephemerides:
            self._warn(f"{self.path}: {self.decoder.problem}")
        return self.navigation

    def no_epochs_error(self) -> InputError:
        lack = f"this {self.decoder.protocol} log holds no complete epoch of raw measurements; see docs/receivers.md"
        kind = NoWeekError if self.decoder.problem == NO_WEEK else InputError
        return kind(f"{self.path}: {self.decoder.problem or lack}")

    def _read(self) -> Generator[ObservationTable, None, None]:
        try:
            for decoded in self._decode():
                if self.decoder.wrong_week:
                    raise InputError(f"{self.path}: {self.decoder.wrong_week}. Give the full week, or none")
                self.navigation.ephemerides += decoded.navigation.ephemerides
                if decoded.table is not None:
                    yield replace(decoded.table, source=str(self.path))
        finally:
            self._tell()

    def _tell(self) -> None:
        for note in self.decoder.notes(self.is_fixed):
            if note not in (self.decoder.problem, self.decoder.wrong_week):
                self._warn(f"{self.path}: {note}")
        if count := self.decoder.damaged_frames:
            frames = "1 damaged or cut-off frame is" if count == 1 else f"{count} damaged or cut-off frames are"
            self._warn(f"{self.path}: {frames} passed over")

    def _check_gap(self) -> None:
        framer = self.decoder.framer
        if framer.is_flooded or framer.passed_bytes - framer.last_frame_end > FRAMELESS.most:
            cause = f"no frame follows byte {framer.last_frame_end:,}, so cut the log there"
            raise (FALSE_STARTS if framer.is_flooded else FRAMELESS).error(self.path, cause)

    def _decode(self) -> Iterator[Decoded]:
        with contextlib.closing(read_pieces(self.path, self._warn, self._on_progress)) as pieces:
            for piece in pieces:
                decoded = self.decoder.feed(piece)
                self._check_gap()
                if self.decoder.week_found_late is not None:
                    break
                yield decoded
            else:
                decoded = self.decoder.finish()
                self._check_gap()
        if self.decoder.week_found_late is None:
            yield decoded
        else:
            # The week came too late for the first epochs, and none has been handed on yet.
            self.decoder = LogDecoder(replace(self._options, gps_week=self.decoder.week_found_late))
            self.navigation = NavigationData()
            yield from self._decode()
