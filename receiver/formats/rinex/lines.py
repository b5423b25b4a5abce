"""A text file as numbered lines, read piece by piece."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from gnss_models.errors import InputError, Warn
from gnss_models.input_limits import FILLER, FRAMELESS, LINE, Limit
from receiver.formats.compressed import read_pieces
from receiver.formats.files import check_file

_FEW_ZEROS = bytes(128)
_MANY_ZEROS = re.compile(re.escape(_FEW_ZEROS) + b"+")


def _is_filler(line: bytes) -> bool:
    return line.lstrip()[:1] in (b"", b"%", b"#") or line[60:].strip() == b"COMMENT"


def _long_line_start(text: bytes) -> int | None:
    """Such a line covers one of these windows, so nearly all text is cleared by a few short searches."""
    window = LINE.most // 2
    for place in range(0, len(text) - window, window):
        if text.find(b"\n", place, place + window) < 0 and text.find(b"\r", place, place + window) < 0:
            start = max(text.rfind(b"\n", 0, place), text.rfind(b"\r", 0, place)) + 1
            if len(text[start : start + LINE.most + 1].splitlines()[0]) > LINE.most:
                return start
    return None


class Lines:
    """`kind` is what the file should be, for messages."""

    def __init__(
        self, path: Path, warn: Warn, on_progress: Callable[[int], None] = lambda _: None, kind: str = "RINEX file"
    ) -> None:
        self.path = path
        self.number = 0  # of the last line taken
        self.ends_unterminated = False
        self._pieces = read_pieces(path, warn, on_progress)
        self._lines: list[bytes] = []
        self._next = 0
        self._partial = b""
        self._kind = kind
        self._size_limit: Limit | None = None
        self._refusal: InputError | None = None
        self._bytes_read = self._lines_read = self._last_data_line = self._zeros_dropped = 0

    def limit_size(self, limit: Limit) -> None:
        """It can wait until a header has shown what the file is."""
        check_file(self.path, limit)
        self._size_limit = limit
        self._check_size()

    def _check_size(self) -> None:
        if self._size_limit and self._bytes_read > self._size_limit.most:
            raise self._size_limit.error(self.path, "the file unpacks to too much")

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.next, None)

    def take(self, count: int) -> list[bytes]:
        """The next lines, without their endings. Fewer come back only at the end of the file."""
        while self._next + count > len(self._lines) and self._read_more():
            pass
        taken = self._lines[self._next : self._next + count]
        self._next += len(taken)
        self.number += len(taken)
        return taken

    def next(self) -> bytes | None:
        if self._next >= len(self._lines) and self.at_end:
            return None
        self._next += 1
        self.number += 1
        return self._lines[self._next - 1]

    def give_back(self, lines: list[bytes]) -> None:
        """Undo the taking of these lines, which were the last."""
        if len(lines) > self._next:
            self._lines, self._next = lines + self._lines[self._next :], len(lines)
        self._next -= len(lines)
        self.number -= len(lines)

    @property
    def at_end(self) -> bool:
        while self._next >= len(self._lines):
            if not self._read_more():
                return True
        return False

    def where(self, number: int | None = None) -> str:
        return f"{self.path}, line {self.number if number is None else number}"

    def error(self, cause: str, number: int | None = None) -> InputError:
        return InputError(f"{self.where(number)}: {cause}")

    def _read_more(self) -> bool:
        # A refusal waits its turn, so that the lines before it can show what the file is.
        if self._refusal:
            raise self._refusal
        piece, long_start = next(self._pieces, None), None
        if piece is None:
            # DOS editors end a file with Ctrl-Z, and a logger that lost power leaves zero bytes.
            last, self._partial = self._partial.rstrip(b"\x1a\0"), b""
            if not last:
                return False
            self.ends_unterminated = not last.endswith(b"\r")
            fresh = last.splitlines()
        else:
            self._bytes_read += len(piece)
            self._check_size()
            text = self._with_fewer_zeros(self._partial + piece)
            # Final CRs stay behind, as their LF may open the next piece.
            cut = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -2 if text.endswith(b"\r") else -1)) + 1
            cut = cut if (long_start := _long_line_start(text)) is None else long_start
            whole, self._partial = text[:cut], text[cut:]
            # With no CR to mind, the plain split is twice as quick.
            fresh = whole.replace(b"\r\r\n", b"\n").splitlines() if b"\r" in whole else whole.split(b"\n")[:-1]
        if not self._count_filler(fresh):
            self._refuse(FILLER, self._last_data_line + 1, "no data follows")
        elif long_start is not None:
            self._refuse(LINE, self._lines_read + 1, "the line is too long")
        self._lines = self._lines[self._next :] + fresh
        self._next = 0
        return True

    def _with_fewer_zeros(self, text: bytes) -> bytes:
        """A logger that lost power may leave more zero bytes than a line may hold. They should cost just that line."""
        if b"\0" not in text or self._zeros_dropped > FRAMELESS.most:
            return text
        shorter = _MANY_ZEROS.sub(_FEW_ZEROS, text)
        self._zeros_dropped += len(text) - len(shorter)
        return shorter

    def _refuse(self, limit: Limit, number: int, cause: str) -> None:
        where = self.where(number) if self._last_data_line else f"{self.path}: not a {self._kind}"
        self._refusal = limit.error(where, cause)

    def _count_filler(self, fresh: list[bytes]) -> bool:
        """False, with `fresh` cut short, if there is too much.

        It looks back from the first line that could be one too many, so nearly all lines of data go unseen.
        """
        before = self._lines_read
        while self._lines_read < before + len(fresh):
            end = min(self._last_data_line + FILLER.most + 1, before + len(fresh))
            data_lines = (n for n in range(end, self._lines_read, -1) if not _is_filler(fresh[n - before - 1]))
            self._last_data_line, self._lines_read = next(data_lines, self._last_data_line), end
            if end - self._last_data_line > FILLER.most:
                del fresh[end - before - 1 :]
                return False
        return True


def shown(line: bytes) -> str:
    """The start of a line, safe to print."""
    return ascii(line[:60].decode("latin-1").rstrip())
