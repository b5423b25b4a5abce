"""Bit fields as tables, with one engine that packs and unpacks many records at once.

Fields go out in table order, least significant bit first, so inside this package a record is
a little-endian integer.
"""

import math
from collections.abc import Mapping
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

    def to_raw(self, values: ArrayLike) -> IntArray:
        steps = (np.asarray(values, dtype=float) - self.offset) / (self.step or 1)
        raw = np.ceil(steps - 1e-9) if self.round_up else np.rint(steps)
        low, high = self.raw_span
        fits = (raw >= low) & (raw <= high)
        if self.null is not None:
            missing = np.isnan(raw)
            raw, fits = np.where(missing, self.null, raw), fits | missing
        if not fits.all():
            raise MessageError(f"{self.name} = {np.asarray(values)[~fits].flat[0]} does not fit its field")
        return raw.astype(np.int64)

    def from_raw(self, raw: IntArray) -> NDArray[Any]:
        if self.step is None:
            return raw
        values = self.offset + self.step * raw
        return values if self.null is None else np.where(raw == self.null, np.nan, values)


class Layout:
    def __init__(self, *fields: Field) -> None:
        self._placed: list[tuple[Field, range, int]] = []
        position = 0
        for field in fields:
            self._placed.append((field, range(position // 8, (position + field.bits + 7) // 8), position % 8))
            position += field.bits
        assert position % 8 == 0, "a layout fills whole bytes"
        self.size = position // 8
        self.fields = {field.name: field for field in fields}

    def pack(self, values: Mapping[str, ArrayLike], count: int) -> ByteArray:
        """Shape (count, size). A scalar value serves every record."""
        packed = np.zeros((self.size, count), dtype=np.uint8)
        for field, places, shift in self._placed:
            bits = (field.to_raw(values[field.name]) & (1 << field.bits) - 1) << shift
            for place in places:
                packed[place] |= (bits >> 8 * (place - places.start) & 0xFF).astype(np.uint8)
        return packed.T

    def unpack(self, records: ByteArray) -> dict[str, NDArray[Any]]:
        columns = np.ascontiguousarray(records.T).astype(np.int64)
        values = {}
        for field, places, shift in self._placed:
            bits = columns[places.start]
            for place in places[1:]:
                bits = bits | columns[place] << 8 * (place - places.start)
            raw = bits >> shift & (1 << field.bits) - 1
            if field.signed:
                raw = raw - (raw >> field.bits - 1 << field.bits)
            values[field.name] = field.from_raw(raw)
        return values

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
