"""The height of sea level above the ellipsoid. It is good for hints, to a metre or two, and not for a survey."""

import math

from gnss_models.geoid_table import ROWS_DM


def _along_parallel_m(row: int, lon_deg: float) -> float:
    heights_dm = ROWS_DM[row].split()
    column, share = divmod(lon_deg + 180, 1)
    west_dm, east_dm = (int(heights_dm[(int(column) + step) % 360]) for step in (0, 1))
    return (west_dm + share * (east_dm - west_dm)) / 10


def geoid_height_m(lat_deg: float, lon_deg: float) -> float:
    """EGM96, interpolated between whole degrees. A height above the ellipsoid is that above sea level plus this."""
    row = min(math.floor(lat_deg + 90), 179)
    south_m, north_m = _along_parallel_m(row, lon_deg), _along_parallel_m(row + 1, lon_deg)
    return south_m + (lat_deg + 90 - row) * (north_m - south_m)
