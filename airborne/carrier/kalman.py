"""A Kalman filter whose states belong to satellites that come and go.

States are single differences and measurements double differences, so a change of reference satellite changes no
state. Beside its estimate the filter carries further columns through the same gains: each is the bias that one
pattern of measurement errors has left in the states (Zhang 2018, eq. 16).
"""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray

_SINGULAR = 1e-6  # of a geometry's weakest direction over its strongest


def double_differences(group: IntArray, elevation_rad: FloatArray, use: BoolArray) -> FloatArray:
    """Each satellite in use less the highest of its group (eq. 15): shape (difference, satellite)."""
    rivals = np.where((group[:, None] == group) & use, elevation_rad, -np.inf)
    reference, identity = rivals.argmax(axis=1) if len(group) else group, np.eye(len(group))
    return (identity - identity[reference])[use & (reference != np.arange(len(group)))]


@dataclass(frozen=True)
class Estimate:
    """`values` is (state, column): the estimate, then the biases."""

    values: FloatArray
    covariance: FloatArray

    def of(self, rows: FloatArray) -> "Estimate":
        """These linear combinations of the states."""
        return Estimate(rows @ self.values, rows @ self.covariance @ rows.T)


class KalmanUpdate:
    """One measurement update, which can be tested before it is taken.

    Unknowns in `geometry` have no prior at all, as the position has none from one epoch to the next. If the
    measurements cannot tell them, `unknowns` is None and the update must not be taken.
    """

    def __init__(
        self,
        prior: Estimate,
        design: FloatArray,
        measured: Estimate,
        geometry: FloatArray | None = None,
    ) -> None:
        self._prior, seen = prior, design @ prior.covariance
        # Whitening by the Cholesky factor keeps millimetres beside the tens of metres of a new ambiguity.
        self._whiten = np.linalg.inv(np.linalg.cholesky(seen @ design.T + measured.covariance))
        self._seen, self.misses = self._whiten @ seen, self._whiten @ (measured.values - design @ prior.values)
        self._basis, self.freedom, self.unknowns = np.zeros((len(design), 0)), len(design), None
        if geometry is not None:
            self._basis, triangle = np.linalg.qr(self._whiten @ geometry)
            strengths = np.abs(np.diag(triangle))
            if len(strengths) < geometry.shape[1] or strengths.min() <= _SINGULAR * strengths.max():
                return
            inverse, self.freedom = np.linalg.inv(triangle), len(design) - geometry.shape[1]
            self.unknowns = Estimate(inverse @ self._basis.T @ self.misses, inverse @ inverse.T)
            self.unknowns_with_states = -inverse @ (self._basis.T @ self._seen)  # their covariance
            self._seen, self.misses = self._unexplained(self._seen), self._unexplained(self.misses)

    def _unexplained(self, whitened: FloatArray) -> FloatArray:
        return whitened - self._basis @ (self._basis.T @ whitened)

    def posterior(self) -> Estimate:
        prior = self._prior
        return Estimate(prior.values + self._seen.T @ self.misses, prior.covariance - self._seen.T @ self._seen)

    def misses_from(self, faults: FloatArray) -> FloatArray:
        """What each column of measurement errors would add to the misses."""
        return self._unexplained(self._whiten @ faults)

    def misses_without(self, faults: FloatArray) -> FloatArray:
        """What is left of the misses if any error along these columns is excused."""
        directions = self.misses_from(faults)
        return self.misses - directions @ np.linalg.lstsq(directions, self.misses, rcond=_SINGULAR)[0]


class MarkovStates:
    """Gauss-Markov states: `shared` of them first, then the same kinds for each satellite."""

    def __init__(self, sigma: FloatArray, time_s: FloatArray, shared: int, columns: int) -> None:
        self._variance, self._time_s, self._shared = sigma**2, time_s, shared
        self.kinds, self._columns = len(sigma) - shared, columns
        self.restart()

    def restart(self) -> None:
        self._sats = np.zeros(0, dtype=np.int64)
        self.estimate = Estimate(np.zeros((self._shared, self._columns)), np.diag(self._variance[: self._shared]))

    def _spread(self, by_kind: FloatArray) -> FloatArray:
        return np.concatenate([by_kind[: self._shared], np.tile(by_kind[self._shared :], len(self._sats))])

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
        covariance = np.diag(self._spread(self._variance))
        values = np.zeros((len(covariance), self._columns))
        values[now], covariance[np.ix_(now, now)] = old.values[before], old.covariance[np.ix_(before, before)]
        self.estimate = Estimate(values, covariance)

    def wait(self, interval_s: float) -> None:
        decay = self._spread(np.exp(-interval_s / self._time_s))
        covariance = self.estimate.covariance * np.outer(decay, decay)
        covariance.flat[:: len(decay) + 1] += self._spread(self._variance) * (1 - decay**2)
        self.estimate = Estimate(decay[:, None] * self.estimate.values, covariance)

    def design(self, differences: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Rows of H, from what each satellite's single difference takes of the shared states and of its own."""
        own = differences[:, :, None] * coefficients[:, self._shared :]
        return np.hstack(
            [differences @ coefficients[:, : self._shared], own.reshape(len(own), own.shape[1] * self.kinds)]
        )

    def place(self, kind: int) -> IntArray:
        """Where each satellite's state of this kind is. Kinds count from the first that is not shared."""
        return self._shared + kind + self.kinds * np.arange(len(self._sats))
