"""Ducts: layers where refractivity falls so fast that the standard correction misses centimetres."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.troposphere.standard import zenith_delay_m

DUCT_GRADIENT_PER_KM = 100.0  # Zhang 2018, section 3.1
NOMINAL_GRADIENT_PER_KM = -40.0


@dataclass(frozen=True)
class Duct:
    base_m: float
    thickness_m: float
    gradient_per_km: float

    def wedge_error_m(self, height_m: FloatArray) -> FloatArray:
        """Zenith delay below a height, less the nominal (Khanafseh 2011, figure 5). Above the duct, N is nominal."""
        inside_m = np.clip(height_m - self.base_m, 0, self.thickness_m)
        return 1e-6 * (self.gradient_per_km - NOMINAL_GRADIENT_PER_KM) / 1000 * inside_m**2 / 2


@dataclass(frozen=True)
class Profile:
    """Heights rise from 0, the reference antenna."""

    height_m: FloatArray
    refractivity: FloatArray

    def ducts(self) -> list[Duct]:
        """Adjacent layers that are steep the same way make one duct."""
        gradient_per_km = 1000 * np.diff(self.refractivity) / np.diff(self.height_m)
        kind = np.sign(gradient_per_km) * (np.abs(gradient_per_km) > DUCT_GRADIENT_PER_KM)
        edges, found = np.flatnonzero(np.diff(kind, prepend=0, append=0)).tolist(), []
        for low, high in pairwise(edges):
            thickness_m = float(self.height_m[high] - self.height_m[low])
            if kind[low]:
                change = float(self.refractivity[high] - self.refractivity[low])
                found.append(Duct(float(self.height_m[low]), thickness_m, 1000 * change / thickness_m))
        return found

    def error_m(self, height_m: FloatArray, refractivity: float, scale_height_m: float) -> FloatArray:
        """Zenith delay below each height, less the standard correction's (Zhang 2018, eq. 2 and 5)."""
        layers_m = np.diff(self.height_m) * (self.refractivity[1:] + self.refractivity[:-1]) / 2
        below = np.searchsorted(self.height_m[1:], height_m)
        top = np.interp(height_m, self.height_m, self.refractivity)
        part_m = (height_m - self.height_m[below]) * (self.refractivity[below] + top) / 2
        real_m = 1e-6 * (np.append(0, np.cumsum(layers_m))[below] + part_m)
        return real_m - zenith_delay_m(refractivity, scale_height_m, height_m)
