"""Standard deviations of smoothed range errors. Equation numbers are those of Konno 2007."""

from typing import Literal

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.ionosphere import obliquity

Gad = Literal["A", "B", "C"]
Aad = Literal["A", "B"]

STANDARD_TIME_CONSTANT_S = 100.0
GAST_D_TIME_CONSTANT_S = 30.0

_GAD_CURVE = {"A": (0.50, 1.65, 14.3), "B": (0.16, 1.07, 15.5), "C": (0.15, 0.84, 15.5)}
_AAD_NOISE_CURVE = {"A": (0.15, 0.43, 6.9), "B": (0.11, 0.13, 4.0)}
_AIR_MULTIPATH_CURVE = (0.13, 0.53, 10.0)
# The standard's a2: the part of the ground error that more receivers do not average away.
GAD_FLOOR_M = {"A": 0.08, "B": 0.08, "C": 0.04}


def _curve_m(elevation_rad: FloatArray, floor_m: float, excess_m: float, decay_deg: float) -> FloatArray:
    return floor_m + excess_m * np.exp(-np.degrees(elevation_rad) / decay_deg)


def ground_receiver_sigma_m(elevation_rad: FloatArray, gad: Gad) -> FloatArray:
    """One reference receiver (eq. 2-37 with M = 1). Only GAD-C is flat below 35 degrees."""
    sigma_m = _curve_m(elevation_rad, *_GAD_CURVE[gad])
    return np.where(np.degrees(elevation_rad) <= 35, 0.24, sigma_m) if gad == "C" else sigma_m


def airborne_sigma_m(elevation_rad: FloatArray, aad: Aad) -> FloatArray:
    """Multipath and noise (eq. 2-34 to 2-36)."""
    return np.hypot(_curve_m(elevation_rad, *_AIR_MULTIPATH_CURVE), _curve_m(elevation_rad, *_AAD_NOISE_CURVE[aad]))


def iono_sigma_m(elevation_rad: FloatArray, sigma_gradient_m_per_m: float, distance_m: FloatArray) -> FloatArray:
    """Nominal residual ionosphere (eq. 6-5). For SFCS the distance includes the filter's lag (eq. 2-38)."""
    return sigma_gradient_m_per_m * distance_m * obliquity(elevation_rad)


def sfcs_lag_distance_m(time_constant_s: float, speed_m_s: FloatArray) -> FloatArray:
    """The distance that code-carrier divergence adds in eq. 2-38."""
    return 2 * time_constant_s * speed_m_s


def ifree_noise_factor(gamma: FloatArray, kappa: float) -> FloatArray:
    """IFree sigma over L1 sigma, when the second code's sigma is kappa times that of L1 (eq. 5-8)."""
    return np.hypot(gamma, kappa) / (gamma - 1)
