"""The integer combinations of the ambiguities, decorrelated so that the best known come first."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from airborne.carrier.kalman import diagonals, lower_root, transposed
from gnss_models.arrays import BoolArray, FloatArray, IntArray

_WORTH_A_SWAP, _WORTH_A_REDUCTION = 0.99, 0.9
# Double differences of fresh satellites have a link of exactly one half, which rounding noise must not decide.
_ALMOST_HALF = 0.499


def _nearest(value: float) -> int:
    """The nearest integer. A half goes toward zero."""
    return int(value + math.copysign(_ALMOST_HALF, value))


def factorise(covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """L and D of L D L': D holds each entry's variance given all before it."""
    root = lower_root(covariance)
    sigma = diagonals(root)
    return root / sigma[..., None, :], sigma**2


def _could_gain(rows: FloatArray, covariance: FloatArray) -> BoolArray:
    """For each set of rows, whether some swap of neighbours is well worth a reduction."""
    lower, variance = factorise(rows @ covariance @ transposed(rows))
    link = np.diagonal(lower, -1, -2, -1)
    first = variance[..., 1:] + (link - np.rint(link)) ** 2 * variance[..., :-1]
    return np.logical_or.reduce(first < _WORTH_A_REDUCTION * variance[..., :-1], axis=-1)


def decorrelate(rows: FloatArray, covariance: FloatArray, swaps: int) -> FloatArray:
    """The reduction of the LAMBDA method (Teunissen 1995), cut off after so many swaps.

    The result spans the same integers as `rows` however early it stops.
    """
    lower, variances = factorise(rows @ covariance @ rows.T)
    count, variance = len(rows), variances.tolist()
    table, k = np.hstack([lower, rows]), 1  # row operations are the same on both
    while k < count and swaps:
        whole = _nearest(link := table[k, k - 1].item())
        link -= whole
        first = variance[k] + link**2 * variance[k - 1]
        if first >= _WORTH_A_SWAP * variance[k - 1]:
            k += 1
            continue
        table[k] -= whole * table[k - 1]
        # A large multiple would let the other entries grow without end.
        for j in range(k - 2, -1, -1) if abs(whole) > 1 else ():
            if multiple := _nearest(table[k, j].item()):
                table[k] -= multiple * table[j]
        back, kept = link * variance[k - 1] / first, variance[k] / first
        table[k - 1 : k + 1] = table[k - 1 : k + 1][::-1]
        table[k - 1 :, k - 1 : k + 1] = table[k - 1 :, k - 1 : k + 1] @ np.array([[back, 1.0], [kept, -link]])
        variance[k - 1], variance[k] = first, kept * variance[k - 1]
        k, swaps = max(k - 1, 1), swaps - 1
    if np.abs(table[:, :count]).max() > 2:
        for j in range(count - 2, -1, -1):
            links = table[j + 1 :, j, None]
            table[j + 1 :] -= np.trunc(links + np.copysign(_ALMOST_HALF, links)) * table[j]
    return table[:, count:]


def _without(rows: FloatArray, column: int) -> FloatArray:
    """All the combinations that leave one ambiguity out, by Euclid's algorithm on its column."""
    while len(holders := np.flatnonzero(rows[:, column])) > 1:
        # Of equals the last, which is the least well known, and is the one that will go.
        pivot = holders[::-1][np.abs(rows[holders[::-1], column]).argmin()]
        others = holders[holders != pivot]
        rows[others] -= np.rint(rows[others, column, None] / rows[pivot, column]) * rows[pivot]
    return np.delete(np.delete(rows, holders, axis=0), column, axis=1)


class Lattice:
    """Each filter's combinations. They are kept from epoch to epoch, as a fresh reduction takes longer than one may.

    Two single-difference ambiguities differ by an integer if they are of one family.
    """

    def __init__(self) -> None:
        self._members: list[tuple[Hashable, Hashable]] = []
        self._rows = np.zeros((1, 0, 0))

    def keep(self, filters: IntArray) -> None:
        self._rows = self._rows[filters]

    def _follow(self, members: list[tuple[Hashable, Hashable]]) -> None:
        for gone in [member for member in self._members if member not in members]:
            self._rows = np.array([_without(rows, self._members.index(gone)) for rows in self._rows])
            self._members.remove(gone)
        for new in (member for member in members if member not in self._members):
            kin = next((place for place, (_, family) in enumerate(self._members) if family == new[1]), None)
            self._rows = np.pad(self._rows, ((0, 0), (0, kin is not None), (0, 1)))
            if kin is not None:
                self._rows[:, -1, [kin, -1]] = -1, 1
            self._members.append(new)
        self._rows = self._rows[..., [self._members.index(member) for member in members]]
        self._members = members

    def combinations(
        self, members: Sequence[tuple[Hashable, Hashable]], covariance: FloatArray, swaps: IntArray
    ) -> FloatArray:
        """The rows at each epoch of a run, as (epoch, filter, combination, ambiguity).

        `members` has each ambiguity's name and family, in the order of `covariance`, which is in cycles.
        `swaps` limits the work at each epoch.
        """
        if list(members) != self._members:
            self._follow(list(members))
        rows = np.repeat(self._rows[None], len(covariance), axis=0)
        if not self._rows.shape[1]:
            return rows
        gains = _could_gain(rows, covariance)
        for number in np.flatnonzero(gains.any(axis=0)):
            for epoch in range(len(rows)):
                if gains[epoch, number]:
                    rows[epoch:, number] = decorrelate(rows[epoch, number], covariance[epoch, number], swaps[epoch])
                    later = (slice(epoch + 1, None), number)
                    gains[later] = _could_gain(rows[later], covariance[later])
        self._rows = rows[-1].copy()
        return rows
