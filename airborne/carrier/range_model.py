"""What a receiver near the station should measure, but for its clock, the ionosphere and its ambiguities."""

from dataclasses import dataclass

import numpy as np

from airborne.settings import TroposphereCorrection
from gnss_models.arrays import FloatArray, IntArray
from gnss_models.frames import azimuth_rad, elevation_rad, enu_axes, geodetic_from_ecef, in_axes
from gnss_models.gps_time import day_of_year
from gnss_models.orbits import OrbitTable, range_and_direction
from gnss_models.troposphere.standard import differential_delay_m, mapping, zenith_delay_m
from gnss_models.troposphere.unb import TroposphereSettings
from messages.station import StationData

_LOWEST_RAD = np.radians(1.0)  # under any mask; the models fail at the horizon


@dataclass(frozen=True)
class Sight:
    """Arrays are (epoch, satellite)."""

    range_m: FloatArray
    geometry: FloatArray  # on a last axis: how each range grows with a step east, north and up, on the station's axes
    elevation_rad: FloatArray
    azimuth_rad: FloatArray
    zenith_sigma_m: FloatArray  # (epoch): of the correction for its height


class RangeModel:
    """UNB3 gives the delay above the station at each end's own elevation: at 20 km they differ by up to 0.7 m."""

    def __init__(
        self,
        kind: TroposphereCorrection,
        settings: TroposphereSettings,
        station: StationData,
        antenna_m: FloatArray,
        time_ns: IntArray,
    ) -> None:
        """The antenna has a position for each epoch."""
        self._kind, self._settings, self._station = kind, settings, station
        self.antenna_m, self.axes = antenna_m, enu_axes(antenna_m)
        self._height_m = geodetic_from_ecef(antenna_m)[2][:, None]
        self._air = settings.at_station(station.lat_deg, station.height_m, day_of_year(time_ns)[:, None])

    def sight(self, satellites: tuple[FloatArray, FloatArray], receiver_m: FloatArray) -> Sight:
        (satellite_m, clock_m), station = satellites, self._station
        range_m, direction = range_and_direction(satellite_m, receiver_m[:, None])
        axes, height_m = enu_axes(receiver_m)[:, None], geodetic_from_ecef(receiver_m)[2][:, None]
        elevation = np.maximum(elevation_rad(direction, axes[..., 2, :]), _LOWEST_RAD)
        above_m = np.maximum(height_m - self._height_m, -3 * station.scale_height_m)
        above_sea_m = self._settings.above_sea_m(height_m if self._kind == "unb3" else self._height_m)
        tropo_m = self._air.slant_m(above_sea_m, elevation)
        geometry = -in_axes(direction, self.axes[:, None])
        if self._kind == "standard":
            tropo_m -= differential_delay_m(station.refractivity, station.scale_height_m, above_m, elevation)
        if self._kind != "off":
            refractivity = station.refractivity * np.exp(-above_m / station.scale_height_m)
            geometry[..., 2] -= 1e-6 * refractivity * mapping(elevation)
        unit_m = np.abs(zenith_delay_m(1.0, station.scale_height_m, above_m[:, 0]))
        sigma_m = unit_m * np.hypot(station.refractivity_sigma, station.refractivity * (self._kind == "off"))
        return Sight(range_m - clock_m + tropo_m, geometry, elevation, azimuth_rad(direction, axes), sigma_m)


def satellites_at(
    orbits: OrbitTable, ephemeris: IntArray, tag_ns: IntArray, code_m: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Positions and clocks, as (epoch, satellite)."""
    return orbits.at_transmission(ephemeris, np.broadcast_to(tag_ns[:, None], ephemeris.shape), code_m)
