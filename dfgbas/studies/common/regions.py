"""The points of a map."""

from itertools import pairwise

import numpy as np

from gnss_models.errors import InputError

Site = tuple[float, float, float]  # latitude and longitude in degrees, and height

_MOST_POINTS = 100_000
# The conterminous United States to about half a degree, as longitude and latitude, clockwise from the north-west.
# fmt: off
_CONUS = (
    (-124.7, 48.4), (-123.0, 49.0), (-95.0, 49.0), (-89.5, 48.1), (-84.5, 46.6), (-82.4, 44.0), (-83.0, 41.9),
    (-79.0, 43.3), (-76.5, 43.8), (-74.8, 45.0), (-71.5, 45.0), (-69.2, 47.4), (-67.8, 47.1), (-67.0, 44.8),
    (-70.6, 43.0), (-69.9, 41.6), (-73.9, 40.5), (-75.2, 37.9), (-75.5, 35.2), (-78.5, 33.8), (-81.4, 31.0),
    (-80.0, 26.8), (-80.4, 25.1), (-81.7, 25.9), (-82.8, 27.9), (-83.6, 29.8), (-85.3, 29.7), (-88.0, 30.3),
    (-89.2, 29.0), (-93.8, 29.6), (-97.2, 27.8), (-97.2, 25.9), (-99.1, 26.4), (-101.4, 29.8), (-103.1, 29.0),
    (-106.5, 31.8), (-108.2, 31.3), (-111.1, 31.3), (-114.8, 32.5), (-117.1, 32.5), (-118.4, 33.8), (-120.6, 34.6),
    (-123.7, 38.9), (-124.4, 40.4), (-124.1, 46.2), (-124.7, 48.4),
)
# fmt: on
_BOXES = {"conus": (24.0, -126.0, 50.0, -66.0), "world": (-90.0, -180.0, 90.0, 179.999)}


def _in_conus(lat_deg: float, lon_deg: float) -> bool:
    edges = ((a, b) for a, b in pairwise(_CONUS) if (a[1] > lat_deg) != (b[1] > lat_deg))
    return sum(lon_deg < x0 + (lat_deg - y0) * (x1 - x0) / (y1 - y0) for (x0, y0), (x1, y1) in edges) % 2 == 1


def grid_sites(region: str, step_deg: float) -> list[Site]:
    """At whole multiples of the step. Across the date line, longitudes go on past 180."""
    try:
        south, west, north, east = _BOXES.get(region.lower()) or map(float, region.split(","))
    except ValueError:
        raise InputError(f"--map must be conus, world or SOUTH,WEST,NORTH,EAST in degrees, not {region!r}") from None
    if not (-90 <= south <= north <= 90 and abs(west) <= 180 and abs(east) <= 180):
        raise InputError(f"--map {region}: latitudes must rise from -90 to 90, and longitudes lie within 180")
    east += 360 * (east < west)
    lats, lons = (
        np.arange(np.ceil(low / step_deg - 1e-9), high / step_deg + 1e-9) * step_deg
        for low, high in ((south, north), (west, east))
    )
    if len(lats) * len(lons) > _MOST_POINTS:
        raise InputError(
            f"that map has {len(lats) * len(lons):,} points, and {_MOST_POINTS:,} is the most; raise --grid"
        )
    sites = [(round(lat, 6) + 0.0, round(lon, 6) + 0.0, 0.0) for lat in lats.tolist() for lon in lons.tolist()]
    sites = [site for site in sites if region.lower() != "conus" or _in_conus(*site[:2])]
    if not sites:
        raise InputError(f"no point of a {step_deg:g} degree grid lies in {region}; lower --grid")
    return sites
