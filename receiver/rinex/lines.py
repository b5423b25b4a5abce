"""A text file as numbered lines, read piece by piece."""

from collections.abc import Callable
from pathlib import Path

from gnss_models.errors import InputError
from receiver.compressed import Warn, read_pieces

# A RINEX 3 line with 999 observation types has 15,987 characters.
_LONGEST_LINE = 65_536


class Lines:
    def __init__(self, path: Path, warn: Warn, on_progress: Callable[[int], None] = lambda _: None) -> None:
        self.path = path
        self.number = 0  # of the last line taken
        self.ends_unterminated = False
        self._pieces = read_pieces(path, warn, on_progress)
        self._lines: list[bytes] = []
        self._next = 0
        self._partial = b""

    def take(self, count: int) -> list[bytes]:
        """The next lines, without their endings. Fewer come back only at the end of the file."""
        while self._next + count > len(self._lines) and self._read_more():
            pass
        taken = self._lines[self._next : self._next + count]
        self._next += len(taken)
        self.number += len(taken)
        return taken

    def next(self) -> bytes | None:
        taken = self.take(1)
        return taken[0] if taken else None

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
        piece = next(self._pieces, None)
        if piece is None:
            # DOS editors end a file with Ctrl-Z, and a logger that lost power leaves zero bytes.
            last, self._partial = self._partial.rstrip(b"\x1a\0"), b""
            if not last:
                return False
            self.ends_unterminated = not last.endswith(b"\r")
            fresh = last.splitlines()
        else:
            text = self._partial + piece
            # A final CR stays behind, as its LF may open the next piece.
            cut = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
            fresh, self._partial = text[:cut].replace(b"\r\r\n", b"\n").splitlines(), text[cut:]
            if len(self._partial) > _LONGEST_LINE:
                raise InputError(f"{self.path}: not a RINEX file: it has a line of over {_LONGEST_LINE} characters")
        self._lines = self._lines[self._next :] + fresh
        self._next = 0
        return True


def shown(line: bytes) -> str:
    """The start of a line, safe to print."""
    return ascii(line[:60].decode("latin-1").rstrip())
