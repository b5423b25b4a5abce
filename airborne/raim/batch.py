"""The fixed-interval estimator and its residual, with what each satellite's faults can do to them (section II).

Each satellite's ambiguity and own error states are eliminated in its own block. What is left are four states for
each sample and the few that all satellites share.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray

# On the position and clock of each sample. It keeps a sample with too few satellites from breaking the inverse.
_LOOSE_M = 1000.0
_NO_INFORMATION = 1e-9  # of a fault's size in sigmas, squared


def _weights(covariance_m2: FloatArray, present: BoolArray) -> FloatArray:
    """Each satellite's inverse covariance, blind to a constant on its carriers, and zero where it is absent."""
    both = np.tile(present, 2)
    pairs = both[:, :, None] & both[:, None, :]
    weights = np.linalg.inv(np.where(pairs, covariance_m2, np.eye(both.shape[1]))) * pairs
    of_constant = weights[:, :, : present.shape[1]].sum(axis=2)
    total = of_constant[:, : present.shape[1]].sum(axis=1)
    return weights - of_constant[:, :, None] * of_constant[:, None, :] / total[:, None, None]


def _felt(effects: FloatArray, axes: FloatArray) -> FloatArray:
    """Eq. 36, for a delay that makes the codes late and the carriers early."""
    carriers, codes = np.split(effects @ axes.T, 2, axis=-2)
    return np.linalg.norm(codes - carriers, axis=-1).sum(axis=-1)


def _freedom(kept: FloatArray, present: BoolArray) -> IntArray:
    """Of the residual, with the satellites for which `kept` is 1."""
    at_each_sample = kept @ present
    freedom = 2 * at_each_sample.sum(axis=-1) - kept.sum(axis=-1) - np.minimum(at_each_sample, 4).sum(axis=-1)
    return np.asarray(freedom, dtype=np.int64)


@dataclass(frozen=True)
class Subsets:
    """One row for each hypothesis."""

    separation_m: FloatArray  # of its present position from that of all satellites
    covariance_m2: FloatArray
    square: FloatArray  # of its residual
    freedom: IntArray
    wave_bias_m: FloatArray  # (hypothesis, set of axes): eq. 38


class Batch:
    """Ranges are (satellite, 2 x sample): the carriers, then the codes. Each satellite is present at some sample."""

    def __init__(
        self, geometry: FloatArray, present: BoolArray, covariance_m2: FloatArray, common_m: FloatArray
    ) -> None:
        sats, samples = present.shape
        self.present, self.weights = present, _weights(covariance_m2, present)
        self.freedom = int(_freedom(np.ones(sats), present))
        own = np.zeros((sats, samples, samples, 4))
        own[:, range(samples), range(samples)] = np.concatenate([geometry, np.ones((sats, samples, 1))], axis=-1)
        self._design = np.concatenate([np.tile(own.reshape(sats, samples, -1), (1, 2, 1)), common_m], axis=-1)
        self._weighted = self.weights @ self._design
        states = self._design.shape[-1]
        self._prior = np.where(np.arange(states) < 4 * samples, _LOOSE_M**-2, 1.0)
        normal = self._design.reshape(-1, states).T @ self._weighted.reshape(-1, states) + np.diag(self._prior)
        self._inverse, self._now = np.linalg.inv(normal), slice(4 * samples - 4, 4 * samples)
        self.covariance_m2 = self._inverse[self._now, self._now][:3, :3]  # of the present position

    def solve(self, ranges_m: FloatArray) -> tuple[FloatArray, float]:
        """The present position and clock, and the residual's weighted square (eq. 15) with the priors' part."""
        states, misses_m = self._fit(ranges_m)
        square = np.einsum("si,sij,sj->", misses_m, self.weights, misses_m) + np.sum(states[self._now.stop :] ** 2)
        return states[self._now], float(square)

    def _fit(self, ranges_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        states = self._inverse @ np.einsum("sik,si->k", self._weighted, ranges_m)
        return states, ranges_m - self._design @ states

    @cached_property
    def effects(self) -> FloatArray:
        """(satellite, range, 3): the present position's rows of S (eq. 8)."""
        return self._weighted @ self._inverse[:, self._now][:, :3]

    @cached_property
    def visibility(self) -> FloatArray:
        """Each satellite's block of V^-1 (I - HS), in which a fault's square is its non-centrality (eq. 17)."""
        return self.weights - self._weighted @ self._inverse @ self._weighted.swapaxes(1, 2)

    @cached_property
    def _made_regular(self) -> FloatArray:
        """What is neither seen nor felt, such as an absent range or a constant on the carriers, counts as seen."""
        samples = self.present.shape[1]
        constant = np.pad(self.present, ((0, 0), (0, samples))) * 1.0
        floor = np.where(np.tile(self.present, 2), _NO_INFORMATION, 1.0)
        return self.visibility + constant[:, :, None] * constant[:, None, :] + floor[:, :, None] * np.eye(2 * samples)

    @cached_property
    def worst_faults(self) -> FloatArray:
        """(satellite, range, 3): times an axis, the fault with the steepest slope along it.

        One axis makes eq. 27 of rank one, so its eigenvector (eq. 29) is the solution of a linear system.
        """
        return np.asarray(np.linalg.solve(self._made_regular, self.effects), dtype=float)

    @property
    def worst_slopes_m2(self) -> FloatArray:
        """(satellite, 3, 3): along any axis, the square of the steepest failure-mode slope (eq. 23)."""
        return self.effects.swapaxes(1, 2) @ self.worst_faults

    def worst_slopes_of_one_kind_m(self, axis: FloatArray) -> FloatArray:
        """For each satellite, with a fault on its carriers alone or its codes alone, as eq. 22 has it."""
        effects, samples, squares_m2 = (self.effects @ axis)[..., None], self.present.shape[1], []
        for kind in (slice(samples), slice(samples, None)):
            worst = np.linalg.solve(self._made_regular[:, kind, kind], effects[:, kind])
            squares_m2.append(np.sum(effects[:, kind] * worst, axis=(1, 2)))
        return np.sqrt(np.maximum(*squares_m2))

    def slopes_m(self, faults: FloatArray, axis: FloatArray) -> FloatArray:
        """Eq. 23 for faults of (satellite, range, fault). Zero for one that is neither seen nor felt."""
        seen = np.sum(faults * (self.visibility @ faults), axis=1)
        felt_m = np.abs(np.einsum("si,sif->sf", self.effects @ axis, faults))
        return felt_m / np.sqrt(np.maximum(seen, 0.0) + _NO_INFORMATION)

    def subsets(self, ranges_m: FloatArray, left_out: BoolArray, wave_m: float, axes: Sequence[FloatArray]) -> Subsets:
        """The solution without each row's satellites. A wave is bounded by `wave_m` on one satellite, on `axes`."""
        states, misses_m = self._fit(ranges_m)
        kept, size = (~left_out).astype(np.float64), len(states)
        each_normal = (self._design.swapaxes(1, 2) @ self._weighted).reshape(len(misses_m), -1)
        inverse = np.linalg.inv((kept @ each_normal).reshape(-1, size, size) + np.diag(self._prior))
        pull = kept @ np.einsum("sik,si->sk", self._weighted, misses_m) - self._prior * states
        shift = (inverse @ pull[..., None])[..., 0]
        squares = kept @ np.einsum("si,sij,sj->s", misses_m, self.weights, misses_m) - np.sum(pull * shift, axis=1)
        squares += self._prior @ states**2 - np.sum((states + shift)[:, : self._now.stop] ** 2, axis=1) / _LOOSE_M**2
        position = slice(self._now.start, self._now.start + 3)
        wave_bias_m = np.zeros((len(kept), len(axes)))
        if wave_m:
            effects = self._weighted @ inverse[:, None, :, position] * kept[..., None, None]
            wave_bias_m = wave_m * np.stack([_felt(effects, each).max(axis=1) for each in axes], axis=1)
        return Subsets(
            shift[:, position], inverse[:, position, position], squares, _freedom(kept, self.present), wave_bias_m
        )

    def wave_bounds(self, bound_m: float, axes: FloatArray, for_each_sample: bool = True) -> tuple[float, float]:
        """For an ionosphere error of any shape within `bound_m` on one satellite: b (eq. 38) and lambda_FF (eq. 41).

        The printed eq. 41 bounds an error whose 2-norm is `bound_m`. `for_each_sample` makes it hold for ours.
        """
        samples = self.present.shape[1]
        delay = np.vstack([-np.eye(samples), np.eye(samples)])
        seen = np.linalg.eigvalsh(delay.T @ self.visibility @ delay)[:, -1]
        seen = seen * (self.present.sum(axis=1) if for_each_sample else 1)
        return bound_m * float(_felt(self.effects, axes).max()), bound_m * float(np.sqrt(max(seen.max(), 0.0)))


def canonical_faults(samples: int) -> FloatArray:
    """(range, fault): a step, a ramp and an impulse from each sample, on the carriers, the codes and both."""
    since = np.arange(samples)[:, None] - np.arange(samples)
    shapes = np.hstack([since >= 0, np.maximum(since, 0), since == 0]).astype(float)
    return np.block([[shapes, 0 * shapes, shapes], [0 * shapes, shapes, shapes]])
