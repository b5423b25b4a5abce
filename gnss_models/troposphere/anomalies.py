"""Bounds on what a duct and a weather wall add to each range. Equation numbers are those of Zhang 2018."""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.ionosphere import EARTH_RADIUS_M
from gnss_models.setting import setting
from gnss_models.troposphere.standard import mapping

WALL_AZIMUTHS_RAD = np.radians(np.arange(0, 360, 10))
# The cases that `AnomalyBounds.biases_m` gives: the duct, then the wall on each side.
DUCT, WALLS, CASES = 0, slice(1, None), 1 + len(WALL_AZIMUTHS_RAD)


def height_above_m(baseline_enu_m: FloatArray) -> FloatArray:
    """The Earth falls away from the station's horizon: by 107 m at 20 NM."""
    return baseline_enu_m[..., 2] + (baseline_enu_m[..., 0] ** 2 + baseline_enu_m[..., 1] ** 2) / (2 * EARTH_RADIUS_M)


@dataclass(frozen=True)
class AnomalyBounds:
    duct_zenith_m: float = setting(0.04564, "Largest zenith error of a duct; 0 for none", "Zhang 3.1.2", 0, 0.65)
    duct_height_m: float = setting(
        500.0, "Height at which `duct_zenith_m` applies; the error is proportional to height", "Zhang 5.1", 1, 65_000
    )
    wall_amplitude_m: float = setting(
        1.36, "A weather wall's error is amplitude x exp(-elevation / decay) + floor", "Zhang eq. 6", 0, 65
    )
    wall_decay_deg: float = setting(15.11, "The decay in the wall's formula", "Zhang eq. 6", 0.01, 650)
    wall_floor_m: float = setting(
        0.17, "The floor in the wall's formula; set it and the amplitude to 0 for no wall", "Zhang eq. 6", 0, 65
    )
    wall_distance_m: float = setting(
        18_000.0,
        "Distance at which the wall's formula applies; the error is proportional to it",
        "Zhang 3.2",
        1,
        65_000,
    )

    def duct_m(self, height_m: FloatArray, elevation_rad: FloatArray) -> FloatArray:
        """Eq. 13, for an aircraft this far above the reference antenna."""
        return self.duct_zenith_m * np.abs(height_m) / self.duct_height_m * mapping(elevation_rad)

    def wall_m(self, distance_m: FloatArray, elevation_rad: FloatArray, off_wall_rad: FloatArray) -> FloatArray:
        """Eq. 6, for the half of the sky that is within a right angle of the wall's azimuth."""
        size_m = self.wall_amplitude_m * np.exp(-np.degrees(elevation_rad) / self.wall_decay_deg) + self.wall_floor_m
        return size_m * distance_m / self.wall_distance_m * (np.cos(off_wall_rad) > 0)

    def biases_m(self, baseline_enu_m: FloatArray, elevation_rad: FloatArray, azimuth_rad: FloatArray) -> FloatArray:
        """(..., satellite, case), from baselines of (..., 3) and angles of (..., satellite)."""
        east_m, north_m = (baseline_enu_m[..., axis, None, None] for axis in range(2))
        height_m = height_above_m(baseline_enu_m)[..., None, None]
        elevation_rad, off_wall_rad = elevation_rad[..., None], azimuth_rad[..., None] - WALL_AZIMUTHS_RAD
        walls_m = self.wall_m(np.hypot(east_m, north_m), elevation_rad, off_wall_rad)
        return np.concatenate([self.duct_m(height_m, elevation_rad), walls_m], axis=-1)


@dataclass(frozen=True)
class AnomalySettings(AnomalyBounds):
    in_code_modes: bool = setting(False, "Add these bounds to the code modes' levels too; set it at both ends")


def worst_sizes(sizes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The duct's and the worst wall's, from (..., case). Either may have either sign, so the two add."""
    return np.abs(sizes[..., DUCT]), np.abs(sizes[..., WALLS]).max(axis=-1)
