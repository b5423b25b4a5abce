"""The names and numbers of a CSV file as spreadsheets save them."""

import re
from collections.abc import Sequence


def is_content(line: str) -> bool:
    """Not a comment, an empty row, or Excel's note of the delimiter."""
    return bool(line.replace(",", "").replace(";", "").strip()) and not line.startswith(("#", "sep="))


def delimiter_of(header: str) -> str:
    return max(",;\t", key=header.count)


def column_names(header: Sequence[str]) -> list[str]:
    """A title such as Height (m) becomes height_m."""
    return ["_".join(re.findall(r"[^\W_]+", name.lower())) for name in header]


def cell_numbers(names: Sequence[str], cells: Sequence[str], places: Sequence[int]) -> list[float]:
    """With decimal points or decimal commas. Raises ValueError with the column and its value."""
    numbers, marks = [], ""
    for place in places:
        cell = cells[place].strip() if place < len(cells) else ""
        try:
            numbers.append(float(cell.replace(",", ".")))
        except ValueError:
            raise ValueError(f"{names[place]} must be a plain number, not {cell[:40]!a}") from None
        marks += cell
    if "," in marks and "." in marks:
        raise ValueError("its numbers have both commas and points; save them without thousands separators")
    return numbers
