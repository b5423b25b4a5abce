"""The navigation models that UNB3 replaced (appendix A2). Each gives the slant delay."""

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.frames import FOOT_M

_NATO_REFRACTIVITY = 324.8
WAAS_SEAM_M = 1500.0


def altshuler_elevation_factor(elevation_deg: FloatArray) -> FloatArray:
    """G(E). The printed last factor has g5 where g6 is meant."""
    return np.polyval((31.5070, -105.0574, 138.8926, 0.1556), 1 / elevation_deg) * (
        1 + 1e-4 * (elevation_deg - 30) ** 2
    )


def altshuler_m(lat_deg: float, day: float, height_m: FloatArray, elevation_rad: FloatArray) -> FloatArray:
    """With the surface refractivity that it predicts for sea level, and the seasons turned round in the south."""
    angle_rad, height_kft = np.pi * ((day / 365.25 + 0.5 * (lat_deg < 0)) % 1), height_m / FOOT_M / 1000
    surface = 369.03 + abs(lat_deg) * (-0.92442 + 0.19361 * np.sin(angle_rad) ** 2 - 0.05958 * np.cos(angle_rad))
    of_height = np.polyval((-703.82166, 122.73592, -2.08809, 0.00970), 1 / (height_kft + 8.6286))
    shifted_kft = height_kft + 3.28084
    of_both = 3.28084 * (6.81758 / shifted_kft + 0.30480 * shifted_kft + 0.00423 * surface - 1.33333)
    of_both *= 1 - 1.41723e-6 * (surface - 315) ** 2
    return FOOT_M * altshuler_elevation_factor(np.degrees(elevation_rad)) * of_height * of_both


def initial_waas_m(lat_deg: float, day: float, height_m: FloatArray, elevation_rad: FloatArray) -> FloatArray:
    height_day, latitude_day = (152, 213) if lat_deg >= 0 else (335, 30)
    offset = 3.61e-3 * height_m * np.cos(2 * np.pi * (day - height_day) / 365)
    offset += (-0.8225 + 0.1 * np.cos(2 * np.pi * (day - latitude_day) / 365)) * abs(lat_deg)
    low_m = 2.506 * (1 + 0.00125 * offset) * (1 - 1.264e-4 * height_m)
    high_m = 2.484 * (1 + 0.0015363 * np.exp(-2.133e-4 * height_m) * offset) * np.exp(-1.509e-4 * height_m)
    return np.where(height_m <= WAAS_SEAM_M, low_m, high_m) / np.sin(elevation_rad + np.radians(0.35))


def nato_m(height_m: FloatArray, elevation_rad: FloatArray) -> FloatArray:
    """Three layers, integrated with the rounded constants of the original, and Chao's dry mapping."""
    height_km, surface = height_m / 1000, _NATO_REFRACTIVITY
    fall = -7.32 * np.exp(0.005577 * surface)
    decay = np.log((surface + fall) / 105) / 8
    low_mm = surface * (1 - height_km) + fall * (1 - height_km**2) / 2 + 1430 + 732
    middle_mm = (surface + fall) / decay * (np.exp(-decay * (height_km - 1)) - np.exp(-8 * decay)) + 732
    high_mm = 105 / 0.1424 * np.exp(-0.1424 * (height_km - 9))
    zenith_m = np.select([height_km < 1, height_km < 9], [low_mm, middle_mm], high_mm) / 1000
    return zenith_m / (np.sin(elevation_rad) + 0.00143 / (np.tan(elevation_rad) + 0.0455))
