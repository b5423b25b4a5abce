"""A window of geometry, and the covariance of each satellite's ranges in it (sections III, V and VI).

A satellite's own error states have priors, so they fold into its noise, which stays block-diagonal.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from airborne.raim.settings import RaimSettings
from gnss_models.arrays import BoolArray, FloatArray, IntArray, norm
from gnss_models.ionosphere import obliquity
from gnss_models.orbits import EARTH_ROTATION_RAD_S
from gnss_models.troposphere.standard import mapping, zenith_delay_m

_SCALE_HEIGHT_M = 15_000.0  # eq. 67
_SYSTEM_OFFSET_M = 100.0  # between constellations, in the receiver and in their times


@dataclass(frozen=True)
class Window:
    """Arrays are (satellite, sample) unless noted, and finite even where a satellite is absent."""

    time_s: FloatArray  # (sample); the last is the present
    height_m: FloatArray  # (sample)
    system: IntArray  # (satellite); each beyond the lowest has a time offset of its own
    noise_factor: FloatArray  # (satellite): its ranges' sigma over one frequency's
    accuracy_m: FloatArray  # (satellite): the URA or SISA that it broadcasts
    present: BoolArray
    geometry: FloatArray  # how each range grows with a step east, north and up, on a last axis
    in_orbit_frame: FloatArray  # the line of sight on the satellite's own axes, on a last axis
    elevation_rad: FloatArray
    pierce_m: FloatArray  # in the sun-fixed frame, on a last axis

    def select(self, sats: BoolArray) -> "Window":
        by_satellite: dict[str, Any] = {k: v[sats] for k, v in vars(self).items() if k not in ("time_s", "height_m")}
        return replace(self, **by_satellite)


def in_orbit_frame(direction: FloatArray, position_m: FloatArray, velocity_m_s: FloatArray) -> FloatArray:
    """Along-track, cross-track and radial parts (eq. 62), from ECEF vectors."""
    turning_m_s = EARTH_ROTATION_RAD_S * position_m[..., [1, 0, 2]] * [-1, 1, 0]
    radial, across = position_m / norm(position_m)[..., None], np.cross(position_m, velocity_m_s + turning_m_s)
    across /= norm(across)[..., None]
    return np.stack([np.sum(direction * axis, axis=-1) for axis in (np.cross(across, radial), across, radial)], axis=-1)


def _outer(values: FloatArray) -> FloatArray:
    return values[..., :, None] * values[..., None, :]


def _since_first_s(window: Window) -> FloatArray:
    return np.maximum(window.time_s - window.time_s[window.present.argmax(axis=1), None], 0.0)


def _satellite_m2(window: Window, settings: RaimSettings) -> FloatArray:
    """Orbit (eq. 64) and clock (eq. 66): alike on code and carrier. URA or SISA can only raise them."""
    usual_m2 = settings.orbit_m**2 + settings.clock_m**2
    clock_m2 = settings.clock_m**2 + np.maximum(window.accuracy_m**2 - usual_m2, 0.0)[:, None, None]
    since_s, sight = _since_first_s(window), window.in_orbit_frame
    ramps = _outer(since_s)
    orbit_m2 = sight @ sight.swapaxes(1, 2) * (settings.orbit_m**2 + settings.orbit_rate_m_s**2 * ramps)
    walk_m2 = settings.clock_walk_m**2 * np.minimum(since_s[:, :, None], since_s[:, None, :])
    return orbit_m2 + clock_m2 + settings.clock_rate_m_s**2 * ramps + walk_m2


def _ionosphere_m2(window: Window, settings: RaimSettings) -> FloatArray:
    """Eq. 47, with a new gradient after each segment of the pierce point's path."""
    places = np.where(window.present, np.arange(len(window.time_s)), window.present.argmax(axis=1)[:, None])
    last_seen_m = np.take_along_axis(window.pierce_m, np.maximum.accumulate(places, axis=1)[..., None], axis=1)
    steps_m = norm(np.diff(last_seen_m, axis=1))
    path_m = np.pad(np.cumsum(steps_m, axis=1), ((0, 0), (1, 0)))
    segment_m = 1000 * settings.iono_segment_km
    legs_m = np.clip(path_m[..., None] - np.arange(0, path_m.max() + 1, segment_m), 0, segment_m)
    vertical_m2 = settings.iono_m**2 + (settings.iono_gradient_m_per_km / 1000) ** 2 * legs_m @ legs_m.swapaxes(1, 2)
    return _outer(obliquity(window.elevation_rad)) * vertical_m2


def covariance_m2(window: Window, settings: RaimSettings) -> FloatArray:
    """(satellite, 2 x sample, 2 x sample): the carriers, then the codes. Only the ambiguity is not in it."""
    shared_m2 = _satellite_m2(window, settings)
    iono_m2 = _ionosphere_m2(window, settings) if settings.frequencies == 1 else 0.0
    memory = np.exp(-np.abs(window.time_s[:, None] - window.time_s) / settings.multipath_time_s)

    def own_m2(white_m: float, multipath_m: float) -> FloatArray:
        noise_m2 = white_m**2 * np.eye(len(memory)) + multipath_m**2 * memory
        return shared_m2 + iono_m2 + window.noise_factor[:, None, None] ** 2 * noise_m2

    carrier_m2 = own_m2(settings.carrier_noise_m, settings.carrier_multipath_m)
    code_m2, across_m2 = own_m2(settings.code_noise_m, settings.code_multipath_m), shared_m2 - iono_m2
    return np.block([[carrier_m2, across_m2], [across_m2, code_m2]])


def common_errors_m(window: Window, settings: RaimSettings) -> FloatArray:
    """(satellite, 2 x sample, state): one sigma of each error state that the satellites share."""
    slant = mapping(window.elevation_rad)
    climbed_m = zenith_delay_m(settings.refractivity_sigma, _SCALE_HEIGHT_M, window.height_m - window.height_m[0])
    offsets_m = [
        _SYSTEM_OFFSET_M * (window.system[:, None] == each) + 0 * slant for each in np.unique(window.system)[1:]
    ]
    alike_m = np.stack([settings.zenith_m * slant, climbed_m * slant, *offsets_m], axis=-1)
    iono_m = settings.iono_common_m * (settings.frequencies == 1) * obliquity(window.elevation_rad)[..., None]
    drift_m = (settings.code_drift_m_s * window.time_s + 0 * slant)[..., None]
    return np.block([[[alike_m, -iono_m, 0 * drift_m], [alike_m, iono_m, drift_m]]])
