"""Satellite positions and clocks from broadcast ephemerides (IS-GPS-200 table 20-IV; Galileo has the same form)."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from gnss_models.arrays import FloatArray, IntArray, norm
from gnss_models.ephemeris import Ephemeris
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from gnss_models.signals import SPEED_OF_LIGHT_M_S

EARTH_ROTATION_RAD_S = 7.2921151467e-5
GRAVITY_M3_S2 = (3.986005e14, 3.986004418e14)  # by System

_CLOCK = attrgetter("af0", "af1", "af2", "group_delay_s")
_KEPLER = attrgetter("sqrt_a", "eccentricity", "m0", "delta_n", "omega0", "omega_dot", "i0", "i_dot", "omega")
_HARMONICS = attrgetter("cuc", "cus", "crc", "crs", "cic", "cis")


def eccentric_anomaly_rad(mean_anomaly_rad: FloatArray, eccentricity: FloatArray) -> FloatArray:
    """A fixed count of Newton steps, exact to rounding for any navigation orbit."""
    anomaly = mean_anomaly_rad + eccentricity * np.sin(mean_anomaly_rad)
    for _ in range(3):
        miss = anomaly - eccentricity * np.sin(anomaly) - mean_anomaly_rad
        anomaly = anomaly - miss / (1 - eccentricity * np.cos(anomaly))
    return anomaly


class OrbitTable:
    """Ephemerides as columns, so that many satellites and epochs are evaluated at once."""

    def __init__(self, records: Sequence[Ephemeris] = ()) -> None:
        self._clock, self._kepler, self._harmonics = np.zeros((4, 0)), np.zeros((9, 0)), np.zeros((6, 0))
        self._toc_ns = self._toe_ns = np.zeros(0, dtype=np.int64)
        self._gravity = np.zeros(0)
        self.extend(records)

    def extend(self, records: Sequence[Ephemeris]) -> None:
        """Earlier records keep their indices."""
        if not records:
            return
        self._clock = np.hstack([self._clock, np.transpose([*map(_CLOCK, records)])])
        self._kepler = np.hstack([self._kepler, np.transpose([*map(_KEPLER, records)])])
        self._harmonics = np.hstack([self._harmonics, np.transpose([*map(_HARMONICS, records)])])
        self._toc_ns = np.append(self._toc_ns, [record.toc_ns for record in records])
        self._toe_ns = np.append(self._toe_ns, [record.toe_ns for record in records])
        self._gravity = np.append(self._gravity, [GRAVITY_M3_S2[record.system] for record in records])

    def at_transmission(self, index: IntArray, tag_ns: IntArray, code_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """State when a signal with this time tag and pseudorange left. The receiver's clock error cancels."""
        offset_s = -code_m / SPEED_OF_LIGHT_M_S
        return self.at(index, tag_ns, offset_s - self._clock_s(index, tag_ns, offset_s))

    def at(self, index: IntArray, time_ns: IntArray, offset_s: FloatArray) -> tuple[FloatArray, FloatArray]:
        """ECEF position and L1 clock error, both in metres, at GPS time `time_ns` + `offset_s`."""
        sqrt_a, eccentricity, m0, delta_n, omega0, omega_dot, i0, i_dot, omega = self._kepler.take(index, axis=1)
        cuc, cus, crc, crs, cic, cis = self._harmonics.take(index, axis=1)
        toe_ns, root_gravity = self._toe_ns[index], np.sqrt(self._gravity[index])
        since_toe_s = (time_ns - toe_ns) / SECOND_NS + offset_s

        motion_rad_s = root_gravity / (sqrt_a * sqrt_a * sqrt_a) + delta_n
        anomaly = eccentric_anomaly_rad(m0 + motion_rad_s * since_toe_s, eccentricity)
        sin_e, cos_e = np.sin(anomaly), np.cos(anomaly)
        latitude = np.arctan2(np.sqrt(1 - eccentricity**2) * sin_e, cos_e - eccentricity) + omega
        sin_2, cos_2 = np.sin(2 * latitude), np.cos(2 * latitude)
        latitude = latitude + cus * sin_2 + cuc * cos_2
        radius_m = sqrt_a**2 * (1 - eccentricity * cos_e) + crs * sin_2 + crc * cos_2
        inclination = i0 + i_dot * since_toe_s + cis * sin_2 + cic * cos_2
        node = omega0 + omega_dot * since_toe_s - EARTH_ROTATION_RAD_S * (since_toe_s + toe_ns % WEEK_NS / SECOND_NS)

        along_m, across_m = radius_m * np.cos(latitude), radius_m * np.sin(latitude)
        flat_m, sin_node, cos_node = across_m * np.cos(inclination), np.sin(node), np.cos(node)
        x_m, y_m = along_m * cos_node - flat_m * sin_node, along_m * sin_node + flat_m * cos_node
        relativity_m = -2 * root_gravity * eccentricity * sqrt_a * sin_e / SPEED_OF_LIGHT_M_S
        clock_m = self._clock_s(index, time_ns, offset_s) * SPEED_OF_LIGHT_M_S + relativity_m
        return np.stack([x_m, y_m, across_m * np.sin(inclination)], axis=-1), clock_m

    def group_delay_m(self, index: IntArray) -> FloatArray:
        """What the L1 clock has had taken off. NaN where the index is negative."""
        return np.append(self._clock[3], np.nan)[np.maximum(index, -1)] * SPEED_OF_LIGHT_M_S

    def _clock_s(self, index: IntArray, time_ns: IntArray, offset_s: FloatArray) -> FloatArray:
        af0, af1, af2, group_delay_s = self._clock.take(index, axis=1)
        since_toc_s = (time_ns - self._toc_ns[index]) / SECOND_NS + offset_s
        return af0 + (af1 + af2 * since_toc_s) * since_toc_s - group_delay_s


def _earth_turn_m(satellite_m: FloatArray, receiver_m: FloatArray) -> FloatArray:
    swept_m2 = satellite_m[..., 0] * receiver_m[..., 1] - satellite_m[..., 1] * receiver_m[..., 0]
    return EARTH_ROTATION_RAD_S / SPEED_OF_LIGHT_M_S * swept_m2


def geometric_range_m(satellite_m: FloatArray, receiver_m: FloatArray) -> FloatArray:
    """With the Earth's turn during the signal's flight."""
    x_m, y_m, z_m = (satellite_m[..., axis] - receiver_m[..., axis] for axis in range(3))
    return np.sqrt(x_m**2 + y_m**2 + z_m**2) + _earth_turn_m(satellite_m, receiver_m)


def range_and_direction(satellite_m: FloatArray, receiver_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The geometric range, and the unit vector to the satellite."""
    vector_m = satellite_m - receiver_m
    distance_m = norm(vector_m)
    return distance_m + _earth_turn_m(satellite_m, receiver_m), vector_m / distance_m[..., None]
