"""Type 2 for each day, as its refractivity and scale height follow the season."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gnss_models.arrays import FloatArray, IntArray
from gnss_models.frames import geodetic_from_ecef
from gnss_models.gps_time import day_of_year
from gnss_models.troposphere.standard import differential_delay_m
from gnss_models.troposphere.unb import TroposphereSettings
from ground_station.settings import GroundSettings
from ground_station.station_messages import station_block
from messages.framing import open_frames
from messages.station import StationData, decode_station


class DailyStationData:
    def __init__(
        self, settings: GroundSettings, troposphere: TroposphereSettings, point_m: FloatArray, receivers: int
    ) -> None:
        self._settings, self._troposphere, self._point_m, self._receivers = settings, troposphere, point_m, receivers
        lat_rad, _, height_m = geodetic_from_ecef(point_m)
        self._place = (float(np.degrees(lat_rad)), float(height_m))
        self.block, self._decoded = lru_cache(4)(self._block), lru_cache(4)(self._decode)
        troposphere.check_weather(float(height_m))
        # Whatever Type 2 cannot carry is refused now, and not at the first epoch.
        self.block(1, True)

    def _block(self, day: int, healthy: bool) -> bytes:
        air, height_m = self._troposphere.at_station(*self._place, day), self._troposphere.above_sea_m(self._place[1])
        settings = replace(
            self._settings,
            refractivity=self._settings.refractivity or float(air.refractivity(height_m)),
            scale_height_m=self._settings.scale_height_m or float(air.scale_height_m(height_m)),
        )
        return station_block(settings, self._point_m, self._receivers, healthy)

    def _decode(self, day: int) -> StationData:
        return decode_station(open_frames([self.block(day, True)]).body(0))

    def tropo_below_m(self, antenna_height_m: float, time_ns: IntArray, elevation_rad: FloatArray) -> FloatArray:
        """The delay between the reference point and an antenna, by the rounded values that the aircraft will get."""
        days, delay_m = day_of_year(time_ns), np.empty_like(elevation_rad)
        for day in set(days.tolist()):
            station, today = self._decoded(day), days == day
            above_m = antenna_height_m - station.height_m
            delay_m[today] = differential_delay_m(
                station.refractivity, station.scale_height_m, above_m, elevation_rad[today]
            )
        return delay_m
