"""Delays along each signal's path. The troposphere is UNB3, which the standard correction only approximates."""

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.frames import azimuth_rad, elevation_rad, enu_axes, geodetic_from_ecef, in_axes
from gnss_models.ionosphere import obliquity
from gnss_models.troposphere.anomalies import AnomalyBounds
from gnss_models.troposphere.unb import Unb
from sim_hw.front import Shell
from sim_hw.scenario import Scenario


class Atmosphere:
    def __init__(self, station_m: FloatArray, scenario: Scenario) -> None:
        self._errors, self._front = scenario.errors, scenario.front
        self._duct, self._wall, self._tid = scenario.duct, scenario.wall, scenario.tid
        lat_rad, _, height_m = geodetic_from_ecef(station_m)
        self._air = Unb.from_table("unb3", np.degrees(lat_rad), scenario.start.timetuple().tm_yday)
        wanted = self._errors.refractivity
        self._tropo_scale = 1.0 if wanted is None else wanted / float(self._air.refractivity(height_m))
        self._shell = Shell(station_m)

    def troposphere_m(self, receiver_m: FloatArray, elevation: FloatArray) -> FloatArray:
        """Sea level is the ellipsoid here."""
        return self._tropo_scale * self._air.slant_m(geodetic_from_ecef(receiver_m)[2], elevation)

    def anomalies_m(self, aircraft_m: FloatArray, station_m: FloatArray, direction: FloatArray) -> FloatArray:
        """What a duct and a wall add to the aircraft's ranges, in the forms of Zhang 2018, section 5.1."""
        duct, wall, axes = self._duct, self._wall, enu_axes(aircraft_m)[:, None]
        elevation, delay_m = elevation_rad(direction, axes[..., 2, :]), np.zeros(direction.shape[:-1])
        east_m, north_m, _ = in_axes(aircraft_m - station_m, enu_axes(station_m)).T[..., None]
        if duct:
            above_m = (geodetic_from_ecef(aircraft_m)[2] - geodetic_from_ecef(station_m)[2])[:, None]
            delay_m += np.sign(duct.zenith_m) * AnomalyBounds(abs(duct.zenith_m)).duct_m(above_m, elevation)
        if wall:
            off_wall_rad = azimuth_rad(direction, axes) - np.radians(wall.azimuth_deg)
            delay_m += wall.scale * AnomalyBounds().wall_m(np.hypot(east_m, north_m), elevation, off_wall_rad)
        return delay_m

    def l1_ionosphere_m(
        self, receiver_m: FloatArray, direction: FloatArray, elevation: FloatArray, elapsed_s: FloatArray
    ) -> FloatArray:
        errors, front = self._errors, self._front
        pierce_m = self._shell.pierce_m(receiver_m, direction)
        vertical_m = errors.vertical_iono_m + errors.iono_gradient_m_per_km * self._shell.ahead_km(pierce_m, 0.0)
        vertical_m += self._shell.wave_m(self._tid, pierce_m, elapsed_s) if self._tid else 0.0
        delay_m = vertical_m * obliquity(elevation)
        return delay_m if front is None else delay_m + self._shell.front_delay_m(front, pierce_m, elapsed_s)
