"""The troposphere term of the corrected range, and its sigma."""

import numpy as np

from airborne.settings import TroposphereCorrection
from gnss_models.arrays import FloatArray
from gnss_models.frames import elevation_rad
from gnss_models.gps_time import day_of_year
from gnss_models.orbits import range_and_direction
from gnss_models.troposphere.standard import mapping, zenith_delay_m
from gnss_models.troposphere.unb import TroposphereSettings
from messages.station import StationData
from receiver.tracking.motion import Measurements


class TroposphereTerm:
    def __init__(
        self, kind: TroposphereCorrection, settings: TroposphereSettings, measured: Measurements, station: StationData
    ) -> None:
        self._kind, self._settings, self._station = kind, settings, station
        self._elevation_rad, self._mapping = measured.motion.elevation_rad, mapping(measured.motion.elevation_rad)
        if kind == "unb3":
            # Each end has its own elevation. At 20 km that is worth 0.7 m on a low satellite.
            seen_rad = elevation_rad(
                range_and_direction(measured.states.position_m, station.point_m)[1], station.axes[2]
            )
            self._air = settings.at_station(
                station.lat_deg, station.height_m, day_of_year(measured.block.time_ns)[:, None]
            )
            self._at_station_m = self._air.slant_m(settings.above_sea_m(station.height_m), seen_rad)

    def at(self, height_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`height_m` is above the ellipsoid, as a column."""
        station = self._station
        # Below a few scale heights the model overflows; no receiver is there.
        above_m = np.maximum(height_m - station.height_m, -3 * station.scale_height_m)
        unit_m = zenith_delay_m(1.0, station.scale_height_m, above_m) * self._mapping
        standard_m, sigma_m = station.refractivity * unit_m, station.refractivity_sigma * unit_m
        if self._kind == "off":
            # What is not corrected must still be bounded.
            return 0 * standard_m, np.hypot(sigma_m, standard_m)
        if self._kind == "unb3":
            return self._at_station_m - self._air.slant_m(
                self._settings.above_sea_m(height_m), self._elevation_rad
            ), sigma_m
        return standard_m, sigma_m
