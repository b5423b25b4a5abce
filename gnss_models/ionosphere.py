"""Thin-shell ionosphere geometry."""

import numpy as np

from gnss_models.arrays import FloatArray, IntArray, norm
from gnss_models.frames import component
from gnss_models.gps_time import DAY_NS

EARTH_RADIUS_M = 6_378_136.3
SHELL_HEIGHT_M = 350_000.0
SEGMENT_M = 750_000.0  # over which the vertical delay is taken to be linear (Joerger et al., section III.B)


def obliquity(elevation_rad: FloatArray) -> FloatArray:
    """Slant over vertical delay, at least 1. Konno 2007 prints its reciprocal in eq. 2-7."""
    return 1 / np.sqrt(1 - (EARTH_RADIUS_M * np.cos(elevation_rad) / (EARTH_RADIUS_M + SHELL_HEIGHT_M)) ** 2)


def pierce_point_m(receiver_m: FloatArray, line_of_sight: FloatArray, shell_radius_m: float) -> FloatArray:
    """Where the signal crosses the shell, in ECEF."""
    outward_m = component(receiver_m, line_of_sight)
    distance_m = np.sqrt(outward_m**2 + shell_radius_m**2 - norm(receiver_m) ** 2) - outward_m
    return receiver_m + distance_m[..., None] * line_of_sight


def sun_fixed_m(ecef_m: FloatArray, time_ns: IntArray | int) -> FloatArray:
    """In a frame that turns with the mean sun. It stands for GSM, without the rocking of the magnetic axis."""
    turned = (ecef_m[..., 0] + 1j * ecef_m[..., 1]) * np.exp(2j * np.pi * (time_ns % DAY_NS / DAY_NS))
    return np.stack([turned.real, turned.imag, ecef_m[..., 2]], axis=-1)
