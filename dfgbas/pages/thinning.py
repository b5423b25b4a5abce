"""Fewer points for a plot, with every peak and every gap still in it."""

import numpy as np

from gnss_models.arrays import FloatArray, IntArray

BUCKETS = 2000  # more than a screen has pixels across


def peak_indices(values: FloatArray, buckets: int = BUCKETS) -> IntArray:
    """The ends, and of each bucket the highest, the lowest and the first missing value."""
    if len(values) <= 2 * buckets:
        return np.arange(len(values))
    size = -(-len(values) // buckets)
    grid = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    missing = np.isnan(grid)
    picks = [np.where(missing, -np.inf, grid).argmax(1), np.where(missing, np.inf, grid).argmin(1)]
    picks.append(np.where(missing.any(axis=1), missing.argmax(1), picks[0]))
    return np.unique(np.r_[0, (np.array(picks) + np.arange(len(grid)) * size).ravel(), len(values) - 1])


def merged_intervals(intervals: list[tuple[float, float]], gap: float) -> list[tuple[float, float]]:
    """Those that overlap, or lie within `gap` of each other, become one."""
    merged: list[tuple[float, float]] = []
    for start, end in sorted(intervals):
        if merged and start <= merged[-1][1] + gap:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged
