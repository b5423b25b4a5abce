"""A live service's files. They grow as it runs, and a disk that refuses them does not stop the guidance."""

import contextlib
import errno
import io
import sys
import time
from collections import deque
from collections.abc import Collection
from datetime import datetime
from pathlib import Path
from typing import Self

from dfgbas.run_folder.staging import earlier_files
from gnss_models.errors import InputError, Warn
from receiver.events import Event

BACKLOG_BYTES = 32 << 20  # for each file: some ten minutes of four receivers at 10 Hz

_CATCH_UP_BYTES = 2 << 20  # in one go, so that no epoch waits long for it
_START_S = 10.0  # in which a port or the broker may still refuse the settings
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def new_folder(parent: Path, name: str) -> Path:
    """Makes a folder that no run has, even one that starts in the same second."""
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    for number in range(1, sys.maxsize):
        folder = parent / (stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            if folder.exists():
                continue
            _refuse_unless_full(folder, error)
        break
    return folder


def _refuse_unless_full(folder: Path, error: OSError) -> None:
    """A service that is started again in mid-trial must give guidance, whatever space is left."""
    if error.errno not in _NO_SPACE:
        raise InputError(f"cannot write in the folder {folder}: {error.strerror}") from error


class _GrowingFile:
    """Each piece reaches the file whole or not at all. What the disk refuses waits in memory."""

    def __init__(self, path: Path) -> None:
        self._path, self._size = path, 0
        self._file: io.FileIO | None = None
        self._backlog: deque[bytes] = deque()
        self._is_dropping = False
        self.error: OSError | None = None
        self.waiting_bytes = 0

    def append(self, piece: bytes) -> bool:
        # Once begun, dropping goes on until the backlog is written, which makes one gap and not many.
        self._is_dropping = bool(self._backlog) and (
            self._is_dropping or self.waiting_bytes + len(piece) > BACKLOG_BYTES
        )
        if self._is_dropping:
            return False
        self._backlog.append(piece)
        self.waiting_bytes += len(piece)
        if self.error is None:
            self.catch_up()
        return True

    def catch_up(self, most_bytes: int = _CATCH_UP_BYTES) -> None:
        end = self._size + most_bytes
        try:
            if self._file is None:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._file = self._path.open("xb", buffering=0)
            if self.error:
                self._cut_torn_piece()
            while self._backlog and self._size < end:
                rest = memoryview(self._backlog[0])
                while rest:
                    rest = rest[self._file.write(rest) :]
                written = len(self._backlog.popleft())
                self._size, self.waiting_bytes = self._size + written, self.waiting_bytes - written
        except OSError as error:
            self.error = error
            with contextlib.suppress(OSError):
                self._cut_torn_piece()
        else:
            self.error = self.error if self._backlog else None

    def _cut_torn_piece(self) -> None:
        if self._file:
            self._file.seek(self._file.truncate(self._size))

    def close(self) -> None:
        if self._backlog:
            self.catch_up(self.waiting_bytes + 1)
        if self._file:
            with contextlib.suppress(OSError):
                self._file.close()
                if self.waiting_bytes and not self._size:
                    self._path.unlink()


class LiveFiles:
    """`names` are all that the service may write. A live run cannot be made again, so none is ever replaced."""

    def __init__(self, folder: Path, names: Collection[str], warn: Warn) -> None:
        if earlier := earlier_files(folder, names):
            raise InputError(
                f"{earlier[0]} exists already, and a live run replaces nothing. "
                "Choose another --out, or give none: then each start makes a new folder"
            )
        self.folder, self._warn = folder, warn
        self._files: dict[str, _GrowingFile] = {}
        self._has_begun, self._announced = False, ""
        self._started_s = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def write(self, name: str, data: bytes, header: bytes = b"") -> bool:
        """`header` goes in front of a file's first data. False means that the data is lost."""
        if name not in self._files:
            self._files[name], data = _GrowingFile(self.folder / name), header + data
        elif not data:
            return True
        is_kept = self._files[name].append(data)
        if not self._has_begun and (error := self._files[name].error):
            _refuse_unless_full(self.folder, error)
        self._has_begun = True
        if not is_kept:
            self._warn(f"{name} has a gap, as the disk took nothing for too long")
        return is_kept

    @property
    def _error(self) -> OSError | None:
        return next((file.error for file in self._files.values() if file.error), None)

    @property
    def problem(self) -> str | None:
        if (error := self._error) is None:
            return None
        return "the disk is full" if error.errno in _NO_SPACE else f"the disk fails ({error.strerror})"

    def check(self, source: str, time_ns: int | None) -> list[Event]:
        """Tries the disk again, and gives the notices of what has changed. Call it about once a second."""
        for file in self._files.values():
            if file.error:
                file.catch_up()
        error, before = self._error, self._announced
        if error:
            self._warn(f"{self.problem}; guidance goes on, and what cannot be written waits in memory")
        if time_ns is None:
            return []
        self._announced = "" if error is None else before or ("disk_full" if error.errno in _NO_SPACE else "disk_error")
        if self._announced == before:
            return []
        return [Event(time_ns, source, "notice", "raised" if error else "cleared", self._announced or before)]

    def written(self, name: str) -> Path:
        return self.folder / name

    def commit(self) -> None:
        for file in self._files.values():
            file.close()
        problem, files, self._files = self.problem, self._files, {}
        if waiting := {name: file.waiting_bytes for name, file in files.items() if file.waiting_bytes}:
            lost = f"the last {sum(waiting.values()):,} bytes of {', '.join(waiting)}"
            raise OSError(f"{problem}, so {self.folder} lacks {lost}")

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        """A start that is refused leaves no folder, which would pass for the latest flight's."""
        written = [self.folder / name for name in self._files]
        has_just_begun = time.monotonic() - self._started_s < _START_S and "solution.csv" not in self._files
        with contextlib.suppress(OSError):
            self.commit()
        if isinstance(error, InputError) and has_just_begun:
            with contextlib.suppress(OSError):
                for path in written:
                    path.unlink()
                self.folder.rmdir()
