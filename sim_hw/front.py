"""Disturbances of the ionosphere: a front, which is a slope of slant delay (Konno 2007, chapter 3), and a wave."""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import FloatArray, norm
from gnss_models.frames import component, enu_axes
from gnss_models.ionosphere import SHELL_HEIGHT_M, pierce_point_m
from gnss_models.setting import REQUIRED, setting


@dataclass(frozen=True, kw_only=True)
class FrontSettings:
    gradient_m_per_km: float = setting(REQUIRED, "Slope of the L1 slant delay", "", -2, 2)
    width_km: float = setting(REQUIRED, "Length of the slope", "", 1, 20_000)
    speed_m_s: float = setting(REQUIRED, "Speed along the ionosphere shell", "", 0, 2000)
    direction_deg: float = setting(REQUIRED, "Bearing that it moves toward", "", 0, 360)
    start_km: float = setting(
        REQUIRED, "How far past the station the leading edge starts; negative is before it", "", -10_000, 10_000
    )
    onset_s: float = setting(0.0, "The front stands still until this time", "", 0, 86_400)
    rise_s: float = setting(
        0.0, "If set, the front is absent until the onset, then steepens for this long", "", 0, 86_400
    )


@dataclass(frozen=True)
class TidSettings:
    amplitude_m: float = setting(
        0.2, "Amplitude of an ionospheric wave, in vertical L1 delay", "Joerger figure 2", 0, 10
    )
    wavelength_km: float = setting(300.0, "Wavelength along the ionosphere shell", "Joerger III.A", 10, 10_000)
    speed_m_s: float = setting(150.0, "Speed of the crests over the ground", "Joerger III.A", 0, 2000)
    direction_deg: float = setting(180.0, "Bearing that the crests move toward", "", 0, 360)


class Shell:
    """The thin ionosphere around a station."""

    def __init__(self, station_m: FloatArray) -> None:
        self._radius_m = float(norm(station_m)) + SHELL_HEIGHT_M
        self._outward = station_m / norm(station_m)
        self._east = enu_axes(station_m)[0]
        self._north = np.cross(self._outward, self._east)

    def pierce_m(self, receiver_m: FloatArray, direction: FloatArray) -> FloatArray:
        return pierce_point_m(receiver_m, direction, self._radius_m)

    def ahead_km(self, pierce_m: FloatArray, bearing_deg: FloatArray | float) -> FloatArray:
        """Distance along the shell from above the station, in one direction."""
        bearing_rad = np.radians(bearing_deg)
        toward_m = np.sin(bearing_rad) * component(pierce_m, self._east) + np.cos(bearing_rad) * component(
            pierce_m, self._north
        )
        return self._radius_m * np.arctan2(toward_m, component(pierce_m, self._outward)) / 1000

    def front_delay_m(self, front: FrontSettings, pierce_m: FloatArray, elapsed_s: FloatArray) -> FloatArray:
        edge_km = front.start_km + front.speed_m_s * np.maximum(elapsed_s - front.onset_s, 0) / 1000
        behind_km = edge_km - self.ahead_km(pierce_m, front.direction_deg)
        risen = np.clip((elapsed_s - front.onset_s) / front.rise_s, 0, 1) if front.rise_s else 1.0
        return risen * front.gradient_m_per_km * np.clip(behind_km, 0, front.width_km)

    def wave_m(self, wave: TidSettings, pierce_m: FloatArray, elapsed_s: FloatArray) -> FloatArray:
        """A travelling ionospheric disturbance, as vertical delay."""
        ahead_km = self.ahead_km(pierce_m, wave.direction_deg) - wave.speed_m_s * elapsed_s / 1000
        return wave.amplitude_m * np.sin(2 * np.pi * ahead_km / wave.wavelength_km)
