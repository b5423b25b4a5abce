"""A file's content in pieces, with any compression undone. The packing is found from content, not from the name."""

import contextlib
import io
import zlib
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import IO

from gnss_models.errors import InputError

Warn = Callable[[str], None]

_PIECE_BYTES = 1 << 20


def _unzip(file: IO[bytes], path: Path) -> IO[bytes]:
    import zipfile

    try:
        archive = zipfile.ZipFile(file)
        members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX/")]
        if len(members) != 1:
            raise InputError(f"{path}: the archive holds {len(members)} files; unpack it and name the one you want")
        return archive.open(members[0])
    except (zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{path}: the zip archive is cut off, damaged or locked ({error})") from error


def _unpacked(file: io.BufferedReader, path: Path) -> IO[bytes] | io.BufferedIOBase:
    magic = file.peek(4)[:4]
    if magic.startswith(b"\x1f\x8b"):
        import gzip

        return gzip.GzipFile(fileobj=file)
    if magic.startswith(b"BZh"):
        import bz2

        return bz2.BZ2File(file)
    if magic.startswith(b"\x1f\x9d"):
        import ncompress

        return io.BytesIO(ncompress.decompress(file.read()))
    return _unzip(file, path) if magic == b"PK\x03\x04" else file


def _pieces(path: Path, warn: Warn, on_progress: Callable[[int], None]) -> Iterator[bytes]:
    from zipfile import BadZipFile

    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    with file:
        piece = bytearray()
        try:
            stream = _unpacked(file, path)
            # read1 hands over what a cut-off archive holds before it reports the cut.
            while part := stream.read1(_PIECE_BYTES):  # type: ignore[union-attr]
                piece += part
                if len(piece) >= _PIECE_BYTES:
                    on_progress(file.tell())
                    yield bytes(piece)
                    piece.clear()
        except EOFError:
            warn(f"{path}: the compressed data is cut off; what comes before the cut is used")
        except InputError:
            raise
        except (OSError, ValueError, zlib.error, BadZipFile) as error:
            raise InputError(f"{path}: the compressed data is damaged ({error})") from error
        on_progress(path.stat().st_size)
        yield bytes(piece)


def _restore_hatanaka(pieces: Iterator[bytes], path: Path, warn: Warn) -> Iterator[bytes]:
    """Run the `hatanaka` package's own program as a pipe: its function holds the whole file, and loses a cut one."""
    import os
    import subprocess
    import tempfile
    from importlib.resources import files

    program = files("hatanaka.bin") / ("crx2rnx.exe" if os.name == "nt" else "crx2rnx")
    with tempfile.TemporaryFile() as compact, tempfile.TemporaryFile() as complaints:
        compact.writelines(pieces)
        compact.seek(0)
        command = [str(program), "-"]
        with subprocess.Popen(command, stdin=compact, stdout=subprocess.PIPE, stderr=complaints) as process:
            assert process.stdout is not None
            while piece := process.stdout.read(_PIECE_BYTES):
                yield piece
        complaints.seek(0)
        complaint = " ".join(complaints.read(400).decode("latin-1").split())
    if process.returncode == 0:
        return
    if "truncated" not in complaint:
        raise InputError(f"{path}: the Hatanaka-compressed data is damaged: {complaint}")
    warn(f"{path}: the Hatanaka-compressed data is cut off; the epochs before the cut are used")


def read_pieces(path: Path, warn: Warn, on_progress: Callable[[int], None] = lambda _: None) -> Iterator[bytes]:
    """`on_progress` gets the count of the file's own bytes read so far."""
    with contextlib.closing(_pieces(path, warn, on_progress)) as source:  # type: ignore[type-var]
        first = next(source)
        if first.startswith((b"\xff\xfe", b"\xfe\xff")):
            first = b"".join([first, *source]).decode("utf-16", errors="replace").encode("latin-1", errors="replace")
        first = first.removeprefix(b"\xef\xbb\xbf")
        pieces = chain([first], source)
        yield from _restore_hatanaka(pieces, path, warn) if b"CRINEX VERS" in first[:82] else pieces
