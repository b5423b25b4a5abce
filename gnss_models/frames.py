"""WGS 84 coordinates and local frames. Vectors lie along the last axis."""

import numpy as np
from numpy.typing import ArrayLike

from gnss_models.arrays import FloatArray

FOOT_M = 0.3048
SEMI_MAJOR_AXIS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
_E2 = FLATTENING * (2 - FLATTENING)


def ecef_from_geodetic(lat_rad: ArrayLike, lon_rad: ArrayLike, height_m: ArrayLike) -> FloatArray:
    sin_lat, height = np.sin(lat_rad), np.asarray(height_m)
    prime_m = SEMI_MAJOR_AXIS_M / np.sqrt(1 - _E2 * sin_lat**2)
    radial_m = (prime_m + height) * np.cos(lat_rad)
    z_m = (prime_m * (1 - _E2) + height) * sin_lat
    return np.stack([radial_m * np.cos(lon_rad), radial_m * np.sin(lon_rad), z_m], axis=-1)


def ecef_from_degrees(lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike) -> FloatArray:
    return ecef_from_geodetic(np.radians(lat_deg), np.radians(lon_deg), height_m)


def geodetic_from_ecef(ecef_m: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Latitude and longitude in radians, and ellipsoid height, by Bowring's closed form."""
    x_m, y_m, z_m = ecef_m[..., 0], ecef_m[..., 1], ecef_m[..., 2]
    radial_m = np.hypot(x_m, y_m)
    reduced = np.arctan2(z_m, radial_m * (1 - FLATTENING))
    lat_rad = np.arctan2(
        z_m + _E2 / (1 - FLATTENING) * SEMI_MAJOR_AXIS_M * np.sin(reduced) ** 3,
        radial_m - _E2 * SEMI_MAJOR_AXIS_M * np.cos(reduced) ** 3,
    )
    sin_lat = np.sin(lat_rad)
    height_m = radial_m * np.cos(lat_rad) + z_m * sin_lat - SEMI_MAJOR_AXIS_M * np.sqrt(1 - _E2 * sin_lat**2)
    return lat_rad, np.arctan2(y_m, x_m), height_m


def enu_axes(ecef_m: FloatArray) -> FloatArray:
    """Rows east, north and up at each position: shape (..., 3, 3)."""
    lat_rad, lon_rad, _ = geodetic_from_ecef(ecef_m)
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(lat_rad), np.cos(lat_rad), np.sin(lon_rad), np.cos(lon_rad)
    east = [-sin_lon, cos_lon, np.zeros_like(sin_lon)]
    north = [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]
    up = [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
    return np.stack(east + north + up, axis=-1).reshape(*np.shape(lat_rad), 3, 3)


def component(vectors: FloatArray, axis: FloatArray) -> FloatArray:
    """Dot product on the last axis, rounded alike for every array shape."""
    return vectors[..., 0] * axis[..., 0] + vectors[..., 1] * axis[..., 1] + vectors[..., 2] * axis[..., 2]


def in_axes(vectors: FloatArray, axes: FloatArray) -> FloatArray:
    """ECEF vectors in the frame whose rows are `axes`."""
    return component(vectors[..., None, :], axes)


def elevation_rad(line_of_sight: FloatArray, up: FloatArray) -> FloatArray:
    return np.arcsin(np.clip(component(line_of_sight, up), -1.0, 1.0))


def azimuth_rad(line_of_sight: FloatArray, axes: FloatArray) -> FloatArray:
    """Clockwise from north, 0 to 2 pi."""
    east, north = component(line_of_sight, axes[..., 0, :]), component(line_of_sight, axes[..., 1, :])
    return np.arctan2(east, north) % (2 * np.pi)


def carried_m(points_m: FloatArray, from_m: FloatArray, to_m: FloatArray) -> FloatArray:
    """Points that keep their east, north and up from an origin, once that origin has moved."""
    return to_m + in_axes(in_axes(points_m - from_m, enu_axes(from_m)), enu_axes(to_m).swapaxes(-1, -2))
