"""Weighted least squares for many epochs at once. A satellite with zero weight is left out."""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, median_or_zero, norm, ordered_sum, zero_nan
from gnss_models.constellations import BASE_SYSTEMS
from gnss_models.frames import SEMI_MAJOR_AXIS_M

# Determinant of the normal matrix scaled to a unit diagonal. Below this the inverse is rounding noise.
_SINGULAR = 1e-11
_OUTLIER_SIGMAS, _MOST_OUTLIERS = 3.5, 2


def geometry_matrix(line_of_sight: FloatArray, clock_index: IntArray, clocks: int | None = None) -> FloatArray:
    """Rows of G (Konno 2007, eq. 2-26) with one column for each clock: shape (epoch, satellite, 3 + clocks)."""
    clocks = clocks or max(len(BASE_SYSTEMS), int(clock_index.max(initial=0)) + 1)
    matrix = np.empty((*line_of_sight.shape[:-1], 3 + clocks))
    matrix[..., :3] = -zero_nan(line_of_sight)
    matrix[..., 3:] = clock_index[:, None] == np.arange(clocks)
    return matrix


def _inverse_and_determinant(normal: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Gauss-Jordan on all epochs together, several times quicker than LAPACK on each.

    A normal matrix needs no pivoting. A pivot that is not positive shows it singular.
    """
    size = normal.shape[-1]
    swept = normal.reshape(-1, size, size).transpose(1, 2, 0).copy()
    determinant = np.ones(swept.shape[-1])
    for k in range(size):
        column = swept[:, k].copy()
        determinant *= np.maximum(column[k], 0.0)
        swept[:, k], swept[k, k] = 0.0, 1.0
        row = swept[k] / column[k]
        swept -= column[:, None] * row
        swept[k] = row
    return swept.transpose(2, 0, 1).copy().reshape(normal.shape), determinant.reshape(normal.shape[:-2])


def projection(geometry: FloatArray, weight: FloatArray) -> tuple[FloatArray, IntArray]:
    """S = (G'WG)^-1 G'W (eq. 2-28), and each epoch's count of satellites beyond the unknowns.

    S is NaN, and the count negative, where there is no solution. A clock with no satellite is held at zero.
    """
    weighted = (geometry * weight[..., None]).swapaxes(-1, -2)
    normal = weighted @ geometry
    diagonal = np.einsum("...ii->...i", normal)
    unseen = diagonal == 0
    diagonal[unseen] = 1.0
    spare = np.count_nonzero(weight, axis=-1) - np.maximum(np.count_nonzero(~unseen[..., 3:], axis=-1), 1) - 3
    solvable = (spare >= 0) & ~unseen[..., :3].any(axis=-1)
    with np.errstate(all="ignore"):
        inverse, determinant = _inverse_and_determinant(normal)
        matrix = inverse @ weighted
    solvable &= determinant > _SINGULAR * diagonal.prod(axis=-1)
    matrix[~solvable] = np.nan
    return matrix, np.where(solvable, spare, np.minimum(spare, -1))


def apply(matrix: FloatArray, vectors: FloatArray) -> FloatArray:
    """Each epoch's matrix times that epoch's vector."""
    return np.einsum("...ij,...j->...i", matrix, vectors)


@dataclass(frozen=True)
class RobustFit:
    """One row for each epoch, NaN where there is no solution."""

    states: FloatArray
    covariance: FloatArray  # raised where the ranges that are left fit worse than their variances allow
    spare: IntArray


def robust_fit(geometry: FloatArray, miss_m: FloatArray, variance_m2: FloatArray) -> RobustFit:
    """Least squares that leaves out the few ranges that do not fit. It is for sanity checks, and bounds nothing.

    A NaN miss or variance leaves that range out from the start.
    """
    weight = zero_nan(1 / variance_m2) * ~np.isnan(miss_m)
    # A receiver's clock may be thousands of kilometres, which would cost the residuals their precision.
    miss_m = zero_nan(miss_m - median_or_zero(np.where(weight > 0, miss_m, np.nan))[:, None])
    matrix, spare = projection(geometry, weight)
    for left_out in range(_MOST_OUTLIERS + 1):
        states = apply(matrix, miss_m)
        squares = weight * (miss_m - apply(geometry, states)) ** 2
        redundancy = np.maximum(1 - np.einsum("esi,eis->es", geometry, matrix), _SINGULAR)
        scores = zero_nan(squares / redundancy)
        # With one spare satellite every residual is alike, so none can be blamed.
        rows = np.flatnonzero((scores.max(axis=1) > _OUTLIER_SIGMAS**2) & (spare >= 2))
        if left_out == _MOST_OUTLIERS or not len(rows):
            break
        weight[rows, scores[rows].argmax(axis=1)] = 0.0
        matrix[rows], spare[rows] = projection(geometry[rows], weight[rows])
    misfit = np.maximum(ordered_sum(squares) / np.maximum(spare, 1), 1.0)
    covariance = (matrix * np.where(weight > 0, variance_m2, 0.0)[:, None]) @ matrix.swapaxes(1, 2)
    return RobustFit(states, covariance * misfit[:, None, None], spare)


def closed_form_position_m(satellite_m: FloatArray, range_m: FloatArray, use: BoolArray) -> FloatArray:
    """A position from pseudoranges with no first guess, by Bancroft's method. NaN under four satellites."""
    rows = np.where(use[..., None], np.concatenate([satellite_m, range_m[..., None]], axis=-1), 0.0)
    rows /= SEMI_MAJOR_AXIS_M
    inverse, spare = projection(rows, use.astype(float))

    def lorentz(a: FloatArray, b: FloatArray) -> FloatArray:
        return (a * b) @ np.array([1.0, 1.0, 1.0, -1.0])

    u, v = np.where(spare[..., None] < 0, np.nan, inverse.sum(axis=-1)), apply(inverse, lorentz(rows, rows) / 2)
    a, b, c = lorentz(u, u), lorentz(u, v) - 1, lorentz(v, v)
    with np.errstate(invalid="ignore", divide="ignore"):
        q = -b - np.copysign(np.sqrt(b * b - a * c), b)
        first, second = (root[..., None] * u + v for root in (q / a, c / q))

    def doubt(candidate: FloatArray) -> FloatArray:
        """The false root may lie near the surface too, but it does not fit the ranges."""
        miss = norm(rows[..., :3] - candidate[..., None, :3]) - candidate[..., None, 3] - rows[..., 3]
        return np.abs(norm(candidate) - 1) + np.abs(miss * use).sum(axis=-1)

    return np.where((doubt(first) < doubt(second))[..., None], first, second)[..., :3] * SEMI_MAJOR_AXIS_M
