"""Numbers to text a column at a time. Formatting value by value would take longer than the navigation."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gnss_models.arrays import ByteArray, FloatArray, IntArray

# A column of text is (character, row). A zero byte is padding, which `join_rows` drops.
TextColumn = ByteArray

_LARGEST = 1e15
_FEW = 64  # up to here, as in a live run, Python formats faster than numpy starts


def _digits(whole: NDArray[np.unsignedinteger], count: int, decimals: int, width: int) -> TextColumn:
    """With the point, with no leading zeros, and with a free row on top for a sign."""
    text = np.zeros((max(count + 1 + (decimals > 0), width), len(whole)), dtype=np.uint8)
    rows = iter(text[::-1])
    for place in range(count):
        if place == decimals > 0:
            next(rows)[:] = ord(".")
        row, higher = next(rows), whole // 10
        row[:] = whole - 10 * higher + ord("0")
        if place > decimals:
            row *= whole > 0
        whole = higher
    return text


def number_column(values: FloatArray | IntArray, decimals: int = 0, width: int = 0) -> TextColumn:
    """Fixed-point text, empty where a value is not finite. A `width` pads with spaces on the left."""
    scaled = np.rint(np.abs(values) * 10.0**decimals)
    if 0 < len(values) <= _FEW:
        rounded = (np.copysign(scaled, values) / 10.0**decimals + 0.0).tolist()
        limit, form = _LARGEST / 10.0**decimals, b"%%%d.%df" % (width, decimals)
        cells = np.array([form % value if abs(value) < limit else b" " * width for value in rounded])
        return cells.view(np.uint8).reshape(len(cells), -1).T
    shown = scaled < _LARGEST
    if not shown.any():
        return np.full((width, len(values)), ord(" "), dtype=np.uint8)
    scaled[~shown] = 0
    largest = int(scaled.max())
    text = _digits(scaled.astype(np.min_scalar_type(largest)), max(len(str(largest)), decimals + 1), decimals, width)
    negative = (values < 0) & (scaled > 0)
    if width:
        text[len(text) - 1 - np.count_nonzero(text[:, negative], axis=0), negative] = ord("-")
    elif negative.any():
        text[0] = negative * np.uint8(ord("-"))
    else:
        text = text[1:]
    text *= shown
    if width:
        np.maximum(text[-width:], ord(" "), out=text[-width:])
    return text


def label_column(labels: Sequence[str], index: IntArray | ByteArray) -> TextColumn:
    table = np.array([label.encode() for label in labels])
    return table.view(np.uint8).reshape(len(labels), -1).T.take(index, axis=1)


def join_rows(columns: Sequence[TextColumn], separator: str = "") -> bytes:
    count = columns[0].shape[1]
    gap = np.full((len(separator), count), ord(separator or " "), dtype=np.uint8)
    parts = [part for column in columns for part in (column, gap)]
    parts[-1] = np.full((1, count), ord("\n"), dtype=np.uint8)
    return np.concatenate(parts).T.tobytes().translate(None, b"\0")
