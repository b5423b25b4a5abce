"""Delays along each signal's path. The troposphere is on purpose not the model that the aircraft corrects with."""

import numpy as np

from gnss_models.arrays import FloatArray, norm
from gnss_models.frames import component, enu_axes, geodetic_from_ecef
from gnss_models.ionosphere import SHELL_HEIGHT_M, obliquity, pierce_point_m
from sim_hw.scenario import ErrorSettings, FrontSettings

# Share of the refractivity, and scale height, of the dry air and of the water vapour.
_LAYERS = ((0.8, 8400.0), (0.2, 2200.0))


class Atmosphere:
    def __init__(self, station_m: FloatArray, errors: ErrorSettings, front: FrontSettings | None) -> None:
        self._errors, self._front = errors, front
        self._station_height_m = float(geodetic_from_ecef(station_m)[2])
        self._shell_radius_m = float(norm(station_m)) + SHELL_HEIGHT_M
        self._east, self._north, _ = enu_axes(station_m)
        self._outward = station_m / norm(station_m)

    def troposphere_m(self, receiver_m: FloatArray, elevation_rad: FloatArray) -> FloatArray:
        above_m = geodetic_from_ecef(receiver_m)[2] - self._station_height_m
        path_m = sum(share * scale_m * np.exp(-above_m / scale_m) for share, scale_m in _LAYERS)
        return self._errors.refractivity * 1e-6 * path_m * 1.001 / np.sqrt(0.002001 + np.sin(elevation_rad) ** 2)

    def _ahead_km(self, pierce_m: FloatArray, bearing_rad: float) -> FloatArray:
        """Distance along the shell from above the station, in one direction."""
        toward = np.sin(bearing_rad) * self._east + np.cos(bearing_rad) * self._north
        toward -= component(toward, self._outward) * self._outward
        angle_rad = np.arctan2(component(pierce_m, toward), component(pierce_m, self._outward))
        return self._shell_radius_m * angle_rad / 1000

    def l1_ionosphere_m(
        self, receiver_m: FloatArray, direction: FloatArray, elevation_rad: FloatArray, elapsed_s: FloatArray
    ) -> FloatArray:
        errors, front = self._errors, self._front
        pierce_m = pierce_point_m(receiver_m, direction, self._shell_radius_m)
        vertical_m = errors.vertical_iono_m + errors.iono_gradient_m_per_km * self._ahead_km(pierce_m, 0.0)
        delay_m = vertical_m * obliquity(elevation_rad)
        if front is None:
            return delay_m
        # Konno 2007, chapter 3: a linear slope between two levels, given as slant delay.
        edge_km = front.start_km + front.speed_m_s * np.maximum(elapsed_s - front.onset_s, 0) / 1000
        behind_km = edge_km - self._ahead_km(pierce_m, np.radians(front.direction_deg))
        return delay_m + front.gradient_m_per_km * np.clip(behind_km, 0, front.width_km)
