"""UNB1 to UNB4: zenith delays from sea-level weather and its lapse rates, with Niell's mapping (appendix C)."""

from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gnss_models.arrays import FloatArray
from gnss_models.errors import InputError
from gnss_models.setting import REQUIRED, setting
from gnss_models.troposphere.niell import niell_mapping
from gnss_models.troposphere.seasons import by_season

UnbName = Literal["unb1", "unb2", "unb3", "unb4"]
Number = TypeVar("Number", float, FloatArray)

_K1, _K3 = 77.604, 382_000.0  # K/hPa and K^2/hPa
_GAS_CONSTANT, _GRAVITY_M_S2 = 287.054, 9.80665
_SEA_LEVEL_PRESSURE_HPA = (870, 1090)  # the extremes on record
_HEIGHT_RANGE_M = (-2000.0, 100_000.0)

# Rows are pressure (hPa), temperature (K), vapour pressure (hPa), lapse rate (K/km) and the vapour's lapse.
_UNB1 = (1013.25, 288.15, 11.7, 6.5, 3.0)
_UNB2_LATITUDES_DEG = range(-70, 81, 10)
# fmt: off
_UNB2 = (
    (987.5, 988.5, 1003.2, 1014.8, 1017.7, 1014.8, 1011.6, 1010.3,
     1010.7, 1013.2, 1016.1, 1016.6, 1014.5, 1012.4, 1013.1, 1015.0),
    (271.0, 274.9, 280.4, 287.6, 293.5, 297.6, 300.0, 300.5, 300.5, 298.7, 294.8, 288.7, 281.8, 274.9, 266.1, 259.8),
    (3.5, 5.3, 8.2, 12.4, 17.4, 22.3, 26.7, 28.3, 28.6, 25.1, 19.6, 13.8, 9.2, 6.4, 4.0, 2.6),
    (5.57, 5.71, 5.91, 6.19, 6.20, 6.10, 6.14, 6.16, 6.18, 6.18, 6.23, 6.20, 5.86, 5.31, 4.49, 3.88),
    (3.45, 3.00, 3.22, 3.46, 3.30, 3.41, 3.23, 3.21, 3.33, 3.29, 3.42, 3.52, 3.18, 2.96, 2.55, 2.24),
)
# fmt: on
_UNB3 = (
    (1013.25, 1017.25, 1015.75, 1011.75, 1013.00),
    (299.65, 294.15, 283.15, 272.15, 263.65),
    (26.31, 21.79, 11.66, 6.78, 4.11),
    (6.30, 6.05, 5.58, 5.39, 4.53),
    (2.77, 3.15, 2.57, 1.81, 1.55),
)
_UNB3_AMPLITUDE = (
    (0.0, -3.75, -2.25, -1.75, -0.50),
    (0.0, 7.00, 11.00, 15.00, 14.50),
    (0.0, 8.85, 7.24, 5.36, 3.39),
    (0.0, 0.25, 0.32, 0.81, 0.62),
    (0.0, 0.33, 0.46, 0.74, 0.30),
)
_UNB4 = (_UNB3[0], (301.70, 298.65, 292.40, 281.35, 278.90), _UNB3[2], (6.5,) * 5, _UNB3[4])
_UNB4_AMPLITUDE = (
    _UNB3_AMPLITUDE[0],
    (0.0, 4.50, 7.75, 8.80, 9.00),
    _UNB3_AMPLITUDE[2],
    (0.0,) * 5,
    _UNB3_AMPLITUDE[4],
)
# Of the hydrostatic and the wet zenith delay (table 4.9).
_SIGMAS_M = {"unb1": (0.020, 0.085), "unb2": (0.019, 0.049), "unb3": (0.019, 0.042), "unb4": (0.019, 0.042)}


def refractivity(pressure_hpa: Number, temperature_k: Number, vapour_hpa: Number) -> Number:
    return _K1 * pressure_hpa / temperature_k + _K3 * vapour_hpa / temperature_k**2


@dataclass(frozen=True, kw_only=True)
class Weather:
    pressure_hpa: float = setting(REQUIRED, "Air pressure at the station's antennas, not QNH", "", 400, 1100)
    temperature_c: float = setting(REQUIRED, "Air temperature at the antennas", "", -70, 60)
    humidity_percent: float = setting(REQUIRED, "Relative humidity, over water", "", 0, 100)

    @property
    def vapour_hpa(self) -> float:
        """By the Magnus formula."""
        return self.humidity_percent / 100 * 6.112 * np.exp(17.62 * self.temperature_c / (243.12 + self.temperature_c))


@dataclass(frozen=True)
class TroposphereSettings:
    geoid_height_m: float | None = setting(
        None, "Height of sea level above the ellipsoid at the site; if unset, the models take 0", "", -110, 110
    )
    weather: Weather | None = None

    def above_sea_m(self, ellipsoid_height_m: ArrayLike) -> FloatArray:
        return np.asarray(ellipsoid_height_m) - (self.geoid_height_m or 0.0)

    def check_weather(self, ellipsoid_height_m: float) -> None:
        low_hpa, high_hpa = _SEA_LEVEL_PRESSURE_HPA
        if not low_hpa <= (pressure_hpa := float(self.at_station(45, ellipsoid_height_m, 1).pressure_hpa)) <= high_hpa:
            raise InputError(
                f"troposphere.weather.pressure_hpa would be {pressure_hpa:.0f} hPa at sea level; "
                f"give the pressure at the station's own height of {ellipsoid_height_m:.0f} m, not QNH"
            )

    def at_station(self, lat_deg: float, ellipsoid_height_m: float, day: ArrayLike) -> "Unb":
        table = Unb.from_table("unb3", lat_deg, day)
        return table.measured(self.weather, float(self.above_sea_m(ellipsoid_height_m))) if self.weather else table


@dataclass(frozen=True)
class Unb:
    """The weather at sea level. All arguments broadcast against these arrays."""

    name: UnbName
    lat_deg: FloatArray
    day: FloatArray
    pressure_hpa: FloatArray
    temperature_k: FloatArray
    vapour_hpa: FloatArray
    lapse_k_per_km: FloatArray
    vapour_lapse: FloatArray

    @staticmethod
    def from_table(name: UnbName, lat_deg: ArrayLike, day: ArrayLike) -> "Unb":
        if name == "unb1":
            values = [np.asarray(each) for each in _UNB1]
        elif name == "unb2":
            values = [np.interp(np.asarray(lat_deg), _UNB2_LATITUDES_DEG, row) for row in _UNB2]
        else:
            values = by_season(
                *((_UNB3, _UNB3_AMPLITUDE) if name == "unb3" else (_UNB4, _UNB4_AMPLITUDE)), lat_deg, day
            )
        return Unb(name, np.asarray(lat_deg), np.asarray(day), *values)

    def measured(self, weather: Weather, height_m: float) -> "Unb":
        """Passes through the weather at that height. The lapse rates stay the table's."""
        warmed = replace(self, temperature_k=weather.temperature_c + 273.15 + self.lapse_k_per_km * height_m / 1000)
        pressure_hpa, _, vapour_hpa = warmed._air(height_m)
        return replace(
            warmed,
            pressure_hpa=self.pressure_hpa * weather.pressure_hpa / pressure_hpa,
            vapour_hpa=self.vapour_hpa * weather.vapour_hpa / vapour_hpa,
        )

    def _air(self, height_m: ArrayLike) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Pressure, temperature and vapour pressure (eq. 2.22 to 2.24). The model's air ends near 45 km."""
        lapse_k_per_m = self.lapse_k_per_km / 1000
        cooling = np.maximum(1 - lapse_k_per_m * np.clip(height_m, *_HEIGHT_RANGE_M) / self.temperature_k, 1e-6)
        thinning = cooling ** (_GRAVITY_M_S2 / (_GAS_CONSTANT * lapse_k_per_m))
        return (
            self.pressure_hpa * thinning,
            self.temperature_k * cooling,
            self.vapour_hpa * thinning ** (self.vapour_lapse + 1),
        )

    def zenith_m(self, height_m: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Hydrostatic and wet (eq. C.5 to C.8)."""
        pressure_hpa, temperature_k, vapour_hpa = self._air(height_m)
        flattening = 2.66e-3 * np.cos(2 * np.radians(self.lat_deg))
        gravity_m_s2 = 9.784 * (1 - flattening - 2.8e-7 * np.clip(height_m, *_HEIGHT_RANGE_M))
        wet_gravity_m_s2 = gravity_m_s2 * (self.vapour_lapse + 1) - self.lapse_k_per_km / 1000 * _GAS_CONSTANT
        return (
            1e-6 * _K1 * _GAS_CONSTANT / gravity_m_s2 * pressure_hpa,
            1e-6 * _K3 * _GAS_CONSTANT / wet_gravity_m_s2 * vapour_hpa / temperature_k,
        )

    def slant_m(self, height_m: ArrayLike, elevation_rad: ArrayLike) -> FloatArray:
        """Eq. C.1."""
        hydrostatic, wet = niell_mapping(self.lat_deg, self.day, height_m, elevation_rad)
        hydrostatic_m, wet_m = self.zenith_m(height_m)
        return hydrostatic_m * hydrostatic + wet_m * wet

    def sigma_m(self, height_m: ArrayLike, elevation_rad: ArrayLike) -> FloatArray:
        """Of the slant delay, for weights (eq. C.14)."""
        hydrostatic, wet = niell_mapping(self.lat_deg, self.day, height_m, elevation_rad)
        return np.hypot(hydrostatic * _SIGMAS_M[self.name][0], wet * _SIGMAS_M[self.name][1])

    def refractivity(self, height_m: ArrayLike) -> FloatArray:
        return refractivity(*self._air(height_m))

    def scale_height_m(self, height_m: ArrayLike) -> FloatArray:
        """With it, an exponential profile of that refractivity has the same zenith delay."""
        return np.add(*self.zenith_m(height_m)) / (1e-6 * self.refractivity(height_m))
