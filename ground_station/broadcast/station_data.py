"""What the station says of itself, and when. Type 2's refractivity and scale height follow the season."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.frames import geodetic_from_ecef
from gnss_models.gps_time import day_of_year, to_ns
from gnss_models.troposphere.standard import differential_delay_m
from gnss_models.troposphere.unb import TroposphereSettings
from ground_station.broadcast.station_messages import station_block
from ground_station.settings import GroundSettings
from messages.framing import TimedBlocks, open_frames
from messages.station import StationData, decode_station
from receiver.memory import previous_rows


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


class StationBroadcast:
    """Type 2, and the blocks that go out with it: due once in each interval, and at once when health changes."""

    def __init__(self, data: DailyStationData, with_it: Sequence[bytes], interval_s: float) -> None:
        self.data, self._with_it, self._interval_ns, self._last_state = data, with_it, to_ns(interval_s), -1

    def due(self, time_ns: IntArray, healthy: BoolArray) -> TimedBlocks:
        state = time_ns // self._interval_ns * 2 + healthy
        due = np.flatnonzero(state != previous_rows(self._last_state, state))
        self._last_state = int(state[-1])
        states = zip(day_of_year(time_ns[due]).tolist(), healthy[due].tolist(), strict=True)
        blocks = [block for each in states for block in (self.data.block(*each), *self._with_it)]
        return TimedBlocks(np.repeat(time_ns[due], 1 + len(self._with_it)), blocks)
