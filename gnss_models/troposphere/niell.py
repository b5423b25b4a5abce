"""Niell's mapping functions (eq. C.9 to C.11, tables C.2 and C.3)."""

import numpy as np
from numpy.typing import ArrayLike

from gnss_models.arrays import FloatArray
from gnss_models.troposphere.seasons import by_latitude, by_season

_HYDROSTATIC = (
    (1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3),
    (2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3),
    (62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3),
)
_HYDROSTATIC_AMPLITUDE = (
    (0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5),
    (0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5),
    (0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5),
)
_WET = (
    (5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4),
    (1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3),
    (4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2),
)
_HEIGHT = (2.53e-5, 5.49e-3, 1.14e-3)
_LOWEST_RAD = np.radians(1)  # the height term has a pole at the horizon


def _fraction(sine: FloatArray, a: FloatArray | float, b: FloatArray | float, c: FloatArray | float) -> FloatArray:
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))


def niell_mapping(
    lat_deg: ArrayLike, day: ArrayLike, height_m: ArrayLike, elevation_rad: ArrayLike
) -> tuple[FloatArray, FloatArray]:
    """Slant over zenith delay: hydrostatic, and wet."""
    sine = np.sin(np.maximum(elevation_rad, _LOWEST_RAD))
    at_sea_level = _fraction(sine, *by_season(_HYDROSTATIC, _HYDROSTATIC_AMPLITUDE, lat_deg, day))
    per_km = 1 / sine - _fraction(sine, *_HEIGHT)
    return at_sea_level + per_km * np.asarray(height_m) / 1000, _fraction(sine, *by_latitude(_WET, lat_deg))
