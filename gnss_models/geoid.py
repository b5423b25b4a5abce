"""The height of sea level above the ellipsoid. It is good for hints, to a metre or two, and not for a survey."""

import math
from functools import cache

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.geoid_table import ROWS_DM


@cache
def _row_dm(row: int) -> list[str]:
    return ROWS_DM[row].split()


def _along_parallel_m(row: int, lon_deg: float) -> float:
    heights_dm = _row_dm(row)
    column, share = divmod(lon_deg + 180, 1)
    west_dm, east_dm = (int(heights_dm[(int(column) + step) % 360]) for step in (0, 1))
    return (west_dm + share * (east_dm - west_dm)) / 10


def geoid_height_m(lat_deg: float, lon_deg: float) -> float:
    """EGM96, interpolated between whole degrees. A height above the ellipsoid is that above sea level plus this."""
    row = min(math.floor(lat_deg + 90), 179)
    south_m, north_m = _along_parallel_m(row, lon_deg), _along_parallel_m(row + 1, lon_deg)
    return south_m + (lat_deg + 90 - row) * (north_m - south_m)


def geoid_heights_m(lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
    """The same along a track. It is worked out every 100 m or so, in which it changes by millimetres."""
    cells = np.rint(1000 * lat_deg) + 1j * np.rint(1000 * lon_deg)
    distinct, which = np.unique(cells, return_inverse=True)
    return np.array([geoid_height_m(each.real / 1000, each.imag / 1000) for each in distinct.tolist()])[which]
