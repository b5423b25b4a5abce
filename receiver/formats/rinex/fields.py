"""Fixed-width numbers in observation records, parsed a column at a time."""

import numpy as np

from gnss_models.arrays import BoolArray, ByteArray, FloatArray, IntArray

FIELD_WIDTH = 16
VALUE_WIDTH = 14
SPACE = ord(" ")

_POINT = 10
_PLACE_VALUES = np.array([10.0**power for power in range(12, 2, -1)] + [0.0, 100.0, 10.0, 1.0])


def as_matrix(lines: list[bytes], width: int) -> ByteArray:
    """Lines cut or padded with spaces to one width."""
    return np.maximum(np.array(lines, dtype=f"S{width}").view(np.uint8).reshape(len(lines), width), SPACE)


def parse_field(field: ByteArray) -> tuple[FloatArray, ByteArray, list[int]]:
    """Values of F14.3 fields, NaN where blank or zero, the loss-of-lock digits after them, and the damaged rows."""
    columns = np.ascontiguousarray(field.T)
    text, digits = columns[:VALUE_WIDTH], columns - ord("0")
    is_digit = digits <= 9
    digits *= is_digit
    is_space, is_minus = text == SPACE, text[:_POINT] == ord("-")
    values = _PLACE_VALUES @ digits[:VALUE_WIDTH] / np.where(is_minus.any(axis=0), -1000.0, 1000.0)

    regular = ((text[_POINT] == ord(".")) | (text[_POINT] == ord(","))) & is_digit[_POINT + 1 : VALUE_WIDTH].all(axis=0)
    regular &= (is_space[:_POINT] | is_minus | is_digit[:_POINT]).all(axis=0)
    regular &= (is_space[: _POINT - 1] | is_digit[1:_POINT]).all(axis=0)
    irregular = np.flatnonzero(~regular & ~is_space.all(axis=0))
    values[irregular] = [_parse_irregular(field[row, :VALUE_WIDTH].tobytes()) for row in irregular.tolist()]
    damaged = irregular[np.isnan(values[irregular])].tolist()
    return np.where(values == 0, np.nan, values), digits[VALUE_WIDTH], damaged


def _parse_irregular(text: bytes) -> float:
    """Another count of decimals is accepted. A number that stops short of its column may have lost digits."""
    text = text.replace(b",", b".")
    if not text.strip(b" 0."):
        return 0.0
    whole, point, decimals = text.lstrip().removeprefix(b"-").partition(b".")
    return float(text) if point and (whole + decimals).isdigit() else np.nan


def parse_satellites(ids: ByteArray) -> tuple[ByteArray, IntArray, BoolArray]:
    """System letters and PRNs of identifiers such as "G07", "G 7" and, for GPS, "  7"; and the damaged ones."""
    letter = np.where(ids[:, 0] == SPACE, ord("G"), ids[:, 0]).astype(np.uint8)
    tens, units = np.where(ids[:, 1] == SPACE, 0, ids[:, 1] - ord("0")), ids[:, 2] - ord("0")
    bad = (letter < ord("A")) | (letter > ord("Z")) | (tens > 9) | (units > 9)
    return letter, tens.astype(np.int64) * 10 + units, bad
