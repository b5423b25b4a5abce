"""Bit fields as tables, with one engine that packs and unpacks many records at once.

Fields go out in table order, least significant bit first, so inside this package a record is
a little-endian integer.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gnss_models.arrays import ByteArray, IntArray


class MessageError(ValueError):
    """Bytes are not a valid message, or a value does not fit its field."""


@dataclass(frozen=True)
class Field:
    """value = offset + step * raw. With no step the value is a plain integer. The raw value `null` reads as NaN."""

    name: str
    bits: int
    step: float | None = None
    signed: bool = False
    offset: float = 0.0
    null: int | None = None
    round_up: bool = False  # for bounds, which rounding must never shrink

    @property
    def raw_span(self) -> tuple[int, int]:
        half = 1 << self.bits - 1
        low, high = (-half, half - 1) if self.signed else (0, 2 * half - 1)
        return low + (self.null == low), high - (self.null == high)

    @property
    def largest(self) -> float:
        return self.offset + (self.step or 1) * self.raw_span[1]

    def from_raw(self, raw: IntArray) -> NDArray[Any]:
        if self.step is None:
            return raw
        values = self.offset + self.step * raw
        return values if self.null is None else np.where(raw == self.null, np.nan, values)


class Layout:
    """All fields are converted in one pass, as a live service has few records and pays for each call."""

    def __init__(self, *fields: Field) -> None:
        self.fields = {field.name: field for field in fields}
        ends = np.cumsum([field.bits for field in fields]).tolist()
        assert ends[-1] % 8 == 0, "a layout fills whole bytes"
        self.size = ends[-1] // 8
        # A piece is the part of one field that lies in one byte. Pieces are in order of both.
        starts = [end - field.bits for field, end in zip(fields, ends, strict=True)]
        pieces = [(n, at) for n, start in enumerate(starts) for at in range(start // 8, (ends[n] + 7) // 8)]
        self._piece_field, self._piece_byte = np.transpose(pieces)
        self._piece_shift = np.array([[8 * (at - starts[number] // 8)] for number, at in pieces])
        self._shift = np.array(starts)[:, None] % 8

        def column(of: Callable[[Field], float]) -> NDArray[Any]:
            return np.array([[of(field)] for field in fields])

        self._offset, self._step = column(lambda f: f.offset), column(lambda f: f.step or 1)
        self._low, self._high = column(lambda f: f.raw_span[0]), column(lambda f: f.raw_span[1])
        self._null, self._round_up = (
            column(lambda f: math.nan if f.null is None else f.null),
            column(lambda f: f.round_up),
        )
        self._mask, self._sign = column(lambda f: (1 << f.bits) - 1), column(lambda f: f.signed << f.bits - 1)
        self._first_of_field = np.flatnonzero(np.diff(self._piece_field, prepend=-1))
        self._first_of_byte = np.flatnonzero(np.diff(self._piece_byte, prepend=-1))

    def pack(self, values: Mapping[str, ArrayLike], count: int) -> ByteArray:
        """Shape (count, size). A scalar value serves every record."""
        given = np.empty((len(self.fields), count))
        for row, name in enumerate(self.fields):
            given[row] = values[name]
        steps = (given - self._offset) / self._step
        raw = np.where(self._round_up, np.ceil(steps - 1e-9), np.rint(steps))
        refused = (raw < self._low) | (raw > self._high)
        raw = np.where(np.isnan(raw), self._null, raw)
        if (refused := refused | np.isnan(raw)).any():
            row, record = np.argwhere(refused)[0]
            raise MessageError(f"{list(self.fields)[row]} = {given[row, record]} does not fit its field")
        bits = (raw.astype(np.int64) & self._mask) << self._shift
        pieces = (bits[self._piece_field] >> self._piece_shift).astype(np.uint8)
        return np.bitwise_or.reduceat(pieces.T, self._first_of_byte, axis=1)

    def unpack(self, records: ByteArray) -> dict[str, NDArray[Any]]:
        pieces = records[:, self._piece_byte].astype(np.int64) << self._piece_shift.T
        bits = np.add.reduceat(pieces, self._first_of_field, axis=1).T >> self._shift & self._mask
        raw = bits - 2 * (bits & self._sign)
        return {name: field.from_raw(row) for (name, field), row in zip(self.fields.items(), raw, strict=True)}

    def pack_one(self, values: Mapping[str, Any]) -> bytes:
        """None stands for the field's null code."""
        given = {name: math.nan if values[name] is None else values[name] for name in self.fields}
        return self.pack(given, 1).tobytes()

    def unpack_one(self, data: bytes, start: int = 0) -> dict[str, Any]:
        if len(data) < start + self.size:
            raise MessageError("the message ends before its last field")
        record = np.frombuffer(data, dtype=np.uint8, count=self.size, offset=start)[None]
        values = {name: column.item() for name, column in self.unpack(record).items()}
        return {name: None if math.isnan(value) else round(value, 12) for name, value in values.items()}
