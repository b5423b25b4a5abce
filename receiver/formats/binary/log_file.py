"""A receiver's log as a file, read piece by piece."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from gnss_models.arrays import BoolArray, ByteArray, FloatArray
from gnss_models.errors import InputError, Warn
from gnss_models.gps_time import time_text
from gnss_models.input_limits import FALSE_STARTS, FRAMELESS
from receiver.formats.binary.decoder import Decoded, LogDecoder
from receiver.formats.binary.framing import Framer
from receiver.formats.compressed import read_pieces
from receiver.formats.identity import AntennaIdentity
from receiver.formats.signal_choice import ObservationTable, SystemRows
from receiver.navigation import NavigationData

_SEARCH_STEP_BYTES = 4096


def starts_with_frames(piece: bytes) -> bool:
    framer, false_starts = Framer(), 0
    for start in range(0, len(piece), _SEARCH_STEP_BYTES):
        if framer.frames(piece[start : start + _SEARCH_STEP_BYTES]):
            return True
        if (false_starts := false_starts + framer.false_starts) > FALSE_STARTS.most:
            return False
    return bool(framer.frames(b"", is_last=True))


def _read_rows(rows: SystemRows, keep: BoolArray, name: str) -> tuple[FloatArray, ByteArray]:
    values, flags = rows.read(name)
    return values[keep], flags[keep]


def _at_epochs(table: ObservationTable, keep: BoolArray) -> ObservationTable:
    new_epoch, systems = np.cumsum(keep) - 1, {}
    for letter, rows in table.systems.items():
        own = keep[rows.epoch]
        read = partial(_read_rows, rows, own)
        systems[letter] = SystemRows(new_epoch[rows.epoch[own]], rows.prn[own], rows.types, read)
    return ObservationTable(table.time_ns[keep], table.power_failed[keep], systems)


class LogFile:
    """`navigation` and `antenna_m` fill as the file is read."""

    def __init__(
        self, path: Path, warn: Warn, gps_week: int | None = None, on_progress: Callable[[int], None] = lambda _: None
    ) -> None:
        self.path = path
        self.decoder = LogDecoder(gps_week)
        self.navigation = NavigationData()
        self.antenna_m: FloatArray | None = None
        self._warn, self._on_progress = warn, on_progress

    def tables(self, after_ns: int = -1) -> Iterator[ObservationTable]:
        """Epochs at or before `after_ns`, and any that do not advance time, are passed over with a warning."""
        repeats, first_repeat = 0, ""
        for table in self._read():
            latest_ns = np.maximum.accumulate(np.concatenate([[after_ns], table.time_ns]))
            advances, after_ns = table.time_ns > latest_ns[:-1], int(latest_ns[-1])
            if advances.all():
                yield table
                continue
            repeats += int(np.count_nonzero(~advances))
            first_repeat = first_repeat or f"{self.path}: {time_text(table.time_ns[advances.argmin()])}"
            if advances.any():
                yield _at_epochs(table, advances)
        if repeats:
            self._warn(f"{first_repeat} is not later than the epoch before it; {repeats} such epochs are passed over")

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
        return InputError(f"{self.path}: {self.decoder.problem or lack}")

    def _read(self) -> Iterator[ObservationTable]:
        for decoded in self._decode():
            self.navigation.ephemerides += decoded.navigation.ephemerides
            if self.antenna_m is None:
                self.antenna_m = decoded.antenna_m
            if decoded.table is not None:
                yield decoded.table
        if self.decoder.other_station:
            self._warn(f"{self.path}: {self.decoder.other_station}")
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
            self.decoder, self.navigation = LogDecoder(self.decoder.week_found_late), NavigationData()
            yield from self._decode()
