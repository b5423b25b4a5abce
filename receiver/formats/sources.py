"""One receiver's recorded data, from files or georinex Datasets, as a stream that can be cut at any time."""

import contextlib
from collections.abc import Callable, Generator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.constellations import either_of
from gnss_models.errors import InputError, Warn
from gnss_models.gps_time import time_text, usual_interval_s
from gnss_models.input_limits import FRAMELESS
from receiver.formats import georinex_input
from receiver.formats.antenna_watch import AntennaWatch
from receiver.formats.compressed import read_pieces
from receiver.formats.rinex.header import VERSION_LABEL
from receiver.formats.rinex.navigation_file import read_navigation
from receiver.formats.rinex.observation_file import ObservationFile
from receiver.formats.signal_choice import ObservationTable, choose_signals
from receiver.formats.time_order import FIRST_EPOCHS, in_time_order, stray_first_epochs
from receiver.navigation import NavigationData
from receiver.observations import ObservationBlock
from receiver.settings import NO_OPTIONS, LogOptions

if TYPE_CHECKING:
    from receiver.formats.binary.log_file import LogFile

Source = Path | Any  # or a georinex Dataset
Rinex = TypeVar("Rinex")
Tables = Generator[ObservationTable, None, None]

LOG_PROTOCOLS = "UBX, SBF, RTCM 3 or NovAtel"
_EPOCHS_THAT_DATE = 5  # a file, so that one wrong time cannot
_NOT_RINEX = "not a RINEX file"


def source_name(sources: Sequence[Source]) -> str:
    first = str(sources[0]) if isinstance(sources[0], Path) else "a georinex Dataset"
    return first + (f" (and {len(sources) - 1} more)" if len(sources) > 1 else "")


def is_receiver_log(source: Source) -> bool:
    """By content: whether a good frame lies in the first megabyte, or just after any NMEA that comes first.

    False too for a file that cannot be read.
    """
    if not isinstance(source, Path):
        return False
    try:
        pieces = read_pieces(source, lambda _: None)
        piece = next(pieces)
        if VERSION_LABEL in piece[:1024]:
            return False
        from receiver.formats.binary.log_file import starts_with_frames

        searched = 0
        while not starts_with_frames(piece):
            searched += len(piece)
            ends_in_nmea = b"\n$G" in piece[-1024:]
            if not ends_in_nmea or searched > FRAMELESS.most:
                return False
            piece = next(pieces, b"")
    except InputError:
        return False
    return True


def rinex_or_log(
    path: Path,
    open_rinex: Callable[[Warn], Rinex],
    warn: Warn,
    options: LogOptions,
    on_progress: Callable[[int], None] = lambda _: None,
) -> "Rinex | LogFile":
    """RINEX is tried first, so that it pays neither for a look at the content nor for importing the decoders."""
    early: list[str] = []
    target: Warn = early.append
    try:
        rinex = open_rinex(lambda text: target(text))
    except InputError as error:
        if _NOT_RINEX not in str(error):
            raise
        if not is_receiver_log(path):
            raise InputError(f"{error}; nor is it a {LOG_PROTOCOLS} log") from error
        from receiver.formats.binary.log_file import LogFile

        return LogFile(path, warn, options, on_progress)
    # Warnings were held back until now, as the reader of a log would give them again.
    target = warn
    for text in early:
        warn(text)
    return rinex


def _navigation_of(source: Source, warn: Warn, options: LogOptions) -> NavigationData:
    if not isinstance(source, Path):
        return georinex_input.navigation_data(source, warn, options.letters)
    found = rinex_or_log(source, partial(read_navigation, source, letters=options.letters), warn, options)
    return found if isinstance(found, NavigationData) else found.read_navigation()


def _without_empty_files(sources: Sequence[Source], warn: Warn) -> Sequence[Source]:
    """A logger or a converter may leave such a file among the good ones. With no good one, all stay."""
    empty = [each for each in sources if isinstance(each, Path) and each.is_file() and not each.stat().st_size]
    if len(empty) in (0, len(sources)):
        return sources
    for path in empty:
        warn(f"{path}: the file is empty, and is passed over")
    return [each for each in sources if not (isinstance(each, Path) and each in empty)]


def load_navigation(sources: Sequence[Source], warn: Warn, options: LogOptions = NO_OPTIONS) -> NavigationData:
    data, warnings = NavigationData(), list[str]()
    for source in _without_empty_files(sources, warn):
        part = _navigation_of(source, warnings.append, options)
        data.ephemerides += part.ephemerides
        data.l5_health += part.l5_health
    if not data.ephemerides:
        lack = f"{source_name(sources)}: there is no {either_of(options.letters)} ephemeris in the navigation data"
        raise InputError("; ".join([lack, *warnings[:1]]))
    for text in warnings:
        warn(text)
    return data


class ObservationStream:
    """Several files are read in the order of their first epochs."""

    def __init__(
        self, sources: Sequence[Source], warn: Warn, options: LogOptions = NO_OPTIONS, is_fixed: bool = False
    ) -> None:
        """`is_fixed` is for a surveyed antenna, whose files must all be of that antenna in that place."""
        self._antenna = AntennaWatch(is_fixed, warn)
        self.name = source_name(sources)
        self.header_position_m: FloatArray | None = None  # of the antenna
        self.header_marker_m: FloatArray | None = None
        self.letters: set[str] = set()  # of the constellations met so far, whether or not they are read
        self._total_bytes = sum(s.stat().st_size for s in sources if isinstance(s, Path) and s.is_file())
        self._bytes_read: dict[Path, int] = {}
        self._warn, self._options = warn, options
        self._tables = self._read(self._in_order(sources) if len(sources) > 1 else sources)
        self._buffer = ObservationBlock.blank(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64))
        self._taken = self._epochs_read = 0
        if not self._read_more():
            raise InputError(f"{self.name}: there is no complete epoch in the file")
        if is_fixed:
            self._pass_over_stray_start()
        self.first_ns = int(self._buffer.time_ns[self._taken])
        self.interval_s = usual_interval_s(self._buffer.time_ns)

    @property
    def share_taken(self) -> float:
        """An estimate, as the count of epochs is known only at the end."""
        share_read = sum(self._bytes_read.values()) / self._total_bytes if self._total_bytes else 1.0
        return share_read * (1 - (len(self._buffer) - self._taken) / self._epochs_read)

    @property
    def last_read_ns(self) -> int:
        return int(self._buffer.time_ns[-1])

    def upcoming_ns(self, count: int) -> int | None:
        """The time of the `count`th epoch from here, or of the last if fewer are left. None at the end."""
        while len(self._buffer) - self._taken < count and self._read_more():
            pass
        upcoming = self._buffer.time_ns[self._taken : self._taken + count]
        return int(upcoming[-1]) if len(upcoming) else None

    def peek_before(self, end_ns: int) -> ObservationBlock:
        while self.last_read_ns < end_ns and self._read_more():
            pass
        return self._buffer.select(slice(self._taken, int(np.searchsorted(self._buffer.time_ns, end_ns))))

    def take_before(self, end_ns: int) -> ObservationBlock:
        block = self.peek_before(end_ns)
        self._taken += len(block)
        return block

    def skip_before(self, start_ns: int) -> None:
        while (next_ns := self.upcoming_ns(1)) is not None and next_ns < start_ns:
            self.take_before(min(start_ns, self.last_read_ns + 1))

    def close(self) -> None:
        """Stop reading, which gives the warnings about what has been read."""
        self._tables.close()

    def _pass_over_stray_start(self) -> None:
        """No monitor can test a reference's first tags, and wrong ones would make all later data look moved."""
        self.upcoming_ns(FIRST_EPOCHS)
        self._taken = stray_first_epochs(self._buffer.time_ns)
        if self._taken:
            which = "epoch is" if self._taken == 1 else f"{self._taken} epochs are"
            start = time_text(int(self._buffer.time_ns[self._taken]))
            self._warn(f"{self.name}: the first {which} out of step with the rest, so it is read from {start}")

    def _read_more(self) -> bool:
        table = next(filter(self._antenna.is_where_it_was, self._tables), None)
        if table is not None:
            rest = self._buffer.select(slice(self._taken, None))
            block = choose_signals(table, self._options.letters)
            self._buffer, self._taken = ObservationBlock.concatenate([rest, block]), 0
            self.letters.update(table.systems)
            self._epochs_read += len(table.time_ns)
        return table is not None

    def _in_order(self, sources: Sequence[Source]) -> Sequence[Source]:
        """By their first epochs. A file with none is left out, as an hourly logger may write only a header."""
        starts = [(self._start_ns(each), each) for each in _without_empty_files(sources, self._warn)]
        dated = [(start_ns, each) for start_ns, each in starts if start_ns is not None]
        for path in (each for start_ns, each in starts if start_ns is None and dated):
            self._warn(f"{path}: there is no complete epoch in the file, so it is passed over")
        return [each for _, each in sorted(dated, key=lambda pair: pair[0])]

    def _start_ns(self, source: Source) -> int | None:
        if not isinstance(source, Path):
            raise InputError("give one georinex Dataset for each receiver; join several with xarray.concat")
        file = rinex_or_log(source, partial(ObservationFile, source), lambda _: None, self._options)
        tables = file.tables(rows_per_table=1) if isinstance(file, ObservationFile) else file.tables()
        first_ns = list(islice((time_ns for table in tables for time_ns in table.time_ns.tolist()), _EPOCHS_THAT_DATE))
        if not first_ns and not isinstance(file, ObservationFile):
            raise file.no_epochs_error()
        return int(first_ns[len(first_ns) // 2]) if first_ns else None

    def _read(self, sources: Sequence[Source]) -> Tables:
        """Several files are put in order again as one, so that a wrong time at a join costs only its own epoch."""
        with contextlib.closing(self._one_after_another(sources)) as tables:
            yield from in_time_order(tables, self._warn) if len(sources) > 1 else tables

    def _one_after_another(self, sources: Sequence[Source]) -> Tables:
        for source in sources:
            with contextlib.closing(self._open(source)) as tables:
                yield from tables

    def _open(self, source: Source) -> Tables:
        if not isinstance(source, Path):
            position_m = getattr(source, "attrs", {}).get("position")
            self.header_position_m = None if position_m is None else np.array(position_m, dtype=float)
            return georinex_input.observation_tables(source, self._warn)
        on_progress = partial(self._bytes_read.__setitem__, source)
        open_rinex = partial(ObservationFile, source, on_progress=on_progress)
        file = rinex_or_log(source, open_rinex, self._warn, self._options, on_progress)
        if not isinstance(file, ObservationFile):
            return self._log_tables(file)
        if self.header_position_m is None and file.header.antenna_m is not None:
            self.header_position_m, self.header_marker_m = file.header.antenna_m, np.array(file.header.position_m)
        self._antenna.check_identity(source, file.header.identity)
        return file.tables()

    def _log_tables(self, file: "LogFile") -> Tables:
        file.is_fixed = self._antenna.is_fixed
        with contextlib.closing(file.tables()) as tables:
            number = None
            for number, table in enumerate(tables):
                if number == 0:
                    self._antenna.check_identity(file.path, file.identity)
                if self.header_position_m is None:
                    self.header_position_m = file.antenna_m
                self.letters |= file.decoder.passed_letters
                yield table
        if number is None:
            raise file.no_epochs_error()


def time_of(sources: Sequence[Source], options: LogOptions) -> int | None:
    """A time that the first of these files to have one speaks of, in its epochs or its ephemerides."""
    for source in sources:
        with contextlib.suppress(InputError):
            return ObservationStream([source], lambda _: None, options).first_ns
        with contextlib.suppress(InputError):
            records = load_navigation([source], lambda _: None, options).ephemerides
            return sorted(record.toe_ns for record in records)[len(records) // 2]
    return None
