"""Every geometry with a few satellites out: its chance (Konno 2007, eq. 5-11), and its projection."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from math import comb

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.least_squares import projection

HISTORICAL_OUTAGES = (0.983, 0.006, 0.010, 0.001)  # table 5-3: the chance that none, one, two or three are out

_NO_REDUNDANCY = 1e-9


def joint_outages(each: Sequence[float], constellations: int) -> tuple[float, ...]:
    """For independent constellations. Longer outages count as three, or as the longest that is given."""
    joint = np.ones(1)
    for _ in range(constellations):
        joint = np.convolve(joint, each)
    longest = min(max(len(each) - 1, 3), len(joint) - 1)
    return (*joint[:longest].tolist(), float(joint[longest:].sum()))


@dataclass(frozen=True)
class Subsets:
    """Row 0 has all in view, and the next rows lack one each. Every later row lacks one more than its parent."""

    keep: BoolArray  # (subset, satellite)
    parent: IntArray
    dropped: IntArray

    def chances(self, outages: Sequence[float], total: int) -> FloatArray:
        """An outage out of view changes nothing, so it adds to the chance of the geometry without it."""
        hidden, outages = total - self.keep.shape[1], outages[: total + 1]
        by_count = [
            sum(
                chance * comb(hidden, out - seen) / comb(total, out)
                for out, chance in enumerate(outages)
                if out >= seen
            )
            for seen in range(self.keep.shape[1] + 1)
        ]
        return np.array(by_count)[np.count_nonzero(~self.keep, axis=1)]


@cache
def subsets_of(in_view: int, most_out: int) -> Subsets:
    sets = [each for count in range(most_out + 1) for each in combinations(range(in_view), count)]
    rows, keep = {each: row for row, each in enumerate(sets)}, np.ones((len(sets), in_view), dtype=bool)
    for each, row in rows.items():
        keep[row, list(each)] = False
    return Subsets(
        keep, np.array([rows[each[:-1]] for each in sets]), np.array([each[-1] if each else 0 for each in sets])
    )


def subset_projections(geometry: FloatArray, weight: FloatArray, subsets: Subsets) -> tuple[FloatArray, FloatArray]:
    """The position rows of S, (epoch, subset, 3, satellite), and each range's redundancy. NaN with no solution.

    Dropping a range is a rank-one change to the covariance, which costs far less than a new inverse.
    """
    (epochs, sats, states), count = geometry.shape, len(subsets.keep)
    matrix, _ = projection(geometry, weight)
    covariance = np.empty((epochs, count, states, states))
    covariance[:, 0] = (matrix / weight[:, None]) @ matrix.swapaxes(1, 2)
    out = np.count_nonzero(~subsets.keep, axis=1)
    for level in range(1, out[-1] + 1):
        rows = slice(*np.searchsorted(out, [level, level + 1]))
        before, dropped = covariance[:, subsets.parent[rows]], subsets.dropped[rows]
        gain = np.einsum("ekij,ekj->eki", before, geometry[:, dropped])
        redundancy = 1 - weight[:, dropped] * np.einsum("eki,eki->ek", gain, geometry[:, dropped])
        # A constellation's last satellite fixes only its own clock, and may go. Any other that is needed may not.
        needed = np.where(weight[:, dropped] * np.abs(gain[..., :3]).sum(axis=-1) < 1e-6, 0.0, np.nan)
        scale = np.where(
            redundancy > _NO_REDUNDANCY, weight[:, dropped] / np.maximum(redundancy, _NO_REDUNDANCY), needed
        )
        covariance[:, rows] = before + (scale[..., None] * gain)[..., None] * gain[..., None, :]
    weighted = geometry.swapaxes(1, 2) * weight[:, None]
    s = (covariance[:, :, :3].reshape(epochs, -1, states) @ weighted).reshape(epochs, count, 3, sats)
    squares = (weighted[:, :, None] * geometry.swapaxes(1, 2)[:, None]).reshape(epochs, -1, sats)
    return s * subsets.keep[:, None], 1 - covariance.reshape(epochs, count, -1) @ squares
