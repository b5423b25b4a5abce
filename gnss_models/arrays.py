"""Array types, and reductions over the satellite axis that do not depend on how a block was cut."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
ByteArray = NDArray[np.uint8]


def ordered_sum(values: FloatArray) -> FloatArray:
    """Sum along the last axis, left to right, so that columns of zeros never change the rounding."""
    if values.shape[-1] == 0:
        return np.zeros(values.shape[:-1])
    return np.cumsum(values, axis=-1)[..., -1]


def median_or_zero(values: FloatArray) -> FloatArray:
    """Median along the last axis, leaving out NaN. Zero where nothing is left."""
    if values.shape[-1] == 0:
        return np.zeros(values.shape[:-1])
    ordered = np.sort(values, axis=-1)
    count = np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    low = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis=-1)
    high = np.take_along_axis(ordered, count // 2, axis=-1)
    return np.where(count > 0, (low + high) / 2, 0.0)[..., 0]


def zero_nan(values: FloatArray) -> FloatArray:
    return np.where(np.isnan(values), 0.0, values)


def norm(vectors: FloatArray) -> FloatArray:
    """Length of each 3-vector on the last axis."""
    return np.sqrt(vectors[..., 0] ** 2 + vectors[..., 1] ** 2 + vectors[..., 2] ** 2)
