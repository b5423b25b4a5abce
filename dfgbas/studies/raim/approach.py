"""Whether batch RAIM protects one approach of Joerger et al., section VI, by each of their methods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from airborne.raim.batch import Batch, canonical_faults
from airborne.raim.error_model import Window, common_errors_m, covariance_m2, in_orbit_frame
from airborne.raim.risk import ResidualTest, allocate
from airborne.raim.settings import RaimSettings
from dfgbas.studies.common.constellations import NOMINAL
from dfgbas.studies.common.regions import Site
from gnss_models.arrays import BoolArray, IntArray, norm
from gnss_models.constellations import SignalPair, System
from gnss_models.error_models import ifree_noise_factor
from gnss_models.frames import ecef_from_degrees, enu_axes, in_axes
from gnss_models.gps_time import SECOND_NS
from gnss_models.ionosphere import SHELL_HEIGHT_M, pierce_point_m, sun_fixed_m
from gnss_models.orbits import OrbitTable, range_and_direction
from gnss_models.signals import GAMMA
from sim_hw.constellation import Slots, circular_orbits

# Table III, for satellites that a wide-area network corrects.
PAPER = {"sample_s": 30.0, "orbit_m": 1.1, "orbit_rate_m_s": 4.73e-4, "clock_m": 1.7, "clock_rate_m_s": 4.44e-4}
PAPER |= {"clock_walk_m": 0.0, "iono_m": 1.5, "iono_common_m": 0.0, "iono_gradient_m_per_km": 0.004, "val_m": 10.0}
PAPER |= {"code_drift_m_s": 0.0, "faults_per_h": 1e-4, "fault_lasts_s": 0.0}
PAPER |= {"iono_segment_km": 1e6}  # eq. 70 and the appendix keep one gradient for each satellite
_IRIDIUM_ERRORS: dict[str, Any] = {"orbit_m": 0.1, "orbit_rate_m_s": 4.57e-4, "clock_m": 0.1, "multipath_time_s": 2.0}

# The paper gives the planes. Iridium's inclination and both phasings are the usual ones.
_IRIDIUM = {31.6 * plane: tuple((slot + plane % 2 / 2) * 360 / 11 for slot in range(11)) for plane in range(6)}
_GALILEO = {120.0 * plane: tuple(40.0 * (slot + plane / 3) for slot in range(9)) for plane in range(3)}
SKIES = {
    "gps": NOMINAL["gps24"][0],
    "galileo": (Slots(System.GALILEO, 29_600_000.0, 56.0, _GALILEO), 0.0),
    "iridium": (Slots(System.GPS, 7_158_137.0, 86.4, _IRIDIUM), 0.0),
}

_DESCENT_M_S = 70 * np.tan(np.radians(3))
_LONGEST_S = 1200.0
_DOUBLE_FAULT_SATELLITES = 10  # the count that the paper takes for eq. 72
_UP = np.array([0.0, 0.0, 1.0])


@cache
def _orbits(names: tuple[str, ...]) -> tuple[OrbitTable, int, BoolArray]:
    orbits = [(name, orbit) for name in names for orbit in circular_orbits(*SKIES[name])]
    return (
        OrbitTable([orbit for _, orbit in orbits]),
        orbits[0][1].toe_ns,
        np.array([n == "iridium" for n, _ in orbits]),
    )


def _cut(window: Window, samples: slice) -> Window:
    by_sample = {name: each[:, samples] for name, each in vars(window).items() if each.ndim > 1}
    return replace(window, time_s=window.time_s[samples], height_m=window.height_m[samples], **by_sample)


@dataclass(frozen=True)
class RaimApproach:
    site: Site
    names: Sequence[str]
    touchdown_s: float
    settings: RaimSettings
    mask_deg: float

    @cached_property
    def _sky(self) -> tuple[Window, BoolArray]:
        """The longest window, and which of its satellites are Iridium's. All constellations keep one time."""
        table, start_ns, is_low = _orbits(tuple(self.names))
        step_s, site_m = self.settings.sample_s, ecef_from_degrees(*self.site)
        time_s = -step_s * np.arange(_LONGEST_S // step_s, -1, -1)
        tags_ns: IntArray = start_ns + ((self.touchdown_s + time_s) * SECOND_NS).astype(np.int64)
        index, time_ns = np.broadcast_arrays(np.arange(len(is_low))[:, None], tags_ns)
        position_m, axes = table.at(index, time_ns, np.zeros(index.shape))[0], enu_axes(site_m)
        _, direction = range_and_direction(position_m, site_m)
        seen = (direction @ axes[2] >= np.sin(np.radians(self.mask_deg))).any(axis=1)
        position_m, direction, index, time_ns = position_m[seen], direction[seen], index[seen], time_ns[seen]
        velocity_m_s = table.at(index, time_ns, np.ones(index.shape))[0] - position_m
        local, factor = in_axes(direction, axes), ifree_noise_factor(GAMMA[SignalPair.L1_L5], 1.0)
        window = Window(
            time_s=time_s,
            height_m=-_DESCENT_M_S * time_s,
            system=np.zeros(len(index), dtype=np.int64),
            noise_factor=np.full(len(index), factor if self.settings.frequencies == 2 else 1.0),
            accuracy_m=np.zeros(len(index)),
            present=local[..., 2] >= np.sin(np.radians(self.mask_deg)),
            geometry=-local,
            in_orbit_frame=in_orbit_frame(direction, position_m, velocity_m_s),
            elevation_rad=np.arcsin(local[..., 2]),
            pierce_m=sun_fixed_m(pierce_point_m(site_m, direction, float(norm(site_m)) + SHELL_HEIGHT_M), time_ns),
        )
        return window, is_low[seen]

    def batch(self, length_s: float, coasting_s: float = 0.0) -> Batch:
        """For the last `coasting_s`, Iridium is left out (section II.C)."""
        window, is_low = self._sky
        window = _cut(window, slice(int(np.searchsorted(window.time_s, -length_s)), None))
        window = replace(window, present=window.present & ~(is_low[:, None] & (window.time_s > -coasting_s)))
        seen, settings = np.count_nonzero(window.present, axis=1) > 0, self.settings
        window, is_low = window.select(seen), is_low[seen]
        noise_m2 = np.empty((len(is_low), 2 * len(window.time_s), 2 * len(window.time_s)))
        for kind, errors in ((~is_low, settings), (is_low, replace(settings, **_IRIDIUM_ERRORS))):
            if kind.any():
                noise_m2[kind] = covariance_m2(window.select(kind), errors)
        return Batch(window.geometry, window.present, noise_m2, common_errors_m(window, settings))

    def _level_m(self, batch: Batch, length_s: float, slope_m: float | None, bias_m: float = 0.0) -> float:
        """The larger of the levels that eq. 74 and, given a slope, eq. 75 ask to be under the limit."""
        allocation = allocate(self.settings, length_s, _DOUBLE_FAULT_SATELLITES)
        sigma_m = float(np.sqrt(batch.covariance_m2[2, 2]))
        if allocation is None or batch.freedom < 1:
            return np.inf
        test = ResidualTest(batch.freedom, self.settings.residual_false_alarm)
        faulted_m = 0.0 if slope_m is None else test.level_m(slope_m, sigma_m, allocation.missed_detection)
        return max(allocation.k_fault_free * sigma_m + bias_m, faulted_m)

    def _holds(self, batch: Batch, length_s: float) -> bool:
        slope_m = float(batch.worst_slopes_of_one_kind_m(_UP).max())
        return self._level_m(batch, length_s, slope_m) < self.settings.val_m

    def judge(self, methods: Sequence[str]) -> dict[str, bool]:
        settings, length_s = self.settings, self.settings.window_s
        if not self._sky[0].present[:, -1].any():
            return dict.fromkeys(methods, False)
        batch, found = self.batch(length_s), {}
        found["fault_free"] = self._level_m(batch, length_s, None) < settings.val_m
        found["worst_case"] = self._holds(batch, length_s)
        if "fault_free_tid" in methods:
            bias_m = batch.wave_bounds(settings.tid_bound_m * (settings.frequencies == 1), _UP[None])[0]
            found["fault_free_tid"] = self._level_m(batch, length_s, None, bias_m) < settings.val_m
        if "canonical" in methods:
            faults = np.tile(batch.present, 2)[..., None] * canonical_faults(batch.present.shape[1])
            found["canonical"] = (
                self._level_m(batch, length_s, float(batch.slopes_m(faults, _UP).max())) < settings.val_m
            )
        if "worst_case_joint" in methods:
            slope_m = float(np.sqrt(batch.worst_slopes_m2[:, 2, 2].max()))
            found["worst_case_joint"] = self._level_m(batch, length_s, slope_m) < settings.val_m
        if {"plain_15", "extended_15_full"} & set(methods):
            found["plain_15"] = self._holds(self.batch(900), 900)
        if "extended_15_full" in methods:
            coasts_s = np.arange(settings.sample_s, 900 - length_s + 1, settings.sample_s).tolist()
            found["extended_15_full"] = found["plain_15"] or any(self._holds(self.batch(900, s), 900) for s in coasts_s)
        longest_s = 1200 if "extended_20" in methods else 900 if "extended_15" in methods else 0
        needed_s = length_s if found["worst_case"] else self._extension_s(longest_s)
        found |= {"extended_15": needed_s <= 900, "extended_20": needed_s <= 1200}
        return {method: bool(found[method]) for method in methods}

    def _extension_s(self, longest_s: float) -> float:
        """The shortest extended window that protects the approach."""
        first_s, step_s = self.settings.window_s, self.settings.sample_s
        lengths_s = np.arange(first_s + step_s, longest_s + 1, step_s).tolist()
        return next((s for s in lengths_s if self._holds(self.batch(s, coasting_s=s - first_s), s)), np.inf)
