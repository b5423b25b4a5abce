"""The weather wall: one weather at the station and another beyond a vertical plane (Zhang 2018, section 3.2)."""

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.ionosphere import EARTH_RADIUS_M
from gnss_models.troposphere.unb import Weather

_WET_TOP_M = 11_000.0
_NODES = 12  # of the quadrature, which is then exact to a micrometre
_DECAYS_DEG = np.arange(1.0, 90.0, 0.01)


def hopfield_delay_m(weather: Weather, elevation_rad: FloatArray, path_m: FloatArray | float = np.inf) -> FloatArray:
    """The modified Hopfield delay over the first `path_m` of a ray: two quartic profiles over a round Earth."""
    temperature_k, vapour_hpa = weather.temperature_c + 273.15, weather.vapour_hpa
    dry = (77.64 * weather.pressure_hpa / temperature_k, 40_136 + 148.72 * (temperature_k - 273.16))
    wet = ((3.718e5 / temperature_k - 12.96) * vapour_hpa / temperature_k, _WET_TOP_M)
    (nodes, weights), rise_m = np.polynomial.legendre.leggauss(_NODES), EARTH_RADIUS_M * np.sin(elevation_rad)
    delay_m = np.zeros_like(rise_m)
    for refractivity, top_m in (dry, wet):
        length_m = np.minimum(np.sqrt(rise_m**2 + top_m * (2 * EARTH_RADIUS_M + top_m)) - rise_m, path_m)
        along_m = length_m[..., None] * (nodes + 1) / 2
        height_m = np.sqrt(EARTH_RADIUS_M**2 + along_m * (along_m + 2 * rise_m[..., None])) - EARTH_RADIUS_M
        delay_m += 1e-6 * refractivity * length_m / 2 * ((1 - height_m / top_m) ** 4 @ weights)
    return delay_m


def wall_error_m(nominal: Weather, beyond: Weather, distance_m: float, elevation_rad: FloatArray) -> FloatArray:
    """The aircraft is just inside the wall. Its ray and the station's differ until that one reaches the wall."""
    path_m = distance_m / np.cos(elevation_rad)
    return hopfield_delay_m(beyond, elevation_rad, path_m) - hopfield_delay_m(nominal, elevation_rad, path_m)


def fit_bound(elevation_rad: FloatArray, error_m: FloatArray) -> tuple[float, float, float]:
    """Amplitude, decay in degrees and floor of eq. 6 by least squares, with the floor then raised to cover all."""
    size_m, shapes = np.abs(error_m), np.exp(-np.degrees(elevation_rad) / _DECAYS_DEG[:, None])
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    amplitudes_m = np.maximum(centred @ size_m / np.sum(centred**2, axis=1), 0.0)
    misses_m = size_m - amplitudes_m[:, None] * shapes
    best = misses_m.var(axis=1).argmin()
    return float(amplitudes_m[best]), float(_DECAYS_DEG[best]), max(float(misses_m[best].max()), 0.0)
