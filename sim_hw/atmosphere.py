"""Delays along each signal's path. The troposphere is on purpose not the model that the aircraft corrects with."""

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.frames import geodetic_from_ecef
from gnss_models.ionosphere import obliquity
from sim_hw.front import FrontSettings, Shell
from sim_hw.scenario import ErrorSettings

# Share of the refractivity, and scale height, of the dry air and of the water vapour.
_LAYERS = ((0.8, 8400.0), (0.2, 2200.0))


class Atmosphere:
    def __init__(self, station_m: FloatArray, errors: ErrorSettings, front: FrontSettings | None) -> None:
        self._errors, self._front = errors, front
        self._station_height_m = float(geodetic_from_ecef(station_m)[2])
        self._shell = Shell(station_m)

    def troposphere_m(self, receiver_m: FloatArray, elevation_rad: FloatArray) -> FloatArray:
        above_m = geodetic_from_ecef(receiver_m)[2] - self._station_height_m
        path_m = sum(share * scale_m * np.exp(-above_m / scale_m) for share, scale_m in _LAYERS)
        return self._errors.refractivity * 1e-6 * path_m * 1.001 / np.sqrt(0.002001 + np.sin(elevation_rad) ** 2)

    def l1_ionosphere_m(
        self, receiver_m: FloatArray, direction: FloatArray, elevation_rad: FloatArray, elapsed_s: FloatArray
    ) -> FloatArray:
        errors, front = self._errors, self._front
        pierce_m = self._shell.pierce_m(receiver_m, direction)
        vertical_m = errors.vertical_iono_m + errors.iono_gradient_m_per_km * self._shell.ahead_km(pierce_m, 0.0)
        delay_m = vertical_m * obliquity(elevation_rad)
        return delay_m if front is None else delay_m + self._shell.front_delay_m(front, pierce_m, elapsed_s)
