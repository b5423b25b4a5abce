"""Array types, and reductions over the satellite axis that do not depend on how a block was cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
ByteArray = NDArray[np.uint8]


@dataclass(frozen=True)
class Rows:
    """A table whose fields are arrays of one length."""

    def take(self, rows: IntArray | BoolArray | slice | int) -> Self:
        columns = [getattr(self, name) for name in self.__dataclass_fields__]
        if not isinstance(rows, np.ndarray):
            return type(self)(*[column[rows] for column in columns])
        index = np.flatnonzero(rows) if rows.dtype == bool else rows
        return type(self)(*(column.take(index, axis=0) for column in columns))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__dataclass_fields__))


def ordered_sum(values: FloatArray) -> FloatArray:
    """Sum along the last axis, left to right, so that columns of zeros never change the rounding."""
    if values.shape[-1] == 0:
        return np.zeros(values.shape[:-1])
    return np.cumsum(values, axis=-1)[..., -1]


def count_of_few(flags: BoolArray) -> ByteArray:
    """How many are true along a short last axis. numpy's own reductions are many times slower on such an axis."""
    count = np.zeros(flags.shape[:-1], dtype=np.uint8)
    for place in range(flags.shape[-1]):
        count += flags[..., place]
    return count


def median_or_zero(values: FloatArray) -> FloatArray:
    """Median along the last axis, leaving out NaN. Zero where nothing is left."""
    if values.shape[-1] == 0:
        return np.zeros(values.shape[:-1])
    ordered = np.sort(values, axis=-1).reshape(-1, values.shape[-1])
    count, row = values.shape[-1] - np.isnan(ordered).sum(axis=1), np.arange(len(ordered))
    return zero_nan((ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2).reshape(values.shape[:-1])


def zero_nan(values: FloatArray) -> FloatArray:
    return np.where(np.isnan(values), 0.0, values)


def norm(vectors: FloatArray) -> FloatArray:
    """Length of each 3-vector on the last axis."""
    return np.sqrt(vectors[..., 0] ** 2 + vectors[..., 1] ** 2 + vectors[..., 2] ** 2)


def places(counts: IntArray) -> IntArray:
    """0, 1, 2... within each of consecutive runs of these lengths."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def members(counts: IntArray) -> tuple[IntArray, IntArray]:
    """For groups of these sizes, laid end to end: the group of each member, and its place in that group."""
    return np.repeat(np.arange(len(counts)), counts), places(counts)


def pieces_at(data: ByteArray, starts: IntArray, size: int) -> ByteArray:
    """Shape (len(starts), size). Each piece is copied as one item, which is far quicker than byte by byte."""
    everywhere = np.ndarray(max(len(data) - size + 1, 0), f"V{size}", data, strides=(1,))
    return everywhere[starts].view(np.uint8).reshape(-1, size)
