"""One receiver's code and carrier on L1 and L5, E1 and E5a, and B1I and B3I."""

from collections.abc import Callable, Sequence

import numpy as np

from gnss_models.arrays import FloatArray, IntArray, norm
from gnss_models.constellations import BASE_SYSTEMS, Band, SignalPair, System, system_of
from gnss_models.ephemeris import Ephemeris
from gnss_models.error_models import STANDARD_TIME_CONSTANT_S, airborne_sigma_m, ground_receiver_sigma_m
from gnss_models.frames import elevation_rad, enu_axes
from gnss_models.gps_time import SECOND_NS
from gnss_models.orbits import EARTH_ROTATION_RAD_S, OrbitTable
from gnss_models.signals import GAMMA, PAIR_BANDS, PAIR_IONO_SCALE, PAIR_WAVELENGTH_M, SPEED_OF_LIGHT_M_S
from receiver.memory import Recurrence
from receiver.observations import ObservationBlock
from receiver.tracking.pairing import signal_pairs
from sim_hw.atmosphere import Atmosphere
from sim_hw.scenario import Scenario

# Seconds since the start, to ECEF position and heading.
Trajectory = Callable[[FloatArray], tuple[FloatArray, FloatArray]]

PAIRING = tuple(SignalPair.B1I_B3I if system.label == "BeiDou" else SignalPair.L1_L5 for system in System)
SIGNALS = {
    system: dict(zip(map(Band, PAIR_BANDS[pair]), "II" if system.label == "BeiDou" else "CQ", strict=True))
    for system, pair in zip(System, PAIRING, strict=True)
}
_TRACKING = np.array([[ord(attribute) for attribute in SIGNALS[system].values()] for system in System])
_TRACKING_MASK_RAD = np.radians(3.0)
_WHITE_SHARE = 0.3  # of the raw multipath's sigma
# Zhang 2018, section 5.1; the correlation times are the ship's and the aircraft's.
_SHIPBOARD_CODE_M, _SHIPBOARD_CARRIER_M, _SHIPBOARD_TIME_S = 0.35, 0.007, (60.0, 30.0)


class SimulatedReceiver:
    def __init__(
        self,
        trajectory: Trajectory,
        station: Trajectory | None,
        orbits: Sequence[Ephemeris],
        atmosphere: Atmosphere,
        scenario: Scenario,
        rng: np.random.Generator,
    ) -> None:
        """Only an aircraft is given the `station`."""
        self._trajectory, self._station, self._atmosphere = trajectory, station, atmosphere
        self._scenario, self._rng = scenario, rng
        self._orbits, self._sats = OrbitTable(orbits), np.array([orbit.sat for orbit in orbits])
        self._pairs = signal_pairs(PAIRING, self._sats)
        # Each code's delay against the first's. The broadcast clock is that of the combination, or of B3I.
        delay_m = self._orbits.group_delay_m(np.arange(len(orbits)), self._pairs)
        self._group_delay_m = np.stack([0 * delay_m, (GAMMA[self._pairs] - 1) * delay_m])[:, None]
        clocks = max(len(BASE_SYSTEMS), system_of(self._sats).max() + 1)
        self._clock_s, self._drift = rng.uniform(-4e-4, 4e-4), rng.uniform(-1e-7, 1e-7)
        self._hardware_m = rng.uniform(-3, 3, (2, 1, clocks)).take(system_of(self._sats), axis=2)
        self._ambiguity_cycles = rng.integers(-(10**6), 10**6, (2, 1, len(orbits)))
        self._multipath, self._has_started = Recurrence(), False

    def observe(self, tag_ns: IntArray) -> tuple[ObservationBlock, FloatArray, FloatArray]:
        """The observations at these readings of the receiver's clock, and where it and the station truly were."""
        errors, tag_s = self._scenario.errors, (tag_ns - self._scenario.start_ns) / SECOND_NS
        clock_s = self._clock_s + self._drift * tag_s
        position_m, heading_rad = self._trajectory(tag_s - clock_s)
        antenna_m = position_m[:, None]
        range_m, direction, satellite_clock_m = self._trace(tag_ns, clock_s, antenna_m)
        elevation = elevation_rad(direction, enu_axes(antenna_m)[..., 2, :])
        visible, elevation = elevation >= _TRACKING_MASK_RAD, np.maximum(elevation, _TRACKING_MASK_RAD)

        shared_m = range_m + clock_s[:, None] * SPEED_OF_LIGHT_M_S - satellite_clock_m
        shared_m += self._atmosphere.troposphere_m(antenna_m, elevation)
        station_m = self._station(tag_s - clock_s)[0] if self._station else position_m
        shared_m += self._atmosphere.anomalies_m(position_m, station_m, direction)
        gamma, wavelength_m = PAIR_IONO_SCALE[self._pairs].T[:, None], PAIR_WAVELENGTH_M[self._pairs].T[:, None]
        iono_m = gamma * self._atmosphere.l1_ionosphere_m(antenna_m, direction, elevation, tag_s[:, None])
        code_noise_m, carrier_noise_m = self._noise_m(elevation)
        code_m = shared_m + iono_m + self._group_delay_m + self._hardware_m + code_noise_m
        cycles = self._ambiguity_cycles + errors.wind_up * heading_rad[:, None] / (2 * np.pi)
        carrier_m = shared_m - iono_m + cycles * wavelength_m + carrier_noise_m

        block = ObservationBlock.blank(tag_ns, self._sats)
        cells = (PAIR_BANDS[self._pairs].T[:, None], np.arange(len(tag_ns))[:, None], np.arange(len(self._sats)))
        block.code_m[cells] = np.where(visible, code_m, np.nan)
        block.carrier_m[cells] = np.where(visible, carrier_m, np.nan)
        block.tracking[cells] = visible * _TRACKING[system_of(self._sats)].T[:, None]
        block.cn0_db_hz[cells] = np.where(visible, np.rint(36 + 14 * np.sin(elevation)), np.nan)
        return block.select(slice(None)), position_m, station_m

    def _trace(
        self, tag_ns: IntArray, clock_s: FloatArray, antenna_m: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Range, direction and satellite clock, by iterating the light time in the frame of reception."""
        index, time_ns = np.broadcast_arrays(np.arange(len(self._sats)), tag_ns[:, None])
        flight_s = np.full(index.shape, 0.08)
        for _ in range(3):
            satellite_m, satellite_clock_m = self._orbits.at(index, time_ns, -clock_s[:, None] - flight_s)
            turned = (satellite_m[..., 0] + 1j * satellite_m[..., 1]) * np.exp(-1j * EARTH_ROTATION_RAD_S * flight_s)
            vector_m = np.stack([turned.real, turned.imag, satellite_m[..., 2]], axis=-1) - antenna_m
            range_m = norm(vector_m)
            flight_s = range_m / SPEED_OF_LIGHT_M_S
        return range_m, vector_m / range_m[..., None], satellite_clock_m

    def _noise_m(self, elevation: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Gauss-Markov multipath plus white noise, for the codes and for the carriers."""
        errors, is_aircraft = self._scenario.errors, self._station is not None
        time_s = _SHIPBOARD_TIME_S[is_aircraft] if errors.model == "shipboard" else errors.multipath_time_s
        # Epochs come first in the draw, so that cutting a run into blocks does not change it.
        draws = self._rng.standard_normal((len(elevation), 2, 4, len(self._sats)))
        drive, white = np.moveaxis(draws, 0, 2)
        decay = np.full(drive.shape, np.exp(-self._scenario.interval_s / time_s))
        decay[:, 0] *= self._has_started
        self._has_started = True
        multipath = self._multipath(decay, np.sqrt(1 - decay**2) * drive, self._sats)
        codes, carriers = slice(2), slice(2, None)
        if errors.model == "shipboard":
            unit = multipath + _WHITE_SHARE * white
            return _SHIPBOARD_CODE_M * unit[codes], _SHIPBOARD_CARRIER_M * unit[carriers]
        curve_m = airborne_sigma_m(elevation, "A") if is_aircraft else ground_receiver_sigma_m(elevation, "B")
        smoothing_gain = np.sqrt(1 + STANDARD_TIME_CONSTANT_S / errors.multipath_time_s)
        code_sigma_m = errors.code_scale * curve_m * smoothing_gain
        carrier_sigma_m = errors.carrier_sigma_m / np.sqrt(np.sin(elevation))
        code_noise_m = code_sigma_m * (multipath[codes] + _WHITE_SHARE * white[codes])
        return code_noise_m, carrier_sigma_m * (multipath[carriers] + white[carriers])
