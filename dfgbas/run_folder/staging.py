"""Output files that appear together when a job succeeds, and never replace anything unasked."""

import contextlib
import os
from collections.abc import Collection
from pathlib import Path
from typing import IO, Self

from gnss_models.errors import InputError


def earlier_files(folder: Path, names: Collection[str]) -> list[Path]:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and --out needs a folder")
    return [folder / name for name in names if os.path.lexists(folder / name)]


class StagedFiles:
    """`names` are all that this kind of job may write. With `overwrite`, an earlier job's are replaced or removed."""

    def __init__(self, folder: Path, names: Collection[str], overwrite: bool, inputs: Collection[Path] = ()) -> None:
        self.folder, self._names, self._overwrite, self._inputs = folder, names, overwrite, inputs
        self._replaceable()
        self._made = [each for each in (folder, *folder.parents) if not each.exists()]
        self._files: dict[str, IO[bytes]] = {}

    def _replaceable(self) -> list[Path]:
        earlier = earlier_files(self.folder, self._names)
        for path in filter(Path.exists, earlier):
            if any(each.exists() and path.samefile(each) for each in self._inputs):
                raise InputError(f"{path} is an input of this run and would be replaced; choose another --out")
        if earlier and not self._overwrite:
            others = ", ".join(path.name for path in earlier[1:])
            also = f", which would also replace or remove {others}" if others else ""
            raise InputError(f"{earlier[0]} exists already; choose another --out, or pass --overwrite{also}")
        return earlier

    def __enter__(self) -> Self:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {self.folder}: {error.strerror}") from error
        return self

    def _partial(self, name: str) -> Path:
        return self.folder / f".{name}.{os.getpid()}.partial"

    def _failure(self, name: str, error: OSError) -> OSError:
        return OSError(f"cannot write {self.folder / name}: {error.strerror}")

    def write(self, name: str, data: bytes, header: bytes = b"") -> None:
        """`header` goes in front of a file's first data."""
        try:
            if name not in self._files:
                self._files[name] = self._partial(name).open("wb")
                data = header + data
            self._files[name].write(data)
        except OSError as error:
            raise self._failure(name, error) from error

    def spare(self, name: str) -> None:
        """Leave an earlier file of this name as it is."""
        self._names = [each for each in self._names if each != name]

    def written(self, name: str) -> Path:
        """Where that file can be read now."""
        try:
            if name in self._files:
                self._files[name].flush()
        except OSError as error:
            raise self._failure(name, error) from error
        return self._partial(name)

    def commit(self) -> None:
        for name, file in self._files.items():
            try:
                file.close()
            except OSError as error:
                raise self._failure(name, error) from error
        # Another job may have ended in this folder since this one began.
        earlier = self._replaceable()
        for name in self._files:
            self._partial(name).replace(self.folder / name)
        for path in earlier:
            if path.name not in self._files:
                path.unlink()
        self._files, self._made = {}, []

    def __exit__(self, *_: object) -> None:
        for name, file in self._files.items():
            with contextlib.suppress(OSError):
                file.close()
            self._partial(name).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            for folder in self._made:
                folder.rmdir()
