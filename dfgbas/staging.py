"""Output files that appear together when a job succeeds, and never replace anything unasked."""

import contextlib
import os
from collections.abc import Collection
from pathlib import Path
from typing import IO, Self

from gnss_models.errors import InputError


class StagedFiles:
    """`names` are all that this kind of job may write. With `overwrite`, an earlier job's are replaced or removed.

    A `live` job cannot be run again, so its files get their names at once, are not buffered, and always stay.
    """

    def __init__(
        self, folder: Path, names: Collection[str], overwrite: bool, inputs: Collection[Path] = (), live: bool = False
    ) -> None:
        self.folder, self._live = folder, live
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, and --out needs a folder")
        self._earlier = [folder / name for name in names if (folder / name).exists()]
        for path in self._earlier:
            if any(path.samefile(each) for each in inputs):
                raise InputError(f"{path} is an input of this run and would be replaced; choose another --out")
        if self._earlier and not overwrite:
            raise InputError(
                f"{self._earlier[0]} exists already; choose another --out{'' if live else ', or pass --overwrite'}"
            )
        self._made = [each for each in (folder, *folder.parents) if not each.exists()]
        self._files: dict[str, IO[bytes]] = {}

    def __enter__(self) -> Self:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {self.folder}: {error.strerror}") from error
        while self._live and self._earlier:
            self._earlier.pop().unlink()
        return self

    def _partial(self, name: str) -> Path:
        return self.folder / (name if self._live else f".{name}.{os.getpid()}.partial")

    def write(self, name: str, data: bytes, header: bytes = b"") -> None:
        """`header` goes in front of a file's first data."""
        if name not in self._files:
            self._files[name] = self._partial(name).open("wb", buffering=0 if self._live else -1)
            data = header + data
        self._files[name].write(data)

    def commit(self) -> None:
        for file in self._files.values():
            file.close()
        for name in self._files:
            self._partial(name).replace(self.folder / name)
        for path in self._earlier:
            if path.name not in self._files:
                path.unlink()
        self._files, self._made = {}, []

    def __exit__(self, *_: object) -> None:
        for name, file in self._files.items():
            with contextlib.suppress(OSError):
                file.close()
            if not self._live:
                self._partial(name).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            for folder in self._made:
                folder.rmdir()
