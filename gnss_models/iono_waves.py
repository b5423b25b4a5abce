"""The linear and the sinusoidal model of one satellite's ionosphere delay, fitted (Joerger et al., section IV)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from gnss_models.arrays import FloatArray

# Table II: the carriers' constant, the vertical delay and its gradient, and a wave's cosine and sine.
_PRIOR_MEAN = np.array([0.0, 2.0, 0.0, 0.0, 0.0])
_PRIOR_SIGMA = np.array([np.inf, 3.0, 0.005, 1.0, 1.0])
_WAVE_NUMBER_STEP_SIGMA = 3e-3  # rad/km
_CONVERGED, _MOST_STEPS = 0.007, 20  # eq. 59
_FIRST_GUESSES_KM = np.geomspace(100, 750, 25)
_MULTIPATH_M, _NOISE_M, _MULTIPATH_S = 0.01, 0.003, 60.0  # of each carrier, from table III


@dataclass(frozen=True)
class Segment:
    time_s: FloatArray
    path_km: FloatArray  # of the pierce point, in the sun-fixed frame
    obliquity: FloatArray
    delay_m: FloatArray  # on L1, up to a constant (eq. 51)
    gamma: float


@dataclass(frozen=True)
class Wave:
    residual_m: FloatArray
    amplitude_m: float  # vertical
    wavelength_km: float  # along the pierce point's path
    has_converged: bool


class SegmentFit:
    def __init__(self, segment: Segment) -> None:
        self._segment, apart_s = segment, np.abs(segment.time_s[:, None] - segment.time_s)
        noise_m2 = _MULTIPATH_M**2 * np.exp(-apart_s / _MULTIPATH_S) + _NOISE_M**2 * np.eye(len(apart_s))
        root_m = cholesky(2 * noise_m2 / (segment.gamma - 1) ** 2, lower=True)
        self._whiten = solve_triangular(root_m, np.eye(len(root_m)), lower=True)

    def _design(self, wave_number: float | None) -> FloatArray:
        """Eq. 52, or eq. 49 for a given wave number."""
        path_km, slant = self._segment.path_km, self._segment.obliquity
        waves = [] if wave_number is None else [slant * each(wave_number * path_km) for each in (np.cos, np.sin)]
        return np.column_stack([np.ones_like(slant), slant, slant * path_km, *waves])

    def _solve(self, design: FloatArray, mean: FloatArray, sigma: FloatArray) -> tuple[FloatArray, float]:
        """The states, and the weighted square of all that they miss."""
        rows = np.vstack([self._whiten @ design, np.diag(1 / sigma)])
        wanted = np.append(self._whiten @ self._segment.delay_m, mean / sigma)
        states = np.asarray(np.linalg.solve(rows.T @ rows, rows.T @ wanted), dtype=float)
        return states, float(np.sum((wanted - rows @ states) ** 2))

    def linear_residual_m(self) -> FloatArray:
        design = self._design(None)
        return self._segment.delay_m - design @ self._solve(design, _PRIOR_MEAN[:3], _PRIOR_SIGMA[:3])[0]

    def _at(self, wave_number: float) -> tuple[FloatArray, float]:
        return self._solve(self._design(wave_number), _PRIOR_MEAN, _PRIOR_SIGMA)

    def wave(self) -> Wave:
        """Newton-Raphson (eq. 56 to 59). It starts from the best of many wavelengths, where the paper takes 300 km."""
        wave_number = float(min(2 * np.pi / _FIRST_GUESSES_KM, key=lambda each: self._at(each)[1]))
        (states, cost), has_converged = self._at(wave_number), False
        for _ in range(_MOST_STEPS):
            design = self._design(wave_number)
            by_number = self._segment.path_km * (states[4] * design[:, 3] - states[3] * design[:, 4])
            priors = np.append(_PRIOR_MEAN, 0.0), np.append(_PRIOR_SIGMA, _WAVE_NUMBER_STEP_SIGMA)
            wave_number += self._solve(np.column_stack([design, by_number]), *priors)[0][5]
            last_cost, (states, cost) = cost, self._at(wave_number)
            if has_converged := abs(cost - last_cost) < _CONVERGED:
                break
        residual_m = self._segment.delay_m - self._design(wave_number) @ states
        return Wave(residual_m, float(np.hypot(*states[3:])), 2 * np.pi / abs(wave_number), has_converged)
