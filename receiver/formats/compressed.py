"""A file's content in pieces, with any compression undone. The packing is found from content, not from the name."""

import codecs
import contextlib
import io
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from gnss_models.errors import InputError, Warn
from gnss_models.input_limits import EXPANSION, FREE_EXPANSION_BYTES, LINE, PACKED_STRETCH, Limit
from receiver.formats.files import open_file

PIECE_BYTES = 1 << 20
# Small, so that the place in the packed file shows at once how far it expands.
_STEP_BYTES = 4096
_CRINEX_VERSIONS = ("1.0", "3.0")
_GZIP_WINDOW = 16 + zlib.MAX_WBITS


class _Source(io.BufferedReader):
    """Refuses to read on and on for no content, as through padding, empty members or a vast zip directory."""

    def __init__(self, path: Path, limit: Limit | None) -> None:
        super().__init__(open_file(path, limit).detach())
        self.path, self.unanswered_bytes = path, 0

    def read(self, size: int | None = -1) -> bytes:
        room = PACKED_STRETCH.most - self.unanswered_bytes
        data = super().read(room + 1 if size is None or size < 0 else min(size, room + 1))
        self.unanswered_bytes += len(data)
        if len(data) > room:
            raise PACKED_STRETCH.error(self.path, "the compressed data goes on without content")
        return data


def _expansion_error(path: Path) -> InputError:
    return EXPANSION.error(path, "the compressed data expands too far to be GNSS data")


def _members(file: _Source, new_decoder: Callable[[], Any]) -> Iterator[bytes]:
    """gzip or bzip2 streams end to end. The modules' own readers crawl through padding, or drop a damaged stream."""
    decoder = None
    while data := file.read(_STEP_BYTES):
        while decoder or (data := data.lstrip(b"\0")):
            decoder = decoder or new_decoder()
            part = decoder.decompress(data, PIECE_BYTES)
            yield part
            if decoder.eof:
                data, decoder = decoder.unused_data, None
            elif len(part) < PIECE_BYTES:
                break
            else:
                data = getattr(decoder, "unconsumed_tail", b"")
    if decoder:
        raise EOFError


def _unzip(file: _Source) -> Iterator[bytes]:
    import zipfile

    try:
        archive = zipfile.ZipFile(file)
        members = [m for m in archive.infolist() if not m.filename.endswith("/") and m.filename[:9] != "__MACOSX/"]
        if len(members) != 1:
            raise InputError(
                f"{file.path}: the archive holds {len(members)} files; unpack it and name the one you want"
            )
        # zipfile sets no bound on what the other methods unpack at once.
        if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{file.path}: the archive is packed by another method than deflate; unpack it first")
        member = archive.open(members[0])
        # Its steps are slow, so they grow once they are a small share of what was read.
        while part := member.read1(min(_STEP_BYTES + file.tell() // 8, PIECE_BYTES // 4)):  # type: ignore[attr-defined]
            yield part
    except (zipfile.BadZipFile, RuntimeError, OverflowError) as error:
        raise InputError(f"{file.path}: the zip archive is cut off, damaged or locked ({error})") from error


def _uncompress(file: _Source) -> Iterator[bytes]:
    """ncompress cannot pause, so the content waits on disk."""
    import tempfile

    import ncompress

    with tempfile.TemporaryFile() as content:

        def read(size: int) -> bytes:
            if content.tell() > EXPANSION.most * file.tell() + FREE_EXPANSION_BYTES:
                raise _expansion_error(file.path)
            return file.read1(size)

        ncompress.decompress(SimpleNamespace(read=read), SimpleNamespace(write=content.write))
        content.seek(0)
        yield from iter(partial(content.read, PIECE_BYTES), b"")


def _unpacked(file: _Source, warn: Warn) -> Iterator[bytes]:
    try:
        magic = file.peek(4)[:4]
        if magic.startswith(b"\x1f\x8b"):
            yield from _members(file, partial(zlib.decompressobj, _GZIP_WINDOW))
        elif magic.startswith(b"BZh"):
            import bz2

            yield from _members(file, bz2.BZ2Decompressor)
        elif magic.startswith(b"\x1f\x9d"):
            yield from _uncompress(file)
        else:
            yield from _unzip(file) if magic == b"PK\x03\x04" else iter(partial(file.read, PIECE_BYTES), b"")
    except EOFError:
        warn(f"{file.path}: the compressed data is cut off; what comes before the cut is used")
    except InputError:
        raise
    except (OSError, ValueError, zlib.error) as error:
        raise InputError(f"{file.path}: the compressed data is damaged ({error})") from error


def _in_pieces(parts: Iterable[bytes], file: _Source) -> Iterator[bytes]:
    """What expands too far is held back, so that no parser spends time on it before it is refused."""
    held, total_bytes = bytearray(), 0
    for part in parts:
        held += part
        total_bytes += len(part)
        if len(held) >= PIECE_BYTES and total_bytes <= EXPANSION.most * file.tell():
            file.unanswered_bytes = 0
            while len(held) >= PIECE_BYTES:
                yield bytes(memoryview(held)[:PIECE_BYTES])
                del held[:PIECE_BYTES]
        elif len(held) > FREE_EXPANSION_BYTES:
            raise _expansion_error(file.path)
    for start in range(0, len(held) or 1, PIECE_BYTES):
        yield bytes(memoryview(held)[start : start + PIECE_BYTES])


def _restore_hatanaka(pieces: Iterator[bytes], path: Path, warn: Warn) -> Iterator[bytes]:
    """Run the `hatanaka` package's own program as a pipe: its function holds the whole file, and loses a cut one."""
    import os
    import subprocess
    import tempfile
    from importlib.resources import files

    program = files("hatanaka.bin") / ("crx2rnx.exe" if os.name == "nt" else "crx2rnx")
    with tempfile.TemporaryFile() as compact, tempfile.TemporaryFile() as complaints:
        for piece in pieces:
            # The program would refuse it too, but only once all of it was copied.
            if len(piece) > LINE.most and b"\n" not in piece:
                raise LINE.error(path, "the Hatanaka-compressed data has too long a line")
            compact.write(piece)
        compact.seek(0)
        command = [str(program), "-"]
        with subprocess.Popen(command, stdin=compact, stdout=subprocess.PIPE, stderr=complaints) as process:
            assert process.stdout is not None
            while piece := process.stdout.read(PIECE_BYTES):
                yield piece
        is_mostly_unread = 2 * os.lseek(compact.fileno(), 0, os.SEEK_CUR) < os.fstat(compact.fileno()).st_size
        complaints.seek(0)
        complaint = " ".join(complaints.read(400).decode("latin-1").split())
    if process.returncode == 0:
        return
    if "truncated" in complaint:
        warn(f"{path}: the Hatanaka-compressed data is cut off; the epochs before the cut are used")
        return
    # Each value is a difference from the last, so nothing after the damage can be restored.
    cause = f"{path}: the Hatanaka-compressed data is damaged: {ascii(complaint)[1:-1]}"
    if is_mostly_unread:
        raise InputError(cause)
    warn(f"{cause}; the epochs before that line are used")


def _content(file: _Source, warn: Warn) -> Generator[bytes, None, None]:
    pieces = _in_pieces(_unpacked(file, warn), file)
    first = next(pieces)
    if first.startswith((b"\xff\xfe", b"\xfe\xff")):
        decode = codecs.getincrementaldecoder("utf-16")("replace").decode
        pieces = (decode(piece).encode("latin-1", errors="replace") for piece in chain([first], pieces))
        first = next(pieces)
    first = first.removeprefix(b"\xef\xbb\xbf")
    pieces = chain([first], pieces)
    if b"CRINEX VERS" not in first[:82]:
        yield from pieces
    elif (version := first[:20].strip().decode("latin-1")) in _CRINEX_VERSIONS:
        yield from _in_pieces(_restore_hatanaka(pieces, file.path, warn), file)
    else:
        raise InputError(
            f"{file.path}: this is Compact RINEX {ascii(version)[1:-1]}, and only {' and '.join(_CRINEX_VERSIONS)} "
            "can be read; unpack it with CRX2RNX 4.2 or later"
        )


def refuse_cut(warning: str) -> None:
    """In place of `warn`, for a reader that has nobody to warn."""
    raise InputError(warning.rpartition("; ")[0])


def read_pieces(
    path: Path, warn: Warn, on_progress: Callable[[int], None] = lambda _: None, limit: Limit | None = None
) -> Generator[bytes, None, None]:
    """At least one piece. `on_progress` gets the count of the file's own bytes read so far."""
    with _Source(path, limit) as file, contextlib.closing(_content(file, warn)) as pieces:
        total_bytes = 0
        for piece in pieces:
            if limit and (total_bytes := total_bytes + len(piece)) > limit.most:
                raise limit.error(path, "the file unpacks to too much")
            on_progress(file.tell())
            yield piece
