"""Satellite positions and clocks from broadcast ephemerides (IS-GPS-200 table 20-IV).

Galileo and BeiDou have the same form, but for BeiDou's geostationary satellites (BDS ICD B1I table 5-11).
"""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from gnss_models.arrays import FloatArray, IntArray, norm
from gnss_models.constellations import System
from gnss_models.ephemeris import Ephemeris
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from gnss_models.signals import DELAY_WEIGHTS, SPEED_OF_LIGHT_M_S

EARTH_ROTATION_RAD_S = System.GPS.facts.earth_rotation_rad_s

_GEOSTATIONARY_TILT_RAD = np.radians(5.0)

_CLOCK = attrgetter("af0", "af1", "af2", "group_delay_s")
_KEPLER = attrgetter("sqrt_a", "eccentricity", "m0", "delta_n", "omega0", "omega_dot", "i0", "i_dot", "omega")
_HARMONICS = attrgetter("cuc", "cus", "crc", "crs", "cic", "cis")


def _eccentric_anomaly(mean_anomaly_rad: FloatArray, eccentricity: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Sine and cosine, by a fixed count of Newton steps that is exact to rounding for any navigation orbit."""
    anomaly_rad = mean_anomaly_rad + eccentricity * np.sin(mean_anomaly_rad)
    for _ in range(3):
        sine, cosine = np.sin(anomaly_rad), np.cos(anomaly_rad)
        step_rad = (mean_anomaly_rad + eccentricity * sine - anomaly_rad) / (1 - eccentricity * cosine)
        anomaly_rad = anomaly_rad + step_rad
    return sine + cosine * step_rad, cosine - sine * step_rad


def _turned(x: FloatArray, y: FloatArray, angle_rad: FloatArray | float) -> tuple[FloatArray, FloatArray]:
    sine, cosine = np.sin(angle_rad), np.cos(angle_rad)
    return x * cosine - y * sine, x * sine + y * cosine


def _frame(record: Ephemeris) -> tuple[float, float, float]:
    """Its system's gravity and rotation of the Earth, and its reference time in that system's own week."""
    facts = record.system.facts
    toe_of_week_s = (record.toe_ns - facts.behind_gps_s * SECOND_NS) % WEEK_NS / SECOND_NS
    return facts.gravity_m3_s2, facts.earth_rotation_rad_s, toe_of_week_s


def _from_tilted_frame(position_m: FloatArray, earth_turn_rad: FloatArray) -> FloatArray:
    """ECEF for a geostationary orbit, which is given in an inertial frame that is tilted so that it has a node."""
    y_m, z_m = _turned(position_m[:, 1], position_m[:, 2], _GEOSTATIONARY_TILT_RAD)
    return np.stack([*_turned(position_m[:, 0], y_m, -earth_turn_rad), z_m], axis=-1)


class OrbitTable:
    """Ephemerides as columns, so that many satellites and epochs are evaluated at once."""

    def __init__(self, records: Sequence[Ephemeris] = ()) -> None:
        self._clock, self._kepler, self._harmonics = np.zeros((4, 0)), np.zeros((9, 0)), np.zeros((6, 0))
        self._toc_ns, self._toe_ns = np.zeros((2, 0), dtype=np.int64)
        self._frame, self._delays_s = np.zeros((3, 0)), np.zeros((2, 0))
        self._accuracy_m, self._is_geostationary = np.zeros(0), np.zeros(0, dtype=bool)
        self.put(range(len(records)), records)

    def put(self, indices: Sequence[int], records: Sequence[Ephemeris]) -> None:
        """Store records at these indices. The table grows to hold them."""
        if not records:
            return
        if (more := max(indices) + 1 - len(self._toe_ns)) > 0:
            for name, table in vars(self).items():
                setattr(self, name, np.concatenate([table, np.zeros((*table.shape[:-1], more), table.dtype)], axis=-1))
        self._clock[:, indices] = np.transpose([*map(_CLOCK, records)])
        self._kepler[:, indices] = np.transpose([*map(_KEPLER, records)])
        self._harmonics[:, indices] = np.transpose([*map(_HARMONICS, records)])
        self._toc_ns[indices] = [record.toc_ns for record in records]
        self._toe_ns[indices] = [record.toe_ns for record in records]
        self._frame[:, indices] = np.transpose([*map(_frame, records)])
        self._delays_s[:, indices] = np.transpose([(each.group_delay_s, each.second_delay_s) for each in records])
        self._is_geostationary[indices] = [record.is_geostationary for record in records]
        self._accuracy_m[indices] = [record.accuracy_m or 0.0 for record in records]

    def at_transmission(self, index: IntArray, tag_ns: IntArray, code_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """State when a signal with this time tag and pseudorange left. The receiver's clock error cancels."""
        offset_s = -code_m / SPEED_OF_LIGHT_M_S
        return self.at(index, tag_ns, offset_s - self._clock_s(index, tag_ns, offset_s))

    def at(self, index: IntArray, time_ns: IntArray, offset_s: FloatArray) -> tuple[FloatArray, FloatArray]:
        """ECEF position and the clock error of L1, E1 or B1I, both in metres, at GPS time `time_ns` + `offset_s`."""
        sqrt_a, eccentricity, m0, delta_n, omega0, omega_dot, i0, i_dot, omega = self._kepler.take(index, axis=1)
        cuc, cus, crc, crs, cic, cis = self._harmonics.take(index, axis=1)
        gravity_m3_s2, earth_rotation_rad_s, toe_of_week_s = self._frame.take(index, axis=1)
        root_gravity, is_tilted = np.sqrt(gravity_m3_s2), self._is_geostationary[index]
        since_toe_s = (time_ns - self._toe_ns[index]) / SECOND_NS + offset_s

        motion_rad_s = root_gravity / (sqrt_a * sqrt_a * sqrt_a) + delta_n
        sin_e, cos_e = _eccentric_anomaly(m0 + motion_rad_s * since_toe_s, eccentricity)
        # Angles are carried as sine and cosine, since trigonometry is most of the cost.
        nearness = 1 - eccentricity * cos_e
        cos_true, sin_true = (cos_e - eccentricity) / nearness, np.sqrt(1 - eccentricity**2) * sin_e / nearness
        cos_u, sin_u = _turned(cos_true, sin_true, omega)
        sin_2, cos_2 = 2 * sin_u * cos_u, cos_u**2 - sin_u**2
        radius_m = sqrt_a**2 * nearness + crs * sin_2 + crc * cos_2
        inclination = i0 + i_dot * since_toe_s + cis * sin_2 + cic * cos_2
        node = omega0 + omega_dot * since_toe_s - earth_rotation_rad_s * (since_toe_s * ~is_tilted + toe_of_week_s)

        along_m, across_m = _turned(radius_m * cos_u, radius_m * sin_u, cus * sin_2 + cuc * cos_2)
        x_m, y_m = _turned(along_m, across_m * np.cos(inclination), node)
        relativity_m = -2 * root_gravity * eccentricity * sqrt_a * sin_e / SPEED_OF_LIGHT_M_S
        clock_m = self._clock_s(index, time_ns, offset_s) * SPEED_OF_LIGHT_M_S + relativity_m
        position_m = np.stack([x_m, y_m, across_m * np.sin(inclination)], axis=-1)
        if is_tilted.any():
            earth_turn_rad = (earth_rotation_rad_s * since_toe_s)[is_tilted]
            position_m[is_tilted] = _from_tilted_frame(position_m[is_tilted], earth_turn_rad)
        return position_m, clock_m

    def group_delay_m(self, index: IntArray, signal_pair: IntArray) -> FloatArray:
        """What to add to the clock of `at` for this pair's ionosphere-free combination.

        NaN where the index is negative, or where the ephemeris lacks the delay of one of the signals.
        """
        first_s, second_s = np.append(self._delays_s, [[np.nan], [np.nan]], axis=1)[:, np.maximum(index, -1)]
        of_first, of_second = DELAY_WEIGHTS[signal_pair].T
        return (of_first * first_s + of_second * second_s) * SPEED_OF_LIGHT_M_S

    def accuracy_m(self, index: IntArray) -> FloatArray:
        """The URA or SISA that each record predicts for its range. Zero where that is not known."""
        return self._accuracy_m[index]

    def _clock_s(self, index: IntArray, time_ns: IntArray, offset_s: FloatArray) -> FloatArray:
        af0, af1, af2, group_delay_s = self._clock.take(index, axis=1)
        since_toc_s = (time_ns - self._toc_ns[index]) / SECOND_NS + offset_s
        return af0 + (af1 + af2 * since_toc_s) * since_toc_s - group_delay_s


def _earth_turn_m(satellite_m: FloatArray, receiver_m: FloatArray) -> FloatArray:
    swept_m2 = satellite_m[..., 0] * receiver_m[..., 1] - satellite_m[..., 1] * receiver_m[..., 0]
    return EARTH_ROTATION_RAD_S / SPEED_OF_LIGHT_M_S * swept_m2


def geometric_range_m(satellite_m: FloatArray, receiver_m: FloatArray) -> FloatArray:
    """With the Earth's turn during the signal's flight."""
    return norm(satellite_m - receiver_m) + _earth_turn_m(satellite_m, receiver_m)


def range_and_direction(satellite_m: FloatArray, receiver_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The geometric range, and the unit vector to the satellite."""
    vector_m = satellite_m - receiver_m
    distance_m = norm(vector_m)
    return distance_m + _earth_turn_m(satellite_m, receiver_m), vector_m / distance_m[..., None]
