"""A ship that carries the airport with it: it steams along the runway's heading, and its antenna heaves."""

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.frames import carried_m, ecef_from_geodetic, enu_axes, geodetic_from_ecef
from gnss_models.ionosphere import EARTH_RADIUS_M
from sim_hw.scenario import ShipSettings


class Ship:
    """It passes through `home_m`, where its approach is given, at `home_s`."""

    def __init__(self, settings: ShipSettings, home_m: FloatArray, heading_deg: float, home_s: float) -> None:
        self._settings, self._home_m, self._heading_rad, self._home_s = (
            settings,
            home_m,
            np.radians(heading_deg),
            home_s,
        )

    def _mean_position_m(self, elapsed_s: FloatArray) -> FloatArray:
        lat_rad, lon_rad, height_m = geodetic_from_ecef(self._home_m)
        run_rad = self._settings.speed_m_s * (elapsed_s - self._home_s) / EARTH_RADIUS_M
        north_rad, east_rad = run_rad * np.cos(self._heading_rad), run_rad * np.sin(self._heading_rad)
        return ecef_from_geodetic(lat_rad + north_rad, lon_rad + east_rad / np.cos(lat_rad), height_m)

    def antenna_state(self, elapsed_s: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean_m = self._mean_position_m(elapsed_s)
        heave_m = self._settings.heave_m * np.sin(
            2 * np.pi * (elapsed_s - self._home_s) / self._settings.heave_period_s
        )
        return mean_m + heave_m[:, None] * enu_axes(mean_m)[:, 2], np.zeros_like(elapsed_s)

    def carry_m(self, at_home_m: FloatArray, elapsed_s: FloatArray) -> FloatArray:
        """Where an aircraft is that flies this track against the ship. It does not follow the heave."""
        return carried_m(at_home_m, self._home_m, self._mean_position_m(elapsed_s))
