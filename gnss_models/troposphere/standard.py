"""The differential troposphere model of the GBAS standard."""

import numpy as np

from gnss_models.arrays import FloatArray


def zenith_delay_m(refractivity: float, scale_height_m: float, height_above_m: FloatArray | float) -> FloatArray:
    return refractivity * 1e-6 * scale_height_m * -np.expm1(-height_above_m / scale_height_m)


def mapping(elevation_rad: FloatArray) -> FloatArray:
    return 1 / np.sqrt(0.002 + np.sin(elevation_rad) ** 2)


def differential_delay_m(
    refractivity: float, scale_height_m: float, height_above_m: FloatArray | float, elevation_rad: FloatArray
) -> FloatArray:
    """Delay that the station sees and a receiver `height_above_m` higher does not.

    With the refractivity index this is the correction TC. With its uncertainty, its size is sigma_tropo
    (Konno 2007, eq. 2-39).
    """
    return zenith_delay_m(refractivity, scale_height_m, height_above_m) * mapping(elevation_rad)
