"""`dfgbas study anomalies`: a site's own bounds, from a measured profile, a wedge, or the weather on a wall's sides."""

import csv
import math
from collections.abc import Sequence
from dataclasses import asdict
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from dfgbas.settings.toml_tables import build_settings
from dfgbas.studies.common.tables import markdown_table
from dfgbas.text.csv_cells import cell_numbers, column_names, delimiter_of, is_content
from gnss_models.arrays import FloatArray
from gnss_models.errors import InputError
from gnss_models.input_limits import PROFILE_FILE
from gnss_models.troposphere.anomalies import AnomalyBounds
from gnss_models.troposphere.ducts import DUCT_GRADIENT_PER_KM, Duct, Profile
from gnss_models.troposphere.unb import Weather, refractivity
from gnss_models.troposphere.weather_wall import fit_bound, wall_error_m
from receiver.formats.files import read_text

_COLUMNS = ("height_m", "pressure_hpa", "temperature_c", "humidity_percent")
_DEFAULTS = AnomalyBounds()
_TITLE_LINES = 100
_THINNEST_LAYER_M = 1e-6
_SCALE_HEIGHT_M = 7600.0  # Zhang's, to the step of Type 2
_HEIGHTS_M = np.arange(1.0, _DEFAULTS.duct_height_m + 1)
_ELEVATIONS_DEG = np.arange(5.0, 90.5, 0.5)
_SHOWN_HEIGHTS_M, _SHOWN_ELEVATIONS_DEG = (50, 100, 200, 300, 400, 500), (5, 10, 20, 45, 90)
_WALL_ROWS = {
    "Hopfield, at 18 km": "error_m",
    "Bound, at 18 km": "bound_m",
    "Hopfield, at 1 km": "error_at_1_km_m",
    "Bound, at 1 km": "bound_at_1_km_m",
}
_WALL_CAUTION = (
    "As in Zhang 2018, the bound is fitted at 18 km and shrinks with distance. The model's error shrinks less."
)


def _level(path: Path, number: int, names: Sequence[str], cells: Sequence[str]) -> tuple[float, float]:
    try:
        height_m, *values = cell_numbers(names, cells, [names.index(name) for name in _COLUMNS])
        if not abs(height_m) < 1e5:
            raise ValueError(f"height_m must be under 100 km, not {height_m}")
        weather = build_settings(Weather, dict(zip(_COLUMNS[1:], values, strict=True)))
    except ValueError as error:
        raise InputError(f"{path}, line {number}: {error}") from error
    return height_m, refractivity(weather.pressure_hpa, weather.temperature_c + 273.15, weather.vapour_hpa)


def _header(line: str) -> list[str]:
    return column_names(next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter_of(line))))


def read_profile(path: Path) -> Profile:
    """The lowest level stands for the antenna. Levels above 2 km are not read, as soundings leave gaps there."""
    numbered = enumerate(read_text(path, PROFILE_FILE).rstrip("\x1a").splitlines(), start=1)
    lines = ((number, line) for number, line in numbered if is_content(line))
    top = list(islice(lines, _TITLE_LINES))
    if not top:
        raise InputError(f"{path}: the file is empty")
    # Soundings often have a title above their header.
    start = next((place for place, (_, line) in enumerate(top) if set(_COLUMNS) <= set(_header(line))), 0)
    header, delimiter = _header(top[start][1]), delimiter_of(top[start][1])
    if missing := [name for name in _COLUMNS if header.count(name) != 1]:
        raise InputError(f"{path}: a profile needs the columns {', '.join(_COLUMNS)}, once each; check {missing[0]}")
    levels: list[tuple[float, float]] = []
    for number, line in chain(top[start + 1 :], lines):
        try:
            cells = next(csv.reader([line], delimiter=delimiter))
        except csv.Error as error:
            raise InputError(f"{path}: not a CSV file: {error}") from error
        if any(cell.strip() for cell in cells[len(header) :]):
            raise InputError(f"{path}, line {number}: it has more cells than the header")
        levels.append(_level(path, number, header, cells))
        if len(levels) > 1 and levels[-1][0] - levels[-2][0] < _THINNEST_LAYER_M:
            raise InputError(f"{path}, line {number}: heights must rise from row to row")
        if levels[-1][0] - levels[0][0] > 2000:
            break
    height_m, found = np.array(levels).reshape(-1, 2).T
    if len(levels) < 2 or height_m[-1] - height_m[0] < _HEIGHTS_M[-1]:
        raise InputError(f"{path}: the profile must reach {_HEIGHTS_M[-1]:.0f} m above its lowest level")
    return Profile(height_m - height_m[0], found)


def _rounded_up(value: float, decimals: int) -> float:
    return math.ceil(value * 10**decimals) / 10**decimals


def _duct_part(ducts: Sequence[Duct], error_m: FloatArray) -> dict[str, Any]:
    """The bound grows in proportion to height, so it takes the steepest line that the error needs."""
    wedge_m = sum((duct.wedge_error_m(_HEIGHTS_M) for duct in ducts), np.zeros_like(_HEIGHTS_M))
    return {
        "ducts": [{name: round(value, 1) for name, value in asdict(duct).items()} for duct in ducts],
        "height_m": _HEIGHTS_M.tolist(),
        "error_m": error_m.round(6).tolist(),
        "wedge_error_m": wedge_m.round(6).tolist(),
        "settings": {
            "duct_zenith_m": _rounded_up(float(np.max(np.abs(error_m) / _HEIGHTS_M) * _HEIGHTS_M[-1]), 5),
            "duct_height_m": _DEFAULTS.duct_height_m,
        },
    }


def from_profile(profile: Profile, station_refractivity: float | None, scale_height_m: float | None) -> dict[str, Any]:
    """Against what the station broadcasts: unless that is set, the lowest level's refractivity, as in Zhang 2018."""
    surface = station_refractivity or float(profile.refractivity[0])
    scale_height_m = scale_height_m or _SCALE_HEIGHT_M
    ducts = [duct for duct in profile.ducts() if duct.base_m < _HEIGHTS_M[-1]]
    model = {"refractivity": round(surface, 1), "scale_height_m": scale_height_m}
    return _duct_part(ducts, profile.error_m(_HEIGHTS_M, surface, scale_height_m)) | {"against": model}


def from_wedge(duct: Duct) -> dict[str, Any]:
    if not (
        0 <= duct.base_m < 1e4
        and 0 < duct.thickness_m < 1e4
        and DUCT_GRADIENT_PER_KM <= abs(duct.gradient_per_km) <= 5000
    ):
        raise InputError("--wedge needs a base from 0 m, a thickness, and a gradient of 100 to 5,000 per km")
    return _duct_part([duct], duct.wedge_error_m(_HEIGHTS_M))


def from_weathers(nominal: Weather, beyond: Weather) -> dict[str, Any]:
    elevation_rad = np.radians(_ELEVATIONS_DEG)
    error_m = wall_error_m(nominal, beyond, _DEFAULTS.wall_distance_m, elevation_rad)
    amplitude_m, decay_deg, floor_m = fit_bound(elevation_rad, error_m)
    fitted = {"wall_amplitude_m": _rounded_up(amplitude_m, 3), "wall_decay_deg": _rounded_up(decay_deg, 2)}
    fitted |= {"wall_floor_m": _rounded_up(floor_m, 3), "wall_distance_m": _DEFAULTS.wall_distance_m}
    bound_m = AnomalyBounds(**fitted).wall_m(np.array(_DEFAULTS.wall_distance_m), elevation_rad, np.zeros(1))
    series = {"elevation_deg": _ELEVATIONS_DEG, "error_m": error_m, "bound_m": bound_m}
    series["error_at_1_km_m"] = wall_error_m(nominal, beyond, 1000.0, elevation_rad)
    series["bound_at_1_km_m"] = bound_m * 1000 / _DEFAULTS.wall_distance_m
    return {name: values.round(6).tolist() for name, values in series.items()} | {"settings": fitted}


def _duct_text(duct: dict[str, Any]) -> list[str]:
    found = [
        f"{d['gradient_per_km']:g} per km from {d['base_m']:g} m, {d['thickness_m']:g} m thick" for d in duct["ducts"]
    ]
    kinds = {"Integrated, mm": "error_m"} if "against" in duct else {}
    rows = [
        [label, *(f"{1000 * duct[key][height_m - 1]:.2f}" for height_m in _SHOWN_HEIGHTS_M)]
        for label, key in (kinds | {"Wedge, mm": "wedge_error_m"}).items()
    ]
    text = f"Ducts below {_HEIGHTS_M[-1]:.0f} m: {'; '.join(found) or 'none'}."
    return [text, markdown_table(["Zenith error at", *(f"{each} m" for each in _SHOWN_HEIGHTS_M)], rows)]


def anomalies_text(result: dict[str, Any]) -> str:
    parts = _duct_text(result["duct"]) if "duct" in result else []
    if wall := result.get("wall"):
        places = [wall["elevation_deg"].index(each) for each in _SHOWN_ELEVATIONS_DEG]
        rows = [[label, *(f"{wall[key][k]:.3f}" for k in places)] for label, key in _WALL_ROWS.items()]
        parts.append(markdown_table(["Wall error, m", *(f"{each} deg" for each in _SHOWN_ELEVATIONS_DEG)], rows))
    parts += [_WALL_CAUTION] * ("wall" in result)
    tables = {
        "anomalies": result.get("duct", {}).get("settings", {}) | result.get("wall", {}).get("settings", {}),
        "ground": result.get("duct", {}).get("against"),
    }
    parts.append("Settings for this case:")
    parts += [
        "\n".join([f"[{name}]", *(f"{k} = {v:g}" for k, v in keys.items())]) for name, keys in tables.items() if keys
    ]
    return "\n\n".join(parts)
