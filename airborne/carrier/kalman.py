"""A bank of Kalman filters whose states belong to satellites that come and go. The last axis before a matrix
is the filter's, and one of epochs may stand before that.

States are single differences and measurements double differences, so a change of reference satellite changes no
state. Beside its estimate a filter carries further columns through the same gains: each is the bias that one
pattern of measurement errors has left in the states (Zhang 2018, eq. 16).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg.lapack import dtrtri

from gnss_models.arrays import BoolArray, FloatArray, IntArray, Rows

_SINGULAR = 1e-6  # of a geometry's weakest direction over its strongest


def transposed(matrices: FloatArray) -> FloatArray:
    return matrices.swapaxes(-1, -2)


def as_diagonal(vectors: FloatArray) -> FloatArray:
    return vectors[..., None] * np.eye(vectors.shape[-1])


def diagonals(matrices: FloatArray) -> FloatArray:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def lower_root(covariance: FloatArray) -> FloatArray:
    """The Cholesky factor."""
    return np.asarray(np.linalg.cholesky(covariance), dtype=np.float64)


def inverse_of_lower(matrices: FloatArray) -> FloatArray:
    """Of lower triangular matrices. LAPACK's routine for those is several times quicker than the general one."""
    inverses = matrices.copy()
    for upper in transposed(inverses).reshape(-1, *matrices.shape[-2:]):
        dtrtri(upper, overwrite_c=True)
    return inverses


def double_differences(group: IntArray, elevation_rad: FloatArray, use: BoolArray) -> FloatArray:
    """Each satellite in use less the highest of its group (eq. 15). `use` is (filter, satellite).

    `elevation_rad` is (..., satellite), and the result is (..., filter, row, satellite).
    So that all filters have one shape, there is a row for every satellite. It is zero if that gives no difference.
    """
    rivals = np.where((group[:, None] == group) & use[:, None], elevation_rad[..., None, None, :], -np.inf)
    identity = np.eye(len(group))
    return (identity - identity[rivals.argmax(axis=-1)]) * use[..., None]


@dataclass(frozen=True)
class Estimate(Rows):
    """`values` is (..., state, column). The first column is the estimate, and the others are the biases."""

    values: FloatArray
    covariance: FloatArray

    def of(self, rows: FloatArray) -> Self:
        """These linear combinations of the states."""
        return type(self)(rows @ self.values, rows @ self.covariance @ transposed(rows))

    def first(self, states: int) -> Self:
        return type(self)(self.values[..., :states, :], self.covariance[..., :states, :states])


class KalmanUpdate:
    """One measurement update of each filter, which can be tested before it is taken. A row of zeros measures nothing.

    Unknowns in `geometry` have no prior at all, as the position has none from one epoch to the next. A filter whose
    measurements cannot tell them is not `solved`, and its update changes nothing.
    """

    def __init__(
        self, prior: Estimate, design: FloatArray, measured: Estimate, geometry: FloatArray | None = None
    ) -> None:
        self._prior = prior
        seen = design @ prior.covariance
        expected = seen @ transposed(design) + measured.covariance
        variances = diagonals(expected)
        self.freedom = (variances != 0).sum(axis=-1)
        variances[variances == 0] = 1.0
        # Whitening by the Cholesky factor keeps millimetres beside the tens of metres of a new ambiguity.
        self.whitening = inverse_of_lower(lower_root(expected))
        misses = measured.values - design @ prior.values
        self.solved = np.ones(design.shape[:-2], dtype=bool)
        if geometry is not None:
            self._eliminate(geometry, misses, seen)
        self._seen, self.misses = self.whitening @ seen, self.whitening @ misses

    def _eliminate(self, geometry: FloatArray, misses: FloatArray, seen: FloatArray) -> None:
        """Solve for the unknowns, and leave to the states only what those cannot explain."""
        basis, triangle = np.linalg.qr(self.whitening @ geometry)
        strengths = np.abs(diagonals(triangle))
        self.solved = strengths.min(axis=-1) > _SINGULAR * strengths.max(axis=-1)
        self.freedom = (self.freedom - geometry.shape[-1]) * self.solved
        triangle[~self.solved] = np.eye(geometry.shape[-1])
        inverse, explained = np.linalg.inv(triangle), transposed(basis) @ self.whitening
        gain = inverse @ explained
        self.unknowns = Estimate(gain @ misses, inverse @ transposed(inverse))
        self.unknowns_with_states = -gain @ seen  # their covariance
        self.whitening = (self.whitening - basis @ explained) * self.solved[..., None, None]

    def posterior(self) -> Estimate:
        # As a copy, or numpy would take the product for a symmetric one, which is slower at this size.
        gain = transposed(self._seen.copy())
        covariance = gain @ self._seen
        np.subtract(self._prior.covariance, covariance, out=covariance)
        values = gain @ self.misses
        values += self._prior.values
        return Estimate(values, covariance)


class MarkovStates:
    """Gauss-Markov states: `shared` of them first, then the same kinds for each satellite."""

    def __init__(self, sigma: FloatArray, time_s: FloatArray, shared: int, columns: int) -> None:
        self._variance, self._time_s, self._shared = sigma**2, time_s, shared
        self.kinds = len(sigma) - shared
        self._sats = np.zeros(0, dtype=np.int64)
        self._step_for: tuple[float, int] | None = None  # the interval and the count of satellites of the last step
        self.estimate = Estimate(np.zeros((1, shared, columns)), np.diag(self._variance[:shared])[None])

    def restart(self, filters: BoolArray | slice = slice(None)) -> None:
        self.estimate.values[filters] = 0.0
        self.estimate.covariance[filters] = np.diag(self._spread(self._variance))

    def _spread(self, by_kind: FloatArray) -> FloatArray:
        return np.concatenate([by_kind[: self._shared], *[by_kind[self._shared :]] * len(self._sats)])

    def follow(self, sats: IntArray, continued: BoolArray) -> None:
        """Hold these satellites' states, in this order. Any not `continued` starts from its prior."""
        if continued.all() and np.array_equal(sats, self._sats):
            return
        matches = (sats[:, None] == self._sats) & continued[:, None]
        now, before = (
            np.append(np.arange(self._shared), self._shared + self.kinds * each[:, None] + np.arange(self.kinds))
            for each in np.nonzero(matches)
        )
        self._sats, old = sats, self.estimate
        covariance = np.repeat(np.diag(self._spread(self._variance))[None], len(old.values), axis=0)
        values = np.zeros((*covariance.shape[:2], old.values.shape[-1]))
        values[:, now] = old.values[:, before]
        covariance[:, now[:, None], now] = old.covariance[:, before[:, None], before]
        self.estimate = Estimate(values, covariance)

    def carry(self, estimate: Estimate, interval_s: float) -> None:
        """Move an estimate of these states so far on in time, in place."""
        if self._step_for != (interval_s, len(self._sats)):
            self._step_for = (interval_s, len(self._sats))
            decay = self._spread(np.exp(-interval_s / self._time_s))
            self._decay = np.repeat(decay[:, None], estimate.values.shape[-1], axis=1)
            self._decay_of_pairs = decay[:, None] * decay
            self._noise = self._spread(self._variance) * (1 - decay**2)
        np.multiply(estimate.values, self._decay, out=estimate.values)
        np.multiply(estimate.covariance, self._decay_of_pairs, out=estimate.covariance)
        diagonals(estimate.covariance)[:] += self._noise

    def design(self, coefficients: FloatArray) -> FloatArray:
        """Rows of H for single differences, from what each takes of the shared states and of its satellite's own."""
        own = np.eye(len(self._sats))[:, :, None] * coefficients[..., None, self._shared :]
        return np.concatenate([coefficients[..., : self._shared], own.reshape(*own.shape[:-2], -1)], axis=-1)

    def place(self, kind: int) -> IntArray:
        """Where each satellite's state of this kind is. Kinds count from the first that is not shared."""
        return self._shared + kind + self.kinds * np.arange(len(self._sats))
