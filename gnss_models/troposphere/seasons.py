"""Tables by latitude and season (eq. C.2)."""

import numpy as np
from numpy.typing import ArrayLike

from gnss_models.arrays import FloatArray

Rows = tuple[tuple[float, ...], ...]  # one for each quantity

_LATITUDES_DEG = (15, 30, 45, 60, 75)
_COLDEST_DAY, _YEAR_DAYS = 28, 365.25


def by_latitude(rows: Rows, lat_deg: ArrayLike) -> list[FloatArray]:
    return [np.interp(np.abs(lat_deg), _LATITUDES_DEG, row) for row in rows]


def by_season(averages: Rows, amplitudes: Rows, lat_deg: ArrayLike, day: ArrayLike) -> list[FloatArray]:
    """The south is the north, half a year later."""
    swing = np.cos(2 * np.pi * (np.asarray(day) - _COLDEST_DAY) / _YEAR_DAYS) * np.where(np.asarray(lat_deg) < 0, -1, 1)
    pairs = zip(by_latitude(averages, lat_deg), by_latitude(amplitudes, lat_deg), strict=True)
    return [average - amplitude * swing for average, amplitude in pairs]
