"""Numbers to text a column at a time. Formatting value by value would take longer than the navigation."""

from collections.abc import Sequence

import numpy as np

from gnss_models.arrays import ByteArray, FloatArray, IntArray

# A column of text is (character, row). A zero byte is padding, which `join_rows` drops.
TextColumn = ByteArray

_LARGEST = 1e15
_FEW = 64  # up to here, as in a live run, Python formats faster than numpy starts


def number_column(values: FloatArray | IntArray, decimals: int = 0, width: int = 0) -> TextColumn:
    """Fixed-point text, empty where a value is not finite. A `width` pads with spaces on the left."""
    scaled = np.rint(np.abs(values) * 10.0**decimals)
    if 0 < len(values) <= _FEW:
        rounded = (np.copysign(scaled, values) / 10.0**decimals + 0.0).tolist()
        limit, form = _LARGEST / 10.0**decimals, b"%%%d.%df" % (width, decimals)
        cells = np.array([form % value if abs(value) < limit else b" " * width for value in rounded])
        return cells.view(np.uint8).reshape(len(cells), -1).T
    shown = scaled < _LARGEST
    rest = np.where(shown, scaled, 0).astype(np.int64)
    digits = max(len(str(rest.max(initial=0))), decimals + 1)
    text = np.zeros((max(digits + 1 + (decimals > 0), width), len(rest)), dtype=np.uint8)
    sign_due = (values < 0) & (rest > 0)
    row = len(text) - 1
    for place in range(digits + 1):
        if place == decimals > 0:
            text[row], row = ord("."), row - 1
        higher = rest // 10
        text[row] = rest - 10 * higher + ord("0")
        if place > decimals:
            ended = rest == 0
            text[row] = np.where(ended, sign_due * np.uint8(ord("-")), text[row])
            sign_due &= ~ended
        rest, row = higher, row - 1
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
