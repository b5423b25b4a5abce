"""Account of the lines of a file that could not be read."""

from collections.abc import Iterable

from gnss_models.errors import Warn
from receiver.formats.rinex.lines import Lines

_ENOUGH_TO_JUDGE = 5_000  # lines


class Damage:
    """Damage costs only what it touches, unless it is most of the file."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self._header_lines = lines.number
        self._count = 0
        self._first: tuple[int, str] | None = None
        self._doubled: set[str] = set()

    def add(self, number: int, cause: str, count: int = 1) -> None:
        """Note `count` damaged lines, of which the first has this number and this cause."""
        self._count += count
        if self._first is None or number < self._first[0]:
            self._first = (number, cause)
        if self._count > _ENOUGH_TO_JUDGE:
            self.refuse_if_most()

    def add_doubled(self, number: int, satellites: Iterable[str], count: int) -> None:
        self._doubled.update(satellites)
        self.add(number, "a satellite has two different lines in one epoch", count)

    def refuse_if_most(self) -> None:
        if self._first and 2 * self._count > self._lines.number - self._header_lines:
            number, cause = self._first
            raise self._lines.error(f"{cause}; most of the file is damaged", number)

    def tell(self, warn: Warn) -> None:
        if self._first:
            number, cause = self._first
            lost = "what is damaged there is" if self._count == 1 else f"what is damaged in {self._count:,} lines is"
            doubled = f". Satellites with two lines: {' '.join(sorted(self._doubled))}" if self._doubled else ""
            warn(f"{self._lines.where(number)}: {cause}; {lost} left out{doubled}")
