"""A runway's typed threshold against the station that serves it. The ground and the aircraft both make this check."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnss_models.arrays import FloatArray, norm
from gnss_models.frames import FOOT_M, geodetic_from_ecef
from gnss_models.runway import ApproachPath
from gnss_models.setting import setting

_USUAL_ANTENNA_HEIGHT_M = 3.0  # over the runway
_RULE = "It must be in metres above the ellipsoid, not above sea level."
_TELLING_M = 20.0  # a smaller slip cannot be told from a mast or a slope
_AIRFIELD_SLOPE, _AIRFIELD_M = 0.005, 2000.0  # how much a large airfield may slope, and over how far


@dataclass(frozen=True)
class RunwayCheckSettings:
    max_distance_km: float = setting(
        20.0, "A runway threshold further than this from the station is refused", "Ours", 0.1, 1000
    )
    geoid_tolerance_m: float = setting(
        10.0, "A height that fits a slip, such as feet for metres, this closely is doubted", "Ours", 0, 50
    )
    max_rise_m: float = setting(
        50.0, "A runway threshold further above or below the antennas is doubted", "Ours", 1, 10_000
    )
    max_slope: float = setting(
        0.03, "Added to `max_rise_m` for each metre from the station to the threshold", "Ours", 0, 1
    )
    max_tch_m: float = setting(
        30.0, "A greater threshold crossing height is doubted, as it may be in feet", "Ours", 1, 2000
    )
    min_glide_path_deg: float = setting(2.0, "A flatter glide path is doubted", "Ours", 0, 45)
    max_glide_path_deg: float = setting(10.0, "A steeper glide path is doubted", "Ours", 0, 45)
    confirmed: tuple[str, ...] = setting((), "Names of approaches whose doubted height or slope you have checked")


def distance_fault(name: str, path: ApproachPath, station_m: FloatArray, settings: RunwayCheckSettings) -> str | None:
    """Why this threshold cannot belong to this station, or None if it can."""
    distance_m = float(norm(path.ltp_m - station_m))
    if distance_m <= 1000 * settings.max_distance_km:
        return None
    lat_deg, lon_deg = (float(np.degrees(each)) for each in geodetic_from_ecef(station_m)[:2])
    slips = {
        "Is the sign of a longitude wrong? West is negative": (lat_deg, -lon_deg),
        "Is the sign of a latitude wrong? South is negative": (-lat_deg, lon_deg),
        "Are latitude and longitude swapped?": (lon_deg, lat_deg),
    }
    likely = (text for text, at in slips.items() if np.allclose(at, (path.ltp_lat_deg, path.ltp_lon_deg), atol=0.3))
    advice = next(likely, "Check that both are in decimal degrees, and that they belong to one airport")
    return (
        f"the threshold of approach {name} is {distance_m / 1000:,.0f} km from the station at {lat_deg:.4f}, "
        f"{lon_deg:.4f}, and runway_check.max_distance_km is {settings.max_distance_km:g}. {advice}"
    )


class _Slip(NamedTuple):
    excess_m: float  # how much too high it would make the typed height
    question: str
    least_m: float = _TELLING_M  # the smallest excess that is telling
    slack_m: float = 0.0  # how much worse than usual it may fit


def _height_slips(typed_m: float, geoid_m: float, slope_m: float) -> list[_Slip]:
    geoid = f"the geoid's height here is {geoid_m:.0f} m, so"
    in_feet_m = typed_m * (1 - FOOT_M)
    return [
        _Slip(in_feet_m, f"is its height in feet? {_RULE}"),
        _Slip(2 * typed_m, f"is the sign of its height wrong? {_RULE}"),
        _Slip(geoid_m, f"{geoid} was the geoid added to a height that was not above sea level?"),
        _Slip(
            -2 * geoid_m,
            f"{geoid} was the geoid added with the wrong sign to a height above sea level?",
            2 * _TELLING_M,
        ),
        _Slip(
            in_feet_m - geoid_m,
            f"{geoid} is its height a chart's elevation, in feet above sea level? {_RULE}",
            least_m=1.5 * _TELLING_M,
        ),
        # This slip is by far the most common, so it is suspected on less evidence, and on a sloping airfield too.
        _Slip(
            -geoid_m,
            f"{geoid} is its height above sea level? It must be above the ellipsoid.",
            least_m=_TELLING_M / 2,
            slack_m=slope_m,
        ),
    ]


def _threshold_doubt(path: ApproachPath, station_m: FloatArray, settings: RunwayCheckSettings) -> str | None:
    from gnss_models.geoid import geoid_height_m  # its table is large, and only a run with an approach needs it

    rise_m = path.ltp_height_m - float(geodetic_from_ecef(station_m)[2])
    distance_m = float(norm(path.ltp_m - station_m))
    geoid_m = geoid_height_m(path.ltp_lat_deg, path.ltp_lon_deg)
    advice = None
    if abs(rise_m) > settings.max_rise_m + settings.max_slope * distance_m:
        advice = f"is its height in feet, or mistyped? {_RULE}"
    best_miss_m = np.inf
    # A slope may hide a part of a slip. That is allowed for only where the rise is too large to be all slope.
    slope_m = _AIRFIELD_SLOPE * min(distance_m, _AIRFIELD_M) * (abs(rise_m) > 1.5 * _TELLING_M)
    for slip in _height_slips(path.ltp_height_m, geoid_m, slope_m) if settings.geoid_tolerance_m else []:
        miss_m = abs(rise_m + _USUAL_ANTENNA_HEIGHT_M - slip.excess_m)
        fits = miss_m < min(settings.geoid_tolerance_m + slip.slack_m, abs(slip.excess_m) / 2)
        if fits and abs(slip.excess_m) >= slip.least_m and miss_m - slip.slack_m < best_miss_m:
            advice, best_miss_m = slip.question, miss_m - slip.slack_m
    side = "above" if rise_m > 0 else "below"
    return advice and f"its threshold is {abs(rise_m):.0f} m {side} the antennas: {advice}"


def _descent_doubt(path: ApproachPath, settings: RunwayCheckSettings) -> str | None:
    if path.tch_m > settings.max_tch_m:
        return f"its path crosses the threshold at {path.tch_m:g} m, where 15 m is usual: is that height in feet?"
    if not settings.min_glide_path_deg <= round(path.glide_path_deg, 2) <= settings.max_glide_path_deg:
        return f"its glide path is {path.glide_path_deg:g} degrees, where 3 is usual: is the decimal point misplaced?"
    return None


def height_doubt(name: str, path: ApproachPath, station_m: FloatArray, settings: RunwayCheckSettings) -> str | None:
    """Why the height of this approach's path needs the user's confirmation, or None if it needs none."""
    if name in settings.confirmed:
        return None
    doubt = _threshold_doubt(path, station_m, settings) or _descent_doubt(path, settings)
    way_out = f'If it is right, set runway_check.confirmed = ["{name}"]'
    return doubt and f"approach {name} gives no guidance, as {doubt} {way_out}"
