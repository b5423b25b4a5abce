"""Names the likely mistake behind a position that the measurements contradict."""

from collections.abc import Mapping

import numpy as np

from gnss_models.arrays import FloatArray, norm
from gnss_models.frames import FOOT_M, ecef_from_geodetic, enu_axes, geodetic_from_ecef
from gnss_models.geoid import geoid_height_m

_MEASURED_TO_M = 7.0  # how well a receiver knows its own position at the first epoch
_TALLEST_MAST_M = 30.0
_BEYOND_ANY_SITE_M = 2000.0
_FAR_ASIDE_M = 100.0  # no wrong height gives so much sideways, but time tags that are a second off do


def offset_text(enu_m: FloatArray, decimals: int = 1) -> str:
    """As "1.2 m east, 0.3 m south and 25.0 m up"."""
    names = (("east", "west"), ("north", "south"), ("up", "down"))
    east, north, up = (
        f"{abs(each_m):,.{decimals}f} m {name[each_m < 0]}" for each_m, name in zip(enu_m.tolist(), names, strict=True)
    )
    return f"{east}, {north} and {up}"


def _is_mostly_vertical(enu_m: FloatArray) -> bool:
    return abs(enu_m[2]) > 2 * np.hypot(enu_m[0], enu_m[1])


def survey_slip(typed_m: FloatArray, offset_enu_m: FloatArray, others_m: Mapping[str, FloatArray]) -> str:
    """Advice for an antenna that measures itself `offset_enu_m` from `typed_m`. `others_m` are the other antennas."""
    lat_rad, lon_rad, height_m = (float(each) for each in geodetic_from_ecef(typed_m))
    measured_m = typed_m + offset_enu_m @ enu_axes(typed_m)
    geoid_m = geoid_height_m(np.degrees(lat_rad), np.degrees(lon_rad))
    geoid = f"the geoid is {abs(geoid_m):.1f} m {'above' if geoid_m > 0 else 'below'} the ellipsoid here"

    def at(lat_rad: float = lat_rad, lon_rad: float = lon_rad, height_m: float = height_m) -> FloatArray:
        return ecef_from_geodetic(lat_rad, lon_rad, height_m)

    # Where the antenna would be after each slip.
    slips = {f"Are the antennas swapped? That is where {name} is said to be": at_m for name, at_m in others_m.items()}
    slips |= {
        f"Is its height above sea level? It must be above the ellipsoid, and {geoid}": at(height_m=height_m + geoid_m),
        f"Was the geoid added to a height that had it already? Note that {geoid}": at(height_m=height_m - geoid_m),
        f"Was the geoid added with the wrong sign? Note that {geoid}": at(height_m=height_m + 2 * geoid_m),
        "Is its height in feet? It must be in metres": at(height_m=height_m * FOOT_M),
        "Is the sign of its longitude wrong? West is negative": at(lon_rad=-lon_rad),
        "Is the sign of its latitude wrong? South is negative": at(lat_rad=-lat_rad),
        "Are its latitude and longitude swapped?": at(lat_rad=lon_rad, lon_rad=lat_rad),
    }
    advice, miss_m = min(((text, float(norm(at_m - measured_m))) for text, at_m in slips.items()), key=lambda s: s[1])
    size_m = float(norm(offset_enu_m))
    if miss_m < min(_MEASURED_TO_M + 0.01 * size_m, size_m / 3):
        return advice
    if size_m > _BEYOND_ANY_SITE_M or np.hypot(*offset_enu_m[:2]) > _FAR_ASIDE_M:
        return "Check each digit, that the position is this antenna's, and that its time tags are GPS time and not UTC"
    if not _is_mostly_vertical(offset_enu_m):
        return "Check each digit, and that the position is this antenna's"
    if size_m < _TALLEST_MAST_M:
        return f"Check the antenna height over its marker, and that the height is not above sea level: {geoid}"
    return f"Check its height, which must be above the ellipsoid and not above sea level: {geoid}"


def baseline_slip(baseline_enu_m: FloatArray, offset_enu_m: FloatArray) -> str:
    """Advice for a surveyed baseline that the carriers find to be `offset_enu_m` longer."""
    if norm(offset_enu_m + 2 * baseline_enu_m) < norm(offset_enu_m) / 4:
        return "Are the antennas swapped?"
    if _is_mostly_vertical(offset_enu_m):
        return "Check each antenna height over its marker"
    return "Check that both positions come from one survey, and that neither antenna has been moved"
