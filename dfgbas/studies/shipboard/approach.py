"""Covariance analysis of one shipboard approach, through the aircraft's own filters with error-free ranges."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from airborne.carrier.error_model import Conditions, Differences
from airborne.carrier.estimator import Estimator
from airborne.carrier.settings import CarrierSettings
from airborne.protection import Levels, filter_levels
from dfgbas.studies.common.constellations import NOMINAL
from gnss_models.arrays import FloatArray, IntArray
from gnss_models.constellations import System
from gnss_models.frames import azimuth_rad, ecef_from_degrees, elevation_rad, enu_axes, in_axes
from gnss_models.gps_time import SECOND_NS
from gnss_models.orbits import OrbitTable, range_and_direction
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from gnss_models.troposphere.anomalies import CASES, AnomalyBounds, height_above_m
from gnss_models.troposphere.standard import zenith_delay_m
from receiver.settings import MonitorSettings
from sim_hw.constellation import Slots, circular_orbits

# Zhang 2018, section 5.1. Neither paper gives a speed.
_DESCENT_M, _DESCENT_HEIGHT_M, _DECK_M, _SPEED_M_S, _STEP_S = 17_700.0, 500.0, 300.0, 70.0, 10.0
_PREFILTER_STEP_S = 30.0
_REFRACTIVITY_SIGMA, _SCALE_HEIGHT_M = 29.5, 7583.9
# The papers' multipath, and none of the margins that real data needs.
PAPER_ERRORS = {
    **dict.fromkeys(("code_growth", "carrier_growth", "code_floor_m", "site_sigma_m"), 0.0),
    **dict.fromkeys(("tropo_gradient_m_per_km", "wall_share", "satellite_fault_prior"), 0.0),
    **dict.fromkeys(("code_white_share", "carrier_white_share"), 0.01),
}

# BeiDou-2 as Zhang had it: five geostationary, five inclined geosynchronous and four medium orbits.
# A node is a longitude here, and the system is a stand-in that gives the gravity constant.
_BEIDOU = (
    Slots(System.GALILEO, 42_164_170.0, 0.0, {0.0: (58.75, 80.0, 110.5, 140.0, 160.0)}),
    Slots(System.GALILEO, 42_164_170.0, 55.0, {118.0: (0,), 238.0: (240,), 358.0: (120,), 95.0: (0,), 215.0: (240,)}),
    Slots(System.GALILEO, 27_906_100.0, 55.0, {0.0: (0.0, 45.0), 120.0: (105.0, 150.0)}),
)
_SKIES = {"GPS": NOMINAL["gps24"], "BeiDou": [(slots, 0.0) for slots in _BEIDOU]}
_FREQUENCIES_HZ = {"GPS": (1575.42e6, 1227.60e6), "BeiDou": (1561.098e6, 1207.14e6)}


@cache
def _orbits(systems: tuple[str, ...]) -> tuple[OrbitTable, int, IntArray, FloatArray]:
    orbits = [(n, orbit) for n, name in enumerate(systems) for sky in _SKIES[name] for orbit in circular_orbits(*sky)]
    system = np.array([n for n, _ in orbits])
    wavelength_m = SPEED_OF_LIGHT_M_S / np.array([_FREQUENCIES_HZ[name] for name in systems])[system].T
    return OrbitTable([orbit for _, orbit in orbits]), orbits[0][1].toe_ns, system, wavelength_m


def _baseline_enu_m(to_go_m: float) -> FloatArray:
    level_m = np.array([-to_go_m - _DECK_M, 0.0, 0.0])
    return level_m + np.array([0, 0, _DESCENT_HEIGHT_M * min(to_go_m / _DESCENT_M, 1.0) - height_above_m(level_m)])


@dataclass(frozen=True)
class ShipApproach:
    """From the west, level until the descent. Only the prefilter runs before `filter_from_m`, as in the papers."""

    lat_deg: float
    lon_deg: float
    mask_deg: float
    filter_from_m: float
    prefilter_s: float

    @property
    def to_go_m(self) -> FloatArray:
        """At each epoch of the filter."""
        return _SPEED_M_S * _STEP_S * np.arange(self.filter_from_m // (_SPEED_M_S * _STEP_S), -1, -1)

    def sky(self, systems: Sequence[str], touchdown_s: float) -> list[Differences]:
        table, start_ns, system, wavelength_m = _orbits(tuple(systems))
        left_s = self.to_go_m / _SPEED_M_S
        left_s = np.append(
            left_s[0] + _PREFILTER_STEP_S * np.arange(self.prefilter_s // _PREFILTER_STEP_S, 0, -1), left_s
        )
        time_ns = start_ns + ((touchdown_s - left_s[:, None]) * SECOND_NS).astype(np.int64)
        time_ns, index = np.broadcast_arrays(time_ns, np.arange(len(system)))
        ship_m = ecef_from_degrees(self.lat_deg, self.lon_deg, 0.0)
        _, direction = range_and_direction(table.at(index, time_ns, np.zeros(index.shape))[0], ship_m)
        axes, epochs = enu_axes(ship_m), []
        elevation, azimuth = elevation_rad(direction, axes[2]), azimuth_rad(direction, axes)
        for k, out_m in enumerate(left_s * _SPEED_M_S):
            seen = np.flatnonzero(elevation[k] >= np.radians(self.mask_deg))
            zero, every = np.zeros((2, len(seen))), np.ones(len(seen), dtype=bool)
            epoch = Differences(
                time_s=-left_s[k],
                sats=seen,
                system=system[seen],
                continued=every,
                use=every,
                wavelength_m=wavelength_m[:, seen],
                code_m=zero,
                carrier_m=zero,
                family=2 * system[seen] + np.array([[0], [1]]),
                code_bias_m=zero,
                baseline_enu_m=_baseline_enu_m(out_m),
                geometry=-in_axes(direction[k, seen], axes),
                elevation_rad=elevation[k, seen],
                azimuth_rad=azimuth[k, seen],
            )
            epochs.append(epoch)
        return epochs


class Flown(NamedTuple):
    """At each epoch of the filter. NaN with no solution."""

    vertical: Levels
    vertical_biases_m: FloatArray  # (epoch, case), with their signs


def fly(approach: ShipApproach, sky: Sequence[Differences], settings: CarrierSettings, bounds: AnomalyBounds) -> Flown:
    estimator, count = Estimator(settings, MonitorSettings(enabled=False), approach.mask_deg), len(approach.to_go_m)
    covariance_m2, biases_m, k = np.full((count, 3, 3), np.nan), np.full((count, 3, CASES), np.nan), np.zeros(count)
    for place, epoch in enumerate(sky, start=count - len(sky)):
        sigma_m = float(zenith_delay_m(_REFRACTIVITY_SIGMA, _SCALE_HEIGHT_M, height_above_m(epoch.baseline_enu_m)))
        if place < 0:
            estimator.prefilter(epoch, Conditions(0.0, sigma_m, bounds))
        elif found := estimator.process(epoch, Conditions(0.0, sigma_m, bounds)).baseline:
            covariance_m2[place], biases_m[place] = found.steps.covariance[0], found.steps.values[0, :, 1:]
            k[place] = found.k
    levels = filter_levels(np.array([[[0.0, 0.0, 1.0]]]), covariance_m2, k, biases_m, np.zeros(count))
    return Flown(levels, biases_m[:, 2])
