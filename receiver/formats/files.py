"""Opening what a user names as a file, and reading small files whole."""

import io
import stat
from pathlib import Path

from gnss_models.errors import InputError
from gnss_models.input_limits import Limit, size_text

_OTHER_KINDS = {stat.S_IFDIR: "a folder", stat.S_IFIFO: "a pipe", stat.S_IFSOCK: "a socket"}


def check_file(path: Path, limit: Limit | None = None) -> None:
    """A pipe or a device may block or never end, and cannot be read twice."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{str(path)!a} cannot be the name of a file") from error
    if not stat.S_ISREG(status.st_mode):
        kind = _OTHER_KINDS.get(stat.S_IFMT(status.st_mode), "a device")
        raise InputError(f"{path}: this is {kind}, and only a regular file can be read")
    if limit and status.st_size > limit.most:
        raise limit.error(path, f"the file is too large, at {size_text(status.st_size)}")


def open_file(path: Path, limit: Limit | None = None) -> io.BufferedReader:
    check_file(path, limit)
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def decode_text(data: bytes) -> str:
    """As Windows editors save it too: with a byte-order mark, in UTF-16, or in the Western code page."""
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode().removeprefix("\ufeff")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_text(path: Path, limit: Limit) -> str:
    with open_file(path, limit) as file:
        data = file.read(limit.most + 1)
    # A file may grow, or misstate its size.
    if len(data) > limit.most:
        raise limit.error(path, "the file is too large")
    return decode_text(data)
