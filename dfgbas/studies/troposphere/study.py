"""`dfgbas study troposphere`: the models side by side, and what they do to a position (Collins 1999, chapter 3)."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np

from dfgbas.judging.run import load_run
from dfgbas.judging.tables import EMPTY_LABEL, table_chunks, times_ns
from dfgbas.studies.common.campaign import Campaign
from dfgbas.studies.common.constellations import load_sky
from gnss_models.arrays import FloatArray, IntArray, zero_nan
from gnss_models.constellations import SAT_BY_NAME, SAT_COUNT, System, system_of
from gnss_models.errors import InputError
from gnss_models.frames import ecef_from_degrees, enu_axes, in_axes
from gnss_models.gps_time import day_of_year
from gnss_models.least_squares import apply, geometry_matrix, projection
from gnss_models.orbits import range_and_direction
from gnss_models.troposphere.older_models import WAAS_SEAM_M, altshuler_m, initial_waas_m, nato_m
from gnss_models.troposphere.unb import TroposphereSettings, Unb, UnbName

MODELS = ("altshuler", "waas", "nato", *get_args(UnbName))
ELEVATIONS_DEG = (90, 5)
LOW_M = 1000.0  # Collins's table 3.8

_HEIGHTS_M = np.sort(np.r_[0:10_001:100, WAAS_SEAM_M + 0.001])
_TOP_M, _FLIGHT_S, _STEP_S = 7000.0, 7200, 10
_MASK_RAD = np.radians(5)
_MOST_EPOCHS = 5000


@dataclass(frozen=True)
class Place:
    lat_deg: float
    lon_deg: float
    height_m: float  # of the station, above the ellipsoid
    day: int
    settings: TroposphereSettings


@dataclass(frozen=True)
class Geometry:
    elapsed_s: FloatArray
    height_m: FloatArray  # above sea level
    direction: FloatArray  # (epoch, satellite, 3): east, north and up; NaN if not in use
    sats: IntArray


def nominal_flight(place: Place) -> Geometry:
    """A climb to 7 km above the site and back, in two hours, under the 24 GPS slots."""
    elapsed_s, site_m = np.arange(0.0, _FLIGHT_S + 1, _STEP_S), ecef_from_degrees(place.lat_deg, place.lon_deg, 0)
    sky = load_sky(["gps24"], None, elapsed_s, [System.GPS], print)
    direction = in_axes(range_and_direction(sky.position_m, site_m)[1], enu_axes(site_m))
    direction[direction[..., 2] < np.sin(_MASK_RAD)] = np.nan
    height_m = place.settings.above_sea_m(place.height_m) + _TOP_M * (1 - np.abs(2 * elapsed_s / _FLIGHT_S - 1))
    return Geometry(elapsed_s, height_m, direction, sky.sats)


def recorded_flight(folder: Path, settings: TroposphereSettings | None) -> tuple[Place, Geometry]:
    """With the satellites that the run used. The weather counts as measured at the flight's lowest point."""
    run = load_run(folder)
    settings, solved = settings or run.trial.troposphere, np.flatnonzero(~np.isnan(run.detail["height_m"]))
    if not len(solved):
        raise InputError(f"{folder} has no position")
    solved = solved[:: -(-len(solved) // _MOST_EPOCHS)]
    time_ns, detail, direction = run.time_ns[solved], run.detail[solved], np.full((len(solved), SAT_COUNT, 3), np.nan)
    for rows in table_chunks(folder / "satellites.csv", ("azimuth_deg", "elevation_deg"), ("satellite", "exclusion")):
        rows = rows[np.isin(times_ns(rows), time_ns) & (rows["exclusion"] == EMPTY_LABEL)]
        azimuth, elevation = np.radians(rows["azimuth_deg"]), np.radians(rows["elevation_deg"])
        cells = (
            np.searchsorted(time_ns[:-1], times_ns(rows)),
            [SAT_BY_NAME.get(name.decode(), 0) for name in rows["satellite"]],
        )
        direction[cells] = np.stack(
            [np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)], -1
        )
    lowest, sats = detail[detail["height_m"].argmin()], np.flatnonzero(~np.isnan(direction).all(axis=(0, 2)))
    lat_deg, lon_deg, height_m = (float(lowest[key]) for key in ("lat_deg", "lon_deg", "height_m"))
    place = Place(lat_deg, lon_deg, height_m, int(day_of_year(time_ns[:1])[0]), settings)
    return place, Geometry(run.elapsed_s[solved], settings.above_sea_m(detail["height_m"]), direction[:, sats], sats)


def slant_m(model: Any, place: Place, height_m: FloatArray, elevation_rad: FloatArray) -> FloatArray:
    if model == "measured":
        return place.settings.at_station(place.lat_deg, place.height_m, place.day).slant_m(height_m, elevation_rad)
    if model == "nato":
        return nato_m(height_m, elevation_rad)
    if older := {"altshuler": altshuler_m, "waas": initial_waas_m}.get(model):
        return older(place.lat_deg, place.day, height_m, elevation_rad)
    return Unb.from_table(model, place.lat_deg, place.day).slant_m(height_m, elevation_rad)


def _spread(east_north_up_m: FloatArray) -> dict[str, dict[str, float]] | None:
    known_m = east_north_up_m[~np.isnan(east_north_up_m[:, 0])]
    if not len(known_m):
        return None
    figures_m = np.round([np.ptp(known_m, axis=0), known_m.mean(axis=0), known_m.std(axis=0)], 4).T.tolist()
    axes = zip(("east", "north", "up"), figures_m, strict=True)
    return {name: dict(zip(("range_m", "mean_m", "sigma_m"), each_m, strict=True)) for name, each_m in axes}


def _study_model(task: tuple[str, str, Place, Geometry]) -> dict[str, Any]:
    """As in Collins's tests, least squares is unweighted and only the aircraft's model changes."""
    model, benchmark, place, flight = task
    elevation_rad, height_m = np.arcsin(np.minimum(flight.direction[..., 2], 1)), flight.height_m[:, None]
    left_m = slant_m(benchmark, place, height_m, elevation_rad) - slant_m(model, place, height_m, elevation_rad)
    matrix, _ = projection(geometry_matrix(flight.direction, system_of(flight.sats)), ~np.isnan(elevation_rad) * 1.0)
    moved_m = apply(matrix[:, :3], zero_nan(left_m))
    delays_m = {str(deg): slant_m(model, place, _HEIGHTS_M, np.radians(np.array(deg))) for deg in ELEVATIONS_DEG}
    seam = int(np.searchsorted(_HEIGHTS_M, WAAS_SEAM_M))
    return {
        "delay_m": {deg: each_m.round(4).tolist() for deg, each_m in delays_m.items()},
        "step_at_1500_m": {
            deg: round(float(each_m[seam + 1] - each_m[seam]), 4) + 0.0 for deg, each_m in delays_m.items()
        },
        "position_difference": _spread(moved_m),
        "position_difference_when_low": _spread(moved_m[flight.height_m < LOW_M]),
        "up_difference_m": [None if np.isnan(each_m) else round(each_m, 4) for each_m in moved_m[:, 2].tolist()],
    }


def study_troposphere(place: Place, flight: Geometry, campaign: Campaign) -> dict[str, Any]:
    benchmark = "measured" if place.settings.weather else "unb3"
    models = list(dict.fromkeys([*MODELS, benchmark]))
    results = campaign.run(_study_model, [(model, benchmark, place, flight) for model in models])
    return {
        "lat_deg": place.lat_deg,
        "day": place.day,
        "geoid_height_m": place.settings.geoid_height_m,
        "benchmark": benchmark,
        "heights_m": _HEIGHTS_M.tolist(),
        "flight": {"elapsed_s": flight.elapsed_s.tolist(), "height_m": flight.height_m.round(2).tolist()},
        "models": dict(zip(models, results, strict=True)),
    }
