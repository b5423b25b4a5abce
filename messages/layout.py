"""Bit fields as tables, with one engine that packs and unpacks many records at once.

Fields go out in table order, least significant bit first, so inside this package a record is
a little-endian integer.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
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
        # A field starts in one 64-bit word, and may spill into the next.
        starts = np.array([end - field.bits for field, end in zip(fields, ends, strict=True)])
        self._word, self._shift = starts // 64, (starts % 64).astype(np.uint64)[:, None]
        self._words = -(-self.size // 8)
        self._first_of_word = np.searchsorted(self._word, np.arange(self._words + 1)).tolist()
        room = (64 - starts % 64).tolist()
        self._spills = [(number, room[number]) for number, field in enumerate(fields) if field.bits > room[number]]

        def column(of: Callable[[Field], float]) -> NDArray[Any]:
            return np.array([[of(field)] for field in fields])

        self._offset, self._step = column(lambda f: f.offset), column(lambda f: f.step or 1)
        self._low, self._high = np.transpose([field.raw_span for field in fields])
        self._null = column(lambda f: math.nan if f.null is None else f.null)
        self._rounded_up = [number for number, field in enumerate(fields) if field.round_up]
        self._mask, self._sign = column(lambda f: (1 << f.bits) - 1), column(lambda f: f.signed << f.bits - 1)

    def _raw(self, values: Mapping[str, ArrayLike], count: int) -> IntArray:
        raw = np.empty((len(self.fields), count))
        for row, name in enumerate(self.fields):
            raw[row] = values[name]
        raw -= self._offset
        raw /= self._step
        for row in self._rounded_up:
            raw[row] = np.ceil(raw[row] - 1e-9)
        np.rint(raw, out=raw)
        refused = np.fmin.reduce(raw, axis=1, initial=np.inf) < self._low
        refused |= np.fmax.reduce(raw, axis=1, initial=-np.inf) > self._high
        missing = np.isnan(raw)
        if (refused := refused | (missing.any(axis=1) & np.isnan(self._null[:, 0]))).any():
            row = int(refused.argmax())
            name, outside = list(self.fields)[row], (raw[row] < self._low[row]) | (raw[row] > self._high[row])
            value = np.broadcast_to(values[name], count)[(outside if outside.any() else missing[row]).argmax()]
            raise MessageError(f"{name} = {float(value)} does not fit its field")
        np.copyto(raw, self._null, where=missing)
        return raw.astype(np.int64)

    def pack(self, values: Mapping[str, ArrayLike], count: int) -> ByteArray:
        """Shape (count, size). A scalar value serves every record."""
        raw = self._raw(values, count)
        raw &= self._mask
        bits, words = raw.view(np.uint64), np.zeros((count, self._words), dtype="<u8")
        for row, kept in self._spills:
            words[:, self._word[row] + 1] = bits[row] >> kept
        bits <<= self._shift
        for word, (first, end) in enumerate(pairwise(self._first_of_word)):
            words[:, word] |= np.bitwise_or.reduce(bits[first:end])
        return words.view(np.uint8)[:, : self.size]

    def unpack(self, records: ByteArray) -> dict[str, NDArray[Any]]:
        padded = np.zeros((len(records), self._words), dtype="<u8")
        padded.view(np.uint8)[:, : self.size] = records
        words = padded.T.astype(np.uint64, order="C")
        bits = words.take(self._word, axis=0)
        bits >>= self._shift
        for row, kept in self._spills:
            bits[row] |= words[self._word[row] + 1] << kept
        raw = bits.view(np.int64)
        raw &= self._mask
        raw ^= self._sign
        raw -= self._sign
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
