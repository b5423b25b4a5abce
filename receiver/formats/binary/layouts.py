"""Layouts of bits and of bytes, written as tables that serve both directions."""

import struct
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from receiver.formats.binary.framing import DamagedFrame

Counts = dict[str, int]

_SPARE = "_"


class BitLayout:
    """Fields as `name:bits`, most significant first, with `s` before the bits of a signed one and `_` for spares.

    A name that comes again continues the same number.
    """

    def __init__(self, table: str) -> None:
        fields = [(name, size) for name, _, size in (field.partition(":") for field in table.split())]
        self.bits = left = sum(int(size.lstrip("s")) for _, size in fields)
        self._bytes = (self.bits + 7) // 8
        self._fields = []
        for name, size in fields:
            bits = int(size.lstrip("s"))
            left -= bits
            if name != _SPARE:
                self._fields.append((name, left, bits, 1 << bits - 1 if size.startswith("s") else 0))

    def unpack(self, packed: int) -> Counts:
        counts: Counts = {}
        for name, shift, bits, sign in self._fields:
            counts[name] = counts.get(name, 0) << bits | ((packed >> shift & (1 << bits) - 1) ^ sign) - sign
        return counts

    def read(self, data: bytes) -> Counts:
        if len(data) < self._bytes:
            raise DamagedFrame("the message is too short")
        return self.unpack(int.from_bytes(data[: self._bytes]) >> 8 * self._bytes - self.bits)

    def mask(self, without: Container[str]) -> int:
        """The bits of all fields but the spare ones and these."""
        return sum((1 << bits) - 1 << shift for name, shift, bits, _ in self._fields if name not in without)

    def pack(self, counts: Mapping[str, int]) -> int:
        """A field that is not given is zero."""
        packed, rest = 0, dict(counts)
        for name, shift, bits, _ in reversed(self._fields):
            packed |= (rest.get(name, 0) & (1 << bits) - 1) << shift
            rest[name] = rest.get(name, 0) >> bits
        return packed


class ByteLayout:
    """Little-endian fields as `name:code`, with the codes of `struct`, and `_:3x` for three spare bytes."""

    def __init__(self, table: str) -> None:
        fields = [field.split(":") for field in table.split()]
        self._names = [name for name, _ in fields if name != _SPARE]
        self._struct = struct.Struct("<" + "".join(code for _, code in fields))

    def read(self, data: bytes) -> dict[str, float]:
        if len(data) < self._struct.size:
            raise DamagedFrame("the message is too short")
        return dict(zip(self._names, self._struct.unpack_from(data), strict=True))

    def pack(self, values: Mapping[str, float]) -> bytes:
        return self._struct.pack(*(values[name] for name in self._names))


def record_type(table: str) -> np.dtype[Any]:
    """The same kind of table as for a `ByteLayout`, as the type of an array of such records."""
    names, formats, offsets, size = [], [], [], 0
    for name, code in (field.split(":") for field in table.split()):
        if name != _SPARE:
            names.append(name)
            formats.append(f"<{code}")
            offsets.append(size)
        size += struct.calcsize(f"<{code}")
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})
